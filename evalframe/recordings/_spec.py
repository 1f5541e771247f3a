"""What a descriptor, or the command line, says about a recording. Nothing here reads a file."""

from dataclasses import dataclass, field
from pathlib import Path

from evalframe._base import unknown_name
from evalframe.model import ArrayFamily, Interval, Schedule
from evalframe.simulation import Element

AXIS_NAMES = ("element", "row", "column", "sample")
# More than any array has, so a longer element axis means that the axes are swapped.
MOST_ELEMENTS = 1024
ALL_SNAPSHOTS = 0  # in place of a number of them


@dataclass(frozen=True)
class Files:
    """The files that hold an array's samples, and how to read them."""

    paths: tuple[Path, ...]
    variable: str | None = None
    format: str | None = None
    dtype: str | None = None
    channels: int | None = None


@dataclass(frozen=True)
class Capture:
    """Where snapshots are in the files. ``ports`` has a tuple per row; None: not recorded."""

    files: Files
    axes: tuple[str, ...] | None = None
    ports: tuple[tuple[int | None, ...], ...] | None = None
    polarisation: str | None = None
    samples: tuple[int, int | None] | None = None


@dataclass(frozen=True)
class Direction:
    """``angle_deg`` is the azimuth where an elevation is given."""

    angle_deg: float
    elevation_deg: float | None = None


@dataclass(frozen=True)
class Reference:
    """A recording of one transmitter in a known direction, or of one that is wired to all."""

    capture: Capture
    direction: Direction | None  # None: it is wired, and reaches all channels in phase
    gains: bool = False


@dataclass(frozen=True)
class Responses:
    """What each element adds to the phase and multiplies the amplitude by, a tuple per row."""

    phases_deg: tuple[tuple[float, ...], ...] | None
    gains: tuple[tuple[float, ...], ...] | None = None


@dataclass(frozen=True)
class RecordingSpec:
    """One recording. ``spacing`` is along ``rows`` and along ``columns``.

    Lengths are wavelengths, or metres if the array has a speed. ``sample_rate``, ``carrier`` and
    ``band`` are hertz, for a wideband recording; the first two win over what its file says.
    """

    capture: Capture
    name: str = ""
    directions: tuple[Direction, ...] = ()
    array: ArrayFamily = field(default_factory=ArrayFamily)
    spacing: dict[str, float] = field(default_factory=dict)
    dead: tuple[Element, ...] = ()
    calibration: Reference | Responses | None = None
    schedule: Schedule | None = None  # if it is switched
    window_step: int | None = None
    snapshots: int | None = None
    signal: str | None = None
    sector: Interval | None = None
    elevations: Interval | None = None
    frequencies: Interval | None = None  # of a tone
    sample_rate: float | None = None
    carrier: float | None = None
    band: Interval | None = None
    frame: int | None = None  # in samples

    @property
    def is_wideband(self) -> bool:
        return self.array.speed is not None and self.array.frequency is None


def checked_axes(names: list[str]) -> tuple[str, ...]:
    for name in names:
        if name not in AXIS_NAMES:
            raise ValueError(unknown_name("axis", name, AXIS_NAMES))
    spatial = sorted(name for name in names if name != "sample")
    if spatial not in (["element"], ["column", "row"]) or names.count("sample") > 1:
        raise ValueError(
            "axes must name 'element', or 'row' and 'column', and 'sample' unless there is one "
            f"snapshot, each once; got {', '.join(names) or 'none'}"
        )
    return tuple(names)
