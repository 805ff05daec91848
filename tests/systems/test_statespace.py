import control
import jax
import numpy as np
import pytest
import scipy.signal
import scipy.sparse

from qjax._checks import InputError
from qjax.quantum import describe, hardware
from qjax.systems import StateSpace, balance, h2_norm, hstack
from qjax.youla import coprime_factors
from tests.linalg.helpers import assert_close
from tests.systems.helpers import batch, in_units, random_system, transfer

S = 0.3 + 0.7j


def test_lists_and_scalars_become_matrices_of_one_type():
    system = StateSpace(-1, [[1, 2]], 1j, [[0, 0]])
    assert (system.states, system.inputs, system.outputs) == (1, 2, 1)
    assert all(isinstance(M, jax.Array) and M.dtype == complex for M in jax.tree.leaves(system))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((-np.eye(2), [1, 2], [3, 4], 0), [[11]]),
        ((-1, [1, 2], [3, 4, 5], 0), [[3, 6], [4, 8], [5, 10]]),
        ((-np.eye(2), [1, 2], np.eye(2), [5, 6]), [[6], [8]]),
        ((-scipy.sparse.eye_array(2), np.eye(2), [1, 2], [5, 6]), [[6, 8]]),
    ],
)
def test_flat_matrices_and_a_zero_feedthrough_take_the_shape_that_fits(arguments, expected):
    assert_close(transfer(StateSpace(*arguments), 0), expected, 1e-15)


@pytest.mark.parametrize(
    ("system", "advice"),
    [
        (lambda: control.ss(-1, 1, 1, 0), "control.StateSpace.*from_control"),
        (lambda: control.tf(1, [1, 1]), "from_control"),
        (lambda: scipy.signal.lti(-1, 1, 1, 0), "from_scipy"),
    ],
)
def test_a_system_of_another_library_is_told_how_to_convert(system, advice):
    for use in (
        h2_norm,
        balance,
        hstack,
        describe,
        hardware,
        coprime_factors,
        StateSpace(-1, 1, 1, 0).__matmul__,
    ):
        with pytest.raises(InputError, match=advice):
            use(system())


def test_static_system_has_empty_matrices_of_the_right_shape():
    system = StateSpace.static(np.ones((2, 3)))
    assert [M.shape for M in jax.tree.leaves(system)] == [(0, 0), (0, 3), (2, 0), (2, 3)]
    assert system.poles().shape == (0,)


def test_construction_compiles_nothing(caplog):
    with jax.log_compiles():
        system = (2 * StateSpace(-np.eye(11), np.ones((11, 13), int), [[1] * 11], np.zeros((1, 13))))[0, 2:9]
    assert system.inputs == 7
    assert not caplog.records


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2]], 1, 1, 0), "A must be square"),
        ((np.eye(2), 1, [[1, 0]], 0), "B must be 2 x 1"),
        ((1, 1, [[1, 0]], 0), "C must be 1 x 1"),
        ((1, [[1, 1]], 1, 3), "D must be 1 x 2"),
        ((np.eye(2), [1, 0, 0], [[1, 0]], 0), "B must be 2 x 1"),
        ((np.eye(2), np.eye(2), np.eye(2), [1, 0, 0, 1]), "D must be 2 x 2"),
        (([], [], [], [1, 0]), "D must be a matrix"),
        ((None, 1, 1, 0), "A must be an array of numbers"),
    ],
)
def test_bad_matrices_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        StateSpace(*arguments)


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(InputError, match="jax_enable_x64"):
        StateSpace(-1, 1, 1, 0)


def test_operators_act_on_the_transfer_matrix():
    rng = np.random.default_rng(0)
    G, H = random_system(rng), random_system(rng, dtype=complex)
    g, h = transfer(G, S), transfer(H, S)
    for system, expected in [
        (G + H, g + h),
        (G - H, g - h),
        (G @ H, g @ h),
        (np.float64(2) * G * 1j, 2j * g),
    ]:
        assert_close(transfer(system, S), expected, 1e-13)
    with pytest.raises(InputError, match="G @ H"):
        G * H


def test_channels_are_picked_by_number_slice_or_list():
    G = random_system(np.random.default_rng(1))
    assert_close(transfer(G[[2, 0], 1:], S), transfer(G, S)[[2, 0], 1:], 1e-14)
    assert_close(transfer(jax.jit(lambda G: G[-1, [0, 1]])(G), S), transfer(G, S)[2:, :2], 1e-14)
    assert G[[], :].outputs == 0
    with pytest.raises(InputError, match="with 3 inputs"):
        G[0, 3]


def test_batch_keeps_its_sizes_and_asks_for_vmap():
    systems = batch([random_system(np.random.default_rng(2), 4, 2, 3)] * 5)
    assert (systems.states, systems.outputs, systems.inputs) == (4, 2, 3)
    with pytest.raises(InputError, match=r"jax\.vmap"):
        h2_norm(systems)


def test_prints_its_matrices():
    assert str(StateSpace.static(2)) == "StateSpace(states=0, inputs=1, outputs=1)\nD = [[2.]]"


def test_balance_evens_the_states_and_keeps_the_transfer_matrix():
    G = random_system(np.random.default_rng(3))
    balanced = balance(in_units(G, 1.0, np.geomspace(1e-8, 1e8, 4)))
    assert_close(transfer(balanced, S), transfer(G, S), 1e-13)
    assert all(np.abs(M).max() < 20 for M in jax.tree.leaves(balanced))
