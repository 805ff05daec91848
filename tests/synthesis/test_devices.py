import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import qjax
from qjax import quantum, youla
from tests.gpu_path import host_calls_on_cuda

OMEGA = np.ones(3)


@pytest.mark.parametrize(
    ("method", "norm"),
    [("direct", "h2"), ("direct", "hinf"), ("penalty", "h2"), ("penalty", "hinf"), ("projection", "h2")],
)
def test_a_solve_and_its_gradient_lower_for_cuda_with_no_host_callback(atom, method, norm):
    def loss(plant):
        result = qjax.synthesize(atom.replace(plant=plant, norm=norm), method, 8)
        return result.cost + result.controller.B.sum()

    assert not host_calls_on_cuda(jax.value_and_grad(loss), atom.plant)


def scores(problem, K):
    costs = qjax.cost(problem, K), qjax.smooth_cost(problem, K, OMEGA), qjax.certify(problem, K)
    baselines = qjax.open_loop_cost(problem), qjax.lower_bound(problem), qjax.homodyne_cost(problem)
    return costs, baselines, qjax.diagnose(problem)


def the_papers_formulas(problem, K):
    factors = youla.coprime_factors(problem.plant[-4:, -4:])
    Q, matching = youla.q_from_controller(factors, K), youla.model_matching(problem.plant, factors)
    constraints = youla.constraint(factors, Q, OMEGA), youla.exact_constraint(factors, Q)
    forms = youla.controller_from_q(factors, Q), youla.lft_to_mfd(youla.generator(factors), (4, 4))
    repaired = youla.repair_bezout(factors.right_factors(), factors.left_factors())
    return (
        constraints,
        youla.constraint_terms(factors),
        forms,
        repaired,
        youla.h2_gradient(matching, Q, OMEGA),
    )


def physics(_, K):
    checks = quantum.check_realizable(K), quantum.check_realizable_response(K)
    forms = quantum.oscillator_parameters(K), quantum.from_annihilation(quantum.to_annihilation(K))
    amplifier = quantum.degenerate_amplifier({"mirror": K.B[0, 0]}, pump=0.1)
    network = quantum.connect({"amplifier": amplifier}, ["vacuum -> amplifier.mirror -> out"])
    return checks, forms, quantum.occupations(network), quantum.noise_spectrum(network, "out", OMEGA)


@pytest.mark.parametrize("kernels", [scores, the_papers_formulas, physics])
def test_the_other_public_kernels_lower_for_cuda(atom, kernels):
    K = quantum.oscillator(np.eye(4), np.ones((4, 2)), np.eye(2))
    assert not host_calls_on_cuda(kernels, atom, K)


WITH_GPU_KERNELS = """
import jax
jax.config.update("jax_enable_x64", True)
import qjax, tests.gpu_path
tests.gpu_path.use_gpu_kernels()
result = qjax.synthesize(qjax.load_problem("tests/problems/coupled-cavities-weighted-hinf.json"), starts=8)
print(int(result.status), float(result.cost))
"""


def test_a_whole_solve_with_the_gpus_kernels_reaches_the_best_cost():
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", WITH_GPU_KERNELS], cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    status, cost = done.stdout.split()
    assert int(status) == qjax.Status.SUCCESS and float(cost) == pytest.approx(0.71733986, rel=2e-4)


SHARDED = """
import json, sys, jax
jax.config.update("jax_enable_x64", True)
import qjax
from qjax.synthesis.solver import Solver
solver = Solver(qjax.load_problem(sys.argv[1]), qjax.synthesis.Settings(starts=8))
shards = len(solver.start().starts.cost.sharding.device_set)
result = solver.run()
print(json.dumps([shards, result.start_costs.tolist(), result.controller.A.tolist()]))
"""


def test_starts_shard_over_devices_and_give_the_one_device_result(load):
    path = Path(__file__).parents[1] / "problems" / "unstable-oscillator-h2.json"
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-c", SHARDED, path], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    shards, costs, A = json.loads(done.stdout)
    expected = qjax.synthesize(load(path.stem), starts=8)
    assert shards == 3
    np.testing.assert_allclose(costs, expected.start_costs, rtol=1e-9)
    np.testing.assert_allclose(A, expected.controller.A, atol=1e-6)


@pytest.mark.parametrize(
    ("modes", "method", "frequencies"),
    [
        (1, "penalty", 128),
        *(
            pytest.param(2, name, None, marks=pytest.mark.slow)
            for name in ("direct", "penalty", "projection")
        ),
    ],
)
def test_the_other_forms_of_the_methods_lower_for_cuda(atom, modes, method, frequencies):
    def least(plant):
        return qjax.synthesize(
            atom.replace(plant=plant, modes=modes), method, 2, frequencies=frequencies
        ).cost

    assert not host_calls_on_cuda(least, atom.plant)
