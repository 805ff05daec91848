"""A controller judged with the true exp(−sτ), where the search had only a rational model of it."""

import jax
import numpy as np

from qjax._checks import is_concrete
from qjax.problem.statement import Problem
from qjax.systems import StateSpace
from qjax.systems.delays import DelaySystem, Verdict, judge, require_lossy_ring


def true_verdicts(problem: Problem, controller: StateSpace) -> Verdict:
    """One for each sample, along a leading axis. The poles are the physical loop's, without the weights'."""

    def of_one(plant: DelaySystem) -> Verdict:
        loop = plant.close(controller)
        if problem.input_weight is None and problem.output_weight is None:
            return judge(loop, problem.norm)
        costs = judge(loop.weighted(problem.input_weight, problem.output_weight), problem.norm)
        poles = judge(loop)
        return costs._replace(resolved=costs.resolved & poles.resolved, pole=poles.pole, decay=poles.decay)

    assert problem.delayed is not None
    if problem.samples is None:
        return jax.tree.map(lambda leaf: leaf[None], of_one(problem.delayed))
    return jax.lax.map(of_one, problem.samples)


def require_lossy_rings(problem: Problem, feedthrough: jax.Array | None) -> None:
    """Refuse a ring that keeps all its light at infinite frequency when the controller has this D."""
    if problem.delayed is not None and is_concrete((problem.delayed, feedthrough)):
        # A free feedthrough can open any ring through the controller, so only the others count then.
        gain = np.zeros((problem.width,) * 2) if feedthrough is None else feedthrough
        loop = problem.delayed.close(StateSpace.static(gain))
        if is_concrete(loop):
            require_lossy_ring(loop)
