"""The paper's sliding-window model: X[i, j] = x a(theta)[i + j] + noise, drawn anew per entry."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.doa._bounds._sliding import cramer_rao_bound, has_bound, window_shape
from evalframe.doa._line import LineArray
from evalframe.doa._scene import Scene as Setting
from evalframe.trials._describe import describe
from evalframe.trials._faults import WIDEST_DB, Faults, apply_faults
from evalframe.trials._impairments._scene import Impairment, Scene
from evalframe.trials._noise._sampling import Noise, draw_noise
from evalframe.trials._noise.gaussian import Gaussian
from evalframe.trials._ranges import check_range
from evalframe.trials._source import Label, Trials
from evalframe.trials._streams import page_length, pages, stream

_MOST_ENTRIES = 2**24  # 270 MB a matrix, which M = 8,191 reaches
# The digest of the sampling code needs enough entries to meet a rare impulse or two.
_DIGEST_ELEMENTS, _DIGEST_TRIALS = 8, 64


@dataclass(frozen=True)
class Simulation:
    """A source of synthetic trials, with a cell for each array size and SNR."""

    elements: tuple[int, ...]
    snr_db: tuple[float, ...]
    rf_chains: int | None = None
    spacing: float = 0.5
    sector: tuple[float, float] = (-90.0, 90.0)
    angles: tuple[float, float] = (-60.0, 60.0)
    noise: Noise = field(default_factory=Gaussian)
    impairments: Mapping[str, Impairment] = field(default_factory=dict)
    faults: Faults = field(default_factory=Faults)
    seed: int = 0

    def __post_init__(self) -> None:
        self._check_cells()
        self._check_angles()
        self._check_faults()
        if not callable(self.noise):
            raise ValueError(f"noise must be callable as noise(rng, shape), got {self.noise!r}")
        for name, impairment in self.impairments.items():
            if not (callable(impairment) and hasattr(impairment, "strength")):
                raise ValueError(
                    f"impairments.{name} must be callable as impairment(rng, scene) and have a "
                    f"strength, got {impairment!r}"
                )

    @property
    def axes(self) -> Mapping[str, tuple[Label, ...]]:
        return {
            "elements": tuple(sorted(set(self.elements))),
            "snr_db": tuple(sorted({snr_db + 0.0 for snr_db in self.snr_db})),
        }

    @property
    def sources(self) -> int:
        return 1

    @property
    def per_trial(self) -> tuple[str, ...]:
        return ()

    @property
    def synthetic(self) -> bool:
        return True

    @property
    def title(self) -> str:
        parts = ["synthetic data", describe(self.noise, "noise")]
        parts += [describe(impairment) for _, impairment in self.active_impairments]
        if dead := len(set(self.faults.dead)):
            masked = ", masked" if self.faults.mode == "mask" else ""
            parts.append(f"{dead} dead element{'s' * (dead > 1)}{masked}")
        return ", ".join(parts)

    @property
    def active_impairments(self) -> list[tuple[str, Impairment]]:
        """In order of name, so that not even rounding depends on the order they were given in."""
        return [item for item in sorted(self.impairments.items()) if item[1].strength]

    def cell(self, *labels: Label) -> "SimulatedCell":
        elements, snr_db = labels
        return SimulatedCell(self, int(elements), float(snr_db))

    def identity(self) -> Mapping[str, Any]:
        digest = self._data_digest()
        if digest != self._data_digest():
            raise ValueError(
                "the noise model or an impairment gave different samples for the same seed; "
                "draw only from the generator that it is given"
            )
        return {
            "rf_chains": self.rf_chains,
            "spacing": self.spacing,
            "sector": list(self.sector),
            "angles": list(self.angles),
            "faults.dead": sorted(set(self.faults.dead)),
            "faults.alpha_db": self.faults.alpha_db,
            "faults.mode": self.faults.mode,
            "seed": self.seed,
            "simulated data": digest,
        }

    def _data_digest(self) -> str:
        """Notices changed sampling code or NumPy streams, but not a processor's last digits."""
        needed = max([self.rf_chains or 0, *self.faults.dead]) + 3
        page = SimulatedCell(self, max(_DIGEST_ELEMENTS, needed), 0.0).page(0)
        digest = hashlib.sha256()
        for values in (page.matrices, page.true_deg):
            with np.errstate(over="ignore"):
                digest.update(values[:_DIGEST_TRIALS].astype("<c8").tobytes())
        return digest.hexdigest()[:16]

    def _check_cells(self) -> None:
        for key, values in (("elements", self.elements), ("snr_db", self.snr_db)):
            if not values:
                raise ValueError(f"{key} is empty; give one number or a list of them")
        for snr_db in self.snr_db:
            check_range("snr_db", snr_db, -WIDEST_DB, WIDEST_DB)
        for elements in self.elements:
            rows, columns = window_shape(elements, self.rf_chains)
            if rows * columns > _MOST_ENTRIES:
                raise ValueError(
                    f"elements={elements} makes matrices of {rows} x {columns}, over the limit of "
                    f"{_MOST_ENTRIES:,} entries; use fewer elements, or fewer rf_chains"
                )

    def _check_angles(self) -> None:
        least, most = LineArray(self.spacing, self.sector).sector
        low, high = self.angles
        shown = f"{low:g}" if low == high else f"[{low:g},{high:g}]"
        if not -90 <= low <= high <= 90:
            raise ValueError(
                "angles must be one angle or [low,high], in degrees from broadside with "
                f"-90 <= low <= high <= 90; got {shown}"
            )
        if low < least or high > most:
            raise ValueError(
                f"angles={shown} is not within sector=[{least:g},{most:g}], where estimators "
                "search; widen sector, or set angles inside it"
            )

    def _check_faults(self) -> None:
        if self.faults.mode == "recorded":
            raise ValueError(
                "faults.mode=recorded needs a dataset; for a simulation choose noise or mask"
            )
        smallest = min(self.elements)
        for index in self.faults.dead:
            if isinstance(index, bool) or not isinstance(index, int | np.integer):
                raise ValueError(
                    f"faults.dead holds {index!r}, but a simulated array is one line; "
                    "give whole indices, such as faults.dead=[0,3]"
                )
            if not 0 <= index < smallest:
                raise ValueError(
                    f"faults.dead includes {index}, but elements includes {smallest}, whose "
                    f"indices are 0 to {smallest - 1}; drop that index or that size"
                )
        if smallest - len(set(self.faults.dead)) < 2:
            raise ValueError(
                f"faults.dead leaves fewer than 2 of {smallest} elements, which show no angle; "
                "list fewer, or use more elements"
            )


