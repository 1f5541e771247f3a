"""A dataset's descriptor, checked and typed. docs/recordings.md lists its keys."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any, TypeVar, get_args

from evalframe.model import (
    Interval,
    Signal,
    implied_signal,
    parse_array,
    parse_schedule,
    switched_schedule,
)
from evalframe.recordings._catalog import GENERATORS, Generated, how_to_edit
from evalframe.recordings._download import Download
from evalframe.recordings._spec import (
    ALL_SNAPSHOTS,
    MOST_ELEMENTS,
    Capture,
    Direction,
    Files,
    RecordingSpec,
    Reference,
    Responses,
    checked_axes,
)
from evalframe.recordings._yaml import Value, read_yaml, scalars
from evalframe.simulation import Element

CAPTURE_KEYS = (
    *("path", "variable", "format", "dtype", "channels"),
    *("axes", "ports", "polarisation", "samples"),
)
DIRECTION_KEYS = ("angle_deg", "elevation_deg")
ARRAY_KEYS = (
    *("array", "spacing", "sector", "elevations", "dead", "calibration"),
    *("window_step", "snapshots", "schedule", "signal", "frequencies", "speed"),
)
WIDEBAND_KEYS = ("band", "frame", "sample_rate", "carrier")
SHARED_KEYS = (*CAPTURE_KEYS, *DIRECTION_KEYS, *ARRAY_KEYS, *WIDEBAND_KEYS)
DATASET_KEYS = (
    *("name", "description", "credit", "synthetic", "generate", "download", "recordings"),
    *SHARED_KEYS,
)
CALIBRATION_KEYS = (*CAPTURE_KEYS, *DIRECTION_KEYS, "wired", "phases_deg", "gains")
UNFILLED = "???"  # as in Hydra

T = TypeVar("T")
Fields = Mapping[str, Value]


@dataclass(frozen=True)
class Descriptor:
    path: Path
    name: str
    credit: str
    synthetic: bool
    specs: tuple[RecordingSpec, ...]
    generated: Generated | None  # kept here, because its temporary files go when it does


@dataclass(frozen=True)
class Folders:
    """Where a descriptor's paths start: in the cache if it downloads them, or else beside it."""

    own: Path
    download: Download | None

    def of(self, value: Value) -> Path:
        if self.download and any(self.download.lists(each.node.value) for each in scalars(value)):
            return self.download.folder
        return self.own

    def path(self, value: Value) -> Path:
        return value.path(self.of(value))

    def parsed(self, fields: Fields, key: str, parse: Callable[[Any, Path], T]) -> T | None:
        return _optional(fields, key, lambda value: value.parsed(parse, self.of(value)))


