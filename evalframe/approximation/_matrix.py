"""The Hankel or Toeplitz fit of a matrix, and a series laid out as one."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from evalframe.lowrank import (
    LowRankFit,
    Method,
    Norm,
    Rank1Fit,
    fit_exponentials,
    hankel_lowrank,
    hankel_rank1,
    nearest_grid,
    toeplitz_lowrank,
    toeplitz_rank1,
)
from evalframe.readers import Series

# A short file can ask for a huge layout. An L1 fit of this many entries takes about 3 GB.
MOST_LAID_OUT = 25_000_000
# Rounding and a logger's jitter may put times off their grid by up to this share of a step.
_OFF_GRID = 0.2


@dataclass(frozen=True)
class Request:
    """The fit that is asked for. Without a rank, it is 1 for a matrix and chosen for a series."""

    rank: int | Literal["auto"] | None = None
    norm: Norm = "l2"
    structure: str = "hankel"
    real: bool = False
    rows: int | None = None
    method: Method = "global"
    radial_step: float | None = None
    angular_step_deg: float | None = None

    def check_is_global(self, what: str) -> None:
        if (self.method, self.radial_step, self.angular_step_deg) != ("global", None, None):
            raise ValueError(f"--method and its steps are for a matrix at rank 1, not for {what}")


def fit_matrix(x: NDArray[Any], request: Request) -> Rank1Fit | LowRankFit:
    """NaN marks the entries that do not count."""
    mask, is_hankel = np.isfinite(x), request.structure == "hankel"
    rank = _chosen_rank(x, request) if request.rank == "auto" else request.rank or 1
    if rank > 1:
        request.check_is_global(f"rank {rank}")
        fit = hankel_lowrank if is_hankel else toeplitz_lowrank
        return fit(x, rank, request.norm, request.real, mask)
    return (hankel_rank1 if is_hankel else toeplitz_rank1)(
        x,
        request.norm,
        request.real,
        mask,
        method=request.method,
        radial_step=request.radial_step,
        angular_step_deg=request.angular_step_deg,
    )


def _chosen_rank(x: NDArray[Any], request: Request) -> int:
    """That of the series of the diagonals' means."""
    flipped = np.ma.masked_invalid(x[::-1] if request.structure == "hankel" else x)
    diagonals = [flipped.diagonal(k).compressed() for k in range(1 - len(x), x.shape[1])]
    means = np.array([each.mean() if len(each) else np.nan for each in diagonals])
    chosen = fit_exponentials(means, norm=request.norm, mask=np.isfinite(means)).rank
    return min(chosen, min(x.shape) - 1)


def on_grid(series: Series) -> Series:
    """The series with NaN at the times that its file leaves out."""
    found = nearest_grid(series.time, _OFF_GRID)
    if found is None or found[0][-1] > MOST_LAID_OUT:
        raise ValueError(
            "--rows needs evenly spaced times, with or without gaps; leave it out to fit the "
            "series at its own times"
        )
    position, step = found
    values = np.full(position[-1] + 1, np.nan, series.values.dtype)
    values[position] = series.values
    return Series(
        values, series.time[0] + step * np.arange(len(values)), series.unit, series.origin
    )


def laid_out(values: NDArray[Any], rows: int, structure: str) -> NDArray[Any]:
    """A series as a matrix of the chosen structure, so that z means the same in both."""
    length = len(values)
    if not 2 <= rows < length:
        raise ValueError(f"--rows must be from 2 to {length - 1} for {length} values, got {rows}")
    if (entries := rows * (length - rows + 1)) > MOST_LAID_OUT:
        raise ValueError(
            f"--rows {rows} makes a matrix of {entries:,} entries, and the limit is "
            f"{MOST_LAID_OUT:,}; take fewer rows, or leave --rows out"
        )
    matrix = sliding_window_view(values, length - rows + 1)
    return matrix if structure == "hankel" else matrix[::-1]
