"""A simulation's settings, its cells, and what identifies its data."""

import hashlib
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from evalframe._base import check_range
from evalframe.model import (
    ArrayFamily,
    Interval,
    Scene,
    Schedule,
    make_schedule,
    schedule_identity,
    wideband_schedule,
)
from evalframe.simulation._bounds import (
    bound_names,
    broadside_bound,
    has_broadside_bound,
    trial_bounds,
)
from evalframe.simulation._faults import WIDEST_DB, Faults, dead_flags, listed_elements
from evalframe.simulation._impairments import Graded
from evalframe.simulation._noise import ColouredGaussian
from evalframe.simulation._noise.white import Gaussian
from evalframe.simulation._page import Page
from evalframe.simulation._sources import Sources
from evalframe.simulation._stages import Model, asked_for, described, is_built_in, stage_of
from evalframe.simulation._streams import page_length, pages
from evalframe.simulation._trial_set import Label, Trials, stored_shape

# Raise this with any change to the trials outside the paper's scene.
REVISION = 1
# The digest of the sampling code needs enough entries to meet a rare impulse or two.
_DIGEST_ELEMENTS, _DIGEST_TRIALS = 8, 64


@dataclass(frozen=True)
class Simulation:
    """A set of synthetic trials, with a cell for each array size, SNR and snapshot count.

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
    noise: Model = field(default_factory=Gaussian)
    impairments: Mapping[str, Model] = field(default_factory=dict)
    faults: Faults = field(default_factory=Faults)
    seed: int = 0
    array: ArrayFamily = field(default_factory=ArrayFamily)
    snapshots: tuple[int, ...] | None = None
    schedule: Schedule | str | None = None
    signal: str | None = None
    emitters: Sources = field(default_factory=Sources)
    elevations: Interval = (0.0, 0.0)
    bandwidth: float | None = None
    bins: int = 16
    synthetic = True
    credit = ""
    has_one_trial = False

    def __post_init__(self) -> None:
        for snr_db in self.snr_db:
            check_range("snr_db", snr_db, -WIDEST_DB, WIDEST_DB)
        for name, impairment in self.impairments.items():
            stage_of(name, impairment)
        if self.array.speed is not None and self.array.frequency is None:
            raise ValueError(
                "an array with a speed is in metres, so a simulation needs array.frequency: that "
                "of the sources, or the centre of their band, in hertz"
            )
        self._check_angles()
        for scene in self._scenes():
            self.emitters.check_fit(self.span, scene)
            self._check_faults(scene)
            if isinstance(self.noise, ColouredGaussian):
                self.noise.covariance(scene.array)  # refuses an array that it does not fit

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
        elevation = ["true_elevation_deg"] if scene.searches_elevation else []
        return *elevation, *bound_names(self, scene)

    @cached_property
    def is_paper(self) -> bool:
        return all(scene.is_paper for scene in self._scenes())

    @cached_property
    def span(self) -> Interval:
        """The least and the greatest true azimuth."""
        low, high = next(self._scenes()).sector
        margin = (high - low) / 6 if high - low < 360 else 0
        return self.emitters.span(self.angles or (low + margin, high - margin))

    @cached_property
    def active_impairments(self) -> dict[str, Model]:
        """All but the built-in ones of strength zero, in the order of their names."""
        return {
            name: each
            for name, each in sorted(self.impairments.items())
            if not isinstance(each, Graded) or each.strength
        }

    @property
    def title(self) -> str:
        parts = ["synthetic data", self.emitters.title]
        if not self.array.is_plain_line:
            parts.append(self.array.title)
        if self.bandwidth is not None:
            parts.append(f"bandwidth {self.bandwidth:g} in {self.bins} bins")
        if self.schedule is not None:
            parts.append("switched receiver")
        if self.signal is not None:
            parts.append(f"{self.signal} signal")
        parts += [described(self.noise, "noise"), *map(described, self.active_impairments.values())]
        if dead := len(set(self.faults.dead)):
            masked = ", masked" if self.faults.mode == "mask" else ""
            parts.append(f"{dead} dead element{'s' * (dead > 1)}{masked}")
        return ", ".join(filter(None, parts))

    def cell(self, *labels: Label) -> "SimulatedCell":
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
            "bandwidth": self.bandwidth,
            "bins": self.bandwidth and self.bins,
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
            "simulated data": self._data_digest(is_general=bool(newer) or self._may_need_its_size),
            **newer,
        }

    def _scene(self, elements: int, snapshots: int | None = None) -> Scene:
        schedule = make_schedule(elements, self.rf_chains, snapshots, self.schedule)
        if self.bandwidth is not None:
            schedule = wideband_schedule(schedule, self.bandwidth, self.bins)
        return Scene.of(
            schedule,
            self.array.build(elements, self.spacing),
            signal=self.signal,
            sources=self.sources,
            sector=self.sector,
            elevations=self.elevations,
        )

    def _scenes(self) -> Iterator[Scene]:
        sizes = itertools.product(self.elements, self.snapshots or [None])
        return itertools.starmap(self._scene, sizes)

    @property
    def _may_need_its_size(self) -> bool:
        """Whether a model may be written for this run's number of elements, and fail on others."""
        return bool(asked_for(self.noise)) or not all(map(is_built_in, self.impairments.values()))

    def _data_digest(self, is_general: bool) -> str:
        """A digest that changes with the sampling code or NumPy's streams, not with the cells."""
        if not is_general:
            needed = max([self.rf_chains or 0, *self.faults.dead]) + 3
            return _digest(self.cell(max(_DIGEST_ELEMENTS, needed), 0.0))
        # No one size suits all arrays and sources, so the plain line stands in for them.
        _digest(first := self.cell(*(labels[0] for labels in self.axes.values())))
        if callable(self.emitters.waveform) and self.sources:
            self.emitters.warn_of_power(Page(first, 0).waveforms)
        plain = Simulation((_DIGEST_ELEMENTS,), (0.0,))
        return f"{plain._data_digest(is_general=False)}, revision {REVISION}"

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


