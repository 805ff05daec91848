"""Settings made definite: the method, and the size of every batch."""

from typing import Any, NamedTuple

from qjax._checks import InputError
from qjax.linalg.lapack import SPLIT_OPERATIONS
from qjax.optimize.optimizers import choose_optimizer
from qjax.problem.statement import Problem
from qjax.synthesis.lanes import Method
from qjax.synthesis.methods.direct import Direct
from qjax.synthesis.methods.penalty import Penalty
from qjax.synthesis.methods.projection import Projection
from qjax.synthesis.settings import Settings

MEMORY_BUDGET = 2**29  # bytes for the starts that advance together
MOST_Q_PARAMETERS = 2_000  # the constraint's Jacobian has a column for each

# name: (optimizer, starts, steps for H2, steps for H-infinity)
DEFAULTS = {
    "direct": ("bfgs", 256, 20_000, 1_500),
    "penalty": ("lbfgs", 48, 1_600, 1_600),
    "projection": ("bfgs", 24, 400, 400),
}


class Plan(NamedTuple):
    """Hashable, so that equal plans share their compiled code."""

    name: str
    method: Method
    starts: int
    group: int  # lanes that advance together
    batch: int  # lanes that begin, and are certified, together
    lanes: int  # the starts, padded to whole groups on every device
    devices: tuple
    only_warm: bool  # the starts are a warm start and its shaken copy


def resolve(problem: Problem, settings: Settings, *, warm: bool = False, plants: int = 0) -> Settings:
    """`settings` with every choice made. `plants` counts those of a robust design."""
    # Measured in docs/methods.md: `direct` is the fastest, and reaches every finite optimum.
    name = "direct" if settings.method == "auto" else settings.method
    optimizer, starts, h2_steps, hinf_steps = DEFAULTS[name]
    if name != "direct":
        _require_one_small_plant(problem, name, plants)
    work = max(plants, 1) * _loop_states(problem) ** 2 * (1 if problem.norm == "h2" else 16)
    if problem.norm == "hinf":
        starts //= 8 if name == "direct" else 2
    while starts > 8 and starts * work > 2**16:
        starts //= 2
    steps = h2_steps if problem.norm == "h2" else hinf_steps
    if work > 2**11 or settings.optimizer not in (None, "bfgs", "lbfgs"):  # dear steps, or all of them taken
        steps = min(steps, 2_000)
    chosen: dict[str, Any] = {
        "optimizer": optimizer,
        "starts": 2 if warm else starts,
        "steps": steps,
        "frequencies": 16,
    }
    given = {key: value for key, value in vars(settings).items() if value is not None}
    chosen |= given | {"method": name}
    return Settings(**chosen)


def make_plan(problem: Problem, settings: Settings, plants: int, warm: bool, devices: tuple) -> Plan:
    """From resolved settings."""
    assert settings.optimizer is not None and settings.starts and settings.steps and settings.frequencies
    optimizer = choose_optimizer(
        settings.optimizer, settings.learning_rate, settings.schedule, settings.steps
    )
    method: Method
    if settings.method == "projection":
        method = Projection(optimizer, settings.frequencies, settings.metric)
    else:
        method = {"direct": Direct, "penalty": Penalty}[settings.method](optimizer, settings.frequencies)
    devices = devices[: settings.starts]
    share = -(-settings.starts // len(devices))
    numbers = _numbers_per_lane(problem, settings, plants)
    fitting = max(1, MEMORY_BUDGET // (8 * numbers))
    # A CPU needs only enough lanes to hide the cost of dispatch; more would wait longer for the slowest.
    useful = 32 if numbers < 10_000 else 8 if numbers < 1_000_000 else 1
    on_cpu = devices[0].platform == "cpu"
    fitting = min(fitting, _unsplit_lanes(problem, plants)) if on_cpu else fitting
    group = min(share, fitting, useful if on_cpu else share)
    share = -(-share // group) * group
    batch = share if share <= fitting else group
    return Plan(
        settings.method,
        method,
        settings.starts,
        group,
        batch,
        share * len(devices),
        devices,
        warm and settings.starts == 2,
    )


def _unsplit_lanes(problem: Problem, plants: int) -> int:
    """The most lanes whose factorisations jaxlib runs in the calling thread, where they cannot hang."""
    operations = max(max(plants, 1) * _loop_states(problem) ** 3, 20 * (2 * problem.modes) ** 3, 1)
    return 2 ** max((SPLIT_OPERATIONS // operations).bit_length() - 1, 0)


def _loop_states(problem: Problem) -> int:
    systems = (problem.plant, problem.input_weight, problem.output_weight)
    return 2 * problem.modes + sum(system.states for system in systems if system is not None)


def _q_parameters(problem: Problem) -> int:
    states = problem.plant.states + 2 * problem.modes
    return states * (states + 2 * problem.width)


def _require_one_small_plant(problem: Problem, name: str, plants: int) -> None:
    if plants:
        raise InputError(
            f'A Youla parameter belongs to one plant, so a robust design needs method "direct", not "{name}".'
        )
    if _q_parameters(problem) > MOST_Q_PARAMETERS:
        raise InputError(
            f'Q would have {_q_parameters(problem)} parameters here, and "{name}" takes at most '
            f'{MOST_Q_PARAMETERS}. Use method "direct", or reduce the plant.'
        )


def _numbers_per_lane(problem: Problem, settings: Settings, plants: int) -> int:
    """A generous estimate of the working memory of one start, in floats."""
    states = _loop_states(problem) + problem.width
    frequencies = (settings.frequencies or 0) + 4 * states
    numbers = max(plants, 1) * states**2 * (40 if problem.norm == "h2" else 16 * frequencies)
    if settings.method != "direct":
        numbers += 8 * _q_parameters(problem) * (_q_parameters(problem) + frequencies * problem.width**2)
    return numbers
