"""What JAX's compilation cache lacks in all versions: switches, and recovery from a bad entry."""

import functools
import math
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache


def switch_disk_cache(on: bool) -> None:
    """JAX reads the setting only once. It stays off if the user had turned it off."""
    on = _is_allowed() and on
    if on != jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        jax.config.update("jax_enable_compilation_cache", on)
        reset_cache()


def without_writing() -> AbstractContextManager:
    """In this thread, for code that is stored elsewhere. It uses a private scope, if that is there."""
    from jax._src import config

    scope = getattr(config, "persistent_cache_min_compile_time_secs", None)
    return scope(math.inf) if callable(scope) else nullcontext()


@functools.cache
def _is_allowed() -> bool:
    return jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]


@functools.cache
def replace_damaged_entries() -> None:
    """JAX writes entries in place and never overwrites one, so a killed writer leaves a warning for ever.

    This wraps a private function. In a version without it, the warning is all that comes back.
    """
    from jax._src import compilation_cache

    read: Any = getattr(compilation_cache, "get_executable_and_time", None)

    def read_or_remove(cache_key: str, *arguments: Any, **options: Any) -> tuple:
        try:
            return read(cache_key, *arguments, **options)
        except Exception:  # each decompressor, and XLA, has its own
            entry = Path(jax.config.jax_compilation_cache_dir, f"{cache_key}-cache")  # type: ignore[attr-defined]
            if not entry.parent.is_dir():  # a remote cache
                raise
            entry.unlink(missing_ok=True)
            return None, None

    if read is not None:
        compilation_cache.get_executable_and_time = read_or_remove  # type: ignore[assignment]
