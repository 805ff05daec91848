"""The `cost` table of a network: one goal, or a list of them."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from qjax import quantum
from qjax._checks import InputError
from qjax.files.problems.common_tables import Norm
from qjax.files.problems.component_tables import Name, Rate, kind_of, table_of
from qjax.files.reading import bounds
from qjax.files.reading.numbers import read_complex
from qjax.files.reading.tables import Real, Table, Truth, Whole, spelling, validate
from qjax.files.reading.text import Document, located
from qjax.files.reading.units import RateReader
from qjax.quantum import Goal, Term
from qjax.systems import StateSpace

MOST_GOALS = 16


def _read_target(value: Any) -> Any:
    if isinstance(value, list):
        bounds.require_at_most(len(value), bounds.PROBLEM_SIZE // 2, "entries")
        return list(map(_read_target, value))
    return (
        None
        if value is None or (isinstance(value, str) and spelling(value) == "free")
        else read_complex(value)
    )


Band = Annotated[list[Rate], Field(min_length=2, max_length=2)]
Target = Annotated[Any, PlainValidator(_read_target)]


class _Cost(Table):
    goal: str
    norm: Norm | None = None
    factor: Real | None = None
    at_most: Real | None = None
    name: Name | None = None


class _WeightedCost(_Cost):
    low_pass: Rate | None = None
    high_pass: Rate | None = None
    band_pass: Band | None = None
    order: Whole | None = None


class _NoiseCost(_WeightedCost):
    output: Name


class _VarianceCost(_Cost):
    mode: Name


class _MatchCost(_WeightedCost):
    target: Target
    target_conjugate: Target = None
    noise: Truth = False


class _ForceCost(_VarianceCost):
    output: Name
    band: Band


# Each goal's function, and the table with those of its keys that its signature does not settle.
GOALS: dict[str, tuple[Callable[..., Goal], type[Table]]] = {
    "occupation": (quantum.occupation, _Cost),
    "variance": (quantum.variance, _VarianceCost),
    "quadrature_noise": (quantum.quadrature_noise, _NoiseCost),
    "epr": (quantum.epr, _WeightedCost),
    "transfer": (quantum.transfer, _WeightedCost),
    "match": (quantum.match, _MatchCost),
    "force_noise": (quantum.force_noise, _ForceCost),
}


def cost_model(table: Any) -> type[Table]:
    return table_of(*GOALS[kind_of(table, "goal", GOALS)])


def read_costs(cost: Any, rates: RateReader) -> dict[str, Document]:
    """Each goal's table by its place in the file, with every value read into a number."""
    tables = (
        {f"cost[{index}]": table for index, table in enumerate(cost)}
        if isinstance(cost, list)
        else {"cost": cost}
    )
    if not 0 < len(tables) <= MOST_GOALS:
        raise InputError(f"cost: give from 1 to {MOST_GOALS} goals, not {len(tables)}.")
    for place, table in tables.items():
        with located(place):
            model = cost_model(table)
        tables[place] = validate(model, table, place, rates).given()
    return tables


def make_goals(tables: dict[str, Document]) -> Goal | tuple[Term, ...]:
    """What `network_problem` takes. A lone goal's norm is not part of it."""
    terms = []
    for place, table in tables.items():
        with located(place):
            options = {key: table[key] for key in _Cost.model_fields if key in table and key != "goal"}
            terms.append(Term(_goal(table), **options))
    is_plain = len(terms) == 1 and not options.keys() & {"factor", "at_most"}
    return terms[0].goal if is_plain else tuple(terms)


def _goal(cost: Document) -> Goal:
    make, _ = GOALS[kind_of(cost, "goal", GOALS)]
    arguments = {key: value for key, value in cost.items() if key not in _WeightedCost.model_fields}
    weight = _weight(cost)
    return make(**arguments) if weight is None else make(**arguments, weight=weight)


def _weight(cost: Document) -> StateSpace | None:
    given = [key for key in ("low_pass", "high_pass", "band_pass") if key in cost]
    if len(given) > 1 or ("order" in cost and not given):
        raise InputError("a weight is one of low_pass, high_pass and band_pass, with an optional order.")
    if not given:
        return None
    with located(given[0]):
        return getattr(quantum, given[0])(*np.atleast_1d(cost[given[0]]), order=cost.get("order", 1))
