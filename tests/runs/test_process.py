import json
import os
import subprocess
import sys

import jax
import pytest

from qjax import InputError
from qjax.runs import process
from tests.runs.helpers import qjax_command

PROBE = """
import json, jax, threadpoolctl
from qjax.runs.process import prepare_process
prepare_process("cpu")
value = jax.numpy.linalg.det(jax.numpy.eye(5))
threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
print(json.dumps([str(value.dtype), threads]))
"""
CACHE_PROBE = """
import pathlib, sys, warnings, jax, numpy
from qjax.runs.process import prepare_process

def entries_after_a_run(cache):
    prepare_process(cache=cache)
    jax.clear_caches()
    jax.jit(jax.lax.sin)(numpy.ones(2))
    return list(pathlib.Path(sys.argv[1]).glob("*-cache"))

warnings.filterwarnings("error", "Error reading persistent")
assert not entries_after_a_run(False)
(entry,) = entries_after_a_run(True)
entry.write_bytes(entry.read_bytes()[:100])
assert entries_after_a_run(True) == [entry] and entry.stat().st_size > 100
entry.unlink()
assert not entries_after_a_run(False)
"""


def test_a_new_process_gets_float64_one_blas_thread_and_a_cache(tmp_path):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment = {name: value for name, value in kept.items() if not name.endswith("_NUM_THREADS")}
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    ended = subprocess.run([sys.executable, "-c", PROBE], env=environment, capture_output=True, check=True)
    dtype, threads = json.loads(ended.stdout)
    assert dtype == "float64" and set(threads) <= {1} and any((tmp_path / "qjax").iterdir())


def test_the_cache_comes_back_on_and_replaces_a_damaged_entry(tmp_path):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", CACHE_PROBE, tmp_path], env=environment, check=True)


def test_the_users_threads_and_cache_folder_stand(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    process.prepare_process()
    assert os.environ["OPENBLAS_NUM_THREADS"] == "2"
    assert jax.config.jax_compilation_cache_dir == os.environ["JAX_COMPILATION_CACHE_DIR"]


def test_a_home_that_cannot_be_written_means_no_cache(problem, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(problem))
    assert process._writable_cache_folder() is None


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_a_missing_gpu_is_an_error(problem, tmp_path, capsys):
    assert qjax_command("solve", problem, "--out", tmp_path / "run", "--device", "gpu") == 2
    assert "no GPU" in capsys.readouterr().err and not (tmp_path / "run").exists()


def test_the_reason_that_a_gpu_did_not_start_is_passed_on(monkeypatch):
    def no_gpu(backend):
        raise RuntimeError("Backend 'cuda' failed to initialize: old driver" if backend == "cuda" else "none")

    monkeypatch.setattr(jax, "local_devices", no_gpu)
    with pytest.raises(InputError, match="cuda12.*old driver"):
        process.find_device("gpu")
