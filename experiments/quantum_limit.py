"""The quantum limit of the stored problems, and a check of the bound on seeded random ones.

On each random problem no certified controller, and no homodyne design, may cost less than `lower`.
The exit status is 1 if one does.
"""

import argparse
import sys

import numpy as np

import qjax
from experiments.common import PROBLEMS, ROOT, SETUPS
from experiments.random_plants import random_problem
from qjax import quantum
from qjax.runs.process import prepare_process

# The rounding of a cost, which is all that it may fall short by.
ROUNDING = 1e-9
ANGLES = np.linspace(0, np.pi, 12, endpoint=False)


def _hinf(problem, rng, rate):
    return problem.replace(norm="hinf")


def _passive(problem, rng, rate):
    return problem.replace(passive=True, feedthrough="identity")


def _dropped_noise(problem, rng, rate):
    """Only three random mixtures of the noise count, so T2 has a null space that moves with frequency."""
    return problem.replace(input_weight=np.linalg.qr(rng.normal(size=(6, 3)))[0])


def _one_quadrature(problem, rng, rate):
    """One filtered output, which both controller fields reach, so T1 has a null space that moves."""
    plant = problem.plant
    B = np.array(plant.B)
    B[:, -2:] = B[:, :2] * np.sqrt(0.5)  # the second output takes half of the bath's coupling
    B[:, :2] *= np.sqrt(0.5)
    row = rng.normal(size=(1, plant.outputs - 4))
    weight = quantum.low_pass(rate * rng.uniform(0.3, 3)) @ qjax.StateSpace.static(row)
    return problem.replace(plant=qjax.StateSpace(plant.A, B, plant.C, plant.D), output_weight=weight)


def _not_realizable(problem, rng, rate):
    """A loss or a gain with no noise of its own, and a measured signal of the wrong strength."""
    plant = problem.plant
    A = plant.A - rate * rng.uniform(-0.1, 0.3) * np.eye(plant.states)
    C = np.array(plant.C)
    C[-2:] *= rng.uniform(0.5, 2)
    return problem.replace(plant=qjax.StateSpace(A, plant.B, C, plant.D))


def _unchanged(problem, rng, rate):
    return problem


# Each kind is one shape of problem, so it compiles once.
KINDS = {
    "H2": (1, _unchanged),
    "H2, two modes": (2, _unchanged),
    "not realizable": (1, _not_realizable),
    "passive": (1, _passive),
    "H-infinity": (1, _hinf),
    "dropped noise": (1, _dropped_noise),
    "one quadrature": (1, _one_quadrature),
}


def random_case(kind, seed):
    """Stable for an even seed, with rates from 1e-6 to 1e10."""
    modes, change = KINDS[kind]
    rate = 10.0 ** (-6 + 5 * seed % 17)
    problem = random_problem(seed, modes, seed % 2 == 0, rate)
    return change(problem, np.random.default_rng(seed), rate).replace(modes=2)


def best_homodyne(problem):
    """Infinite where there is no such design, or where the bound is on passive controllers only."""
    if problem.norm != "h2" or problem.passive:
        return np.inf
    return min(float(qjax.homodyne_cost(problem, angle)) for angle in ANGLES)


def _status(limit):
    return qjax.LimitStatus(int(limit.status)).name.lower()


def stored_problems():
    print("| problem | controllers | lower | upper | status | added noise | extra fields |")
    print("|---" * 7 + "|")
    others = SETUPS / "hot-cavity.toml", ROOT / "qjax" / "examples" / "lossy-squeezer.toml"
    for path in [*sorted(PROBLEMS.glob("*.json")), *others]:
        problem = qjax.load_problem(path)
        for passive in (True, False)[not problem.passive :]:
            limit = qjax.quantum_limit(problem.replace(passive=passive))
            print(
                f"| {path.stem} | {'passive' if passive else 'any'} | {limit.lower:.8g} | {limit.upper:.8g} "
                f"| {_status(limit)} | {limit.added_noise:.3g} | {limit.vacuum_fields} |",
                flush=True,
            )


def random_problems(seeds, starts):
    """Whether every bound held."""
    print("| kind | seed | lower | width | status | design / lower | homodyne / lower |")
    print("|---" * 7 + "|")
    designs = broken = 0
    for kind in KINDS:
        for seed in range(seeds):
            problem = random_case(kind, seed)
            limit, result = qjax.quantum_limit(problem), qjax.synthesize(problem, starts=starts)
            costs = np.array([result.cost if result.certified else np.inf, best_homodyne(problem)])
            designs += bool(result.certified)
            broken += bool((costs < (1 - ROUNDING) * limit.lower).any())
            design, homodyne = costs / limit.lower
            print(
                f"| {kind} | {seed} | {limit.lower:.7g} | {limit.width:.1e} | {_status(limit)} "
                f"| {design:.7g} | {homodyne:.7g} |",
                flush=True,
            )
    print(f"\n{seeds * len(KINDS)} problems, {designs} with a certified design; {broken} broke the bound.")
    return not broken


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["stored", "random"])
    parser.add_argument("--seeds", type=int, default=10, help="for each kind of random problem")
    parser.add_argument("--starts", type=int, default=16)
    options = parser.parse_args()
    prepare_process()
    if options.only != "random":
        stored_problems()
    return 0 if options.only == "stored" or random_problems(options.seeds, options.starts) else 1


if __name__ == "__main__":
    sys.exit(main())
