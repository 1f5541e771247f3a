"""Measurement matrices from the files and flags of ``evalframe estimate``."""

import argparse
import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.direction_finding._diagnosis import is_hankel_within_noise
from evalframe.readers._read import find_format
from evalframe.readers._stored import StoredArray, check_loadable, shape_text
from evalframe.trials._recordings._lines import Lines
from evalframe.trials._recordings._recording import Cutting, Recording
from evalframe.trials._recordings._shelf import Shelf
from evalframe.trials._recordings._spec import (
    MOST_ELEMENTS,
    Capture,
    Direction,
    Files,
    Reference,
    Responses,
    checked_axes,
)
from evalframe.trials._recordings._windows import Instants, by_window
from evalframe.trials._streams import stream

SNAPSHOT_OPTIONS = (
    *("axes", "samples", "channels", "ports", "polarisation", "along", "rf_chains", "windows"),
    *("window_step", "reference", "reference_samples", "reference_angle", "gains", "phases"),
)
# A table this long, and this much longer than wide, is more often snapshots than a matrix.
LONG_SIDE, ELONGATION = 32, 4
# The median of this many matrices is thirty times as precise as one.
MOST_MATRICES = 1000
MOST_ENTRIES = 2**21


@dataclass(frozen=True)
class Input:
    matrices: NDArray[np.complex128]  # (n, D, W), zero where the mask is false
    mask: NDArray[np.bool_]
    description: str
    snapshots: NDArray[np.complex128] | None = None  # (line, snapshot, element), calibrated
    healthy: NDArray[np.bool_] | None = None  # (line, element)
    skipped: int = 0


def read_input(options: argparse.Namespace, spacing: float) -> Input:
    files = Files(
        _paths(options.files), options.variable, options.format, options.dtype, options.channels
    )
    shelf = Shelf()
    given = [name for name in SNAPSHOT_OPTIONS if _is_given(getattr(options, name))]
    if options.matrix and (given or len(files.paths) > 1):
        culprit = f"--{given[0].replace('_', '-')}" if given else "a second file"
        raise ValueError(f"{culprit} is for snapshots, and --matrix says it holds none; drop one")
    axes = None if options.axes is None else checked_axes([n.lower() for n in options.axes])
    stored, path = shelf.arrays(files)[0], files.paths[0]
    if options.matrix:
        return _from_matrices(stored, path, options.dead)
    if not (axes or stored.axes or len(files.paths) > 1):
        if sum(length > 1 for length in stored.shape) == 1:
            is_stream = find_format(path, files.format, files.dtype) in ("raw", "sigmf")
            axes = None if is_stream or max(stored.shape) > MOST_ELEMENTS else ("element",)
        elif not given and _holds_matrices(stored):
            return _from_matrices(stored, path, options.dead)
        else:
            axes = _guess_axes(stored, path, could_be_matrix=not given)
    capture = Capture(files, axes, options.ports, options.polarisation, options.samples)
    return _from_snapshots(capture, options, spacing, shelf)


def _paths(names: list[str]) -> tuple[Path, ...]:
    return tuple(Path(name).expanduser() for name in names)


def _is_given(value: object) -> bool:
    return value is not None and value is not False


def _is_elongated(shape: tuple[int, ...]) -> bool:
    return max(shape) > LONG_SIDE and max(shape) >= ELONGATION * min(shape)


def _holds_matrices(stored: StoredArray) -> bool:
    if not _is_elongated(stored.shape[-2:]):
        return True
    if len(stored.shape) > 2 or max(stored.shape) > MOST_ELEMENTS:
        return False
    return is_hankel_within_noise(stored.whole())


def _guess_axes(stored: StoredArray, path: Path, could_be_matrix: bool) -> tuple[str, ...] | None:
    shape = tuple(length for length in stored.shape if length > 1)
    if len(shape) != 2 or not _is_elongated(shape):
        return None
    axes = ("element", "sample") if shape[0] < shape[1] else ("sample", "element")
    if stored.dtype.kind == "c":
        warnings.warn(
            f"{path} is {shape_text(shape)}, and is read as {max(shape):,} snapshots of "
            f"{min(shape)} elements; confirm that with --axes {','.join(axes)}"
            + (", or give --matrix if it is one measurement matrix" if could_be_matrix else ""),
            stacklevel=2,
        )
    return axes


