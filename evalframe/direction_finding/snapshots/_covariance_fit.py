"""The sources in a covariance, with allowance for what real arrays get wrong.

In a long recording every reflection and calibration error stands out of the noise. They are
coherent with a source and add no rank to the covariance, which tells them from transmitters.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes
from evalframe.direction_finding._finding import COHERENT_RANGE_DB, MOST_COUNTED, no_sources, turn
from evalframe.direction_finding.snapshots._moments import Moments, equivalent_snapshots
from evalframe.doa import built_in, check_suits, counted
from evalframe.model import Directions, Scene, Schedule

# A longer recording is tested as if it had this many entries: no receiver's noise is whiter.
_MOST_ENTRIES = 2**18
# Signals whose correlation matrix has a lesser eigenvalue count as coherent.
_LEAST_INDEPENDENCE = 0.1
# The share of a source's steering vector that must lie in the signal subspace.
_LEAST_IN_SUBSPACE = 0.8
# Where more than noise is left over, weaker components than this are not trusted either.
_INDEPENDENT_RANGE_DB = 20.0
# A component is no source if noise moves it by more than this, or a third of the way to the next.
_MOST_STDERR_DEG = 5.0
_LEAST_LOWER_EDGE = 0.4
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Covariance:
    matrix: Complexes
    snapshots: float  # independent ones
    scene: Scene
    unevenness: float = 1.0  # as in `Moments`

    @classmethod
    def of(cls, moments: Moments, scene: Scene) -> "Covariance":
        return cls(moments.covariance, moments.independent, scene, moments.unevenness)

    def as_measurement(self, sources: int = 1) -> tuple[Complexes, Scene]:
        size = len(self.matrix)
        count = max(1, min(round(self.snapshots), _MOST_ENTRIES // size))
        scene = replace(self.scene, schedule=Schedule.snapshots(size, count), sources=sources)
        return equivalent_snapshots(self.matrix, count), scene

    def count(self, most: int = MOST_COUNTED) -> int:
        """The plane waves that stand out of the noise, sources or not."""
        # Noise that comes in bursts is worth fewer snapshots. Gaussian signals reach 2 at most.
        fewer = self.snapshots / max(1, self.unevenness / 2)
        return int(counted(*replace(self, snapshots=fewer).as_measurement(), most=most))

    def fit(self, sources: int) -> Directions:
        """By least squares. Standard errors include what the plane waves fail to explain."""
        return self._with_misfit(self._plain_fit(sources)) if sources else no_sources()

    def confident_fit(self, most: int, range_db: float = math.inf) -> Directions:
        """The fit of the most sources, up to ``most``, none of which is in doubt."""
        for sources in range(most, 1, -1):
            found = self._plain_fit(sources)
            if np.ptp(found.power_db) <= range_db and self._is_confident(found):
                return self._with_misfit(found)
        return self.fit(most if most < 2 else self.count(1))

    def _plain_fit(self, sources: int) -> Directions:
        x, scene = self.as_measurement(sources)
        check_suits("ml", scene)
        found = built_in("ml").locate(x, scene, None, {})
        return replace(found, stderr_deg=found.stderr_deg * math.sqrt(x.shape[1] / self.snapshots))

    def _with_misfit(self, found: Directions) -> Directions:
        """A misfit that is the same in every snapshot does not average out."""
        if np.isnan(found.angle_deg).any():
            return found
        widening = math.sqrt(1 + self.snapshots * self._systematic_share(found))
        return replace(found, stderr_deg=found.stderr_deg * widening)

    def _steering(self, found: Directions) -> Complexes:
        return self.scene.array.steering(found.angle_deg, found.elevation_deg).T

    def _residual_powers(self, found: Directions) -> NDArray[np.float64]:
        """The eigenvalues of what the sources leave, ascending."""
        rest = np.linalg.qr(self._steering(found), "complete").Q[:, len(found.angle_deg) :]
        floor = _ROUNDING * self.matrix.trace().real
        return np.asarray(np.linalg.eigvalsh(rest.conj().T @ self.matrix @ rest).clip(floor))

    def _systematic_share(self, found: Directions) -> float:
        """Of the residual: how much less K free vectors would leave, beyond their luck."""
        residual, sources = self._residual_powers(found), len(found.angle_deg)
        if self.snapshots <= sources:
            return 0.0
        values = np.linalg.eigvalsh(self.matrix)
        noise = max(0.0, values[:-sources].sum())
        luck = 3 * noise * (sources / self.snapshots + 1 / math.sqrt(self.snapshots) / len(values))
        return float(max(0, 1 - (noise + luck) / residual.sum()))

    def _is_white(self, powers: NDArray[np.float64]) -> bool:
        """Whether eigenvalues lie within Marchenko and Pastur's edges, with room for chance."""
        reach = (math.sqrt(len(powers)) + 2) / math.sqrt(self.snapshots)
        if self.snapshots < len(self.matrix):  # the lower edge is at zero
            return len(powers) > 1 and bool(powers[-1] <= (1 + reach) ** 2 * powers.mean())
        if powers[0] <= _ROUNDING * self.matrix.trace().real:
            return len(powers) > 1 and powers[-1] == powers[0]
        lower_edge = max(1 - reach, _LEAST_LOWER_EDGE) ** 2
        return len(powers) > 1 and bool(powers[-1] / powers[0] <= (1 + reach) ** 2 / lower_edge)

    def _is_confident(self, found: Directions) -> bool:
        steering = self._steering(found)
        elements, sources = steering.shape
        apart = np.hypot(
            *(turn(np.subtract.outer(a, a)) for a in (found.angle_deg, found.elevation_deg))
        )
        nearest = np.sort(apart)[:, 1]
        if not (found.stderr_deg < np.minimum(nearest / 3, _MOST_STDERR_DEG)).all():
            return False
        leaves_noise = self._is_white(self._residual_powers(found))
        spread_db = np.ptp(found.power_db)
        # Half as many coherent waves as elements can mimic almost any error of gain.
        if leaves_noise and spread_db <= COHERENT_RANGE_DB and 2 * sources < elements:
            return True
        values, vectors = np.linalg.eigh(self.matrix)
        inverse = np.linalg.pinv(steering)
        signals = (
            inverse @ (self.matrix - values[:-sources].mean() * np.eye(elements)) @ inverse.conj().T
        )
        sizes = np.sqrt(np.abs(signals.diagonal()))
        if np.linalg.eigvalsh(signals / np.outer(sizes, sizes))[0] < _LEAST_INDEPENDENCE:
            return False
        inside = (np.abs(vectors[:, -sources:].conj().T @ steering) ** 2).sum(axis=0) / elements
        return bool(
            leaves_noise
            or (inside.min() >= _LEAST_IN_SUBSPACE and spread_db <= _INDEPENDENT_RANGE_DB)
        )
