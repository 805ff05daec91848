"""Any linear (S, L, H), and the components that have no modes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from qjax._checks import InputError, is_concrete
from qjax.linalg import symplectic_form
from qjax.quantum.conventions import Matrix, real_form
from qjax.quantum.drawing.origin import remembered
from qjax.quantum.network import Network
from qjax.quantum.oscillator import oscillator
from qjax.quantum.values import array_module, fraction, non_negative, phasor, real, root
from qjax.systems import StateSpace


@remembered
def slh(
    S: Matrix | None = None,
    L: Matrix | None = None,
    H: Matrix | None = None,
    L_conjugate: Matrix | None = None,
    H_conjugate: Matrix | None = None,
    *,
    ports: Sequence[str] | None = None,
    modes: Sequence[str] | None = None,
) -> Network:
    """The component with scattering S, coupling L a + L_conjugate a† and Hamiltonian
    a†H a + ½(a†H_conjugate a† + h.c.).

    Args:
        S: unitary, (fields, fields); the identity by default.
        L, L_conjugate: (fields, modes), in the square root of a rate; zero by default.
        H, H_conjugate: Hermitian and symmetric, (modes, modes); zero by default.
        ports, modes: names; "1", "2", ... by default.
    """
    arguments = {"S": S, "L": L, "H": H, "L_conjugate": L_conjugate, "H_conjugate": H_conjugate}
    xp = array_module(arguments)
    given = {name: xp.atleast_2d(xp.asarray(value)) for name, value in arguments.items() if value is not None}
    m = next((given[name].shape[0] for name in ("S", "L", "L_conjugate") if name in given), 0)
    n = next((value.shape[1] for name, value in given.items() if name != "S"), 0)
    matrices = {name: np.zeros((m if "L" in name else n, n)) for name in arguments} | {"S": np.eye(m)}
    for name, value in given.items():
        if value.shape != matrices[name].shape:
            raise InputError(
                f"{name} must be {matrices[name].shape}, for {m} fields and {n} modes, not {value.shape}."
            )
        if is_concrete(value):
            _require_structure(name, np.asarray(value))
    matrices |= given
    D, C = real_form(matrices["S"]), real_form(matrices["L"], matrices["L_conjugate"])
    R = real_form(matrices["H"], matrices["H_conjugate"]) / 2
    return Network(oscillator(D, -symplectic_form(2 * m) @ D.T @ C / 2, R), ports, ports, modes)


def _require_structure(name: str, value: np.ndarray) -> None:
    if not np.isfinite(value).all():
        raise InputError(f"{name} holds NaN or infinity. Every entry must be finite.")
    if name == "S":
        wanted, error = "unitary", value @ value.conj().T - np.eye(len(value))
    elif name == "H":
        wanted, error = "Hermitian", value - value.conj().T
    elif name == "H_conjugate":
        wanted, error = "symmetric", value - value.T
    else:
        return
    if np.linalg.norm(error) > 1e-10 * np.linalg.norm(value):
        raise InputError(
            f"{name} must be {wanted}, but it misses by {np.linalg.norm(error):.1e}. Give it to 12 digits."
        )


@remembered
def beam_splitter(angle: ArrayLike | None = None, *, transmission: ArrayLike | None = None) -> Network:
    """S = [[cos θ, −sin θ], [sin θ, cos θ]] on ports "a" and "b"; half and half by default.

    Give `angle` θ, or `transmission` cos²θ: the share of the power that leaves by the port it entered.
    """
    if angle is not None and transmission is not None:
        raise InputError("angle and transmission say the same thing. Give only one.")
    if angle is None:
        share = fraction("transmission", 0.5 if transmission is None else transmission)
        cosine, sine = root(share), root(1 - share)
    else:
        turn = phasor("angle", angle)
        cosine, sine = turn.real, turn.imag
    return slh([[cosine, -sine], [sine, cosine]], ports=("a", "b"))


@remembered
def phase_shifter(phase: ArrayLike) -> Network:
    """S = exp(i phase), on one port named "beam"."""
    return slh([[phasor("phase", phase)]], ports=("beam",))


@remembered
def loss(share: ArrayLike, *, occupation: ArrayLike = 0.0) -> Network:
    """Replace a `share` of the power on port "beam" by vacuum, or by a bath of some `occupation`."""
    lost = fraction("share", share)
    system = StateSpace.static(real_form([[root(1 - lost), -root(lost)], [root(lost), root(1 - lost)]]))
    return with_baths(Network(system, ("beam", "loss"), ("beam", "loss")), {"loss": occupation})


@remembered
def thermal_bath(occupation: ArrayLike) -> Network:
    """A source of white thermal noise, of variance 2 occupation + 1 in each quadrature. It starts a path."""
    return squeezed_bath(0.0, occupation=occupation)


@remembered
def squeezed_bath(decibels: ArrayLike, *, angle: ArrayLike = 0.0, occupation: ArrayLike = 0.0) -> Network:
    """A source of broadband squeezed noise. It starts a path.

    The quadrature q cos(angle) + p sin(angle) lies `decibels` below the level 2 occupation + 1.
    """
    xp = array_module(decibels)
    r = real("decibels", decibels) * np.log(10) / 20
    squeeze = real_form([[xp.cosh(r)]], [[-xp.sinh(r) * phasor("angle", angle) ** 2]])
    noise = _thermal_level(occupation) * squeeze
    return Network(StateSpace.static(np.eye(2)), ("bath",), ("bath",), noise=noise, sealed_inputs=("bath",))


def with_baths(network: Network, occupations: dict[str, Any]) -> Network:
    """`network` with the named ports given over to thermal baths."""
    xp = array_module(occupations)
    levels = [_thermal_level(occupations.get(port, 0.0)) for port in network.inputs]
    noise, sealed = xp.diag(xp.repeat(xp.asarray(levels), 2)), tuple(occupations)
    names = network.inputs, network.outputs, network.modes
    return Network(network.system, *names, noise=noise, sealed_inputs=sealed, sealed_outputs=sealed)


def _thermal_level(occupation: Any) -> Any:
    return root(2 * non_negative("occupation", occupation) + 1)
