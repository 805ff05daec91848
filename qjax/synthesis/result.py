"""What a synthesis returns."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qjax._checks import is_concrete
from qjax.limits import classical
from qjax.limits.baselines import simple_baselines
from qjax.limits.gain import ALTERNATIVES, SAME, best_alternative, no_gain
from qjax.problem.certificate import Certificate
from qjax.problem.diagnosis import Diagnosis
from qjax.problem.statement import Problem
from qjax.synthesis.threshold import runs_to_threshold
from qjax.systems import StateSpace

SUCCESS_MESSAGE = "Certified: the controller is physically realizable and the loop is stable."


class Status(IntEnum):
    """How a synthesis ended. The first three are certified; only SUCCESS has derivatives."""

    SUCCESS = 0
    NOT_STATIONARY = 1
    RATES_GROWING = 2
    NOT_FOUND = 3
    IMPOSSIBLE = 4
    INVALID = 5


class Result(eqx.Module):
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
        problem: what was solved.
        method: the method that ran.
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

    @property
    def certified(self) -> Bool[Array, ""]:
        return self.status < Status.NOT_FOUND

    @property
    def starts_at_best(self) -> Int[Array, ""]:
        """How many starts came within 0.01% (H2) or 0.1% (H-infinity) of the best cost."""
        limit = self.start_costs.min(axis=-1, keepdims=True, initial=jnp.inf) * (1 + SAME[self.problem.norm])
        return (jnp.isfinite(self.start_costs) & (self.start_costs <= limit)).sum(axis=-1)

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
        status, starts = Status(int(self.status)), len(self.start_costs)
        at_threshold = status <= Status.NOT_STATIONARY and runs_to_threshold(
            self.problem, self.controller, status == Status.SUCCESS
        )
        if at_threshold:
            return (
                "Certified, but the cost falls only toward threshold, where the loop oscillates: the search "
                f"stopped with a decay of {-float(self.certificate.abscissa):.2g}, which no experiment can "
                "hold. Set min_decay to the margin that you need."
            )
        if status == Status.SUCCESS:
            return SUCCESS_MESSAGE
        if status == Status.NOT_STATIONARY:
            return "Certified, but not at a stationary point. More steps may lower the cost."
        if status == Status.RATES_GROWING:
            return (
                "Certified, but the cost keeps falling only as the controller's rates grow: the search "
                f"stopped at {float(self.certificate.rate):.3g}. Set max_rate to what you can build."
            )
        if status != Status.NOT_FOUND:
            return self.diagnosis.message
        outcome = (
            f"{int(self.stabilised)} stabilised the plant, but none ended in a certified controller"
            if self.stabilised
            else "the shift homotopy brought none to a stable loop"
        )
        kind = "passive" if self.problem.passive else "active"
        return (
            f"No controller was found, though one may exist. The {self.method} method tried {starts} starts "
            f"with modes = {self.problem.modes} ({kind}): {outcome}. Try more starts or modes, another "
            "method, or a controller with fewer limits."
        )

    def __str__(self) -> str:
        if not is_concrete(self) or self.status.ndim:
            return eqx.tree_pformat(self)
        if not self.certified:
            return self.message
        norm = "squared H2" if self.problem.norm == "h2" else "H-infinity"
        rows = {
            f"cost ({norm})": f"{float(self.cost):.8g}",
            "method": f"{self.method}, {int(self.steps)} steps",
            "starts at best": f"{int(self.starts_at_best)} of {len(self.start_costs)}",
            "controller poles": np.array2string(np.linalg.eigvals(self.controller.A), precision=4),
            "realizability residual": f"{float(self.certificate.realizability):.1e}",
            "slowest closed-loop decay": f"{-float(self.certificate.abscissa):.4g}",
        }
        baselines = simple_baselines(self.problem)
        if (name := best_alternative(baselines)) is not None:
            rows[f"with {ALTERNATIVES[name]}"] = f"{baselines[name]['cost']:.8g}"
        verdict = f"{self.message} {no_gain(self.problem, self.controller, float(self.cost), baselines)}"
        return "\n".join([verdict.strip(), *(f"  {name:<27}{value}" for name, value in rows.items())])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
