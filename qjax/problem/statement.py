"""The design problem: a plant, the form of its controller and a cost."""

from collections.abc import Sequence
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError, is_concrete, require_x64
from qjax.problem.tuning import Tuning, Values
from qjax.problem.validation import check_shapes, check_values, whole_number
from qjax.systems import StateSpace
from qjax.systems.delays import MOST_ORDER, DelaySystem, suggest_order
from qjax.systems.statespace import require_system
from qjax.youla.matching import with_weights

Norm = Literal["h2", "hinf"]
Plant = StateSpace | DelaySystem

ORDER_WHEN_TRACED = 12  # of a delay's model; its phase is right to 1e-6 up to ωτ = 10

_BUILT = {"input_weight", "output_weight", "samples"}  # what follows the knobs, beside the plant


class Problem(eqx.Module):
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
    def sample_count(self) -> int:
        return 0 if self.samples is None else len(jax.tree.leaves(self.samples)[0])

    @property
    def loop_states(self) -> int:
        """The number of states of the weighted closed loop."""
        systems = (self.plant, self.input_weight, self.output_weight)
        return 2 * self.modes + sum(system.states for system in systems if system is not None)

    def replace(self, **changes: Any) -> "Problem":
        """A checked copy with some arguments changed, as in `problem.replace(modes=2)`.

        Another plant comes without the samples and knobs of this one.
        """
        feedthrough = "free" if self.feedthrough is None else self.feedthrough
        arguments: dict[str, Any] = vars(self) | {"feedthrough": feedthrough, "plant": self.true_plant}
        del arguments["delayed"]
        arguments |= {"samples": None, "tuning": None} if "plant" in changes else {}
        if arguments["tuning"] is not None and "tuning" not in changes and changes.keys() & _BUILT:
            raise InputError(
                "A problem with knobs builds its weights and samples anew for each setting. Change them in "
                "its file, or in the function that builds it."
            )
        return Problem(**arguments | changes)

    def at(self, values: Values) -> "Problem":
        """The problem with its knobs set to `values`, and no longer free."""
        if self.tuning is None:
            return self
        built = self.tuning.build(self.tuning.own | values)
        return self.replace(plant=built.true_plant, **{name: getattr(built, name) for name in _BUILT})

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
    members: Any = [plants] if is_stack else plants
    shapes = [[np.shape(leaf)[is_stack:] for leaf in jax.tree.leaves(plant)] for plant in members]
    leaves = jax.tree.leaves(plants)
    if (
        not leaves
        or any(shape != wanted for shape in shapes)
        or any(map(jnp.iscomplexobj, leaves))
        or not len(leaves[0])
        and is_stack
    ):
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


def _as_weight(value: Any) -> StateSpace | None:
    if value is None or isinstance(value, StateSpace):
        return value
    if hasattr(value, "dt"):  # another library's system, which is told how to convert
        require_system("A weight", value)
    return StateSpace.static(value)
