"""Opens a run, a sweep, or several on the same data, as one lazy dataset."""

import itertools
import json
import os
import warnings
from collections.abc import Iterable

import xarray as xr

from evalframe.store._folder import results_path
from evalframe.store._joining._attributes import attributes_of
from evalframe.store._joining._dataset import dataset_of
from evalframe.store._joining._results import refuse_other_data, results_at
from evalframe.store._joining._swept import swept_dimensions

Location = str | os.PathLike[str]

NAMED_IN_WARNING = 5


def load(path: Location | Iterable[Location]) -> xr.Dataset:
    """The results of a run or a sweep, or of several joined, backed by Dask.

    Every stored file is checked first. Damaged trials count as not run, and a warning names the
    files; so it does the unfinished jobs of a sweep. The dataset shows the results as they were
    when it was loaded, and stays right if the run is extended afterwards.

    Args:
        path: The folder of a run or of a sweep, or a store. A list joins runs, or sweeps over the
            same keys, that were made on the same data with other estimators, cells or trials.

    Returns:
        A dataset of dimensions ``(*swept keys, *cell, estimator, trial[, source])``, in which
        what is not done is NaN. The manual's page on the stored dataset lists its variables.

    Raises:
        ValueError: If joined runs differ in their data, or in an estimator of the same name.

    Examples:
        >>> small = ["elements=8", "snr_db=0", "trials=5", "cluster=serial"]
        >>> for name in ("max_energy", "fbss_music"):
        ...     _ = ef.run([*small, f"estimators=[{name}]", f"output={name}"])
        >>> dict(ef.load(["max_energy", "fbss_music"])["estimate_deg"].sizes)
        {'elements': 1, 'snr_db': 1, 'estimator': 2, 'trial': 5}
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise ValueError("the list of results to load is empty")
    results, where = open_results(*paths), " or ".join(map(str, paths))
    if damage := json.loads(results.attrs.get("damage", "[]")):
        more = f", and {len(damage) - NAMED_IN_WARNING} more" * (len(damage) > NAMED_IN_WARNING)
        warnings.warn(
            f"{where} is damaged: {'; '.join(damage[:NAMED_IN_WARNING])}{more}. Lost trials count "
            "as not run; `evalframe status` gives the command that repairs it",
            stacklevel=2,
        )
    if unfinished := json.loads(results.attrs.get("unfinished", "[]")):
        warnings.warn(
            f"{where} has unfinished jobs, whose missing trials are NaN: {'; '.join(unfinished)}",
            stacklevel=2,
        )
    return results


def open_results(*paths: Location) -> xr.Dataset:
    """``load`` without its warnings."""
    opened = [results_at(results_path(path)) for path in paths]
    for first, second in itertools.combinations(opened, 2):
        refuse_other_data(first, second)
    swept = swept_dimensions([job for each in opened for job in each.jobs], opened[0].in_step)
    results = dataset_of(swept.parts, swept.axes)
    results = results.assign_coords(swept.follower_coordinates(results))
    return results.assign_attrs(attributes_of(opened, swept.parts, list(swept.axes)))
