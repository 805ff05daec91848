import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import dask
import jax
import pytest
from distributed import Client, LocalCluster

from qjax.runs import run_sweep
from qjax.runs.process import versions
from qjax.runs.sweeps import cluster as on_cluster
from qjax.runs.sweeps.grid import read_grid
from qjax.runs.sweeps.sweep import sweep_in_folder
from tests.runs.helpers import PROBLEM, qjax_command, read_json, write_problem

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
        if done == 12:
            workers[0].kill()

    with Client(address, set_as_default=False) as observer:
        grid = read_grid(file)
        remote = sweep_in_folder(
            grid, file.parent / "remote", scheduler=address, watch=kill_one, device="cpu"
        )
        solves = observer.run_on_scheduler(
            lambda dask_scheduler: [
                change.key
                for change in dask_scheduler.transition_log
                if "on_worker" in change.key and change.finish == "memory"
            ]
        )
        (left_behind,) = observer.run(lambda: jax.config.jax_default_device).values()
    # Only a point that ended while the worker was being killed may be solved twice.
    assert len(remote) <= len(solves) <= len(remote) + 2
    assert left_behind is None
    (worker,) = read_json(tmp_path / "remote/sweep.json")["workers"]
    assert worker["versions"] == versions() and worker["device"]["platform"] == "cpu"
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


def test_a_cluster_that_stands_still_says_why(monkeypatch, caplog):
    monkeypatch.setattr(on_cluster, "PATIENCE_SECONDS", 0.05)
    local = LocalCluster(
        n_workers=1,
        processes=False,
        memory_limit="1 MiB",
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with local, Client(local, set_as_default=False) as client:
        for _ in range(200):  # until Dask notices that this process is far past that limit
            if on_cluster._stoppages(client):
                break
            time.sleep(0.05)
        future = client.submit(abs, -1)
        threading.Timer(0.5, future.cancel).start()
        assert list(on_cluster._as_they_end(client, [future])) == [future]
    assert caplog.text.count("larger --memory-limit") == 1


def test_other_versions_on_a_worker_are_named(caplog):
    on_cluster._warn_of_other_versions(versions())
    assert not caplog.text
    on_cluster._warn_of_other_versions(versions() | {"jax": "0.1"})
    assert f"jax 0.1 (here {jax.__version__})" in caplog.text
