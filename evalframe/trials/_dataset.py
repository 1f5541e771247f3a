"""A source of trials cut from recordings, with a cell for each recording of a descriptor."""

import hashlib
import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

from evalframe._base._spelling import unknown_name
from evalframe.doa._line import LineArray
from evalframe.trials._descriptors._catalog import (
    describe_descriptor,
    find_descriptor,
    named_descriptors,
)
from evalframe.trials._descriptors._descriptor import Descriptor, read_descriptor
from evalframe.trials._faults import Faults
from evalframe.trials._recordings._cell import REVISION, Draws, RecordedCell
from evalframe.trials._recordings._recording import Cutting, Recording
from evalframe.trials._recordings._shelf import Shelf
from evalframe.trials._recordings._snapshots import Snapshots
from evalframe.trials._recordings._spec import Entry, Reference
from evalframe.trials._recordings._windows import MODES
from evalframe.trials._source import Label

WINDOW_PHRASES = {"aligned": "aligned snapshots", "recorded": "snapshots as recorded"}


@dataclass(frozen=True)
class Settings:
    """The experiment's keys. ``spacing``, ``sector`` and ``faults.dead`` win over a descriptor."""

    cutting: Cutting
    spacing: float | None
    sector: tuple[float, float] | None
    combine: str
    faults: Faults
    seed: int


@dataclass(frozen=True)
class Dataset:
    descriptor: Descriptor
    settings: Settings
    cells: Mapping[str, RecordedCell]

    @property
    def axes(self) -> Mapping[str, tuple[Label, ...]]:
        return {"recording": tuple(self.cells)}

    @property
    def sources(self) -> int:
        return 1

    @property
    def per_trial(self) -> tuple[str, ...]:
        return ()

    @property
    def synthetic(self) -> bool:
        return self.descriptor.synthetic

    @property
    def title(self) -> str:
        cutting, faults, cells = self.settings.cutting, self.settings.faults, self.cells.values()
        kind = f"{'synthetic ' * self.synthetic}recording{'s' * (len(cells) > 1)}"
        parts = [f"{kind} {self.descriptor.name}"]
        if any(cell.recording.lines.grid[0] > 1 for cell in cells):
            single, median = f"one {cutting.along[:-1]} a trial", f"median over {cutting.along}"
            parts.append(median if self.settings.combine == "median" else single)
        if cutting.windows in WINDOW_PHRASES:
            parts.append(f"windows from {WINDOW_PHRASES[cutting.windows]}")
        if any(cell.recording.lines.dead.any() for cell in cells):
            noise = f"replaced by noise at {faults.alpha_db:g} dB"
            treatment = {"noise": noise, "mask": f"masked or {noise}", "recorded": "as recorded"}
            parts.append(f"dead elements {treatment[faults.mode]}")
        return ", ".join(parts)

    def cell(self, *labels: Label) -> RecordedCell:
        [name] = labels
        return self.cells[str(name)]

    def identity(self) -> Mapping[str, Any]:
        settings = self.settings
        recordings = {
            f"recording {entry.name!r}": _digest(entry, self.cells[entry.name])
            for entry in self.descriptor.entries
        }
        return {
            "rf_chains": settings.cutting.rf_chains,
            "spacing": settings.spacing,
            "sector": settings.sector and list(settings.sector),
            "windows": settings.cutting.windows,
            "lines.along": settings.cutting.along,
            "lines.combine": settings.combine,
            "faults.dead": json.loads(json.dumps(sorted(set(settings.faults.dead), key=_as_pair))),
            "faults.alpha_db": settings.faults.alpha_db,
            "faults.mode": settings.faults.mode,
            "seed": settings.seed,
            "synthetic": self.synthetic,
            "revision of how evalframe cuts trials": REVISION,
            **recordings,
        }


