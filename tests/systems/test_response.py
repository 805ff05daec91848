import jax
import numpy as np
import pytest

from qjax._checks import InputError
from qjax.systems import StateSpace, frequency_response, resolvent_response
from qjax.systems.response import dispatch, schur
from qjax.systems.response.fractions import complex_sum, real_sum
from tests.linalg.helpers import assert_close, assert_derivatives, derivatives, differences, normal
from tests.systems.helpers import batch, cascade, cavity, in_units, matrices, moved, random_system, transfer

OMEGA = np.concatenate([-np.geomspace(0.1, 10, 9), [0.0], np.geomspace(0.01, 100, 30)])
BY_SOLVES = jax.jit(dispatch.response_by_solves)  # the path taken on a GPU
WEIGHTS = normal(np.random.default_rng(0), (OMEGA.size, 2, 2), complex)


def with_poles(A):
    """Four states and two ports, like every system here that can be, so that the tests share compilations."""
    _, B, C, D = matrices(random_system(np.random.default_rng(1), 4, 2, 2))
    return StateSpace(A, B, C, D)


SYSTEMS = {
    "generic": random_system(np.random.default_rng(2), 4, 2, 2),
    "repeated poles": with_poles(np.kron(np.eye(2), matrices(cavity())[0])),
    "close poles": with_poles(-np.diag([1, 1 + 1e-9, 1 + 1e-5, 1 + 1e-3])),
    "defective": cascade(2),
    "nearly defective": with_poles(np.eye(4, k=1) - np.diag([1, 1.001, 2, 2.1])),
    "undamped": with_poles(np.kron(np.diag([1.05, 2.5]), [[0, 1], [-1, 0]])),
    "nearly real pairs": with_poles(
        np.kron(np.diag([1e-9, 1e-4]), [[0, 1], [-1, 0]]) - np.diag([1, 1, 2, 2])
    ),
    "unstable": with_poles(np.diag([1.0, 2, -1, -3])),
}


def cost(response):
    return (WEIGHTS * response).sum().real


@pytest.mark.parametrize("kernel", [frequency_response, resolvent_response, BY_SOLVES])
def test_every_kernel_matches_a_direct_solve(kernel):
    for system in SYSTEMS.values():
        assert_close(kernel(system, OMEGA), transfer(system, 1j * OMEGA), 1e-11)


