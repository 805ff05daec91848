"""The eigendecomposition of a system."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from qjax.linalg.basics import Square, all_finite, finite_or_zero, squared_modulus
from qjax.linalg.small import unthreaded_inverse

Poles = Complex[Array, " n"]
Residues = Complex[Array, "n outputs*inputs"]


class Modes(NamedTuple):
    """A = right diag(poles) left, with `right` of unit columns. It carries no derivative."""

    poles: Poles
    right: Complex[Array, "n n"]
    left: Complex[Array, "n n"]

    @classmethod
    def of(cls, A: Square) -> "Modes":
        A = lax.stop_gradient(A)
        poles, right, left = _decompose(finite_or_zero(A))
        return cls(poles + jnp.where(all_finite(A), 0.0, jnp.nan), right, left)

    def conditions(self) -> Float[Array, " n"]:
        """How much each pole amplifies an error in A. Without bound near a Jordan block."""
        return jnp.sqrt(squared_modulus(self.left).sum(axis=1))


def _decompose(A: Square) -> tuple[Poles, Array, Array]:
    poles, right = jnp.linalg.eig(A)
    return poles, right, unthreaded_inverse(right) if jnp.iscomplexobj(A) else _paired_inverse(poles, right)


def _paired_inverse(poles: Poles, right: Complex[Array, "n n"]) -> Complex[Array, "n n"]:
    """The inverse in real arithmetic, so that the rows of conjugate poles are exactly conjugate.

    LAPACK lists the two poles of a pair next to each other, the upper one first.
    """
    rows = unthreaded_inverse(jnp.where(poles.imag < 0, right.imag, right.real))
    upper = lax.complex(rows, jnp.roll(rows, -1, axis=0)) / 2
    lower = lax.complex(jnp.roll(rows, 1, axis=0), -rows) / 2
    side = poles.imag[:, None]
    return jnp.where(side > 0, upper, jnp.where(side < 0, lower, rows))


def residues(c: Complex[Array, "outputs n"], b: Complex[Array, "n inputs"]) -> Residues:
    """cₖ bₖ for every pole k, as a row."""
    return (c.T[:, :, None] * b[:, None, :]).reshape(len(b), -1)
