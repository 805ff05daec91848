"""Designs that searches found, kept in designs.json so that these tests compile no search."""

import functools
import json
import tomllib
from pathlib import Path

import control
import numpy as np
from scipy.linalg import solve_continuous_lyapunov

import qjax
from qjax import files
from qjax.files.built.set_up_file import built_text
from qjax.files.built.tables import bench_tables
from qjax.synthesis import Certificate, Diagnosis

DESIGNS = json.loads((Path(__file__).parent / "designs.json").read_text(encoding="utf-8"))


def reference_cost(problem, controller=None):
    """By python-control and SciPy. With no controller, the problem is a finished set-up."""
    controller = qjax.StateSpace.static(np.eye(2)) if controller is None else controller
    loop = files.to_control(problem.plant).lft(files.to_control(controller))
    if problem.output_weight is not None:
        loop = files.to_control(problem.output_weight) * loop
    if np.linalg.eigvals(loop.A).real.max() >= 0:
        return np.inf
    if problem.norm == "hinf":
        return control.linfnorm(loop, tol=1e-10)[0]
    return np.trace(loop.C @ solve_continuous_lyapunov(loop.A, -loop.B @ loop.B.T) @ loop.C.T)


def cost_of(document):
    return reference_cost(files.build_design(document).problem)


def result_of(problem, controller, cost=None, tuned=None):
    cost = np.float64(reference_cost(problem, controller) if cost is None else cost)
    zero, costs = np.int64(0), np.full(max(problem.sample_count, 1), cost)
    certificate = Certificate(np.True_, 0 * cost, 0 * cost, cost, -cost, cost, costs)
    diagnosis = Diagnosis(zero, np.complex128(0), np.True_, np.True_)
    fields = zero, cost, controller, certificate, cost, costs, zero, zero, diagnosis, problem, "direct"
    return qjax.Result(*fields, tuned=tuned or {}, on_bound=dict.fromkeys(tuned or {}, zero))


def example(name):
    return tomllib.loads(files.example_text(name))


def stored(name, document=None):
    """The example's design and result. `document` may say the same in other words."""
    design, found = files.build_design(document or example(name)), DESIGNS[name]
    tuned = {path: np.float64(value) for path, value in found["tuned"].items()}
    controller = qjax.StateSpace(**found["controller"])
    return design, result_of(design.problem.at(tuned), controller, found["cost"], tuned)


def built(design, result):
    """The result's tables, and the content of built.toml."""
    tables = bench_tables(result, design, None, with_tolerances=True)
    stated = {"description": design.problem.description, "tuned": result.tuned}
    return tables, tomllib.loads(built_text(design, tables | stated))


@functools.cache
def built_example(name):
    return built(*stored(name))
