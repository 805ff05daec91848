"""Which workarounds the installed JAX needs. Check each when the lowest supported version rises."""

import jax

# Before 0.11.2, jaxlib hands a large batch of LAPACK calls to its thread pool and waits. When every thread
# waits like that, none is left to work. `linalg.lapack` is the guard.
SPLITS_LAPACK_BATCHES = jax.__version_info__ < (0, 11, 2)

# XLA's older code generator compiles a search a third sooner, and it runs as fast. It left in 0.11.
QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}

# The interpreter reads each primitive's parameters by name, and any release may change them.
IS_INTERPRETABLE = jax.__version_info__ < (0, 13)
