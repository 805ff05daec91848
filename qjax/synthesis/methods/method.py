"""What a method adds to an objective: its defaults, and the ways from a controller and back to one."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
from jaxtyping import Array, Bool

from qjax.optimize.objective import Objective, Start
from qjax.problem.parameters import Variables
from qjax.problem.scaling import ScaledProblem
from qjax.problem.statement import Problem
from qjax.systems import StateSpace

WALL = 1e4  # where growing rates stop, in units of the plant's fastest rate
# Generous counts of the n x n arrays that an evaluation holds: in all for H2, and at each frequency.
H2_ARRAYS, HINF_ARRAYS = 40, 16
FREQUENCIES_PER_STATE = 4

Data = tuple[ScaledProblem, Any]  # the problem, and what `Method.prepare` made of it


class Defaults(NamedTuple):
    """For a small problem, by its norm."""

    optimizer: str
    starts: dict[str, int]
    steps: dict[str, int]


class Method(Objective):
    """All that takes a `Start` runs under `vmap`."""

    frequencies: int = eqx.field(static=True)
    metric: str = eqx.field(static=True)
    defaults: ClassVar[Defaults]

    @classmethod
    def require_fit(cls, name: str, problem: Problem) -> None:
        """Raise if the method cannot take this problem."""

    def working_floats(self, problem: Problem) -> int:
        """A generous estimate of the memory of one start."""
        states = problem.loop_states + problem.width
        arrays = H2_ARRAYS if problem.norm == "h2" else HINF_ARRAYS * self.grid_size(problem)
        return max(problem.sample_count, 1) * len(problem.true_plants) * states**2 * arrays

    def grid_size(self, problem: Problem) -> int:
        return self.frequencies + FREQUENCIES_PER_STATE * (problem.loop_states + problem.width)

    def prepare(self, scaled: ScaledProblem) -> Any:
        """Whatever all starts share."""
        return None

    @abstractmethod
    def begin(self, data: Data, variables: Variables) -> Start:
        """From variables that stabilise the loop."""

    def fresh_point(self, data: Data, point: Any, restarts: Bool[Array, ""]) -> Any:
        """The same point, in a better form for a descent that was stuck and now `restarts`."""
        return point

    @abstractmethod
    def controller(self, data: Data, start: Start) -> StateSpace:
        """The start's answer, exactly realizable with Θ = J."""

    def knobs(self, start: Start) -> Array | None:
        """The positions of the knobs that go with that answer, for a method that turns them."""
        return None

    def ran_away(self, data: Data, start: Start, rate: Array) -> Bool[Array, ""]:
        """Whether a start whose answer has this fastest `rate` has stopped only for want of more."""
        return self.diverges(data, start) | (rate > WALL * data[0].fastest)