@pytest.mark.parametrize("states", [5, 9])  # a fused sum, and a product
@pytest.mark.parametrize("total", [complex_sum, real_sum])
def test_sums_of_simple_and_double_fractions(total, states):
    rng = np.random.default_rng(7)

    def conjugate_pairs(values):
        return np.r_[
            np.stack([values[1:], values[1:].conj()], 1).reshape(-1, *values.shape[1:]), values[:1].real
        ]

    poles, simple, double = (
        conjugate_pairs(normal(rng, (states // 2 + 1, *shape), complex)) for shape in [(), (3,), (3,)]
    )
    fractions = 1 / (1j * OMEGA[:, None] - poles)
    assert_close(jax.jit(total)(poles, OMEGA, simple), fractions @ simple, 1e-14)
    assert_close(
        jax.jit(total)(poles, OMEGA, simple, double), fractions @ simple + fractions**2 @ double, 1e-13
    )


def test_complex_batch_with_one_defective_member():
    rng = np.random.default_rng(3)
    systems = [random_system(rng, 3, 1, 2, complex) for _ in range(3)]
    systems[1] = StateSpace(np.eye(3, k=1) - (1 + 1j) * np.eye(3), *matrices(systems[1])[1:])
    responses = jax.vmap(frequency_response, (0, None))(batch(systems), OMEGA)
    assert_close(responses, [transfer(system, 1j * OMEGA) for system in systems], 1e-12)


def test_units_do_not_matter():
    rng = np.random.default_rng(4)
    for system in list(SYSTEMS.values()) * 5:
        rate, scales = 10 ** rng.uniform(-9, 9), 10 ** rng.uniform(-8, 8, 4)
        response = frequency_response(in_units(system, rate, scales), rate * OMEGA)
        assert_close(response, transfer(system, 1j * OMEGA), 1e-10)


def test_steep_roll_off_keeps_its_digits():
    A = np.vstack([-np.poly([-1, -2, -3, -4])[1:], np.eye(3, 4)])
    system, s = StateSpace(A, np.eye(4, 2) * [1, 0], np.eye(2, 4, k=3), np.zeros((2, 2))), 100j * OMEGA
    response = np.asarray(frequency_response(system, s.imag))
    np.testing.assert_allclose(response[:, 0, 0], 1 / ((s + 1) * (s + 2) * (s + 3) * (s + 4)), rtol=1e-10)


def test_infinite_frequency_gives_the_feedthrough():
    for kernel in (frequency_response, BY_SOLVES):
        for system in SYSTEMS.values():
            system = StateSpace(*matrices(system)[:3], np.eye(2))
            response = np.asarray(kernel(system, np.where(OMEGA == 0, np.inf, OMEGA)))
            assert np.array_equal(response[OMEGA == 0], [np.eye(2)])
            assert_close(response[OMEGA != 0], transfer(system, 1j * OMEGA[OMEGA != 0]), 1e-11)


def test_no_states_and_no_frequencies():
    assert np.array_equal(frequency_response(StateSpace.static([[1, 2]]), OMEGA), [[[1, 2]]] * OMEGA.size)
    assert frequency_response(cavity(), []).shape == (0, 2, 2)


def test_two_derivatives_at_repeated_and_defective_poles():
    direction = random_system(np.random.default_rng(5), 4, 2, 2)
    actual = derivatives(lambda t, system: cost(frequency_response(moved(system, direction, t), OMEGA)))
    for system in SYSTEMS.values():
        assert_derivatives(
            actual(system), lambda t, G=system: cost(transfer(moved(G, direction, t), 1j * OMEGA)), 1e-4
        )


@pytest.mark.parametrize("kernel", [resolvent_response, BY_SOLVES])
def test_two_derivatives_in_a_complex_system_and_the_frequencies(kernel):
    rng = np.random.default_rng(6)
    system, direction = (random_system(rng, 3, 2, 2, complex) for _ in range(2))
    actual = derivatives(lambda t: cost(kernel(moved(system, direction, t), OMEGA + t)))()
    assert_derivatives(actual, lambda t: cost(transfer(moved(system, direction, t), 1j * (OMEGA + t))), 1e-4)


def test_twenty_identical_cavities_in_chunks_that_overlap(monkeypatch):
    monkeypatch.setattr(dispatch, "CHUNK_BYTES", 10_000)
    monkeypatch.setattr(schur, "CHUNK_BYTES", 10_000)
    chain = cascade(20)
    detuning = jax.tree.map(np.subtract, cavity(2.0), cavity(1.0))
    direction = StateSpace(np.kron(np.eye(20), detuning.A), *(0 * M for M in matrices(chain)[1:]))

    def expected(t):
        return np.linalg.matrix_power(transfer(cavity(1 + t), 1j * OMEGA), 20)

    def cost_and_response(t):
        response = frequency_response(moved(chain, direction, t), OMEGA)
        return cost(response), response

    slope, response = jax.jit(jax.grad(cost_and_response, has_aux=True))(0.0)
    assert_close(response, expected(0.0), 1e-11)
    assert_close(slope, differences(lambda t: cost(expected(t)), 1e-5)[0], 1e-8)


@pytest.mark.parametrize(
    ("system", "omega", "message"),
    [
        (cavity(), [1j], "real frequencies"),
        (cavity(), [[1.0]], "real frequencies"),
        (StateSpace(np.nan, 1, 1, 0), [1.0], "NaN"),
        (StateSpace.static(np.eye(100)), np.zeros(10**6), "limit"),
    ],
)
def test_bad_input_is_named(system, omega, message):
    with pytest.raises(InputError, match=message):
        frequency_response(system, omega)