def _from_matrices(stored: StoredArray, path: Path, dead: tuple[Any, ...]) -> Input:
    shape = stored.shape
    if len(shape) < 2 or min(shape[-2:]) < 2 or 0 in shape:
        raise ValueError(f"{path} is {shape_text(shape)}; a measurement matrix is at least 2 x 2")
    rows, columns = shape[-2:]
    if rows + columns - 1 > MOST_ELEMENTS:
        raise ValueError(
            f"{path} is {shape_text(shape)}, a measurement matrix of more than {MOST_ELEMENTS:,} "
            "elements; if it holds snapshots, give --axes"
        )
    check_loadable(path, 16 * math.prod(shape), "if it holds snapshots, give --axes")
    lines = Lines.of(np.zeros((1, rows + columns - 1), np.bool_), dead, "rows", keep_dead=False)
    matrices = stored.whole().reshape(-1, rows, columns).astype(np.complex128)
    alive = by_window(lines.counted[0], rows)
    mask = alive & np.isfinite(matrices)
    if broken := np.count_nonzero(alive & ~mask):
        warnings.warn(
            f"NaN or infinity in {broken} of the entries; they are left out", stacklevel=2
        )
    matrices[~mask] = 0
    if not (heard := matrices.any(axis=(1, 2))).all():
        which = f"matrix {heard.argmin()} of " * (len(matrices) > 1)
        raise ValueError(f"{which}{path} holds only zeros or NaN, so it shows no angle")
    if not matrices.imag.any():
        warnings.warn(
            f"{path} holds real numbers, which cannot tell an angle from its negative; if its "
            "last axis runs I, Q, I, Q, give --dtype iq",
            stacklevel=2,
        )
    kind = "a measurement matrix" if len(matrices) == 1 else f"{len(matrices):,} matrices"
    return Input(matrices, mask, f"{kind} of {rows} RF chains x {columns} windows")


def _from_snapshots(
    capture: Capture, options: argparse.Namespace, spacing: float, shelf: Shelf
) -> Input:
    windows, along = options.windows or "snapshot", options.along or "rows"
    if options.window_step and windows == "snapshot":
        raise ValueError("--window-step needs --windows aligned or --windows recorded")
    cutting = Cutting(options.rf_chains, windows, along, window_step=options.window_step)
    calibration = _calibration(capture, options)
    recording = Recording(capture, calibration, options.dead, spacing, cutting, shelf)
    if recording.is_sounder and options.spacing is None:
        raise ValueError("a Sounder trace does not tell the array's spacing; give --spacing")
    lines, shape = recording.lines, recording.shape
    count = len(lines.kept)
    most = max(1, min(MOST_MATRICES, MOST_ENTRIES // math.prod(shape)) // count)
    ranks = _spread(recording.instants, most)
    excerpt = recording.excerpt(ranks, np.tile(np.arange(count), (len(ranks), 1)))
    snapshots = excerpt.samples[excerpt.index[..., 0]] * excerpt.weights

    usable = recording.survey.usable
    grid = shape_text(lines.grid if lines.grid[0] > 1 else lines.grid[1:])
    return Input(
        matrices=excerpt.matrices(slice(None)).reshape(-1, *shape),
        mask=~excerpt.dead_entries(excerpt.line).reshape(-1, *shape),
        description=f"{usable:,} snapshot{'s' * (usable > 1)} of {grid} elements, "
        f"cut into {shape[0]} RF chains x {shape[1]} windows",
        snapshots=snapshots.swapaxes(0, 1),
        healthy=~lines.dead,
        skipped=recording.survey.skipped,
    )


def _spread(instants: Instants, most: int) -> NDArray[np.intp]:
    """The snapshots of at most this many trials, from all over the recording."""
    trials = min(most, instants.starts)
    if instants.count > 1 and instants.step is None:
        return instants.draw(stream(0, "estimate"), trials)
    return instants.at(np.linspace(0, instants.starts - 1, trials).astype(np.intp)[:, None])


def _calibration(capture: Capture, options: argparse.Namespace) -> Reference | Responses | None:
    angle = options.reference_angle
    if not (options.reference or options.reference_samples):
        if angle is not None or options.gains:
            raise ValueError("say where the reference is, with --reference or --reference-samples")
        return Responses(options.phases) if options.phases else None
    if options.phases:
        raise ValueError("give either --phases or a reference, not both")
    if angle is None or not -90 <= angle <= 90:
        raise ValueError("a reference needs --reference-angle, from -90 to 90 degrees")
    files = replace(capture.files, paths=_paths(options.reference or options.files))
    direction = Direction(0.0, angle) if options.along == "columns" else Direction(angle)
    stored_alike = replace(capture, files=files, samples=options.reference_samples)
    return Reference(stored_alike, direction, options.gains)
