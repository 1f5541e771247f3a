"""From a user's files and flags to measurement matrices or a recording, and their scene."""

import math
import warnings
from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from evalframe._base import Complexes, Mask
from evalframe.doa import is_hankel, usual_elevations
from evalframe.model import (
    Array,
    Covariance,
    LineArray,
    Scene,
    Schedule,
    implied_signal,
    parse_schedule,
    read_measurements,
    switched_schedule,
)
from evalframe.readers import StoredArray, check_loadable, find_format, shape_text
from evalframe.recordings import (
    MOST_ELEMENTS,
    Cutting,
    Lines,
    OpenFiles,
    Recording,
    RecordingSpec,
    Reference,
    open_recording,
)
from evalframe.simulation import dead_flags, stream

# A table this long, and this much longer than wide, is more often snapshots than a matrix.
LONG_SIDE, ELONGATION = 32, 4
# The median over this many matrices or packets is thirty times as precise as one.
MOST_MEASUREMENTS = 1000
MOST_ENTRIES = 2**21
# In wavelengths. The grid of a search grows with the aperture, and with its square for a plane.
MOST_APERTURE = 1e5
WINDOW_FLAGS = ("along", "rf_chains", "windows")
WIDEBAND_FLAGS = ("band", "sample_rate", "carrier")
NARROWBAND_FLAGS = ("matrix", "covariance", "schedule", "signal", "frequencies", *WINDOW_FLAGS)
SNAPSHOT_FLAGS = (
    *("axes", "samples", "channels", "ports", "polarisation", *WINDOW_FLAGS, "window_step"),
    *("reference", "reference_samples", "reference_angle", "reference_wired"),
    *("gains", "phases", "schedule"),
)


@dataclass(frozen=True)
class Measured:
    """Measurements that are held in memory, and are zero where the mask is false."""

    values: Complexes  # (n, *schedule.shape)
    mask: Mask | None
    scene: Scene
    description: str


