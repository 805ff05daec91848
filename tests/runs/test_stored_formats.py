"""Files of format 1 must open in every release. Never make them again: add a migration."""

import shutil
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import qjax
from qjax.runs.checkpoints import Checkpoints, Turn
from qjax.synthesis import Settings
from qjax.synthesis.solver import Solver
from tests.runs.helpers import qjax_command, read_json

STORED = Path(__file__).parent / "format1"


def test_a_stored_result_verifies():
    assert qjax_command("verify", STORED) == 0


def test_a_stored_run_resumes_to_its_result(tmp_path):
    run = shutil.copytree(STORED, tmp_path / "run")
    (run / "result.json").unlink()
    assert qjax_command("solve", STORED / "resolved-problem.json", "--out", run, "--resume") == 0
    expected = read_json(STORED / "result.json")["cost"]
    assert read_json(run / "result.json")["cost"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("method", ["penalty", "projection"])
def test_a_stored_checkpoint_fits_the_search(method):
    solver = Solver(qjax.load_problem(STORED / "resolved-problem.json"), Settings(method, starts=1))
    step, state = Checkpoints(STORED / method, method).restore(Turn(1), jax.eval_shape(solver.start))
    assert step == 0 and not solver.done(state) and np.isfinite(state.starts.kept.dynamics).all()


@pytest.mark.parametrize("padded", [3, 6])
def test_a_checkpoint_fits_a_search_that_pads_its_starts_otherwise(padded):
    solver = Solver(qjax.load_problem(STORED / "resolved-problem.json"), Settings(starts=4))
    template, path = jax.eval_shape(solver.start), STORED / "checkpoints" / "modes1-step00000000.npz"
    resized = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct((padded, *leaf.shape[1:]), leaf.dtype), template.starts
    )
    with np.load(path) as stored:
        checkpoints, M = (
            Checkpoints(path.parent, stored["identity"].item().decode()),
            stored["state.lanes.kept.M"],
        )
    _, state = checkpoints.restore(Turn(1), replace(template, starts=resized))
    assert state.starts.finished.tolist() == [False, False, False, False, True, True][:padded]
    np.testing.assert_array_equal(jax.tree.leaves(state.starts.kept)[0][:4], M[:padded])


@pytest.mark.parametrize(
    "name", ["two-modes", "two-modes-direct", pytest.param("many-frequencies", marks=pytest.mark.slow)]
)
def test_a_stored_run_whose_method_has_changed_its_layout_resumes(name, tmp_path):
    run = shutil.copytree(STORED / name, tmp_path / "run")
    assert qjax_command("solve", STORED / name / "resolved-problem.json", "--out", run, "--resume") == 0
    found, expected = read_json(run / "result.json"), read_json(STORED / name / "expected.json")
    assert found["method"] == read_json(run / "run.json")["settings"]["method"]
    assert found["cost"] == pytest.approx(expected["cost"], rel=1e-6)
