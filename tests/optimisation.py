"""Switching LLVM's optimisation, for this process and those that it starts."""

import os

import jax

from qjax._jax.compilation import evict_all

VARIABLE = "JAX_DISABLE_MOST_OPTIMIZATIONS"


def optimise(on):
    """Returns whether it was on."""
    was_on = os.environ.get(VARIABLE) != "True"
    if on and not was_on:  # or a test's last digits would depend on the tests that its worker ran before
        jax.clear_caches()
        evict_all()
    os.environ[VARIABLE] = str(not on)
    if VARIABLE.lower() in jax.config.values:
        jax.config.update(VARIABLE.lower(), not on)
    return was_on
