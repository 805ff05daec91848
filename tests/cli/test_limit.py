"""The atom's limit is 4.034486, and one mode and two cost 4.080132 and 4.039464."""

from pathlib import Path

import pytest

from qjax.runs import run_sweep
from tests.runs.helpers import qjax_command, read_json

pytestmark = pytest.mark.xdist_group("limit")

ATOM = Path(__file__).parents[1] / "problems" / "atom-cavity-h2.json"


def test_the_limit_is_offered_and_can_be_added_to_a_finished_run(tmp_path, capsys):
    assert qjax_command("solve", ATOM, "--out", tmp_path, "--starts", 8) == 0
    assert "Add --limit" in capsys.readouterr().out and "quantum_limit" not in read_json(
        tmp_path / "result.json"
    )
    assert qjax_command("solve", ATOM, "--out", tmp_path, "--resume", "--limit") == 0
    limit = read_json(tmp_path / "result.json")["quantum_limit"]
    assert 4.034486 * 0.999 < limit["lower"] <= 4.034487 and limit["gap"] == pytest.approx(
        4.080132 / limit["lower"] - 1, rel=1e-4
    )
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "within 1.2% of the best of any linear controller" in text and "More modes" in text

    assert qjax_command("limit", ATOM, "--out", tmp_path) == 0
    assert read_json(tmp_path / "limit.json")["lower"] == limit["lower"]


@pytest.mark.parametrize(("share", "verdict"), [(0.002, "came within 0.2%"), (1e-5, "did not come within")])
def test_a_design_grows_until_it_is_close_or_as_large_as_allowed(share, verdict, tmp_path, capsys):
    assert (
        qjax_command("solve", ATOM, "--out", tmp_path, "--starts", 8, "--within", share, "--max-modes", 2)
        == 0
    )
    stored = read_json(tmp_path / "result.json")
    assert [size["cost"] for size in stored["growth"]] == pytest.approx([4.080132, 4.039464], rel=1e-6)
    assert verdict in capsys.readouterr().out and qjax_command("verify", tmp_path) == 0
    assert qjax_command("solve", ATOM, "--out", tmp_path, "--resume", "--within", 0.5) == 2


@pytest.mark.slow
def test_a_sweep_tables_the_limit_and_the_gap(tmp_path):
    file = tmp_path / "atom.json"
    file.write_text(ATOM.read_text().rstrip()[:-1] + ', "solver": {"starts": 8}, "sweep": {"modes": [1, 2]}}')
    rows = run_sweep(file, tmp_path / "sweep", limit=True)
    assert [row["gap"] for row in rows] == pytest.approx([0.01131, 0.00123], abs=2e-4)
    assert rows[0]["quantum_limit"] == rows[1]["quantum_limit"] < rows[1]["cost"]
