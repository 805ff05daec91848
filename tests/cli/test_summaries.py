"""A summary must not flatter. The answers are closed forms."""

from pathlib import Path

import numpy as np
import pytest

import qjax
from qjax import quantum
from qjax.files import load_controller
from tests.runs.helpers import qjax_command, read_json

SETUPS = Path(__file__).parents[1] / "setups"


def test_a_ring_is_judged_against_plain_wires_and_by_its_own_poles(tmp_path, capsys):
    assert qjax_command("solve", SETUPS / "ring-squeezer.toml", "--out", tmp_path, "--starts", 8) == 0
    stored, out = read_json(tmp_path / "result.json"), capsys.readouterr().out
    costs = {name: entry["cost"] for name, entry in stored["baselines"].items()}
    # At the carrier p is reflected with the amplitude (1 - 2ε) / (1 + 2ε), and 5% is then lost.
    assert costs["open_loop"] == pytest.approx(1)
    assert costs["wires"] == pytest.approx(0.95 * (0.9 / 1.1) ** 2 + 0.05, rel=1e-5)
    assert "80.0% less than plain wires, the best simple alternative" in out and "gained nothing" not in out

    design = qjax.files.load_design(SETUPS / "ring-squeezer.toml")
    poles = np.linalg.eigvals(design.network.close(load_controller(tmp_path)).system.A)
    assert stored["certificate"]["abscissa"] == pytest.approx(poles.real.max())
    assert poles.real.max() == pytest.approx(-0.012669, abs=1e-6) and "0.0126685" in out


def test_a_design_that_gains_nothing_says_so_and_why(tmp_path, capsys):
    assert qjax_command("solve", SETUPS / "nothing-to-gain.toml", "--out", tmp_path, "--starts", 2) == 0
    for text in (
        capsys.readouterr().out,
        *((tmp_path / name).read_text() for name in ("result.json", "report.html")),
    ):
        assert "gained nothing" in text and "far from every resonance" in text


def test_a_cost_that_falls_toward_threshold_is_called_that():
    amplifier = quantum.degenerate_amplifier({"a": 1.0, "b": 1.0}, pump=0.2)
    path = "vacuum -> controller -> amplifier.a -> controller -> amplifier.b -> controller -> dump"
    network = quantum.connect({"amplifier": amplifier}, [path])
    problem = qjax.network_problem(network, quantum.occupation("amplifier"), modes=0, feedthrough="free")
    result = qjax.synthesize(problem.replace(output_weight=[[0.0, 1.0]]), starts=8)
    assert "only toward threshold" in result.message and "More steps" not in result.message
    assert result.certificate.abscissa < -1e-11
    assert float(result.cost) == pytest.approx(0.5, rel=1e-3)  # the 3 dB limit inside a cavity
