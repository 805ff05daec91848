"""The methods of search. Each is a `Method` in a file of its own, and an entry in `METHODS`."""

from qjax.problem.statement import Problem
from qjax.synthesis.methods import constrained, direct, fixed_order, penalty, projection
from qjax.synthesis.methods.method import Method

METHODS: dict[str, type[Method]] = {
    "penalty": penalty.Penalty,
    "projection": projection.Projection,
    "direct": direct.Direct,
}
_OF_FIXED_ORDER: dict[str, type[Method]] = {
    "penalty": penalty.FixedOrderPenalty,
    "projection": projection.FixedOrderProjection,
}
# Measured in docs/methods.md: it is the fastest, and reaches every finite optimum.
AUTOMATIC = "direct"


def method_for(name: str, problem: Problem, free_order: bool = False) -> type[Method]:
    """`free_order` keeps Q free whatever the problem, as it is in a checkpoint of an earlier release."""
    if name == "direct" and problem.is_composite:
        return constrained.Constrained
    if name in _OF_FIXED_ORDER and fixed_order.suits(problem) and not free_order:
        return _OF_FIXED_ORDER[name]
    return METHODS[name]
