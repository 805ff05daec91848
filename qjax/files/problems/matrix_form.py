"""Problem files that give the plant as matrices."""

from typing import Annotated, Any

import jax
import numpy as np
from pydantic import Field, PlainValidator

from qjax._checks import InputError
from qjax.files.problems.common_tables import ControllerTable, Norm, ProblemFile
from qjax.files.reading import bounds
from qjax.files.reading.tables import Matrix, Real, Table, Truth, Whole, keyword, validate
from qjax.files.reading.text import Document, located
from qjax.files.systems.matrices import SystemTable, assemble, from_convention, system_table
from qjax.problem.criteria import Criterion
from qjax.problem.statement import Plant, stacked
from qjax.quantum.conventions import other_conventions
from qjax.quantum.goals.sensing import ReferredNoise
from qjax.quantum.networks.description import convention_advice
from qjax.synthesis import Problem
from qjax.systems import StateSpace
from qjax.systems.delays import DelaySystem

_WEIGHTS = ("input_weight", "output_weight")


class WeightTable(SystemTable):
    D: Matrix


class SampleTable(WeightTable):
    delays: list[Real] | None = None


class PlantTable(SampleTable):
    controller_fields: Whole
    samples: list[SampleTable] | None = None


class MatrixController(ControllerTable):
    max_rate: Real | None = None
    min_decay: Real | None = None
    idle: Truth = False


class ForceTable(Table):
    band: Matrix
    mode: Matrix


class GoalTable(Table):
    name: str = ""
    factor: Real | None = None
    at_most: Real | None = None
    parts: Annotated[list[dict[str, Any]], Field(min_length=1, max_length=bounds.COMPONENTS)]


class MatrixCost(Table):
    norm: Norm
    over_samples: Annotated[str, PlainValidator(keyword(("mean", "worst")))] | None = None
    input_weight: WeightTable | None = None
    output_weight: WeightTable | None = None
    force_noise: ForceTable | None = None
    goals: list[GoalTable] | None = None


class MatrixFile(ProblemFile):
    plant: PlantTable
    controller: MatrixController
    cost: MatrixCost


def matrix_problem(file: MatrixFile) -> Problem:
    convention, options = file.plant.convention, file.controller.options() | file.cost.given()
    with located("plant"):
        plant = _plant(file.plant)
    if file.plant.samples is not None:
        with located("plant.samples"):
            tables = [
                table.model_copy(update={"convention": convention or "qpqp"}) for table in file.plant.samples
            ]
            options["samples"] = stacked(plant, list(map(_plant, tables)))
    options["worst"] = options.pop("over_samples", None) == "worst"
    for name in _WEIGHTS:
        if name in options:
            with located(f"cost.{name}"):
                options[name] = _weight(options[name], convention)
    if isinstance(options.get("feedthrough"), np.ndarray):
        with located("controller.feedthrough"):
            options["feedthrough"] = from_convention(StateSpace.static(options["feedthrough"]), convention).D
    if (force := options.pop("force_noise", None)) is not None:
        if (force.band.shape, force.mode.shape) != ((2,), (2, 2)):
            raise InputError("cost.force_noise: band must be [low, high], and mode a 2 x 2 matrix.")
        options["objective"] = ReferredNoise(*jax.device_put((force.band, force.mode)))
    with located("cost.goals"):
        options["criteria"] = tuple(_criterion(goal, plant) for goal in options.pop("goals", ()))
    return Problem(plant, file.plant.controller_fields, description=file.description, **options)


def _criterion(goal: GoalTable, plant: Plant) -> Criterion:
    parts = tuple(matrix_problem(validate(MatrixFile, part, "parts")) for part in goal.parts)
    for part in parts:
        if part.criteria or part.norm != parts[0].norm or not _is_same_loop(part.true_plant, plant):
            raise InputError("the parts of a goal must have one norm, and the A and the delays of the plant.")
    factor, at_most = jax.device_put((goal.factor, goal.at_most))
    return Criterion(parts, factor, at_most, parts[0].norm, goal.name)


