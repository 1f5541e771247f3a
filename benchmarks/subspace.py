"""The snapshot methods against doa-py, their growth, and the compiled algebra against LAPACK."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from doa_py import algorithm, arrays
from scipy.linalg.lapack import dstemr

import evalframe as ef
from benchmarks.timing import Row, in_turn, peak_bytes
from evalframe.doa._subspace._covariance import autocorrelation, sample_covariance
from evalframe.doa._subspace._eigenvectors import column_subspace, signal_subspace, top_eigenpair
from evalframe.doa._subspace._phases import inner_roots
from tests.doa.scenes import snapshots, windows

TARGETS = {"music": 15, "root_music": 10, "esprit": 5}
SAMPLE = 20


def measure() -> Iterable[Row]:
    for method in TARGETS:
        yield _against_doa_py(method)
        yield from _growth(method)
    yield from _against_lapack()


def _data(elements=16, count=100, trials=300):
    line = ef.Array.line(elements)
    return snapshots(line, [-20, 15], trials=trials, count=count, noise=10**-0.5)


def _ours(method, x):
    return partial(ef.estimate_directions, x, 2, schedule="snapshots", method=method)


def _each(times, counts):
    first, second = np.divide(times, counts) * 1e6
    return first / second, f"{first:,.1f} and {second:,.1f} µs each"


def _against_doa_py(method: str) -> Row:
    x, line = _data(), arrays.UniformLinearArray(16, 0.5)
    grid = [np.linspace(-90, 90, 181)] * (method == "music")

    def theirs():
        return [getattr(algorithm, method)(one, 2, line, 3e8, *grid) for one in x[:SAMPLE]]

    what = f"doa-py{', on a 1 degree grid,' * len(grid)} over `{method}`, 16 x 100, two sources"
    return Row(what, *_each(in_turn(theirs, _ours(method, x)), [SAMPLE, len(x)]), TARGETS[method])


def _growth(method: str) -> Iterator[Row]:
    small = _ours(method, _data(trials=30))
    for what, x in (("elements", _data(160, 100, 30)), ("snapshots", _data(16, 1000, 30))):
        large = _ours(method, x)
        ratio, detail = _each(in_turn(large, small, 3), [30, 30])
        memory = peak_bytes(large) / peak_bytes(small)
        yield Row(f"`{method}` at ten times the {what}", ratio, f"{detail}; memory {memory:.1f}")


def _against_lapack() -> Iterator[Row]:
    covariance = sample_covariance(_data())
    times = in_turn(lambda: np.linalg.eigh(covariance), lambda: signal_subspace(covariance, 2))
    yield Row("LAPACK over orthogonal iteration, 16 elements", *_each(times, len(covariance)))
    for elements in (8, 32, 128):
        x = windows(ef.Array.line(elements), [20], elements // 2, trials=100, noise=1)
        times = in_turn(
            lambda x=x: np.linalg.eigh(x @ x.conj().mT), partial(column_subspace, x, 1), 3
        )
        yield Row(f"LAPACK over Lanczos's method, M = {elements}", *_each(times, len(x)))
        polynomials = autocorrelation(column_subspace(x[:10], 1)[:, 0])
        polynomials[:, elements // 2 - 1] -= elements // 2
        companions = partial(np.apply_along_axis, np.roots, 1, polynomials)
        times = in_turn(companions, partial(inner_roots, polynomials), 3)
        yield Row(f"LAPACK over Aberth's method, M = {elements}", *_each(times, len(polynomials)))
    yield _laguerre()


def _laguerre(size: int = 12, calls: int = 1000) -> Row:
    """Both are called from Python, which costs the quicker one more."""
    table = np.random.default_rng(0).uniform(0.5, 1, (4, size))
    table[1, 0] = 0
    diagonal, beside = table[0], np.roll(table[1], -1)
    previous = dstemr(diagonal[:-1], beside[:-1].copy(), 0, 0, 0, 0, 0)[1][size - 2]
    times = in_turn(
        lambda: [dstemr(diagonal, beside.copy(), 2, 0, 0, size, size) for _ in range(calls)],
        lambda: [top_eigenpair(table, size, previous) for _ in range(calls)],
    )
    return Row(f"LAPACK over Laguerre's method, {size} rows", *_each(times, calls))