def open_dataset(
    dataset: str,
    *,
    rf_chains: int | None,
    spacing: float | None,
    sector: tuple[float, float] | None,
    windows: str,
    lines_along: str,
    lines_combine: str,
    faults: Faults,
    seed: int,
) -> Dataset:
    """Reads every recording through once, so that a run meets no bad file later."""
    for key, value, known in (
        ("windows", windows, MODES),
        ("lines.along", lines_along, ("rows", "columns")),
        ("lines.combine", lines_combine, ("single", "median")),
    ):
        if value not in known:
            raise ValueError(unknown_name(key, value, known))
    descriptor = read_descriptor(find_descriptor(dataset))
    cutting = Cutting(rf_chains, windows, lines_along, keep_dead=faults.mode == "recorded")
    settings = Settings(cutting, spacing, sector, lines_combine, faults, seed)
    shelf, cells, remarks = Shelf(), {}, dict[str, list[str]]()
    for entry in descriptor.entries:
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                cells[entry.name] = _cell(entry, settings, shelf)
        except ValueError as error:
            raise ValueError(f"{descriptor.path}, recording {entry.name!r}: {error}") from None
        for remark in dict.fromkeys(str(each.message) for each in caught):
            remarks.setdefault(remark, []).append(entry.name)
    for remark, (name, *others) in remarks.items():
        more = f" and {len(others)} more" if others else ""
        warnings.warn(f"recording {name!r}{more}: {remark}", stacklevel=2)
    return Dataset(descriptor, settings, cells)


def dataset_descriptions() -> dict[str, str]:
    """A line on each dataset that can be given by name."""
    return {name: describe_descriptor(path) for name, path in named_descriptors().items()}


def _cell(entry: Entry, settings: Settings, shelf: Shelf) -> RecordedCell:
    array = _line_array(entry, settings, shelf)
    dead = settings.faults.dead or entry.dead
    cutting = replace(settings.cutting, window_step=entry.window_step)
    recording = Recording(entry.capture, entry.calibration, dead, array.spacing, cutting, shelf)
    true_deg, (low, high) = recording.lines.angle_deg(entry.direction), array.sector
    if not low <= true_deg <= high:
        raise ValueError(
            f"its true angle, {true_deg:g}, is not within sector=[{low:g},{high:g}], where "
            "estimators search; widen sector"
        )
    _warn_of_calibration(entry, recording)
    lines = len(recording.lines.kept)
    shape = (lines if settings.combine == "median" else 1, *recording.shape)
    draws = Draws(settings.seed, entry.name, recording.instants, lines, shape)
    return RecordedCell(recording, draws, array.spacing, array.sector, true_deg, settings.faults)


def _line_array(entry: Entry, settings: Settings, shelf: Shelf) -> LineArray:
    along = settings.cutting.along
    spacing = entry.spacing.get(along) if settings.spacing is None else settings.spacing
    if spacing is None and (entry.spacing or Snapshots(entry.capture, shelf).is_sounder):
        raise ValueError(f"it needs the spacing along {along}, in wavelengths")
    sector = settings.sector or entry.sector or LineArray.sector
    return LineArray(LineArray.spacing if spacing is None else spacing, sector)


def _warn_of_calibration(entry: Entry, recording: Recording) -> None:
    given, own = entry.calibration, entry.capture
    if given is None and recording.is_sounder:
        problem = "a Sounder trace's phases are arbitrary, so angles need a calibration"
    elif isinstance(given, Reference) and replace(given.capture, samples=own.samples) == own:
        (a, b), (c, d) = own.samples or (0, None), given.capture.samples or (0, None)
        if max(a, c) >= min(b or math.inf, d or math.inf):
            return
        problem = "its samples overlap those of its calibration; give each its own 'samples'"
    else:
        return
    warnings.warn(problem, stacklevel=2)


def _as_pair(element: Any) -> tuple[int, ...]:
    return (0, element) if isinstance(element, int) else tuple(element)


def _digest(entry: Entry, cell: RecordedCell) -> str:
    lines = cell.recording.lines
    deciding = [
        cell.recording.survey.digest,
        cell.recording.calibration.identity,
        [lines.grid, lines.kept.tolist(), lines.dead.tolist()],
        [astuple(entry.direction), cell.spacing, cell.sector],
        entry.window_step if cell.recording.instants.count > 1 else None,
    ]
    return hashlib.sha256(json.dumps(deciding).encode()).hexdigest()[:16]
