"""The rank of the signals in a covariance, in white noise or in noise of unequal powers.

Unlike a count of plane waves, the rank does not depend on the array's calibration.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaincc, zeta

from evalframe._base import Complexes, Indices, Mask, Reals

# This share of the power is added as white noise, so that rounding errors have no rank.
ROUNDING = 1e-9
# An element's noise is at least this share of the power that the other elements cannot predict.
# Without a bound, factor analysis explains a source by an element that has no noise.
LEAST_NOISE_SHARE = 0.1
# Where too few elements are left to fit their noise powers, these may differ by this factor.
UNEVEN_NOISE = 4.0
_MOST_STEPS, _LEAST_PROGRESS = 30, 0.01


class RankFit(NamedTuple):
    rank: Indices  # (n,)
    noise: Reals  # (n, M), each element's noise power over their mean


def covariance_rank(
    covariance: Complexes, snapshots: float, false_alarm: float, most: int | None = None
) -> RankFit:
    """The least r for which each ``(n, M, M)`` covariance passes as rank r plus noise.

    The noise is first taken as white, which is the test of sphericity on the M - r least
    eigenvalues. Then it may be any diagonal, which is factor analysis. Both are likelihood-ratio
    tests at the level ``false_alarm``; see Anderson, *An Introduction to Multivariate Statistical
    Analysis*, 2003, chapters 11 and 14. With N snapshots, the rank is below both M and N.
    """
    count, size, _ = covariance.shape
    power = np.trace(covariance, axis1=1, axis2=2).real[:, None, None] / size
    covariance = covariance / power + ROUNDING * np.eye(size)
    # With fewer snapshots than elements, the two exchange their roles in Wishart's distribution.
    shorter, longer = min(size, int(snapshots)), max(size, snapshots)
    values = np.linalg.eigvalsh(covariance)[:, -shorter:]
    limit = shorter - 1 if most is None else min(most, shorter - 1)
    ranks, noise, undecided = np.full(count, limit), np.ones((count, size)), np.arange(count)
    for rank in range(min(limit + 1, shorter - 1)):
        least, spare = values[undecided, : shorter - rank], shorter - rank
        passes: Mask = _p_value(_unevenness(least), spare, longer - rank, 1) > false_alarm
        if snapshots > size and spare**2 <= size:
            passes |= least[:, -1] < UNEVEN_NOISE * least[:, 0]
        elif snapshots > size:
            noise[undecided] = 1
            failed = undecided[~passes]
            unevenness, noise[failed] = _factor_analysis(covariance[failed], spare)
            passes[~passes] = _p_value(unevenness, spare, longer - rank, size) > false_alarm
        ranks[undecided[passes]] = rank
        if not len(undecided := undecided[~passes]):
            break
    noise[(size - ranks) ** 2 <= size] = 1
    return RankFit(ranks, noise / noise.mean(axis=1, keepdims=True))


def _unevenness(values: Reals) -> Reals:
    """The log-likelihood ratio, for each snapshot, against eigenvalues that are all equal."""
    positive = values.clip(np.finfo(float).tiny)  # rounding may leave even their mean below 0
    ratios = positive / positive.mean(axis=1, keepdims=True)
    return np.asarray(-np.log(ratios).sum(axis=1))


def _p_value(unevenness: Reals, size: int, snapshots: float, noise_powers: int) -> Reals:
    """From the gamma distribution that has the statistic's exact mean and variance in white noise.

    Each noise power that was fitted takes one of the ``size**2`` degrees of freedom.
    """
    shapes, total = snapshots - np.arange(size), size * snapshots
    mean = size * (digamma(total) - np.log(size)) - digamma(shapes).sum()
    variance = zeta(2, shapes).sum() - size**2 * zeta(2, total)
    share = (size**2 - noise_powers) / (size**2 - 1)
    return np.asarray(gammaincc(share * mean**2 / variance, unevenness.clip(0) * mean / variance))


def _factor_analysis(covariance: Complexes, spare: int) -> tuple[Reals, Reals]:
    """The least unevenness of the ``spare`` least eigenvalues over all noise powers, and those.

    It takes Fisher's scoring steps in the logarithms of the powers.
    """
    unpredicted = 1 / np.abs(np.linalg.inv(covariance).diagonal(axis1=1, axis2=2))
    noise, best = unpredicted.copy(), unpredicted.copy()
    least, active = np.full(len(noise), np.inf), np.arange(len(noise))
    for _ in range(_MOST_STEPS):
        whitening = 1 / np.sqrt(noise[:, :, None] * noise[:, None, :])
        values, vectors = np.linalg.eigh(covariance[active] * whitening)
        values, vectors = values[:, :spare], vectors[..., :spare]
        unevenness, before = _unevenness(values), least[active]
        better = unevenness < before
        least[active[better]], best[active[better]] = unevenness[better], noise[better]
        level = values.mean(axis=1, keepdims=True)
        gradient = np.abs(vectors) ** 2 @ (values / level - 1)[..., None]
        information = np.abs(vectors @ vectors.conj().mT) ** 2 + ROUNDING * np.eye(noise.shape[1])
        step = np.linalg.solve(information, gradient)[..., 0]
        noise = np.maximum(
            noise * level * np.exp(step.clip(-1, 1)), LEAST_NOISE_SHARE * unpredicted[active]
        )
        going = unevenness < (1 - _LEAST_PROGRESS) * before
        noise, active = noise[going], active[going]
        if not len(active):
            break
    return least, best
