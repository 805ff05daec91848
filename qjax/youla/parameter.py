"""The Youla parameter as a module that is stable for any values of its leaves."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from qjax._checks import InputError, is_concrete
from qjax._display import Shown
from qjax.linalg import stable_lyapunov
from qjax.systems import StateSpace, balance


class YoulaParameter(Shown):
    """Q = (S - Sᵀ - N Nᵀ - margin·I, B, C, D), whose poles lie left of -margin."""

    S: Float[Array, "n n"]
    N: Float[Array, "n n"]
    B: Float[Array, "n y"]
    C: Float[Array, "u n"]
    D: Float[Array, "u y"]
    margin: float = eqx.field(static=True, default=1e-12)

    def system(self) -> StateSpace:
        A = self.S - self.S.T - self.N @ self.N.T - self.margin * jnp.eye(len(self.S))
        return StateSpace(A, self.B, self.C, self.D)

    @staticmethod
    def from_system(Q: StateSpace, margin: float = 1e-12) -> "YoulaParameter":
        """The same transfer matrix, with S strictly upper and N lower triangular."""
        Q = balance(Q)
        identity = jnp.eye(Q.states)
        A, reach = Q.A + margin * identity, Q.B @ Q.B.T
        # Any positive forcing would do. This one gives nearly input-normal, so well-scaled, coordinates.
        forcing = reach / (jnp.trace(reach) + jnp.finfo(float).tiny) + 1e-3 * identity
        basis = jnp.linalg.cholesky(stable_lyapunov(A, forcing))
        if is_concrete(basis) and not jnp.isfinite(basis).all():
            raise InputError(
                f"Q must be stable, with its poles left of -{margin:g}. Does K stabilise the plant?"
            )

        # Turning to the singular vectors of A keeps slow states apart from fast ones.
        normal = jax.lax.stop_gradient(solve_triangular(basis, A @ basis, lower=True))
        turn = jnp.linalg.svd(normal)[0] if Q.states else identity

        def transformed(matrix: Array) -> Array:
            return turn.T @ solve_triangular(basis, matrix, lower=True)

        A, B, C = transformed(A @ basis @ turn), transformed(Q.B), Q.C @ basis @ turn
        sizes = jnp.sum(B**2), jnp.sum(C**2)
        share = jnp.where(sizes[0] * sizes[1] > 0, sizes[1] / sizes[0], 1.0) ** 0.25
        N = jnp.linalg.qr(transformed(jnp.linalg.cholesky(forcing / 2)).T, mode="r").T
        return YoulaParameter(jnp.triu(A - A.T, 1) / 2, N, B * share, C / share, Q.D, margin)
