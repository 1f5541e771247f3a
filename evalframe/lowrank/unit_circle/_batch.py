"""The compiled loops that take a batch of matrices through each stage of the L1 fit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes, Mask, Reals
from evalframe._jit import kernel
from evalframe.lowrank.unit_circle._branch_and_bound import descend, proof_level, prove
from evalframe.lowrank.unit_circle._dual_bound import evaluate
from evalframe.lowrank.unit_circle._layout import lay_out
from evalframe.lowrank.unit_circle._peak import stays_below
from evalframe.lowrank.unit_circle._spectral_bounds import (
    MAGNITUDE,
    SIGN_IM,
    SIGN_RE,
    VALUE_IM,
    VALUE_RE,
    envelope,
    least_squares_below,
    sum_about_zero,
)

# With fewer entries, chance swamps the bound that relies on convexity, and it is not tried.
_SOME_ENTRIES = 60


class Batch(NamedTuple):
    """Matrices, the interval of phases to search, and scratch arrays for one matrix."""

    x: Complexes
    masks: Mask  # one for each matrix, or one for all
    sums: Reals  # along anti-diagonals, as `sum_signs` makes them
    low: float
    high: float
    work: Reals
    diagonals: Reals


class Fits(NamedTuple):
    """For each matrix, the fit c exp(1j w (i + j)) that the stages improve in place."""

    phases: Reals
    amplitudes: Complexes
    levels: Reals  # the cost that the proof must show, as of the first descent
    vectors: Complexes  # no cost is below the level where this one's spectrum is below the ceiling
    ceilings: Reals


class Spectra(NamedTuple):
    """For each matrix that is still to be proven, G and H: the spectra of its signs and of itself.

    The cost of c at a phase is at least total - |c| (|G| - zeros), and entries |c| - |H|. So a low
    cost needs a high correlation, |G| - zeros.
    """

    chosen: NDArray[np.intp]  # its place in the batch
    samples: Complexes  # (chosen, 2, phases)
    zeros: Reals  # how many entries that count are zero
    thresholds: Reals  # a correlation that is known to be too low


@kernel(inline=True, allocates=False)
def _rotated(value: complex, angle: float) -> complex:
    return value * complex(math.cos(angle), math.sin(angle))


@kernel(allocates=False)
def descend_all(batch: Batch, fits: Fits) -> None:
    """Descend to a local minimum, and make the vector whose spectrum may prove it global."""
    x, masks, sums, low, high, work, diagonals = batch
    phases, amplitudes, levels, vectors, ceilings = fits
    for index in range(len(x)):
        matrix = lay_out(x[index], masks[index % len(masks)], sums[index, MAGNITUDE], work)
        centre = _rotated(amplitudes[index], phases[index] * matrix.middle)
        best = descend(work, diagonals, matrix, phases[index], centre, low, high)
        phases[index] = best.phase
        amplitudes[index] = _rotated(best.centre, -best.phase * matrix.middle)
        levels[index] = level = proof_level(matrix, best)
        ceilings[index] = math.inf if level <= 0 else -1.0
        if level > 0 and matrix.entries >= _SOME_ENTRIES:
            ceilings[index] = least_squares_below(
                work, diagonals, matrix, sums[index], best, level, vectors[index]
            )


@kernel(allocates=False)
def sum_all_about_zero(
    batch: Batch, chosen: NDArray[np.intp], radii: Reals, traces: Reals, anisotropies: Complexes
) -> None:
    """`sum_about_zero` for each of the chosen matrices."""
    x, masks, sums, _, _, work, diagonals = batch
    for place in range(len(chosen)):
        index = chosen[place]
        matrix = lay_out(x[index], masks[index % len(masks)], sums[index, MAGNITUDE], work)
        traces[place] = sum_about_zero(work, diagonals, matrix, radii[place], anisotropies[place])


@kernel(allocates=False)
def prove_all(batch: Batch, fits: Fits, spectra: Spectra, heights: Reals, pending: Reals) -> None:
    """Search every phase that the spectra do not rule out. The last two arrays are scratch."""
    x, masks, sums, low, high, work, diagonals = batch
    phases, amplitudes, _, vectors, ceilings = fits
    samples = spectra.samples.shape[2]
    cell = 2 * math.pi / samples
    first, last = math.floor(low / cell), math.ceil(high / cell)
    for place in range(len(spectra.chosen)):
        index = spectra.chosen[place]
        own, sampled, threshold = sums[index], spectra.samples[place], spectra.thresholds[place]
        matrix = lay_out(x[index], masks[index % len(masks)], own[MAGNITUDE], work)
        centre = _rotated(amplitudes[index], phases[index] * matrix.middle)
        best = evaluate(work, diagonals, matrix, phases[index], centre, math.inf, 0.0)
        envelope(sampled[0], own[SIGN_RE], own[SIGN_IM], matrix.middle, heights[0])
        envelope(sampled[1], own[VALUE_RE], own[VALUE_IM], matrix.middle, heights[1])
        level = proof_level(matrix, best)

        opened = last  # the first cell of a run that is not ruled out
        sample = first % samples
        for k in range(first, last + 1):
            correlation = heights[0, sample] - spectra.zeros[place]
            limit = heights[1, sample] + level  # of entries * |c|
            sample = sample + 1 if sample + 1 < samples else 0
            gain = (matrix.total - level) * matrix.entries
            if k < last and level > 0 and correlation > threshold and correlation * limit > gain:
                opened = min(opened, k)
            elif opened < k:
                left, right = max(opened * cell, low), min(k * cell, high)
                pending[0, 0], pending[0, 1] = left, right
                if not stays_below(vectors[index], ceilings[index], diagonals, pending):
                    pending[0, 0], pending[0, 1] = left, right
                    best = prove(work, diagonals, pending, matrix, best, low, high)
                level, opened = proof_level(matrix, best), last
        phases[index] = best.phase
        amplitudes[index] = _rotated(best.centre, -best.phase * matrix.middle)


@kernel(allocates=False)
def fill_costs(batch: Batch, phases: Reals, costs: Reals) -> None:
    """The least cost of the first matrix at each phase."""
    matrix = lay_out(batch.x[0], batch.masks[0], batch.sums[0, MAGNITUDE], batch.work)
    centre = 0j
    for k in range(len(phases)):
        found = evaluate(batch.work, batch.diagonals, matrix, phases[k], centre, math.inf, 0.0)
        costs[k], centre = found.cost, found.centre
