"""A problem as model matching: coprime factors that suit it, and the poles that shape its optimum."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from qjax._checks import is_concrete
from qjax.linalg import eigenvalues, riccati
from qjax.linalg.basics import finite_or_zero
from qjax.linalg.small import products
from qjax.systems import StateSpace, resolvent_response
from qjax.youla import CoprimeFactors

# Prices of control, and strengths of sensor noise, against the plant's own gain. The first gives factors of
# moderate size. The others only show where poles go as control gets cheap: to the zeros of the plant.
PRICES = (1.0, 1e-3, 1e-7)
# The weight on states that the cost does not see, against the price. It moves undamped ones off the axis.
UNSEEN_WEIGHT = 1e-6
# A feedthrough this much smaller than its neighbours is rounding.
FEEDTHROUGH_RTOL = 1e-10
# So is a singular value of P12 this much smaller than the largest, at a point this far from each pole.
RANK_RTOL = 1e-13
RANK_OFFSET = 0.37 + 0.61j  # in units of its decay, and of its size
RANK_NEAREST = 1e-9


class Responses(NamedTuple):
    """G = T0 + T1 Q T2 and [Ŷ, X̂] = `fraction` + Q `slope`, and the states that T1 and T2 are read from."""

    T0: Complex[Array, "f z w"]
    T1: Complex[Array, "f z u"]
    T2: Complex[Array, "f y w"]
    fraction: Complex[Array, "f u u+y"]
    slope: Complex[Array, "f y u+y"]
    driven: Complex[Array, "f n u"]  # (sI - A - B2 F)⁻¹ B2
    seen: Complex[Array, "f y n"]  # C2 (sI - A - L C2)⁻¹


class Matching(eqx.Module):
    """A weighted plant with its factors, and the poles of LQG loops at each of `PRICES`."""

    plant: StateSpace
    factors: CoprimeFactors
    poles: Complex[Array, "prices 2n"]

    @staticmethod
    def of(plant: StateSpace, width: int) -> "Matching":
        """Any stabilising gains give the same limit, so no derivative passes through them."""
        fixed = lax.stop_gradient(plant)
        if plant.states == 0:
            factors = CoprimeFactors(plant[-width:, -width:], jnp.zeros((width, 0)), jnp.zeros((0, width)))
            return Matching(plant, factors, -jnp.ones((len(PRICES), 1), complex))
        dual = StateSpace(fixed.A.T, fixed.C.T, fixed.B.T, fixed.D.T)
        sides = [_regulator_terms(side, width) for side in (fixed, dual)]
        terms = [jnp.repeat(jnp.stack(pair), len(PRICES), axis=0) for pair in zip(*sides, strict=True)]
        gains, poles = lax.map(lambda terms: _regulator(*terms), (*terms, jnp.array(2 * PRICES)))
        factors = CoprimeFactors(plant[-width:, -width:], gains[0], gains[len(PRICES)].T)
        return Matching(plant, factors, jnp.hstack(jnp.split(poles, 2)))

    def responses(self, omega: Float[Array, " f"]) -> Responses:
        """Q is measured from the constant that cancels what it can of the loop's feedthrough."""
        plant, F, L = self.plant, self.factors.F, self.factors.L
        (width, n), left = F.shape, self.factors.left
        P11, P12, P21 = plant[:-width, :-width], plant[:-width, -width:], plant[-width:, :-width]
        z, w = P11.D.shape

        # Two systems of n states hold everything: the regulator's loop, and the observer's.
        outputs, through = jnp.vstack([P12.C + P12.D @ F, jnp.eye(n)]), jnp.pad(plant.D[:z], ((0, n), (0, 0)))
        regulator = resolvent_response(StateSpace(plant.A + P12.B @ F, plant.B, outputs, through), omega)
        inputs = jnp.hstack([P11.B + L @ P21.D, left.B, jnp.eye(n)])
        through = jnp.hstack([jnp.pad(P21.D, ((width, 0), (0, 0))), left.D, jnp.zeros((2 * width, n))])
        observer = resolvent_response(StateSpace(left.A, inputs, left.C, through), omega)

        T1, T2 = regulator[:, :z, w:], observer[:, width:, :w]
        offset = -_pseudo_inverse(P12.D) @ P11.D @ _pseudo_inverse(P21.D)
        T0 = regulator[:, :z, :w] + products(T1, offset @ T2 - observer[:, :width, :w])
        # `left` is [[V̂, -Û], [-N̂, M̂]].
        signed = observer[:, :, w : w + 2 * width] * jnp.repeat(jnp.array([1, -1]), width)
        slope = -signed[:, width:]
        fraction = signed[:, :width] + offset @ slope
        return Responses(
            T0, T1, T2, fraction, slope, regulator[:, z:, w:], observer[:, width:, w + 2 * width :]
        )


