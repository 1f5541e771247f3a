"""The trials of one array size, SNR and number of snapshots, drawn a page at a time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from evalframe.doa import (
    PlaneWaves,
    cramer_rao_bound,
    deterministic_bound,
    source_covariance,
    stochastic_bound,
    uncorrelated_bound,
)
from evalframe.model import Scene, by_instant
from evalframe.simulation._faults import apply_faults, dead_flags
from evalframe.simulation._impairments._scene import Arrivals
from evalframe.simulation._noise._sampling import draw_noise
from evalframe.simulation._streams import page_length, pages, stream
from evalframe.simulation._trial_set import Trials, stored_shape

if TYPE_CHECKING:
    from evalframe.simulation._simulation import Simulation


@dataclass(frozen=True)
class SimulatedCell:
    simulation: "Simulation"
    labels: tuple[float, ...]  # elements, SNR and, if set, snapshots
    scene: Scene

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
        """In the paper's scene, one number gives the bound of every trial."""
        model, line = self.simulation, self.scene.line
        if not (model.is_paper and line):
            return {}
        if (noise := model.bounded_noise) is None:
            return {"crb_broadside_deg": math.nan}
        bound = cramer_rao_bound(
            len(self.scene.array),
            self.snr_db + model.emitters.power_db[0],
            rf_chains=self.shape[1],
            spacing=line.spacing,
            noise=noise,
        )
        return {"crb_broadside_deg": float(bound)}

    def block(self, start: int, stop: int) -> "SimulatedBlock":
        return SimulatedBlock(self, start, stop)

    def page(self, index: int, part: slice = slice(None)) -> Trials:
        """A part of a page, which is always drawn whole."""
        model, instants = self.simulation, by_instant(self.scene.schedule)
        arrivals, amplitudes, frequency = self._arrivals(index)
        signal = self._impaired(arrivals.received(arrivals.true_deg, amplitudes), arrivals, index)
        received = draw_noise(model.noise, self._rng(index, "noise"), signal.shape)
        received += signal  # a second array of this size costs half as much as drawing the first
        flags = dead_flags(model.faults.dead, model.array.grid(arrivals.elements), "faults.dead")
        matrices, mask = apply_faults(
            received[:, None],
            arrivals.by_window(flags.ravel()),
            model.faults,
            self._rng(index, "faults"),
        )
        return Trials(
            instants.entries(matrices[part]),
            arrivals.true_deg[part],
            None if mask is None else instants.entries(mask[part]),
            self._per_trial(arrivals, amplitudes, frequency, part) if model.per_trial else {},
        )

    def _rng(self, page: int, *role: str) -> np.random.Generator:
        return stream(self.simulation.seed, *self.labels, page, *role)

    def _arrivals(self, page: int) -> tuple[Arrivals, NDArray[np.complex128], NDArray[np.float64]]:
        """With each source's complex amplitude and frequency, both ``(trial, K)``."""
        model, scene, trials = self.simulation, self.scene, self.page_length
        rng = self._rng(page, "source")
        angle_deg = model.emitters.draw_angles(rng, trials, model.span, scene)
        elevation_deg = self._rng(page, "elevation").uniform(*scene.elevations, angle_deg.shape)
        waveforms, frequency = model.emitters.draw_waveforms(
            self._rng(page, "signal"), trials, scene
        )
        waveforms *= model.emitters.moduli[:, None]
        arrivals = Arrivals(scene, stored_shape(angle_deg), elevation_deg, waveforms)
        return arrivals, arrivals.amplitudes(rng, 10 ** (self.snr_db / 20)), frequency

    def _impaired(self, signal: NDArray[Any], arrivals: Arrivals, page: int) -> NDArray[Any]:
        distortions = [
            draw(self._rng(page, "impairment", key), arrivals)
            for key, draw in self.simulation.active_impairments
        ]
        if distortions:
            signal = signal + 10 ** (self.snr_db / 20) * sum(each.echo for each in distortions)
            for each in distortions:
                signal *= each.gain
        return signal

    def _per_trial(
        self,
        arrivals: Arrivals,
        amplitudes: NDArray[np.complex128],
        frequency: NDArray[np.float64],
        part: slice,
    ) -> dict[str, NDArray[np.float64]]:
        model, scene, is_free = self.simulation, self.scene, self.scene.signal == "free"
        correlation = model.emitters.correlation if is_free else 1
        waves = PlaneWaves(
            arrivals.true_deg.reshape(amplitudes.shape)[part],
            arrivals.elevation_deg[part],
            source_covariance(amplitudes[part] * model.emitters.moduli, correlation),
            frequency[part],
            amplitudes[part, :, None] * arrivals.waveforms[part] if is_free else None,
        )
        values = {"true_elevation_deg": waves.elevation_deg}
        if "crb_deg" in model.per_trial:
            bound = deterministic_bound(scene, waves, model.bounded_noise)
            values |= {"crb_deg": bound.angle_deg, "crb_elevation_deg": bound.elevation_deg}
        if "stochastic_crb_deg" in model.per_trial:
            # Coarray methods know that the sources are uncorrelated, and can beat the other bound.
            is_sparse = scene.grid is not None and not scene.grid.is_uniform
            is_told = not correlation and (is_sparse or scene.sources >= len(scene.array))
            bound = (uncorrelated_bound if is_told else stochastic_bound)(scene, waves)
            values["stochastic_crb_deg"] = bound.angle_deg
        return {name: stored_shape(values[name]) for name in model.per_trial}


@dataclass(frozen=True)
class SimulatedBlock:
    cell: SimulatedCell
    start: int
    stop: int

    def batches(self) -> Iterator[Trials]:
        for index, part in pages(self.start, self.stop, self.cell.page_length):
            yield self.cell.page(index, part)
