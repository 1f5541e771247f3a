"""From a user's files and flags to measurement matrices or a recording, and their scene."""

import math
import warnings
from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from evalframe.direction_finding import Measured, is_hankel_within_noise
from evalframe.model import (
    Array,
    LineArray,
    Scene,
    Schedule,
    dimensions,
    implied_signal,
    parse_schedule,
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
from evalframe.simulation import stream

# A table this long, and this much longer than wide, is more often snapshots than a matrix.
LONG_SIDE, ELONGATION = 32, 4
# The median over this many matrices or packets is thirty times as precise as one.
MOST_MEASUREMENTS = 1000
MOST_ENTRIES = 2**21
# In wavelengths. The grid of a search grows with the aperture, and with its square for a plane.
MOST_APERTURE = 1e5
WINDOW_FLAGS = ("along", "rf_chains", "windows")
SNAPSHOT_FLAGS = (
    *("axes", "samples", "channels", "ports", "polarisation", *WINDOW_FLAGS, "window_step"),
    *("reference", "reference_samples", "reference_angle", "gains", "phases", "schedule"),
)


@dataclass(frozen=True)
class Recorded:
    """A recording of snapshots or packets, which is read in slices."""

    recording: Recording
    scene: Scene
    has_windows: bool

    @property
    def has_packets(self) -> bool:
        return self.recording.spec.schedule is not None

    @property
    def description(self) -> str:
        count, grid = self.recording.usable.count, self.recording.lines.grid
        if self.has_packets:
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
        if not self.has_packets:
            scene = replace(scene, schedule=recording.schedule, signal="constant")
        values = excerpt.matrices(slice(None)).reshape(-1, *scene.schedule.shape)
        mask = ~excerpt.dead_entries(excerpt.line).reshape(values.shape)
        return Measured(values, mask, scene, self.description, np.repeat(ranks[:, 0], lines))


def read_input(spec: RecordingSpec, options: Namespace) -> Measured | Recorded:
    """Measurement matrices are read whole. Any other file is opened as a recording."""
    opened, files, axes = OpenFiles(), spec.capture.files, spec.capture.axes
    given = _given(options, SNAPSHOT_FLAGS)
    if options.matrix and (given or len(files.paths) > 1):
        culprit = given[0] if given else "a second file"
        raise ValueError(f"{culprit} is for snapshots, and --matrix says it holds none; drop one")
    stored, path = opened.arrays(files)[0], files.paths[0]
    if options.matrix:
        return _matrices(stored, spec, options)
    if not (axes or stored.axes or len(files.paths) > 1 or options.schedule):
        could_be_matrix = not given and spec.array.kind == "line"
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


def _recorded(spec: RecordingSpec, options: Namespace, opened: OpenFiles) -> Recorded:
    if options.window_step and options.windows in (None, "snapshot"):
        raise ValueError("--window-step needs --windows aligned or --windows recorded")
    parsed = None if options.schedule is None else parse_schedule(options.schedule)
    schedule = switched_schedule(parsed, spec.array.size)
    if schedule is not None and not (options.signal or implied_signal(schedule)):
        raise ValueError(
            "--schedule needs --signal: tone for a carrier with a frequency offset, as in "
            "Bluetooth, or constant for one without"
        )
    if schedule is None and options.signal not in (None, "free"):
        raise ValueError(f"--signal {options.signal} needs --schedule, which gives the times")
    if (schedule or spec.array.kind != "line") and (flags := _given(options, WINDOW_FLAGS)):
        raise ValueError(f"{flags[0]} cuts a line into windows; drop it, or --array and --schedule")
    recording = open_recording(
        replace(spec, schedule=schedule, window_step=options.window_step),
        Cutting(options.rf_chains, options.windows or "snapshot", options.along or "rows"),
        opened,
    )
    array = recording.array
    scene = _scene(options, schedule or Schedule.snapshots(len(array), 1), array)
    wants_windows = len(array) > 2 or bool(options.rf_chains or options.windows)
    return Recorded(recording, scene, recording.is_cut_into_lines and wants_windows)


def _scene(options: Namespace, schedule: Schedule, array: Array) -> Scene:
    """Any array but a line searches elevation by default, as a wrong one biases the azimuth."""
    if (aperture := np.ptp(array.positions, axis=0).max()) > MOST_APERTURE:
        raise ValueError(
            f"the array is {aperture:.3g} wavelengths across, and at most {MOST_APERTURE:,.0f} can "
            "be searched; give the spacing, the radius or the positions in wavelengths"
        )
    elevations, signal = options.elevations, options.signal or implied_signal(schedule)
    if elevations is None and dimensions(array.positions) > 1:
        elevations = (-90, 90) if np.ptp(array.positions[:, 2]) else (0, 90)
    return Scene.of(schedule, array, signal=signal, sector=options.sector, elevations=elevations)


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
    return Measured(matrices, mask, _scene(options, schedule, array), description)
