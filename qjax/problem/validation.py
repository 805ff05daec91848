"""The faults in a problem's shapes and values that can be seen when it is stated."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qjax._checks import InputError, is_concrete
from qjax.linalg import symplectic_form

FEEDTHROUGH_TOLERANCE = 1e-10  # that of the certificate, which a controller with this D must pass


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_shapes(problem: Any) -> None:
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
    if any(
        jnp.iscomplexobj(leaf)
        for leaf in jax.tree.leaves(vars(problem) | {"tuning": None, "objective": None, "criteria": ()})
    ):
        raise InputError(
            "A problem must be real, in quadratures (q1, p1, q2, p2, ...). Convert annihilation-creation "
            "matrices with qjax.quantum.from_annihilation."
        )


def check_values(problem: Any) -> None:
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
        if not error <= FEEDTHROUGH_TOLERANCE:
            raise InputError(
                f"feedthrough must be orthogonal and symplectic, as a network of beam splitters and phase "
                f'shifters is, but it misses by {error:.1e}. Give it to 12 digits, or use "free".'
            )
