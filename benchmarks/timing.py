"""What every benchmark shares: a clock and a row of the results table."""

import time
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
