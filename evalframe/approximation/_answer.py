"""The fit of a file's matrix or series, how much it explains, and what is doubtful about it."""

import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from evalframe.approximation._components import Component, components_of
from evalframe.approximation._matrix import Request, fit_matrix, laid_out, on_grid
from evalframe.lowrank import ExponentialFit, LowRankFit, Norm, Rank1Fit, fit_exponentials
from evalframe.readers import Series

# Above this share of the data's variance, what is left is searched for further terms.
_WORTH_A_LOOK = 1e-3
_MUCH_LEFT = 0.1  # of the data's energy
_MOST_SEARCHED = 2**13  # samples; a suggestion should not take much longer than the fit
# Components with this many times the data's energy mostly cancel each other.
_CANCELLING = 25.0


@dataclass(frozen=True)
class Answer:
    request: Request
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
        return 1 - _energy_ratio(self.data - self.fitted, self.data)


def approximate(data: Series | NDArray[Any], request: Request) -> Answer:
    if not isinstance(data, Series):
        if request.rows is not None:
            raise ValueError(
                f"--rows lays out a series, but the file holds a {data.shape[0]} x {data.shape[1]} "
                "matrix; leave it out, or choose the values with --column"
            )
        fit = fit_matrix(data, request)
        return Answer(request, fit, data, fit.matrix)
    if request.rows is None:
        answer = _as_series(data, request)
    else:
        answer = _as_matrix(on_grid(data), request, request.rows)
    if doubt := _left_over(answer, answer.series or data):
        warnings.warn(doubt, stacklevel=2)
    if any(component.share > _CANCELLING for component in answer.components):
        warnings.warn(
            "some components mostly cancel each other, as at a repeated pole or a trend, or at too "
            "high a rank: their sum is sound, but not their amplitudes",
            stacklevel=2,
        )
    return answer


def _as_series(series: Series, request: Request) -> Answer:
    request.check_is_global("a series without --rows")
    if request.real and np.iscomplexobj(series.values):
        raise ValueError("--real on a complex series needs --rows; a real series gets a real fit")
    # A fit grows without bound into missing values at either end.
    counted = np.flatnonzero(np.isfinite(series.values))
    kept = slice(counted[0], counted[-1] + 1)
    series = replace(series, values=series.values[kept], time=series.time[kept])
    rank = request.rank if isinstance(request.rank, int) else None
    fit, origin = _exponentials(series, rank, request.norm)
    components = _components(fit, series, origin)
    request = replace(request, rank=rank or "auto", real=np.isrealobj(series.values))
    return Answer(request, fit, series.values, fit.series, series, components, origin)


def _as_matrix(series: Series, request: Request, rows: int) -> Answer:
    """The poles are those of the matrix's fit; the components only put them in the file's units."""
    matrix = laid_out(series.values, rows, request.structure)
    if request.rank not in (None, 1) and np.isrealobj(matrix):
        request = replace(request, real=True)
    fit = fit_matrix(matrix, request)
    exact, origin = _exponentials(replace(series, values=fit.series), np.size(fit.z), "l2")
    components = [
        replace(component, frequency_stderr=math.nan, decay_stderr=math.nan)
        for component in _components(exact, series, origin)
    ]
    return Answer(request, fit, series.values, fit.series, series, components, origin)


def _exponentials(series: Series, rank: int | None, norm: Norm) -> tuple[ExponentialFit, float]:
    """Amplitudes refer to time 0, or to the first time if 0 is further off than the last is."""
    first, last = map(float, series.time[[0, -1]])
    mask = np.isfinite(series.values)
    origin = 0.0 if abs(first) <= last - first else first
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the samples begin at")
        fit = fit_exponentials(series.values, rank, series.time - origin, norm, mask)
    if origin != first and not np.isfinite(fit.amplitude).all():
        return fit_exponentials(series.values, rank, series.time - first, norm, mask), first
    return fit, origin


def _components(fit: ExponentialFit, series: Series, origin: float) -> list[Component]:
    counted = np.isfinite(series.values)
    return components_of(fit, series.time[counted] - origin, _norm(series.values))


def _left_over(answer: Answer, series: Series) -> str | None:
    residual, left = answer.data - answer.fitted, 1 - answer.explained
    said = f"the fit leaves {100 * left:.3g}% of the signal's energy"
    variation = answer.data - np.nanmean(answer.data)
    if (
        answer.request.rank != "auto"
        and left > 1e-20
        and _energy_ratio(residual, variation) > _WORTH_A_LOOK
    ):
        part = np.flatnonzero(np.isfinite(series.values))[:_MOST_SEARCHED]
        chosen = fit_exponentials(series.values[part], None, series.time[part], answer.request.norm)
        remains = _energy_ratio(series.values[part] - chosen.series, residual[part])
        if chosen.rank > answer.rank and (left > _MUCH_LEFT or remains < 0.5):
            pairs = "; a real oscillation takes two" * np.isrealobj(series.values)
            return f"{said}; try --rank {chosen.rank}{pairs}"
    if left <= _MUCH_LEFT:
        return None
    if answer.request.norm == "l1":
        return f"{said}, which may be outliers or noise; --plot shows it"
    return (
        f"{said}, and a higher rank does not pay; --plot shows it, and --norm l1 resists outliers"
    )


def _norm(values: NDArray[Any]) -> float:
    return float(scipy.linalg.norm(values[np.isfinite(values)]))


def _energy_ratio(part: NDArray[Any], whole: NDArray[Any]) -> float:
    size = _norm(whole)
    return (_norm(part) / size) ** 2 if size else 0.0
