"""The experiment's keys that apply to recordings, and the cell that they make of one."""

import math
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from evalframe.model import ArrayFamily, Interval, Scene, Schedule
from evalframe.recordings._cell import Draws, RecordedCell
from evalframe.recordings._recording import Cutting, Recording, open_recording
from evalframe.recordings._snapshots import OpenFiles
from evalframe.recordings._spec import ALL_SNAPSHOTS, Entry, Reference
from evalframe.simulation import Faults


@dataclass(frozen=True)
class Settings:
    """Those that are not None win over a descriptor's keys of the same name."""

    rf_chains: int | None = None
    windows: str = "snapshot"
    lines_along: str = "rows"
    lines_combine: str = "single"
    faults: Faults = field(default_factory=Faults)
    seed: int = 0
    spacing: float | None = None
    sector: Interval | None = None
    array: ArrayFamily | None = None
    snapshots: int | None = None
    schedule: Schedule | str | None = None  # a switched one, "sliding" or "snapshots"
    signal: str | None = None
    elevations: Interval | None = None

    def applied_to(self, entry: Entry) -> Entry:
        shared = ("sector", "array", "snapshots", "schedule", "signal", "elevations")
        given = {key: value for key in shared if (value := getattr(self, key)) is not None}
        if isinstance(self.schedule, str):
            count = self.snapshots or entry.snapshots or ALL_SNAPSHOTS
            given |= {"schedule": None, "snapshots": None if self.schedule == "sliding" else count}
        if self.spacing is not None:
            given["spacing"] = dict.fromkeys(("rows", "columns"), self.spacing)
        return replace(entry, dead=self.faults.dead or entry.dead, **given)


def recorded_cell(entry: Entry, settings: Settings, opened: OpenFiles) -> RecordedCell:
    """``entry`` has the settings applied. A grid is cut into lines unless it names an array."""
    keep_dead = settings.faults.mode == "recorded"
    cutting = Cutting(settings.rf_chains, settings.windows, settings.lines_along, keep_dead)
    recording = open_recording(entry, cutting, opened)
    if recording.is_cut_into_lines:
        truth = [(recording.lines.angle_deg(each), 0.0) for each in entry.directions]
        if any(entry.elevations or ()):
            raise ValueError("a line sees one angle; elevations needs array=rectangular or alike")
    else:
        truth = [(each.angle_deg, each.elevation_deg or 0.0) for each in entry.directions]
    scene = Scene.of(
        recording.schedule,
        recording.array,
        signal=entry.signal,
        sources=len(truth),
        sector=entry.sector,
        elevations=entry.elevations or _known_elevation(truth),
    )
    _warn_of_doubts(entry, recording, scene)
    lines = len(recording.lines.kept)
    in_trial = lines if settings.lines_combine == "median" else 1
    if in_trial > 1 and scene.sources > 1:
        raise ValueError("lines.combine=median needs one source; use the whole array instead")
    draws = Draws(
        settings.seed, entry.name, recording.instants, lines, (in_trial, *recording.shape)
    )
    return RecordedCell(recording, draws, scene, _in_field(truth, scene), settings.faults)


def _known_elevation(truth: list[tuple[float, float]]) -> float:
    if len({elevation for _, elevation in truth}) > 1:
        raise ValueError("its sources differ in elevation, so set elevations=[low,high] to search")
    return truth[0][1]


def _in_field(truth: list[tuple[float, float]], scene: Scene) -> NDArray[np.float64]:
    """``(K, 2)`` azimuths and elevations, in ascending order and the sector's own turn."""
    (low, high), (least, most) = scene.sector, scene.elevations
    turned = []
    for angle, elevation in truth:
        azimuth = angle if low <= angle <= high else low + (angle - low) % 360
        if azimuth > high:
            raise ValueError(
                f"its true angle, {angle:g}, is not within sector=[{low:g},{high:g}], where "
                "estimators search; widen sector"
            )
        if scene.searches_elevation and not least <= elevation <= most:
            raise ValueError(
                f"its true elevation, {elevation:g}, is not within elevations=[{least:g},{most:g}]"
            )
        turned.append((azimuth, elevation))
    return np.array(sorted(turned))


def _warn_of_doubts(entry: Entry, recording: Recording, scene: Scene) -> None:
    doubts = {
        "a Sounder trace's phases are arbitrary, so angles need a calibration": (
            entry.calibration is None and recording.is_sounder
        ),
        "its samples overlap those of its calibration; give each its own 'samples'": (
            _overlaps_reference(entry)
        ),
        "it gives no elevation_deg, so the true elevation is taken as 0": (
            scene.searches_elevation and entry.directions[0].elevation_deg is None
        ),
        "skipped snapshots leave gaps in time, at which a tone's phase jumps": (
            scene.signal == "tone" and recording.instants.count > 1 and recording.usable.skipped
        ),
    }
    for doubt in filter(doubts.get, doubts):
        warnings.warn(doubt, stacklevel=2)


def _overlaps_reference(entry: Entry) -> bool:
    given, own = entry.calibration, entry.capture
    if not isinstance(given, Reference) or replace(given.capture, samples=own.samples) != own:
        return False
    (a, b), (c, d) = own.samples or (0, None), given.capture.samples or (0, None)
    return max(a, c) < min(b or math.inf, d or math.inf)
