"""Problem files: from a path to plain data, and from plain data to a `Problem`."""

import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qjax._checks import InputError, require_x64
from qjax._display import fields_text
from qjax._names import quote
from qjax.files.problems.bench_table import BenchTable
from qjax.files.problems.common_tables import read_solver
from qjax.files.problems.matrix_form import MatrixFile, PlantTable, matrix_problem
from qjax.files.problems.network_form import is_network_form, network_design
from qjax.files.problems.parameters import set_parameter
from qjax.files.problems.set_up import SetUp
from qjax.files.problems.variations import with_variations
from qjax.files.reading import bounds
from qjax.files.reading.tables import lookup, require_format, respelled, spelling, validate
from qjax.files.reading.text import Document, PathLike, located, read_text_file
from qjax.files.systems.matrices import system_table
from qjax.files.systems.system_files import agreed_convention, read_system
from qjax.problem.extension import with_vacuum_fields
from qjax.quantum import Description, Goal, Network, describe
from qjax.quantum.goals.term import as_terms
from qjax.synthesis import Problem, Result


@dataclass(frozen=True)
class Design:
    """All that a problem file says.

    Attributes:
        problem: what to solve.
        solver: the file's `solver` table, checked, as arguments for `Settings`.
        sweep: the file's `sweep` table as it stands, or None.
        network, goal: the plant with its port and mode names, and the goal; None in matrix form.
        frequency_unit: "rad/s" when the file's rates have units; None when they are plain numbers.
        set_up: the network as a function of the values in the `tune` and `spread` tables; None without them.
        goals: all of them, if there are several; `goal` is the first.
        document: in network form, the file's content.
        bench: the file's `bench` table, checked.
    """

    problem: Problem
    solver: dict[str, Any]
    sweep: dict[str, Any] | None
    network: Network | None = None
    goal: Goal | None = None
    frequency_unit: str | None = None
    set_up: SetUp | None = None
    goals: tuple[Goal, ...] = ()
    document: Document | None = field(default=None, repr=False, compare=False)
    bench: BenchTable = field(default_factory=BenchTable, repr=False)

    __repr__ = fields_text

    def describe(self) -> Description:
        """What the plant is. A network is judged with all its ports, not only those that the goal uses."""
        return describe(self.problem.plant if self.network is None else self.network)

    def with_vacuum_fields(self, count: int) -> "Design":
        """The design whose controller has `count` more fields, which touch nothing else."""
        if not count:
            return self
        if self.document is None:
            return replace(self, problem=with_vacuum_fields(self.problem, count))
        paths = lookup(lookup(self.document, "network"), "paths")
        document = set_parameter(self.document, "network.paths", [*paths, *["controller"] * count])
        if not isinstance(lookup(lookup(document, "controller"), "feedthrough"), str | None):
            wider = np.asarray(with_vacuum_fields(self.problem, count).feedthrough)
            document = set_parameter(document, "controller.feedthrough", wider.tolist())
        return build_design(document)

    def closed_network(self, result: Result) -> Network:
        """The network with the tuned values and the controller of `result` in place."""
        if self.network is None:
            raise InputError("A problem in matrix form has no network. Use qjax.closed_loop.")
        network = (
            self.set_up.network(result.tuned) if self.set_up is not None and result.tuned else self.network
        )
        return network.close(result.controller) if network.controller_fields else network


def load_problem(path: PathLike) -> Problem:
    """Read a JSON or TOML problem file, in matrix or network form."""
    return load_design(path).problem


def load_design(path: PathLike) -> Design:
    """Read a problem file with its solver settings, sweep and names."""
    document = read_document(path)
    with located(path):
        return build_design(document)


def read_document(path: PathLike) -> Document:
    """A problem file as plain data, not yet checked.

    A plant given as `file` is read now, from beside the problem file, so the document stands alone.
    """
    with located(path):
        document = read_text_file(path)
        require_format(document)
        for key, table in document.items():
            if spelling(key) == "plant" and lookup(table, "file") is not None:
                with located("plant"):
                    document[key] = _with_matrices(table, Path(path).parent)
        return document


def build_design(document: Document) -> Design:
    """Check a document and build what it describes. The document is left unchanged."""
    require_x64()
    if not isinstance(document, dict):
        raise InputError(f"A document is a dict, as read_document returns, not {quote(document)}.")
    require_format(document)
    if not is_network_form(document):
        file = validate(MatrixFile, document)
        return Design(matrix_problem(file), read_solver(file.solver), file.sweep, bench=file.bench)
    if lookup(document, "plant") is not None:
        raise InputError("give either plant, or components and network, not both.")
    built = network_design(document)
    solver, unit = read_solver(built.file.solver), "rad/s" if built.has_units else None
    if built.file.bench.cavity_length is not None and unit is None:
        raise InputError("bench.cavity_length: a length needs rates with units. Give them, or remove it.")
    goals = tuple(term.goal for term in as_terms(built.goals))
    problem, set_up = with_variations(document, built)
    return Design(
        problem,
        solver,
        built.file.sweep,
        built.network,
        goals[0],
        unit,
        set_up,
        goals,
        copy.deepcopy(document),
        built.file.bench,
    )


def _with_matrices(table: Document, folder: Path) -> Document:
    entries = respelled(table, [*PlantTable.model_fields, "file"])
    name = entries.pop("file")
    if not isinstance(name, str) or entries.keys() & set("ABCD"):
        raise InputError("file must be the name of a .mat, .npz or .json file, and replaces A, B, C and D.")
    with located(f"file {quote(name)}"):
        system, declared = read_system(folder / name.replace("\\", "/"))
        for letter in "ABCD":
            bounds.require_matrix_size(letter, getattr(system, letter).shape, bounds.PROBLEM_SIZE)
    convention = agreed_convention(declared, entries.pop("convention", None))
    return system_table(system) | entries | ({} if convention is None else {"convention": convention})