@dataclass(frozen=True)
class Recorded:
    """A recording of snapshots or packets, which is read in slices."""

    recording: Recording
    scene: Scene
    has_windows: bool

    @property
    def description(self) -> str:
        count, grid = self.recording.usable.count, self.recording.lines.grid
        if self.recording.spec.schedule is not None:
            held = f"{grid[1]} samples from {len(self.scene.array)} elements"
            return f"{count:,} packet{'s' * (count > 1)} of {held}"
        elements = shape_text(grid if grid[0] > 1 else grid[1:])
        return f"{count:,} snapshot{'s' * (count > 1)} of {elements} elements"

    def spread(self) -> Measured:
        """Sliding windows or packets from all over the recording."""
        recording, instants = self.recording, self.recording.instants
        lines = len(recording.lines.kept)
        most = min(MOST_MEASUREMENTS, MOST_ENTRIES // math.prod(recording.shape)) // lines
        trials = min(max(1, most), instants.starts)
        if instants.count > 1 and instants.step is None:
            ranks = instants.draw(stream(0, "estimate"), trials)
        else:
            starts = np.linspace(0, instants.starts - 1, trials).astype(np.intp)
            ranks = instants.at(starts[:, None])
        excerpt = recording.excerpt(ranks, np.tile(np.arange(lines), (trials, 1)))
        scene = self.scene
        if recording.spec.schedule is None:
            scene = replace(scene, schedule=recording.schedule, signal="constant")
        values = excerpt.matrices(slice(None)).reshape(-1, *scene.schedule.shape)
        mask = ~excerpt.dead_entries(excerpt.line).reshape(values.shape)
        return Measured(values, mask, scene, self.description)


def read_input(spec: RecordingSpec, options: Namespace) -> Measured | Recorded | Recording:
    """Matrices and covariances are read whole. A wideband recording needs no scene yet."""
    opened, files, axes = OpenFiles(), spec.capture.files, spec.capture.axes
    given = _given(options, SNAPSHOT_FLAGS)
    if spec.array.speed is None and (flags := _given(options, WIDEBAND_FLAGS)):
        raise ValueError(f"{flags[0]} is for wideband recordings; add --speed, and use metres")
    if spec.array.speed is not None and (flags := _given(options, NARROWBAND_FLAGS)):
        raise ValueError(f"{flags[0]} is for narrowband data, and the array has a speed; drop one")
    if kinds := _given(options, ("matrix", "covariance")):
        unfit = [flag for flag in given if flag != "--phases" or options.matrix]
        if culprits := kinds[1:] + unfit + ["a second file"] * (len(files.paths) > 1):
            raise ValueError(
                f"{culprits[0]} is for snapshots, and {kinds[0]} says it holds none; drop one"
            )
    stored, path = opened.arrays(files)[0], files.paths[0]
    if kinds:
        return (_matrices if options.matrix else _covariance)(stored, spec, options)
    if not (axes or stored.axes or len(files.paths) > 1 or options.schedule):
        could_be_matrix = not given and spec.array.is_plain_line
        if sum(length > 1 for length in stored.shape) == 1:
            is_stream = find_format(path, files.format, files.dtype) in ("raw", "sigmf")
            axes = None if is_stream or max(stored.shape) > MOST_ELEMENTS else ("element",)
        elif could_be_matrix and _holds_matrices(stored):
            return _matrices(stored, spec, options)
        else:
            axes = _guess_axes(stored, path, could_be_matrix)
    spec = replace(spec, capture=replace(spec.capture, axes=axes))
    if isinstance(reference := spec.calibration, Reference):  # it is stored like the recording
        stored_alike = replace(reference, capture=replace(reference.capture, axes=axes))
        spec = replace(spec, calibration=stored_alike)
    return _recorded(spec, options, opened)


def _given(options: Namespace, names: tuple[str, ...]) -> list[str]:
    """Those of these flags that were used."""
    used = [n for n in names if vars(options)[n] is not None and vars(options)[n] is not False]
    return [f"--{name.replace('_', '-')}" for name in used]


def _recorded(spec: RecordingSpec, options: Namespace, opened: OpenFiles) -> Recorded | Recording:
    if options.window_step and options.windows in (None, "snapshot"):
        raise ValueError("--window-step needs --windows aligned or --windows recorded")
    if spec.array.speed is not None:
        spec = replace(spec, sample_rate=options.sample_rate, carrier=options.carrier)
        return open_recording(spec, opened=opened)
    parsed = None if options.schedule is None else parse_schedule(options.schedule)
    schedule = switched_schedule(parsed, spec.array.size)
    if schedule is not None and not (options.signal or implied_signal(schedule)):
        raise ValueError(
            "--schedule needs --signal: tone for a carrier with a frequency offset, as in "
            "Bluetooth, or constant for one without"
        )
    if schedule is None and options.signal not in (None, "free"):
        raise ValueError(f"--signal {options.signal} needs --schedule, which gives the times")
    if (schedule or not spec.array.is_plain_line) and (flags := _given(options, WINDOW_FLAGS)):
        raise ValueError(f"{flags[0]} cuts a line into windows; drop it, or --array and --schedule")
    recording = open_recording(
        replace(spec, schedule=schedule, window_step=options.window_step),
        Cutting(options.rf_chains, options.windows or "snapshot", options.along or "rows"),
        opened,
    )
    if skipped := recording.usable.skipped:
        message = f"snapshots skipped because they hold NaN or no signal: {skipped:,}"
        warnings.warn(message, stacklevel=2)
    array = recording.array
    schedule = schedule or Schedule.snapshots(len(array), 1)
    scene = Scene.of(schedule, array, **_field(options, schedule, array))
    wants_windows = len(array) > 2 or bool(options.rf_chains or options.windows)
    return Recorded(recording, scene, recording.is_cut_into_lines and wants_windows)


def _field(options: Namespace, schedule: Schedule, array: Array) -> dict[str, Any]:
    """The keywords of `Scene.of`."""
    if (aperture := np.ptp(array.positions, axis=0).max()) > MOST_APERTURE:
        raise ValueError(
            f"the array is {aperture:.3g} wavelengths across, and at most {MOST_APERTURE:,.0f} can "
            "be searched; give the spacing, the radius or the positions in wavelengths"
        )
    return {
        "signal": options.signal or implied_signal(schedule),
        "sector": options.sector,
        "elevations": usual_elevations(array) if options.elevations is None else options.elevations,
        "frequencies": options.frequencies,
    }


def _is_elongated(shape: tuple[int, ...]) -> bool:
    return max(shape) > LONG_SIDE and max(shape) >= ELONGATION * min(shape)


def _holds_matrices(stored: StoredArray) -> bool:
    if not _is_elongated(stored.shape[-2:]):
        return True
    if len(stored.shape) > 2 or max(stored.shape) > MOST_ELEMENTS:
        return False
    return is_hankel(stored.whole())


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


def _matrices(stored: StoredArray, spec: RecordingSpec, options: Namespace) -> Measured:
    shape, path = stored.shape, spec.capture.files.paths[0]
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
    lines = Lines.of(np.zeros((1, schedule.elements), np.bool_), spec.dead, "rows", False)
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
    array = spec.array.build(schedule.elements, spec.spacing.get("rows", LineArray.spacing))
    description = f"{kind} of {rows} RF chains x {columns} windows"
    scene = Scene.of(schedule, array, **_field(options, schedule, array))
    return Measured(matrices, mask, scene, description)


def _covariance(stored: StoredArray, spec: RecordingSpec, options: Namespace) -> Measured:
    shape, path = [length for length in stored.shape if length > 1], spec.capture.files.paths[0]
    if len(shape) != 2 or not shape[0] == shape[1] <= MOST_ELEMENTS:
        raise ValueError(
            f"{path} is {shape_text(stored.shape)}; a covariance is one square matrix, of at most "
            f"{MOST_ELEMENTS:,} elements"
        )
    array = spec.array.build(size := shape[0], spec.spacing.get("rows", LineArray.spacing))
    live = ~dead_flags(spec.dead, spec.array.grid(size), "dead").ravel()
    phases = np.ravel(options.phases or np.zeros(size))
    if len(phases) != size:
        raise ValueError(f"--phases has {len(phases)} values for {size} elements")
    weights = np.exp(-1j * np.radians(phases))
    matrix = np.where(np.outer(live, live), stored.whole().reshape(shape), 0)
    if not matrix.imag.any():
        warnings.warn(
            f"{path} holds real numbers, which cannot tell an angle from its negative", stacklevel=2
        )
    covariance = Covariance(matrix * np.outer(weights, weights.conj()), options.covariance)
    field = _field(options, Schedule.snapshots(size, 1), array)
    x, scene = read_measurements(covariance, "snapshots", array, **field)
    description = f"the covariance of {options.covariance:,} snapshots of {size} elements"
    return Measured(
        x[None] * live[:, None], np.broadcast_to(live[:, None], (1, *x.shape)), scene, description
    )
