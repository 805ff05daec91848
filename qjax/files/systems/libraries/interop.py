"""Systems to and from python-control and SciPy, which are imported only when asked for."""

from typing import Any

import numpy as np

from qjax._checks import InputError
from qjax.files.systems.libraries.cascade import from_roots
from qjax.files.systems.libraries.transfer_functions import Fraction, from_coefficients, side_by_side
from qjax.files.systems.matrices import from_convention, read_convention
from qjax.linalg.inputs import as_numbers, require_finite
from qjax.systems import StateSpace
from qjax.systems.statespace import require_system


def from_control(system: Any, convention: str = "qpqp") -> StateSpace:
    """A continuous-time python-control `StateSpace` or `TransferFunction`, written in `convention`."""
    control = _import_control()
    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise InputError(f"Expected a python-control StateSpace or TransferFunction, not {_kind(system)}.")
    # With no timebase (dt = None), python-control itself computes responses in continuous time.
    if system.dt:
        raise _discrete(system)
    if isinstance(system, control.StateSpace):
        model = StateSpace(system.A, system.B, system.C, system.D)
    else:
        rows = zip(system.num, system.den, strict=True)
        model = from_coefficients([list(map(_fraction, *row)) for row in rows])
    return from_convention(model, read_convention(convention))


def from_scipy(system: Any, convention: str = "qpqp") -> StateSpace:
    """A continuous-time `scipy.signal.lti` in any of its forms, written in `convention`."""
    import scipy.signal

    if not isinstance(system, scipy.signal.lti | scipy.signal.dlti):
        raise InputError(f"Expected a scipy.signal.lti, not {_kind(system)}.")
    if isinstance(system, scipy.signal.dlti):
        raise _discrete(system)
    if isinstance(system, scipy.signal.TransferFunction):
        model = from_coefficients([[_fraction(row, system.den)] for row in np.atleast_2d(system.num)])
    elif isinstance(system, scipy.signal.ZerosPolesGain):
        model = _from_zeros_and_poles(system)
    elif len(system.A) == 1 and not any(map(np.any, (system.A, system.B, system.C))):
        model = StateSpace.static(system.D)  # SciPy's `to_ss` gives a constant this idle state
    else:
        model = StateSpace(system.A, system.B, system.C, system.D)
    return from_convention(model, read_convention(convention))


def to_control(system: StateSpace) -> Any:
    """The same matrices as a python-control `StateSpace`."""
    matrices = _matrices(system)
    if any(map(np.iscomplexobj, matrices)):
        raise InputError(
            "python-control holds only real systems. Convert with qjax.quantum.from_annihilation."
        )
    return _import_control().ss(*matrices, dt=0, remove_useless_states=False)


def to_scipy(system: StateSpace) -> Any:
    """The same matrices as a `scipy.signal.StateSpace`."""
    import scipy.signal

    return scipy.signal.StateSpace(*_matrices(system))


def _kind(value: Any) -> str:
    """With its library, since three of them have a class called StateSpace."""
    library, name = type(value).__module__.partition(".")[0], type(value).__name__
    return f"{name} from {library}" if library in ("control", "scipy", "qjax") else name


def _discrete(system: Any) -> InputError:
    return InputError(
        f"The system is in discrete time (dt = {system.dt}), but qjax works in continuous time."
    )


def _finite(name: str, values: Any) -> np.ndarray:
    array = np.atleast_1d(as_numbers(name, values))
    require_finite(**{name: array})
    return array


def _fraction(numerator: Any, denominator: Any) -> Fraction:
    return _finite("The numerator", numerator), _finite("The denominator", denominator)


def _from_zeros_and_poles(system: Any) -> StateSpace:
    """SciPy allows a row of zeros and a gain for each of several outputs."""
    poles, gains = _finite("The list of poles", system.poles), _finite("The gain", system.gain)
    zeros = np.atleast_2d(_finite("The list of zeros", system.zeros))
    if poles.ndim > 1 or zeros.ndim > 2 or gains.shape not in ((1,), (len(zeros),)):
        raise InputError("Give one list of poles, and a list of zeros and a gain for each output.")
    rows = [
        from_roots(row, poles, gain) for row, gain in zip(zeros, np.resize(gains, len(zeros)), strict=True)
    ]
    if len(rows) == 1:
        return StateSpace(*rows[0])
    outputs = np.eye(len(rows))
    blocks = [(A, B, outputs[:, [index]] @ C) for index, (A, B, C, _) in enumerate(rows) if A.size]
    return side_by_side(blocks, np.vstack([D for *_, D in rows]))


def _matrices(system: StateSpace) -> list[np.ndarray]:
    require_system("system", system)
    return [np.array(matrix) for matrix in (system.A, system.B, system.C, system.D)]


def _import_control() -> Any:
    try:
        import control
    except ImportError:
        raise ImportError("This conversion needs python-control: pip install control") from None
    return control
