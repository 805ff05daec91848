"""The ways to ask for a controller."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, Literal

import jax
import jax.numpy as jnp

from qjax._checks import InputError, is_concrete
from qjax.problem.statement import Problem
from qjax.synthesis.derivatives import with_derivatives
from qjax.synthesis.growth import grown_designs
from qjax.synthesis.result import Result
from qjax.synthesis.settings import Settings
from qjax.synthesis.solver import Solver
from qjax.systems import StateSpace


def synthesize(
    problem: Problem,
    method: str = "auto",
    starts: int | None = None,
    seed: Any = 0,
    *,
    warm_start: StateSpace | None = None,
    **settings: Any,
) -> Result:
    """Minimise the cost over physically realizable, stabilising controllers.

    It works under `jit`, `vmap`, `grad` and `jvp`. The result's cost and controller are differentiated
    implicitly, and their derivatives are NaN unless its status is `Status.SUCCESS`.

    Args:
        problem: what to design.
        method: "auto", "penalty", "projection" or "direct".
        starts: how many starts to run; by default, by the method and the problem's size.
        seed: the seed of the random starts: a whole number, or a JAX key.
        warm_start: a realizable controller with Θ = J to start from. No random starts join it unless
            `starts` is above 2 or it has fewer modes than the problem.
        settings: any other field of `Settings`, such as `steps` or `optimizer`.

    Raises:
        InputError: for a bad problem or setting. A traced problem gets `Status.INVALID` in its place.
    """
    return _solve(problem, _settings(method=method, starts=starts, seed=seed, **settings), warm_start)


def synthesize_robust(
    problem: Problem,
    plants: Sequence[StateSpace] | StateSpace,
    objective: Literal["mean", "worst"] = "mean",
    *,
    warm_start: StateSpace | None = None,
    **settings: Any,
) -> Result:
    """One controller for all `plants`, minimising their mean or their worst cost, and certified on each.

    `plants` take the place of `problem.plant`, and have its shapes: a sequence of systems, or one whose
    leaves have a leading axis, as `vmap` returns. Their costs are in `result.certificate.plant_costs`.
    """
    if objective not in ("mean", "worst"):
        raise InputError(f'objective must be "mean" or "worst", not {objective!r}.')
    return _solve(problem, _settings(**settings), warm_start, _stacked(problem, plants), objective == "worst")


def grow(problem: Problem, **settings: Any) -> list[Result]:
    """Designs with at most 0, 1, ..., `problem.modes` modes, each started from the one before.

    A design that its new mode does not improve is the earlier one again, so the costs never rise. The
    sizes then depend on the values, so `grow` cannot be traced.
    """
    if not is_concrete(problem):
        raise InputError("grow cannot run under jit, vmap or grad. Call synthesize with a warm_start there.")
    chosen = _settings(**settings)
    return list(grown_designs(lambda sized, warm_start: _solve(sized, chosen, warm_start), problem))


def _settings(**given: Any) -> Settings:
    known = [field.name for field in fields(Settings)]
    if unknown := sorted(given.keys() - known):
        raise InputError(f"There is no setting {unknown[0]!r}. The settings are: {', '.join(known)}.")
    return Settings(**given)


def _stacked(problem: Problem, plants: Sequence[StateSpace] | StateSpace) -> StateSpace:
    wanted = [leaf.shape for leaf in jax.tree.leaves(problem.plant)]
    if isinstance(plants, StateSpace):
        fits = [leaf.shape[1:] for leaf in jax.tree.leaves(plants)] == wanted and len(plants.A) > 0
    else:
        fits = len(plants) > 0 and all(
            [leaf.shape for leaf in jax.tree.leaves(plant)] == wanted for plant in plants
        )
    if not fits or any(map(jnp.iscomplexobj, jax.tree.leaves(plants))):
        raise InputError(
            f"plants must be one or more real systems with the shapes of problem.plant, {wanted}."
        )
    return (
        plants if isinstance(plants, StateSpace) else jax.tree.map(lambda *leaves: jnp.stack(leaves), *plants)
    )


def _solve(
    problem: Problem,
    settings: Settings,
    warm_start: StateSpace | None,
    plants: StateSpace | None = None,
    worst: bool = False,
) -> Result:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a qjax.Problem, not {type(problem).__name__}. See qjax.load_problem."
        )
    if is_concrete((problem, plants, warm_start)):
        return Solver(problem, settings, warm_start, plants, worst).run()
    frozen_problem, frozen_start, frozen_plants = jax.lax.stop_gradient((problem, warm_start, plants))
    result = Solver(frozen_problem, settings, frozen_start, frozen_plants, worst).run()
    return with_derivatives(result, problem, plants, worst)
