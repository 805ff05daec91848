import json

import equinox as eqx
import numpy as np
import pytest

import qjax
from qjax.files import problem_document
from qjax.files.results import load_controller
from tests.runs.helpers import NO_GO, PROBLEM, qjax_command, read_json, write_problem


def test_the_result_is_that_of_the_library(unbroken, problem):
    stored, loaded = read_json(unbroken / "result.json"), qjax.load_problem(problem)
    result = qjax.synthesize(loaded, starts=4)
    assert (stored["format"], stored["status"], stored["method"]) == (1, "success", result.method)
    # The command runs its one-off steps in NumPy, and the library in XLA, so they differ by rounding.
    assert stored["cost"] == stored["certificate"]["cost"] == pytest.approx(float(result.cost), rel=1e-12)
    assert stored["cost_before_rounding"] == pytest.approx(float(result.cost_before_rounding), rel=1e-12)
    assert stored["starts_at_best"] == result.starts_at_best
    controller = load_controller(unbroken)
    assert eqx.tree_equal(controller, qjax.load_system(unbroken / "result.json"))
    assert qjax.cost(loaded, controller) == pytest.approx(float(result.cost), rel=1e-12)


def test_the_folder_records_the_run(unbroken, problem):
    record = read_json(unbroken / "run.json")
    assert (record["settings"]["starts"], record["settings"]["seed"]) == (4, 0)
    assert record["versions"]["qjax"] == qjax.__version__ and record["device"]["count"] >= 1
    assert read_json(unbroken / "resolved-problem.json") == problem_document(qjax.load_problem(problem))
    lines = [json.loads(line) for line in (unbroken / "metrics.jsonl").read_text().splitlines()]
    assert [line["step"] for line in lines] == list(range(1, len(lines) + 1))
    assert lines[-1]["best"] == pytest.approx(read_json(unbroken / "result.json")["cost"], rel=1e-9)
    assert lines[-1]["running"] == 0 and all(line["best"] <= line["median"] for line in lines)


def test_baselines_are_ordered_and_explained(unbroken):
    stored = read_json(unbroken / "result.json")
    costs = {name: entry["cost"] for name, entry in stored["baselines"].items()}
    # Each beam heats by k/γ = 5 quanta on top of the bath's 10, and the cost is 4n + 2.
    assert costs["open_loop"] == pytest.approx(4 * 20 + 2)
    assert 2 < stored["cost"] < costs["open_loop"]
    assert 2 < costs["best_homodyne"] <= costs["homodyne"] < costs["open_loop"]
    assert costs["lower_bound"] is None and "not regular" in stored["baselines"]["lower_bound"]["note"]


def test_piped_output_is_the_summary_alone(problem, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert qjax_command("solve", problem, "--seed", 3, "--steps", 500) == 0
    out, err = capsys.readouterr()
    stored, record = (read_json(tmp_path / "out/problem" / name) for name in ("result.json", "run.json"))
    assert out.startswith("Certified") and f"{stored['cost']:.7g}" in out and "\x1b" not in out and not err
    assert record["requested"] == {"starts": 4, "seed": 3, "steps": 500}


def test_a_terminal_gets_a_progress_bar(problem, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    for stream in ("stdout", "stderr"):
        monkeypatch.setattr(f"sys.{stream}.isatty", lambda: True)
    assert qjax_command("solve", problem, "--out", tmp_path / "run") == 0
    assert "compiling" in capsys.readouterr().err


def test_an_impossible_problem_gets_the_reason_and_no_controller(tmp_path, capsys):
    assert qjax_command("solve", NO_GO, "--out", tmp_path) == 1
    stored = read_json(tmp_path / "result.json")
    assert (stored["status"], stored["cost"]) == ("impossible", None) and "controller" not in stored
    assert "no-go" in capsys.readouterr().out
    assert "No controller exists" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert qjax_command("verify", tmp_path) == 1
    with pytest.raises(qjax.InputError, match="holds no controller"):
        load_controller(tmp_path)


def test_a_failed_search_says_what_was_tried(problem, tmp_path, capsys):
    """An unstable plant, which no static network can steady."""
    document = problem_document(qjax.load_problem(problem))
    document["plant"]["A"] = (np.array(document["plant"]["A"]) + 1e9 * np.eye(2)).tolist()
    document["controller"]["modes"] = 0
    file = write_problem(tmp_path, json.dumps(document), "unstable.json")
    assert qjax_command("solve", file, "--out", tmp_path / "run", "--starts", 4) == 1
    stored = read_json(tmp_path / "run/result.json")
    assert stored["status"] == "not_found" and "controller" not in stored
    assert "tried 4 starts" in capsys.readouterr().out


def test_a_warm_start_is_kept(unbroken, problem, tmp_path):
    assert (
        qjax_command("solve", problem, "--out", tmp_path / "run", "--warm-start", unbroken, "--steps", 1) == 0
    )
    costs = [read_json(folder / "result.json")["cost"] for folder in (tmp_path / "run", unbroken)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("", [], "empty"),
        (PROBLEM.replace("quality", "qualty"), [], "quality"),
        (PROBLEM.replace("= 10\n", "= nan\n"), [], "NaN"),
        (PROBLEM, ["--method", "newton"], "method must be one of"),
        (PROBLEM, ["--starts", "0"], "at least 1"),
        (PROBLEM, ["--starts", "1000000000"], "above the limit"),
        (PROBLEM, ["--starts", "many"], "--starts"),
        (PROBLEM, ["--learning-rate", "0.1"], "no effect"),
        (PROBLEM, ["--warm-start", "missing.json"], "cannot read"),
        (PROBLEM, ["--warm-start", NO_GO], "not a result"),
        (PROBLEM, ["--resume", "--overwrite"], "only one"),
        (PROBLEM, ["--device", "abacus"], "--device"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and value != PROBLEM else "",
)
def test_bad_input_gets_one_message_and_writes_nothing(text, flags, cause, tmp_path, capsys):
    assert qjax_command("solve", write_problem(tmp_path, text), "--out", tmp_path / "run", *flags) == 2
    out, err = capsys.readouterr()
    assert cause in err and err.count("Error") == 1 and "Traceback" not in err and not out
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("below", ["", "run"])
def test_a_file_cannot_be_the_folder(below, problem, capsys):
    assert qjax_command("solve", problem, "--out", problem / below) == 2
    assert str(problem) in capsys.readouterr().err and problem.read_text() == PROBLEM


def test_a_fault_in_qjax_is_not_taken_for_a_refusal(problem, monkeypatch, capsys):
    monkeypatch.setattr("qjax.cli.solve.load_design", lambda file: 1 / 0)
    assert qjax_command("solve", problem) == 3
    assert "ZeroDivisionError" in capsys.readouterr().err


def test_the_built_file_evaluates_to_the_designs_cost(finished, tmp_path, capsys):
    built, designed = finished / "built.toml", read_json(finished / "result.json")
    assert [part["type"] for part in designed["parts"].values()] == ["cavity"]
    assert qjax_command("evaluate", built, "--out", tmp_path / "again") == 0
    assert read_json(tmp_path / "again" / "result.json")["cost"] == pytest.approx(designed["cost"], rel=1e-4)
    assert qjax_command("solve", built, "--out", finished, "--overwrite") == 2
    assert "would be replaced" in capsys.readouterr().err and built.exists()
