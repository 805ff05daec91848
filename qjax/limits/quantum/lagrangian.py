"""The Lagrangian at one frequency: quadratic in R, and affine in the real multipliers x.

    L = tr(W G G*) + tr(Z₊ C₊) + tr(Z₋ C₋),        C± = Ŷ P± Ŷ* - X̂ P± X̂*.

W is the identity for H2, and a free weight W ⪰ 0 for H-infinity. With Ω = U* W U, L is at most the weighted
cost of every controller if Z± ⪯ Ω and Z₋ = -Z₊. For a passive controller C± ⪰ 0, so Z₋ is free of Z₊.
L has a minimum over R only where its Hessian is positive, which restricts x when the cost is not convex.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from qjax.limits.quantum.kernels import as_real, congruence, gram, hermitian, sweep
from qjax.limits.quantum.loop import Loop, signatures
from qjax.linalg.basics import adjoint, inner
from qjax.linalg.small import products

# With pumps allowed, ‖Z‖ ‖Π‖ stays below this. Where T2 drops noise Π is huge, and Z is then all but zero.
WIDEST = 30.0


class Terms(NamedTuple):
    """L = constant + 2 Re⟨linear, R⟩ + Σ ⟨R, left R right⟩, and the matrices that must stay positive."""

    constant: Float[Array, "*x"]
    linear: Complex[Array, "*x r y"]
    left: Complex[Array, "*x terms r r"]
    cones: tuple[Complex[Array, "*x cones s s"], ...]


class Minimum(NamedTuple):
    """The least value of L + 2 Re⟨Y, R⟩ over all R."""

    value: Float[Array, ""]
    barrier: Float[Array, ""]  # the sum of log det over the cones and the Hessian; not finite outside them
    R: Complex[Array, "r y"]
    inverses: tuple[Array, ...]  # of the Hessian, and then of each stack of cones

    @staticmethod
    def of(terms: Terms, hessian: Complex[Array, "q q"], Y: Complex[Array, "r y"]) -> "Minimum":
        linear, size = (terms.linear + Y).reshape(-1, 1), Y.size
        swept, barrier = sweep(jnp.block([[hessian, linear], [adjoint(linear), terms.constant]]), size)
        cones = [jax.vmap(lambda cone: sweep(cone, len(cone)))(stack) for stack in terms.cones]
        return Minimum(
            value=swept[size, size].real,
            barrier=barrier + sum(logarithms.sum() for _, logarithms in cones),
            R=-swept[:size, size].reshape(Y.shape),
            inverses=(swept[:size, :size], *(inverses for inverses, _ in cones)),
        )


class Lagrangian(eqx.Module):
    """The terms at x are `offset` + x · `slopes`."""

    offset: Terms
    slopes: Terms
    right: Complex[Array, "terms y y"]

    @staticmethod
    def of(loop: Loop, passive: bool, peak: bool, depth: Array, heaviest: float) -> "Lagrangian":
        """`peak` is for H-infinity. Z± ⪰ -`depth` Ω and tr W ≤ `heaviest` keep the multipliers finite."""
        (z, r), width = loop.U.shape, len(loop.V)
        count = 2 if passive else 1
        signs = signatures(width) if passive else jnp.subtract(*signatures(width))[None]
        constants = congruence(loop.fraction, signs)
        crossings = products(products(loop.fraction, signs), adjoint(loop.slope))
        right = jnp.concatenate([(gram(loop.V) + loop.right_floor)[None], congruence(loop.slope, signs)])
        height = jnp.ones(())
        if not passive:
            height = depth = lax.stop_gradient(jnp.minimum(1, WIDEST / jnp.linalg.norm(right[1])))
        power, correlation = gram(loop.T0), products(loop.T0, adjoint(loop.V))

        def terms(x: Array) -> Terms:
            Z = hermitian(x[: count * r * r].reshape(count, r, r))
            W = hermitian(x[count * r * r :].reshape(z, z)) if peak else jnp.eye(z)
            mass = jnp.trace(W).real if peak else 1.0
            price = congruence(adjoint(loop.U), W) + mass * loop.left_floor
            cones = (jnp.concatenate([price - Z / height, price + Z / depth]),)
            return Terms(
                constant=inner(W, power) + inner(Z, constants),
                linear=products(adjoint(loop.U), products(W, correlation))
                + products(Z, crossings).sum(axis=0),
                left=jnp.concatenate([price[None], Z]),
                cones=(*cones, W[None], jnp.reshape(heaviest - mass, (1, 1, 1))) if peak else cones,
            )

        unknowns = count * r * r + peak * z * z
        offset, slope = jax.linearize(terms, jnp.zeros(unknowns))
        return Lagrangian(offset, jax.vmap(slope)(jnp.eye(unknowns)), right)

    def at(self, x: Float[Array, " x"]) -> Terms:
        return jax.tree.map(lambda offset, slopes: offset + _combine(x, slopes), self.offset, self.slopes)

    def hessian(self, terms: Terms) -> Complex[Array, "q q"]:
        """Half the Hessian of L, acting on the rows of R laid end to end."""
        blocks = (terms.left[:, :, None, :, None] * self.right.mT[:, None, :, None, :]).sum(axis=0)
        return blocks.reshape(terms.linear.size, -1)

    def sensitivities(self, R: Complex[Array, "r y"]) -> tuple[Float[Array, " x"], Complex[Array, "x q"]]:
        """∂L/∂x, and half of ∂²L/∂x∂R."""
        slopes = self.slopes
        curved = products(slopes.left, products(R, self.right)).sum(axis=1)
        gradient = slopes.constant + ((2 * slopes.linear + curved) * R.conj()).real.sum(axis=(1, 2))
        return gradient, (slopes.linear + curved).reshape(len(gradient), -1)

    def changes(self, step: Float[Array, " x"]) -> tuple[Array, ...]:
        """What a step in x adds to the Hessian and to the cones."""
        terms = jax.tree.map(lambda slopes: _combine(step, slopes), self.slopes)
        return self.hessian(terms), *terms.cones

    def barrier_derivatives(
        self, inverses: tuple[Array, ...], slacks: tuple[Array, ...]
    ) -> tuple[Float[Array, " x"], Float[Array, "x x"]]:
        """tr(B⁻¹ ∂B) and Re tr(S ∂B B⁻¹ ∂B), summed over the Hessian and the cones."""
        (r, y), left = self.offset.linear.shape, self.slopes.left
        # The Hessian of L is a sum of Kronecker products, so the index of the right factor is summed first.
        K, M = (
            products(matrix.reshape(-1, y), self.right.mT).reshape(-1, r, y, r, y)
            for matrix in (inverses[0], slacks[0])
        )
        gradient = (left * jnp.trace(K, axis1=2, axis2=4).mT).real.sum(axis=(1, 2, 3))
        pairs = jnp.einsum("tikjl,umlnk->tjmuni", M, K).reshape(left[0].size, -1)
        flat = left.reshape(len(left), -1)
        curvature = as_real(flat @ pairs) @ as_real(flat.conj()).T
        for inverse, slack, slopes in zip(inverses[1:], slacks[1:], self.slopes.cones, strict=True):
            gradient += (slopes * inverse.conj()).real.sum(axis=(1, 2, 3))
            sides = products(slack, slopes), products(slopes, inverse)
            rows, columns = (as_real(side.reshape(len(left), -1)) for side in sides)
            curvature += rows @ columns.T
        return gradient, (curvature + curvature.T) / 2


def _combine(x: Float[Array, " x"], slopes: Array) -> Array:
    return (x.reshape(-1, *[1] * (slopes.ndim - 1)) * slopes).sum(axis=0)
