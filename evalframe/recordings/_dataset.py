"""The trials of a dataset: a cell for each recording that its descriptor lists."""

import hashlib
import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, replace
from typing import Any

import numpy as np

from evalframe._base import Reals
from evalframe.model import (
    ArrayFamily,
    Interval,
    LineArray,
    Scene,
    Schedule,
    implied_signal,
    schedule_identity,
    switched_schedule,
)
from evalframe.recordings._catalog import (
    describe_descriptor,
    find_descriptor,
    named_descriptors,
)
from evalframe.recordings._descriptor import Descriptor, read_descriptor
from evalframe.recordings._recording import Cutting, Recording, open_recording
from evalframe.recordings._snapshots import OpenFiles
from evalframe.recordings._spec import ALL_SNAPSHOTS, RecordingSpec, Reference
from evalframe.recordings._trials import REVISION, Draws, RecordedCell
from evalframe.simulation import Faults, Label, listed_elements

WINDOW_PHRASES = {"aligned": "aligned snapshots", "recorded": "snapshots as recorded"}


@dataclass(frozen=True)
class Settings:
    """The experiment's keys for recordings. Those that are not None win over a descriptor's."""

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
    schedule: Schedule | str | None = None  # a switched one, or a name
    signal: str | None = None
    elevations: Interval | None = None
    sources: int | None = None  # keeps only the recordings with this many
    sources_known: bool | None = None  # None: estimators are told it if all recordings agree

    def applied_to(self, spec: RecordingSpec) -> RecordingSpec:
        names_no_kind = self.array and self.array.kind == "line" and not self.array.is_plain_line
        if names_no_kind and spec.array.kind != "line":
            raise ValueError(
                f"the keys below array would turn its {spec.array.title} into a line; name the "
                "kind as well, or write them in the descriptor"
            )
        shared = ("sector", "array", "snapshots", "schedule", "signal", "elevations")
        given = {key: value for key in shared if (value := getattr(self, key)) is not None}
        if switched := switched_schedule(self.schedule, (self.array or spec.array).size):
            signal = self.signal or spec.signal or implied_signal(switched)
            given |= {"schedule": switched, "signal": signal}
        elif self.schedule is not None:
            count = self.snapshots or spec.snapshots or ALL_SNAPSHOTS
            given |= {"schedule": None, "snapshots": None if self.schedule == "sliding" else count}
        if self.spacing is not None:
            given["spacing"] = dict.fromkeys(("rows", "columns"), self.spacing)
        return replace(spec, dead=self.faults.dead or spec.dead, **given)


