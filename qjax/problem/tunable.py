"""A problem with knobs, from a Python function that builds it."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import numpy as np

from qjax._checks import InputError, is_concrete
from qjax._names import quote
from qjax.problem.criteria import Callback
from qjax.problem.statement import Problem
from qjax.problem.tuning import Tuning, Values, knob, middle
from qjax.quantum.values import real


class _ByKeyword(eqx.Module):
    function: Callback

    def __call__(self, values: Values) -> Problem:
        return self.function(**values)


def tunable(build: Callable[..., Problem], bounds: Mapping[str, Any], values: Mapping[str, Any]) -> Problem:
    """The problem at `values`, with the `Tuning` that leads to all the others."""
    if not callable(build) or not isinstance(bounds, Mapping) or not bounds:
        raise InputError('tune needs a function, and bounds for its keywords such as {"detuning": (-5, 5)}.')
    knobs = {name: _knob(name, pair) for name, pair in bounds.items()}
    own = {
        name: real(name, value)
        for name, value in ({n: middle(k) for n, k in knobs.items()} | dict(values)).items()
    }
    tuning = Tuning(_ByKeyword(Callback.of(build)), knobs, own)
    problem = tuning.build(own)
    if not isinstance(problem, Problem) or problem.tuning is not None:
        raise InputError(f"build must return a qjax.Problem with no knobs of its own, not {quote(problem)}.")
    if is_concrete(problem):
        for name, each in knobs.items():  # a component says what is wrong with a value only outside a trace
            tuning.build(own | {name: each.low}), tuning.build(own | {name: each.high})
        return problem.replace(tuning=tuning)
    # The function may hold traced values, which must become arguments to have derivatives.
    shapes = {name: np.zeros(()) for name in knobs}
    converted = eqx.filter_closure_convert(tuning.build, shapes)
    return problem.replace(tuning=Tuning(Callback.of(converted, eqx.is_array), knobs, own))


def _knob(name: Any, pair: Any) -> Any:
    if not isinstance(name, str) or isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise InputError(
            f"bounds must give (low, high) for each keyword, not {quote(pair)} for {quote(name)}."
        )
    try:
        return knob(*pair)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
