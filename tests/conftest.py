import gc
import os
import tempfile
from pathlib import Path

import pytest

# Set before JAX and SciPy load. Compilation is most of the tests' time, so workers and subprocesses share
# one cache, and BLAS threads would only fight the other workers for cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="qjax-tests-")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name

import jax

import qjax
from tests.gpu_path import use_gpu_kernels
from tests.optimisation import optimise

jax.config.update("jax_enable_x64", True)
gc.set_threshold(200_000, 50, 100)  # tracing makes millions of objects, and JAX keeps most of them

# Unless --thorough is given, these skip LLVM's optimisation. Tests of last digits are not among them.
UNOPTIMISED = (
    *("synthesis/", "limits/", "problem/", "optimize/", "youla/", "quantum/", "bench/"),
    *("cli/test_limit", "cli/test_set_ups", "cli/test_summaries", "test_docs", "test_notebook"),
)


def pytest_addoption(parser):
    parser.addoption("--gpu-path", action="store_true", help="run the kernels meant for a GPU on the CPU")
    parser.addoption("--thorough", action="store_true", help="run the slow tests too, all on optimised code")


def pytest_configure(config):
    if config.getoption("--gpu-path"):
        use_gpu_kernels()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.config.getoption("--gpu-path") and item.get_closest_marker("cpu_kernels"):
        pytest.skip("about the CPU's own kernels")
    if item.config.getoption("--thorough"):
        return
    if item.get_closest_marker("slow"):
        pytest.skip("slow: give --thorough")
    optimise(not item.path.relative_to(Path(__file__).parent).as_posix().startswith(UNOPTIMISED))


def pytest_unconfigure():
    if "_cache" in globals():
        _cache.cleanup()


@pytest.fixture(scope="session")
def load():
    """Loads a problem of tests/problems by name."""
    return lambda name: qjax.load_problem(Path(__file__).parent / "problems" / f"{name}.json")
