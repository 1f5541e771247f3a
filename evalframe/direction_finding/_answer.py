"""Runs the methods on a file's matrices, and words the result."""

import argparse
import json
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evalframe import doa
from evalframe._base._spelling import unknown_name
from evalframe.direction_finding._diagnosis import Diagnosis, diagnose_matrices, diagnose_snapshots
from evalframe.direction_finding._input import Input, read_input
from evalframe.doa._calling import EstimatorCall
from evalframe.doa._line import LineArray

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
Angles = Mapping[str, NDArray[np.float64]]


def answer(options: argparse.Namespace, methods: list[str]) -> str:
    """What goes to standard output. Each warning is also raised, once."""
    for name in methods or [""]:
        if name not in dir(doa):
            raise ValueError(unknown_name("method", name, dir(doa)))
    spacing = LineArray.spacing if options.spacing is None else options.spacing
    array = LineArray(spacing, tuple(options.sector))
    plot = None if options.plot is None else _plot_path(options)

    with warnings.catch_warnings(record=True, action="always") as caught:
        data = read_input(options, array.spacing)
        mask = None if data.mask.all() else data.mask
        angles = {
            name: EstimatorCall(getattr(doa, name))(data.matrices, spacing, array.sector, mask)
            for name in methods
        }
    diagnosis = _diagnose(data, options.windows)
    remarks = [str(each.message) for each in caught] + _remarks(data, diagnosis, angles, array)
    remarks = list(dict.fromkeys(remarks))
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    if plot:
        from evalframe.direction_finding._plot import plot_objective

        plot_objective(data, angles, array, Path(options.files[0]).name, plot)
    if options.json:
        return _as_json(data, angles, array, diagnosis, remarks)
    return _as_table(data, angles, array, diagnosis) + (f"\nPlot: {plot}\n" if plot else "")


def _plot_path(options: argparse.Namespace) -> Path:
    path = Path(options.plot).expanduser()
    if path.suffix.lower() not in PLOT_SUFFIXES:
        raise ValueError(f"--plot {path} must end in {', '.join(PLOT_SUFFIXES)}")
    inputs = [Path(name).expanduser() for name in options.files + (options.reference or [])]
    if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
        raise ValueError(f"--plot {path} would overwrite the input; choose another name")
    return path


def _diagnose(data: Input, windows: str | None) -> Diagnosis:
    if data.snapshots is not None and data.healthy is not None:
        found = diagnose_snapshots(data.snapshots, data.healthy)
        if found.cause or windows != "recorded":
            return found
    return diagnose_matrices(data.matrices, data.mask)


def _remarks(data: Input, diagnosis: Diagnosis, angles: Angles, array: LineArray) -> list[str]:
    remarks = [diagnosis.message] if diagnosis.message else []
    if data.skipped:
        remarks.append(f"snapshots skipped because they hold NaN or no signal: {data.skipped:,}")
    unmasked = [name for name in angles if not EstimatorCall(getattr(doa, name)).takes("mask")]
    if unmasked and not data.mask.all():
        remarks.append(f"entries left out count as zero for {', '.join(unmasked)}")
    at_edge = [name for name, each in angles.items() if np.median(each) in array.sector]
    if 2 * len(at_edge) > len(angles):
        remarks.append(
            "the best fit is at the edge of the sector: the source lies outside it, or the "
            "spacing is larger than given"
        )
    return remarks


def _as_json(
    data: Input, angles: Angles, array: LineArray, diagnosis: Diagnosis, remarks: list[str]
) -> str:
    result = {
        "angle_deg": {name: float(np.median(each)) for name, each in angles.items()},
        "quartiles_deg": {name: _quartiles(each) for name, each in angles.items()},
        "read_as": data.description,
        "matrices": len(data.matrices),
        "skipped_snapshots": data.skipped,
        "spacing": array.spacing,
        "sector": array.sector,
        "explained": diagnosis.share,
        "warnings": remarks,
    }
    return json.dumps(result, indent=2) + "\n"


def _as_table(data: Input, angles: Angles, array: LineArray, diagnosis: Diagnosis) -> str:
    count, width = len(data.matrices), max(map(len, [*angles, "method"]))
    lines = [
        f"Read as {data.description}; spacing {array.spacing:g} wavelengths.",
        f"One plane wave explains {diagnosis.share:.1%} of the energy.",
        "",
        f"{'method':<{width}}  angle_deg" + f"  quartiles of {count:,} matrices" * (count > 1),
    ]
    for name, each in angles.items():
        low, high = _quartiles(each)
        spread = f"  {low:z.3f} to {high:z.3f}" if count > 1 else ""
        lines.append(f"{name:<{width}}  {np.median(each):z9.3f}{spread}")
    return "\n".join(lines) + "\n"


def _quartiles(angles: NDArray[np.float64]) -> list[float]:
    return [float(angle) for angle in np.percentile(angles, [25, 75])]
