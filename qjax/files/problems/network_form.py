"""Problem files that give the plant as components and paths, and the cost as a goal."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple

import jax
import numpy as np
from pydantic import Field

from qjax import quantum
from qjax._checks import InputError
from qjax._names import fold, quote
from qjax.files.problems.common_tables import ControllerTable, Norm, ProblemFile
from qjax.files.problems.component_tables import Name, Rate, read_name, table_of
from qjax.files.reading import bounds
from qjax.files.reading.tables import Table, Whole, keyword, lookup, validate
from qjax.files.reading.text import Document, located
from qjax.files.reading.units import RateReader
from qjax.problem.from_network import network_problem
from qjax.quantum import Goal, Network
from qjax.quantum.components.catalogue import COMPONENTS
from qjax.synthesis import Problem
from qjax.systems import StateSpace

GOALS: dict[str, Callable[..., Goal]] = {
    "occupation": quantum.occupation,
    "quadrature_noise": quantum.quadrature_noise,
    "transfer": quantum.transfer,
}


class NetworkController(ControllerTable):
    max_rate: Rate | None = None


class NetworkTable(Table):
    paths: Annotated[
        list[Annotated[str, Field(max_length=20_000)]], Field(max_length=bounds.PROBLEM_SIZE // 2)
    ]


class NetworkFile(ProblemFile):
    components: dict[str, Any]
    network: NetworkTable
    controller: NetworkController | None = None
    cost: dict[str, Any]
    tune: dict[str, Any] | None = None
    spread: dict[str, Any] | None = None


class _Component(Table):
    type: str


class _MatrixComponent(_Component):
    unit: Rate | None = None


class _Cost(Table):
    goal: str
    norm: Norm = "h2"


class _WeightedCost(_Cost):
    low_pass: Rate | None = None
    high_pass: Rate | None = None
    band_pass: Annotated[list[Rate], Field(min_length=2, max_length=2)] | None = None
    order: Whole | None = None


class _NoiseCost(_WeightedCost):
    output: Name


class NetworkDesign(NamedTuple):
    file: NetworkFile
    problem: Problem
    network: Network
    goal: Goal
    has_units: bool
    tables: dict[str, Document]  # of the components, read into the arguments of their functions


def is_network_form(document: Document) -> bool:
    return any(lookup(document, key) is not None for key in ("components", "network"))


def component_function(table: Any) -> Callable[..., Any]:
    return COMPONENTS[_kind(table, "type", COMPONENTS)]


def component_model(table: Any) -> type[Table]:
    kind = _kind(table, "type", COMPONENTS)
    return table_of(COMPONENTS[kind], _MatrixComponent if kind == "slh" else _Component)


def cost_model(table: Any) -> type[Table]:
    goal = _kind(table, "goal", GOALS)
    return table_of(
        GOALS[goal], {"occupation": _Cost, "quadrature_noise": _NoiseCost}.get(goal, _WeightedCost)
    )


def network_design(document: Document) -> NetworkDesign:
    rates = RateReader()
    file, components, cost = read_tables(document, rates)
    network = _network(components, file.network.paths)
    if network.controller_fields and file.controller is None:
        raise InputError(
            'controller: this key is required, since a path passes through "controller". Add it.'
        )
    if file.controller is not None and not network.controller_fields:
        raise InputError(
            'network: paths: no path passes through "controller", but the file has a controller table. Add '
            "the one or remove the other."
        )
    with located("cost"):
        norm, goal = cost.pop("norm", "h2"), _goal(cost)
        problem = network_problem(network, goal, norm=norm, description=file.description)
    if file.controller is not None:
        with located("controller"):
            problem = problem.replace(**file.controller.given())
    return NetworkDesign(file, problem, network, goal, rates.with_unit is not None, components)


def read_tables(document: Document, rates: RateReader) -> tuple[NetworkFile, dict[str, Document], Document]:
    """The file, the table of each component and that of the cost, with every value read into a number."""
    tables = _read_tables(document, rates)
    if rates.with_unit and rates.saw_plain:
        _read_tables(document, rates)  # now that a unit is known, this stops at the first rate without one
    return tables


def _kind(table: Any, key: str, choices: Mapping[str, Any]) -> str:
    if not isinstance(table, dict):
        raise InputError(f"expected a table of keys and values, not {quote(table)}.")
    if lookup(table, key) is None:
        raise InputError(f"the key {key!r} is missing. Set it to one of: {', '.join(choices)}.")
    with located(key):
        return keyword(choices)(lookup(table, key))


def _read_tables(document: Document, rates: RateReader) -> tuple[NetworkFile, dict[str, Document], Document]:
    file, components = validate(NetworkFile, document, context=rates), {}
    bounds.require_at_most(len(file.components), bounds.COMPONENTS, "components")
    # Sorted, so that the order of the states does not depend on the order of the keys.
    for name, table in sorted(file.components.items()):
        with located("components"):
            place = f"components.{read_name(name)}"
        with located(place):
            model = component_model(table)
        components[name] = arguments = validate(model, table, place, rates).given()
        if arguments.keys() & {"L", "H", "L_conjugate", "H_conjugate"} and "unit" not in arguments:
            if rates.with_unit:
                raise InputError(f'{place}: the file uses units, so L and H need one, as in unit = "1 MHz".')
            rates.saw_plain = True
    with located("cost"):
        model = cost_model(file.cost)
    return file, components, validate(model, file.cost, "cost", rates).given()


def _network(tables: dict[str, Document], paths: list[str]) -> Network:
    components, states, inputs = {}, 0, 4 * sum(fold(path).count("controller") for path in paths)
    for name, table in tables.items():
        with located(f"components.{name}"):
            components[name] = part = make_component(table)
        if isinstance(part, Network):
            states, inputs = states + part.system.states, inputs + part.system.inputs
        with located("components"):
            bounds.require_at_most(states, bounds.PROBLEM_SIZE, "states")
            bounds.require_at_most(inputs, bounds.SYSTEM_SIZE, "port quadratures")
    with located("network"):
        network = quantum.connect(components, paths)
        bounds.require_at_most(network.system.inputs, bounds.PROBLEM_SIZE, "input quadratures")
    return network


def make_component(table: Document) -> Any:
    make, unit = component_function(table), table.get("unit", 1.0)
    scales = {"L": unit**0.5, "L_conjugate": unit**0.5, "H": unit, "H_conjugate": unit}
    arguments = {key: value for key, value in table.items() if key not in ("type", "unit")}
    for key, value in arguments.items():
        if isinstance(value, np.ndarray | jax.Array):
            bounds.require_matrix_size(key, value.shape, bounds.PROBLEM_SIZE // 2)
            arguments[key] = value * scales.get(key, 1.0)
    with np.errstate(over="raise", invalid="raise"):
        try:
            return make(**arguments)
        except FloatingPointError:
            raise InputError("a value is too large or too small for float64. Check its exponent.") from None


def _goal(cost: Document) -> Goal:
    make = GOALS[_kind(cost, "goal", GOALS)]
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
