"""The `tune` and `spread` tables, which name values of the components by their paths."""

import inspect
from collections.abc import Iterator
from itertools import product
from typing import Annotated, Any

import jax
import numpy as np
from pydantic import PlainValidator

from qjax._checks import InputError
from qjax._names import quote
from qjax.files.problems.component_tables import quantity_of
from qjax.files.problems.network_form import NetworkDesign, component_function, make_component, read_tables
from qjax.files.problems.parameters import flattened, parameter_trail, set_parameter
from qjax.files.problems.set_up import Place, SetUp, Spread
from qjax.files.reading import bounds, units
from qjax.files.reading.tables import Table, Whole, keyword, spelling, validate
from qjax.files.reading.text import Document, located
from qjax.problem.statement import Problem
from qjax.problem.tuning import Knob, Tuning, knob, middle
from qjax.quantum import Goal

MOST_VALUES, MOST_SAMPLES = 64, 1024
SAMPLES = 16  # each costs a whole evaluation at every step
FRESH_SAMPLES = 200


class _SpreadOptions(Table):
    objective: Annotated[str, PlainValidator(keyword(("mean", "worst")))] = "mean"
    samples: Whole = SAMPLES


def with_variations(document: Document, built: NetworkDesign) -> tuple[Problem, SetUp | None]:
    """The file's problem with its knobs and samples, and the set-up that they come from."""
    tune, spread = built.file.tune or {}, built.file.spread or {}
    options = {key: value for key, value in spread.items() if spelling(key) in _SpreadOptions.model_fields}
    places: dict[str, Place] = {}
    knobs: dict[str, Knob] = {}
    widths: dict[str, tuple[float, float]] = {}
    for path, entry in _entries("tune", tune):
        with located(f"tune.{path}"):
            place, each = _knob(document, path, entry)
            knobs[_name(places, path, place, knobs)] = each
    for path, entry in _entries("spread", {key: spread[key] for key in spread if key not in options}):
        with located(f"spread.{path}"):
            place, width = _width(document, path, entry)
            widths[_name(places, path, place, widths)] = width
    if options and not widths:
        raise InputError('spread: no value is named. Add one, as in "components.cavity.detuning" = "2 %".')
    if not places:
        return built.problem, None

    chosen = validate(_SpreadOptions, options, "spread")
    set_up = _set_up(built, places, knobs, _spread(widths, chosen))
    _require_valid_extremes(set_up, knobs)
    problem = built.problem
    if set_up.spread is not None:
        problem = problem.with_samples(set_up.samples({}, set_up.spread.draws))
    tuning = Tuning(set_up, knobs, {path: set_up.own[path] for path in knobs}) if knobs else None
    return problem.replace(worst=chosen.objective == "worst", tuning=tuning), set_up


def fresh_draws(spread: Spread) -> np.ndarray:
    """Uniform draws that no design has seen."""
    return np.random.default_rng(1).uniform(-1, 1, (FRESH_SAMPLES, len(spread.relative)))


def _entries(name: str, table: Document) -> Iterator[tuple[str, Any]]:
    entries = list(flattened(table))
    with located(name):
        bounds.require_at_most(len(entries), MOST_VALUES, "values")
    for path, entry in entries:
        if spelling(path.partition(".")[0]) != "components" or path.count(".") < 2:
            raise InputError(
                f'{name}: {quote(path)} is not a value of a component. Give a path such as "components.'
                'cavity.detuning".'
            )
        yield path, entry


def _name(places: dict[str, Place], path: str, place: Place, taken: Document) -> str:
    """The path by which `place` is known, which is the first that named it."""
    name = next((known for known, other in places.items() if other == place), path)
    if name in taken:
        raise InputError(f"this is the same value as {quote(name)}. Remove one.")
    places[name] = place
    return name


def _knob(document: Document, path: str, entry: Any) -> tuple[Place, Knob]:
    if not isinstance(entry, list) or len(entry) != 2 or None in entry:
        raise InputError(f"expected two bounds, as in [low, high], not {quote(entry)}.")
    place = _place(document, path)
    low, high = (_reading(document, path, place, bound) for bound in entry)
    if low > high:
        raise InputError(f"the lower bound must come first, but these are {quote(entry)}. Swap them.")
    return place, knob(low, high, is_phase=quantity_of(place.key) == "angle")


def _width(document: Document, path: str, entry: Any) -> tuple[Place, tuple[float, float]]:
    """The relative and the absolute half width."""
    if isinstance(entry, str):
        entry = entry.strip().removeprefix("±").removeprefix("+-").removeprefix("+/-").strip()
    if isinstance(entry, str) and entry.endswith(tuple(units.SHARES)):
        place, width = _place(document, path), (units.read_quantity(entry, units.SHARES)[0], 0.0)
    else:
        place = _place(document, path)
        width = 0.0, _reading(document, path, place, entry)
    if not sum(width) > 0:
        raise InputError(f'a spread must be above zero, as in "2 %" or "5 deg", not {quote(entry)}.')
    return place, width


