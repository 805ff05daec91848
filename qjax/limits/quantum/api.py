"""`quantum_limit`: the choice of sizes, and the verdict on a bracket."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from qjax._checks import InputError, is_concrete
from qjax._jax.compilation import Program, Programs, make_room, one_off
from qjax.limits.quantum.bracket import bracket
from qjax.limits.quantum.matching import Matching, control_rank, least_feedthrough
from qjax.limits.quantum.noise import Fields
from qjax.limits.quantum.result import LimitStatus, QuantumLimit, Reason
from qjax.limits.quantum.sampling import Grid, Plan, sample
from qjax.limits.quantum.solver import Sampled, Solution, solve
from qjax.linalg.basics import all_finite, flat_sqrt
from qjax.problem.feedthrough import LEAK_TOLERANCE
from qjax.problem.scaling import scale
from qjax.problem.statement import Problem, require_problem
from qjax.problem.validation import whole_number

# The sizes of basis that a direct call tries in turn. A traced call takes the first.
BASES = (32, 64, 128)
FREQUENCIES_PER_FUNCTION = 4
# Refinement stops before the Schur complement has more rows than this, for the sake of time and memory.
MOST_COEFFICIENTS = 2048
# The bracket's relative width that counts as tight, and the share that a relaxation may leave unclaimed.
TIGHT = 1e-3
WORTH_REFINING = 1e-2
# Refinement that leaves more than this share of the width, and the bound where it was, is the last.
NARROWER = 0.7
# A quadrature whose error is a larger share of its value than this cannot be trusted even to estimate it.
LARGEST_ERROR = 0.05


class Setup(NamedTuple):
    matching: Matching
    fields: Fields
    wires: Float[Array, "u y"]
    rate: Float[Array, ""]
    at_infinity: Float[Array, ""]  # the squared gain that no controller can remove there
    leaks: Bool[Array, ""]


def quantum_limit(
    problem: Problem, *, basis: int | None = None, frequencies: int | None = None
) -> QuantumLimit:
    """Bracket the least cost of any linear controller, with any number of modes and of vacuum fields.

    For H2 that is the minimum over stable Q of the convex function

        E(Q) = ∫ ‖T0 + T1 Q T2‖²_F + ‖T1 iC(Q) T1*‖_nuclear dω / 2π,

    where C(Q) is the commutator that the controller misses and added noise makes up. `lower` is the value of
    a feasible point of the dual, less its numerical error. For a passive problem it bounds passive
    controllers; pass `problem.replace(passive=False)` to allow pumps. `modes` and `max_rate` play no part.

    Called directly, it enlarges its basis until the bracket is tight or can get no tighter. With `basis` or
    `frequencies`, and under `jit` or `vmap`, it works at one size. `lower` and `upper` have first
    derivatives in the plant and the weights.

    Args:
        problem: what to bound.
        basis: the number of rational functions for each entry of Q. Even; by default 32.
        frequencies: how many to solve on; by default four for each function. The bounds are evaluated on
            three times as many.
    """
    require_problem(problem)
    return find_limit(problem, basis, frequencies)


def find_limit(
    problem: Problem,
    basis: int | None = None,
    frequencies: int | None = None,
    programs: Programs | None = None,
) -> QuantumLimit:
    """`quantum_limit`, with a store of programs."""
    if problem.idle or problem.samples is not None or not problem.is_one_norm:
        raise InputError(
            "The quantum limit is that of one norm of one plant's loop with a controller. Ask for it with "
            "one goal at a time, and with no objective or spread."
        )
    problem = problem.replace(min_decay=None, stable_controller=False, tuning=None)
    plans = _plans(problem, basis, frequencies)
    # None of these matters to `_prepare`, and each new value would compile anew.
    problem = problem.replace(description="", modes=0, max_rate=None, passive=False)
    setup = _prepare(None, problem, programs=programs)
    limits = []
    for plan in plans:
        make_room((plan, problem.loop_states, problem.plant.D.shape))
        grid, sampled = _sample(plan, setup.matching, programs=programs)
        solution = _solve(plan.passive or plan.peak, lax.stop_gradient(sampled), programs=programs)
        limit, settled = _judge(plan, setup, grid, sampled, solution, programs=programs)
        if not is_concrete(settled):
            return limit
        limits.append(limit)
        if settled or (len(limits) > 1 and _no_better(*limits[-2:])):
            break
    return min(limits, key=_shortfall)


def _no_better(old: QuantumLimit, new: QuantumLimit) -> bool:
    """Whether the larger basis neither raised the bound nor narrowed the bracket by much."""
    return bool((new.lower <= (1 + TIGHT / 2) * old.lower) & (new.width > NARROWER * old.width))


def _shortfall(limit: QuantumLimit) -> tuple[int, float]:
    return int(limit.status), -float(lax.stop_gradient(limit.lower))


def _plans(problem: Problem, basis: int | None, frequencies: int | None) -> list[Plan]:
    rank = control_rank(lax.stop_gradient(problem).weighted_plant(), problem.width)
    sizes = [BASES[0], *(size for size in BASES[1:] if size * rank * problem.width <= MOST_COEFFICIENTS)]
    if basis is not None or frequencies is not None:
        sizes = [BASES[0] if basis is None else whole_number("basis", basis, least=2)]
        if sizes[0] % 2:
            raise InputError(f"basis must be even, since its poles come in pairs, not {basis}.")
    if frequencies is not None:
        frequencies = whole_number("frequencies", frequencies, least=2 * sizes[0])
    form = rank, problem.passive, problem.norm == "hinf"
    return [Plan(size // 2, frequencies or FREQUENCIES_PER_FUNCTION * size, *form) for size in sizes]


@one_off
def _prepare(_: None, problem: Problem) -> Setup:
    scaled, width = scale(problem), problem.width
    plant = scaled.problem.weighted_plant()
    through = least_feedthrough(plant.D, width, problem.feedthrough)
    D11, D12, D21 = plant.D[:-width, :-width], plant.D[:-width, -width:], plant.D[-width:, :-width]
    size = jnp.sum(D11**2) + jnp.sum(D12**2) * jnp.sum(D21**2)
    return Setup(
        matching=Matching.of(plant, width),
        fields=Fields.of(plant, width),
        wires=jnp.eye(width) if problem.feedthrough is None else problem.feedthrough,
        rate=scaled.rate,
        at_infinity=through,
        leaks=through > D11.size * LEAK_TOLERANCE**2 * 2 * size,
    )


_sample = Program(sample)
_solve = Program(solve)


@one_off
def _judge(
    plan: Plan, setup: Setup, grid: Grid, sampled: Sampled, solution: Solution
) -> tuple[QuantumLimit, Bool[Array, ""]]:
    """The limit in the user's units, and whether a larger basis would be of no use."""
    P22 = setup.matching.factors.P22
    found = bracket(plan, grid, sampled, solution, P22, setup.wires, setup.fields.silent)
    lower = jnp.maximum(found.value - found.quadrature_error - found.other_error, 0.0)
    upper = jnp.where(jnp.isnan(found.upper), jnp.inf, found.upper)
    noise = found.noise.sum()
    if plan.peak:
        lower, upper = (flat_sqrt(jnp.maximum(end, setup.at_infinity)) for end in (lower, upper))
        noise = flat_sqrt(found.value) - flat_sqrt(found.value - noise)

    tight = (lower >= (1 - TIGHT) * upper) | ((lower == 0) & (found.upper <= sampled.negligible))
    # Where a relaxation leaves the bracket loose anyway, a larger basis must promise more to be tried.
    exact = found.convex & (not plan.passive)
    ceiling = jnp.minimum(found.relaxed, found.upper) - sampled.negligible
    converged = ~exact & (found.value - found.quadrature_error >= (1 - WORTH_REFINING) * ceiling)
    resolved = found.quadrature_error <= LARGEST_ERROR * found.value + sampled.negligible
    checks = {
        Reason.NOT_STABILISABLE: ~all_finite((setup.matching.factors, setup.matching.poles[0])),
        Reason.INFINITE: setup.leaks & (not plan.peak),
        Reason.UNRESOLVED: ~(resolved & (lower <= upper)),
        Reason.NONE: tight,
        Reason.SIZE: ~converged,
    }
    otherwise = Reason.PASSIVE if plan.passive else Reason.NOT_CONVEX
    reason = jnp.select(list(checks.values()), [int(key) for key in checks], int(otherwise))
    trusted = reason < Reason.NOT_STABILISABLE

    # A factor of NaN, unlike a choice, also marks the derivatives.
    mark = jnp.where(trusted, 1.0, jnp.nan)
    unit = mark * (1.0 if plan.peak else setup.rate)
    needed = (found.noise > TIGHT / 10 * found.value + sampled.negligible).sum()
    limit = QuantumLimit(
        lower=unit * lower,
        upper=jnp.where(trusted, unit * upper, jnp.inf),
        status=jnp.where(trusted, jnp.where(tight, LimitStatus.TIGHT, LimitStatus.LOOSE), LimitStatus.NONE),
        reason=reason,
        added_noise=lax.stop_gradient(unit * noise),
        vacuum_fields=trusted * jnp.maximum(needed - setup.fields.vacuum, 0),
        omega=setup.rate * grid.omega,
        spectrum=mark * (jnp.sqrt(found.spectrum) if plan.peak else found.spectrum),
        counts_noise=~setup.fields.silent,
        passive=plan.passive,
    )
    return limit, (reason != Reason.SIZE) & (reason != Reason.UNRESOLVED)
