"""Model selection: how many terms a series holds."""

import math

import numpy as np

from evalframe.lowrank.rank_k._descent import PoleFit, SeriesProblem, running_median
from evalframe.lowrank.rank_k._search import PoleSearch

# The rank is chosen up to 40; on a long series, while the samples times its square stay below the
# limit, but at least up to 12.
_HIGHEST, _MOST_WORK, _LEAST_HIGHEST = 40, 2e8, 12
# The choice ends so many ranks past the best. Two close oscillations may pay only together.
_PATIENCE = 4
# Schwarz's penalty is for fixed terms, and each of these is the best of many rates.
_PENALTY = 1.5
# Below this share of the data, a residual is the rounding of the data and of the exponentials.
_ROUNDING = 1e-12


def fit_of_chosen_rank(search: PoleSearch) -> PoleFit:
    problem, samples = search.problem, len(search.problem.entries)
    affordable = max(math.isqrt(int(_MOST_WORK / samples)), _LEAST_HIGHEST)
    highest = max(1, min(_HIGHEST, affordable, (samples - 1) // 2))
    # Of many equal terms, none may pay until nearly all are there; the singular values show them.
    least_tried = search.subspace.rank_at_largest_gap(min(highest, samples // 3))
    best = search.fit(1)
    for rank in range(2, highest + 1):
        fit = search.fit(rank)
        is_lower = _criterion(problem, fit) < _criterion(problem, best)
        if is_lower and _stands_out_locally(problem, best, fit):
            best = fit
        if rank >= max(best.basis.rank + _PATIENCE, least_tried):
            break
    return best


def _criterion(problem: SeriesProblem, fit: PoleFit) -> float:
    """2 n ln(error) + 1.5 p ln(n) n / (n - p), for n real values and p real parameters.

    The first term is the profile likelihood of Gaussian noise under L2, and of Laplace noise under
    L1. The second is Schwarz's penalty, made heavier, and more so as p nears n.
    """
    values = len(problem.entries) * (1 if problem.real else 2)
    rounding = max(_ROUNDING, 1e-15 * problem.sampling.span) * problem.size
    return 2 * values * math.log(max(fit.score, rounding, 1e-300)) + _penalty(problem, fit)


def _penalty(problem: SeriesProblem, fit: PoleFit) -> float:
    parts = 1 if problem.real else 2
    values, parameters = parts * len(problem.entries), parts * 2 * fit.basis.rank
    return _PENALTY * parameters * math.log(values) * values / (values - parameters)


def _stands_out_locally(problem: SeriesProblem, lower: PoleFit, higher: PoleFit) -> bool:
    """Whether the added terms also pay against the noise at the samples that they change.

    Counting noise, and rounding to a number of digits, are largest where the signal is. Against
    their average over the series, terms that fit the noise there would seem to pay.
    """
    change = np.abs(higher.series - lower.series) ** 2
    deviation = problem.deviation_over_median * running_median(problem.moduli(higher.series))
    variance = deviation**2 / (1 if problem.real else 2)  # of each real value
    price = _penalty(problem, higher) - _penalty(problem, lower)
    return bool(change.sum() ** 2 > price * (change @ variance))
