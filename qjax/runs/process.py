"""The global settings of a process that exists to run qjax: the command line, or a sweep's worker."""

import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from threadpoolctl import threadpool_limits

import qjax
from qjax._checks import InputError
from qjax._jax.devices import visible_devices
from qjax._jax.disk_cache import replace_damaged_entries, switch_disk_cache
from qjax.runs.programs import ProgramStore

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


def prepare_process(device: str | None = None, cache: bool = True, repeats: bool = False) -> ProgramStore:
    """Turn on float64, hold BLAS to one thread, choose the device and keep compiled code on disk.

    A process that `repeats` solves many problems of one shape.
    """
    jax.config.update("jax_enable_x64", True)
    jax.config.update(
        "jax_traceback_in_locations_limit", 0
    )  # they slow lowering, and only a profiler reads them
    _use_one_blas_thread()
    programs = ProgramStore(_use_cache(cache), versions(), repeats)
    if device is not None:
        _use_device(device)
    return programs


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "optax", "equinox", "numpy", "scipy")}
    return {"qjax": qjax.__version__, "python": platform.python_version()} | libraries


def device_table() -> dict[str, str | int]:
    devices = visible_devices()
    return {"platform": devices[0].platform, "kind": devices[0].device_kind, "count": len(devices)}


def find_device(kind: str) -> Any:
    try:
        return jax.local_devices(backend=kind)[0]
    except RuntimeError as error:
        raise InputError(
            f"--device {kind} was asked for, but JAX finds no {kind.upper()}. Install qjax with its cuda "
            "extra, or cuda12 for a V100 or an older driver, or use --device cpu. JAX says: "
            f"{_why_no_device(error)}"
        ) from None


def _use_one_blas_thread() -> None:
    """On small matrices, BLAS threads spend their time waiting for one another."""
    if any(os.environ.get(name) for name in _THREAD_VARIABLES):
        return
    threadpool_limits(1, user_api="blas")
    # jaxlib loads SciPy's BLAS later, and that one reads the environment.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")


def _use_cache(wanted: bool) -> Path | None:
    """Returns the folder for a `ProgramStore`, if there is one."""
    switch_disk_cache(wanted)
    if not wanted:
        return None
    replace_damaged_entries()
    folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    if folder is None:
        folder = _writable_cache_folder()
        jax.config.update("jax_compilation_cache_dir", folder)
    # By default JAX keeps only what took a second to compile, and a run has many smaller programs.
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    if folder and "://" not in folder and jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return Path(folder, "programs")
    return None


def _writable_cache_folder() -> str | None:
    usual = {"darwin": "Library/Caches", "win32": "AppData/Local"}.get(sys.platform, ".cache")
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual) / "qjax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # a read-only home, or none
        return None
    return str(folder) if os.access(folder, os.W_OK) else None


def _use_device(kind: str) -> None:
    if kind == "cpu":
        jax.config.update("jax_platforms", "cpu")  # or JAX would still reserve the GPU's memory
    jax.config.update("jax_default_device", find_device(kind))


def _why_no_device(error: RuntimeError) -> str:
    """JAX gives the reason that a GPU failed to start only when it is asked for by its maker's name."""
    for maker in ("cuda", "rocm"):
        try:
            jax.local_devices(backend=maker)
        except RuntimeError as reason:
            if "failed to initialize" in str(reason):
                return str(reason)
    return str(error)
