"""The answers of tests/setups come from quadrature, closed forms or independent searches."""

import csv
import math
import signal
from pathlib import Path

import pytest

from qjax.runs import run_sweep
from qjax.runs.metrics import Metrics
from tests.runs.helpers import PROBLEM, qjax_command, read_json, write_problem

pytestmark = pytest.mark.xdist_group("set-ups")

SETUPS = Path(__file__).parents[1] / "setups"
AMPLIFIER = (SETUPS / "delayed-amplifier-stable.toml").read_text(encoding="utf-8")
PUSH = "components.drum.probes.push"


def test_a_delayed_amplifier_gets_both_verdicts(tmp_path, capsys):
    assert qjax_command("evaluate", SETUPS / "delayed-amplifier-stable.toml", "--out", tmp_path) == 0
    stored = read_json(tmp_path / "result.json")
    assert stored["cost"] == pytest.approx(49.575181, rel=1e-7)
    assert stored["occupations"]["amplifier"] == pytest.approx((49.575181 - 2) / 4, rel=1e-7)
    assert read_json(tmp_path / "resolved-problem.json")["plant"]["delays"] == [1.85, 1.85]
    assert qjax_command("verify", tmp_path) == 0 and "Stable set-up" in (tmp_path / "report.html").read_text()
    with open(tmp_path / "spectra.csv", encoding="utf-8") as file:
        for row in csv.DictReader(file):  # nothing is lost, so the light leaves in a pure state
            assert float(row["amplifier.back q (dB)"]) == pytest.approx(
                -float(row["amplifier.back p (dB)"]), abs=1e-6
            )

    unstable = SETUPS / "delayed-amplifier-unstable.toml"
    assert qjax_command("evaluate", unstable, "--out", tmp_path) == 2
    assert qjax_command("evaluate", unstable, "--out", tmp_path, "--overwrite") == 1
    assert read_json(tmp_path / "result.json")["cost"] is None and not (tmp_path / "spectra.csv").exists()
    assert "pole at s = 0.006" in capsys.readouterr().out and qjax_command("check", unstable) == 1


def test_a_sweep_evaluates_a_set_up_with_nothing_to_design(tmp_path):
    file = write_problem(tmp_path, AMPLIFIER + '[sweep]\n"components.fibre.time" = [1.85, 1.92]\n')
    assert [row["status"] for row in run_sweep(file, tmp_path)] == ["success", "unstable"]


@pytest.mark.parametrize(
    ("command", "text", "cause"),
    [
        ("solve", AMPLIFIER, "nothing to design"),
        ("evaluate", AMPLIFIER.replace("1.85", "-1"), "must not be negative"),
        ("evaluate", AMPLIFIER.replace("1.85", '"2 ns"'), "has no unit"),
        (
            "evaluate",
            AMPLIFIER.replace(
                "vacuum -> amplifier.front -> fibre ->", 'fibre -> amplifier.front -> fibre", "vacuum ->'
            ),
            "gain of 1",
        ),
    ],
)
def test_bad_input_gets_one_message_and_no_folder(command, text, cause, tmp_path, capsys):
    assert qjax_command(command, write_problem(tmp_path, text), "--out", tmp_path / "run") == 2
    error = capsys.readouterr().err
    assert cause in error and error.count("Error") == 1 and not (tmp_path / "run").exists()


def test_a_stored_controller_is_tried_on_another_plant(unbroken, problem, tmp_path):
    def cost(file):
        assert qjax_command("evaluate", file, "--controller", unbroken, "--out", tmp_path / file.stem) == 0
        return read_json(tmp_path / file.stem / "result.json")["cost"]

    cold, hot = (write_problem(tmp_path, PROBLEM.replace("= 10\n", f"= {n}\n"), f"{n}.toml") for n in (0, 20))
    designed = read_json(unbroken / "result.json")["cost"]
    # The cost is linear in the bath's occupation.
    assert cost(problem) == pytest.approx(designed) and (cost(cold) + cost(hot)) / 2 == pytest.approx(
        designed
    )


def test_a_joint_design_reaches_its_answer_verifies_and_resumes(tmp_path, monkeypatch):
    command = "solve", SETUPS / "cooling-codesign.toml", "--starts", 4, "--out"
    assert qjax_command(*command, tmp_path / "whole") == 0 and qjax_command("verify", tmp_path / "whole") == 0
    stored = read_json(tmp_path / "whole/result.json")
    assert stored["cost"] == pytest.approx(3.8822524, rel=1e-7) and stored["on_bound"] == {}
    assert stored["tuned"] == {PUSH: pytest.approx(1.8907, abs=1e-4)}
    assert PUSH in (tmp_path / "whole/report.html").read_text(encoding="utf-8")

    def append_and_stop(self, turn, progress, append=Metrics.append):
        append(self, turn, progress)
        if progress.steps[0] > 1:
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as patch:
        patch.setattr(Metrics, "append", append_and_stop)
        assert qjax_command(*command, tmp_path / "run") == 128 + signal.SIGTERM
    assert qjax_command(*command, tmp_path / "run", "--resume") == 0
    assert read_json(tmp_path / "run/result.json") == stored


@pytest.mark.slow
def test_a_tolerant_setting_has_the_closed_form_mean_on_fresh_samples(tmp_path):
    text = """format = 1
    components.source = { type = "squeezed_bath", decibels = 10 }
    components.turn = { type = "phase_shifter", phase = 1.0 }
    components.cavity = { type = "cavity", mirrors = 1.0 }
    network.paths = ["source -> turn -> cavity -> out"]
    cost = { goal = "quadrature_noise", output = "out", low_pass = 1.0 }
    tune = { "components.turn.phase" = [-1.2, 1.2] }
    spread = { "components.turn.phase" = "±0.2 rad" }
    """
    assert qjax_command("solve", write_problem(tmp_path, text), "--out", tmp_path / "run") == 0
    stored, leak = read_json(tmp_path / "run/result.json"), 0.5 - math.sin(0.4) / 0.8
    assert stored["tuned"]["components.turn.phase"] == pytest.approx(0, abs=1e-7)
    assert stored["cost"] == pytest.approx(0.1 + 9.9 * leak, rel=5e-3)
    fresh = stored["fresh_samples"]
    assert fresh["stable"] == fresh["count"] and fresh["mean"] == pytest.approx(stored["cost"], rel=0.1)
    assert fresh["worst"] == pytest.approx(0.1 + 9.9 * math.sin(0.2) ** 2, rel=0.02)
    assert qjax_command("verify", tmp_path / "run") == 0
