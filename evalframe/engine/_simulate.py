"""A run's own trials, and training data like them, without running an estimator."""

import itertools
import json
import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from evalframe.engine.config._arguments import Invocation
from evalframe.engine.config._experiment import MOST_TRIALS
from evalframe.engine.config._keys import whole
from evalframe.engine.config._notebook import Settings
from evalframe.engine.config._request import read_config
from evalframe.engine.config._trial_set import read_trial_set
from evalframe.model import Schedule
from evalframe.simulation import Cell, Simulation, TrialSet
from evalframe.store import VARIABLES

# A MAT-file holds no larger variable, and a run never needs its trials all at once.
MOST_BYTES = 2**31 - 2**10
_ENTRY_DIMENSIONS = {
    "sliding": ("rf_chain", "window"),
    "snapshots": ("element", "snapshot"),
    "wideband": ("element", "bin", "frame"),
}


def simulate(overrides: Settings | Invocation = ()) -> xr.Dataset:
    """The measurements and true angles that `run` gives its estimators under the same settings.

    Trial t here is trial t of the run, bit for bit. Use them to debug one failure, or to make
    estimates elsewhere for `add_estimates`. Do not train on them, since they are the test set: use
    `training_data`. With ``dataset``, they are the trials that are cut from its recordings.

    Args:
        overrides: as for `run`, with one value of ``elements`` and of ``snapshots``, since all
            measurements must have one shape. Keys that do not affect the data are ignored.

    Returns:
        A Dataset with the dimensions of the run's store, those of length 1 included.

        - ``x``: ``(*cell, trial, rf_chain, window)``, or ``(*cell, trial, element, snapshot)``,
          ``(*cell, trial, element, bin, frame)`` or ``(*cell, trial, entry)``; with
          ``lines.combine=median``, a ``line`` follows ``trial``.
        - ``mask``, like ``x``, with ``faults.mode=mask``: true where an entry counts.
        - ``true_deg``, ``(*cell, trial[, source])``, and the run's other values for each trial.
        - ``schedule_element`` and ``schedule_time`` of each entry, and the elements' ``positions``
          in wavelengths unless they differ between recordings.
        - ``schedule_frequency`` of each bin; in a simulation, as a multiple of the band's centre.

    Example:
        >>> trials = ef.simulate({"elements": 16, "snr_db": [0, 10], "trials": 100})
        >>> trials["x"].dims, trials["x"].shape
        (('elements', 'snr_db', 'trial', 'rf_chain', 'window'), (1, 2, 100, 8, 9))
    """
    config = read_config(overrides)
    return _dataset_of(*read_trial_set(config), config.values["trials"])


def training_data(overrides: Settings | Invocation = ()) -> xr.Dataset:
    """Trials like those of `simulate`, from random streams that no run ever uses.

    A model that is trained on them has seen none of the trials of any run, whatever its ``seed``.
    Another ``seed`` here gives other training data, for example to validate on.

    Args:
        overrides: as for `simulate`. Recordings are refused, because a run's trials are cut from
            all of each recording.

    Returns:
        A Dataset as from `simulate`, whose attribute ``training`` is 1.

    Example:
        >>> settings = {"elements": 8, "snr_db": 0, "snapshots": 20, "trials": 500}
        >>> training, test = ef.training_data(settings), ef.simulate(settings)
        >>> bool(np.isin(training["true_deg"], test["true_deg"]).any())
        False
    """
    config = read_config(overrides)
    if config.values["dataset"] is not None:
        raise ValueError(
            "a dataset has no training data of its own: a run's trials are cut from all of each "
            "recording. Describe other recordings, of other directions, in a second dataset, and "
            "train on the trials that `simulate` cuts from that one"
        )
    simulation, identity = read_trial_set(config)
    assert isinstance(simulation, Simulation)
    # A run's seed is never negative.
    unseen = replace(simulation, seed=-1 - simulation.seed)
    trials = _dataset_of(unseen, identity, config.values["trials"])
    true_deg = trials["true_deg"]
    if trials.sizes["trial"] > 1 and true_deg.size and (true_deg == true_deg.isel(trial=0)).all():
        warnings.warn(
            "every training trial has the same true angles, which a model will simply learn; "
            "train on a range, with angles=[low,high] and no sources.angles_deg",
            stacklevel=2,
        )
    return trials.assign_attrs(training=1, title=f"{simulation.title}, for training")


