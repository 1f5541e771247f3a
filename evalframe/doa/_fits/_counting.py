"""How many plane waves a measurement holds, by likelihood-ratio tests on least-squares fits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Reals, real_number, whole_number
from evalframe.doa._ambiguity import without_aliases
from evalframe.doa._fits._assessment import NEGLIGIBLE
from evalframe.doa._fits._limits import identifiable, most_sources
from evalframe.doa._fits.least_squares._descent import Fits, descended
from evalframe.doa._fits.least_squares._model import Indices, Model, Problem, model_of
from evalframe.doa._fits.least_squares._projection import projected
from evalframe.doa._fits.least_squares._scan import grid_of
from evalframe.doa._fits.least_squares._search import (
    QUICK,
    best_of,
    by_weights,
    grown,
    no_waves,
    principal_part,
    search,
    without_each,
)
from evalframe.doa._plausibility import warn_if_implausible
from evalframe.model import (
    Array,
    Mask,
    Scene,
    Schedule,
    batch_shape,
    checked_mask,
    energies,
    prepared_chunks,
    read_measurements,
)

FALSE_ALARM = 1e-3
# Sources that are not yet fitted count as noise, and can hide each other. So the search goes on
# past so many waves that fail the test, and past the larger number while the test is weak.
_MISSES, _WEAK_MISSES = 2, 8


def count_sources(
    x: ArrayLike,
    array: Array | None = None,
    schedule: str | Schedule = "sliding",
    signal: str | None = None,
    sector: tuple[float, float] | None = None,
    elevations: tuple[float, float] | float | None = None,
    mask: ArrayLike | None = None,
    *,
    most: int | None = None,
    false_alarm: float = FALSE_ALARM,
) -> NDArray[np.intp]:
    """The number of plane waves in each measurement, which may be 0.

    With E_k the least squared error of k waves, it is the largest k for which E_k / E_(k-1) is
    smaller than white noise would make it, in any direction, with probability ``false_alarm``.
    That ratio has a beta distribution; see Kay, *Fundamentals of Statistical Signal Processing:
    Detection Theory*, 1998, chapter 9. Coherent sources count singly, and one snapshot is enough.
    Whatever departs from the model by more than the noise counts too, such as an echo or a poor
    calibration.

    Args:
        x: shape ``(..., D, W)`` for sliding windows, ``(..., M, N)`` for snapshots, or
            ``(..., *schedule.shape)``.
        array: by default a line at half a wavelength.
        schedule: ``"sliding"``, ``"snapshots"`` or a `Schedule`.
        signal: ``"constant"``, ``"tone"`` or ``"free"``, as for `estimate_directions`.
        sector: the least and greatest azimuth; by default all that the array can tell apart.
        elevations: ``(low, high)`` to search, or the known elevation, by default 0.
        mask: true where an entry counts, broadcast to ``x``.
        most: the largest answer; by default as many as ``ml`` can fit.
        false_alarm: about how often noise passes for one more source.

    Returns:
        Whole numbers of shape ``(...)``.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> noise = rng.standard_normal((8, 100)).view(complex)
        >>> waves = Array.line(8).steering([-20, 35]).T @ rng.standard_normal((2, 50))
        >>> count_sources([noise, noise + 3 * waves], schedule="snapshots").tolist()
        [0, 2]
    """
    values, scene = read_measurements(
        x, schedule, array, signal=signal, sector=sector, elevations=elevations
    )
    if not 0 < real_number(false_alarm) < 1:
        raise ValueError(f"false_alarm must be above 0 and below 1, got {false_alarm!r}")
    kept = checked_mask(mask, values.shape)
    counts = counted(values, scene, kept, most, false_alarm)
    warn_if_implausible(values, kept, scene, "ml")
    return counts


def counted(
    values: NDArray[Any],
    scene: Scene,
    mask: Mask | None = None,
    most: int | None = None,
    false_alarm: float = FALSE_ALARM,
) -> NDArray[np.intp]:
    """`count_sources` of ``(..., *schedule.shape)`` measurements of a scene."""
    if objection := identifiable(scene):
        raise ValueError(f"count_sources {objection}")
    model, limit = model_of(without_aliases(scene)), most_sources(scene)
    limit = limit if most is None else min(limit, whole_number("most", most))
    counts = np.zeros(batch_shape(values, scene), np.intp)
    for chunk in prepared_chunks(values, mask, scene):
        flat = chunk.values.reshape(len(chunk.values), -1)
        kept = None if chunk.mask is None else chunk.mask.reshape(flat.shape)
        entries = np.full(len(flat), flat.shape[1]) if kept is None else kept.sum(axis=1)
        for trials, problem in by_weights(model, model.pooled(flat, kept)):
            test = _Test(model, problem, entries[trials], energies(flat)[trials], false_alarm)
            counts.reshape(-1)[chunk.part][trials] = _count(test, limit)
    return counts[()]


@dataclass(frozen=True)
class _Test:
    """The test of one more wave, in some measurements."""

    model: Model
    problem: Problem
    entries: Indices
    energy: Reals
    false_alarm: float

    def take(self, trials: NDArray[np.bool_]) -> "_Test":
        problem, entries = self.problem.take(trials), self.entries[trials]
        return replace(self, problem=problem, entries=entries, energy=self.energy[trials])

    def error(self, fits: Fits) -> Reals:
        """The misfit of the cells, and the scatter of the entries within them."""
        scatter = np.maximum(self.energy - energies(self.problem.values), 0)
        return np.asarray(np.maximum(fits.misfit[:, 0] + scatter, NEGLIGIBLE * self.energy))

    def critical_ratio(self, fewer: Fits, fits: Fits) -> Reals:
        """The last wave of these fits passes if it leaves less than this share of the error."""
        from scipy.special import betaincinv

        model, sources = self.model, fits.waves.shape[2]
        live = np.count_nonzero(self.problem.roots, axis=2)
        live = np.broadcast_to(live, self.problem.values.shape[:2])
        added = np.maximum(np.count_nonzero(live >= sources, axis=1), 1)
        share = np.minimum(self._even_share(fewer, live), self._even_share(fits, live))
        share = np.clip(share, 1 / added, 1)
        # Complex degrees of freedom: the entries, less the amplitudes and the waves' parameters.
        left = share * (self.entries - np.minimum(live, sources).sum(axis=1))
        left -= sources * len(model.manifold.axes) / 2
        level = self.false_alarm / grid_of(model).size
        possible = (left > 0) & (model.spare(self.problem.roots, sources) > 0)
        return np.where(possible, betaincinv(np.abs(left), share * added, level), 0)

    def _even_share(self, fits: Fits, live: Indices) -> Reals:
        """Noise in bursts weighs like this share of the columns, by Satterthwaite's rule."""
        if self.model.columns == 1:
            return np.ones(len(self.energy))
        residuals, _ = projected(self.model.manifold, self.problem, fits.waves[:, 0])
        noise = np.vecdot(residuals, residuals).real / self.energy[:, None] + NEGLIGIBLE**2
        spare_rows = np.maximum(live - fits.waves.shape[2], 0)
        expected = (spare_rows * (spare_rows + 1)).sum(axis=1) / spare_rows.sum(axis=1).clip(1) ** 2
        return np.asarray(expected * noise.sum(axis=1) ** 2 / (noise**2).sum(axis=1))


