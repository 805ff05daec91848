"""The table of method against problem: cost, share of starts that reach it, and time."""

import argparse
import time

import jax

import qjax
from experiments.common import PROBLEMS, load
from qjax.runs.process import prepare_process

METHODS = ("direct", "penalty", "projection")
MARKS = {qjax.Status.NOT_STATIONARY: " †", qjax.Status.RATES_GROWING: " ‡"}


def cell(problem, method, seed):
    if method == "projection" and problem.plant.states > 8:
        return "not run"  # each step takes several Jacobians, and a solve many minutes
    jax.block_until_ready(qjax.synthesize(problem, method, steps=1))  # compiles
    start = time.perf_counter()
    result = jax.block_until_ready(qjax.synthesize(problem, method, seed=seed))
    seconds = time.perf_counter() - start
    if not result.certified:
        return qjax.Status(int(result.status)).name.lower()
    share = f"{result.starts_at_best}/{len(result.start_costs)}"
    return f"{result.cost:.8g}{MARKS.get(int(result.status), '')}, {share}, {seconds:.1f} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=sorted(path.stem for path in PROBLEMS.glob("*.json")))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    prepare_process()
    print("| problem | " + " | ".join(options.methods) + " |\n|---|" + "---|" * len(options.methods))
    for name in options.problems:
        cells = (cell(load(name), method, options.seed) for method in options.methods)
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)
    print("\nTimes leave out compilation. † not stationary; ‡ the cost falls only as the rates grow.")


if __name__ == "__main__":
    main()
