"""The Hankel estimators against the literal search, one pass over the data, and their size."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from benchmarks.timing import Row, in_turn, peak_bytes
from evalframe.doa import hankel_l1, hankel_l1_grid, hankel_l2, hankel_mixed
from tests.doa.hankel_cases import noisy_matrices
from tests.lowrank.vector_code import HOT_LOOPS, vector_lanes

NOISES = {"white": 0.0, "impulsive": 0.1}
BATCH_ENTRIES = 1 << 22  # 64 MB, so that small and large matrices alike come from main memory
MOST_MATRICES = 2000


def measure() -> Iterable[Row]:
    for noise, probability in NOISES.items():
        for elements, target in ((128, 10_000), (32, 3_000), (8, 100)):
            yield _against_grid(elements, noise, probability, target)
        for elements in (32, 128):
            yield _against_l1(elements, noise, probability)
        yield _against_one_pass(noise, probability)
        yield from _growth(noise, probability)
    for snr_db in (0, -20, -100):
        yield _long_rows(snr_db)
    for name, (function, arguments) in HOT_LOOPS.items():
        lanes = vector_lanes(function, arguments)
        yield Row(f"numbers per instruction in `{name}`", lanes, "from its compiled code", 2)


def _batch(elements: int, probability: float) -> NDArray[np.complex128]:
    rows = elements // 2
    count = min(MOST_MATRICES, BATCH_ENTRIES // (rows * (rows + 1)))
    return noisy_matrices(count, (rows, rows + 1), snr_db=0, impulses=probability)


def _against_grid(elements: int, noise: str, probability: float, target: float) -> Row:
    x = _batch(elements, probability)
    sample = x[: max(1, 2000 // x[0].size)]
    slow, fast = in_turn(lambda: hankel_l1_grid(sample), lambda: hankel_l1(x), rounds=15)
    slow, fast = slow / len(sample), fast / len(x)
    return Row(
        f"`hankel_l1_grid` over `hankel_l1`, M = {elements}, {noise} noise",
        slow / fast,
        f"{slow * 1e3:,.1f} ms and {fast * 1e6:.3g} µs a matrix",
        at_least=target,
    )


def _against_one_pass(noise: str, probability: float) -> Row:
    x = _batch(128, probability)
    fit, one_pass = in_turn(lambda: hankel_l2(x), lambda: x.sum((1, 2)), rounds=51)
    return Row(
        f"`hankel_l2` over `X.sum((1, 2))`, M = 128, {noise} noise",
        fit / one_pass,
        f"{fit / len(x) * 1e6:.3g} and {one_pass / len(x) * 1e6:.3g} µs a matrix",
        at_most=4,
    )


def _growth(noise: str, probability: float) -> Iterator[Row]:
    large, small = _batch(1280, probability), _batch(128, probability)
    for method in (hankel_l1, hankel_l2):
        what = f"`{method.__name__}` per entry, M = 1,280 over M = 128, {noise} noise"
        times = in_turn(lambda f=method: f(large), lambda f=method: f(small))
        a, b = times[0] / large.size * 1e9, times[1] / small.size * 1e9
        yield Row(f"time of {what}", a / b, f"{a:.3g} and {b:.3g} ns", at_most=2)
        a, b = _bytes_per_entry(method, large[:1]), _bytes_per_entry(method, small[:1])
        yield Row(
            f"memory of {what}", a / b, f"{a:.3g} and {b:.3g} bytes, input included", at_most=2
        )


def _long_rows(snr_db: float) -> Row:
    long, short = (noisy_matrices(8, (2, columns), snr_db) for columns in (5000, 500))
    a, b = in_turn(lambda: hankel_l1(long), lambda: hankel_l1(short), rounds=3)
    detail = f"{a / len(long) * 1e3:.3g} and {b / len(short) * 1e3:.3g} ms a matrix"
    return Row(f"`hankel_l1`, 2 x 5,000 over 2 x 500, {snr_db} dB", a / b, detail, at_most=15)


def _against_l1(elements: int, noise: str, probability: float) -> Row:
    x = _batch(elements, probability)[:200]
    a, b = in_turn(lambda: hankel_mixed(x), lambda: hankel_l1(x))
    detail = f"{a / len(x) * 1e6:.3g} and {b / len(x) * 1e6:.3g} µs a matrix"
    what = f"`hankel_mixed` over `hankel_l1`, M = {elements}, {noise} noise"
    return Row(what, a / b, detail, at_most=10)


def _bytes_per_entry(method: Callable[..., object], x: NDArray[np.complex128]) -> float:
    return (x.nbytes + peak_bytes(lambda: method(x))) / x.size
