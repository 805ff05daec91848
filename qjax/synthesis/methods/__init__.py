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
_OF_FIRST_LAYOUT: dict[str, type[Method]] = {
    "penalty": penalty.CollocatedPenalty,
    "direct": direct.PlainDirect,
}
# Measured in docs/methods.md: it is the fastest, and reaches every finite optimum.
AUTOMATIC = "direct"


def method_for(name: str, problem: Problem, first_layout: bool = False) -> type[Method]:
    """`first_layout` asks for the variant whose state fits a checkpoint of the first release."""
    if name == "direct" and problem.is_composite:
        return constrained.Constrained
    variants = _OF_FIRST_LAYOUT if first_layout else _OF_FIXED_ORDER if fixed_order.suits(problem) else {}
    return variants.get(name, METHODS[name])
