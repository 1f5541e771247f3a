"""Exhaustive searches that share no code with the estimators, and the costs held against them."""

import numba
import numpy as np

from evalframe.doa import hankel_l1, hankel_l2
from evalframe.lowrank.unit_circle._fits import fit_circle_l1
from evalframe.model._line import LineArray
from tests.doa.hankel_cases import clean_matrices

STEP_DEG = 0.05


@numba.njit(fastmath=True, error_model="numpy")
def _sweep(entries, steering, iterations):
    """Weiszfeld's iteration at each angle in turn, carrying on from the last angle's centre."""
    re, im, costs = np.empty(len(entries)), np.empty(len(entries)), np.empty(len(steering))
    a = b = 0.0
    for angle in range(len(steering)):
        for e in range(len(entries)):
            point = entries[e] * steering[angle, e].conjugate()
            re[e], im[e] = point.real, point.imag
        for _ in range(iterations if angle else 200):
            cost = total = sum_re = sum_im = 0.0
            for e in range(len(entries)):
                distance = np.sqrt((re[e] - a) ** 2 + (im[e] - b) ** 2)
                weight = 1 / (distance + 1e-14)
                cost, total = cost + distance, total + weight
                sum_re, sum_im = sum_re + weight * re[e], sum_im + weight * im[e]
            costs[angle], a, b = cost, sum_re / total, sum_im / total
    return costs


def exhaustive_errors(norm, x, sector=(-90, 90), spacing=0.5, mask=None):
    """For each matrix, the least error found at any of the angles 0.05 degrees apart."""
    grid = np.linspace(*sector, round((sector[1] - sector[0]) / STEP_DEG) + 1)
    steering = clean_matrices(grid, x.shape[1:], spacing).reshape(len(grid), -1)
    masks, errors = np.broadcast_to(True if mask is None else mask, x.shape), []
    for matrix, counts in zip(x, masks, strict=True):
        entries = matrix[counts]
        kept = steering if counts.all() else np.compress(counts.ravel(), steering, axis=1)
        if norm == "l1":
            lowest = np.sort(np.argpartition(_sweep(entries, kept, 4), 5)[:6])
            errors.append(_sweep(entries, kept[lowest], 1000).min())
        else:
            best = kept[abs(kept @ entries.conj()).argmax()]
            errors.append(np.linalg.norm(entries - best * np.mean(entries * best.conj())))
    return np.array(errors)


def attained_errors(norm, x, sector=(-90, 90), spacing=0.5, mask=None):
    """The estimator's angles, and the plainly summed error of a fit at each."""
    counts = np.broadcast_to(True if mask is None else mask, x.shape)
    entries = np.where(counts, x, 0)
    method = hankel_l1 if norm == "l1" else hankel_l2
    angles = method(x, sector=sector, spacing=spacing, mask=mask)
    steering = clean_matrices(angles, x.shape[1:], spacing)
    if norm == "l1":
        # Any amplitude bounds the least error from above, so the solver's own may be used.
        interval = LineArray(spacing, sector).phase_interval
        amplitudes = fit_circle_l1(entries, *interval, counts)[1]
    else:
        amplitudes = (entries * steering.conj()).sum(axis=(1, 2)) / counts.sum(axis=(1, 2))
    residuals = (counts * (entries - amplitudes[:, None, None] * steering)).reshape(len(x), -1)
    return angles, np.linalg.norm(residuals, ord=int(norm[1]), axis=1)
