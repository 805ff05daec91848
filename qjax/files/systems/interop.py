"""Systems to and from python-control and SciPy, which are imported only when asked for."""

from typing import Any

import numpy as np

from qjax._checks import InputError
from qjax.files.systems.matrices import from_convention, read_convention
from qjax.systems import StateSpace


def from_control(system: Any, convention: str = "qpqp") -> StateSpace:
    """A continuous-time python-control `StateSpace` or `TransferFunction`, written in `convention`."""
    control = _import_control()
    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise InputError(
            f"Expected a python-control StateSpace or TransferFunction, not {type(system).__name__}."
        )
    return _converted(system, control.ss, convention)


def from_scipy(system: Any, convention: str = "qpqp") -> StateSpace:
    """A continuous-time `scipy.signal.lti` in any of its forms, written in `convention`."""
    import scipy.signal

    if not isinstance(system, scipy.signal.lti | scipy.signal.dlti):
        raise InputError(f"Expected a scipy.signal.lti, not {type(system).__name__}.")
    return _converted(system, lambda lti: lti.to_ss(), convention)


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


def _converted(system: Any, realize: Any, convention: str) -> StateSpace:
    if system.dt:
        raise InputError(
            f"The system has a sample time (dt = {system.dt}), but qjax works in continuous time."
        )
    try:
        model = realize(system)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"The system has no state-space form: {error}") from None
    return from_convention(StateSpace(model.A, model.B, model.C, model.D), read_convention(convention))


def _matrices(system: StateSpace) -> list[np.ndarray]:
    if not isinstance(system, StateSpace):
        raise InputError(f"system must be a qjax.StateSpace, not {type(system).__name__}.")
    return [np.array(matrix) for matrix in (system.A, system.B, system.C, system.D)]


def _import_control() -> Any:
    try:
        import control
    except ImportError:
        raise ImportError("This conversion needs python-control: pip install control") from None
    return control
