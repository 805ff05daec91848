"""Matrix equations and factorisations. This package knows only arrays."""

from qjax.linalg._balancing import balancing_scales as balancing_scales
from qjax.linalg._doubling import is_hurwitz, stable_lyapunov
from qjax.linalg._lyapunov import lyapunov
from qjax.linalg._riccati import riccati
from qjax.linalg._skew import skew_factor, symplectic_form
from qjax.linalg._small import matmul as matmul
from qjax.linalg._small import solve as solve
from qjax.linalg._spectrum import eigenvalues as eigenvalues

__all__ = [
    "is_hurwitz",
    "lyapunov",
    "riccati",
    "skew_factor",
    "stable_lyapunov",
    "symplectic_form",
]
