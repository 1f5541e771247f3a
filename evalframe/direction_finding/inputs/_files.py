"""From a user's files to measurements and their scene."""

import math
import warnings
from pathlib import Path

import numpy as np

from evalframe.direction_finding._diagnosis import is_hankel_within_noise
from evalframe.direction_finding.inputs._measurements import (
    Measured,
    family_of,
    scene_of,
    spacing_of,
)
from evalframe.direction_finding.inputs._recording import Recorded, open_recording
from evalframe.direction_finding.inputs._request import Request, paths
from evalframe.model import Schedule
from evalframe.readers import StoredArray, check_loadable, find_format, shape_text
from evalframe.recordings import MOST_ELEMENTS, Capture, Files, Lines, OpenFiles, checked_axes

# A table this long, and this much longer than wide, is more often snapshots than a matrix.
LONG_SIDE, ELONGATION = 32, 4


def read_input(request: Request) -> Measured | Recorded:
    """Measurement matrices, which are read whole, or a recording, which is read in slices."""
    options, opened = request.snapshots, OpenFiles()
    files = Files(
        paths(request.files), request.variable, request.format, request.dtype, options.channels
    )
    if request.matrix and (options.given or len(files.paths) > 1):
        culprit = options.given[0] if options.given else "a second file"
        raise ValueError(f"{culprit} is for snapshots, and --matrix says it holds none; drop one")
    axes = None if options.axes is None else checked_axes([n.lower() for n in options.axes])
    stored, path = opened.arrays(files)[0], files.paths[0]
    if request.matrix:
        return _matrices(stored, path, request)
    if not (axes or stored.axes or len(files.paths) > 1 or options.schedule):
        could_be_matrix = not options.given and family_of(request).kind == "line"
        if sum(length > 1 for length in stored.shape) == 1:
            is_stream = find_format(path, files.format, files.dtype) in ("raw", "sigmf")
            axes = None if is_stream or max(stored.shape) > MOST_ELEMENTS else ("element",)
        elif could_be_matrix and _holds_matrices(stored):
            return _matrices(stored, path, request)
        else:
            axes = _guess_axes(stored, path, could_be_matrix)
    capture = Capture(files, axes, options.ports, options.polarisation, options.samples)
    return open_recording(capture, request, opened)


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


def _matrices(stored: StoredArray, path: Path, request: Request) -> Measured:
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
    schedule = Schedule.sliding(rows, columns)
    lines = Lines.of(np.zeros((1, schedule.elements), np.bool_), request.dead, "rows", False)
    matrices = stored.whole().reshape(-1, rows, columns).astype(np.complex128)
    alive = lines.counted[0][schedule.element]
    mask = alive & np.isfinite(matrices)
    if broken := np.count_nonzero(alive & ~mask):
        warnings.warn(
            f"NaN or infinity in {broken} of the entries; they are left out", stacklevel=2
        )
    matrices[~mask] = 0
    if not (heard := matrices.any(axis=(1, 2))).all():
        which = f"matrix {heard.argmin()} of " if len(matrices) > 1 else ""
        raise ValueError(f"{which}{path} holds only zeros or NaN, so it shows no angle")
    if not matrices.imag.any():
        warnings.warn(
            f"{path} holds real numbers, which cannot tell an angle from its negative; if its "
            "last axis runs I, Q, I, Q, give --dtype iq",
            stacklevel=2,
        )
    kind = "a measurement matrix" if len(matrices) == 1 else f"{len(matrices):,} matrices"
    array = family_of(request).build(schedule.elements, spacing_of(request))
    description = f"{kind} of {rows} RF chains x {columns} windows"
    return Measured(matrices, mask, scene_of(request, schedule, array), description)
