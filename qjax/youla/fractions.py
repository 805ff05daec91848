"""Conversions between matrix fractions and linear fractional transformations (Appendix C)."""

from typing import Literal

from qjax._checks import InputError
from qjax.systems import StateSpace, hstack, inverse, vstack
from qjax.systems.foreign import refusing_foreign
from qjax.youla.factors import blocks

Side = Literal["right", "left"]


@refusing_foreign
def mfd_to_lft(
    M: StateSpace, N: StateSpace, U: StateSpace, V: StateSpace, side: Side = "right"
) -> StateSpace:
    """O with LFT(O, Q) = (U + M Q)(V + N Q)⁻¹, or (V + Q N)⁻¹(U + Q M) on the left side."""
    W = inverse(V)
    if _is_right(side):
        return vstack(hstack(U @ W, M - U @ W @ N), hstack(W, -(W @ N)))
    return vstack(hstack(W @ U, W), hstack(M - N @ W @ U, -(N @ W)))


@refusing_foreign
def lft_to_mfd(
    system: StateSpace, shape: tuple[int, int], side: Side = "right"
) -> tuple[StateSpace, StateSpace, StateSpace, StateSpace]:
    """(M, N, U, V) of the fraction that equals LFT(system, Q), for Q with `shape` = (outputs, inputs).

    The right side needs an invertible block O21, and the left side an invertible O12.
    """
    O11, O12, O21, O22 = blocks(system, system.outputs - shape[1], system.inputs - shape[0])
    if _is_right(side):
        V = inverse(O21)
        return O12 - O11 @ V @ O22, -(V @ O22), O11 @ V, V
    V = inverse(O12)
    return O21 - O22 @ V @ O11, -(O22 @ V), V @ O11, V


def _is_right(side: str) -> bool:
    if side not in ("right", "left"):
        raise InputError(f'side must be "right" or "left", not {side!r}.')
    return side == "right"
