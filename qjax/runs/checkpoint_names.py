"""The names of a checkpoint's arrays. They are format 1: rename a field in the code, never its entry here.

An array's name is "state", followed by the entry of each field on the way to it. A class with no table, such
as the state of an Optax transformation, uses its own fields' names.
"""

from typing import Any

import jax
from jax.tree_util import GetAttrKey, SequenceKey

from qjax.optimize.descent import Descent, Evaluation
from qjax.optimize.line_search import Bracket
from qjax.optimize.objective import Start
from qjax.optimize.optimizers import BFGSState
from qjax.problem.parameters import ControllerParameters, Variables
from qjax.synthesis.methods import constrained, penalty
from qjax.synthesis.methods.fixed_order import FixedOrderPoint, FixedOrderSpace
from qjax.synthesis.methods.projection import Framed, Surroundings
from qjax.synthesis.methods.q_constraint import Collocation
from qjax.synthesis.methods.q_space import QPoint, QSpace
from qjax.synthesis.methods.smoothing import Smoothing
from qjax.synthesis.search import SearchState
from qjax.systems import StateSpace
from qjax.youla import CoprimeFactors, ModelMatching

OF_EACH_START = "state.lanes."  # these arrays have a leading axis over the starts
FINISHED = f"{OF_EACH_START}finished"  # true too for a start that only pads a group


def _stored(unchanged: str, **renamed: str) -> dict[str, str]:
    return {name: name for name in unchanged.split()} | renamed


# For each class, the stored name of each field. An empty one adds nothing to the name.
STORED_NAMES: dict[type, dict[str, str]] = {
    SearchState: _stored("shared stabilised rounds", starts="lanes"),
    Start: _stored("context kept cost residual pace steps restarts finished converged", descent="search"),
    Descent: _stored(
        "best position direction idle stale settled",
        optimizer_state="memory",
        bracket="",
        trust_radius="radius",
    ),
    Evaluation: _stored("point value gradient cost"),
    Bracket: _stored("length too_short too_long trials"),
    BFGSState: _stored("inverse_hessian position gradient started scaled"),
    Variables: _stored("knobs", controller=""),
    ControllerParameters: _stored("D M R"),
    Smoothing: _stored("fixed near_poles peaks sharpness rounds"),
    constrained.Subproblem: _stored(
        "smoothings biases multipliers weight barrier floor last_violation rounds"
    ),
    penalty.Subproblem: _stored(
        "sampled grid preconditioner multipliers weight log_unit last_residual", smoothing="focus"
    ),
    Surroundings: _stored("sampled grid", smoothing="focus"),
    Framed: _stored("point frame residual"),
    Collocation: _stored("omega slope offset whitening left right"),
    QPoint: _stored("dynamics B C witness"),
    QSpace: _stored("factors matching"),
    FixedOrderPoint: _stored("A B C witness"),
    FixedOrderSpace: _stored("factors matching"),
    CoprimeFactors: _stored("P22 F L"),
    ModelMatching: _stored("system"),
    StateSpace: _stored("A B C D"),
}


def named_arrays(state: Any) -> dict[str, Any]:
    """The leaves of `state` in their order, by their stored names."""
    return {_name(state, path): leaf for path, leaf in jax.tree.leaves_with_path(state)}


def _name(node: Any, path: tuple) -> str:
    name = "state"
    for key in path:
        if isinstance(key, GetAttrKey):
            stored = STORED_NAMES[type(node)][key.name] if type(node) in STORED_NAMES else key.name
            name, node = f"{name}.{stored}" if stored else name, getattr(node, key.name)
        else:
            name, node = f"{name}{key}", node[key.idx if isinstance(key, SequenceKey) else key.key]
    return name