def _is_same_loop(first: Plant, second: Plant) -> bool:
    if isinstance(first, DelaySystem) and isinstance(second, DelaySystem):
        return np.array_equal(first.times, second.times) and _is_same_loop(first.system, second.system)
    return (
        isinstance(first, StateSpace) and isinstance(second, StateSpace) and np.array_equal(first.A, second.A)
    )


def problem_document(problem: Problem) -> Document:
    """`problem` in matrix form, ready for `json.dump`. Reading it back gives the same problem exactly.

    Matrices have no knobs, so a problem that has some is written at its own values.
    """
    plant = _plant_table(problem.true_plant) | {"controller_fields": problem.controller_fields}
    if other_conventions(problem.plant if problem.delayed is None else problem.delayed.system):
        plant["convention"] = "qpqp"
    cost = {"norm": problem.norm} | ({"over_samples": "worst"} if problem.worst else {})
    if problem.samples is not None:
        leaves, structure = jax.tree.flatten(jax.device_get(problem.samples))
        plant["samples"] = [
            _plant_table(jax.tree.unflatten(structure, each)) for each in zip(*leaves, strict=True)
        ]
    controller: dict[str, Any] = {"modes": problem.modes, "feedthrough": "free", "passive": problem.passive}
    if problem.feedthrough is not None:
        D = np.asarray(problem.feedthrough)
        controller["feedthrough"] = "identity" if np.array_equal(D, np.eye(len(D))) else D.tolist()
    if problem.min_decay is not None:
        controller["min_decay"] = float(problem.min_decay)
    if problem.stable_controller:
        controller["stable"] = True
    if problem.idle:
        controller["idle"] = True
    if problem.max_rate is not None:
        controller["max_rate"] = float(problem.max_rate)
    weights = {
        name: system_table(weight) for name in _WEIGHTS if (weight := getattr(problem, name)) is not None
    }
    return {
        "format": bounds.FORMAT,
        "description": problem.description,
        "plant": plant,
        "controller": controller,
        "cost": cost | weights | _goal_tables(problem),
    }


def _goal_tables(problem: Problem) -> Document:
    if isinstance(problem.objective, ReferredNoise):
        return {
            "force_noise": {
                key: np.asarray(getattr(problem.objective, key)).tolist() for key in ("band", "mode")
            }
        }
    if problem.objective is not None:
        raise InputError("A problem whose objective is a Python function cannot be written to a file.")
    goals = [
        {"name": goal.name}
        | {key: float(value) for key in ("factor", "at_most") if (value := getattr(goal, key)) is not None}
        | {"parts": list(map(problem_document, goal.parts))}
        for goal in problem.criteria
    ]
    return {"goals": goals} if goals else {}


def _plant_table(plant: Plant) -> Document:
    if isinstance(plant, StateSpace):
        return system_table(plant)
    return system_table(plant.system) | {"delays": np.asarray(plant.times).tolist()}


def _plant(table: SampleTable) -> Plant:
    if not table.D.size:
        raise InputError("D is empty. Give one row for each output and one column for each input.")
    system = assemble(table.matrices(), bounds.PROBLEM_SIZE)
    if table.convention is None and (others := other_conventions(system)):
        raise InputError(f'{convention_advice(others)} To take it as it is, set convention = "qpqp".')
    system = from_convention(system, table.convention)
    if np.iscomplexobj(system.D):
        raise InputError(
            'the matrices are complex. Set convention = "annihilation-creation" if they act on (a1..an, '
            'a1†..an†), or "annihilation" if on (a1..an) alone.'
        )
    with located("delays"):
        return DelaySystem(system, table.delays) if table.delays else system


def _weight(table: WeightTable, plant_convention: str | None) -> StateSpace:
    if table.convention is None and plant_convention not in (None, "qpqp"):
        raise InputError(
            f'the plant has convention = "{plant_convention}", so the weight needs a convention too: the '
            'same, or "qpqp" if it acts on (q1, p1, q2, p2, ...).'
        )
    return from_convention(assemble(table.matrices(), bounds.PROBLEM_SIZE), table.convention)
