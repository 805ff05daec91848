"""The Lyapunov equation, checked."""

from jaxtyping import Array, ArrayLike, Inexact

from qjax._checks import InputError
from qjax.linalg._arrays import (
    as_matrix,
    has_failed,
    on_device,
    require_finite,
    require_shape,
    require_square,
)
from qjax.linalg._doubling import stable_lyapunov


def lyapunov(A: Inexact[ArrayLike, "n n"], Q: Inexact[ArrayLike, "n n"]) -> Inexact[Array, "n n"]:
    """X with A X + X A* + Q = 0."""
    a, q = as_matrix("A", A), as_matrix("Q", Q)
    require_square("A", a)
    require_shape("Q", q, a.shape, "like A")
    require_finite(A=a, Q=q)
    X = stable_lyapunov(*on_device(a, q))
    if has_failed(X):
        raise InputError("A must be Hurwitz.")
    return X
