"""Random azimuths that are at least a beamwidth apart."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from evalframe._base import Reals
from evalframe.model import Interval, Scene, unit_vectors

_NODES = 721
# The start differs from the wanted law only by the beam's broadening, which a few sweeps undo.
_GIBBS_SWEEPS = 16


@dataclass(frozen=True)
class Beamwidths:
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
            drawn = low + (high - low) * rng.random(trials)
            at[:, source] = np.interp(drawn, self.angle_deg, self.count)
        if self.is_circle:
            at = np.sort(at % self.total)
        return np.asarray(np.interp(at, self.count, self.angle_deg))
