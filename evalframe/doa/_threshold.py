"""Whether an estimator is so near its threshold that it makes gross errors, however rarely.

A few hundred trials may show none of the gross errors that carry a mean. But their causes show in
the small errors of every trial:

- Noise lifts a sidelobe, or the space beside a close source, above the true peak. The method of
  interval errors (Van Trees, "Optimum Array Processing", chapter 8) gives the rate of that from
  the beam pattern and the SNR. Here the SNR is the one at which an efficient estimator would have
  the small errors that were seen.
- The peaks of two close sources merge. Long before they do, they pull each other inwards.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from evalframe._base import Complexes, Mask, Moments, Reals, centre
from evalframe.model import Scene, unit_vectors

# These many trials measure the small errors well enough.
MOST_TRIALS = 4096
# Gross errors matter once they would add this share to the mean square error.
LEAST_SHARE = 0.02
# MUSIC's and Capon's peaks begin to merge when their mean pull is 1% to 3% of the separation.
MOST_PULL = 0.01
# An error is gross without doubt if it is above both of these.
GROSS_DEG, GROSS_OVER_MEDIAN = 10.0, 10.0
# A rival that is uncorrelated with the true response wins when the small error, in beamwidths,
# would be this large: 1 / (2 |a'|), for the derivative a' of a unit response.
RIVAL_BEAMWIDTHS = 12**0.5 / (4 * np.pi)
TABLE_ANGLES, POINTS_PER_BEAMWIDTH = 61, 6
MOST_RESPONSES = 2**21  # the sidelobes of a larger array are taken to be low


@dataclass(frozen=True)
class BeamPattern:
    """The beamwidth and the highest sidelobe, as a power, for a source at each of ``angle_deg``."""

    angle_deg: Reals
    beamwidth_deg: Reals
    sidelobe: Reals
    beams: float  # in the sector
    guess_deg: float  # the root mean square error of a guess

    @classmethod
    @lru_cache(256)
    def of(cls, scene: Scene) -> Self:
        """Each element counts as often as the schedule reads it, and all bins count alike."""
        arrays, elevation = scene.bin_arrays, np.mean(scene.elevations)
        positions = np.array([each.positions for each in arrays])
        weights = np.bincount(scene.schedule.element.ravel(), minlength=len(scene.array))
        weights = weights / weights.sum()
        angles, width = np.linspace(*scene.sector, TABLE_ANGLES), float(np.ptp(scene.sector))
        across = unit_vectors(angles + 90) @ (positions - (weights @ positions)[:, None]).mT
        spread = np.mean(12 * across**2 @ weights, axis=0)
        aperture = np.sqrt(spread) * np.cos(np.radians(elevation))
        beamwidth = np.degrees(1 / np.maximum(aperture, 1 / np.pi))
        beams = max(width / beamwidth.min(), 1.0)
        sidelobe = np.zeros(TABLE_ANGLES)
        points = int(POINTS_PER_BEAMWIDTH * beams)
        if points * len(arrays) * len(scene.array) <= MOST_RESPONSES:
            grid = np.linspace(*scene.sector, points)
            true, other = (_unit_responses(scene, each, weights) for each in (angles, grid))
            power = np.mean(np.abs(true.conj() @ other.mT) ** 2, axis=0)
            padded = np.pad(power, [(0, 0), (1, 1)])
            is_peak = (power >= padded[:, :-2]) & (power >= padded[:, 2:])
            is_apart = np.abs((grid - angles[:, None] + 180) % 360 - 180) > beamwidth[:, None] / 2
            sidelobe = np.max(power, axis=-1, where=is_peak & is_apart, initial=0).clip(max=1)
        return cls(angles, beamwidth, sidelobe, beams, width / 6**0.5)


def _unit_responses(scene: Scene, angle_deg: Reals, weights: Reals) -> Complexes:
    """``(bins, angles, M)`` weighted responses of norm 1, or 0 where the array hears nothing."""
    found = scene.bin_steering(angle_deg, np.mean(scene.elevations)) * np.sqrt(weights)
    norms = np.linalg.norm(found, axis=-1, keepdims=True)
    return np.asarray(found / np.where(norms > 0, norms, 1)).swapaxes(0, 1)


def near_threshold(errors: Reals, true_deg: Reals, pattern: BeamPattern | None) -> Mask:
    """Whether gross errors were seen, or are to be expected at a rate that matters.

    Args:
        errors: ``(..., trial, source)`` estimate minus truth, NaN where there is none.
        true_deg: broadcasts against them.
        pattern: without it, only the gross errors that were seen count.
    """
    worst = np.fmax.reduce(np.abs(errors), axis=(-2, -1))
    errors, true_deg = errors[..., :MOST_TRIALS, :], true_deg[..., :MOST_TRIALS, :]
    ordered = np.sort(np.abs(errors).reshape(*worst.shape, -1))
    middle = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) // 2
    median = np.take_along_axis(ordered, middle, -1)[..., 0]
    seen = worst > np.maximum(GROSS_DEG, GROSS_OVER_MEDIAN * median)
    if pattern is None:
        return np.asarray(seen)
    beamwidth = np.interp(true_deg, pattern.angle_deg, pattern.beamwidth_deg)
    separation, pull = _closest_pair(errors, true_deg)
    resolution = np.fmin(beamwidth, separation[..., None])
    variance = centre(np.minimum((errors / resolution) ** 2, 0.25).swapaxes(-2, -1))[1]
    margin = RIVAL_BEAMWIDTHS**2 * (1 - np.interp(true_deg, pattern.angle_deg, pattern.sidelobe))
    rates = pattern.beams / 2 * np.exp(-margin / (2 * variance[..., None, :]))
    rate = centre(rates.reshape(*worst.shape, -1))[1]
    likely = rate * pattern.guess_deg**2 > LEAST_SHARE * median**2
    # Sources that are farther apart have a null between them, and their peaks cannot merge.
    pulls = Moments.of(pull * (separation < 2 * np.fmax.reduce(beamwidth, axis=-1)))
    merging = pulls.mean + 2 * pulls.standard_error > MOST_PULL
    return np.asarray(seen | likely | merging)


def _closest_pair(errors: Reals, true_deg: Reals) -> tuple[Reals, Reals]:
    """Each trial's least separation, and the share of it by which the two estimates are closer."""
    separation, pull = np.full(true_deg.shape[:-1], np.inf), errors[..., 0] * 0
    for i, j in zip(*np.triu_indices(true_deg.shape[-1], 1), strict=True):
        gap = (true_deg[..., j] - true_deg[..., i] + 180) % 360 - 180
        closer = np.abs(gap) < separation
        pull = np.where(closer, (errors[..., i] - errors[..., j]) / gap, pull)
        separation = np.where(closer, np.abs(gap), separation)
    return separation, pull.clip(-1, 1)
