"""The ways to ask for a design."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, Literal

import jax

from qjax._checks import InputError, is_concrete, is_eager
from qjax._jax.compilation import Programs
from qjax.problem.statement import Problem, require_problem, stacked
from qjax.problem.tunable import tunable
from qjax.synthesis.derivatives import with_derivatives
from qjax.synthesis.growth import designs_within, grown_designs
from qjax.synthesis.refinement import refined
from qjax.synthesis.result import Result
from qjax.synthesis.settings import Settings
from qjax.synthesis.solver import Solver
from qjax.synthesis.watching import Callback, watching
from qjax.systems import StateSpace


def synthesize(
    problem: Problem,
    method: str = "auto",
    starts: int | None = None,
    seed: Any = 0,
    *,
    warm_start: StateSpace | None = None,
    progress: bool = False,
    callback: Callback | None = None,
    **settings: Any,
) -> Result:
    """Minimise the cost over physically realizable, stabilising controllers.

    It works under `jit`, `vmap`, `grad` and `jvp`. The result's cost and controller are differentiated
    implicitly, and their derivatives are NaN unless its status is `Status.SUCCESS`. A problem from a file
    with a `tune` table has those values chosen too, as by `tune`.

    Args:
        problem: what to design.
        method: "auto", "penalty", "projection" or "direct".
        starts: how many starts to run; by default, by the method and the problem's size.
        seed: the seed of the random starts: a whole number, or a JAX key.
        warm_start: a realizable controller with Θ = J to start from. No random starts join it unless
            `starts` is above 2 or it has fewer modes than the problem.
        progress: whether to show a bar on standard error. A traced search shows none.
        callback: called after each round with its `Progress`. An exception from it ends the search. It is
            refused under a transformation.
        settings: any other field of `Settings`, such as `steps` or `optimizer`.

    Raises:
        InputError: for a bad problem or setting. A traced problem gets `Status.INVALID` in its place.
    """
    chosen = _settings(method=method, starts=starts, seed=seed, **settings)
    with watching(progress, callback, problem, warm_start, seed) as watch:
        return solve(chosen, problem, warm_start, callback=watch)


def tune(
    build: Callable[..., Problem],
    bounds: Mapping[str, tuple[float, float]],
    values: Mapping[str, Any] | None = None,
    *,
    progress: bool = False,
    callback: Callback | None = None,
    **settings: Any,
) -> Result:
    """Minimise the cost of `build(**values)` over the values, and over its controller if it has one.

    The best values are `result.tuned`, and `result.problem` is the problem at them. They and the cost have
    derivatives in whatever else `build` uses.

    Args:
        build: makes a `Problem` of one shape from a keyword for each value. JAX must be able to trace it.
            Like `jit`, a search is compiled for each function object; `jax.tree_util.Partial` binds arguments
            without that.
        bounds: (low, high) for each value, by its keyword. A range of exactly 2π is a phase, and wraps. One
            that spans a decade is searched in its logarithm.
        values: the set-up's own, which are one start; by default the middle of each range.
        progress, callback, settings: as for `synthesize`.
    """
    return synthesize(tunable(build, bounds, values or {}), progress=progress, callback=callback, **settings)


def synthesize_robust(
    problem: Problem,
    plants: Sequence[StateSpace] | StateSpace,
    objective: Literal["mean", "worst"] = "mean",
    *,
    warm_start: StateSpace | None = None,
    progress: bool = False,
    callback: Callback | None = None,
    **settings: Any,
) -> Result:
    """One controller for all `plants`, minimising their mean or their worst cost, and certified on each.

    `plants` take the place of `problem.true_plant`, and have its shapes: a sequence of systems, or one whose
    leaves have a leading axis, as `vmap` returns. Their costs are in `result.certificate.plant_costs`.
    """
    require_problem(problem)
    if objective not in ("mean", "worst"):
        raise InputError(f'objective must be "mean" or "worst", not {objective!r}.')
    if problem.criteria:
        raise InputError(
            "Each of several goals has a plant of its own. Give their errors as a file's spread table."
        )
    sampled = problem.replace(samples=stacked(problem.true_plant, plants), worst=objective == "worst")
    result = synthesize(sampled, warm_start=warm_start, progress=progress, callback=callback, **settings)
    return replace(result, problem=problem)


def grow(
    problem: Problem,
    *,
    within: float | None = None,
    max_modes: int | None = None,
    progress: bool = False,
    callback: Callback | None = None,
    **settings: Any,
) -> list[Result]:
    """Designs with at most 0, 1, ..., `problem.modes` modes, each started from the one before.

    A design that its new mode does not improve is the earlier one again, so the costs never rise. The
    sizes then depend on the values, so `grow` cannot be traced.

    Args:
        problem: what to design.
        within: start at `problem.modes` instead, and go on until the cost is within this share of the quantum
            limit, which each result then has as `limit`. From the second design on, the controller has the
            vacuum fields that the limit needs; see each result's `problem`.
        max_modes: where that stops in any case; 8 by default.
        progress, callback, settings: as for `synthesize`.
    """
    require_problem(problem)
    if not is_concrete(problem):
        raise InputError("grow cannot run under jit, vmap or grad. Call synthesize with a warm_start there.")
    if within is None and max_modes is not None:
        raise InputError("max_modes is where growth to within a share of the limit stops. Give within too.")
    with watching(progress, callback, problem) as watch:
        design = partial(solve, _settings(**settings), callback=watch)
        if within is None:
            return list(grown_designs(design, problem))
        return list(designs_within(design, problem, None, within, max_modes))


def solve(
    settings: Settings,
    problem: Problem,
    warm_start: StateSpace | None = None,
    programs: Programs | None = None,
    callback: Callback | None = None,
) -> Result:
    require_problem(problem)
    if not is_concrete((problem, warm_start)):
        frozen_problem, frozen_start = jax.lax.stop_gradient((problem, warm_start))
        return with_derivatives(Solver(frozen_problem, settings, frozen_start).run(), problem)

    def search(problem: Problem, warm_start: StateSpace | None) -> Result:
        return Solver(problem, settings, warm_start, programs).run(callback)

    return refined(search, problem, warm_start) if is_eager(settings.seed) else search(problem, warm_start)


def _settings(**given: Any) -> Settings:
    known = [field.name for field in fields(Settings)]
    if unknown := sorted(given.keys() - known):
        raise InputError(f"There is no setting {unknown[0]!r}. The settings are: {', '.join(known)}.")
    return Settings(**given)
