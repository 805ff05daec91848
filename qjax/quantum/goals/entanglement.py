"""Entangling two beams or two modes, and the measures of what was reached."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qjax._checks import InputError, is_concrete
from qjax._names import quote
from qjax.linalg import stable_lyapunov, symplectic_form
from qjax.quantum.goals.goal import Goal, as_names
from qjax.quantum.network import Network
from qjax.systems import StateSpace, balance
from qjax.systems.delays import DelaySystem, judge

# (q_a − q_b)/√2 and (p_a + p_b)/√2, from (q_a, p_a, q_b, p_b).
_EPR_PAIR = np.array([[1.0, 0.0, -1.0, 0.0], [0.0, 1.0, 0.0, 1.0]]) / np.sqrt(2)


class Entangle(Goal):
    def combination(self) -> np.ndarray:
        return _EPR_PAIR

    def output_weight(self, norm: str) -> StateSpace | None:
        weight = self.band_weight(norm, 2) if self.outputs else StateSpace.static(np.eye(2))
        return weight * np.sqrt(0.5) if weight is not None and norm == "h2" else weight

    def meaning(self, norm: str) -> str:
        first, second = self.modes + self.outputs
        if norm != "h2":
            return f"the peak amplitude spectrum of the EPR quadratures of {first} and {second}"
        band = ", averaged over the band" * bool(self.outputs)
        return f"the EPR variance of {first} and {second}{band}; vacuum gives 1, and less proves entanglement"


def epr(
    outputs: Sequence[str] | None = None,
    weight: StateSpace | None = None,
    *,
    modes: Sequence[str] | None = None,
) -> Goal:
    """Entangle two outputs in the band that `weight` passes, or two `modes`.

    The H2 cost is the mean variance of (q_a − q_b)/√2 and (p_a + p_b)/√2. Vacuum gives 1, and by Duan's
    criterion less proves entanglement.
    """
    return Entangle(**_pair(outputs, weight, modes))


def log_negativity(
    network: Network,
    outputs: Sequence[str] | None = None,
    weight: StateSpace | None = None,
    *,
    modes: Sequence[str] | None = None,
) -> Float[Array, ""]:
    """max(0, −ln ν), with ν the least symplectic eigenvalue of the partly transposed covariance.

    It is that of two `modes`, or of the one temporal mode that the filter `weight` picks from each of two
    outputs. Unlike the EPR variance, it does not depend on their phases.
    """
    return negativity_of(joint_covariance(network, Goal(**_pair(outputs, weight, modes))))


def purity(
    network: Network,
    outputs: Sequence[str] | None = None,
    weight: StateSpace | None = None,
    *,
    modes: Sequence[str] | None = None,
) -> Float[Array, ""]:
    """tr ρ² = 1/√det P of any number of modes or filtered outputs, chosen as for `log_negativity`."""
    return purity_of(joint_covariance(network, Goal(**_signals(outputs, weight, modes))))


def negativity_of(P: Float[Array, "4 4"]) -> Float[Array, ""]:
    # The squares of the symplectic eigenvalues are those of this symmetric matrix, each twice.
    root = jnp.linalg.cholesky(P)
    skew = root.T @ (symplectic_form(4) * np.array([1.0, 1.0, -1.0, -1.0])) @ root
    return jnp.maximum(-jnp.log(jnp.linalg.eigvalsh(skew.T @ skew)[:2].mean()) / 2, 0.0)


def purity_of(P: Float[Array, "n n"]) -> Float[Array, ""]:
    return jnp.exp(-jnp.linalg.slogdet(P)[1] / 2)


def joint_covariance(network: Network, goal: Goal) -> Float[Array, "n n"]:
    """Of both quadratures of the goal's modes or filtered outputs."""
    if network.controller_fields:
        raise InputError(
            "The network still has a place for a controller. Call network.close(controller) first."
        )
    plain = Goal(goal.modes, goal.outputs, weight=goal.weight)
    seen, weight = (
        plain.system(network),
        plain.band_weight("h2", 2 * len(goal.outputs)) if goal.outputs else None,
    )
    if isinstance(seen, DelaySystem):
        P = judge(seen.weighted(None, weight), "h2").covariance
    else:
        G = balance(seen if weight is None else weight @ seen)
        P = G.C @ stable_lyapunov(G.A, G.B @ G.B.T) @ G.C.T
    if P is None or (is_concrete(P) and not np.isfinite(P).all()):
        raise InputError(
            "The network is not stable, so it has no steady state. Add damping, or lower the pump."
        )
    return P


def _signals(outputs: Sequence[str] | None, weight: StateSpace | None, modes: Sequence[str] | None) -> dict:
    if modes is not None and outputs is None and weight is None:
        return {"modes": as_names("modes", modes)}
    if outputs is None or modes is not None:
        raise InputError("give either outputs with a weight, or modes with none.")
    return {"outputs": as_names("outputs", outputs), "weight": weight}


def _pair(outputs: Sequence[str] | None, weight: StateSpace | None, modes: Sequence[str] | None) -> dict:
    signals = _signals(outputs, weight, modes)
    names = signals.get("modes") or signals["outputs"]
    if len(set(names)) != 2 or len(names) != 2:
        raise InputError(
            f'entanglement is between two different names, as in ["left", "right"], not {quote(names)}.'
        )
    return signals
