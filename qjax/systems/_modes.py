"""The eigendecomposition of a system, and sums over its poles on a grid of frequencies."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from qjax.linalg._basics import Square, all_finite, finite_or_zero, squared_modulus
from qjax.systems._grid import Frequencies, Response

Residues = Complex[Array, "n outputs inputs"]
Basis = Float[Array, "frequencies 2*n"]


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

    def basis(self, omega: Frequencies) -> Basis:
        """[q, x q] with x = ω - Im λ and q = 1 / |iω - λ|², so that 1 / (iω - λ) = -(Re λ + i x) q."""
        x = omega[:, None] - self.poles.imag
        q = 1 / (self.poles.real**2 + x**2)
        return jnp.concatenate([q, x * q], axis=1)

    def sum(self, basis: Basis, simple: Residues, double: Residues | None = None) -> Response:
        """Σₖ simpleₖ / (iω - λₖ) + doubleₖ / (iω - λₖ)²."""
        decay = -self.poles.real[:, None, None]
        if double is None:
            return _combine(basis, decay * simple, -1j * simple)
        higher = basis * jnp.tile(basis[:, : self.poles.size], 2)
        total = _combine(basis, decay * simple - double, -1j * simple)
        return total + _combine(higher, 2 * decay**2 * double, -2j * decay * double)


def _combine(basis: Basis, *halves: Residues) -> Response:
    """A real basis times complex coefficients, as one real product."""
    M = jnp.concatenate(halves)
    pairs = basis @ jnp.stack([M.real, M.imag], axis=-1).reshape(len(M), -1)
    pairs = pairs.reshape(len(basis), *M.shape[1:], 2)
    return lax.complex(pairs[..., 0], pairs[..., 1])


def residues(c: Complex[Array, "outputs n"], b: Complex[Array, "n inputs"]) -> Residues:
    """cₖ bₖ for every pole k."""
    return c.T[:, :, None] * b[:, None, :]
