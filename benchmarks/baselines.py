"""The subspace baselines against NumPy and doa-py, and what hankel_adaptive and noise cost."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
from doa_py import algorithm, arrays
from numpy.typing import NDArray

from benchmarks.timing import Row, in_turn
from evalframe import doa
from evalframe.trials import Gaussian, Impulsive
from tests.doa import plain_baselines
from tests.doa.hot_loops import HOT_LOOPS
from tests.lowrank.vector_code import vector_lanes
from tests.trials.simulated import simulate

NOISES = {"white": Gaussian(), "impulsive": Impulsive()}
SUBSPACE = ("matrix_pencil", "hankel_music", "fbss_music", "toeplitz_music")
TRIALS = 512

Noise = Gaussian | Impulsive
Method = Callable[[NDArray[np.complex128]], object]


def measure() -> Iterable[Row]:
    for name, noise in NOISES.items():
        yield from _subspace(name, noise)
        yield from _adaptive(name, noise)
        yield _simulation(name, noise)
    for name, (function, arguments) in HOT_LOOPS.items():
        lanes = vector_lanes(function, arguments)
        yield Row(f"numbers per instruction in `{name}`", lanes, "from its compiled code", 2)


def _ratio(
    slow: Method, fast: Method, x: NDArray[np.complex128], sample: int | None = None
) -> tuple[float, str]:
    """``slow`` gets only the sample."""
    times = in_turn(partial(slow, x[:sample]), partial(fast, x))
    first, second = np.divide(times, [len(x[:sample]), len(x)]) * 1e6
    return first / second, f"{first:,.0f} and {second:,.0f} µs a matrix"


def _subspace(name: str, noise: Noise) -> Iterator[Row]:
    x, where = simulate(128, 0, TRIALS, noise=noise)[0], f"M = 128, {name} noise"
    timing = _ratio(_doa_py_music, doa.hankel_music, x, sample=16)
    yield Row(f"doa-py's `music` over `hankel_music`, {where}", *timing, at_least=50)
    for method in SUBSPACE:
        timing = _ratio(getattr(plain_baselines, method), getattr(doa, method), x, sample=128)
        yield Row(f"plain NumPy over `{method}`, {where}", *timing, at_least=10)


def _doa_py_music(x: NDArray[np.complex128]) -> list[float]:
    line, grid = arrays.UniformLinearArray(x.shape[1], 0.5), np.linspace(-90, 90, 1801)
    return [grid[algorithm.music(matrix, 1, line, 3e8, grid).argmax()] for matrix in x]


def _adaptive(name: str, noise: Noise) -> Iterator[Row]:
    for elements in (8, 32, 64, 128):
        x = simulate(elements, 0, TRIALS, noise=noise)[0]
        what = f"`hankel_adaptive` over `hankel_l1`, M = {elements}, {name} noise"
        yield Row(what, *_ratio(doa.hankel_adaptive, doa.hankel_l1, x), at_most=3)


def _simulation(name: str, noise: Noise) -> Row:
    x, random = np.empty((32, 64, 65), np.complex128), np.random.default_rng(0)
    timing = _ratio(
        lambda x: simulate(128, 0, len(x), noise=noise),
        lambda x: random.standard_normal(out=x.view(np.float64)),
        x,
    )
    return Row(f"a simulated trial over its normal deviates alone, M = 128, {name} noise", *timing)
