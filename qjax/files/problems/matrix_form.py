"""Problem files that give the plant as matrices."""

from typing import Annotated, Any

import jax
import numpy as np
from pydantic import PlainValidator

from qjax._checks import InputError
from qjax.files.problems.common_tables import ControllerTable, Norm, ProblemFile
from qjax.files.reading import bounds
from qjax.files.reading.tables import Matrix, Real, Table, Truth, Whole, keyword
from qjax.files.reading.text import Document, located
from qjax.files.systems.matrices import SystemTable, assemble, from_convention, system_table
from qjax.problem.statement import Plant, stacked
from qjax.quantum.conventions import other_conventions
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
    idle: Truth = False


class MatrixCost(Table):
    norm: Norm
    over_samples: Annotated[str, PlainValidator(keyword(("mean", "worst")))] | None = None
    input_weight: WeightTable | None = None
    output_weight: WeightTable | None = None


class MatrixFile(ProblemFile):
    plant: PlantTable
    controller: MatrixController
    cost: MatrixCost


def matrix_problem(file: MatrixFile) -> Problem:
    convention, options = file.plant.convention, file.controller.given() | file.cost.given()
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
    return Problem(plant, file.plant.controller_fields, description=file.description, **options)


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
        "cost": cost | weights,
    }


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
