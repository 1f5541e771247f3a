"""A recording of snapshots or packets, calibrated and read in slices."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.direction_finding.inputs._measurements import (
    Measured,
    family_of,
    scene_of,
    spacing_of,
)
from evalframe.direction_finding.inputs._request import Request, paths
from evalframe.model import Array, Scene, Schedule, read_schedule
from evalframe.readers import shape_text
from evalframe.recordings import (
    Capture,
    Cutting,
    Direction,
    Entry,
    OpenFiles,
    Recording,
    Reference,
    Responses,
    Snapshots,
    stretches,
    usable_snapshots,
    whole_array,
)
from evalframe.simulation import stream

# The median over this many matrices or packets is thirty times as precise as one.
MOST_MEASUREMENTS = 1000
MOST_ENTRIES = 2**21


@dataclass(frozen=True)
class Recorded:
    recording: Recording
    snapshots: Snapshots
    scene: Scene
    has_reference: bool

    @property
    def description(self) -> str:
        count, grid = self.recording.usable.count, self.recording.lines.grid
        if self.snapshots_are_packets:
            held = f"{grid[1]} samples from {len(self.scene.array)} elements"
            return f"{count:,} packet{'s' * (count > 1)} of {held}"
        elements = shape_text(grid if grid[0] > 1 else grid[1:])
        return f"{count:,} snapshot{'s' * (count > 1)} of {elements} elements"

    @property
    def snapshots_are_packets(self) -> bool:
        return self.scene.schedule.name is None

    def slices(self) -> Iterator[NDArray[Any]]:
        """All usable snapshots as stored, ``(snapshot, line, element)``, and zero where dead."""
        lines = self.recording.lines
        for values in map(lines.take, stretches(self.snapshots)):
            usable = usable_snapshots(values, lines)
            if usable.any():
                yield np.where(lines.counted, values if usable.all() else values[usable], 0)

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
        if not self.snapshots_are_packets:
            scene = replace(scene, schedule=recording.schedule, signal="constant")
        values = excerpt.matrices(slice(None)).reshape(-1, *scene.schedule.shape)
        mask = ~excerpt.dead_entries(excerpt.line).reshape(values.shape)
        return Measured(values, mask, scene, self.description, np.repeat(ranks[:, 0], lines))


def open_recording(capture: Capture, request: Request, opened: OpenFiles) -> Recorded:
    options, family = request.snapshots, family_of(request)
    if options.window_step and options.windows in (None, "snapshot"):
        raise ValueError("--window-step needs --windows aligned or --windows recorded")
    schedule = None if options.schedule is None else read_schedule(*paths([options.schedule]))
    if schedule is None and request.signal not in (None, "free"):
        raise ValueError(f"--signal {request.signal} needs --schedule, which gives the times")
    capture = replace(capture, packet=None if schedule is None else schedule.element.size)
    snapshots, calibration = Snapshots(capture, opened), _calibration(capture, request)
    if snapshots.is_sounder and request.spacing is None and family.is_spaced:
        raise ValueError("a Sounder trace does not tell the array's spacing; give --spacing")
    along, spacing = options.along or "rows", spacing_of(request)
    if family.kind == "line" and schedule is None:
        cutting = Cutting(options.rf_chains, options.windows or "snapshot", along)
        cutting = replace(cutting, window_step=options.window_step)
        if snapshots.ports.shape[along == "rows"] < 3 and not (
            options.rf_chains or options.windows
        ):
            cutting = replace(cutting, snapshots=1)  # too few elements for windows
        recording = Recording(capture, calibration, request.dead, spacing, cutting, opened)
        array = Array.line(recording.lines.dead.shape[1], spacing)
    else:
        for flag in {"--along", "--rf-chains", "--windows"}.intersection(options.given):
            raise ValueError(f"{flag} cuts a line into windows; drop it, or --array and --schedule")
        entry = Entry(
            name="",
            capture=capture,
            directions=(),
            sector=None,
            elevations=None,
            signal=None,
            spacing=dict.fromkeys(("rows", "columns"), spacing),
            dead=request.dead,
            array=family,
            calibration=calibration,
            window_step=None,
            snapshots=None,
            schedule=schedule,
        )
        array, recording = whole_array(entry, Cutting(along="whole", snapshots=1), opened)
    scene = scene_of(request, schedule or Schedule.snapshots(len(array), 1), array)
    return Recorded(recording, snapshots, scene, isinstance(calibration, Reference))


def _calibration(capture: Capture, request: Request) -> Reference | Responses | None:
    options = request.snapshots
    angle = options.reference_angle
    if not (options.reference or options.reference_samples):
        if angle is not None or options.gains:
            raise ValueError("say where the reference is, with --reference or --reference-samples")
        return Responses(options.phases) if options.phases else None
    if options.phases:
        raise ValueError("give either --phases or a reference, not both")
    widest = 90 if family_of(request).kind == "line" else 360
    if angle is None or not abs(angle) <= widest:
        raise ValueError(f"a reference needs --reference-angle, from -{widest} to {widest} degrees")
    files = replace(capture.files, paths=paths(options.reference or request.files))
    direction = Direction(0.0, angle) if options.along == "columns" else Direction(angle)
    stored_alike = replace(capture, files=files, samples=options.reference_samples)
    return Reference(stored_alike, direction, options.gains)