def _place(document: Document, path: str) -> Place:
    trail = parameter_trail(document, path)[1:]
    tables = read_tables(document, units.RateReader())[1]
    component = trail[0]
    key = next(key for key in _keys(tables[component]) if spelling(key) == spelling(trail[1]))
    given, rest = tables[component].get(key), trail[2:]
    if quantity_of(key) == "name":
        raise InputError("this is not a number. Name a value such as a rate or a phase.")
    if isinstance(given, np.ndarray) and len(rest) == given.ndim:
        return Place(component, key, tuple(rest))
    if not rest and isinstance(given, dict | np.ndarray):
        example = f".{next(iter(given), 'PORT')}" if isinstance(given, dict) else "[0]" * given.ndim
        raise InputError(f'this holds several values. Name one of them, as in "{path}{example}".')
    if len(rest) > 1 or isinstance(given, np.ndarray):
        raise InputError("this is not one number. Name a single value.")
    return Place(component, key, rest[0] if rest else None)


def _keys(table: Document) -> list[str]:
    return [*table, *inspect.signature(component_function(table)).parameters, "unit"]


def _reading(document: Document, path: str, place: Place, value: Any) -> float:
    """`value`, read as the file would read it at `path`: in that value's own units."""
    rates = units.RateReader()
    read_tables(document, rates)  # so that it knows whether the file has units
    reading = place.read(read_tables(set_parameter(document, path, value), rates)[1])
    if isinstance(reading, dict) or np.ndim(reading):
        raise InputError(f"expected one number, not {quote(value)}.")
    return float(reading)


def _set_up(
    built: NetworkDesign, places: dict[str, Place], knobs: dict[str, Knob], spread: Spread | None
) -> SetUp:
    varied = {place.component for place in places.values()}
    fixed = {name: make_component(table) for name, table in built.tables.items() if name not in varied}
    numbers, words = {}, []
    for name in sorted(varied):
        table = built.tables[name]
        text = {key: value for key, value in table.items() if isinstance(value, str | list)}
        numbers[name] = jax.tree.map(np.asarray, {key: table[key] for key in table if key not in text})
        words.append((name, tuple((k, v if isinstance(v, str) else tuple(v)) for k, v in text.items())))
    own = {path: np.float64(_own_value(built, path, place, knobs)) for path, place in places.items()}
    goals = jax.tree.map(_prepared, built.goals, is_leaf=lambda node: isinstance(node, Goal))
    paths, norm = tuple(built.file.network.paths), built.problem.norm if isinstance(goals, Goal) else "h2"
    return SetUp(fixed, numbers, own, goals, spread, tuple(words), tuple(places.items()), paths, norm)


def _prepared(node: Any) -> Any:
    return node.with_weight_norm() if isinstance(node, Goal) else node


def _own_value(built: NetworkDesign, path: str, place: Place, knobs: dict[str, Knob]) -> float:
    value = place.read(built.tables)
    if value is None:
        parameter = inspect.signature(component_function(built.tables[place.component])).parameters.get(
            place.key
        )
        value = 0.0 if place.entry else getattr(parameter, "default", None)
    if value is None and path not in knobs:
        raise InputError(f"spread.{path}: the file gives no value to spread round. Add it to the component.")
    return middle(knobs[path]) if value is None else value


def _spread(widths: dict[str, tuple[float, float]], options: _SpreadOptions) -> Spread | None:
    if not widths:
        return None
    if not 2 <= options.samples <= MOST_SAMPLES:
        raise InputError(f"spread.samples must be from 2 to {MOST_SAMPLES}, not {options.samples}.")
    relative, absolute = ({path: np.float64(pair[side]) for path, pair in widths.items()} for side in (0, 1))
    return Spread(relative, absolute, _draws(options.samples, len(widths), options.objective == "worst"))


def _draws(count: int, size: int, worst: bool) -> np.ndarray:
    """A centred Latin hypercube. For the worst case, up to half are corners, where it usually lies."""
    random, corners = np.random.default_rng(0), np.zeros((0, size))
    if worst and 2**size < count:
        corners = np.array(list(product((-1.0, 1.0), repeat=size)))
    elif worst:
        half = random.choice([-1.0, 1.0], (max(count // 4, 1), size))
        corners = np.vstack([half, -half])
    inner = count - len(corners)
    levels = np.tile((2 * np.arange(inner) + 1 - inner) / max(inner, 1), (size, 1))
    return np.vstack([corners, random.permuted(levels, axis=1).T])


def _require_valid_extremes(set_up: SetUp, knobs: dict[str, Knob]) -> None:
    """A component says what is wrong with a value only outside a trace, so each extreme is tried now."""
    for path, place in set_up.places:
        centres = [knobs[path].low, knobs[path].high] if path in knobs else [set_up.own[path]]
        spread, ends = set_up.spread, centres
        if spread is not None and path in spread.relative:
            ends = [
                c + s * (spread.relative[path] * abs(c) + spread.absolute[path])
                for c in centres
                for s in (-1, 1)
            ]
        table = set_up.tables({})[place.component]
        for value in ends:
            with located(f"{'tune' if ends is centres else 'spread'}.{path} reaches {value:g}"):
                make_component(place.written(table, value))
