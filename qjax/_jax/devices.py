"""Spreading a batch over devices. All versions need `check_vma=False` for loops that start from constants."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from qjax._jax.versions import IS_INTERPRETABLE


def visible_devices() -> tuple:
    """Those of the default device's platform. `jax.local_devices()` ignores that setting."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return tuple(jax.local_devices(backend=getattr(chosen, "platform", chosen)))


def is_one_cpu() -> bool:
    return [device.platform for device in visible_devices()] == ["cpu"]


def can_interpret() -> bool:
    return IS_INTERPRETABLE and is_one_cpu()


def over_devices(devices: tuple, function: Callable, common: Any, batch: Any) -> Any:
    """`function(common, batch)`, with each device taking its share of the batch's leading axis."""
    if len(devices) == 1:
        return function(common, batch)
    mesh, split = Mesh(np.array(devices), ("starts",)), PartitionSpec("starts")
    sharded = jax.shard_map(
        function, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )
    return sharded(common, batch)