@dataclass(frozen=True)
class SimulatedCell:
    simulation: Simulation
    elements: int
    snr_db: float

    @property
    def shape(self) -> tuple[int, int, int]:
        return 1, *window_shape(self.elements, self.simulation.rf_chains)

    @property
    def scene(self) -> Setting:
        return Setting.paper(self.shape[1:], self.spacing, self.sector)

    @property
    def known(self) -> Mapping[str, float]:
        return {"snr_db": self.snr_db, "noise_variance": 1.0}

    @property
    def spacing(self) -> float:
        return self.simulation.spacing

    @property
    def sector(self) -> tuple[float, float]:
        return self.simulation.sector

    def facts(self) -> Mapping[str, float]:
        model = self.simulation
        if model.faults.dead or model.active_impairments or not has_bound(model.noise):
            return {"crb_broadside_deg": math.nan}
        bound = cramer_rao_bound(
            self.elements,
            self.snr_db,
            rf_chains=model.rf_chains,
            spacing=model.spacing,
            noise=model.noise,
        )
        return {"crb_broadside_deg": float(bound)}

    def block(self, start: int, stop: int) -> "SimulatedBlock":
        return SimulatedBlock(self, start, stop)

    def page(self, index: int) -> Trials:
        model, (_, rows, columns) = self.simulation, self.shape

        def rng(*role: str) -> np.random.Generator:
            return stream(model.seed, self.elements, self.snr_db, index, *role)

        source = rng("source")
        true_deg = source.uniform(*model.angles, page_length(rows * columns))
        scene = Scene(true_deg, self.elements, columns, model.spacing)
        amplitude = 10 ** (self.snr_db / 20)
        signal: NDArray[Any] = scene.wave(source, true_deg, amplitude)
        distortions = [
            draw(rng("impairment", key), scene) for key, draw in model.active_impairments
        ]
        if distortions:
            signal = signal + amplitude * sum(each.echo for each in distortions)
            for each in distortions:
                signal *= each.gain
        received = draw_noise(model.noise, rng("noise"), signal.shape)
        received += signal  # a second array of this size costs half as much as drawing the first
        dead = scene.by_window(np.isin(np.arange(self.elements), model.faults.dead))
        matrices, mask = apply_faults(received[:, None], dead, model.faults, rng("faults"))
        return Trials(matrices, true_deg, mask)


@dataclass(frozen=True)
class SimulatedBlock:
    cell: SimulatedCell
    start: int
    stop: int

    def batches(self) -> Iterator[Trials]:
        for index, part in pages(self.start, self.stop, page_length(math.prod(self.cell.shape))):
            yield self.cell.page(index)[part]
