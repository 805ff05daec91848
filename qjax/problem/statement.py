"""The design problem: a plant, the form of its controller and a cost."""

from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError, is_concrete, require_x64
from qjax.linalg import symplectic_form
from qjax.systems import StateSpace
from qjax.youla.matching import with_weights

Norm = Literal["h2", "hinf"]


class Problem(eqx.Module):
    """Minimise the norm of `output_weight · LFT(plant, K) · input_weight` over realizable K.

    Args:
        plant: a real system in quadratures (q1, p1, q2, p2, ...).
        controller_fields: k. The plant's last 2k inputs are the controller's outputs and its last 2k
            outputs are the controller's inputs: u = K y.
        modes: the controller's number of modes; 0 is a static network.
        feedthrough: K(∞): "identity", "free" or an orthogonal symplectic (2k, 2k) matrix.
        passive: whether the controller must work without squeezing or gain.
        max_rate: a bound on the controller's coupling rates ‖B‖₂² and Hamiltonian terms ‖2R‖₂.
        norm: "h2" for the squared H2 norm, or "hinf".
        input_weight, output_weight: stable systems, or constant matrices.
        description: free text, copied to results.
    """

    plant: StateSpace
    feedthrough: Float[Array, "2k 2k"] | None  # None when free
    max_rate: Float[Array, ""] | None
    input_weight: StateSpace | None
    output_weight: StateSpace | None
    controller_fields: int = eqx.field(static=True)
    modes: int = eqx.field(static=True)
    passive: bool = eqx.field(static=True)
    norm: Norm = eqx.field(static=True)
    description: str = eqx.field(static=True)

    def __init__(
        self,
        plant: StateSpace,
        controller_fields: int,
        *,
        modes: int = 1,
        feedthrough: Any = "identity",
        passive: bool = False,
        max_rate: ArrayLike | None = None,
        norm: Norm = "h2",
        input_weight: Any = None,
        output_weight: Any = None,
        description: str = "",
    ) -> None:
        require_x64()
        if not isinstance(plant, StateSpace):
            raise InputError(f"plant must be a qjax.StateSpace, not {type(plant).__name__}.")
        if norm not in ("h2", "hinf"):
            raise InputError(f'norm must be "h2" or "hinf", not {norm!r}.')
        self.plant = plant
        self.controller_fields = whole_number("controller_fields", controller_fields, least=1)
        self.modes = whole_number("modes", modes, least=0)
        self.feedthrough = _as_feedthrough(feedthrough, 2 * self.controller_fields)
        self.passive = bool(passive)
        self.max_rate = None if max_rate is None else jnp.asarray(max_rate, float)
        self.norm = norm
        self.input_weight = _as_weight(input_weight)
        self.output_weight = _as_weight(output_weight)
        self.description = description
        _check_shapes(self)
        check_values(self)

    @property
    def width(self) -> int:
        """The number of quadratures into, and out of, the controller."""
        return 2 * self.controller_fields

    @property
    def loop_states(self) -> int:
        """The number of states of the weighted closed loop."""
        systems = (self.plant, self.input_weight, self.output_weight)
        return 2 * self.modes + sum(system.states for system in systems if system is not None)

    def replace(self, **changes: Any) -> "Problem":
        """A checked copy with some arguments changed, as in `problem.replace(modes=2)`."""
        feedthrough = "free" if self.feedthrough is None else self.feedthrough
        arguments: dict[str, Any] = vars(self) | {"feedthrough": feedthrough}
        return Problem(**arguments | changes)

    def weighted_plant(self) -> StateSpace:
        """The plant with the weights absorbed, so that the cost is a norm of `lft(weighted_plant, K)`."""
        return with_weights(self.plant, (self.width, self.width), self.input_weight, self.output_weight)


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def _as_feedthrough(value: Any, width: int) -> Array | None:
    if not isinstance(value, str):
        return jnp.asarray(value, complex if np.iscomplexobj(value) else float)
    if value not in ("identity", "free"):
        raise InputError(f'feedthrough must be "identity", "free" or a matrix, not {value!r}.')
    return jax.device_put(np.eye(width)) if value == "identity" else None


def _as_weight(value: Any) -> StateSpace | None:
    return value if value is None or isinstance(value, StateSpace) else StateSpace.static(value)


def _check_shapes(problem: Problem) -> None:
    width, (outputs, inputs) = problem.width, problem.plant.D.shape
    if min(inputs, outputs) <= width:
        raise InputError(
            f"controller_fields = {problem.controller_fields} takes the plant's last {width} inputs and "
            f"outputs, and the cost needs at least one more of each, but the plant has {inputs} inputs and "
            f"{outputs} outputs. Count fields, not quadratures."
        )
    if problem.feedthrough is not None and problem.feedthrough.shape != (width, width):
        raise InputError(f"feedthrough must have shape {(width, width)}, not {problem.feedthrough.shape}.")
    if problem.max_rate is not None and problem.max_rate.shape != ():
        raise InputError(f"max_rate must be one number, not an array of shape {problem.max_rate.shape}.")
    if problem.input_weight is not None and problem.input_weight.outputs != inputs - width:
        raise InputError(
            f"input_weight must have {inputs - width} outputs (rows of D), one for each plant input that "
            f"the controller does not drive, but it has {problem.input_weight.outputs}."
        )
    if problem.output_weight is not None and problem.output_weight.inputs != outputs - width:
        raise InputError(
            f"output_weight must have {outputs - width} inputs (columns of D), one for each plant output "
            f"that the controller does not read, but it has {problem.output_weight.inputs}."
        )
    if any(jnp.iscomplexobj(leaf) for leaf in jax.tree.leaves(vars(problem))):
        raise InputError(
            "A problem must be real, in quadratures (q1, p1, q2, p2, ...). Convert annihilation-creation "
            "matrices with qjax.quantum.from_annihilation."
        )


def check_values(problem: Problem) -> None:
    """Raise on bad values that can be read now. Traced ones get `Status.INVALID` from the solver."""
    for name in ("plant", "input_weight", "output_weight"):
        system = getattr(problem, name)
        if system is None or not is_concrete(system):
            continue
        for letter in "ABCD":
            if not np.isfinite(getattr(system, letter)).all():
                raise InputError(f"{name}.{letter} holds NaN or infinity. Every entry must be finite.")
        poles = np.linalg.eigvals(np.asarray(system.A)) if name != "plant" else np.zeros(0)
        if (poles.real >= 0).any():
            raise InputError(
                f"{name} is not stable: it has a pole at {poles[poles.real.argmax()]:.6g}. No controller "
                "can move a weight's pole; put it in the left half-plane."
            )
    rate = problem.max_rate
    if rate is not None and is_concrete(rate) and not 0 < float(rate) < np.inf:
        raise InputError(f"max_rate must be positive and finite, not {rate}. Leave it out for no bound.")
    if problem.feedthrough is not None and is_concrete(problem.feedthrough):
        D, identity = np.asarray(problem.feedthrough), np.eye(problem.width)
        J = symplectic_form(problem.width)
        error = np.linalg.norm([D.T @ D - identity, D.T @ J @ D - J])
        if not error <= 1e-10:
            raise InputError(
                f"feedthrough must be orthogonal and symplectic, as a network of beam splitters and phase "
                f'shifters is, but it misses by {error:.1e}. Give it to 12 digits, or use "free".'
            )
