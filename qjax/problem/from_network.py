"""A design problem from a network of components and its goals."""

from collections.abc import Sequence
from typing import Any

from qjax._checks import InputError
from qjax.problem.criteria import Criterion
from qjax.problem.statement import Norm, Plant, Problem
from qjax.quantum import Goal, Network, Term
from qjax.quantum.goals.term import as_terms
from qjax.quantum.values import array_module
from qjax.systems import StateSpace
from qjax.systems.delays import DelaySystem

_CONTROLLER_FORM = {"modes", "feedthrough", "passive", "max_rate", "stable_controller"}


def network_problem(
    network: Network, goal: Goal | Term | Sequence[Goal | Term], *, norm: Norm = "h2", **options: Any
) -> Problem:
    """The problem of meeting `goal` with the controller that the network's paths leave room for.

    Args:
        network: made by `qjax.quantum.connect`. With no "controller" in any path, the problem is one to
            `evaluate` or `tune`.
        goal: made by `occupation`, `match` and their like. A list is summed, and a `Term` in it gives a goal
            a factor, a norm of its own or a bound.
        norm: "h2" or "hinf".
        options: `modes`, `feedthrough`, `passive`, `max_rate`, `min_decay`, `stable_controller`, `objective`
            and `description`, as for `Problem`.
    """
    if not isinstance(network, Network):
        raise InputError(
            f"Expected a Network and a Goal, not {type(network).__name__} and {type(goal).__name__}."
        )
    if not network.controller_fields and (form := sorted(options.keys() & _CONTROLLER_FORM)):
        raise InputError(
            f'{form[0]} describes a controller, but no path passes through "controller". Add it to one.'
        )
    terms = as_terms(goal)
    criteria = tuple(_criterion(network, term, norm, options.get("delay_order")) for term in terms)
    first = criteria[0].parts[0]
    if isinstance(goal, Goal) and len(criteria[0].parts) == 1:
        return first.replace(**options)
    norm = "hinf" if any(each.norm == "hinf" for each in criteria) else "h2"
    return first.replace(criteria=criteria, norm=norm, objective=None, **options)


def _criterion(network: Network, term: Term, norm: Any, delay_order: int | None) -> Criterion:
    norm, objective = term.norm or norm, term.objective or term.goal.objective(network)
    pieces = term.goal.pieces()
    if objective is not None and len(pieces) > 1:
        raise InputError("an objective takes one closed loop, but a target with free entries makes several.")
    fields = network.controller_fields
    form: dict[str, Any] = {"norm": norm, "objective": objective, "delay_order": delay_order}
    form |= {} if fields else {"modes": 0, "idle": True}
    plants = [
        piece.system(network) if fields else _with_idle_field(piece.system(network)) for piece in pieces
    ]
    parts = [
        Problem(plant, fields or 1, output_weight=piece.output_weight(norm), **form)
        for plant, piece in zip(plants, pieces, strict=True)
    ]
    return Criterion(tuple(parts), term.factor, term.at_most, norm, term.name or term.goal.meaning(norm))


def _with_idle_field(plant: Plant) -> Plant:
    """A place for a controller that touches nothing, so that a set-up without one needs no special case."""
    if isinstance(plant, DelaySystem):
        return DelaySystem(_with_idle_field(plant.system), plant.times)  # type: ignore[arg-type]
    xp, field, none = array_module(plant), (0, 2), (0, 0)
    B, C, D = (xp.asarray(matrix) for matrix in (plant.B, plant.C, plant.D))
    return StateSpace(plant.A, xp.pad(B, (none, field)), xp.pad(C, (field, none)), xp.pad(D, (field, field)))
