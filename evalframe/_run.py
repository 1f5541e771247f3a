"""A run from end to end: the engine fills the store, and the analysis reports on it."""

import json
import os
import shlex
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evalframe._base import flatten
from evalframe.analysis import metric_named
from evalframe.engine import Request, Settings, choice, exact_keys, number, read_request
from evalframe.store import DAMAGED_FILES, Status, as_meant

if TYPE_CHECKING:
    import xarray as xr

    from evalframe.analysis import Analysis

REPORT = "report.html"


@dataclass(frozen=True)
class Finished:
    results: "xr.Dataset"  # what was asked for; the store may hold more
    analysis: "Analysis"  # of the results, as the key ``report`` selects them
    report: Path | None  # None if the folder is read-only
    figures: list[Path]
    shortfall: str | None  # says so if trials failed or are missing


def run(overrides: Settings = ()) -> "xr.Dataset":
    """Run an experiment or a sweep, and return the results that were asked for.

    The store and the report are written as ``evalframe run`` writes them, and stored trials are
    not computed again. Trials that failed are NaN, and cause a warning.

    Args:
        overrides: a mapping from config keys to values. Functions may stand among the
            ``"estimators"`` and ``"impairments"``, and as the ``"noise"`` or the
            ``"sources.waveform"``. ``"sweep"`` maps keys to the values to sweep
            over, and ``"config_dir"`` names your own configs. Or the command's arguments, as a
            list or a string, such as ``"elements=[16,32] trials=200"``.

    Returns:
        ``estimate_deg`` of shape ``(elements, snr_db, estimator, trial)``, ``true_deg`` and the
        other stored variables; in memory, or backed by Dask above 128 MB.

    Example:
        >>> def broadside(x):
        ...     return 0.0
        >>> settings = {"elements": 8, "snr_db": 0, "trials": 5, "cluster": "serial"}
        >>> ef.run({**settings, "estimators": [broadside]})["estimate_deg"].shape
        (1, 1, 1, 5)
    """
    request = read_request(overrides)
    for line in request.describe_presets():
        print(line, file=sys.stderr)
    finished = carry_out(request)
    if finished.shortfall:
        warnings.warn(finished.shortfall, RuntimeWarning, stacklevel=2)
    return finished.results


def carry_out(request: Request) -> Finished:
    from evalframe.engine import execute

    options = report_options(request)
    with request.hydra.running(request.folder) as drive:
        execute(request, _load_analysis, drive)
        return _reported(request, options)


def report_options(request: Request) -> dict[str, Any]:
    """The key ``report``, checked as far as it can be before there are results."""
    first = request.experiments[0]
    node = exact_keys(first.config.values["report"], ("metric", "select", "gross_deg"), "report.")
    if any(each.config.values["report"] != node for each in request.experiments):
        raise ValueError("report describes the whole sweep; it cannot differ between jobs")
    if not isinstance(node["select"], dict):
        raise ValueError("report.select holds labels by dimension, as in report.select.snr_db=10")
    dimensions = [*first.trial_set.axes, "estimator", "source", *(request.swept or ())]
    for key in (select := flatten(node["select"])):
        choice("dimension in report.select", key, dimensions)
    metric, gross_deg = node["metric"], number("report.gross_deg", node["gross_deg"])
    trial_sets = [each.trial_set for each in request.experiments]
    if metric is not None:
        metric_named(metric).check(
            sources=max(each.sources for each in trial_sets),
            elevation=any("true_elevation_deg" in each.per_trial for each in trial_sets),
            counts=not all(each.sources_known for each in request.experiments),
        )
    return {"metric": metric, "select": select, "gross_deg": gross_deg}


def _reported(request: Request, options: dict[str, Any]) -> Finished:
    from evalframe.analysis import IN_MEMORY_BYTES, analyze, write_report
    from evalframe.store import open_results

    stored = open_results(request.folder, in_memory_bytes=IN_MEMORY_BYTES)
    report = request.folder / REPORT
    asked = stored if request.swept is not None else _asked_part(stored, request)
    try:
        whole = analyze(stored, **options)
        shown = whole if asked.coords.equals(stored.coords) else analyze(asked, **options)
    except ValueError as error:
        raise ValueError(f"the results are in {request.folder}, but no report: {error}") from error
    shortfall = _shortfall(asked, stored, request.folder)
    if not all(os.access(path, os.W_OK) for path in (request.folder, report) if path.exists()):
        return Finished(asked, shown, None, [], shortfall)
    return Finished(asked, shown, report, write_report(whole, report), shortfall)


def _load_analysis() -> None:
    """Import xarray, Dask's arrays, which it asks for at its first use, and matplotlib."""
    import dask.array  # noqa: F401

    from evalframe.analysis import write_report  # noqa: F401
    from evalframe.store import load  # noqa: F401


def _asked_part(stored: "xr.Dataset", request: Request) -> "xr.Dataset":
    (experiment,) = request.experiments
    labels = {name: as_meant(list(axis)) for name, axis in experiment.trial_set.axes.items()}
    labels["estimator"] = [estimator.name for estimator in experiment.estimators]
    narrower = {name: axis for name, axis in labels.items() if axis != stored[name].values.tolist()}
    asked = stored.sel(narrower).isel(trial=slice(experiment.trials))
    return asked.assign(trials_requested=asked["trials_requested"].clip(max=experiment.trials))


def _shortfall(asked: "xr.Dataset", stored: "xr.Dataset", folder: Path) -> str | None:
    """Says so if trials that were asked for failed or are missing, or outside ones were lost."""
    sentences = []
    done, failed, missing = _counts(asked)
    if failed or missing:
        counts = {"failed": failed, "missing": missing}
        lacking = " and ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        sentences.append(
            f"Of the estimates, {done:,} are done, {lacking}. The same command tries again; "
            f"`evalframe status {shlex.quote(str(folder))}` gives the details."
        )
    for name, described in json.loads(stored.attrs.get("estimators", "{}")).items():
        if described.get("outside") and (lost := _counts(stored.sel(estimator=name))[2]):
            sentences.append(
                f"{lost:,} outside estimates of {name} were lost with a damaged file, whose "
                f"remains are in the folder `{DAMAGED_FILES}`. Add them again with add_estimates."
            )
    return "\n".join(sentences) or None


def _counts(results: "xr.Dataset") -> tuple[int, int, int]:
    """How many estimates are done, have failed and are missing."""
    status = results["status"]
    done, failed = (int((status == flag.value).sum()) for flag in (Status.DONE, Status.FAILED))
    return done, failed, int(results["trials_requested"].sum()) - done - failed
