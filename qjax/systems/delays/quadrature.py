"""P = ∫ G(iω) G(iω)* dω / 2π, the outputs' covariance under white noise, with the true delays."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from qjax.linalg.basics import squared_modulus
from qjax.systems.delays.panels import NODES, WEIGHTS, Integral, mesh, panel_error, sum_while, weighted_gram
from qjax.systems.delays.pencil import Pencil
from qjax.systems.delays.poles import Line
from qjax.systems.delays.steps import MOST_STEPS
from qjax.systems.delays.tail import BEAT_PHASE, WINDOW_LEAK, beats, windows, with_slow_tail

TOLERANCE = 1e-9
FIRST_TOP = 16.0  # over the poles' radius; this is enough when the tail is a small share
FIRST_TOP_WITH_SLOW_BEATS = 32.0  # so that the sparse panels begin beyond that radius
LEAST_TOP = 4.0  # with less, the windows close where the tail's series does not hold
TOP_GROWTH = 3.0  # each time, the tail's error falls by 3⁷
MOST_ATTEMPTS = 4
PANELS_AT_ONCE = 64


def output_covariance(
    pencil: Pencil, axis: Line, wanted: Array, sparse: bool
) -> tuple[Float[Array, "p p"], Float[Array, " p"], Bool[Array, ""]]:
    """P, the estimated error of its diagonal, and whether the panels reached the tail.

    The pencil must be stable, as `axis` found it. `sparse` may be False if there is no slow beat. Derivatives
    hold the nodes fixed.
    """
    fixed = lax.stop_gradient(pencil)
    outputs, rates = len(pencil.out), beats(fixed.times)
    ring_gain = jnp.where(wanted, axis.ring_gain, 0.0)

    def attempt(state: tuple) -> tuple:
        top, *_, count = state
        edges, rounding = mesh(fixed, top)
        edges *= edges[-1] >= LEAST_TOP * axis.radius  # or the sum would be in vain
        P, change, error = _integral(sparse, fixed, edges, ring_gain)
        variances = jnp.diagonal(P)
        again = jnp.any(jnp.abs(change) > TOLERANCE / 2 * variances) & (edges[-1] >= top) & wanted
        return (
            top * TOP_GROWTH,
            again,
            edges,
            P,
            jnp.abs(change) + error + (2 * rounding + WINDOW_LEAK) * variances,
            count + 1,
        )

    first = jnp.where(rates.slow_most > 0, FIRST_TOP_WITH_SLOW_BEATS, FIRST_TOP) * axis.radius
    top = jnp.where(wanted, jnp.maximum(first, BEAT_PHASE / rates.fast), 0.0)
    start = top, True, jnp.zeros(MOST_STEPS + 1), jnp.zeros((outputs, outputs)), jnp.zeros(outputs), 0
    _, _, edges, P, error, _ = lax.while_loop(lambda s: s[1] & (s[5] < MOST_ATTEMPTS), attempt, start)
    P = _with_derivative(sparse, pencil, edges, ring_gain, P)
    return fixed.unit * P, fixed.unit * error, edges[-1] >= LEAST_TOP * axis.radius


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_derivative(sparse: bool, pencil: Pencil, edges: Array, ring_gain: Array, P: Array) -> Array:
    return P


@_with_derivative.defjvp
def _with_derivative_jvp(sparse: bool, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    pencil, edges, ring_gain, _ = primals
    return jax.jvp(lambda pencil: _integral(sparse, pencil, edges, ring_gain).value, (pencil,), tangents[:1])


def _integral(sparse: bool, pencil: Pencil, edges: Array, ring_gain: Array) -> Integral:
    top, outputs = edges[-1], len(pencil.out)

    def some_panels(starts: Array, widths: Array) -> Integral:
        offsets = widths[:, None] * NODES
        G = jax.vmap(jax.vmap(pencil.response, (None, 0)))(1j * starts, 1j * offsets)
        window, change = windows((starts[:, None] + offsets) / jnp.where(top > 0, top, 1.0))
        weights, power = widths[:, None] * WEIGHTS / np.pi, squared_modulus(G).sum(axis=-1)
        change = jnp.einsum("wk,wki->i", weights * change, power)
        return Integral(weighted_gram(G, weights * window), change, widths @ panel_error(power) / np.pi)

    starts, widths = edges[:-1].reshape(-1, PANELS_AT_ONCE), jnp.diff(edges).reshape(-1, PANELS_AT_ONCE)
    zero = Integral(jnp.zeros((outputs, outputs)), jnp.zeros(outputs), jnp.zeros(outputs))
    near = sum_while(some_panels, zero, (starts, widths), widths[:, 0] > 0)
    return with_slow_tail(near, pencil, top, ring_gain) if sparse else near
