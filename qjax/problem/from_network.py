"""A design problem from a network of components and a goal."""

from typing import Any

from qjax._checks import InputError
from qjax.problem.statement import Norm, Problem
from qjax.quantum import Goal, Network


def network_problem(network: Network, goal: Goal, *, norm: Norm = "h2", **options: Any) -> Problem:
    """The problem of meeting `goal` with the controller that the network's paths leave room for.

    Args:
        network: made by `qjax.quantum.connect`, with "controller" in at least one path.
        goal: made by `occupation`, `quadrature_noise` or `transfer`.
        norm: "h2" or "hinf".
        options: `modes`, `feedthrough`, `passive`, `max_rate` and `description`, as for `Problem`.
    """
    if not isinstance(network, Network) or not isinstance(goal, Goal):
        raise InputError(
            f"Expected a Network and a Goal, not {type(network).__name__} and {type(goal).__name__}."
        )
    plant, weight = goal.plant(network), goal.output_weight(norm)
    return Problem(plant, network.controller_fields, norm=norm, output_weight=weight, **options)
