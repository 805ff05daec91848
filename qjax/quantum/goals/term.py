"""A goal's place among several."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError
from qjax._display import Shown
from qjax._names import quote
from qjax.quantum.goals.goal import Goal
from qjax.quantum.values import non_negative, real


class Term(Shown):
    """One of several goals: a part of the sum that is minimised, a constraint, or both.

    Args:
        goal: what is measured.
        factor: its weight in the sum; by default 1, or 0 if it has `at_most`.
        at_most: a value that the goal must not exceed.
        norm: "h2" or "hinf"; by default the problem's.
        name: what results call it; by default, what it means.
        objective: a function of the goal's weighted closed loop, in place of the norm; see `Problem`.
    """

    goal: Goal
    factor: Float[Array, ""] | None
    at_most: Float[Array, ""] | None
    objective: Callable | None
    norm: str | None = eqx.field(static=True)
    name: str | None = eqx.field(static=True)

    def __init__(
        self,
        goal: Goal,
        factor: ArrayLike | None = None,
        *,
        at_most: ArrayLike | None = None,
        norm: str | None = None,
        name: str | None = None,
        objective: Callable | None = None,
    ) -> None:
        if not isinstance(goal, Goal):
            raise InputError(f"Expected a Goal, such as occupation('drum'), not {type(goal).__name__}.")
        if norm not in (None, "h2", "hinf"):
            raise InputError(f'norm must be "h2" or "hinf", not {quote(norm)}.')
        factor = 1.0 if factor is None and at_most is None else factor
        self.factor = None if factor is None else jax.device_put(non_negative("factor", factor))
        self.at_most = None if at_most is None else jax.device_put(real("at_most", at_most))
        self.goal, self.norm, self.name, self.objective = goal, norm, name, objective


def as_terms(goals: Any) -> tuple[Term, ...]:
    """From a goal, a term, or a list of either."""
    given = goals if isinstance(goals, Sequence) and not isinstance(goals, str) else [goals]
    if not given:
        raise InputError("Give at least one goal.")
    return tuple(entry if isinstance(entry, Term) else Term(entry) for entry in given)
