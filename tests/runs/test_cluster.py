import socket
import subprocess
import sys
from contextlib import ExitStack

import dask
import pytest
from distributed import Client

from qjax.runs import run_sweep
from qjax.runs.sweeps.grid import read_grid
from qjax.runs.sweeps.sweep import sweep_in_folder
from tests.runs.helpers import PROBLEM, qjax_command, write_problem

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
SWEEP = PROBLEM + "[sweep]\ncomponents.resonator.occupation = [1, 2, 3, 4, 5, -1]\nseed = [0, 1, 2, 3]"


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler's address, its two worker processes, and the folder that they run in."""
    folder, address = tmp_path_factory.mktemp("cluster"), free_address()
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", address.rpartition(":")[2])
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers, folder


def test_losing_a_worker_changes_nothing(unbroken, cluster, tmp_path, monkeypatch):
    address, workers, their_folder = cluster
    monkeypatch.chdir(tmp_path)
    file = write_problem(tmp_path, SWEEP).relative_to(tmp_path)
    local = run_sweep(file, "local")

    def kill_one(done, total):
        if done == 2:
            workers[0].kill()

    remote = sweep_in_folder(read_grid(file), file.parent / "remote", scheduler=address, watch=kill_one)
    assert workers[0].wait() < 0 and workers[1].poll() is None
    assert remote == local and [row["status"] for row in remote].count("invalid") == 4
    assert (tmp_path / "remote/sweep.csv").read_bytes() == (tmp_path / "local/sweep.csv").read_bytes()
    assert not (their_folder / "remote").exists()


def test_a_scheduler_that_is_not_there_is_bad_input(tmp_path, capsys):
    file = write_problem(tmp_path, SWEEP)
    with dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        for address, cause in [
            (free_address(), "Cannot reach"),
            ("", "empty"),
            ("tpc://127.0.0.1:1", "scheme"),
        ]:
            assert qjax_command("sweep", file, "--out", tmp_path / "out", "--scheduler", address) == 2
            assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()
