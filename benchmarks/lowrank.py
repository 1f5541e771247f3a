"""The grid-free rank-1 fits against the paper's grids, and their growth with the matrix."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from benchmarks.timing import Row, best_seconds, peak_bytes
from evalframe import hankel_rank1
from tests.lowrank.rank1_cases import exponential, noise, turn

MATRICES = 3
SIGNAL, NOISE = "an exponential in noise", "pure noise"
# From 100 x 100 to 1,000 x 1,000, N log N grows by this factor.
ENTRIES_TIMES_LOGARITHM = 150


def measure() -> Iterable[Row]:
    yield _against_grid("l2", 64, SIGNAL, 50)
    yield _against_grid("l1", 32, SIGNAL, 100)
    yield _against_grid("l1", 32, NOISE, None)
    for norm, kind in (("l2", SIGNAL), ("l1", SIGNAL), ("l1", NOISE)):
        yield from _growth(norm, kind)


def _matrix(size: int, kind: str, seed: int) -> NDArray[np.complex128]:
    """The exponential falls from 1 to about 1 / e; the noise has a deviation of 0.3."""
    rng = np.random.default_rng(seed)
    signal = exponential(np.exp(-0.5 / size) * turn(rng), (size, size))
    return (kind == SIGNAL) * signal + 0.3 * noise(rng, (size, size))


def _against_grid(norm: str, size: int, kind: str, target: float | None) -> Row:
    slow = fast = 0.0
    for seed in range(MATRICES):
        fit = partial(hankel_rank1, _matrix(size, kind, seed), norm)
        grid = partial(fit, method="grid", radial_step=0.01, angular_step_deg=1.0)
        if fit().error > grid().error:
            raise AssertionError(f"the grid has the lower {norm} error on {kind}, seed {seed}")
        slow += best_seconds(grid, 2, warm_up=False) / MATRICES
        fast += best_seconds(fit, 10) / MATRICES
    return Row(
        f'`hankel_rank1`, `method="grid"` over the default, {norm.upper()}, '
        f"{size} x {size}, {kind}",
        slow / fast,
        f"{slow * 1e3:,.0f} ms and {fast * 1e3:.3g} ms; the grid's error is never lower",
        at_least=target,
    )


def _growth(norm: str, kind: str) -> Iterator[Row]:
    fits = [partial(hankel_rank1, _matrix(size, kind, 0), norm) for size in (100, 1000)]
    what = f"`hankel_rank1`, 1,000 x 1,000 over 100 x 100, {norm.upper()}, {kind}"
    small, large = (best_seconds(fit, 2) for fit in fits)
    detail = f"{large * 1e3:,.0f} ms and {small * 1e3:.3g} ms"
    yield Row(f"{what}: time", large / small, detail, at_most=ENTRIES_TIMES_LOGARITHM)
    small, large = map(peak_bytes, fits)
    detail = f"{large / 1e6:,.0f} MB and {small / 1e6:.2g} MB"
    yield Row(f"{what}: memory", large / small, detail, at_most=ENTRIES_TIMES_LOGARITHM)
