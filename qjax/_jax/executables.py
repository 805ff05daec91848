"""Machine code for the CPU, to bytes and back."""

from typing import Any

import jax
from jax.experimental import serialize_executable


def executable_bytes(executable: jax.stages.Compiled) -> bytes:
    return serialize_executable.serialize(executable)[0]


def load_executable(content: bytes, arguments: tuple, result: Any) -> jax.stages.Compiled:
    """`arguments` and `result` are pytrees like the program's own."""
    # JAX finds LAPACK only when it lowers a call to it. Without that, the stored code would call nothing.
    jax.jit(jax.numpy.linalg.cholesky).trace(jax.ShapeDtypeStruct((2, 2), float)).lower(
        lowering_platforms=("cpu",)
    )
    trees = jax.tree.structure((arguments, {})), jax.tree.structure(result)
    return serialize_executable.deserialize_and_load(content, *trees, backend="cpu")