def control_rank(plant: StateSpace, width: int) -> int:
    """The rank of T1 at almost every frequency, or the most that it could be when the plant is traced."""
    most = min(plant.outputs - width, width)
    if not is_concrete(plant):
        return most
    A, B, C, D = (np.asarray(matrix) for matrix in (plant.A, plant.B, plant.C, plant.D))
    poles = np.linalg.eigvals(A)
    fastest, ranks = np.abs(poles).max(initial=0.0) or 1.0, [1]
    # A weak coupling shows most beside a pole, but so near an undamped one its residue hides all else.
    offsets = [np.maximum(np.abs(size), RANK_NEAREST * fastest) for size in (poles.real, poles)]
    for s in np.r_[(poles + RANK_OFFSET * np.array(offsets)).ravel(), RANK_OFFSET * fastest]:
        response = C[:-width] @ np.linalg.solve(s * np.eye(len(A)) - A, B[:, -width:]) + D[:-width, -width:]
        ranks.append(int(np.linalg.matrix_rank(response, rtol=RANK_RTOL)))
    return max(ranks)


def least_feedthrough(D: Float[Array, "z+y w+u"], width: int, fixed: Array | None) -> Float[Array, ""]:
    """The loop's squared gain at infinite frequency, for a `fixed` K(∞) or the best of all (Parrott)."""
    D11, D12, D21 = D[:-width, :-width], D[:-width, -width:], D[-width:, :-width]
    if fixed is None:
        parts = [D11 - D12 @ _pseudo_inverse(D12) @ D11, D11 - D11 @ _pseudo_inverse(D21) @ D21]
    else:
        parts = [D11 + D12 @ jnp.linalg.solve(jnp.eye(width) - fixed @ D[-width:, -width:], fixed @ D21)]
    # An ill-posed loop has no gain to give.
    gains = finite_or_zero(jnp.stack(parts))
    return jnp.linalg.eigvalsh(gains @ gains.mT).max()


def _pseudo_inverse(matrix: Array) -> Array:
    return jnp.linalg.pinv(matrix, rtol=FEEDTHROUGH_RTOL)


def _regulator_terms(plant: StateSpace, width: int) -> tuple[Array, ...]:
    P12 = plant[:-width, -width:]
    return P12.A, P12.B, P12.C.T @ P12.C, P12.D.T @ P12.C, P12.D.T @ P12.D


def _regulator(A: Array, B: Array, Q: Array, cross: Array, R: Array, price: Array) -> tuple[Array, Array]:
    """The gain and the poles of the linear-quadratic regulator with `price` added to the cost of control."""
    reach = jnp.sum(B**2)
    gain = jnp.trace(Q) * reach + jnp.trace(R)
    price = price * jnp.where(gain > 0, gain, 1.0)
    R = R + price * jnp.eye(len(R))
    Q = Q + UNSEEN_WEIGHT * price / jnp.where(reach > 0, reach, 1.0) * jnp.eye(len(A))
    direct = jnp.linalg.solve(R, cross)
    X = riccati(A - B @ direct, B, Q - cross.T @ direct, R)
    F = -direct - jnp.linalg.solve(R, B.T @ X)
    return F, eigenvalues(A + B @ F)
