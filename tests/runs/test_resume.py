import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import qjax
from qjax.runs import storage
from qjax.runs.metrics import Metrics
from tests.runs.helpers import PROBLEM, qjax_command, read_json, write_problem

SIGNAL_IN_ROUND_TWO = """
import signal, sys
from qjax.cli import main
from qjax.runs import metrics, search

def append_and_die(self, turn, progress, append=metrics.Metrics.append):
    append(self, turn, progress)
    if progress.steps[0] > 1:
        signal.raise_signal(number)

search.CHECKPOINT_SECONDS, metrics.Metrics.append = 0, append_and_die
number = int(sys.argv.pop())
main()
"""


@pytest.fixture
def stop(problem, tmp_path, monkeypatch):
    """Runs the problem until a signal arrives in the second round of its one-mode search."""

    def run(number=signal.SIGTERM, *flags):
        def append_and_stop(self, turn, progress, append=Metrics.append):
            append(self, turn, progress)
            if turn.modes == 1 and progress.steps[0] > 1:
                signal.raise_signal(number)

        with monkeypatch.context() as patch:
            patch.setattr(Metrics, "append", append_and_stop)
            assert qjax_command("solve", problem, "--out", tmp_path / "run", *flags) == 128 + number
        assert not (tmp_path / "run/result.json").exists()
        return tmp_path / "run"

    return run


def assert_resumes_to(expected, problem, folder):
    assert qjax_command("solve", problem, "--out", folder, "--resume") == 0
    for name in ("result.json", "metrics.jsonl", "report.html"):
        assert (folder / name).read_bytes() == (expected / name).read_bytes()


def checkpoints(folder):
    return sorted((folder / "checkpoints").iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_resumes_where_it_was(number, stop, problem, unbroken, capsys, monkeypatch):
    folder = stop(number)
    assert "--resume" in capsys.readouterr().err
    first_steps = []

    def append(self, turn, progress, append=Metrics.append):
        first_steps.append(progress.steps[0])
        append(self, turn, progress)

    monkeypatch.setattr(Metrics, "append", append)
    assert_resumes_to(unbroken, problem, folder)
    assert min(first_steps) > 1


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_process_resumes(number, problem, unbroken, tmp_path):
    folder = tmp_path / "run"
    command = [sys.executable, "-c", SIGNAL_IN_ROUND_TWO, "solve", problem, "--out", folder, str(int(number))]
    assert subprocess.run(command).returncode == -number and len(checkpoints(folder)) == 2
    with open(folder / "metrics.jsonl", "a") as file:
        file.write('{"format": 1, "mod')
    assert_resumes_to(unbroken, problem, folder)


@pytest.mark.parametrize("damaged", [1, 2])
def test_a_truncated_checkpoint_falls_back(damaged, stop, problem, unbroken, caplog):
    folder = stop()
    for path in checkpoints(folder)[-damaged:]:
        path.write_bytes(path.read_bytes()[:-500])
    assert_resumes_to(unbroken, problem, folder)
    assert caplog.text.count("is damaged") == damaged


@pytest.mark.slow
def test_a_grown_design_is_the_librarys_and_resumes(stop, problem, tmp_path):
    assert qjax_command("solve", problem, "--out", tmp_path / "whole", "--grow") == 0
    grown = qjax.grow(qjax.load_problem(problem), starts=4)
    assert read_json(tmp_path / "whole/result.json")["cost"] == pytest.approx(
        float(grown[-1].cost), rel=1e-12
    )
    assert grown[-1].cost < grown[0].cost
    assert_resumes_to(tmp_path / "whole", problem, stop(signal.SIGTERM, "--grow"))


def test_another_problem_or_setting_is_refused(stop, problem, tmp_path, capsys):
    folder, other = stop(), write_problem(tmp_path, PROBLEM.replace("= 10\n", "= 11\n"), "other.toml")
    for file, flags, cause in [
        (other, [], "another problem"),
        (problem, ["--seed", 1], "seed = 0, not 1"),
        (problem, ["--grow"], "grow"),
    ]:
        assert qjax_command("solve", file, "--out", folder, "--resume", *flags) == 2
        assert cause in capsys.readouterr().err

    assert qjax_command("solve", other, "--out", tmp_path / "other") == 0
    shutil.copytree(tmp_path / "other/checkpoints", folder / "checkpoints", dirs_exist_ok=True)
    assert qjax_command("solve", problem, "--out", folder, "--resume") == 2
    assert "checkpoint belongs to another problem" in capsys.readouterr().err


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_a_checkpoint_is_never_unpickled(stop, problem, tmp_path, capsys):
    folder = stop()
    with np.load(checkpoints(folder)[-1]) as stored:
        arrays = dict(stored)
    arrays[list(arrays)[-1]] = np.array(Trap(tmp_path / "sprung"), object)
    np.savez(checkpoints(folder)[-1], **arrays)
    assert qjax_command("solve", problem, "--out", folder, "--resume") == 2
    assert "does not fit" in capsys.readouterr().err and not (tmp_path / "sprung").exists()


def test_earlier_work_is_replaced_only_on_request(stop, problem, finished, capsys):
    result, notes = finished / "result.json", finished / "notes.txt"
    notes.touch()
    written = result.stat().st_mtime_ns
    for folder, cause in [(finished, "already holds a result"), (stop(), "unfinished run")]:
        assert qjax_command("solve", problem, "--out", folder) == 2
        assert cause in capsys.readouterr().err
    assert qjax_command("solve", problem, "--out", finished, "--resume") == 0
    assert result.stat().st_mtime_ns == written
    assert qjax_command("solve", problem, "--out", finished, "--overwrite", "--seed", 1) == 0
    assert read_json(finished / "run.json")["settings"]["seed"] == 1 and notes.exists()


def test_resume_starts_a_new_folder_but_spares_a_strange_result(problem, unbroken, tmp_path):
    assert_resumes_to(unbroken, problem, tmp_path / "new")
    (tmp_path / "result.json").write_text("mine")
    assert qjax_command("solve", problem, "--out", tmp_path, "--resume") == 2
    assert (tmp_path / "result.json").read_text() == "mine"


def test_two_runs_cannot_share_a_folder(problem, tmp_path, capsys):
    with storage.owning(tmp_path / "run"):
        assert qjax_command("solve", problem, "--out", tmp_path / "run") == 2
    assert "Another qjax" in capsys.readouterr().err


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(handle):
        raise OSError("No space left on device")

    storage.write_atomically(tmp_path / "file", "old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        storage.write_atomically(tmp_path / "file", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_file_system_without_locks_is_reported_and_used(tmp_path, monkeypatch, caplog):
    def no_locks(self, timeout):
        raise OSError("No locks available")

    monkeypatch.setattr(storage.FileLock, "acquire", no_locks)
    with storage.owning(tmp_path):
        assert "cannot be locked" in caplog.text
