"""Problem files that give the plant as components and paths, and the cost as a goal."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import numpy as np
from pydantic import Field

from qjax import quantum
from qjax._checks import InputError
from qjax._names import fold
from qjax.files.problems.common_tables import ControllerTable, Modes, ProblemFile
from qjax.files.problems.component_tables import Rate, kind_of, read_name, table_of
from qjax.files.problems.cost_tables import make_goals, read_costs
from qjax.files.reading import bounds
from qjax.files.reading.tables import Table, lookup, validate
from qjax.files.reading.text import Document, located
from qjax.files.reading.units import RateReader
from qjax.problem.from_network import network_problem
from qjax.quantum import Goal, Network, Term
from qjax.quantum.components.catalogue import COMPONENTS
from qjax.synthesis import Problem


class NetworkController(ControllerTable):
    modes: Modes | None = None  # type: ignore[assignment]
    max_rate: Rate | None = None
    min_decay: Rate | None = None


class NetworkTable(Table):
    paths: Annotated[
        list[Annotated[str, Field(max_length=20_000)]], Field(max_length=bounds.PROBLEM_SIZE // 2)
    ]


class NetworkFile(ProblemFile):
    components: dict[str, Any]
    network: NetworkTable
    controller: NetworkController | None = None
    cost: Any
    tune: dict[str, Any] | None = None
    spread: dict[str, Any] | None = None


class _Component(Table):
    type: str


class _MatrixComponent(_Component):
    unit: Rate | None = None


class NetworkDesign(NamedTuple):
    file: NetworkFile
    problem: Problem
    network: Network
    goals: Goal | tuple[Term, ...]
    has_units: bool
    tables: dict[str, Document]  # of the components, read into the arguments of their functions


def is_network_form(document: Document) -> bool:
    return any(lookup(document, key) is not None for key in ("components", "network"))


def component_function(table: Any) -> Callable[..., Any]:
    return COMPONENTS[kind_of(table, "type", COMPONENTS)]


def component_model(table: Any) -> type[Table]:
    kind = kind_of(table, "type", COMPONENTS)
    return table_of(COMPONENTS[kind], _MatrixComponent if kind == "slh" else _Component)


def network_design(document: Document) -> NetworkDesign:
    rates = RateReader()
    file, components, costs = read_tables(document, rates)
    network = _network(components, file.network.paths)
    form = _controller_form(file.controller, network)
    goals = make_goals(costs)
    with located("cost"):
        norm: Any = next(iter(costs.values())).get("norm", "h2") if isinstance(goals, Goal) else "h2"
        problem = network_problem(network, goals, norm=norm, description=file.description)
    with located("controller"):
        problem = problem.replace(**form)
    return NetworkDesign(file, problem, network, goals, rates.with_unit is not None, components)


def _controller_form(table: NetworkController | None, network: Network) -> Document:
    form = {} if table is None else table.options()
    if network.controller_fields and "modes" not in form:
        key = "controller" if table is None else "controller.modes"
        raise InputError(f'{key}: this key is required, since a path passes through "controller". Add it.')
    if not network.controller_fields and form.keys() - {"min_decay"}:
        raise InputError(
            'network: paths: no path passes through "controller", but the file describes one. Add it to a '
            "path, or keep only min_decay in its table."
        )
    return form


def read_tables(document: Document, rates: RateReader) -> tuple[NetworkFile, dict[str, Document], Document]:
    """The file, the table of each component and of each goal, with every value read into a number."""
    tables = _read_tables(document, rates)
    if rates.with_unit and rates.saw_plain:
        _read_tables(document, rates)  # now that a unit is known, this stops at the first rate without one
    return tables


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
    return file, components, read_costs(file.cost, rates)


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
