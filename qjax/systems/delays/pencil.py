"""The characteristic matrix of a system with delays, in a basis and a unit of time that suit float64."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Complex, Float

from qjax.linalg import balancing_scales
from qjax.linalg.balancing import nearest_power_of_two
from qjax.linalg.basics import typical_rate
from qjax.systems.statespace import StateSpace, block

# Two states count as one rotating amplitude if their block of A is a rotation to within this share.
ROTATION_TOLERANCE = 0.1


class Pencil(NamedTuple):
    """M(s) = diag(s I, I) − loop diag(I, E), and G(s) = direct + out diag(I, E) M(s)⁻¹ into.

    E = diag(exp(−s times)). The unknowns are the states, then the signals that enter the delays, and the
    poles are the zeros of det M. Here s is in multiples of `unit`, and times are in multiples of 1 / unit.
    """

    loop: Complex[Array, "N N"]
    into: Complex[Array, "N inputs"]
    out: Complex[Array, "outputs N"]
    direct: Complex[Array, "outputs inputs"]
    times: Float[Array, " d"]
    unit: Float[Array, ""]

    @classmethod
    def of(cls, G: StateSpace, times: Array) -> "Pencil":
        """Every change of scale here is by a power of two, and so is exact."""
        n, size = G.states, G.states + len(times)
        root = nearest_power_of_two(jnp.sqrt(_typical_rate(*lax.stop_gradient((G.A, times)))))
        whole = block([[G.A / root**2, G.B / root], [G.C / root, G.D]])
        whole = _with_wires_closed(whole, n, times == 0)
        forward, back = _amplitudes(lax.stop_gradient(G.A))
        whole = block_diag(forward, jnp.eye(G.outputs)) @ whole @ block_diag(back, jnp.eye(G.inputs))
        scales = balancing_scales(whole[:size, :size])
        return cls(
            whole[:size, :size] * scales / scales[:, None],
            whole[:size, size:] / scales[:, None],
            whole[size:, :size] * scales,
            whole[size:, size:],
            times * root**2,
            root**2,
        )

    @property
    def states(self) -> int:
        return len(self.loop) - len(self.times)

    @property
    def ring(self) -> Complex[Array, "d d"]:
        """What passes from delay to delay at infinite frequency."""
        return self.loop[self.states :, self.states :]

    def columns(self, on_states: Array | float, on_delays: Array | float) -> Array:
        """One value for each unknown."""
        parts = jnp.broadcast_to(on_states, self.states), jnp.broadcast_to(on_delays, self.times.shape)
        return jnp.concatenate(parts)

    def matrix(self, s: Array, factors: Array, offset: Array | float = 0.0) -> Complex[Array, "N N"]:
        """M(s + offset) with E = diag(factors). The offset comes last, so a narrow line keeps its digits."""
        M = jnp.diag(self.columns(s, 1.0)) - self.loop * self.columns(1.0, factors)
        return M + jnp.diag(self.columns(offset, 0.0))

    def slope(self, factors: Array) -> Complex[Array, "N N"]:
        """dM/ds."""
        return jnp.diag(self.columns(1.0, 0.0)) + self.loop * self.columns(0.0, self.times * factors)

    def transfer(self, s: Array, factors: Array, offset: Array | float = 0.0) -> Array:
        """G(s + offset) with E = diag(factors)."""
        unknowns = jnp.linalg.solve(self.matrix(s, factors, offset), self.into)
        return self.direct + (self.out * self.columns(1.0, factors)) @ unknowns

    def response(self, s: Array, offset: Array | float = 0.0) -> Complex[Array, "outputs inputs"]:
        """G(s + offset)."""
        return self.transfer(s, jnp.exp(-(s + offset) * self.times), offset)

    def frozen(self, factors: Array) -> Complex[Array, "n n"]:
        """The matrix A that the states would have if each delay were a constant factor."""
        n, loop = self.states, self.loop * self.columns(1.0, factors)
        entering = jnp.linalg.solve(jnp.eye(len(factors)) - loop[n:, n:], loop[n:, :n])
        return loop[:n, :n] + loop[:n, n:] @ entering

    def shifted(self, abscissa: Array) -> "Pencil":
        """The pencil whose poles lie `abscissa` further to the left."""
        loop = self.loop * self.columns(1.0, jnp.exp(-abscissa * self.times))
        return self._replace(loop=loop - jnp.diag(self.columns(abscissa, 0.0)))

    def feedback_part(self) -> "Pencil":
        """The same poles, without the links and the delays that lie on no closed path."""
        size = len(self.loop)
        reaches = lax.fori_loop(
            0, size.bit_length(), lambda _, R: jnp.minimum(R + R @ R, 1.0), (self.loop != 0).astype(float)
        )
        returns = reaches.T > 0
        times = jnp.where(jnp.diagonal(returns)[self.states :], self.times, 0.0)
        return self._replace(loop=jnp.where(returns, self.loop, 0.0), times=times)


def _typical_rate(A: Array, times: Array) -> Array:
    rate, longest = typical_rate(A), times.max()
    return jnp.where(rate > 0, rate, 1 / jnp.where(longest > 0, longest, 1.0))


def _with_wires_closed(whole: Array, n: int, is_wire: Array) -> Array:
    """The system matrix with each channel of no delay closed, and its row and column left empty."""
    lines = slice(n, n + len(is_wire))
    leaving, entering = whole[:, lines] * is_wire, whole[lines] * is_wire[:, None]
    loop = jnp.eye(len(is_wire)) - entering[:, lines] * is_wire
    whole = whole + leaving @ jnp.linalg.solve(loop, entering)
    rows, columns = (jnp.ones(size).at[lines].set(~is_wire) for size in whole.shape)
    return whole * rows[:, None] * columns


def _amplitudes(A: Array) -> tuple[Array, Array]:
    """T and T⁻¹, where T takes adjacent states x, y that rotate into each other to x ± iy.

    A resonance then lies on the diagonal, where s − pole is exact however sharp it is.
    """
    if len(A) < 2:
        return jnp.eye(len(A), dtype=complex), jnp.eye(len(A), dtype=complex)
    upper, lower, diagonal = jnp.diagonal(A, 1), jnp.diagonal(A, -1), jnp.diagonal(A)
    rotates = jnp.abs(upper + lower) + jnp.abs(jnp.diff(diagonal)) < ROTATION_TOLERANCE * jnp.abs(upper)
    # Of two pairs that share a state, the faster one is taken.
    speed = jnp.pad(jnp.where(rotates, jnp.abs(upper), 0.0), 1)
    pairs = (speed[1:-1] > speed[:-2]) & (speed[1:-1] >= speed[2:])
    first, second = jnp.pad(pairs, (0, 1)), jnp.pad(pairs, (1, 0))
    T = jnp.diag(jnp.where(second, -1j, 1.0)) + jnp.diag(1j * pairs, 1) + jnp.diag(1.0 * pairs, -1)
    return T, T.conj().T * jnp.where(first | second, 0.5, 1.0)