def _dataset_of(trial_set: TrialSet, identity: dict[str, Any], count: object) -> xr.Dataset:
    trials = whole("trials", count, 1, MOST_TRIALS)
    cells = [trial_set.cell(*labels) for labels in itertools.product(*trial_set.axes.values())]
    _check_size(trial_set, cells, trials)
    scene, leading = cells[0].scene, (*trial_set.axes, "trial")
    entry = _entry_dimensions(scene.schedule)
    variables: dict[str, Any] = {
        "schedule_element": (entry, scene.schedule.element.copy()),
        "schedule_time": (entry, scene.schedule.time.copy()),
    }
    if (frequencies := scene.schedule.frequencies) is not None:
        variables["schedule_frequency"] = "bin", frequencies.copy()
    if all(cell.scene.array == scene.array for cell in cells):
        variables["positions"] = ("element", "axis"), scene.array.positions.copy()
    with threadpool_limits(1):  # as on a worker, since threads would reorder sums
        drawn = _draw(cells, trials)
    for name, values in drawn.items():
        values = values.reshape(*map(len, trial_set.axes.values()), *values.shape[1:])
        if name in VARIABLES:
            dimensions = (*leading, "source")[: values.ndim]
            variables[name] = dimensions, values, VARIABLES[name].attributes
        else:
            lines = xr.Variable((*leading, "line", *entry), values)
            variables[name] = lines if lines.sizes["line"] > 1 else lines.isel(line=0)
    labels = {**trial_set.axes, "trial": range(trials)}
    labels |= {"source": range(trial_set.sources)} if trial_set.sources != 1 else {}
    attributes = {
        "title": trial_set.title,
        "synthetic": int(trial_set.synthetic),
        "signal": scene.signal,
    }
    return xr.Dataset(
        variables,
        {name: (name, np.array(axis), VARIABLES[name].attributes) for name, axis in labels.items()},
        {**attributes, "settings": json.dumps(identity)},
    )


def _entry_dimensions(schedule: Schedule) -> tuple[str, ...]:
    if schedule.kind != "switched":
        return _ENTRY_DIMENSIONS[schedule.kind]
    axes = len(schedule.shape)
    return ("entry",) if axes == 1 else tuple(f"entry_{axis}" for axis in range(axes))


def _check_size(trial_set: TrialSet, cells: list[Cell], trials: int) -> None:
    if any((c.shape, c.scene.schedule) != (cells[0].shape, cells[0].scene.schedule) for c in cells):
        for key in ("elements", "snapshots"):
            if len(labels := trial_set.axes.get(key, ())) > 1:
                raise ValueError(
                    f"{key}={list(labels)} gives measurements of several shapes; simulate one size "
                    f"at a time, such as {key}={labels[0]}. Its trials are the same as in the run"
                )
        raise ValueError("the recordings differ in shape or schedule; list one kind at a time")
    if (size := 16 * len(cells) * trials * math.prod(cells[0].shape)) > MOST_BYTES:
        raise ValueError(
            f"these trials take {size / 2**30:,.1f} GiB, and at most 2 GiB are drawn at once; "
            "lower trials, or ask for fewer cells at a time"
        )


def _draw(cells: list[Cell], trials: int) -> dict[str, NDArray[Any]]:
    """The values of each variable, as ``(cell, trial, ...)``."""
    drawn: dict[str, NDArray[Any]] = {}
    for index, cell in enumerate(cells):
        start = 0
        for batch in cell.block(0, trials).batches():
            masked = {} if batch.mask is None else {"mask": batch.mask}
            parts = {"x": batch.matrices, **masked, "true_deg": batch.true_deg, **batch.per_trial}
            for name, values in parts.items():
                if name not in drawn:  # a recording with no dead element brings no mask
                    drawn[name] = np.ones((len(cells), trials, *values.shape[1:]), values.dtype)
                drawn[name][index, start : start + len(batch)] = values
            start += len(batch)
    return drawn
