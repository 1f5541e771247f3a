"""The sources of a simulation: where they are, how strong, and what they send."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Reals, check_range
from evalframe.model import TURN, Interval, Scene, by_instant
from evalframe.simulation._faults import WIDEST_DB
from evalframe.simulation._noise._sampling import complex_normal
from evalframe.simulation._separation import Beamwidths

MOST_SOURCES = 64


@dataclass(frozen=True)
class Sources:
    """The keys under ``sources``. Source k is the k-th in ascending azimuth."""

    count: int = 1
    separation_deg: float | None = None
    angles_deg: tuple[float, ...] | None = None
    power_db: tuple[float, ...] = (0.0,)
    correlation: float = 0.0
    frequency: Interval | None = None

    def __post_init__(self) -> None:
        check_range("sources.count", self.count, 1, MOST_SOURCES)
        check_range("sources.correlation", self.correlation, 0, 1)
        for power_db in self.power_db:
            check_range("sources.power_db", power_db, -WIDEST_DB, WIDEST_DB)
        if len(self.power_db) not in (1, self.count):
            raise ValueError(self._wrong_length("power_db"))
        if self.separation_deg is not None and not self.separation_deg > 0:
            raise ValueError(f"sources.separation_deg must be above 0, got {self.separation_deg:g}")
        if self.frequency is not None and self.frequency[0] > self.frequency[1]:
            raise ValueError("sources.frequency must be one number or [low,high], with low <= high")
        if self.angles_deg is not None:
            if len(self.angles_deg) != self.count:
                raise ValueError(self._wrong_length("angles_deg"))
            if self.separation_deg is not None:
                raise ValueError("set sources.angles_deg or sources.separation_deg to null")

    def _wrong_length(self, key: str) -> str:
        listed = len(getattr(self, key))
        return f"sources.{key} lists {listed} values, but sources.count is {self.count}"

    def identity(self) -> dict[str, Any]:
        values = {field: getattr(self, field.name) for field in fields(self)}
        return {
            f"sources.{key.name}": value for key, value in values.items() if value != key.default
        }

    @property
    def title(self) -> str:
        parts = [f"{self.count} sources"] * (self.count > 1)
        if self.angles_deg is not None:
            parts.append("source " * (self.count == 1) + f"at {_listed(self.angles_deg)} degrees")
        elif parts and self.separation_deg is not None:
            parts.append(f"{self.separation_deg:g} degree{'s' * (self.separation_deg != 1)} apart")
        parts += [f"powers {_listed(self.power_db)} dB"] * any(self.power_db)
        parts += [f"correlation {self.correlation:g}"] * (self.correlation > 0)
        return ", ".join(parts)

    @property
    def moduli(self) -> Reals:
        """Each source's amplitude, over that of one at the cell's SNR."""
        moduli: Reals = 10 ** (np.broadcast_to(self.power_db, self.count) / 20)
        return moduli if self.angles_deg is None else moduli[np.argsort(self.angles_deg)]

    def span(self, angles: Interval) -> Interval:
        """The least and the greatest azimuth. A row of sources is centred on a single angle."""
        if self.angles_deg is not None:
            return min(self.angles_deg), max(self.angles_deg)
        half = self._row_deg / 2 if angles[0] == angles[1] else 0
        return angles[0] - half, angles[1] + half

    @property
    def _row_deg(self) -> float:
        return (self.count - 1) * (self.separation_deg or 0)

    def check_fit(self, span: Interval, scene: Scene) -> None:
        """Refuse what the scene's signal or beamwidth rules out."""
        if self.correlation and scene.signal != "free":
            raise ValueError(
                f"sources.correlation would have no effect on a {scene.signal} signal, which is "
                "coherent already; add snapshots=N, or signal=free"
            )
        if self.frequency is not None and scene.signal != "tone":
            raise ValueError("sources.frequency would have no effect; add signal=tone")
        where = f"angles=[{span[0]:g},{span[1]:g}]"
        if self.angles_deg is not None:
            if len(set(np.mod(self.angles_deg, 360))) < self.count and not scene.searches_elevation:
                raise ValueError("sources.angles_deg lists a direction twice")
        elif self.separation_deg is not None:
            if self._row_deg - (span[1] - span[0]) > 1e-9 or self._row_deg >= 360:
                raise ValueError(
                    f"{self.count} sources {self.separation_deg:g} degrees apart do not fit in "
                    f"{where}; lower sources.separation_deg, or widen angles"
                )
        elif self.count > 1 and self.count > (most := Beamwidths.over(span, scene).most_sources):
            raise ValueError(
                f"with {len(scene.array)} elements, {where} holds {most} source{'s' * (most != 1)} "
                f"a beamwidth apart, not {self.count}; use more elements, widen angles, or set "
                "sources.separation_deg or sources.angles_deg"
            )

    def draw_angles(
        self, rng: np.random.Generator, trials: int, span: Interval, scene: Scene
    ) -> Reals:
        """Ascending along the second axis of ``(trials, K)``."""
        if self.angles_deg is not None:
            return np.tile(np.sort(self.angles_deg), (trials, 1))
        if self.count > 1 and self.separation_deg is None:
            return Beamwidths.over(span, scene).draw(rng, trials, self.count)
        first = rng.uniform(span[0], max(span[0], span[1] - self._row_deg), (trials, 1))
        return first + (self.separation_deg or 0) * np.arange(self.count)

    def draw_waveforms(
        self, rng: np.random.Generator, trials: int, scene: Scene
    ) -> tuple[NDArray[Any], Reals]:
        """Signals of unit power, ``(trials, K, instant or 1)``, and their tones' frequencies."""
        instants, shape = by_instant(scene.schedule), (trials, self.count)
        if scene.signal == "constant":
            return np.ones((*shape, 1)), np.zeros(shape)
        if scene.signal == "tone":
            nyquist = 0.5 / instants.shortest_step
            frequency = rng.uniform(*(self.frequency or (-nyquist, nyquist)), shape)
            return np.exp(1j * TURN * frequency[..., None] * instants.time), frequency
        own = complex_normal(rng, (*shape, len(instants.time)), (1 - self.correlation) ** 0.5)
        if self.correlation:
            own += complex_normal(rng, (trials, 1, len(instants.time)), self.correlation**0.5)
        return own, np.zeros(shape)


def _listed(values: tuple[float, ...]) -> str:
    """Without commas, which part a title into the phrases that the jobs of a sweep may share."""
    return " / ".join(f"{value:g}" for value in values)
