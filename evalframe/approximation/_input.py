"""The matrix or the series in a file, with NaN wherever a value does not count."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.readers import Series, SeriesFile, read_array, read_series


def read_input(
    file: SeriesFile, *, as_matrix: bool, mask: Path | None, skip_nan: bool
) -> Series | NDArray[Any]:
    series = None if as_matrix else read_series(file)
    if series is not None:
        return _checked_series(file.path, series, mask, skip_nan)
    x = read_array(file.path, file.variable, format=file.format, dtype=file.dtype)
    if x.ndim != 2 or min(x.shape) < 2:
        raise ValueError(
            f"a matrix needs 2 rows and 2 columns, but {file.path} has shape {x.shape}"
        )
    counted = _read_mask(mask, x.shape)
    if not skip_nan:
        _refuse(file.path, counted & ~np.isfinite(x), "NaN or infinity")
    return np.where(counted & np.isfinite(x), x, np.nan)


def _checked_series(path: Path, series: Series, mask: Path | None, skip_nan: bool) -> Series:
    """In a series NaN is the usual mark of a gap, so it needs no flag."""
    values = series.values
    if len(values) < 3:
        raise ValueError(f"a fit needs a 2 x 2 matrix or 3 values, but {path} holds {len(values)}")
    counted = _read_mask(mask, values.shape)
    if not skip_nan:
        _refuse(path, counted & np.isinf(values), "infinity")
    kept = counted & np.isfinite(values)
    if kept.sum() < 3:
        left = f"only {kept.sum()}" if kept.any() else "none"
        raise ValueError(
            f"a fit needs 3 values, but {path} has {left}: the rest are missing or masked"
        )
    if not skip_nan and (missing := np.count_nonzero(counted & ~kept)):
        warnings.warn(
            f"{path}: {missing} of {len(values)} values are missing, and are left out", stacklevel=2
        )
    return replace(series, values=np.where(kept, values, np.nan))


def _read_mask(path: Path | None, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    if path is None:
        return np.ones(shape, np.bool_)
    given = read_array(path).squeeze()
    if given.shape != shape or not np.isin(given, (0, 1)).all():
        raise ValueError(
            f"{path} must hold only 0 and 1, in the data's shape {shape}; "
            f"its shape is {given.shape}"
        )
    return np.asarray(given != 0)


def _refuse(path: Path, broken: NDArray[np.bool_], what: str) -> None:
    if broken.any():
        raise ValueError(
            f"{path} holds {what}, first at {np.argwhere(broken)[0].tolist()}; "
            "leave such values out with --skip-nan"
        )
