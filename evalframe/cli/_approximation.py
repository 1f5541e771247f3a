"""The fit that ``evalframe approximate`` makes of a file, and what is doubtful about it."""

import math
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from evalframe._base import Mask
from evalframe.lowrank import (
    Component,
    ExponentialFit,
    LowRankFit,
    Method,
    Norm,
    Rank1Fit,
    components_of,
    energy_ratio,
    fit_exponentials,
    fit_from_origin,
    hankel_lowrank,
    hankel_rank1,
    rank_of_diagonals,
    toeplitz_lowrank,
    toeplitz_rank1,
    whole_steps,
)
from evalframe.readers import Series, SeriesFile, read_array, read_series

# A short file can ask for a huge layout. An L1 fit of this many entries takes about 3 GB.
MOST_LAID_OUT = 25_000_000
# Rounding and a logger's jitter may put times off their grid by up to this share of a step.
_OFF_GRID = 0.2
# Above this share of the data's variance, what is left is searched for further terms.
_WORTH_A_LOOK = 1e-3
_MUCH_LEFT = 0.1  # of the data's energy
_MOST_SEARCHED = 2**13  # samples; a suggestion should not take much longer than the fit
# Components with this many times the data's energy mostly cancel each other.
_CANCELLING = 25.0


@dataclass(frozen=True)
class FitOptions:
    """The fit that is asked for. Without a rank, it is 1 for a matrix and chosen for a series."""

    rank: int | Literal["auto"] | None = None
    norm: Norm = "l2"
    structure: str = "hankel"
    real: bool = False
    offset: bool = False
    rows: int | None = None
    method: Method = "global"
    radial_step: float | None = None
    angular_step_deg: float | None = None

    def check_is_global(self, what: str) -> None:
        if (self.method, self.radial_step, self.angular_step_deg) != ("global", None, None):
            raise ValueError(f"--method and its steps are for a matrix at rank 1, not for {what}")


@dataclass(frozen=True)
class Approximation:
    options: FitOptions
    fit: Rank1Fit | LowRankFit | ExponentialFit
    data: NDArray[Any]  # the matrix or the series, NaN where a value does not count
    fitted: NDArray[Any]  # of the same shape
    series: Series | None = None
    components: list[Component] = field(default_factory=list)
    time_origin: float = 0.0  # at which amplitudes and phases are given

    @property
    def rank(self) -> int:
        return self.fit.rank if isinstance(self.fit, ExponentialFit) else np.size(self.fit.z)

    @property
    def explained(self) -> float:
        """The share of the data's energy that is not in the residual."""
        return 1 - energy_ratio(self.data - self.fitted, self.data)


def approximate(data: Series | NDArray[Any], options: FitOptions) -> Approximation:
    if options.offset and (options.rows is not None or not isinstance(data, Series)):
        raise ValueError("--offset is for a series without --rows; in a matrix, raise --rank by 1")
    if not isinstance(data, Series):
        if options.rows is not None:
            raise ValueError(
                f"--rows lays out a series, but the file holds a {data.shape[0]} x {data.shape[1]} "
                "matrix; leave it out, or choose the values with --column"
            )
        fit = _fit_matrix(data, options)
        return Approximation(options, fit, data, fit.matrix)
    if options.rows is None:
        answer = _as_series(data, options)
    else:
        answer = _as_matrix(_on_grid(data), options, options.rows)
    if doubt := _left_over(answer, answer.series or data):
        warnings.warn(doubt, stacklevel=2)
    if any(component.share > _CANCELLING for component in answer.components):
        warnings.warn(
            "some components mostly cancel each other, as at a repeated pole or a trend, or at too "
            "high a rank: their sum is sound, but not their amplitudes",
            stacklevel=2,
        )
    return answer


def _as_series(series: Series, options: FitOptions) -> Approximation:
    options.check_is_global("a series without --rows")
    if options.real and np.iscomplexobj(series.values):
        raise ValueError("--real on a complex series needs --rows; a real series gets a real fit")
    # A fit grows without bound into missing values at either end.
    counted = np.flatnonzero(np.isfinite(series.values))
    kept = slice(counted[0], counted[-1] + 1)
    series = replace(series, values=series.values[kept], time=series.time[kept])
    rank = options.rank if isinstance(options.rank, int) else None
    fit, origin = fit_from_origin(series.values, series.time, rank, options.norm, options.offset)
    components = components_of(fit, series.values, series.time - origin)
    options = replace(options, rank=rank or "auto", real=np.isrealobj(series.values))
    return Approximation(options, fit, series.values, fit.series, series, components, origin)


