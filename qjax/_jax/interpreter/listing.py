"""A traced program as plain data, which can be stored, and the loop that runs it."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from qjax._jax.interpreter.arrays import ARRAY_RULES
from qjax._jax.interpreter.control_flow import CONTROL_RULES
from qjax._jax.interpreter.factorisations import FACTORISATION_RULES
from qjax._jax.interpreter.indexing import INDEXING_RULES
from qjax._jax.platform import batched_form

RULES = ARRAY_RULES | CONTROL_RULES | FACTORISATION_RULES | INDEXING_RULES

# Work is counted in calls of NumPy, about 3 µs each, and not by the clock, so that a run can be repeated.
ENTRIES_PER_CALL = 1_000  # of an array, that take as long as the call itself
WORK_TO_COMPILE, WORK_TO_COMPILE_A_STEP = 10_000, 200

_allowance: ContextVar[list[float]] = ContextVar("allowance")
_listings: WeakKeyDictionary[Any, "Listing"] = WeakKeyDictionary()


class NeedsCompiling(Exception):
    """The program has a primitive with no rule, or has used up its allowance."""


class Step(NamedTuple):
    primitive: str
    parameters: dict[str, Any]
    reads: list[int]
    writes: list[int] | int


@dataclass(eq=False)
class Listing:
    """Steps that read and write numbered slots. The arguments are in the first slots."""

    slots: list[Any]  # with the constants filled in
    steps: list[Step]
    results: list[int]
    work: float  # of one pass, without the programs that it calls

    def run(self, arguments: Sequence[Any], allowance: list[float] | None = None) -> list[np.ndarray]:
        """The work is taken from `allowance`, a list of one number, which several runs can share."""
        _allowance.set([self.work_to_compile] if allowance is None else allowance)
        try:
            with np.errstate(all="ignore"):
                return [np.asarray(result) for result in self(*map(np.asarray, arguments))]
        except NotImplementedError:
            raise NeedsCompiling from None

    def __call__(self, *arguments: Any) -> list:
        allowance = _allowance.get()
        allowance[0] -= self.work
        if allowance[0] < 0:
            raise NeedsCompiling
        slots = [*arguments, *self.slots[len(arguments) :]]
        for primitive, parameters, reads, writes in self.steps:
            result = RULES.get(primitive, _unknown)(*[slots[slot] for slot in reads], **parameters)
            if isinstance(writes, int):
                slots[writes] = result
            else:
                for slot, value in zip(writes, result, strict=True):
                    slots[slot] = value
        return [slots[slot] for slot in self.results]

    @functools.cached_property
    def length(self) -> int:
        called = jax.tree.leaves(
            [step.parameters.get(name) for step in self.steps for name in step.parameters]
        )
        return len(self.steps) + sum(each.length for each in called if isinstance(each, Listing))

    @property
    def work_to_compile(self) -> float:
        return WORK_TO_COMPILE + WORK_TO_COMPILE_A_STEP * self.length


def listing_of(program: ClosedJaxpr | Jaxpr) -> Listing:
    if program not in _listings:
        _listings[program] = _translate(getattr(program, "jaxpr", program), getattr(program, "consts", ()))
    return _listings[program]


def _translate(jaxpr: Any, constants: Iterable[Any]) -> Listing:
    slots: list[Any] = []
    places: dict[Any, int] = {}

    def new(variable: Any, value: Any = None) -> int:
        places[id(variable)] = len(slots)
        slots.append(value)
        return len(slots) - 1

    def read(atom: Any) -> int:
        kind = atom.aval.dtype
        return new(atom, np.asarray(atom.val, kind)) if isinstance(atom, Literal) else places[id(atom)]

    for variable in jaxpr.invars:
        new(variable)
    for variable, value in zip(jaxpr.constvars, constants, strict=True):
        new(variable, np.asarray(value))
    steps, entries = [], 0
    for equation in _live_equations(jaxpr):
        name, reads = equation.primitive.name, [read(atom) for atom in equation.invars]
        writes = [new(variable) for variable in equation.outvars]
        parameters = _parameters(name, equation.params, [atom.aval for atom in equation.invars])
        steps.append(
            Step(name, parameters, reads, writes if equation.primitive.multiple_results else writes[0])
        )
        entries += sum(math.prod(variable.aval.shape) for variable in equation.outvars)
    results = [read(atom) for atom in jaxpr.outvars]
    return Listing(slots, steps, results, 1 + len(steps) + entries / ENTRIES_PER_CALL)


def _live_equations(jaxpr: Any) -> list:
    needed, live = set(map(id, jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if equation.effects or not needed.isdisjoint(map(id, equation.outvars)):
            needed.update(map(id, equation.invars))
            live.append(equation)
    return live[::-1]


def _parameters(primitive: str, given: dict[str, Any], operands: list) -> dict[str, Any]:
    """Those that the primitive's rule asks for, with each program among them as a listing."""
    if primitive == "by_platform":
        given = {"on_cpu": jax.make_jaxpr(batched_form(0, **given))(*operands)}
    elif primitive == "custom_linear_solve":
        given = given | {"solve": given["jaxprs"].solve}
    elif primitive == "scan" and "ft_in" in given:  # from JAX 0.12 on
        constants, carry, _ = given["ft_in"].unpack()
        given = given | {"num_consts": len(constants), "num_carry": len(carry)}
    elif primitive == "cond":
        return {"branches": [listing_of(branch) for branch in given["branches"]]}
    wanted = {name: given[name] for name in _keywords(RULES.get(primitive, _unknown))}
    return {
        name: listing_of(value) if isinstance(value, ClosedJaxpr | Jaxpr) else value
        for name, value in wanted.items()
    }


@functools.cache
def _keywords(rule: Callable) -> list[str]:
    return [] if isinstance(rule, np.ufunc) else inspect.getfullargspec(rule).kwonlyargs


def _unknown(*operands: Any) -> Any:
    raise NotImplementedError
