"""Solve random realizable plants of 1 to 4 modes, stable and unstable, with rates from 1e-6 to 1e10.

Each is solved at unit rates and again at its own. SciPy recomputes the second cost.
"""

import argparse

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

import qjax
from qjax import quantum
from qjax.runs.process import prepare_process


def random_problem(seed, modes, stable, rate):
    """Keep the modes quiet. The fields are a bath, one that the controller reads and one that it drives.

    Three seeds in four also charge for what the controller adds to the driving field. Without that charge
    the best controller is usually infinitely fast.
    """
    rng, states = np.random.default_rng(seed), 2 * modes
    while True:
        M, R = rng.normal(size=(6, states)) / 3, rng.normal(size=(states, states)) / 2
        if stable:  # mostly passive, or hardly any draw would be stable
            J_states, J_fields = qjax.linalg.symplectic_form(states), qjax.linalg.symplectic_form(6)
            M, R = M + 0.7 * J_fields.T @ M @ J_states, R + 0.7 * J_states.T @ R @ J_states
        system = quantum.oscillator(np.eye(6), M * rate**0.5, R * rate)
        if (np.linalg.eigvals(system.A).real.max() < 0) == stable:
            break
    B, C, zeros = np.asarray(system.B), np.asarray(system.C), np.zeros((states, 2))
    D = np.zeros((states + 6, 10))
    D[-4:-2, 4:6] = D[-2:, 2:4] = np.eye(2)  # the controller's own vacuum, and the field that it reads
    D[-6:-4, 4:8] = (seed % 8 >= 2) * np.kron([-1, 1], np.eye(2)) / rate**0.5
    inputs = np.c_[B[:, :4], zeros, B[:, 4:], zeros]
    outputs = np.r_[np.eye(states), zeros.T, zeros.T, C[2:4]]
    return qjax.Problem(qjax.StateSpace(system.A, inputs, outputs, D), 2, modes=modes)


def scipy_cost(problem, controller):
    loop = qjax.closed_loop(problem, controller)
    A, B, C = map(np.asarray, (loop.A, loop.B, loop.C))
    stable = np.linalg.eigvals(A).real.max() < 0
    return np.trace(C @ solve_continuous_lyapunov(A, -B @ B.T) @ C.T) if stable else np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=32)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--starts", type=int, default=32)
    options = parser.parse_args()
    prepare_process()
    print("| modes | plant | rate | status | cost | starts at best | against unit rates | against SciPy |")
    print("|---" * 8 + "|")
    for seed in range(options.count):
        modes, stable = 1 + 4 * seed // options.count, seed % 2 == 0
        rate = 10.0 ** (-6 + 5 * seed % 17)
        reference = qjax.synthesize(random_problem(seed, modes, stable, 1.0), options.method, options.starts)
        problem = random_problem(seed, modes, stable, rate)
        result = qjax.synthesize(problem, options.method, options.starts)
        error = scipy_cost(problem, result.controller) / result.cost - 1 if result.certified else np.nan
        print(
            f"| {modes} | {'stable' if stable else 'unstable'} | {rate:.0e} "
            f"| {qjax.Status(int(result.status)).name.lower()} | {result.cost:.7g} "
            f"| {result.starts_at_best}/{len(result.start_costs)} "
            f"| {result.cost / reference.cost - 1:.0e} | {error:.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