def _as_matrix(series: Series, options: FitOptions, rows: int) -> Approximation:
    """The poles are those of the matrix's fit; the components only put them in the file's units."""
    matrix = _laid_out(series.values, rows, options.structure)
    if options.rank not in (None, 1) and np.isrealobj(matrix):
        options = replace(options, real=True)
    fit = _fit_matrix(matrix, options)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        exact, origin = fit_from_origin(fit.series, series.time, np.size(fit.z), "l2")
    components = [
        replace(component, frequency_stderr=math.nan, decay_stderr=math.nan)
        for component in components_of(exact, series.values, series.time - origin)
    ]
    return Approximation(options, fit, series.values, fit.series, series, components, origin)


def _fit_matrix(x: NDArray[Any], options: FitOptions) -> Rank1Fit | LowRankFit:
    """NaN marks the entries that do not count."""
    mask, is_hankel = np.isfinite(x), options.structure == "hankel"
    if options.rank == "auto":
        rank = rank_of_diagonals(x[::-1] if is_hankel else x, options.norm)
    else:
        rank = options.rank or 1
    if rank > 1:
        options.check_is_global(f"rank {rank}")
        fit = hankel_lowrank if is_hankel else toeplitz_lowrank
        return fit(x, rank, options.norm, options.real, mask)
    return (hankel_rank1 if is_hankel else toeplitz_rank1)(
        x,
        options.norm,
        options.real,
        mask,
        method=options.method,
        radial_step=options.radial_step,
        angular_step_deg=options.angular_step_deg,
    )


def _on_grid(series: Series) -> Series:
    """The series with NaN at the times that its file leaves out."""
    found = whole_steps(series.time, _OFF_GRID)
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


def _laid_out(values: NDArray[Any], rows: int, structure: str) -> NDArray[Any]:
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


def _left_over(answer: Approximation, series: Series) -> str | None:
    residual, left = answer.data - answer.fitted, 1 - answer.explained
    said = f"the fit leaves {100 * left:.3g}% of the signal's energy"
    variation = answer.data - np.nanmean(answer.data)
    if (
        answer.options.rank != "auto"
        and left > 1e-20
        and energy_ratio(residual, variation) > _WORTH_A_LOOK
    ):
        part = np.flatnonzero(np.isfinite(series.values))[:_MOST_SEARCHED]
        norm, offset = answer.options.norm, answer.options.offset
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            chosen = fit_exponentials(
                series.values[part], None, series.time[part], norm, offset=offset
            )
        remains = energy_ratio(series.values[part] - chosen.series, residual[part])
        if chosen.rank > answer.rank and (left > _MUCH_LEFT or remains < 0.5):
            pairs = "; a real oscillation takes two" if np.isrealobj(series.values) else ""
            return f"{said}; try --rank {chosen.rank}{pairs}"
    if left <= _MUCH_LEFT:
        return None
    if answer.options.norm == "l1":
        return f"{said}, which may be outliers or noise; --plot shows it"
    return (
        f"{said}, and a higher rank does not pay; --plot shows it, and --norm l1 resists outliers"
    )


def read_input(
    file: SeriesFile, *, as_matrix: bool, mask: Path | None, skip_nan: bool
) -> Series | NDArray[Any]:
    """The series or the matrix in a file, with NaN wherever a value does not count."""
    series = None if as_matrix else read_series(file)
    if series is not None:
        values = series.values
    else:
        values = read_array(file.path, file.variable, format=file.format, dtype=file.dtype)
        if values.ndim != 2 or min(values.shape) < 2:
            raise ValueError(
                f"a matrix needs 2 rows and 2 columns, but {file.path} has shape {values.shape}"
            )
    if values.size < 3:
        raise ValueError(
            f"a fit needs a 2 x 2 matrix or 3 values, but {file.path} holds {values.size}"
        )
    counted = _read_mask(mask, values.shape)
    kept = counted & np.isfinite(values)
    # In a series NaN is the usual mark of a gap, so there it needs no flag.
    broken = counted & (np.isinf(values) if series else ~kept)
    if broken.any() and not skip_nan:
        raise ValueError(
            f"{file.path} holds {'infinity' if series else 'NaN or infinity'}, first at "
            f"{np.argwhere(broken)[0].tolist()}; leave such values out with --skip-nan"
        )
    values = np.where(kept, values, np.nan)
    if series is None:
        return values
    if kept.sum() < 3:
        raise ValueError(
            f"a fit needs 3 values, but {file.path} has {kept.sum()}; others are missing or masked"
        )
    if not skip_nan and (missing := np.count_nonzero(counted & ~kept)):
        warnings.warn(
            f"{file.path}: {missing} of {len(values)} values are missing, and are left out",
            stacklevel=2,
        )
    return replace(series, values=values)


def _read_mask(path: Path | None, shape: tuple[int, ...]) -> Mask:
    if path is None:
        return np.ones(shape, np.bool_)
    given = read_array(path).squeeze()
    if given.shape != shape or not np.isin(given, (0, 1)).all():
        raise ValueError(
            f"{path} must hold only 0 and 1, in the data's shape {shape}; "
            f"its shape is {given.shape}"
        )
    return np.asarray(given != 0)
