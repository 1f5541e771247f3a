"""Model selection: how many terms a series holds, and whether it has a constant offset."""

import math
from dataclasses import replace

import numpy as np
import scipy

from evalframe._base import Complexes, Reals
from evalframe.lowrank.rank_k._basis import PoleBasis
from evalframe.lowrank.rank_k._descent import (
    PoleDescent,
    PoleFit,
    SeriesProblem,
    project,
    running_median,
)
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
# The level of the tests for rounding and for an offset.
LEVEL = 0.001
# A descent that starts beside its minimum has all but arrived after so many steps.
_TEST_STEPS = 20
# A term that stands for a constant is worth a warning if it raises a standard error by this factor.
_MARKED = 1.25


def rounding_error(problem: SeriesProblem, values: Complexes, exponent: int) -> float:
    """The largest error that the rounding of the data explains, at the level of the tests.

    Each real value is off by up to half a unit in its last place, uniformly. The problem's entries
    are the values over 2 to the power ``exponent``.
    """
    parts = values.real if problem.real else values.view(np.float64)
    halves = np.ldexp(_last_places(parts), -exponent) / 2
    # Under L1 the two parts of a complex value are added, which bounds its modulus.
    power = 2 if problem.norm == "l2" else 1
    mean = np.sum(halves**power) / (power + 1)
    variance = np.sum(halves ** (2 * power)) * (1 / (2 * power + 1) - 1 / (power + 1) ** 2)
    of_digits = (mean - scipy.special.ndtri(LEVEL) * math.sqrt(variance)) ** (1 / power)
    # An offset that was taken off the entries has still rounded them.
    of_offset = np.linalg.norm(np.ldexp(np.spacing(parts), -exponent), power)
    of_floats = max(_ROUNDING, 1e-15 * problem.sampling.span) * problem.size + of_offset
    return float(max(of_digits, of_floats, 1e-300))


def _last_places(values: Reals) -> Reals:
    """The unit to which each value was rounded, in significant digits, decimals or float32.

    It is zero for values of full precision, and for whole numbers, which may well be exact.
    """
    sizes, units = np.abs(values[values != 0]), np.zeros(len(values))
    if not len(sizes) or not 1e-290 < sizes.min() <= sizes.max() < 1e290:
        return units
    is_single = sizes.max() < 1e38 and np.array_equal(sizes, sizes.astype(np.float32))
    precision = float(np.finfo(np.float32).eps / 2 if is_single else 4 * np.finfo(np.float64).eps)

    def are_multiples(unit: Reals | float) -> bool:
        counts = sizes / unit
        return bool((np.abs(counts - np.rint(counts)) <= precision * counts).all())

    leading = 10.0 ** np.floor(np.log10(sizes * (1 + 2 * precision)))
    for decimals in range(6 if is_single else 12):
        if are_multiples(significant := leading / 10**decimals):
            fixed = significant.max()
            if not are_multiples(fixed):
                units[values != 0] = significant
            elif not math.isclose(fixed, 1):
                units[:] = fixed
            return units
    if is_single:
        units[values != 0] = np.spacing(sizes.astype(np.float32))
    return units


