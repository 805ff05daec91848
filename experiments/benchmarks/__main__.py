"""Run qjax beside its peers on JAX's default device, check that they agree, and print warm median times.

The ratio is the peer's time over qjax's. Memory is what XLA reserves for one call. The exit status is 1 if
any answer disagrees with its peer; a missed speed target is only reported.
"""

import argparse
import sys
from pathlib import Path

import jax

from experiments.benchmarks import kernels, limit, processes, report, scaling, solver, tuning
from experiments.benchmarks.harness import Comparison, Growth, Settings

BENCHMARKS = {
    "response": kernels.response,
    "notebook": kernels.notebook,
    "cascade": kernels.cascade,
    "gradient": kernels.gradient,
    "h2": kernels.h2,
    "hinf": kernels.hinf,
    "multistart": solver.multistart,
    "implicit": solver.implicit,
    "tuning": tuning.tuning,
    "limit": limit.limit,
    "penalised": solver.penalised,
    "first-solve": processes.first_solve,
    "first-check": processes.first_check,
    "dense-penalty": processes.dense_penalty,
    "many-modes": processes.many_modes,
    "chain": solver.chain,
    "states": scaling.states,
    "frequencies": scaling.frequencies,
    "solve-states": solver.solve_states,
    "starts": solver.starts,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", action="extend", choices=BENCHMARKS, help="run only these")
    parser.add_argument("--quick", action="store_true", help="small sizes and few repeats")
    parser.add_argument(
        "--plot",
        nargs="?",
        type=Path,
        const=Path("docs/figures/scaling.png"),
        help="draw the scaling curves, by default to %(const)s",
    )
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    print(report.machine(), flush=True)
    rows = []
    for name in options.only or BENCHMARKS:
        for row in BENCHMARKS[name](Settings(options.quick)):
            print(f"timed {name}: {row.work}", file=sys.stderr)
            rows.append(row)

    comparisons = [row for row in rows if isinstance(row, Comparison)]
    curves = [row for row in rows if isinstance(row, Growth)]
    if comparisons:
        print("\n" + report.comparisons(comparisons))
    if curves:
        print("\n" + report.growths(curves))
    print("\n" + report.process_memory())
    if options.plot and curves:
        scaling.plot(curves, options.plot)
        print(f"Wrote {options.plot}.")
    elif options.plot:
        print("No plot was written, because no scaling benchmark ran.")
    return 0 if all(row.agrees for row in comparisons) else 1


if __name__ == "__main__":
    sys.exit(main())
