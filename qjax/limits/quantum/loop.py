"""The loop at each frequency, in terms of R = Λ1 Q Λ2 for the outer factors Λ1 of T1 and Λ2 of T2.

R is stable whenever Q is, and the cost depends on Q only through R. In these coordinates the quadratic part
of the cost is the identity, wherever T1 and T2 vanish or lose rank.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from qjax.limits.quantum.kernels import congruence, gram, right_inverse
from qjax.limits.quantum.matching import Matching, Responses
from qjax.limits.quantum.outer import outer_factor
from qjax.linalg import symplectic_form
from qjax.linalg.basics import adjoint, inner
from qjax.linalg.small import products

# No singular value of T1 or T2 is taken to be smaller than this share of the largest. What that adds to the
# cost is taken off the bound. The square of the second must stay above the rounding of the commutator.
LEFT_FLOOR = 1e-10
RIGHT_FLOOR = 1e-7
MISSED = 100.0  # floors; rounding stays well below this
# Frequencies beyond the grid, with a small weight each, give the outer factors the zeros at 0 and infinity.
PROBES = 10.0 ** np.array([-12, -9, -6, -4, -2, 2, 4, 6, 9, 12])
PROBE_WEIGHT = 1e-12


class Loop(eqx.Module):
    """G = T0 + U R V and Λ1 [Ŷ, X̂] = `fraction` + R `slope`, at one frequency or along a leading axis."""

    T0: Complex[Array, "*f z w"]
    U: Complex[Array, "*f z r"]
    V: Complex[Array, "*f y w"]
    fraction: Complex[Array, "*f r u+y"]
    slope: Complex[Array, "*f y u+y"]
    left_floor: Complex[Array, "*f r r"]  # what the floors add to U*U and V V*
    right_floor: Complex[Array, "*f y y"]

    def closed(self, R: Complex[Array, "r y"]) -> Complex[Array, "z w"]:
        return self.T0 + products(self.U, products(R, self.V))

    def deficits(self, R: Complex[Array, "r y"]) -> Complex[Array, "2 r r"]:
        """Ŷ P Ŷ* - X̂ P X̂* for P = (I ± iJ) / 2. Their difference is the missing commutator iC."""
        return congruence(self.fraction + products(R, self.slope), signatures(R.shape[1]))

    def scaled(self, factor: Float[Array, ""]) -> "Loop":
        """The loop whose G, and so whose R, is `factor` times as large."""
        return eqx.tree_at(lambda loop: (loop.T0, loop.fraction), self, replace_fn=lambda leaf: factor * leaf)

    def strongest_outputs(self, count: int) -> "Loop":
        """The loop seen along `count` directions: those that R reaches, and the loudest of the rest."""
        T0, U = lax.stop_gradient((self.T0, self.U))
        rest = gram(T0 - products(gram(U), T0))
        ranking = 2 * gram(U) + rest / (jnp.trace(rest).real + jnp.finfo(float).tiny)
        view = adjoint(jnp.linalg.eigh(ranking)[1][:, -count:])
        return eqx.tree_at(lambda loop: (loop.T0, loop.U), self, replace_fn=lambda leaf: products(view, leaf))


def signatures(width: int) -> Complex[Array, "2 2*width 2*width"]:
    """diag(P, -P) for the projections P = (I ± iJ) / 2 on annihilation and creation operators."""
    turn = 1j * symplectic_form(width)
    return jnp.stack([jnp.kron(np.diag([0.5, -0.5]), np.eye(width) + sign * turn) for sign in (1, -1)])


def sample_loop(
    matching: Matching,
    omega: Float[Array, " f"],
    weights: Float[Array, " f"],
    rate: Float[Array, ""],
    rank: int,
    passive: bool,
) -> tuple[Loop, Float[Array, ""]]:
    """The loop on a grid, and the size of T2 against that of the coprime factors."""
    count, width = len(omega), len(matching.factors.F)
    poisson = 2 * rate * weights / (rate**2 + omega**2)
    measure = jnp.r_[poisson, jnp.full(len(PROBES), PROBE_WEIGHT)]
    omega = jnp.r_[
        omega, np.where(PROBES < 1, PROBES, 0) * omega[0] + np.where(PROBES > 1, PROBES, 0) * omega[-1]
    ]
    at = matching.responses(omega)
    identity = jnp.broadcast_to(jnp.eye(width), (len(omega), width, width))

    left_floor, right_floor = LEFT_FLOOR * _peak(at.T1), RIGHT_FLOOR * _peak(at.T2)
    states = jnp.concatenate([at.driven, identity], axis=1)
    left = outer_factor(at.T1, states, measure, left_floor, rank) @ states

    shown, states = at.T2, jnp.concatenate([at.seen, identity], axis=2)
    gain = _peak(at.T2) / _peak(at.slope)
    if passive:
        # Passivity restricts Q even where T2 hides it. The low-pass keeps R strictly proper.
        corner = jnp.abs(matching.poles[0]).max()
        low_pass = (corner / (1j * omega + corner))[:, None, None]
        shown = jnp.concatenate([shown, gain * low_pass * at.slope], axis=2)
        states = jnp.concatenate([states, low_pass * identity], axis=2)
    right = states @ outer_factor(shown.mT, states.mT, measure, right_floor, width).T

    def at_node(at: Responses, left: Array, right: Array) -> Loop:
        left_inverse, inverse = right_inverse(left), right_inverse(right)
        return Loop(
            T0=at.T0,
            U=products(at.T1, left_inverse),
            V=products(inverse, at.T2),
            fraction=products(left, at.fraction),
            slope=products(inverse, at.slope),
            left_floor=gram(left_floor * adjoint(left_inverse)),
            right_floor=gram(right_floor * inverse),
        )

    at, left, right = jax.tree.map(lambda leaf: leaf[:count], (at, left, right))
    loop = jax.vmap(at_node)(at, left, right)
    # A part of T1 that Λ1 missed would be control that the bound overlooks, so then there must be none.
    missed = _peak(at.T1 - products(loop.U, left), 0.0) > MISSED * left_floor
    return loop.scaled(jnp.where(missed, jnp.nan, 1.0)), gain


def _peak(response: Complex[Array, "f rows columns"], otherwise: float = 1.0) -> Float[Array, ""]:
    peak = jnp.sqrt(jax.vmap(inner)(response, response).max())
    return lax.stop_gradient(jnp.where(peak > 0, peak, otherwise))
