"""The end of a search: certify every start, and choose."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from qjax.optimize.objective import SAME_COST, Start
from qjax.optimize.trees import choose
from qjax.problem.feedthrough import seal
from qjax.problem.judging.certificate import Certificate, certify_scaled
from qjax.problem.judging.diagnosis import Diagnosis, Obstacle
from qjax.problem.scaling import ScaledProblem, in_time_unit
from qjax.problem.tuning import Values
from qjax.quantum import oscillator, oscillator_parameters
from qjax.synthesis.basis import canonical
from qjax.synthesis.messages import Status
from qjax.synthesis.methods.method import WALL, Data, Method
from qjax.synthesis.result import Result, raised
from qjax.systems import StateSpace

ZERO_ALLOWANCE = 100  # the certificate computes in another basis, so its zero is less exact
ROUNDING_LOSS = 1e-4  # a controller that loses more in rounding is not the stationary point that was found
SUSPECT_RATE = WALL / 20
ACCURACY, SMOOTHED_ACCURACY = 1e-6, 5e-4  # of a method's cost


class Candidate(NamedTuple):
    controller: StateSpace
    certificate: Certificate
    cost_before_rounding: Float[Array, ""]
    status: Int[Array, ""]
    steps: Int[Array, ""]
    tuned: Values


def finish_start(method: Method, data: Data, start: Start) -> Candidate:
    tuning, positions = data[0].tuning, method.knobs(start)
    tuned = {} if tuning is None or positions is None else tuning.snapped(tuning.values(positions))
    scaled = data[0].at_values(tuned)
    D, M, R = oscillator_parameters(method.controller(data, start))
    controller = canonical(scaled.problem, oscillator(seal(scaled, D), M, R))
    certificate = certify_scaled(scaled, controller)
    before = scaled.user_cost(start.cost)
    negligible = scaled.user_cost(ZERO_ALLOWANCE * scaled.negligible_cost)
    kept_its_cost = certificate.cost <= raised(before, ROUNDING_LOSS) + jnp.maximum(negligible, 0.0)
    optimal = (start.converged & kept_its_cost) | (certificate.cost <= negligible)
    status = jnp.where(optimal, Status.SUCCESS.value, Status.NOT_STATIONARY.value)
    if scaled.problem.max_rate is None:
        rate = certificate.rate / scaled.rate
        # A smoothed cost settles too loosely to tell a very fast optimum from a slope that never ends.
        unproven = ~start.converged | scaled.is_smoothed
        growing = method.ran_away(data, start, rate) | ((rate > SUSPECT_RATE * scaled.fastest) & unproven)
        status = jnp.where(growing & (certificate.cost > negligible), Status.RATES_GROWING.value, status)
    # A start that never stabilised, or only pads a batch, took no step.
    status = jnp.where(certificate.passed & (start.steps > 0), status, Status.NOT_FOUND.value)
    if certificate.violation is not None:
        falls_short = jnp.isfinite(certificate.violation) & (certificate.violation > 0)
        status = jnp.where(falls_short, Status.INFEASIBLE.value, status)
    return Candidate(
        in_time_unit(controller, 1 / scaled.rate), certificate, before, status, start.steps, tuned
    )


def best_result(
    name: str, scaled: ScaledProblem, candidates: Candidate | None, diagnosis: Diagnosis
) -> Result:
    """The best candidate as a result. With no candidates, the refusal that `diagnosis` explains."""
    best, costs = _nothing(scaled), jnp.zeros(0)
    if candidates is not None:
        costs = jnp.where(candidates.status < Status.NOT_FOUND, candidates.certificate.cost, jnp.inf)
        best = _nearest(best, candidates)
        # A stationary start has derivatives, which are worth a difference below the method's accuracy.
        near = costs <= raised(costs.min(), SMOOTHED_ACCURACY if scaled.is_smoothed else ACCURACY)
        preferred = near & (candidates.status == Status.SUCCESS)
        ranked = jnp.where(preferred | ~preferred.any(), costs, jnp.inf)
        # The first among equals, so that rounding error does not pick the answer.
        index = jnp.argmax(ranked <= raised(ranked.min(), SAME_COST))
        best = choose(jnp.isfinite(costs.min()), jax.tree.map(lambda leaf: leaf[index], candidates), best)
    refusal = jnp.where(
        diagnosis.obstacle >= Obstacle.NOT_FINITE, Status.INVALID.value, Status.IMPOSSIBLE.value
    )
    status = jnp.where(diagnosis.obstacle == Obstacle.NONE, best.status, refusal)
    return Result(
        status,
        jnp.where(status < Status.NOT_FOUND, best.certificate.cost, jnp.inf),
        best.controller,
        best.certificate,
        best.cost_before_rounding,
        costs,
        jnp.zeros((), int),
        best.steps,
        diagnosis,
        scaled.problem,
        name,
        best.tuned,
        {} if scaled.tuning is None else scaled.tuning.bounds_reached(best.tuned),
    )


def _nearest(nothing: Candidate, candidates: Candidate) -> Candidate:
    """The certificate and values of the start that is nearest to its bounds, with no controller."""
    if candidates.certificate.violation is None:
        return nothing
    short = candidates.status == Status.INFEASIBLE
    index = jnp.argmin(jnp.where(short, candidates.certificate.violation, jnp.inf))
    nearest = jax.tree.map(lambda leaf: leaf[index], candidates)
    blank = nearest._replace(controller=nothing.controller, cost_before_rounding=nothing.cost_before_rounding)
    return choose(short.any(), blank, nothing)


def _nothing(scaled: ScaledProblem) -> Candidate:
    states, width = 2 * scaled.problem.modes, scaled.problem.width
    shapes = (states, states), (states, width), (width, states), (width, width)
    nan, inf, costs = jax.device_put(
        (np.array(np.nan), np.array(np.inf), np.full(len(scaled.plants.A), np.inf))
    )
    certificate = Certificate(jnp.array(False), nan, nan, nan, nan, inf, costs)
    if scaled.criteria:
        own, values = (
            nan if scaled.problem.stable_controller else None,
            jnp.full(len(scaled.criteria), jnp.inf),
        )
        certificate = replace(certificate, controller_abscissa=own, goal_values=values, violation=inf)
    controller = StateSpace(*(np.full(shape, np.nan) for shape in shapes))
    own = {} if scaled.tuning is None else scaled.tuning.own
    return Candidate(controller, certificate, inf, jnp.array(Status.NOT_FOUND.value), jnp.array(0), own)
