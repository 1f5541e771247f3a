"""The sources of a simulation: where they are, how strong, and what they send."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes, Reals, check_range, unknown_name
from evalframe.model import TURN, Interval, Scene, by_instant, unit_vectors
from evalframe.simulation._faults import WIDEST_DB
from evalframe.simulation._stages import Model, described, drawn
from evalframe.simulation._streams import complex_normal

MOST_SOURCES = 64
_FARTHEST = 1e12  # wavelengths
_ALPHABETS = {
    "bpsk": np.array([1, -1], np.complex128),
    "qpsk": np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2),
}
WAVEFORMS = ("gaussian", *_ALPHABETS)
# A waveform's power is wrong if it is off by this share, and by this many standard errors.
_POWER_TOLERANCE, _STANDARD_ERRORS = 0.05, 5
_NODES = 721
# The start differs from the wanted law only by the beam's broadening, which a few sweeps undo.
_GIBBS_SWEEPS = 16


@dataclass(frozen=True)
class Sources:
    """The keys under ``sources``. Source k is the k-th in ascending azimuth."""

    count: int = 1
    separation_deg: float | None = None
    angles_deg: tuple[float, ...] | None = None
    power_db: tuple[float, ...] = (0.0,)
    correlation: float = 0.0
    frequency: Interval | None = None
    waveform: str | Model = "gaussian"
    range: float | None = None
    known: bool = True

    def __post_init__(self) -> None:
        check_range("sources.count", self.count, 0, MOST_SOURCES)
        if not isinstance(self.known, bool):
            raise ValueError(f"sources.known must be true or false, got {self.known!r}")
        if self.known and not self.count:
            raise ValueError(
                "sources.count=0 leaves nothing to estimate where estimators are told the number; "
                "add sources.known=false"
            )
        if not callable(self.waveform) and self.waveform not in WAVEFORMS:
            raise ValueError(unknown_name("sources.waveform", self.waveform, WAVEFORMS))
        if self.range is not None:
            check_range("sources.range", self.range, 0, _FARTHEST)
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
        """A user's waveform is left out, since the engine identifies it by its code."""
        values = {field: getattr(self, field.name) for field in fields(self)}
        return {
            f"sources.{key.name}": value
            for key, value in values.items()
            if value != key.default and not callable(value)
        }

    @property
    def title(self) -> str:
        parts = [f"{self.count} sources"] if self.count != 1 else []
        if self.angles_deg is not None:
            parts.append(f"{'at' if parts else 'source at'} {_listed(self.angles_deg)} degrees")
        elif self.count > 1 and self.separation_deg is not None:
            parts.append(f"{self.separation_deg:g} degree{'s' * (self.separation_deg != 1)} apart")
        if any(self.power_db):
            parts.append(f"powers {_listed(self.power_db)} dB")
        if self.correlation:
            parts.append(f"correlation {self.correlation:g}")
        if not isinstance(self.waveform, str):
            parts.append(described(self.waveform, "waveform"))
        elif self.waveform != "gaussian":
            parts.append(f"{self.waveform.upper()} signals")
        if self.range is not None:
            parts.append(f"range {self.range:g} wavelengths")
        if not self.known:
            parts.append("number of sources unknown")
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
        return max(self.count - 1, 0) * (self.separation_deg or 0)

    def check_fit(self, span: Interval, scene: Scene) -> None:
        """Refuse what the scene's signal or beamwidth rules out."""
        if self.correlation and scene.signal != "free":
            raise ValueError(
                f"sources.correlation would have no effect on a {scene.signal} signal, which is "
                "coherent already; add snapshots=N, or signal=free"
            )
        if self.frequency is not None and scene.signal != "tone":
            raise ValueError("sources.frequency would have no effect; add signal=tone")
        if self.waveform != "gaussian" and scene.signal != "free":
            raise ValueError(
                f"sources.waveform would have no effect on a {scene.signal} signal; add "
                "snapshots=N, or signal=free"
            )
        positions = scene.array.positions
        radius = np.linalg.norm(positions - positions.mean(axis=0), axis=1).max()
        if self.range is not None and self.range <= radius:
            raise ValueError(
                f"sources.range={self.range:g} lies within the array, whose {len(positions)} "
                f"elements reach {radius:.3g} wavelengths from its centre"
            )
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
        elif self.count > 1 and self.count > (most := _Beamwidths.over(span, scene).most_sources):
            raise ValueError(
                f"with {len(scene.array)} elements, {where} holds {most} source{'s' * (most != 1)} "
                f"a beamwidth apart, not {self.count}; use more elements, widen angles, or set "
                "sources.separation_deg or sources.angles_deg"
            )

    def draw_angles(
        self, rng: np.random.Generator, trials: int, span: Interval, scene: Scene
    ) -> Reals:
        """The azimuths of each trial in ascending order, ``(trials, K)``."""
        if self.angles_deg is not None:
            return np.tile(np.sort(self.angles_deg), (trials, 1))
        if self.count > 1 and self.separation_deg is None:
            return _Beamwidths.over(span, scene).draw(rng, trials, self.count)
        first = rng.uniform(span[0], max(span[0], span[1] - self._row_deg), (trials, 1))
        return first + (self.separation_deg or 0) * np.arange(self.count)

    def draw_waveforms(
        self, rng: np.random.Generator, trials: int, scene: Scene, context: Mapping[str, Any]
    ) -> tuple[NDArray[Any], Reals]:
        """The signals, ``(trials, K, instant or 1)``, and each tone's frequency.

        A signal has unit power where its source's ``power_db`` is 0.
        """
        instants, shape = by_instant(scene.schedule), (trials, self.count)
        frequency, length = np.zeros(shape), len(instants.time)
        signals: NDArray[Any]
        if scene.signal == "constant":
            signals = np.ones((*shape, 1))
        elif scene.signal == "tone":
            nyquist = 0.5 / instants.shortest_step
            frequency = rng.uniform(*(self.frequency or (-nyquist, nyquist)), shape)
            signals = np.exp(1j * TURN * frequency[..., None] * instants.time)
        else:
            signals = self._free_signals(rng, (*shape, length), context)
        signals *= self.moduli[:, None]
        return signals, frequency

    def warn_of_power(self, waveforms: Complexes) -> None:
        """Warn if the signals of `draw_waveforms` would make the stated SNR wrong."""
        powers = np.mean(np.abs(waveforms / self.moduli[:, None]) ** 2, axis=(1, 2))
        margin = _STANDARD_ERRORS * powers.std() / np.sqrt(len(powers))
        if abs(powers.mean() - 1) > _POWER_TOLERANCE + margin:
            warnings.warn(
                f"sources.waveform has a mean power of {powers.mean():.3g} and not 1, so the true "
                "SNR is that many times the stated one; divide it by the root of its power",
                stacklevel=2,
            )

    def _free_signals(
        self, rng: np.random.Generator, shape: tuple[int, int, int], context: Mapping[str, Any]
    ) -> Complexes:
        """Correlated sources have a signal in common.

        Gaussian sources add it to their own. A sum would not keep any other waveform, so there
        each source sends the common value, in place of its own, at a random share of the instants.
        """
        if self.waveform == "gaussian" or not self.count:
            signals = complex_normal(rng, shape, (1 - self.correlation) ** 0.5)
            if self.correlation:
                signals += complex_normal(rng, (shape[0], 1, shape[2]), self.correlation**0.5)
            return signals

        def draw() -> Complexes:
            if isinstance(self.waveform, str):
                return rng.choice(_ALPHABETS[self.waveform], shape)
            return drawn("sources.waveform", self.waveform, rng, shape, context)

        if not self.correlation:
            return draw()
        return np.where(rng.random(shape) < self.correlation**0.5, draw()[:, :1], draw())


