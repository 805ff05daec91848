"""How the starts are laid out in batches and over devices."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax

from qjax._jax.compilation import Load
from qjax._jax.devices import over_devices

MEMORY_BUDGET = 2**29  # bytes for the starts that advance together
# (floats of working memory below which, starts that advance together) on a CPU. It needs only enough to
# hide the cost of dispatch, and more would wait longer for the slowest.
CPU_GROUPS = ((10_000, 32), (1_000_000, 8))


class Batches(NamedTuple):
    starts: int
    padded: int  # the starts, filled up to whole groups on every device
    group: int  # starts that advance together
    batch: int  # starts that begin, and finish, together
    devices: tuple
    load: Load


def plan_batches(
    starts: int, devices: tuple, floats: int, alone_on_cpu: bool = False, is_heavy: bool = False
) -> Batches:
    """For starts that need `floats` of memory each, and may be so dear that a CPU takes them one by one."""
    devices = devices[:starts]
    share = -(-starts // len(devices))
    fitting = max(1, MEMORY_BUDGET // (8 * floats))
    group = min(share, fitting)
    if devices[0].platform == "cpu":
        useful = next((size for limit, size in CPU_GROUPS if floats < limit and not alone_on_cpu), 1)
        group = min(group, useful)
    share = -(-share // group) * group
    load = Load(is_heavy, has_small_matrices=group > 1)
    return Batches(starts, share * len(devices), group, share if share <= fitting else group, devices, load)


def map_starts(function: Callable, common: Any, starts: Any, devices: tuple, group: int) -> Any:
    """`function(common, start)` for each start, with each device taking `group` of its share at a time."""
    return over_devices(
        devices, lambda common, share: map_groups(partial(function, common), share, group), common, starts
    )


def map_groups(function: Callable, starts: Any, group: int) -> Any:
    """`vmap`, `group` starts at a time."""
    count = len(jax.tree.leaves(starts)[0])
    if count == group:
        return jax.vmap(function)(starts)
    grouped = jax.tree.map(lambda leaf: leaf.reshape(count // group, group, *leaf.shape[1:]), starts)
    results = jax.lax.map(jax.vmap(function), grouped)
    return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[2:]), results)
