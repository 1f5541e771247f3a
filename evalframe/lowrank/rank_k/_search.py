"""The search for the best poles, one rank after another.

Each rank descends from the best fits of the ranks below with a pole added or split, and from
subspace estimates. The best is then offered exchanges of its weakest poles. Nothing at one rank
depends on the rank that is asked for, so the error cannot rise with it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from evalframe._base import Complexes
from evalframe.lowrank.rank_k._basis import PoleBasis
from evalframe.lowrank.rank_k._descent import EXACT, PoleDescent, PoleFit, SeriesProblem, project
from evalframe.lowrank.rank_k._starts import (
    ResidualPeak,
    SubspaceStarts,
    components,
    random_poles,
    residual_peaks,
    splits,
)

_RANDOM_STARTS = 4  # for each unit of breadth over the first
# All starts take the first number of steps; after each number the better half goes on.
_HEATS = {"l2": (1, 2, 3), "l1": (3, 4, 6)}
_MOST_STEPS = {"l2": 100, "l1": 300}
# Fits whose errors differ by less than this share are one minimum.
_SAME_MINIMUM = 1e-6
# Two descents whose series differ by less than this share of a mean residual have one goal.
_SAME_BASIN = 0.3
# On a long series, a pole is exchanged only for a peak that gains this share of what it does.
_PROMISING = 0.5


class PoleSearch:
    """Its breadth is how many starts of each kind it tries.

    That is ``effort`` over the samples and the rank, from 1 to ``widest``.
    """

    def __init__(self, problem: SeriesProblem, effort: int, widest: int) -> None:
        self.problem, self._effort, self._widest = problem, effort, widest
        self.subspace = SubspaceStarts(problem)
        nothing, zeros = np.zeros(0, np.complex128), np.zeros_like(problem.means.values)
        basis = PoleBasis(problem.sampling, nothing)
        score = problem.score(basis, zeros)
        empty = PoleFit(basis, nothing, zeros, problem.size, score, nothing.real)
        self.minima = {0: [empty]}  # for each rank, the best first
        self._peaks: dict[tuple[int, int], list[ResidualPeak]] = {}

    def fit(self, rank: int, starts: Iterable[Complexes] = ()) -> PoleFit:
        """The best fit of a rank, from ``starts`` and from the lower ranks that were fitted."""
        below = self.minima.get(rank - 1, self.minima[0])[0]
        if below.error <= EXACT * self.problem.size and below.basis.rank == rank - 1:
            self.minima[rank] = [_with_idle_pole(below)]
            return self.minima[rank][0]
        samples = len(self.problem.sampling.position)
        breadth = min(max(self._effort // (samples * rank), 1), self._widest)
        every = [*starts, *self.subspace(rank), *self._grown(rank, breadth)]
        every += random_poles(self.problem, rank, _RANDOM_STARTS * (breadth - 1))
        found = self._descend(every, below, breadth) or self._descend(
            random_poles(self.problem, rank, _RANDOM_STARTS), below, breadth
        )
        if below.basis.rank == rank - 1:
            found.append(_with_idle_pole(below))
        self._keep(rank, found)
        for _ in range(2 * rank):
            best = self.minima[rank][0]
            found = self._descend(self._exchanged(rank, breadth), best, breadth)
            self._keep(rank, [*self.minima[rank], *found])
            if self.minima[rank][0].score >= (1 - _SAME_MINIMUM) * best.score:
                break
        self.minima = {r: fits for r, fits in self.minima.items() if r == 0 or r >= rank - 1}
        return self.minima[rank][0]

    def _keep(self, rank: int, found: list[PoleFit]) -> None:
        kept: list[PoleFit] = []
        for fit in sorted(found, key=lambda fit: fit.score):
            if not kept or fit.score > (1 + _SAME_MINIMUM) * kept[-1].score:
                kept.append(fit)
        if rank in self.minima and kept[0] is not self.minima[rank][0]:
            self._peaks.pop((rank, 0), None)
        self.minima[rank] = kept

    def _peaks_of(self, rank: int, place: int, count: int) -> list[ResidualPeak]:
        if (rank, place) not in self._peaks:
            series = self.minima[rank][place].series
            self._peaks[rank, place] = residual_peaks(self.problem, series, count)
        return self._peaks[rank, place]

    def _grown(self, rank: int, breadth: int) -> Iterator[Complexes]:
        """Lower fits with one more component, which in a real fit may be a pair."""
        real = self.problem.real
        for added in range(1, 2 + real):
            for place, fit in enumerate(self.minima.get(rank - added, [])[: (breadth + 1) // 2]):
                for peak in self._peaks_of(rank - added, place, breadth):
                    if len(peak.poles) == added:
                        yield np.append(fit.basis.poles, peak.poles)
                groups = components(fit.basis.poles, -fit.importance, real)
                for group in [group for group in groups if len(group) == added][: breadth - 1]:
                    yield from splits(fit.basis, group, real)

    def _exchanged(self, rank: int, breadth: int) -> Iterator[Complexes]:
        """The best fit with its weakest poles replaced by a peak of its residual."""
        best = self.minima[rank][0]
        if best.score <= EXACT * self.problem.size:
            return
        groups = components(best.basis.poles, best.importance, self.problem.real)
        singles = [group for group in groups if len(group) == 1]
        if self.problem.real and len(singles) > 1:
            groups.append(singles[0] + singles[1])
            groups.sort(key=lambda group: best.importance[group].sum())
        for peak in self._peaks_of(rank, 0, breadth):
            sized = [group for group in groups if len(group) == len(peak.poles)]
            for group in sized[: (breadth + 1) // 2]:
                if breadth > 1 or peak.gain > _PROMISING * best.importance[group].sum():
                    yield np.append(np.delete(best.basis.poles, group), peak.poles)

    def _descend(self, starts: Iterable[Complexes], near: PoleFit, breadth: int) -> list[PoleFit]:
        """Successive halving. ``near`` shows which of the data are spikes."""
        problem, runners = self.problem, []
        targets = [problem.means]
        if problem.norm == "l1":
            targets.append(problem.cleaned(near.series))
        for poles in starts:
            fits = filter(None, (project(problem, poles, target) for target in targets))
            runners += sorted((PoleDescent(problem, fit) for fit in fits), key=_score)[:1]
        runners = [runner for runner in runners if runner.best.score < math.inf]
        finalists = (breadth + 1) // 2
        for steps in _HEATS[problem.norm]:
            runners = sorted((runner.advance(steps) for runner in runners), key=_score)
            places = max(finalists, (len(runners) + 1) // 2)
            if problem.norm == "l1":
                runners = _in_own_basins(problem, runners)
            runners = runners[:places]
        return [runner.advance(_MOST_STEPS[problem.norm]).best for runner in runners[:finalists]]


def _in_own_basins(problem: SeriesProblem, runners: list[PoleDescent]) -> list[PoleDescent]:
    """Without those that follow a better one, and would crowd out a slow start."""
    kept: list[PoleDescent] = []
    for runner in runners:
        near = _SAME_BASIN * runner.best.score / len(problem.entries)
        if all(np.linalg.norm(runner.best.series - other.best.series) > near for other in kept):
            kept.append(runner)
    return kept


def _score(descent: PoleDescent) -> float:
    return descent.best.score


def _with_idle_pole(fit: PoleFit) -> PoleFit:
    """The same sum with one more pole, of amplitude zero, which is real and joins no cluster."""
    sampling, rank = fit.basis.sampling, fit.basis.rank
    for z in np.linspace(0.05, 0.99, 8 * rank + 2) + 0j:
        basis = PoleBasis(sampling, np.append(fit.basis.poles, sampling.from_ratios(np.array([z]))))
        if basis.single[-1]:
            break
    coefficients, importance = np.append(fit.coefficients, 0), np.append(fit.importance, 0)
    return replace(fit, basis=basis, coefficients=coefficients, importance=importance)