def _listed(values: tuple[float, ...]) -> str:
    """The values without commas, because a sweep splits its jobs' titles at those."""
    return " / ".join(f"{value:g}" for value in values)


@dataclass(frozen=True)
class _Beamwidths:
    """Azimuth in beamwidths from the start of a range.

    The beamwidth is 1 / L radians, where L is the length of the uniform aperture whose spread
    across the line of sight is the array's. On a long line it reaches from the peak to the first
    null, and broadens towards endfire.
    """

    angle_deg: Reals
    count: Reals
    is_circle: bool

    @classmethod
    def over(cls, angles: Interval, scene: Scene) -> Self:
        angle_deg = np.linspace(*angles, _NODES)
        across = unit_vectors((angle_deg[1:] + angle_deg[:-1]) / 2 + 90)
        spread = np.vecdot(across[:, None], scene.array.positions).std(axis=1)
        length = 12**0.5 * spread * np.cos(np.radians(np.mean(scene.elevations)))
        count = np.append(0, np.cumsum(length * np.radians(np.diff(angle_deg))))
        if angles[1] - angles[0] < 360:
            return cls(angle_deg, count, False)
        turns = np.arange(3)[:, None]  # a source's neighbour may lie beyond either end
        unrolled = (angle_deg[:-1] + 360 * turns).ravel(), (count[:-1] + count[-1] * turns).ravel()
        return cls(*unrolled, True)

    @property
    def total(self) -> float:
        return float(self.count[_NODES - 1])

    @property
    def most_sources(self) -> int:
        return int(self.total) + (not self.is_circle)

    def draw(self, rng: np.random.Generator, trials: int, sources: int) -> Reals:
        """Ascending ``(trials, sources)`` azimuths: uniform, given that they keep their distance.

        Rejection would stall where they barely fit. So they start uniform in beamwidths, and each
        is then drawn again and again between its neighbours, uniformly in degrees.
        """
        slack = self.total - sources + (not self.is_circle)
        at = np.sort(rng.random((trials, sources))) * slack + np.arange(sources)
        if self.is_circle:
            at += self.total * (0.5 + rng.random((trials, 1)))
        for source in list(range(sources)) * _GIBBS_SWEEPS:
            before = at[:, source - 1] + 1 - self.total * (source == 0)
            after = at[:, (source + 1) % sources] - 1 + self.total * (source == sources - 1)
            if not self.is_circle:
                before, after = before * (source > 0), np.where(source < sources - 1, after, np.inf)
            low, high = (np.interp(edge, self.count, self.angle_deg) for edge in (before, after))
            angle_deg = low + (high - low) * rng.random(trials)
            at[:, source] = np.interp(angle_deg, self.angle_deg, self.count)
        if self.is_circle:
            at = np.sort(at % self.total)
        return np.asarray(np.interp(at, self.count, self.angle_deg))
