"""Whether a search has run to the edge of stability, where the cost has an infimum and no minimum."""

import numpy as np
import scipy

from qjax.problem.judging.loops import Loop, closed_loop
from qjax.problem.statement import Problem
from qjax.systems import StateSpace

NEAR_THE_AXIS = 1e-5  # a decay this far below the plant's rates; descent stops some hundred times closer
PUSHED = 1e-3  # of the decay of the plant's nearest pole
PLANT_SHARE = 1e-2  # a pole with less of itself in the plant is that of an idle controller mode


def runs_to_threshold(
    problem: Problem, controller: StateSpace, stationary: bool, tuned: bool = False
) -> bool:
    """Whether the design has brought a pole of the plant almost to the axis."""
    own, A = Loop.of(problem.plant).poles, closed_loop(problem, controller).A
    if not own.size:
        return False
    poles, left, right = scipy.linalg.eig(A, left=True)
    participation = np.abs(left * right)
    in_plant = participation[: len(own)].sum(axis=0) > PLANT_SHARE * participation.sum(axis=0)
    slow = poles[in_plant & (-poles.real < NEAR_THE_AXIS * np.abs(own).max())]
    nearest = own[np.abs(slow[:, None] - own).argmin(axis=1)]
    if stationary:
        return bool((np.abs(slow.real) < PUSHED * np.abs(nearest.real)).any())
    # A resonator of high quality is this slow by itself, unless it is its own values that were tuned.
    return bool((tuned | ~np.isclose(slow.real, nearest.real, rtol=0.5, atol=0)).any())
