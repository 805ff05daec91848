"""The interpreter against XLA."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.linalg import solve_triangular

import qjax
from qjax._jax.interpreter import NeedsCompiling, interpreting, listing_of
from qjax._jax.interpreter.listing import RULES
from qjax._jax.versions import IS_INTERPRETABLE
from qjax.linalg import eigenvalues, solve

pytestmark = pytest.mark.skipif(not IS_INTERPRETABLE, reason="this version of JAX always compiles")

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(2, 3, 4, 4))
Z, INDEX = X + 1j * Y, np.array([[3, -1, 7], [0, 0, 2], [-9, 1, 1]])
AWKWARD = np.array([0.0, -0.0, 0.5, -1.5, 2.5, np.inf, -np.inf, np.nan])
UNARY = "abs acos asin atan ceil cos cosh exp exp2 expm1 floor is_finite log log1p logistic neg round rsqrt"
UNARY += " sign sin sinh sqrt square tan tanh"
BINARY = "add atan2 complex div eq ge gt le lt max min mul ne pow rem sub"
WHOLE = "bitwise_and bitwise_or bitwise_xor div rem"


def arithmetic(x, z, i):
    pairs = jnp.meshgrid(x, x)
    return [
        *(getattr(lax, name)(x) for name in UNARY.split()),
        *(getattr(lax, name)(*pairs) for name in BINARY.split()),
        *(getattr(lax, name)(i, jnp.full_like(i, -2)) for name in WHOLE.split()),
        *(
            i << 2,
            i >> 1,
            ~(i > 0),
            x**3,
            jnp.rint(x),
            lax.clamp(-1.0, x, 1.0),
            x.view(int)[:-1],
            x.astype(bool),
        ),
        *(
            z.real,
            z.imag,
            z.conj(),
            jnp.abs(z),
            z / z[0],
            lax.select_n(i.astype("int32") % 3, i, 2 * i, 3 * i),
        ),
        *(jnp.argmax(x), jnp.argmin(x[:-1]), jnp.sort(x), jnp.argsort(i, axis=0), jnp.max(x)),
    ]


def shapes(x, z):
    return [
        *(
            jnp.stack([x, x], 1),
            jnp.concatenate([x, x], 2),
            jnp.tile(x, (1, 2, 1)),
            x[::-1],
            x[:1].squeeze(0),
        ),
        *(*jnp.split(x, [1], 1), *jnp.unstack(x), lax.reshape(x, (6, 8), (2, 0, 1)), jnp.eye(3), jnp.copy(x)),
        *(x.sum((0, 2)), x.prod(1), x.min(0), x[:0].max(0, initial=-np.inf), (x > 0).all(1), (x > 0).any()),
        *(x.cumsum(1), lax.cumprod(x, 2, reverse=True), lax.cummax(x), lax.optimization_barrier(x)),
        *(x @ z, jnp.einsum("bij,bki->kbj", z, x), jnp.einsum("bij,cji->", x, x), x[:, :, :0] @ x[:, :0]),
    ]


def indexing(x, i):
    return [
        *(
            x[:, 1::2],
            lax.pad(x, 9.0, [(1, -1, 0), (-1, 2, 1), (0, 0, 2)]),
            x[i[0, 2]],
            x.at[i[0, 1]].set(1.0),
        ),
        *(x[:, i], x[i, :, i], x.at[:, i].get(mode="fill"), jax.vmap(lambda x, i: x[i])(x, i)),
        jax.vmap(lambda x, k: lax.dynamic_slice(x, (k, 1), (2, 2)))(x, i[0]),
        jax.vmap(lambda x, k: lax.dynamic_update_slice(x, jnp.ones((2, 2)), (k, 1)))(x, i[0]),
        *(
            lax.dynamic_update_slice(x, x[:2, :2], tuple(i[0])),
            x.at[:, i].add(1.0),
            x.at[i].mul(2.0, mode="clip"),
        ),
        x.at[:, i[0, ::2], 1].set(5.0),
    ]


def factorisations(A):
    hermitian, spoilt = A @ A.conj().mT, A.at[1, 0, 0].set(np.nan)
    (values, vectors), (U, s, Vh) = jnp.linalg.eig(A), jnp.linalg.svd(A[:, :3], full_matrices=False)
    (w, V), (T, W) = jnp.linalg.eigh(hermitian), lax.linalg.schur(A)
    return [
        *(vectors * values[:, None] @ jnp.linalg.inv(vectors), eigenvalues(spoilt).real.sort(), s),
        *(U * s[:, None] @ Vh, jnp.linalg.svdvals(A), w, V * w[:, None] @ V.conj().mT, W @ T @ W.conj().mT),
        *(
            *jnp.linalg.qr(A[..., :2]),
            *lax.linalg.lu(A),
            jnp.linalg.slogdet(A)[1],
            jax.vmap(solve)(A, hermitian),
        ),
        *(jnp.linalg.cholesky(hermitian), jnp.isnan(jnp.linalg.cholesky(hermitian.at[0].mul(-1))[:, 0, 0])),
        *(solve_triangular(A, hermitian, trans, lower) for trans in range(3) for lower in (False, True)),
        lax.linalg.triangular_solve(A, hermitian, left_side=False, unit_diagonal=True),
    ]


def control_flow(x):
    def halved(row):
        return lax.while_loop(lambda c: jnp.abs(c[0]).max() > 0.1, lambda c: (c[0] / 2, c[1] + 1), (row, 0))

    return [
        *(*jax.vmap(halved)(x), *lax.scan(lambda c, row: (c * x[0] + row, c), x[1], x, reverse=True)),
        *(
            lax.cond(x[0, 0, 0] > 0, jnp.sin, jnp.cos, x),
            lax.platform_dependent(x, cpu=jnp.sin, default=jnp.cos),
        ),
        jax.grad(
            lambda x: (
                jax.checkpoint(jnp.sin)(x).sum() + jnp.linalg.solve(x, x.mT).sum() + jax.nn.relu(x).sum()
            )
        )(x),
    ]


CASES = [
    (arithmetic, AWKWARD, Z, INDEX),
    (shapes, X, Z),
    (indexing, X, INDEX),
    (factorisations, X),
    (factorisations, Z),
    (control_flow, X),
]


def interpreted(function, *arguments):
    listing = listing_of(jax.make_jaxpr(function)(*arguments))
    return pickle.loads(pickle.dumps(listing)).run(jax.tree.leaves(arguments))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0].__name__)
def test_it_agrees_with_xla(case):
    function, *arguments = case
    expected = jax.jit(function)(*arguments)
    for index, (found, wanted) in enumerate(zip(interpreted(*case), expected, strict=True)):
        np.testing.assert_allclose(
            found, np.asarray(wanted), 1e-11, 1e-12, err_msg=f"result {index}", strict=True
        )


def test_a_primitive_with_no_rule_needs_compiling():
    assert "erf" not in RULES
    with pytest.raises(NeedsCompiling):
        interpreted(lax.erf, X)
    with interpreting():
        assert jax.jit(lax.erf)(0.5) == pytest.approx(0.5204998778130465)


def test_a_long_loop_is_handed_to_the_compiler():
    def count(steps):
        return lax.fori_loop(0, steps, lambda _, total: total + 1, 0)

    assert interpreted(count, 10) == [10]
    with pytest.raises(NeedsCompiling):
        interpreted(count, 10**9)
    with interpreting():
        assert jax.jit(count)(10**6) == 10**6


def test_a_scope_compiles_nothing_and_changes_only_rounding(load):
    problem, compiled = load("unstable-two-mode-h2"), []

    def note(event, *_, **__):
        compiled.extend([event] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        with interpreting():
            bound, slope = (
                qjax.lower_bound(problem),
                jax.grad(lambda x: jnp.tile(x, 7).sum() ** 2)(jnp.ones(1)),
            )
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert not compiled and isinstance(bound, jax.Array) and slope[0] == 98
    assert bound == pytest.approx(float(qjax.lower_bound(problem)), rel=1e-11)
