"""The eigendecomposition of a system, and sums over its poles on a grid of frequencies."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from qjax.linalg._basics import Square, all_finite, finite_or_zero, largest, squared_modulus
from qjax.systems._schur import MAX_STIFFNESS, Frequencies, Response

Residues = Complex[Array, "n outputs inputs"]

MAX_CONDITION = 1e4


class Modes(NamedTuple):
    """A = right diag(poles) left, with `right` of unit columns. It carries no derivative."""

    poles: Complex[Array, " n"]
    right: Complex[Array, "n n"]
    left: Complex[Array, "n n"]

    @classmethod
    def of(cls, A: Square) -> "Modes":
        A = lax.stop_gradient(A)
        poles, right = jnp.linalg.eig(finite_or_zero(A))
        return cls(poles + jnp.where(all_finite(A), 0.0, jnp.nan), right, jnp.linalg.inv(right))

    def conditions(self) -> Float[Array, " n"]:
        """How much each pole amplifies an error in A. Without bound near a Jordan block."""
        return jnp.sqrt(squared_modulus(self.left).sum(axis=1))

    def weights(self, omega: Frequencies) -> Float[Array, "n frequencies"]:
        """1 / |iω - λ|²."""
        return 1 / (self.poles.real[:, None] ** 2 + (omega - self.poles.imag[:, None]) ** 2)

    def distances(self, omega: Frequencies) -> Float[Array, " n"]:
        """From each pole to the nearest point of the grid."""
        return lax.rsqrt(self.weights(omega).max(axis=1))

    def resolve(self, A: Square, omega: Frequencies) -> Bool[Array, ""]:
        """Whether rounding in the modes of A is too small to show on this grid."""
        conditions = self.conditions()
        distinct = conditions * largest(A) <= MAX_STIFFNESS * self.distances(omega)
        return jnp.all((conditions <= MAX_CONDITION) & distinct)

    def sum(self, omega: Frequencies, simple: Residues, double: Residues | None = None) -> Response:
        """Σₖ simpleₖ / (iω - λₖ) + doubleₖ / (iω - λₖ)², in real arithmetic."""
        # With x the detuning and q the weight, 1 / (iω - λ) = (decay - i x) q.
        decay, q = -self.poles.real[:, None, None], self.weights(omega)
        xq = (omega - self.poles.imag[:, None]) * q
        terms = [(q, decay * simple), (xq, -1j * simple)]
        if double is not None:
            terms[0] = (q, decay * simple - double)
            terms += [(q * q, 2 * decay**2 * double), (xq * q, -2j * decay * double)]
        total = sum(
            jnp.concatenate([M.real, M.imag], axis=1).reshape(len(M), -1).T @ basis for basis, M in terms
        )
        real, imag = jnp.reshape(total, (2, -1, omega.size))
        return lax.complex(real, imag).T.reshape(omega.size, *simple.shape[1:])


def residues(c: Complex[Array, "outputs n"], b: Complex[Array, "n inputs"]) -> Residues:
    """cₖ bₖ for every pole k."""
    return c.T[:, :, None] * b[:, None, :]
