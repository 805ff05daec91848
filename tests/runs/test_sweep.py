import csv
from pathlib import Path

import jax
import pytest

import qjax
from qjax.files.results import load_controller
from qjax.runs import run_sweep
from qjax.runs.spreadsheet import csv_text
from qjax.runs.sweeps import points
from qjax.runs.sweeps.grid import read_grid
from qjax.synthesis.api import solve
from tests.runs.helpers import PROBLEM, qjax_command, read_json, write_problem

BATH = "components.resonator.occupation"


def sweep_file(folder, table, problem=PROBLEM):
    return write_problem(folder, f"{problem}\n[sweep]\n{table}\n", "sweep.toml")


def read_table(folder):
    with open(folder / "sweep.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def solved(monkeypatch):
    """The settings of each search that a sweep runs."""
    calls = []

    def counted(settings, problem, **options):
        calls.append(vars(settings))
        return solve(settings, problem, **options)

    monkeypatch.setattr(points, "solve", counted)
    return calls


def test_a_sweep_tables_every_point(unbroken, tmp_path):
    rows = run_sweep(sweep_file(tmp_path, f"{BATH} = [0, 10, 100]\nseed = [0, 1]"), tmp_path)
    assert [(row[BATH], row["solver.seed"]) for row in rows] == [(n, s) for n in (0, 10, 100) for s in (0, 1)]
    assert [row["open_loop"] for row in rows[::2]] == pytest.approx([42, 82, 442])
    assert rows[0]["cost"] < rows[2]["cost"] < rows[4]["cost"]
    alone = read_json(unbroken / "result.json")
    del alone["bench"]["tolerances"]
    # A single run takes its one-off steps in NumPy, and a sweep in XLA, so they differ by rounding.
    point = read_json(tmp_path / rows[2]["file"])
    assert jax.tree.structure(point) == jax.tree.structure(alone)
    assert point["cost"] == pytest.approx(alone["cost"], rel=1e-12)
    assert point["occupations"] == pytest.approx(alone["occupations"], rel=1e-9)
    assert load_controller(tmp_path / rows[0]["file"]).states == 2
    assert [float(row["cost"]) for row in read_table(tmp_path)] == [row["cost"] for row in rows]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_points_of_one_shape_share_their_compilation(tmp_path, caplog):
    run_sweep(sweep_file(tmp_path, f"{BATH} = [1]"), tmp_path)
    with jax.log_compiles():
        run_sweep(sweep_file(tmp_path, f"{BATH} = [2, 3]\nseed = [4, 5]"), tmp_path)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
        assert "Compiling" in caplog.text


def test_a_rerun_solves_only_what_is_missing(solved, tmp_path, caplog):
    first = run_sweep(sweep_file(tmp_path, "seed = [0, 1]"), tmp_path)
    (tmp_path / first[1]["file"]).write_text("{")
    second = run_sweep(sweep_file(tmp_path, "seed = [0, 1, 2]"), tmp_path)
    assert [settings["seed"] for settings in solved] == [0, 1, 1, 2]
    assert second[:2] == first and "solved again" in caplog.text


def test_points_of_another_problem_are_neither_used_nor_lost(tmp_path):
    first = run_sweep(sweep_file(tmp_path, "seed = [0]"), tmp_path)
    warmer = sweep_file(tmp_path, "seed = [0]", PROBLEM.replace("= 10\n", "= 20\n"))
    with pytest.raises(qjax.InputError, match="another problem"):
        run_sweep(warmer, tmp_path)
    assert run_sweep(warmer, tmp_path, overwrite=True)[0]["cost"] > first[0]["cost"]


def test_failed_points_are_recorded_and_tried_again(tmp_path, monkeypatch, capsys):
    def fragile(settings, problem, **options):
        if settings.seed == 1:
            raise MemoryError("the node is full")
        return solve(settings, problem, **options)

    file = sweep_file(tmp_path, f'{BATH} = ["=1+1", 10]\nseed = [1, 0]')
    with monkeypatch.context() as patch:
        patch.setattr(points, "solve", fragile)
        assert qjax_command("sweep", file, "--out", tmp_path) == 1
    rows = read_table(tmp_path)
    assert [row["status"] for row in rows] == ["invalid", "invalid", "error", "success"]
    assert rows[0][BATH] == "'=1+1" and BATH in rows[0]["message"] and "node is full" in rows[2]["message"]
    assert "Certified 1 of 4 points" in capsys.readouterr().out
    assert run_sweep(file, tmp_path)[2]["status"] == "success"


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        (-1.5e-7, "-1.5e-07"),
        ("-2", "-2"),
        ("-2+3", "'-2+3"),
        ("\t@SUM(A1)", "' @SUM(A1)"),
        ("a;=b", "a;'=b"),
        ('two\r\n"lines", µ', 'two  "lines", µ'),
    ],
)
def test_text_stays_text_in_the_table(value, cell):
    assert list(csv.reader(csv_text([{"=a.b": value}]).splitlines())) == [["'=a.b", "format"], [cell, "1"]]


@pytest.mark.parametrize(
    ("entry", "values"),
    [
        ("{ start = 0, stop = 0.3, points = 4 }", [0, 0.1, 0.2, 0.3]),
        (
            '{ start = "10 kHz", stop = "1 MHz", points = 3, spacing = "log" }',
            ["10 kHz", "100 kHz", "1000 kHz"],
        ),
        ('{ START = 0, Stop = "2 MHz", points = "2" }', ["0 MHz", "2 MHz"]),
        ("[1, 2, 1]", [1, 2]),
    ],
)
def test_ranges(entry, values, tmp_path):
    path = "components.resonator.frequency"
    assert read_grid(sweep_file(tmp_path, f'"{path}" = {entry}')).axes == {path: values}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("", "nothing to sweep"),
        ("temperature = [1]", "not a parameter"),
        ("components.resonator.ocupation = [1]", "occupation"),
        ("seed = []", "list of values"),
        ("seed = 3", "list of values"),
        ("seed = [0.5]", "whole number"),
        ("seed = [0]\nsolver.seed = [1]", "twice"),
        (f"{BATH} = [nan]", "finite"),
        (f"{BATH} = [2026-01-01]", "finite numbers, text"),
        (f"{BATH} = {{ start = 0, stop = 1 }}", "points"),
        (f'{BATH} = {{ start = 0, stop = 1, points = 3, spacing = "log" }}', "neither may be zero"),
        (f'{BATH} = {{ start = 1, stop = "1 MHz", points = 3 }}', "no unit"),
        (f'{BATH} = {{ start = "1 K", stop = "1 MHz", points = 3 }}', "one kind"),
        (f"{BATH} = {{ start = 0, stop = 1, points = 1e12 }}", "limit of 10,000"),
        (f"{BATH} = {{ start = 0, stop = 1, points = 9999 }}\nseed = [0, 1]", "limit of 10,000"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_point(table, cause, tmp_path, capsys):
    assert qjax_command("sweep", sweep_file(tmp_path, table), "--out", tmp_path / "out") == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_the_ready_sweeps_are_valid():
    files = list((Path(__file__).parents[2] / "experiments/sweeps").glob("*.toml"))
    assert files and all(len(read_grid(file).points()) > 1 for file in files)
