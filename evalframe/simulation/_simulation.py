"""A simulation's settings, its cells, and what identifies its data."""

import hashlib
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from evalframe._base import check_range
from evalframe.doa import BoundedNoise, has_bound
from evalframe.model import ArrayFamily, Interval, Scene, Schedule, make_schedule, schedule_identity
from evalframe.simulation._cell import SimulatedCell
from evalframe.simulation._describe import describe
from evalframe.simulation._faults import WIDEST_DB, Faults, dead_flags, listed_elements
from evalframe.simulation._impairments._scene import Impairment
from evalframe.simulation._noise._sampling import Noise
from evalframe.simulation._noise.gaussian import Gaussian
from evalframe.simulation._sources import Sources
from evalframe.simulation._trial_set import Label

# Raise this with any change to the trials outside the paper's scene.
REVISION = 1
# The digest of the sampling code needs enough entries to meet a rare impulse or two.
_DIGEST_ELEMENTS, _DIGEST_TRIALS = 8, 64


@dataclass(frozen=True)
class Simulation:
    """A source of synthetic trials, with a cell for each array size, SNR and snapshot count.

    The fields are the config's keys; ``emitters`` holds those under ``sources``. A ``sector`` of
    None is all that the array can tell apart, and ``angles`` of None are the whole circle or the
    middle two thirds of the sector.
    """

    elements: tuple[int, ...]
    snr_db: tuple[float, ...]
    rf_chains: int | None = None
    spacing: float = 0.5
    sector: Interval | None = (-90.0, 90.0)
    angles: Interval | None = (-60.0, 60.0)
    noise: Noise = field(default_factory=Gaussian)
    impairments: Mapping[str, Impairment] = field(default_factory=dict)
    faults: Faults = field(default_factory=Faults)
    seed: int = 0
    array: ArrayFamily = field(default_factory=ArrayFamily)
    snapshots: tuple[int, ...] | None = None
    schedule: Schedule | str | None = None
    signal: str | None = None
    emitters: Sources = field(default_factory=Sources)
    elevations: Interval = (0.0, 0.0)

    def __post_init__(self) -> None:
        for key, labels in self.axes.items():
            if not labels:
                raise ValueError(f"{key} is empty; give one number or a list of them")
        for snr_db in self.snr_db:
            check_range("snr_db", snr_db, -WIDEST_DB, WIDEST_DB)
        self._check_models()
        self._check_angles()
        for scene in self._scenes():
            self.emitters.check_fit(self.span, scene)
            self._check_faults(scene)

    @property
    def axes(self) -> Mapping[str, tuple[Label, ...]]:
        axes = {"elements": self.elements, "snr_db": [snr_db + 0.0 for snr_db in self.snr_db]}
        if self.snapshots is not None:
            axes["snapshots"] = self.snapshots
        return {key: tuple(sorted(set(labels))) for key, labels in axes.items()}

    @property
    def sources(self) -> int:
        return self.emitters.count

    @cached_property
    def per_trial(self) -> tuple[str, ...]:
        scene = next(self._scenes())
        names = ["true_elevation_deg"] * scene.searches_elevation
        if not self.is_paper and self.bounded_noise is not None:
            if scene.signal != "free" or self.sources < max(self.elements):
                names += ["crb_deg", "crb_elevation_deg"][: 1 + scene.searches_elevation]
            is_gaussian = scene.signal == "free" and isinstance(self.noise, Gaussian)
            if is_gaussian and scene.schedule.kind == "snapshots":
                names.append("stochastic_crb_deg")
        return tuple(names)

    @cached_property
    def is_paper(self) -> bool:
        return all(scene.is_paper for scene in self._scenes())

    @cached_property
    def span(self) -> Interval:
        """The least and the greatest true azimuth."""
        low, high = next(self._scenes()).sector
        margin = (high - low) / 6 if high - low < 360 else 0
        return self.emitters.span(self.angles or (low + margin, high - margin))

    @property
    def bounded_noise(self) -> BoundedNoise | None:
        """The noise, if the Cramer-Rao bound applies."""
        is_ideal = not (self.faults.dead or self.active_impairments)
        return self.noise if is_ideal and has_bound(self.noise) else None

    @property
    def active_impairments(self) -> list[tuple[str, Impairment]]:
        """In order of name, so that not even rounding depends on the order they were given in."""
        return [item for item in sorted(self.impairments.items()) if item[1].strength]

    @property
    def synthetic(self) -> bool:
        return True

    @property
    def title(self) -> str:
        parts = ["synthetic data", self.emitters.title]
        parts += [self.array.title] * (self.array.kind != "line")
        parts += ["switched receiver"] * (self.schedule is not None)
        parts += [f"{self.signal} signal"] * (self.signal is not None)
        parts += [describe(self.noise, "noise")]
        parts += [describe(impairment) for _, impairment in self.active_impairments]
        if dead := len(set(self.faults.dead)):
            masked = ", masked" if self.faults.mode == "mask" else ""
            parts.append(f"{dead} dead element{'s' * (dead > 1)}{masked}")
        return ", ".join(filter(None, parts))

    def cell(self, *labels: Label) -> SimulatedCell:
        elements, _, *snapshots = numbers = tuple(map(float, labels))
        return SimulatedCell(self, numbers, self._scene(int(elements), *map(int, snapshots)))

    def identity(self) -> Mapping[str, Any]:
        scene = next(self._scenes())
        usual = Scene.of(scene.schedule).signal if self.schedule is None else None
        newer = {
            "array": self.array.identity(),
            "snapshots": self.snapshots and True,
            "schedule": schedule_identity(self.schedule),
            "signal": None if scene.signal == usual else scene.signal,
            "elevations": list(self.elevations) if any(self.elevations) else None,
            **self.emitters.identity(),
        }
        newer = {key: value for key, value in newer.items() if value is not None}
        return {
            "rf_chains": self.rf_chains,
            "spacing": self.spacing,
            "sector": list(scene.sector),
            "angles": list(self.span),
            "faults.dead": listed_elements(self.faults.dead),
            "faults.alpha_db": self.faults.alpha_db,
            "faults.mode": self.faults.mode,
            "seed": self.seed,
            "simulated data": self._data_digest(is_general=bool(newer)),
            **newer,
        }

    def _scene(self, elements: int, snapshots: int | None = None) -> Scene:
        return Scene.of(
            make_schedule(elements, self.rf_chains, snapshots, self.schedule),
            self.array.build(elements, self.spacing),
            signal=self.signal,
            sources=self.sources,
            sector=self.sector,
            elevations=self.elevations,
        )

    def _scenes(self) -> Iterator[Scene]:
        sizes = itertools.product(self.elements, self.snapshots or [None])
        return itertools.starmap(self._scene, sizes)

    def _data_digest(self, is_general: bool) -> str:
        """Notices changed sampling code or NumPy streams, whichever cells are asked for."""
        if not is_general:
            needed = max([self.rf_chains or 0, *self.faults.dead]) + 3
            return _digest(self.cell(max(_DIGEST_ELEMENTS, needed), 0.0))
        # No one size suits all arrays and sources, so the plain line stands in for them.
        _digest(self.cell(*(labels[0] for labels in self.axes.values())))
        plain = Simulation((_DIGEST_ELEMENTS,), (0.0,))
        return f"{plain._data_digest(is_general=False)}, revision {REVISION}"

    def _check_models(self) -> None:
        if not callable(self.noise):
            raise ValueError(f"noise must be callable as noise(rng, shape), got {self.noise!r}")
        for name, impairment in self.impairments.items():
            if not (callable(impairment) and hasattr(impairment, "strength")):
                raise ValueError(
                    f"impairments.{name} must be callable as impairment(rng, scene) and have a "
                    f"strength, got {impairment!r}"
                )

    def _check_angles(self) -> None:
        scene = next(self._scenes())
        (least, most), (low, high) = scene.sector, self.span
        shown = f"{low:g}" if low == high else f"[{low:g},{high:g}]"
        if low > high:
            raise ValueError(
                f"angles must be one angle or [low,high] with low <= high; got {shown}"
            )
        if (low < least or high > most) and not (scene.full_circle and high - low <= 360):
            key = "angles" if self.emitters.angles_deg is None else "sources.angles_deg"
            raise ValueError(
                f"{key} at {shown} degrees from broadside is not within sector=[{least:g},{most:g}]"
                f", where estimators search; widen sector, or set {key} inside it"
            )

    def _check_faults(self, scene: Scene) -> None:
        if self.faults.mode == "recorded":
            raise ValueError(
                "faults.mode=recorded needs a dataset; for a simulation choose noise or mask"
            )
        grid = self.array.grid(len(scene.array))
        if grid[0] == 1 and any(isinstance(each, tuple) for each in self.faults.dead):
            raise ValueError(
                "faults.dead holds a [row, column] pair, but the elements are numbered in one "
                "line; give whole indices, such as faults.dead=[0,3]"
            )
        dead = dead_flags(self.faults.dead, grid, "faults.dead")
        if dead.any() and (~dead.ravel()[np.unique(scene.schedule.element)]).sum() < 2:
            raise ValueError(
                f"faults.dead leaves fewer than 2 of {dead.size} elements, which show no angle; "
                "list fewer, or use more elements"
            )


def _digest(cell: SimulatedCell) -> str:
    """Of a cell's first trials, in too few digits to show a processor's rounding."""
    digests = set()
    for trials in (cell.page(0, slice(_DIGEST_TRIALS)) for _ in range(2)):
        with np.errstate(over="ignore"):
            parts = [
                values.astype("<c8").tobytes() for values in (trials.matrices, trials.true_deg)
            ]
        digests.add(hashlib.sha256(b"".join(parts)).hexdigest()[:16])
    if len(digests) > 1:
        raise ValueError(
            "the noise model or an impairment gave different samples for the same seed; "
            "draw only from the generator that it is given"
        )
    return digests.pop()