@dataclass(frozen=True)
class Dataset:
    descriptor: Descriptor
    settings: Settings
    cells: Mapping[str, RecordedCell]

    @property
    def axes(self) -> Mapping[str, tuple[Label, ...]]:
        return {"recording": tuple(self.cells)}

    @property
    def scene(self) -> Scene:
        """The first recording's. The others agree in what estimators are told and must return."""
        return next(iter(self.cells.values())).scene

    @property
    def sources(self) -> int:
        return len(next(iter(self.cells.values())).draws.truth)

    @property
    def has_one_trial(self) -> bool:
        """Whether each trial is a whole wideband recording, so that a second would repeat it."""
        recordings = [cell.recording for cell in self.cells.values()]
        return all(each.is_wideband and each.instants.starts == 1 for each in recordings)

    @property
    def per_trial(self) -> tuple[str, ...]:
        return ("true_elevation_deg",) if self.scene.searches_elevation else ()

    @property
    def synthetic(self) -> bool:
        return self.descriptor.synthetic

    @property
    def credit(self) -> str:
        return self.descriptor.credit

    @property
    def specs(self) -> list[RecordingSpec]:
        return [cell.recording.spec for cell in self.cells.values()]

    @property
    def title(self) -> str:
        settings, faults, cells = self.settings, self.settings.faults, self.cells.values()
        kind = "recordings" if len(cells) > 1 else "recording"
        parts = [f"{'synthetic ' if self.synthetic else ''}{kind} {self.descriptor.name}"]
        sources = _counted({len(spec.directions) for spec in self.specs}, "source")
        if not self.scene.sources_known:
            parts.append(f"{sources} (estimators are not told how many)")
        elif self.sources > 1:
            parts.append(sources)
        parts += [spec.array.title for spec in self.specs if not spec.array.is_plain_line]
        if any(cell.recording.lines.is_part_of_grid for cell in cells):
            along = settings.lines_along
            is_median = settings.lines_combine == "median"
            parts.append(f"median over {along}" if is_median else f"one {along[:-1]} a trial")
        if settings.windows in WINDOW_PHRASES:
            parts.append(f"windows from {WINDOW_PHRASES[settings.windows]}")
        if framings := [cell.recording.framing for cell in cells if cell.recording.framing]:
            edges = [edge for framing in framings for edge in framing.band]
            parts.append(f"{min(edges):,.0f} to {max(edges):,.0f} Hz")
        for schedule, unit in (("snapshots", "snapshot"), ("wideband", "frame")):
            if counts := {c.shape[-1] for c in cells if c.scene.schedule.kind == schedule}:
                parts.append(f"{_counted(counts, unit)} a trial")
        parts += ["switched receiver" for spec in self.specs if spec.schedule]
        if any(cell.recording.lines.dead.any() for cell in cells):
            noise = f"replaced by noise at {faults.alpha_db:g} dB"
            treatment = {"noise": noise, "mask": f"masked or {noise}", "recorded": "as recorded"}
            parts.append(f"dead elements {treatment[faults.mode]}")
        return ", ".join(dict.fromkeys(parts))

    def cell(self, *labels: Label) -> RecordedCell:
        [name] = labels
        return self.cells[str(name)]

    def identity(self) -> Mapping[str, Any]:
        settings = self.settings
        newer = {
            "array": settings.array and settings.array.identity(),
            "snapshots": settings.snapshots,
            "schedule": schedule_identity(settings.schedule),
            "signal": settings.signal,
            "elevations": settings.elevations and list(settings.elevations),
            "sources.known": None if self.scene.sources_known else False,
            # A later recording must not bring other variables into the store.
            "sources in each recording": self.sources if self.sources > 1 else None,
            "elevation is estimated": bool(self.per_trial) or None,
        }
        implied = (None, "sliding", [0, 0])  # by a store that lacks the key
        return {
            "rf_chains": settings.rf_chains,
            "spacing": settings.spacing,
            "sector": settings.sector and list(settings.sector),
            "windows": settings.windows,
            "lines.along": settings.lines_along,
            "lines.combine": settings.lines_combine,
            "faults.dead": listed_elements(settings.faults.dead),
            "faults.alpha_db": settings.faults.alpha_db,
            "faults.mode": settings.faults.mode,
            "seed": settings.seed,
            "synthetic": self.synthetic,
            "revision of how evalframe cuts trials": REVISION,
            **{key: value for key, value in newer.items() if value not in implied},
            **{f"recording {e.name!r}": _digest(e, self.cells[e.name]) for e in self.specs},
        }


def open_dataset(dataset: str, settings: Settings) -> Dataset:
    """Reads every recording through once, so that a run meets no bad file later."""
    descriptor = read_descriptor(find_descriptor(dataset))
    opened, cells, remarks = OpenFiles(), dict[str, RecordedCell](), dict[str, list[str]]()
    specs, settings = _chosen(descriptor, settings)
    most = max(len(spec.directions) for spec in specs)
    for spec in specs:
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                cells[spec.name] = _recorded_cell(settings.applied_to(spec), settings, most, opened)
            _check_alike(cells[spec.name], next(iter(cells.values())))
        except ValueError as error:
            raise ValueError(f"{descriptor.path}, recording {spec.name!r}: {error}") from None
        for remark in dict.fromkeys(str(each.message) for each in caught):
            remarks.setdefault(remark, []).append(spec.name)
    for remark, (name, *others) in remarks.items():
        more = f" and {len(others)} more" if others else ""
        warnings.warn(f"recording {name!r}{more}: {remark}", stacklevel=2)
    return Dataset(descriptor, settings, cells)


def dataset_descriptions() -> dict[str, str]:
    """A line on each dataset that can be given by name."""
    return {name: describe_descriptor(path) for name, path in named_descriptors().items()}


def _chosen(descriptor: Descriptor, settings: Settings) -> tuple[list[RecordingSpec], Settings]:
    """The recordings that take part, and the settings with ``sources_known`` decided."""
    specs = [spec for spec in descriptor.specs if settings.sources in (None, len(spec.directions))]
    counts = {len(spec.directions) for spec in specs or descriptor.specs}
    held = f"{descriptor.path}: its recordings have {' or '.join(map(str, sorted(counts)))} sources"
    if not specs:
        raise ValueError(f"{held}, so sources.count={settings.sources} leaves none")
    can_be_told = len(counts) == 1 and 0 not in counts
    if settings.sources_known and not can_be_told:
        raise ValueError(
            f"{held}, and estimators can be told only one number above 0; choose it with "
            "sources.count, or set sources.known=false"
        )
    return specs, replace(
        settings, sources_known=can_be_told and settings.sources_known is not False
    )


def _counted(counts: set[int], unit: str) -> str:
    span = " to ".join(map(str, sorted({min(counts), max(counts)})))
    return f"{span} {unit}{'' if span == '1' else 's'}"


