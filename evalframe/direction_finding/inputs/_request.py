"""What a user asks of a recording. Nothing here reads a file."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from evalframe.model import Interval


@dataclass(frozen=True)
class SnapshotOptions:
    """What applies to snapshots and packets alone, named like the command's flags."""

    axes: list[str] | None = None
    samples: tuple[int, int | None] | None = None
    channels: int | None = None
    ports: tuple[tuple[int, ...], ...] | None = None
    polarisation: str | None = None
    along: str | None = None
    rf_chains: int | None = None
    windows: str | None = None
    window_step: int | None = None
    reference: list[str] | None = None
    reference_samples: tuple[int, int | None] | None = None
    reference_angle: float | None = None
    gains: bool = False
    phases: tuple[tuple[float, ...], ...] | None = None
    schedule: str | None = None

    @property
    def given(self) -> list[str]:
        """The flags that were used."""
        used = [each.name for each in fields(self) if getattr(self, each.name) is not each.default]
        return [f"--{name.replace('_', '-')}" for name in used]


@dataclass(frozen=True)
class Request:
    """None is each one's default; for ``sources`` that is to count them."""

    files: list[str]
    snapshots: SnapshotOptions = SnapshotOptions()
    variable: str | None = None
    format: str | None = None
    dtype: str | None = None
    matrix: bool = False
    array: str | None = None
    spacing: float | None = None
    signal: str | None = None
    sector: Interval | None = None
    elevations: Interval | float | None = None
    dead: tuple[Any, ...] = ()
    sources: int | None = None
    methods: list[str] | None = None


def paths(names: list[str]) -> tuple[Path, ...]:
    return tuple(Path(name).expanduser() for name in names)
