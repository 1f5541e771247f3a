"""What every benchmark shares: a clock, a gauge of memory and a row of the results table."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One ratio, with the target it is held to, if any, and the raw figures behind it."""

    what: str
    ratio: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None


def best_seconds(call: Callable[[], object], repeats: int = 5, warm_up: bool = True) -> float:
    """Least processor time of several calls, which other load on the machine disturbs least."""
    if warm_up:
        call()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def in_turn(
    first: Callable[[], object], second: Callable[[], object], rounds: int = 9
) -> tuple[float, float]:
    """Both times in the round of median ratio. Taking turns lets a change in load fall on both."""
    first(), second()
    times = [(best_seconds(first, 1, False), best_seconds(second, 1, False)) for _ in range(rounds)]
    return sorted(times, key=lambda pair: pair[0] / pair[1])[rounds // 2]


def peak_bytes(call: Callable[[], object]) -> int:
    """Kernels allocate nothing themselves, so Python's tracing sees all of it."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
