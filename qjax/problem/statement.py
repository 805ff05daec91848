"""The design problem: a plant, the form of its controller and a cost."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError, is_concrete, require_x64
from qjax._display import Shown
from qjax.problem.criteria import Callback, Criterion, require_something_to_minimise
from qjax.problem.tuning import Tuning, Values
from qjax.problem.validation import check_shapes, check_values, whole_number
from qjax.quantum.goals.sensing import ReferredNoise
from qjax.quantum.values import non_negative
from qjax.systems import StateSpace
from qjax.systems.delays import MOST_ORDER, DelaySystem, suggest_order
from qjax.systems.statespace import require_system
from qjax.youla.matching import with_weights

Norm = Literal["h2", "hinf"]
Plant = StateSpace | DelaySystem

ORDER_WHEN_TRACED = 12  # of a delay's model; its phase is right to 1e-6 up to ωτ = 10

# What follows the knobs, beside the plant.
_BUILT = {"input_weight", "output_weight", "samples", "criteria", "objective"}


class Problem(Shown):
    """Minimise the norm of `output_weight · LFT(plant, K) · input_weight` over realizable K.

    Args:
        plant: a real system in quadratures (q1, p1, q2, p2, ...). If it has delays, the attribute `plant`
            is their rational model, and `true_plant` is what was given.
        controller_fields: k. The plant's last 2k inputs are the controller's outputs and its last 2k
            outputs are the controller's inputs: u = K y.
        modes: the controller's number of modes; 0 is a static network.
        feedthrough: K(∞): "identity", "free" or an orthogonal symplectic (2k, 2k) matrix.
        passive: whether the controller must work without squeezing or gain.
        max_rate: a bound on the controller's coupling rates ‖B‖₂² and Hamiltonian terms ‖2R‖₂.
        norm: "h2" for the squared H2 norm, or "hinf".
        input_weight, output_weight: stable systems, or constant matrices.
        description: free text, copied to results.
        min_decay: a rate at which every pole of the plant and controller together must decay.
        stable_controller: whether the controller must be stable by itself, at `min_decay` if that is given.
        objective: a differentiable function of the weighted closed loop, to minimise in place of the norm.
        criteria: several goals, as `network_problem` makes them. The plant and weights are then the first's.
        delay_order: the Padé order of that model; by default, chosen from the delays and the plant's rates.
        samples, worst: plants along a leading axis, whose mean or worst cost takes the place of the plant's.
        tuning: the set-up's knobs, as `tune` or a file gives them.
        idle: whether the one controller field is a placeholder, in a set-up that has no controller.
    """

    plant: StateSpace
    feedthrough: Float[Array, "2k 2k"] | None  # None when free
    max_rate: Float[Array, ""] | None
    input_weight: StateSpace | None
    output_weight: StateSpace | None
    delayed: DelaySystem | None
    samples: Plant | None
    tuning: Tuning | None
    min_decay: Float[Array, ""] | None
    objective: Callable | None
    criteria: tuple[Criterion, ...]
    stable_controller: bool = eqx.field(static=True)
    controller_fields: int = eqx.field(static=True)
    modes: int = eqx.field(static=True)
    passive: bool = eqx.field(static=True)
    norm: Norm = eqx.field(static=True)
    description: str = eqx.field(static=True)
    delay_order: int | None = eqx.field(static=True)
    worst: bool = eqx.field(static=True)
    idle: bool = eqx.field(static=True)

    def __init__(
        self,
        plant: Plant,
        controller_fields: int,
        *,
        modes: int = 1,
        feedthrough: Any = "identity",
        passive: bool = False,
        max_rate: ArrayLike | None = None,
        norm: Norm = "h2",
        input_weight: Any = None,
        output_weight: Any = None,
        description: str = "",
        min_decay: ArrayLike | None = None,
        stable_controller: bool = False,
        objective: Callable | None = None,
        criteria: tuple[Criterion, ...] = (),
        delay_order: int | None = None,
        samples: Plant | None = None,
        worst: bool = False,
        tuning: Tuning | None = None,
        idle: bool = False,
    ) -> None:
        require_x64()
        if isinstance(plant, DelaySystem):
            self.delayed, self.delay_order = plant, _order_for(plant, delay_order)
            self.plant = plant.model(self.delay_order)
        else:
            require_system("plant", plant)
            self.delayed, self.delay_order, self.plant = None, None, plant
        if norm not in ("h2", "hinf"):
            raise InputError(f'norm must be "h2" or "hinf", not {norm!r}.')
        self.controller_fields = whole_number("controller_fields", controller_fields, least=1)
        self.modes = whole_number("modes", modes, least=0)
        self.feedthrough = _as_feedthrough(feedthrough, 2 * self.controller_fields)
        self.passive = bool(passive)
        self.max_rate = None if max_rate is None else jnp.asarray(max_rate, float)
        self.norm = norm
        self.input_weight = _as_weight(input_weight)
        self.output_weight = _as_weight(output_weight)
        self.description = description
        self.samples, self.worst, self.tuning, self.idle = samples, worst, tuning, idle
        self.min_decay = None if min_decay is None else jax.device_put(non_negative("min_decay", min_decay))
        self.stable_controller, self.criteria = bool(stable_controller), criteria
        self.objective = _as_objective(objective, norm, criteria)
        check_shapes(self)
        check_values(self)

    @property
    def width(self) -> int:
        """The number of quadratures into, and out of, the controller."""
        return 2 * self.controller_fields

    @property
    def true_plant(self) -> Plant:
        """The plant with its delays themselves."""
        return self.plant if self.delayed is None else self.delayed

    @property
    def has_margins(self) -> bool:
        return self.min_decay is not None or self.stable_controller

    @property
    def is_one_norm(self) -> bool:
        return not self.criteria and self.objective is None

    @property
    def is_composite(self) -> bool:
        """Whether it asks for more than one norm of a stable loop."""
        return self.has_margins or not self.is_one_norm

    @property
    def is_signed(self) -> bool:
        """Whether the cost may be negative, as a user's objective may."""
        return isinstance(self.objective, Callback) or any(goal.parts[0].is_signed for goal in self.criteria)

    @property
    def goals(self) -> tuple[Criterion, ...]:
        """The criteria, or the one goal as such. Each part has this problem's controller, with no margins."""

        def formed(part: Problem) -> Problem:
            own = {name: getattr(part, name) for name in (*_BUILT, "norm")}
            return self.replace(plant=part.true_plant, min_decay=None, stable_controller=False, **own)

        criteria = self.criteria or (Criterion((self,), jax.device_put(1.0), None, self.norm),)
        return tuple(dataclasses.replace(goal, parts=tuple(map(formed, goal.parts))) for goal in criteria)

    @property
    def true_plants(self) -> list[Plant]:
        """Its own, and then that of each part of each criterion."""
        return [self.true_plant, *(part.true_plant for goal in self.criteria for part in goal.parts)]

    @property
    def sample_count(self) -> int:
        return 0 if self.samples is None else len(jax.tree.leaves(self.samples)[0])

    @property
    def loop_states(self) -> int:
        """The number of states of the weighted closed loop."""
        systems = (self.plant, self.input_weight, self.output_weight)
        return 2 * self.modes + sum(system.states for system in systems if system is not None)

    def replace(self, **changes: Any) -> "Problem":
        """A checked copy with some arguments changed, as in `problem.replace(modes=2)`.

        Another plant comes without the samples, knobs and criteria of this one.
        """
        feedthrough = "free" if self.feedthrough is None else self.feedthrough
        arguments: dict[str, Any] = vars(self) | {"feedthrough": feedthrough, "plant": self.true_plant}
        del arguments["delayed"]
        arguments |= {"samples": None, "tuning": None, "criteria": ()} if "plant" in changes else {}
        if arguments["tuning"] is not None and "tuning" not in changes and changes.keys() & _BUILT:
            raise InputError(
                "A problem with knobs builds its weights and samples anew for each setting. Change them in "
                "its file, or in the function that builds it."
            )
        if arguments["criteria"] and "criteria" not in changes and changes.keys() & {"norm", *_BUILT}:
            raise InputError("Each of several goals has its own norm and weights. Change them in its Term.")
        return Problem(**arguments | changes)

    def at(self, values: Values) -> "Problem":
        """The problem with its knobs set to `values`, and no longer free."""
        if self.tuning is None:
            return self
        built = self.tuning.build(self.tuning.own | values)
        return self.replace(plant=built.true_plant, **{name: getattr(built, name) for name in _BUILT})

    def with_samples(self, stacks: Sequence[Plant]) -> "Problem":
        """With samples of each of `true_plants`."""
        own, rest = stacks[0], iter(stacks[1:])
        criteria = tuple(
            dataclasses.replace(goal, parts=tuple(part.replace(samples=next(rest)) for part in goal.parts))
            for goal in self.criteria
        )
        return self.replace(samples=own, criteria=criteria)

    def unconstrained(self, modes: int) -> "Problem":
        """The problem with fixed knobs, that allows any controller of these `modes`."""
        return self.replace(modes=modes, feedthrough="free", passive=False, max_rate=None, tuning=None)

    def weighted_plant(self) -> StateSpace:
        """The plant with the weights absorbed, so that the cost is a norm of `lft(weighted_plant, K)`."""
        return with_weights(self.plant, (self.width, self.width), self.input_weight, self.output_weight)


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a qjax.Problem, not {type(problem).__name__}. See qjax.load_problem."
        )


