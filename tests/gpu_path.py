"""What can be tried of a GPU's code without one."""

import re

import jax

from qjax._jax import platform


def use_gpu_kernels():
    """For the rest of the process, the CPU runs the form of each kernel that is meant for a GPU."""
    jax.lax.platform_dependent = lambda *operands, default, cpu: default(*operands)
    platform.use_form(1, "cpu")


def host_calls_on_cuda(function, *arguments):
    """The calls that would leave the GPU: callbacks, LAPACK, and eigenvalues of a general matrix."""
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    return {name for name in calls if re.search("callback|lapack|eig|geev", name)}
