"""More fields for a controller, each with a vacuum input and a spare output of its own."""

import numpy as np
import scipy

from qjax.problem.statement import Plant, Problem
from qjax.systems import StateSpace, concatenate
from qjax.systems.delays import DelaySystem


def with_vacuum_fields(problem: Problem, count: int) -> Problem:
    """The problem whose controller has `count` more fields, after its own. Their noise counts in the cost."""
    added, weight = 2 * count, problem.input_weight
    return problem.replace(
        plant=_with_vacuum(problem.true_plant, problem.width, added),
        controller_fields=problem.controller_fields + count,
        feedthrough="free"
        if problem.feedthrough is None
        else scipy.linalg.block_diag(problem.feedthrough, np.eye(added)),
        input_weight=None if weight is None else concatenate(weight, StateSpace.static(np.eye(added))),
    )


def with_passing_fields(controller: StateSpace, width: int) -> StateSpace:
    """The same controller beside as many plain wires as make up `width` quadratures."""
    added = width - controller.inputs
    B, C = np.pad(controller.B, ((0, 0), (0, added))), np.pad(controller.C, ((0, added), (0, 0)))
    return StateSpace(controller.A, B, C, scipy.linalg.block_diag(controller.D, np.eye(added)))


def _with_vacuum(plant: Plant, width: int, added: int) -> Plant:
    if isinstance(plant, DelaySystem):
        return DelaySystem(_with_vacuum(plant.system, width, added), plant.times)  # type: ignore[arg-type]

    def widened(matrix: np.ndarray) -> np.ndarray:
        """With columns for the new vacuum before the controller's outputs, and for its new outputs after."""
        blank = np.zeros((len(matrix), added))
        return np.hstack([matrix[:, :-width], blank, matrix[:, -width:], blank])

    to_controller = np.eye(added, plant.inputs + 2 * added, plant.inputs - width)
    C, D = np.pad(plant.C, ((0, added), (0, 0))), np.vstack([widened(np.asarray(plant.D)), to_controller])
    return StateSpace(plant.A, widened(np.asarray(plant.B)), C, D)
