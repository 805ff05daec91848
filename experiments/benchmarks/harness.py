"""Timing, and the rows that benchmarks yield."""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import numpy as np
from threadpoolctl import threadpool_limits

# Timings are noisy and caches run out, so a fitted exponent may exceed its target by this factor.
EXPONENT_ALLOWANCE = 1.15
TURN_SECONDS = 0.05


@dataclass(frozen=True)
class Settings:
    quick: bool = False

    @property
    def turns(self) -> int:
        return 2 if self.quick else 7


@dataclass(frozen=True)
class Kernel:
    """A function compiled for its arguments, which are already on the device."""

    run: Callable[[], object]
    compile_seconds: float
    peak_bytes: int

    @classmethod
    def compile(cls, function: Callable, *arguments) -> "Kernel":
        arguments = jax.device_put(arguments)
        jax.clear_caches()
        start = time.perf_counter()
        compiled = jax.jit(function).lower(*arguments).compile()
        seconds = time.perf_counter() - start
        memory = compiled.memory_analysis()
        peak = memory.argument_size_in_bytes + memory.temp_size_in_bytes + memory.output_size_in_bytes
        return cls(lambda: jax.block_until_ready(compiled(*arguments)), seconds, peak)


@dataclass(frozen=True)
class Comparison:
    """qjax against a peer. `target` is the least acceptable peer time over qjax time, if there is one."""

    work: str
    seconds: float
    peer: str
    peer_seconds: float
    target: float | None
    error: float | None
    tolerance: float = 1e-9
    compile_seconds: float | None = None
    peak_bytes: int | None = None

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.seconds

    @property
    def agrees(self) -> bool:
        return self.error is None or self.error <= self.tolerance

    @property
    def met(self) -> bool:
        return self.target is None or self.ratio >= self.target


@dataclass(frozen=True)
class Growth:
    """Time against a size. `target` is the largest acceptable exponent."""

    work: str
    variable: str
    sizes: Sequence[int]
    seconds: Sequence[float]
    target: float
    peak_bytes: int | None = None

    @property
    def exponent(self) -> float:
        """Fitted to the three largest sizes, where fixed costs matter least."""
        return np.polyfit(np.log(self.sizes[-3:]), np.log(self.seconds[-3:]), 1)[0]

    @property
    def met(self) -> bool:
        return self.exponent <= EXPONENT_ALLOWANCE * self.target


def median_seconds(runs: Sequence[Callable[[], object]], turns: int) -> np.ndarray:
    """The warm median of each run. They take turns, so that a drift in the machine's speed touches all."""
    samples = [[] for _ in runs]
    for _ in range(turns):
        for run, times in zip(runs, samples, strict=True):
            run()  # warms the caches
            times += _one_turn(run)
    return np.array([statistics.median(times) for times in samples])


def _one_turn(run: Callable[[], object]) -> list[float]:
    ticks = [time.perf_counter()]
    while ticks[-1] - ticks[0] < TURN_SECONDS:
        run()
        ticks.append(time.perf_counter())
    return list(np.diff(ticks))


def best_median_seconds(runs: Sequence[Callable[[], object]], turns: int) -> np.ndarray:
    """With one BLAS thread or with all, whichever is faster: threads often slow small matrices down."""
    with threadpool_limits(1):
        single = median_seconds(runs, turns)
    return np.minimum(single, median_seconds(runs, turns))


def relative_error(actual, expected) -> float:
    """The worst over the arrays of two pytrees, each relative to its largest expected entry."""
    pairs = zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True)
    return float(np.max([np.abs(np.asarray(a) - e).max() / np.abs(e).max() for a, e in pairs]))


def compare(
    settings: Settings,
    work: str,
    kernel: Kernel,
    peer: str,
    run_peer: Callable[[], object],
    target: float,
    expected=None,
) -> Comparison:
    """Time both sides alike, and check qjax's answer against `expected`, by default the peer's."""
    seconds, peer_seconds = best_median_seconds([kernel.run, run_peer], settings.turns)
    return Comparison(
        work=work,
        seconds=seconds,
        peer=peer,
        peer_seconds=peer_seconds,
        target=target,
        error=relative_error(kernel.run(), run_peer() if expected is None else expected),
        compile_seconds=kernel.compile_seconds,
        peak_bytes=kernel.peak_bytes,
    )
