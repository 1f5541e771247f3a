"""Opens a run or a sweep as one lazy dataset."""

import json
import os
import warnings
from pathlib import Path

import xarray as xr

from evalframe.store._format import SWEEP_MANIFEST
from evalframe.store._open_run import open_run
from evalframe.store._open_sweep import open_sweep
from evalframe.store._reading import results_path


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """The results of a run (its folder or its store) or of a sweep, backed by Dask.

    A sweep has one more dimension for each swept key, and warns if jobs are unfinished. What is
    not done is NaN. The dataset stays right if the run is extended after it was loaded.
    """
    results = open_results(Path(path))
    if unfinished := json.loads(results.attrs.get("unfinished", "[]")):
        warnings.warn(
            f"{path} has unfinished jobs, whose missing trials are NaN: {'; '.join(unfinished)}",
            stacklevel=2,
        )
    return results


def open_results(path: Path) -> xr.Dataset:
    path = results_path(path)
    return open_sweep(path) if (path / SWEEP_MANIFEST).exists() else open_run(path)
