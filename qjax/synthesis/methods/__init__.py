"""The methods of search. Each is a `Method` in a file of its own, and an entry in `METHODS`."""

from qjax.problem.statement import Problem
from qjax.synthesis.methods import constrained, direct, penalty, projection
from qjax.synthesis.methods.method import Method

METHODS: dict[str, type[Method]] = {
    "penalty": penalty.Penalty,
    "projection": projection.Projection,
    "direct": direct.Direct,
}
# Measured in docs/methods.md: it is the fastest, and reaches every finite optimum.
AUTOMATIC = "direct"


def method_for(name: str, problem: Problem) -> type[Method]:
    return constrained.Constrained if name == "direct" and problem.is_composite else METHODS[name]