def fit_of_chosen_rank(search: PoleSearch, rounding: float) -> PoleFit:
    """The fit of least criterion. A lower error than ``rounding`` earns a fit nothing."""
    problem, samples = search.problem, len(search.problem.entries)
    affordable = max(math.isqrt(int(_MOST_WORK / samples)), _LEAST_HIGHEST)
    highest = max(1, min(_HIGHEST, affordable, (samples - 1 - problem.offset) // 2))
    # Of many equal terms, none may pay until nearly all are there; the singular values show them.
    least_tried = search.subspace.rank_at_largest_gap(min(highest, samples // 3))
    best = search.fit(1)
    for rank in range(2, highest + 1):
        if best.score <= rounding:
            break
        fit = search.fit(rank)
        is_lower = _criterion(problem, fit, rounding) < _criterion(problem, best, rounding)
        if is_lower and _stands_out_locally(problem, best, fit):
            best = fit
        if rank >= max(best.basis.rank + _PATIENCE, least_tried):
            break
    return best


def _criterion(problem: SeriesProblem, fit: PoleFit, rounding: float) -> float:
    """2 n ln(error) + 1.5 p ln(n) n / (n - p), for n real values and p real parameters.

    The first term is the profile likelihood of Gaussian noise under L2, and of Laplace noise under
    L1. The second is Schwarz's penalty, made heavier, and more so as p nears n.
    """
    values = len(problem.entries) * (1 if problem.real else 2)
    return 2 * values * math.log(max(fit.score, rounding)) + _penalty(problem, fit)


def _penalty(problem: SeriesProblem, fit: PoleFit) -> float:
    parts = 1 if problem.real else 2
    values, parameters = parts * len(problem.entries), parts * (2 * fit.basis.rank + problem.offset)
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


def rank_with_offset(problem: SeriesProblem, fit: PoleFit, rounding: float) -> int | None:
    """The rank at which a constant offset would improve on a fit that has none; else None.

    The offset replaces the slowest term, or is added to the terms. Either way the offset must gain
    significantly, and a term of free rate in its place must not.
    """
    poles, sampling = fit.basis.poles, problem.sampling
    with_offset = replace(problem, offset=True)

    def gains(simple: PoleFit | None, full: PoleFit | None, model: SeriesProblem) -> bool:
        return bool(simple and full and _is_significant(model, simple, full, rounding))

    slowest = int(np.abs(sampling.rates(poles)).argmin())
    # Only a term that changes by less than a factor of e over the series can pass for a constant.
    if len(poles) > 1 and abs(sampling.rates(poles)[slowest]) * sampling.span < 1:
        constant = _descended(with_offset, np.delete(poles, slowest))
        if constant and not gains(constant, fit, problem):
            without = _descended(problem, constant.basis.poles)
            matters = gains(without, constant, with_offset) and _blurs(problem, poles, slowest)
            return len(poles) - 1 if matters else None
    if fit.score <= rounding or with_offset.freedom(len(poles)) < 1:
        return None
    constant = _descended(with_offset, poles)
    if constant is None or not gains(fit, constant, with_offset):
        return None
    unit = sampling.from_ratios(np.ones(1, np.complex128))
    free = _descended(problem, np.append(constant.basis.poles, unit))
    return None if gains(constant, free, problem) else len(poles)


def _blurs(problem: SeriesProblem, poles: Complexes, slowest: int) -> bool:
    """Whether another rate would be markedly more certain with an offset for the slowest term."""

    def errors(model: SeriesProblem, kept: Complexes) -> Reals:
        factor = model.error_factor(PoleBasis(model.sampling, kept, link=0))
        return np.asarray(np.hypot.reduce(np.abs(factor[-len(kept) :]), axis=1))

    fixed = errors(replace(problem, offset=True), np.delete(poles, slowest))
    return bool((np.delete(errors(problem, poles), slowest) > _MARKED * fixed).any())


def _descended(problem: SeriesProblem, poles: Complexes) -> PoleFit | None:
    start = project(problem, poles, problem.means)
    fit = None if start is None else PoleDescent(problem, start).advance(_TEST_STEPS).best
    return fit if fit and fit.error < math.inf else None


def _is_significant(
    problem: SeriesProblem, simple: PoleFit, full: PoleFit, rounding: float
) -> bool:
    """The F test of one more parameter, which is complex if the series is.

    ``full`` is a fit of ``problem``. Under L1 this is the drop-in-dispersion test.
    """
    freedom, parts = problem.freedom(full.basis.rank), 1 if problem.real else 2
    if simple.score <= rounding or freedom < 1:
        return False
    critical = scipy.special.fdtri(parts, parts * freedom, 1 - LEVEL)
    if problem.norm == "l2":
        return bool(simple.error**2 - full.error**2 > critical * problem.noise_level(full) ** 2)
    return bool(2 * (simple.error - full.error) > critical * problem.noise_level(full))
