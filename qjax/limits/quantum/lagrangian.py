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
from jaxtyping import Array, Complex, Float

from qjax.limits.quantum.kernels import as_real, congruence, gram, hermitian, sweep
from qjax.limits.quantum.loop import Loop, signatures
from qjax.linalg.basics import adjoint, inner
from qjax.linalg.small import products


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
    inverse: Complex[Array, "q q"]  # of the Hessian
    cone_inverses: tuple[Complex[Array, "cones s s"], ...]

    @staticmethod
    def of(terms: Terms, hessian: Complex[Array, "q q"], Y: Complex[Array, "r y"]) -> "Minimum":
        linear, size = (terms.linear + Y).reshape(-1, 1), Y.size
        swept, barrier = sweep(jnp.block([[hessian, linear], [adjoint(linear), terms.constant]]), size)
        cones = [jax.vmap(lambda cone: sweep(cone, len(cone)))(stack) for stack in terms.cones]
        return Minimum(
            value=swept[size, size].real,
            barrier=barrier + sum(logarithms.sum() for _, logarithms in cones),
            R=-swept[:size, size].reshape(Y.shape),
            inverse=swept[:size, :size],
            cone_inverses=tuple(inverses for inverses, _ in cones),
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
        power, correlation = gram(loop.T0), products(loop.T0, adjoint(loop.V))

        def terms(x: Array) -> Terms:
            Z = hermitian(x[: count * r * r].reshape(count, r, r))
            W = hermitian(x[count * r * r :].reshape(z, z)) if peak else jnp.eye(z)
            mass = jnp.trace(W).real if peak else 1.0
            price = congruence(adjoint(loop.U), W) + mass * loop.left_floor
            cones = (jnp.concatenate([price - Z, price + Z / (depth if passive else 1)]),)
            return Terms(
                constant=inner(W, power) + inner(Z, constants),
                linear=products(adjoint(loop.U), products(W, correlation))
                + products(Z, crossings).sum(axis=0),
                left=jnp.concatenate([price[None], Z]),
                cones=(*cones, W[None], jnp.reshape(heaviest - mass, (1, 1, 1))) if peak else cones,
            )

        unknowns = count * r * r + peak * z * z
        offset, slope = jax.linearize(terms, jnp.zeros(unknowns))
        right = jnp.concatenate([(gram(loop.V) + loop.right_floor)[None], congruence(loop.slope, signs)])
        return Lagrangian(offset, jax.vmap(slope)(jnp.eye(unknowns)), right)

    def at(self, x: Float[Array, " x"]) -> Terms:
        def combine(offset: Array, slopes: Array) -> Array:
            return offset + (x.reshape(-1, *[1] * offset.ndim) * slopes).sum(axis=0)

        return jax.tree.map(combine, self.offset, self.slopes)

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

    def barrier_derivatives(self, at: Minimum) -> tuple[Float[Array, " x"], Float[Array, "x x"]]:
        """The gradient of the barrier, and minus its Hessian."""
        (r, y), left = at.R.shape, self.slopes.left
        # The Hessian of L is a sum of Kronecker products, so the index of the right factor is summed first.
        K = products(at.inverse.reshape(-1, y), self.right.mT).reshape(-1, r, y, r, y)
        gradient = (left * jnp.trace(K, axis1=2, axis2=4).mT).real.sum(axis=(1, 2, 3))
        pairs = jnp.einsum("tikjl,umlnk->tjmuni", K, K).reshape(left[0].size, -1)
        flat = left.reshape(len(left), -1)
        curvature = as_real(flat @ pairs) @ as_real(flat.conj()).T
        for inverses, slopes in zip(at.cone_inverses, self.slopes.cones, strict=True):
            ratios = products(inverses, slopes)
            gradient += jnp.trace(ratios, axis1=2, axis2=3).real.sum(axis=1)
            rows, columns = (as_real(part.reshape(len(left), -1)) for part in (ratios, adjoint(ratios)))
            curvature += rows @ columns.T
        return gradient, curvature