@dataclass(frozen=True)
class SimulatedCell:
    simulation: Simulation
    labels: tuple[float, ...]  # elements, SNR and, if set, snapshots
    true_scene: Scene

    @cached_property
    def scene(self) -> Scene:
        """What estimators are told."""
        known = self.simulation.emitters.known
        return self.true_scene if known else self.true_scene.with_sources(None)

    @property
    def snr_db(self) -> float:
        return self.labels[1]

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, *self.scene.schedule.shape

    @property
    def known(self) -> Mapping[str, float]:
        return {"snr_db": self.snr_db, "noise_variance": 1.0}

    @property
    def page_length(self) -> int:
        return page_length(math.prod(self.shape))

    def facts(self) -> Mapping[str, float]:
        if not has_broadside_bound(self.simulation):
            return {}
        return {"crb_broadside_deg": broadside_bound(self.simulation, self.true_scene, self.snr_db)}

    def block(self, start: int, stop: int) -> "SimulatedBlock":
        return SimulatedBlock(self, start, stop)

    def page(self, index: int, part: slice) -> Trials:
        """A part of a page, which is always drawn whole."""
        page = Page(self, index)
        x, mask = page.measurements()
        values = {"true_elevation_deg": page.elevation_deg[part], **trial_bounds(page, part)}
        return Trials(
            x[part],
            stored_shape(page.angle_deg[part]),
            None if mask is None else mask[part],
            {name: stored_shape(values[name]) for name in self.simulation.per_trial},
        )


@dataclass(frozen=True)
class SimulatedBlock:
    cell: SimulatedCell
    start: int
    stop: int

    def batches(self) -> Iterator[Trials]:
        for index, part in pages(self.start, self.stop, self.cell.page_length):
            yield self.cell.page(index, part)


def _digest(cell: SimulatedCell) -> str:
    """A digest of a cell's first trials, in too few digits to show a processor's rounding."""
    digests = set()
    for trials in (cell.page(0, slice(_DIGEST_TRIALS)) for _ in range(2)):
        with np.errstate(over="ignore"):
            parts = [
                values.astype("<c8").tobytes() for values in (trials.matrices, trials.true_deg)
            ]
        digests.add(hashlib.sha256(b"".join(parts)).hexdigest()[:16])
    if len(digests) > 1:
        raise ValueError(
            "the noise model, the waveform or an impairment gave different samples for the same "
            "seed; draw only from the generator that it is given"
        )
    return digests.pop()
