"""Designs with delays: search on a model, judge by the truth, and raise the order until they agree."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from qjax._checks import is_concrete
from qjax.problem.judging.certificate import without_shortcuts
from qjax.problem.judging.exact import has_shortcuts
from qjax.problem.statement import Problem
from qjax.synthesis.growth import Solve, starting_from
from qjax.synthesis.messages import Status
from qjax.synthesis.result import Result
from qjax.systems import StateSpace
from qjax.systems.delays import MOST_ORDER

NO_BETTER = 1e-7  # a higher order that lowers the true cost by less shows that the answer holds
ORDER_GROWTH, LEAST_RISE = 1.5, 4  # each order compiles anew, so the steps are long
NEARLY_RIGHT = 1e-2  # a model this good has the right minima, so the next search only follows the best


def judged_truly(result: Result) -> Result:
    """`result`, found on a model or a grid, with its true certificate and cost."""
    if not has_shortcuts(result.problem) or (is_concrete(result.status) and not result.certified):
        return result
    certificate = without_shortcuts(result.problem, result.controller, result.certificate)
    lost = result.certified & ~certificate.passed
    blank = jax.tree.map(lambda leaf: jnp.where(lost, jnp.nan, leaf), result.controller)
    judged = replace(
        result,
        certificate=certificate,
        cost=jnp.where(certificate.passed, certificate.cost, jnp.inf),
        controller=blank,
    )
    misled = (result.status == Status.SUCCESS) & ~judged.agrees_with_model
    status = jnp.where(misled, Status.NOT_STATIONARY.value, result.status)
    return replace(judged, status=jnp.where(lost, Status.NOT_FOUND.value, status))


def refined(solve: Solve, problem: Problem, warm_start: StateSpace | None) -> Result:
    """`solve`, again on ever finer models of the problem's delays until its answer holds."""
    best = latest = solve(problem, warm_start)
    while problem.delay_order is not None and problem.delay_order < MOST_ORDER and not _holds(latest):
        order = max(round(ORDER_GROWTH * problem.delay_order), problem.delay_order + LEAST_RISE)
        problem = problem.replace(delay_order=min(order, MOST_ORDER))
        follows = best.certified and best.model_error <= NEARLY_RIGHT
        latest = solve(*starting_from(best, problem)) if follows else solve(problem, warm_start)
        if best.certified and abs(latest.cost / best.cost - 1) <= NO_BETTER:
            return latest
        best = latest if _holds(latest) and latest.certified or not best.cost < latest.cost else best
    return best


def _holds(result: Result) -> bool:
    """Whether a finer model would say the same. One that finds no stable loop at all is believed."""
    if not result.certified:
        return not jnp.isfinite(result.cost_before_rounding)
    return bool(result.agrees_with_model)
