import re
import subprocess
import sys

import pytest

import qjax
from qjax.files import example_text, list_examples
from tests.runs.helpers import NO_GO, PROBLEM, edit_json, qjax_command, read_json, write_problem


def test_example_lists_and_writes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert qjax_command("example") == 0
    listing = capsys.readouterr().out
    for file in list_examples():
        name = file.rpartition(".")[0]
        assert name in listing and qjax_command("example", name) == 0
        assert (tmp_path / file).read_text(encoding="utf-8") == example_text(name)


def test_example_goes_where_it_is_sent(tmp_path, capsys):
    assert qjax_command("example", "atom-cavity-h2", "--out", "-") == 0
    assert capsys.readouterr().out == example_text("atom-cavity-h2")
    for out, written in [("new", "new/atom-cavity-h2.json"), ("atom.json", "atom.json")]:
        assert qjax_command("example", "atom-cavity-h2", "--out", tmp_path / out) == 0
        assert (tmp_path / written).is_file()


def test_example_spares_an_edited_file_and_suggests_a_name(problem, capsys):
    assert qjax_command("example", "mechanical-cooling", "--out", problem) == 2
    assert problem.read_text() == PROBLEM
    assert qjax_command("example", "mechanical-coling") == 2
    assert "mechanical-cooling" in capsys.readouterr().err


def test_check_says_what_the_plant_is(tmp_path, capsys):
    text = PROBLEM.replace("A warm", "\\u001b[2JA warm") + "[sweep]\nseed = [0, 1, 2]"
    assert qjax_command("check", write_problem(tmp_path, text)) == 0
    out = capsys.readouterr().out
    findings = dict(re.findall(r"^  (\S.*?) +(yes|no)$", out, re.MULTILINE))
    assert findings.pop("passive") == "no" and list(findings.values()) == ["yes"] * 4
    assert "3 points" in out and "\x1b" not in out
    assert qjax_command("check", NO_GO) == 1
    assert "no-go class" in capsys.readouterr().out


def test_verify_accepts_a_run(unbroken, capsys):
    assert qjax_command("verify", unbroken) == 0
    assert f"{read_json(unbroken / 'result.json')['cost']:.7g}" in capsys.readouterr().out


def _scale(table, key, factor):
    table[key] = [[factor * entry for entry in row] for row in table[key]]


@pytest.mark.parametrize(
    ("file", "change", "status", "cause"),
    [
        ("result.json", lambda d: d.update(cost=d["cost"] * 0.999), 1, "stated cost"),
        ("result.json", lambda d: _scale(d["controller"], "B", 1.001), 1, "not physically realizable"),
        ("result.json", lambda d: [_scale(d["controller"], M, -1) for M in "CD"], 1, "feedthrough"),
        ("resolved-problem.json", lambda d: _scale(d["plant"], "A", -100), 1, "not stable"),
        ("result.json", lambda d: d.update(format=2), 2, "Upgrade"),
        ("result.json", lambda d: d.pop("controller"), 2, "exactly when"),
        ("result.json", lambda d: d["controller"]["A"].pop(), 2, "controller"),
    ],
)
def test_verify_finds_a_changed_file(file, change, status, cause, finished, capsys):
    edit_json(finished / file, change)
    assert qjax_command("verify", finished) == status
    assert cause in "".join(capsys.readouterr())


def test_verify_needs_a_result(tmp_path, capsys):
    assert qjax_command("verify", tmp_path) == 2
    assert "no result.json" in capsys.readouterr().err


def test_the_module_runs_without_loading_matplotlib_or_dask():
    command = [sys.executable, "-X", "importtime", "-m", "qjax", "--version"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    assert ended.stdout == f"qjax {qjax.__version__}\n"
    assert "qjax.report" in ended.stderr and not re.search(r"\| +(matplotlib|distributed)\b", ended.stderr)
