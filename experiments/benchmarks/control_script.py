"""The atom's design as a user of python-control would script it, with no JAX.

SciPy's BFGS descends on the logarithm of the cost over (M, R), from random draws that stabilise the loop. Run
with a problem file and a cost, it stops at the first start that comes within 0.01% of that.
"""

import json
import sys
import warnings
from pathlib import Path

import control
import numpy as np
from scipy.optimize import minimize

J = np.array([[0.0, 1.0], [-1.0, 0.0]])
J_FIELDS = np.kron(np.eye(2), J)
SAME_COST = 1e-4


def costs_of_starts(path):
    """The final cost of one start after another."""
    matrices = json.loads(Path(path).read_text())["plant"]
    plant, rng = control.ss(*(matrices[name] for name in "ABCD")), np.random.default_rng(0)

    def log_cost(x):
        M, R = x[:8].reshape(4, 2), x[[8, 9, 9, 10]].reshape(2, 2)
        loop = plant.lft(
            control.ss(2 * J @ (R + M.T @ J_FIELDS @ M), 2 * J @ M.T, 2 * J_FIELDS @ M, np.eye(4))
        )
        with warnings.catch_warnings(action="ignore"):
            return 2 * np.log(min(control.norm(loop, 2, print_warning=False), 1e10))

    while True:
        x = 0.15 * rng.normal(size=11)
        if log_cost(x) < 40:
            yield np.exp(minimize(log_cost, x, method="BFGS").fun)


if __name__ == "__main__":
    print(next(cost for cost in costs_of_starts(sys.argv[1]) if cost <= float(sys.argv[2]) * (1 + SAME_COST)))