def read_descriptor(path: Path) -> Descriptor:
    """Also fetches or generates the files that it names, if it says how."""
    try:
        root, lines = read_yaml(path)
        fields = root.fields(DATASET_KEYS)
        _refuse_unfilled(root, fields, lines, path)
        default_name = path.resolve().parent.name if path.stem == "dataset" else path.stem
        name = _optional(fields, "name", Value.text) or default_name
        credit = " ".join((_optional(fields, "credit", Value.text) or "").split())
        generator = _optional(fields, "generate", lambda value: value.choice(GENERATORS))
        generated = Generated(generator) if generator else None
        if download := _optional(fields, "download", lambda value: Download.of(value, name)):
            download.fetch(credit)
        return Descriptor(
            path=path,
            name=name,
            credit=credit,
            synthetic=bool(generated or _optional(fields, "synthetic", Value.flag)),
            specs=_specs(fields, Folders(generated.folder if generated else path.parent, download)),
            generated=generated,
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _refuse_unfilled(root: Value, fields: Fields, lines: list[str], path: Path) -> None:
    numbers = sorted({value.line for value in scalars(root) if value.node.value == UNFILLED})
    if numbers:
        about = _optional(fields, "description", Value.text)
        listed = "".join(f"\n  line {n}: {' '.join(lines[n - 1].split())}" for n in numbers)
        raise ValueError(
            f"this dataset is not filled in yet{f' ({about})' if about else ''}. "
            f"It needs:{listed}\n{how_to_edit(path)}"
        )


def _optional(fields: Fields, key: str, read: Callable[[Value], T]) -> T | None:
    return None if key not in fields or fields[key].is_null else read(fields[key])


def _specs(top: Fields, folders: Folders) -> tuple[RecordingSpec, ...]:
    listed = _optional(top, "recordings", Value.items)
    if not listed:
        raise ValueError("it lists no recordings; each needs a name, a path and an angle_deg")
    shared = {key: value for key, value in top.items() if key in SHARED_KEYS}
    specs, first_lines = [], dict[str, int]()
    for item in listed:
        spec = _spec(item, {**shared, **item.fields(("name", *SHARED_KEYS))}, folders)
        if spec.name in first_lines:
            raise item.error(
                f"the recording on line {first_lines[spec.name]} is named {spec.name!r} too; "
                "give each its own name"
            )
        first_lines[spec.name] = item.line
        specs.append(spec)
    return tuple(specs)


def _spec(item: Value, fields: Fields, folders: Folders) -> RecordingSpec:
    capture = _capture(item, fields, folders)
    name = " ".join(fields["name"].text().split()) if "name" in fields else None
    speed = _optional(fields, "speed", Value.positive)
    array = folders.parsed(fields, "array", partial(parse_array, speed=speed))
    array = array or parse_array("line", speed=speed)
    widest = 90 if array.kind == "line" else 360
    schedule = folders.parsed(fields, "schedule", parse_schedule)
    snapshots = _optional(fields, "snapshots", lambda value: value.whole(1))
    if snapshots and schedule not in (None, "snapshots"):
        raise fields["snapshots"].error("snapshots and this schedule exclude each other; keep one")
    try:
        switched = switched_schedule(schedule, array.size)
    except ValueError as error:
        raise fields["schedule"].error(str(error)) from None
    signal = _optional(fields, "signal", lambda value: value.choice(get_args(Signal)))
    spec = RecordingSpec(
        name=name or capture.files.paths[0].stem,
        capture=capture,
        directions=_directions(
            item, fields, widest, "this recording needs angle_deg, the true angle"
        ),
        spacing=_optional(fields, "spacing", _spacing) or {},
        sector=_optional(fields, "sector", lambda value: _interval(value, widest)),
        dead=_optional(fields, "dead", lambda value: tuple(map(_element, value.items()))) or (),
        calibration=_optional(
            fields, "calibration", lambda v: _calibration(v, fields, folders, widest)
        ),
        window_step=_optional(fields, "window_step", lambda value: value.whole(1)),
        array=array,
        snapshots=snapshots or (ALL_SNAPSHOTS if schedule == "snapshots" else None),
        schedule=switched,
        signal=signal or implied_signal(schedule),
        elevations=_optional(fields, "elevations", _elevations),
        frequencies=_optional(fields, "frequencies", lambda value: _interval(value, math.inf)),
        sample_rate=_optional(fields, "sample_rate", Value.positive),
        carrier=_optional(fields, "carrier", Value.positive),
        band=_optional(fields, "band", lambda value: _interval(value, math.inf)),
        frame=_optional(fields, "frame", lambda value: value.whole(2)),
    )
    for key in WIDEBAND_KEYS:
        if getattr(spec, key) and not spec.is_wideband:
            raise fields[key].error(
                f"{key} is for a wideband recording, whose array is in metres and has a speed but "
                "no frequency"
            )
    return spec


def _capture(owner: Value, fields: Fields, folders: Folders) -> Capture:
    paths = _optional(fields, "path", Value.items)
    if not paths:
        raise owner.error("this recording needs a path: a file, or a list with one per element")
    files = Files(
        paths=tuple(map(folders.path, paths)),
        variable=_optional(fields, "variable", Value.text),
        format=_optional(fields, "format", Value.text),
        dtype=_optional(fields, "dtype", Value.text),
        channels=_optional(fields, "channels", lambda value: value.whole(1)),
    )
    return Capture(
        files=files,
        axes=_optional(fields, "axes", _axes),
        ports=_optional(fields, "ports", lambda value: _grid(value, _port)),
        polarisation=_optional(fields, "polarisation", lambda value: value.choice(("A", "B"))),
        samples=_optional(fields, "samples", _samples),
    )


def _directions(
    owner: Value, fields: Fields, widest: float, if_missing: str
) -> tuple[Direction, ...]:
    angles = _optional(fields, "angle_deg", Value.items)
    if angles is None:
        raise owner.error(f"{if_missing} in degrees from broadside")
    elevations = _optional(
        fields, "elevation_deg", lambda v: [e.number(-90, 90) for e in v.items()]
    )
    if elevations is not None and len(elevations) not in (1, len(angles)):
        raise fields["elevation_deg"].expected("one number, or one for each angle_deg")
    return tuple(
        Direction(angle.number(-widest, widest), elevation)
        for angle, elevation in zip(angles, cycle(elevations or [None]))
    )


def _axes(value: Value) -> tuple[str, ...]:
    names = [name.lower() for item in value.items() for name in re.split(r"[,\s]+", item.text())]
    try:
        return checked_axes(names)
    except ValueError as error:
        raise value.error(str(error)) from None


def _grid(value: Value, read: Callable[[Value], T]) -> tuple[tuple[T, ...], ...]:
    """A list as one row, or a list of rows."""
    items = value.items()
    rows = items if items and all(item.is_list for item in items) else [value]
    if len({len(row.items()) for row in rows}) > 1 or not rows[0].items():
        raise value.error(f"{value.key} must be a list, or a list of rows of one length")
    if len(rows) * len(rows[0].items()) > MOST_ELEMENTS:
        raise value.error(f"{value.key} has more than {MOST_ELEMENTS:,} elements")
    return tuple(tuple(map(read, row.items())) for row in rows)


def _port(value: Value) -> int | None:
    return None if value.is_null else value.whole()


def _samples(value: Value) -> tuple[int, int | None]:
    first, second = value.pair("[start, stop]")
    start, stop = first.whole(), None if second.is_null else second.whole()
    if stop is not None and stop <= start:
        raise value.error(f"samples [{start}, {stop}] is empty; it is [start, stop], stop left out")
    return start, stop


def _spacing(value: Value) -> dict[str, float]:
    if value.is_mapping:
        return {key: each.positive() for key, each in value.fields(("rows", "columns")).items()}
    return dict.fromkeys(("rows", "columns"), value.positive())


def _interval(value: Value, widest: float) -> Interval:
    low, high = (edge.number(-widest, widest) for edge in value.pair("[low, high]"))
    if low >= high:
        raise value.error(f"{value.key} must be [low, high], got [{low:g}, {high:g}]")
    return low, high


def _elevations(value: Value) -> Interval:
    return _interval(value, 90) if value.is_list else (value.number(-90, 90), value.number())


def _element(value: Value) -> Element:
    if not value.is_list:
        return value.whole()
    row, column = value.pair("[row, column]")
    return row.whole(), column.whole()


def _calibration(
    value: Value, recording: Fields, folders: Folders, widest: float
) -> Reference | Responses:
    own = value.fields(CALIBRATION_KEYS)
    gains = own.get("gains")
    if "phases_deg" in own or (gains is not None and gains.is_list):
        if extra := own.keys() - {"phases_deg", "gains"}:
            raise value.error(
                f"calibration has both given values and {min(extra)}, which belongs to a "
                "reference; keep one kind"
            )
        if gains is not None and not (gains.is_list or gains.is_null):
            raise gains.expected("a list with each element's amplitude, to go with phases_deg")
        return Responses(
            _optional(own, "phases_deg", lambda phases: _grid(phases, Value.number)),
            _optional(own, "gains", lambda listed: _grid(listed, Value.positive)),
        )
    if not own.keys() & {"path", "samples", "variable"}:
        raise value.error("calibration needs the path or samples of a reference, or phases_deg")
    # The reference is stored like the recording, but never shares its range of samples.
    inherited = {k: v for k, v in recording.items() if k in CAPTURE_KEYS and k != "samples"}
    capture = _capture(value, {**inherited, **own}, folders)
    evens_gains = bool(_optional(own, "gains", Value.flag))
    if _optional(own, "wired", Value.flag):
        if given := own.keys() & set(DIRECTION_KEYS):
            raise value.error(f"a wired reference has no direction; leave out {min(given)}")
        return Reference(capture, None, evens_gains)
    needs = "unless it has 'wired: true', calibration needs angle_deg, the reference's angle"
    if len(found := _directions(value, own, widest, needs)) != 1:
        raise own["angle_deg"].expected("one number, as a reference is one transmitter")
    return Reference(capture, found[0], evens_gains)
