import jax
import numpy as np
import pytest
import scipy.linalg

from qjax._checks import InputError
from qjax.systems import StateSpace, concatenate, conjugate, hstack, inverse, lft, parallel, series, vstack
from tests.linalg.helpers import assert_close
from tests.systems.helpers import random_system, transfer

S = 0.3 + 0.7j


def test_each_connection_matches_its_formula():
    rng = np.random.default_rng(0)
    G, H, K = random_system(rng), random_system(rng, dtype=complex), random_system(rng, states=0)
    g, h, k = (transfer(system, S) for system in (G, H, K))
    for system, expected in [
        (series(H, G, K), k @ g @ h),
        (parallel(G, H, K), g + h + k),
        (concatenate(G, H, K), scipy.linalg.block_diag(g, h, k)),
        (hstack(G, H, K), np.hstack([g, h, k])),
        (vstack(G, H, K), np.vstack([g, h, k])),
        (inverse(G), np.linalg.inv(g)),
        (conjugate(H), transfer(H, -np.conj(S)).conj().T),
    ]:
        assert_close(transfer(system, S), expected, 1e-12)


@pytest.mark.parametrize(
    ("plant", "controller"),
    [((4, 5, 4), (2, 2, 3)), ((0, 3, 3), (2, 1, 1)), ((2, 3, 4), (0, 2, 2)), ((2, 2, 2), (1, 0, 0))],
)
def test_lft_matches_its_formula(plant, controller):
    rng = np.random.default_rng(1)
    for _ in range(10):
        P, K = random_system(rng, *plant), random_system(rng, *controller)
        p, k = transfer(P, S), transfer(K, S)
        z, w = P.outputs - K.inputs, P.inputs - K.outputs
        expected = p[:z, :w] + p[:z, w:] @ k @ np.linalg.solve(np.eye(K.inputs) - p[z:, w:] @ k, p[z:, :w])
        assert_close(transfer(lft(P, K), S), expected, 1e-11)


def test_lft_puts_the_plant_states_first():
    P = StateSpace(-1, [[1, 2]], [[1], [3]], np.zeros((2, 2)))
    assert np.array_equal(lft(P, StateSpace(-5, 7, 11, 0)).A, [[-1, 22], [21, -5]])


@pytest.mark.parametrize(("D22", "gain"), [(1e9, 0.0), (1e9, 0.5e-9), (1.0, 1 - 2.0**-30)])
def test_large_or_nearly_singular_loop_is_well_posed(D22, gain):
    loop = lft(StateSpace.static([[1, 1], [1, D22]]), StateSpace.static(gain))
    assert_close(loop.D, [[1 + gain / (1 - D22 * gain)]], 1e-14)


@pytest.mark.parametrize(("D22", "gain"), [(1.0, 1.0), (49.0, 1 / 49)])
def test_ill_posed_loop_is_refused_even_when_rounding_hides_it(D22, gain):
    P, K = StateSpace.static([[1, 1], [1, D22]]), StateSpace.static(gain)
    with pytest.raises(InputError, match="ill-posed"):
        lft(P, K)
    assert not np.isfinite(jax.jit(lft)(P, K).D).any()


def test_mismatches_are_named():
    wide, square = StateSpace.static(np.ones((1, 2))), StateSpace.static(np.ones((2, 2)))
    for connect, message in [
        (lambda: series(wide, wide), "1 outputs cannot feed one with 2 inputs"),
        (lambda: parallel(wide, square), "must be 1 x 2"),
        (lambda: hstack(wide, square), "equal numbers of outputs"),
        (lambda: vstack(wide, wide[0, 0]), "equal numbers of inputs"),
        (lambda: inverse(wide), "square"),
        (lambda: inverse(square), "singular"),
        (lambda: lft(wide, square), "P has only 1 outputs"),
        (lambda: series(wide, np.eye(1)), "Argument 2 must be a qjax.StateSpace"),
        (concatenate, "at least one"),
    ]:
        with pytest.raises(InputError, match=message):
            connect()
