"""Matrix equations and factorisations. This package knows only arrays."""

from qjax.linalg.balancing import balancing_scales as balancing_scales
from qjax.linalg.doubling import is_hurwitz, stable_lyapunov
from qjax.linalg.lapack import guard_against_hangs
from qjax.linalg.lyapunov_equation import lyapunov
from qjax.linalg.riccati_equation import riccati
from qjax.linalg.skew import skew_factor, symplectic_form
from qjax.linalg.small import matmul as matmul
from qjax.linalg.small import solve as solve
from qjax.linalg.spectrum import eigenvalues as eigenvalues

guard_against_hangs()

__all__ = [
    "is_hurwitz",
    "lyapunov",
    "riccati",
    "skew_factor",
    "stable_lyapunov",
    "symplectic_form",
]
