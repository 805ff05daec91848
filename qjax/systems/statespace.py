"""The linear time-invariant system and its algebra."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Inexact

from qjax._checks import InputError, is_concrete
from qjax._display import Shown
from qjax.linalg import matmul
from qjax.linalg.inputs import (
    as_input_matrix,
    as_matrix,
    as_numbers,
    on_device,
    require_shape,
    require_square,
)
from qjax.systems.foreign import refuse_foreign

MatrixLike = ArrayLike | Sequence[Any]
Channels = int | slice | Sequence[int] | np.ndarray


class StateSpace(Shown):
    """dx/dt = A x + B u, y = C x + D u, with transfer matrix G(s) = C (sI - A)⁻¹ B + D.

    The matrices may be real or complex, and a system may have no states. A scalar is a 1 x 1 matrix,
    but D = 0 has any shape. A flat B, C or D is the single row or column that fits.

    Operators act on transfer matrices: `G + H`, `G - H`, `-G`, `2 * G`, `G @ H` (H acts first) and
    `G[outputs, inputs]`.

    A system is a pytree of its four matrices. They gain leading axes when `jax.vmap` returns a batch of
    systems; pass such a batch to other functions through `jax.vmap` too.
    """

    A: Inexact[Array, "*batch states states"]
    B: Inexact[Array, "*batch states inputs"]
    C: Inexact[Array, "*batch outputs states"]
    D: Inexact[Array, "*batch outputs inputs"]

    # Makes NumPy defer to __rmul__ in `np.float64(2) * system`.
    __array_ufunc__ = None

    def __init__(self, A: MatrixLike, B: MatrixLike, C: MatrixLike, D: MatrixLike) -> None:
        a = as_matrix("A", A)
        require_square("A", a)
        states = a.shape[0]
        b, c = as_input_matrix("B", B, states), as_matrix("C", C, flat=(-1, 1) if states == 1 else (1, -1))
        if a.size == b.size == c.size == 0:
            d = as_matrix("D", D)
            b, c = b.reshape(0, d.shape[1]), c.reshape(d.shape[0], 0)
        else:
            d = _feedthrough(D, (c.shape[0], b.shape[1]))
        require_shape("B", b, (states, b.shape[1]), "one row for each state")
        require_shape("C", c, (c.shape[0], states), "one column for each state")
        require_shape("D", d, (c.shape[0], b.shape[1]), "the rows of C by the columns of B")
        self.A, self.B, self.C, self.D = on_device(a, b, c, d)

    @classmethod
    def static(cls, D: MatrixLike) -> "StateSpace":
        """G(s) = D: a system with no states."""
        return cls([], [], [], D)

    @property
    def states(self) -> int:
        return self.A.shape[-1]

    @property
    def inputs(self) -> int:
        return self.D.shape[-1]

    @property
    def outputs(self) -> int:
        return self.D.shape[-2]

    def poles(self) -> Complex[Array, "*batch states"]:
        """The eigenvalues of A, in no particular order."""
        return jnp.linalg.eigvals(self.A)

    def __getitem__(self, channels: tuple[Channels, Channels]) -> "StateSpace":
        if not isinstance(channels, tuple) or len(channels) != 2:
            raise InputError("Pick channels with two indices: system[outputs, inputs].")
        rows = _selection("output", channels[0], self.outputs)
        columns = _selection("input", channels[1], self.inputs)
        A, B, C, D = map(np.asarray, _matrices(self)) if is_concrete(self) else _matrices(self)
        return StateSpace(A, B[:, columns], C[rows], D[rows][:, columns])

    def __add__(self, other: "StateSpace") -> "StateSpace":
        if not _is_operand(other):
            return NotImplemented
        require_shape("The second term", other.D, (self.outputs, self.inputs), "like the first")
        return _sum(self, other)

    def __sub__(self, other: "StateSpace") -> "StateSpace":
        return self + -other if _is_operand(other) else NotImplemented

    def __neg__(self) -> "StateSpace":
        return self * -1

    def __mul__(self, gain: ArrayLike) -> "StateSpace":
        if isinstance(gain, StateSpace) or np.ndim(gain) != 0:
            raise InputError("`*` scales a system by a number. Use `G @ H` for the product of two systems.")
        factor = as_numbers("The gain", gain)
        A, B, C, D = map(np.asarray, _matrices(self)) if is_concrete((self, gain)) else _matrices(self)
        return StateSpace(A, B, factor * C, factor * D)

    __rmul__ = __mul__

    def __matmul__(self, other: "StateSpace") -> "StateSpace":
        if not _is_operand(other):
            return NotImplemented
        if other.outputs != self.inputs:
            raise InputError(
                f"A system with {other.outputs} outputs cannot feed one with {self.inputs} inputs."
            )
        return _product(self, other)

    def _in_words(self) -> str | None:
        lines = [f"StateSpace(states={self.states}, inputs={self.inputs}, outputs={self.outputs})"]
        for name, matrix in zip("ABCD", _matrices(self), strict=True):
            if matrix.size:
                lines.append(f"{name} = " + np.array2string(np.asarray(matrix), precision=5, prefix="A = "))
        return "\n".join(lines)


def _matrices(system: StateSpace) -> tuple[Any, Any, Any, Any]:
    return system.A, system.B, system.C, system.D


def _feedthrough(D: MatrixLike, shape: tuple[int, int]) -> Any:
    d = as_numbers("D", D)
    if d.ndim == 0 and shape != (1, 1) and is_concrete(d) and not np.asarray(d):
        return np.zeros(shape, d.dtype)
    return as_matrix("D", d, flat=(-1, 1) if shape[1] == 1 else (1, -1))


def _selection(kind: str, index: Channels, count: int) -> slice | np.ndarray:
    """An index that keeps its axis. JAX would clamp one that is out of range, so NumPy checks it."""
    if isinstance(index, slice):
        return index
    try:
        return np.atleast_1d(np.arange(count)[list(index) if isinstance(index, Sequence) else index])
    except IndexError as error:
        raise InputError(f"Cannot pick {kind} {index} of a system with {count} {kind}s.") from error


def block(rows: list[list[Array]]) -> Array:
    """`jnp.block` for a grid of matrices, with less to trace."""
    return jnp.concatenate([jnp.concatenate(row, axis=1) for row in rows])


def block_diagonal(*blocks: Array) -> Array:
    return block(
        [
            [M if i == j else jnp.zeros((M.shape[0], N.shape[1]), M.dtype) for j, N in enumerate(blocks)]
            for i, M in enumerate(blocks)
        ]
    )


@jax.jit
def _sum(G: StateSpace, H: StateSpace) -> StateSpace:
    return StateSpace(block_diagonal(G.A, H.A), block([[G.B], [H.B]]), block([[G.C, H.C]]), G.D + H.D)


@jax.jit
def _product(G: StateSpace, H: StateSpace) -> StateSpace:
    """States follow the signal: those of H, then those of G."""
    return StateSpace(
        block([[H.A, jnp.zeros((H.states, G.states))], [matmul(G.B, H.C), G.A]]),
        block([[H.B], [matmul(G.B, H.D)]]),
        block([[matmul(G.D, H.C), G.C]]),
        matmul(G.D, H.D),
    )


def require_system(name: str, system: Any, *, batch: bool = False) -> None:
    """Refuse anything but a single `StateSpace`, or also a `batch` of them, and say how to convert it."""
    if not isinstance(system, StateSpace):
        refuse_foreign(name, system)
        has_system = isinstance(getattr(system, "system", None), StateSpace)
        advice = "Pass its `.system`." if has_system else "Build one with qjax.StateSpace(A, B, C, D)."
        raise InputError(f"{name} must be a qjax.StateSpace, not {type(system).__name__}. {advice}")
    if not batch and system.D.ndim != 2:
        raise InputError(f"{name} is a batch of shape {system.D.shape[:-2]}. Map over it with jax.vmap.")


def _is_operand(value: Any) -> bool:
    refuse_foreign("The other system", value)
    return isinstance(value, StateSpace)