def _recorded_cell(
    spec: RecordingSpec, settings: Settings, most_sources: int, opened: OpenFiles
) -> RecordedCell:
    """``spec`` has the settings applied. A grid is cut into lines unless it names an array."""
    if spec.is_wideband and (settings.rf_chains or settings.schedule == "sliding"):
        raise ValueError("it is wideband, and has no sliding windows; drop rf_chains and schedule")
    keep_dead = settings.faults.mode == "recorded"
    cutting = Cutting(settings.rf_chains, settings.windows, settings.lines_along, keep_dead)
    recording = open_recording(spec, cutting, opened)
    if recording.is_cut_into_lines:
        truth = [(recording.lines.angle_deg(each), 0.0) for each in spec.directions]
        if any(spec.elevations or ()):
            raise ValueError("a line sees one angle; elevations needs array=rectangular or alike")
    else:
        truth = [(each.angle_deg, each.elevation_deg or 0.0) for each in spec.directions]
    scene = Scene.of(
        recording.schedule,
        recording.array,
        signal=spec.signal,
        sources=len(truth) if settings.sources_known else None,
        sector=spec.sector,
        elevations=spec.elevations or _known_elevation(truth),
        frequencies=spec.frequencies,
    )
    _warn_of_doubts(spec, recording, scene)
    lines = len(recording.lines.kept)
    in_trial = lines if settings.lines_combine == "median" else 1
    if in_trial > 1 and (scene.sources > 1 or not scene.sources_known):
        raise ValueError(
            "lines.combine=median needs one source, and that this is known; use the whole array"
        )
    shape, angles = (in_trial, *recording.shape), np.full((most_sources, 2), np.nan)
    angles[: len(truth)] = _in_field(truth, scene)
    draws = Draws(
        settings.seed, spec.name, recording.instants, lines, shape, scene, angles, settings.faults
    )
    return RecordedCell(recording, draws)


def _known_elevation(truth: list[tuple[float, float]]) -> float:
    if len({elevation for _, elevation in truth}) > 1:
        raise ValueError("its sources differ in elevation, so set elevations=[low,high] to search")
    return truth[0][1] if truth else 0.0


def _in_field(truth: list[tuple[float, float]], scene: Scene) -> Reals:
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
    return np.reshape(sorted(turned), (-1, 2))


def _warn_of_doubts(spec: RecordingSpec, recording: Recording, scene: Scene) -> None:
    doubts = {
        "a Sounder trace's phases are arbitrary, so angles need a calibration": (
            spec.calibration is None and recording.is_sounder
        ),
        "its samples overlap those of its calibration; give each its own 'samples'": (
            _overlaps_reference(spec)
        ),
        "it gives no elevation_deg, so the true elevation is taken as 0": (
            scene.searches_elevation and any(d.elevation_deg is None for d in spec.directions)
        ),
        "skipped snapshots leave gaps in time, at which a tone's phase jumps": (
            scene.signal == "tone" and recording.instants.count > 1 and recording.usable.skipped
        ),
    }
    for doubt in filter(doubts.get, doubts):
        warnings.warn(doubt, stacklevel=2)


def _overlaps_reference(spec: RecordingSpec) -> bool:
    given, own = spec.calibration, spec.capture
    if not isinstance(given, Reference) or replace(given.capture, samples=own.samples) != own:
        return False
    (a, b), (c, d) = own.samples or (0, None), given.capture.samples or (0, None)
    return max(a, c) < min(b or math.inf, d or math.inf)


def _check_alike(cell: RecordedCell, first: RecordedCell) -> None:
    """All cells of a store have the same variables."""
    if cell.scene.searches_elevation != first.scene.searches_elevation:
        raise ValueError("elevations must be a range for all recordings, or for none")


def _digest(spec: RecordingSpec, cell: RecordedCell) -> str:
    lines, scene = cell.recording.lines, cell.scene
    first, *others = list(map(astuple, spec.directions)) or [()]
    deciding = [
        cell.recording.usable.digest,
        cell.recording.calibration.identity,
        [lines.grid, lines.kept.tolist(), lines.dead.tolist()],
        [first, spec.spacing.get(lines.along, LineArray.spacing), scene.sector],
        spec.window_step if cell.recording.instants.count > 1 else None,
    ]
    if lines.along == "whole" or not scene.is_paper:  # format 1 knew nothing else
        receiver = [spec.array.identity(), sorted(spec.spacing.items())]
        schedule = [scene.schedule.shape, scene.schedule.kind, schedule_identity(spec.schedule)]
        deciding += [others, receiver, schedule, scene.signal, scene.elevations]
    if scene.frequencies:
        deciding.append(scene.frequencies)
    if framing := cell.recording.framing:
        deciding.append(astuple(framing))
    return hashlib.sha256(json.dumps(deciding).encode()).hexdigest()[:16]
