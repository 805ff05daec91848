"""A file's network as a function of some of its values, for tuning and for spreads."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from qjax import quantum
from qjax._checks import is_concrete
from qjax.files.problems.network_form import make_component
from qjax.problem.from_network import network_problem
from qjax.problem.statement import Norm, Plant, Problem, stacked
from qjax.problem.tuning import Values
from qjax.quantum import Goal, Network, Term
from qjax.quantum.values import array_module
from qjax.systems.delays.limits import LEAST_ORDER


class Place(NamedTuple):
    """Where a value stands: an argument of a component, and its port or entry if it has several."""

    component: str
    key: str
    entry: str | tuple[int, ...] | None

    def read(self, tables: Mapping[str, Mapping[str, Any]]) -> Any:
        """The value, or None if the file leaves it out."""
        value = tables[self.component].get(self.key)
        if value is None or self.entry is None:
            return value
        return value.get(self.entry) if isinstance(self.entry, str) else value[self.entry].real

    def written(self, table: Mapping[str, Any], value: Any) -> dict[str, Any]:
        if isinstance(self.entry, str):
            value = table.get(self.key, {}) | {self.entry: value}
        elif self.entry is not None:
            entries = table[self.key]
            chosen = np.zeros(entries.shape, bool)
            chosen[self.entry] = True
            value = array_module(entries, value).where(chosen, value, entries)
        return {**table, self.key: value}


class Spread(eqx.Module):
    """Each value is off by up to a `relative` share plus an `absolute` amount, as a row of `draws` says."""

    relative: Values
    absolute: Values
    draws: Float[np.ndarray, "samples values"]  # from -1 to 1, with the values in alphabetical order

    def shifted(self, values: Values, draw: Any) -> Values:
        pairs = zip(sorted(self.relative), draw, strict=True)
        return values | {
            path: values[path] + share * (self.relative[path] * abs(values[path]) + self.absolute[path])
            for path, share in pairs
        }


class SetUp(eqx.Module):
    """All numbers are leaves, so that files which differ only in them share their compiled code.

    Attributes:
        fixed: the components that no path names, ready built.
        numbers, words: the numerical arguments of the others, and their remaining ones.
        places, own: where each named value stands, and what the file makes it.
    """

    fixed: dict[str, Any]
    numbers: dict[str, dict[str, Any]]
    own: Values
    goals: Goal | tuple[Term, ...]
    spread: Spread | None
    words: tuple[tuple[str, tuple], ...] = eqx.field(static=True)
    places: tuple[tuple[str, Place], ...] = eqx.field(static=True)
    paths: tuple[str, ...] = eqx.field(static=True)
    norm: Norm = eqx.field(static=True)

    def tables(self, values: Values) -> dict[str, dict[str, Any]]:
        """Those of the components that vary, with `values` in place of the file's own."""
        tables = {name: dict(words) | self.numbers[name] for name, words in self.words}
        for path, place in self.places:
            tables[place.component] = place.written(tables[place.component], (self.own | values)[path])
        return tables

    def network(self, values: Values) -> Network:
        parts = self.fixed | {name: make_component(table) for name, table in self.tables(values).items()}
        return quantum.connect(dict(sorted(parts.items())), self.paths)

    def __call__(self, values: Values) -> Problem:
        """The problem's plants, weights and samples. The controller's form is not its concern."""
        problem = self._problem(values)
        return (
            problem if self.spread is None else problem.with_samples(self.samples(values, self.spread.draws))
        )

    def samples(self, values: Values, draws: Float[np.ndarray, "samples values"]) -> list[Plant]:
        """Each of the problem's plants at each draw of the spread round `values`, along a leading axis."""

        def plants(draw: Any) -> list[Plant]:
            assert self.spread is not None
            return self._problem(self.spread.shifted(self.own | values, draw)).true_plants

        if not is_concrete((self, values)):
            return jax.vmap(plants)(draws)
        return [stacked(each[0], each) for each in zip(*map(plants, np.asarray(draws)), strict=True)]

    def _problem(self, values: Values) -> Problem:
        # Whoever takes these plants models their delays anew, so the least order will do.
        return network_problem(self.network(values), self.goals, norm=self.norm, delay_order=LEAST_ORDER)
