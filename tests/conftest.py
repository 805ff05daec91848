import os
import tempfile
from pathlib import Path

import pytest

# Set before JAX and SciPy load. Compilation is most of the tests' time, so workers and subprocesses share
# one cache, and BLAS threads would only fight the other workers for cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="qjax-tests-")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name

import jax

import qjax
from tests.gpu_path import use_gpu_kernels

jax.config.update("jax_enable_x64", True)


def pytest_addoption(parser):
    parser.addoption("--gpu-path", action="store_true", help="run the kernels meant for a GPU on the CPU")


def pytest_configure(config):
    if config.getoption("--gpu-path"):
        use_gpu_kernels()


def pytest_runtest_setup(item):
    if item.config.getoption("--gpu-path") and item.get_closest_marker("cpu_kernels"):
        pytest.skip("about the CPU's own kernels")


def pytest_unconfigure():
    if "_cache" in globals():
        _cache.cleanup()


@pytest.fixture(scope="session")
def load():
    """Loads a problem of tests/problems by name."""
    return lambda name: qjax.load_problem(Path(__file__).parent / "problems" / f"{name}.json")
