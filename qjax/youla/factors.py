"""The doubly coprime factorisation of the block P22 that the controller sees."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from qjax._checks import InputError, is_concrete
from qjax._display import Shown
from qjax.linalg import is_hurwitz, riccati
from qjax.systems import StateSpace
from qjax.systems.foreign import refusing_foreign


class CoprimeFactors(Shown):
    """P22 = N M⁻¹ = M̂⁻¹ N̂ with `left @ right` = I, from a state feedback F and an observer gain L."""

    P22: StateSpace
    F: Float[Array, "u n"]
    L: Float[Array, "n y"]

    @property
    def right(self) -> StateSpace:
        """[[M, U], [N, V]]."""
        P, F, L = self.P22, self.F, self.L
        return StateSpace(
            P.A + P.B @ F, jnp.hstack([P.B, -L]), jnp.vstack([F, P.C + P.D @ F]), _unit_triangle(P.D)
        )

    @property
    def left(self) -> StateSpace:
        """[[V̂, -Û], [-N̂, M̂]]."""
        P, F, L = self.P22, self.F, self.L
        return StateSpace(
            P.A + L @ P.C, jnp.hstack([-P.B - L @ P.D, L]), jnp.vstack([F, P.C]), _unit_triangle(-P.D)
        )

    def right_factors(self) -> tuple[StateSpace, StateSpace, StateSpace, StateSpace]:
        """(M, N, U, V)."""
        M, U, N, V = blocks(self.right, self.P22.inputs, self.P22.inputs)
        return M, N, U, V

    def left_factors(self) -> tuple[StateSpace, StateSpace, StateSpace, StateSpace]:
        """(M̂, N̂, Û, V̂)."""
        V, minus_U, minus_N, M = blocks(self.left, self.P22.inputs, self.P22.inputs)
        return M, -minus_N, -minus_U, V


def blocks(system: StateSpace, rows: int, columns: int) -> tuple[StateSpace, ...]:
    """The blocks 11, 12, 21 and 22 of `system`, split after `rows` outputs and `columns` inputs."""
    return tuple(
        system[outputs, inputs]
        for outputs in (slice(0, rows), slice(rows, None))
        for inputs in (slice(0, columns), slice(columns, None))
    )


def _unit_triangle(corner: Float[Array, "y u"]) -> Array:
    outputs, inputs = corner.shape
    return jnp.block([[jnp.eye(inputs), jnp.zeros((inputs, outputs))], [corner, jnp.eye(outputs)]])


@refusing_foreign
def coprime_factors(
    P22: StateSpace, F: Float[Array, "u n"] | None = None, L: Float[Array, "n y"] | None = None
) -> CoprimeFactors:
    """Factor a real, stabilisable and detectable P22 over the stable transfer matrices.

    A + B F and A + L C must be Hurwitz. By default F and L are the regulator and filter gains for a unit
    weight on P22's own inputs and outputs, which keeps the factors near unit size in any time unit.
    """
    A, B, C = P22.A, P22.B, P22.C
    F = _stabilising_gain(A, B, C) if F is None else jnp.asarray(F, float)
    L = _stabilising_gain(A.T, C.T, B.T).T if L is None else jnp.asarray(L, float)
    if F.shape != B.T.shape or L.shape != C.T.shape:
        raise InputError(
            f"F and L must have shapes {B.T.shape} and {C.T.shape}, not {F.shape} and {L.shape}."
        )
    if is_concrete((P22, F, L)) and not (is_hurwitz(A + B @ F) and is_hurwitz(A + L @ C)):
        raise InputError("A + B F and A + L C must both be Hurwitz. Leave F and L out to have them chosen.")
    return CoprimeFactors(P22, F, L)


def _stabilising_gain(A: Array, B: Array, C: Array) -> Array:
    # The small extra weight also moves undamped modes that C does not show.
    floor = 1e-3 * (jnp.sum(C**2) + jnp.sqrt(jnp.sum(A**2)))
    weight = C.T @ C + jnp.where(floor > 0, floor, 1.0) * jnp.eye(len(A))
    return -B.T @ riccati(A, B, weight, jnp.eye(B.shape[1]))


def repair_bezout(
    right: tuple[StateSpace, StateSpace, StateSpace, StateSpace],
    left: tuple[StateSpace, StateSpace, StateSpace, StateSpace],
) -> tuple[StateSpace, StateSpace]:
    """U + M Υ and V + N Υ with Υ = Û V - V̂ U (Appendix D).

    `right` is (M, N, U, V) and `left` is (M̂, N̂, Û, V̂), each satisfying its own Bézout identity. With the
    returned pair in place of U and V, they satisfy the general one.
    """
    (M, N, U, V), (_, _, U_left, V_left) = right, left
    mismatch = U_left @ V - V_left @ U
    return U + M @ mismatch, V + N @ mismatch
