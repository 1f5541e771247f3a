"""How many plane waves a measurement holds, by likelihood-ratio tests on least-squares fits.

With E_k the least squared error of k waves, the ratio E_k / E_(k-1) has a beta distribution in
white noise. See Kay, *Fundamentals of Statistical Signal Processing: Detection Theory*, chapter 9.
"""

from dataclasses import dataclass, replace

import numpy as np

from evalframe._base import Complexes, Indices, Mask, Reals
from evalframe.doa._ambiguity import without_aliases
from evalframe.doa._fits._descent import WaveFits, descended, projected
from evalframe.doa._fits._least_squares import NEGLIGIBLE, most_sources
from evalframe.doa._fits._problem import WaveModel, WaveProblem, model_of
from evalframe.doa._fits._scan import grid_of
from evalframe.doa._fits._search import (
    QUICK,
    best_of,
    by_weights,
    grown,
    no_waves,
    principal_part,
    search,
    without_each,
)
from evalframe.model import Scene, energies

# Sources that are not yet fitted count as noise, and can hide each other. So the search goes on
# past so many waves that fail the test, and past the larger number while the test is weak.
_MISSES, _WEAK_MISSES = 2, 8


def count_plane_waves(
    x: Complexes, scene: Scene, mask: Mask | None, most: int | None, false_alarm: float
) -> Indices:
    """The number of waves, from 0 to ``most``, in each measurement of a prepared chunk."""
    model, limit = model_of(without_aliases(scene)), most_sources(scene)
    limit = limit if most is None else min(limit, most)
    x, mask = x.reshape(len(x), -1), None if mask is None else mask.reshape(len(x), -1)
    entries = np.full(len(x), x.shape[1]) if mask is None else mask.sum(axis=1)
    counts = np.zeros(len(x), np.intp)
    for trials, problem in by_weights(model, model.pooled(x, mask)):
        test = _WaveTest(model, problem, entries[trials], energies(x)[trials], false_alarm)
        counts[trials] = _count(test, limit)
    return counts


@dataclass(frozen=True)
class _WaveTest:
    """The test of one more wave, in some measurements."""

    model: WaveModel
    problem: WaveProblem
    entries: Indices
    energy: Reals
    false_alarm: float

    def take(self, trials: Mask) -> "_WaveTest":
        problem, entries = self.problem.take(trials), self.entries[trials]
        return replace(self, problem=problem, entries=entries, energy=self.energy[trials])

    def error(self, fits: WaveFits) -> Reals:
        """The misfit of the slots, and the scatter of the entries within them."""
        scatter = np.maximum(self.energy - energies(self.problem.values), 0)
        return np.asarray(np.maximum(fits.misfit[:, 0] + scatter, NEGLIGIBLE * self.energy))

    def critical_ratio(self, fewer: WaveFits, fits: WaveFits) -> Reals:
        """The last wave of these fits passes if it leaves less than this share of the error."""
        from scipy.special import betaincinv

        model, sources = self.model, fits.waves.shape[2]
        live = np.count_nonzero(self.problem.sqrt_weights, axis=2)
        live = np.tile(live, model.columns // live.shape[1])
        added = np.maximum(model.multiplicity * np.count_nonzero(live >= sources, axis=1), 1)
        share = np.minimum(self._even_share(fewer, live), self._even_share(fits, live))
        share = np.clip(share, 1 / added, 1)
        # Complex degrees of freedom: the entries, less the amplitudes and the waves' parameters.
        left = share * model.multiplicity * (self.entries - np.minimum(live, sources).sum(axis=1))
        left -= sources * len(model.geometry.axes) / 2
        level = self.false_alarm / grid_of(model).size
        possible = (left > 0) & (model.spare(self.problem.sqrt_weights, sources) > 0)
        return np.where(possible, betaincinv(np.abs(left), share * added, level), 0)

    def _even_share(self, fits: WaveFits, live: Indices) -> Reals:
        """Noise in bursts weighs like this share of the columns, by Satterthwaite's rule."""
        if self.model.columns == 1 or self.model.scene.is_covariance:
            return np.ones(len(self.energy))
        residuals, _ = projected(self.model.geometry, self.problem, fits.waves[:, 0])
        noise = np.vecdot(residuals, residuals).real / self.energy[:, None] + NEGLIGIBLE**2
        spare_rows = np.maximum(live - fits.waves.shape[2], 0)
        expected = (spare_rows * (spare_rows + 1)).sum(axis=1) / spare_rows.sum(axis=1).clip(1) ** 2
        return np.asarray(expected * noise.sum(axis=1) ** 2 / (noise**2).sum(axis=1))


def _count(test: _WaveTest, limit: int) -> Indices:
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
    model: WaveModel, problem: WaveProblem, fewer: WaveFits, fits: WaveFits, trials: Mask
) -> None:
    """Search harder in these trials, where the next wave would otherwise pass for mending a fit."""
    found = best_of(1, fits.take(trials), search(model, problem, fits.waves.shape[2]))
    fits.waves[trials], fits.misfit[trials] = found
    dropped = descended(model.geometry, problem, without_each(found.waves[:, 0]))
    fewer.waves[trials], fewer.misfit[trials] = best_of(1, fewer.take(trials), dropped)