def _count(test: _Test, limit: int) -> Indices:
    model, counts = test.model, np.zeros(len(test.energy), np.intp)
    problem = principal_part(test.problem, model.rows, iterations=1)  # which loses nothing
    trials, misses = np.arange(len(counts)), np.zeros(len(counts))
    fits, needed = no_waves(problem), np.zeros(len(counts))
    for sources in range(1, limit + 1):
        fewer, fits = fits, grown(model, problem, fits.waves, QUICK)
        ratio = test.critical_ratio(fewer, fits)
        passes = test.error(fits) < ratio * test.error(fewer)
        if sources > 1 and passes.any():
            _improve(model, problem.take(passes), fewer, fits, passes)
            # A poor fit of fewer waves may have failed a test that the best one passes.
            counts[trials[test.error(fewer) < needed]] = sources - 1
        needed = ratio * test.error(fewer)
        passes = test.error(fits) < needed
        counts[trials[passes]] = sources
        weak = (limit - sources + 1) * (1 - ratio) > 1  # so many equal ones would each fail
        misses = np.where(passes, 0, misses + np.where(weak, 1 / _WEAK_MISSES, 1 / _MISSES))
        going = (misses < 1) & (test.error(fits) > NEGLIGIBLE * test.energy)
        if not going.any():
            break
        test, problem, fits = test.take(going), problem.take(going), fits.take(going)
        trials, misses, needed = trials[going], misses[going], needed[going]
    return counts


def _improve(
    model: Model, problem: Problem, fewer: Fits, fits: Fits, trials: NDArray[np.bool_]
) -> None:
    """Search harder in these trials, where the next wave would otherwise pass for mending a fit."""
    found = best_of(1, fits.take(trials), search(model, problem, fits.waves.shape[2]))
    fits.waves[trials], fits.misfit[trials] = found
    dropped = descended(model.manifold, problem, without_each(found.waves[:, 0]))
    fewer.waves[trials], fewer.misfit[trials] = best_of(1, fewer.take(trials), dropped)
