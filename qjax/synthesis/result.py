"""What a synthesis returns."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qjax._display import Shown
from qjax.limits import classical
from qjax.limits.gain import SAME
from qjax.limits.quantum.result import QuantumLimit
from qjax.problem.judging.certificate import Certificate
from qjax.problem.judging.diagnosis import Diagnosis
from qjax.problem.statement import Problem
from qjax.synthesis.messages import Status, status_message, summary
from qjax.systems import StateSpace

# A model that misses the cost by a share δ puts the design about δ² from the best, and its derivative δ.
MODEL_AGREEMENT = {"h2": 1e-5, "hinf": 1e-3}


def raised(cost: Array, share: float) -> Array:
    """`cost`, worse by a `share` of its size. A user's objective may be negative."""
    return cost + share * abs(cost)


class Result(Shown):
    """A design, with its proof. It is a pytree, so it can leave `jit` and `vmap`.

    Attributes:
        status: a `Status`, as an integer array.
        cost: the certified cost; infinite when there is no controller.
        controller: in the user's units and the canonical basis, with Θ = J; NaN when there is none.
        certificate: what was checked.
        cost_before_rounding: the cost of the method's own last iterate.
        start_costs: the certified cost of each start; infinite where it gave no controller.
        stabilised: how many starts stabilised the plant.
        steps: the evaluations that the best start took.
        diagnosis: why the problem was refused, if it was.
        problem: what was solved, at the tuned values.
        method: the method that ran.
        tuned: the chosen value of each knob, by its name.
        on_bound: for each of those, -1 on its lower bound, 1 on its upper bound, and otherwise 0.
        limit: the problem's quantum limit, in a design that was grown towards it.
    """

    status: Int[Array, ""]
    cost: Float[Array, ""]
    controller: StateSpace
    certificate: Certificate
    cost_before_rounding: Float[Array, ""]
    start_costs: Float[Array, " starts"]
    stabilised: Int[Array, ""]
    steps: Int[Array, ""]
    diagnosis: Diagnosis
    problem: Problem
    method: str = eqx.field(static=True)
    tuned: dict[str, Float[Array, ""]] = eqx.field(default_factory=dict)
    on_bound: dict[str, Int[Array, ""]] = eqx.field(default_factory=dict)
    limit: QuantumLimit | None = None

    @property
    def certified(self) -> Bool[Array, ""]:
        return self.status < Status.NOT_FOUND

    @property
    def starts_at_best(self) -> Int[Array, ""]:
        """How many starts came within 0.01% (H2) or 0.1% (H-infinity) of the best cost."""
        limit = raised(self.start_costs.min(axis=-1, keepdims=True, initial=jnp.inf), SAME[self.problem.norm])
        return (jnp.isfinite(self.start_costs) & (self.start_costs <= limit)).sum(axis=-1)

    @property
    def model_error(self) -> Float[Array, ""]:
        """The share by which the search's own estimate misses the certified cost, as a delay's model does."""
        return jnp.abs(self.cost_before_rounding / self.cost - 1)

    @property
    def agrees_with_model(self) -> Bool[Array, ""]:
        return self.model_error <= MODEL_AGREEMENT[self.problem.norm]

    @property
    def open_loop_cost(self) -> Float[Array, ""]:
        """The cost with no controller; see `qjax.open_loop_cost`."""
        return self._of_problem(classical.open_loop_cost)

    @property
    def lower_bound(self) -> Float[Array, ""]:
        """The H2 optimum with realizability dropped, or NaN; see `qjax.lower_bound`."""
        return self._of_problem(classical.lower_bound)

    def _of_problem(self, function: Callable[[Problem], Array]) -> Array:
        for _ in range(self.status.ndim):
            function = jax.vmap(function)
        return function(self.problem)

    @property
    def message(self) -> str:
        """The status in words."""
        return status_message(self)

    def _in_words(self) -> str | None:
        return None if self.status.ndim else summary(self)