def stacked(like: Plant, plants: Sequence[Plant] | Plant) -> Plant:
    """`plants` along a leading axis, if they all have the shapes of `like`."""
    wanted, is_stack = [leaf.shape for leaf in jax.tree.leaves(like)], isinstance(plants, Plant)
    members: Any = plants if isinstance(plants, Sequence) else [plants]
    for plant in members:
        if not isinstance(plant, DelaySystem):
            require_system("Each of plants", plant, batch=is_stack)
    shapes = [[np.shape(leaf)[is_stack:] for leaf in jax.tree.leaves(plant)] for plant in members]
    leaves = jax.tree.leaves(plants)
    is_empty = not leaves or (is_stack and not len(leaves[0]))
    if is_empty or any(shape != wanted for shape in shapes) or any(map(jnp.iscomplexobj, leaves)):
        raise InputError(
            f"plants must be one or more real systems with the shapes of problem.plant, {wanted}."
        )
    stack = np.stack if is_concrete(plants) else jnp.stack
    return members[0] if is_stack else jax.tree.map(lambda *leaves: jax.device_put(stack(leaves)), *members)


def _order_for(plant: DelaySystem, order: Any) -> int:
    if order is None:
        # Under `grad` alone the values can still be read.
        values = plant if is_concrete(plant) else jax.lax.stop_gradient(plant)
        return suggest_order(values) if is_concrete(values) else ORDER_WHEN_TRACED
    if whole_number("delay_order", order, least=1) > MOST_ORDER:
        raise InputError(f"delay_order is {order}, above the limit of {MOST_ORDER}.")
    return int(order)


def _as_feedthrough(value: Any, width: int) -> Array | None:
    if not isinstance(value, str):
        return jnp.asarray(value, complex if np.iscomplexobj(value) else float)
    if value not in ("identity", "free"):
        raise InputError(f'feedthrough must be "identity", "free" or a matrix, not {value!r}.')
    return jax.device_put(np.eye(width)) if value == "identity" else None


def _as_objective(function: Any, norm: str, criteria: tuple[Criterion, ...]) -> Callable | None:
    if criteria:
        require_something_to_minimise(criteria)
    if function is None:
        return None
    if not callable(function) or norm != "h2" or criteria:
        raise InputError(
            "objective must be a function of the closed loop. It takes the place of the norm, so leave that "
            "out. Among several goals, give it to one of their terms."
        )
    return function if isinstance(function, Callback | ReferredNoise) else Callback.of(function)


def _as_weight(value: Any) -> StateSpace | None:
    if value is None or isinstance(value, StateSpace):
        return value
    if hasattr(value, "dt"):  # another library's system, which is told how to convert
        require_system("A weight", value)
    return StateSpace.static(value)
