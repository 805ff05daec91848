"""A design problem from a network of components and a goal."""

from typing import Any

from qjax._checks import InputError
from qjax.problem.statement import Norm, Plant, Problem
from qjax.quantum import Goal, Network
from qjax.quantum.values import array_module
from qjax.systems import StateSpace
from qjax.systems.delays import DelaySystem


def network_problem(network: Network, goal: Goal, *, norm: Norm = "h2", **options: Any) -> Problem:
    """The problem of meeting `goal` with the controller that the network's paths leave room for.

    Args:
        network: made by `qjax.quantum.connect`. With no "controller" in any path, the problem is one to
            `evaluate` or `tune`.
        goal: made by `occupation`, `quadrature_noise` or `transfer`.
        norm: "h2" or "hinf".
        options: `modes`, `feedthrough`, `passive`, `max_rate` and `description`, as for `Problem`.
    """
    if not isinstance(network, Network) or not isinstance(goal, Goal):
        raise InputError(
            f"Expected a Network and a Goal, not {type(network).__name__} and {type(goal).__name__}."
        )
    return goal_problem(
        goal.system(network), goal.output_weight(norm), network.controller_fields, norm=norm, **options
    )


def goal_problem(plant: Plant, weight: StateSpace | None, fields: int, **options: Any) -> Problem:
    """With no controller `fields`, the plant gets an idle one, and so needs no special case elsewhere."""
    if fields:
        return Problem(plant, fields, output_weight=weight, **options)
    if form := sorted(options.keys() & {"modes", "feedthrough", "passive", "max_rate"}):
        raise InputError(
            f'{form[0]} describes a controller, but no path passes through "controller". Add it to one.'
        )
    return Problem(with_idle_field(plant), 1, modes=0, idle=True, output_weight=weight, **options)


def with_idle_field(plant: Plant) -> Plant:
    if isinstance(plant, DelaySystem):
        return DelaySystem(with_idle_field(plant.system), plant.times)  # type: ignore[arg-type]
    xp, field, none = array_module(plant), (0, 2), (0, 0)
    B, C, D = (xp.asarray(matrix) for matrix in (plant.B, plant.C, plant.D))
    return StateSpace(plant.A, xp.pad(B, (none, field)), xp.pad(C, (field, none)), xp.pad(D, (field, field)))
