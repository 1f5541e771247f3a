"""A source of trials cut from recordings, with a cell for each recording of a descriptor."""

import hashlib
import json
import warnings
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

from evalframe.model import LineArray, schedule_identity
from evalframe.recordings._cell import REVISION, RecordedCell
from evalframe.recordings._descriptors._catalog import (
    describe_descriptor,
    find_descriptor,
    named_descriptors,
)
from evalframe.recordings._descriptors._descriptor import Descriptor, read_descriptor
from evalframe.recordings._settings import Settings, recorded_cell
from evalframe.recordings._snapshots import OpenFiles
from evalframe.recordings._spec import Entry
from evalframe.simulation import Label, listed_elements

WINDOW_PHRASES = {"aligned": "aligned snapshots", "recorded": "snapshots as recorded"}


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
        return next(iter(self.cells.values())).scene.sources

    @property
    def per_trial(self) -> tuple[str, ...]:
        return ("true_elevation_deg",) * next(iter(self.cells.values())).scene.searches_elevation

    @property
    def synthetic(self) -> bool:
        return self.descriptor.synthetic

    @property
    def entries(self) -> list[Entry]:
        return [self.settings.applied_to(entry) for entry in self.descriptor.entries]

    @property
    def title(self) -> str:
        settings, faults, cells = self.settings, self.settings.faults, self.cells.values()
        kind = f"{'synthetic ' * self.synthetic}recording{'s' * (len(cells) > 1)}"
        parts = [
            f"{kind} {self.descriptor.name}",
            *[f"{self.sources} sources"] * (self.sources > 1),
        ]
        parts += [entry.array.title for entry in self.entries if entry.array.kind != "line"]
        if any(cell.recording.lines.is_part_of_grid for cell in cells):
            along = settings.lines_along
            is_median = settings.lines_combine == "median"
            parts.append(f"median over {along}" if is_median else f"one {along[:-1]} a trial")
        if settings.windows in WINDOW_PHRASES:
            parts.append(f"windows from {WINDOW_PHRASES[settings.windows]}")
        if counts := {c.shape[-1] for c in cells if c.scene.schedule.kind == "snapshots"}:
            span = " to ".join(map(str, sorted({min(counts), max(counts)})))
            parts.append(f"{span} snapshot{'s' * (span != '1')} a trial")
        parts += ["switched receiver" for entry in self.entries if entry.schedule]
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
            **{f"recording {e.name!r}": _digest(e, self.cells[e.name]) for e in self.entries},
        }


def open_dataset(dataset: str, settings: Settings) -> Dataset:
    """Reads every recording through once, so that a run meets no bad file later."""
    descriptor = read_descriptor(find_descriptor(dataset))
    opened, cells, remarks = OpenFiles(), dict[str, RecordedCell](), dict[str, list[str]]()
    for entry in descriptor.entries:
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                cells[entry.name] = recorded_cell(settings.applied_to(entry), settings, opened)
            _check_alike(cells[entry.name], next(iter(cells.values())))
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


def _check_alike(cell: RecordedCell, first: RecordedCell) -> None:
    """All cells of a store have the same variables."""
    if cell.scene.sources != first.scene.sources:
        raise ValueError(
            f"it has {cell.scene.sources} true angles and {first.draws.name!r} has "
            f"{first.scene.sources}; write a descriptor for each number of sources"
        )
    if cell.scene.searches_elevation != first.scene.searches_elevation:
        raise ValueError("elevations must be a range for all recordings, or for none")


def _digest(entry: Entry, cell: RecordedCell) -> str:
    lines, scene = cell.recording.lines, cell.scene
    first, *others = map(astuple, entry.directions)
    deciding = [
        cell.recording.usable.digest,
        cell.recording.calibration.identity,
        [lines.grid, lines.kept.tolist(), lines.dead.tolist()],
        [first, entry.spacing.get(lines.along, LineArray.spacing), scene.sector],
        entry.window_step if cell.recording.instants.count > 1 else None,
    ]
    if lines.along == "whole" or not scene.is_paper:  # format 1 knew nothing else
        receiver = [entry.array.identity(), sorted(entry.spacing.items())]
        schedule = [scene.schedule.shape, scene.schedule.kind, schedule_identity(entry.schedule)]
        deciding += [others, receiver, schedule, scene.signal, scene.elevations]
    return hashlib.sha256(json.dumps(deciding).encode()).hexdigest()[:16]
