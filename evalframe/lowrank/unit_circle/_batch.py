"""The compiled loops that take a batch of matrices through each stage of the L1 fit.

``mask`` holds each matrix's mask, or one for all. ``phases`` and ``amplitudes`` hold the fits
c exp(1j w (i + j)), which each stage improves in place.
"""

import math

import numpy as np
from numpy.typing import NDArray

from evalframe._jit import kernel
from evalframe.lowrank._arrays import Complexes, Mask, Reals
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
    correlation_threshold,
    envelope,
    least_squares_below,
)

# With fewer entries, chance swamps the bounds that rely on convexity, and they are not tried:
# near the best phase, and at all phases.
_SOME_ENTRIES, MANY_ENTRIES = 60, 400
# Where the best fit gains more than this share of its cost, the plain screen is the stronger.
_WEAK_SIGNAL = 1 / 6


@kernel(inline=True, allocates=False)
def _rotated(value: complex, angle: float) -> complex:
    return value * complex(math.cos(angle), math.sin(angle))


@kernel(allocates=False)
def descend_all(
    x: Complexes,
    mask: Mask,
    sums: Reals,
    low: float,
    high: float,
    work: Reals,
    diagonals: Reals,
    phases: Reals,
    amplitudes: Complexes,
    vectors: Complexes,
    thresholds: Reals,
) -> None:
    """Descend to a local minimum, which is global if its vector's spectrum is below its ceiling."""
    for index in range(len(x)):
        matrix = lay_out(x[index], mask[index % len(mask)], sums[index, MAGNITUDE], work)
        centre = _rotated(amplitudes[index], phases[index] * matrix.middle)
        best = descend(work, diagonals, matrix, phases[index], centre, low, high)
        phases[index] = best.phase
        amplitudes[index] = _rotated(best.centre, -best.phase * matrix.middle)
        level = proof_level(matrix, best)
        thresholds[index] = math.inf if level <= 0 else -1.0
        if level > 0 and matrix.entries >= _SOME_ENTRIES:
            thresholds[index] = least_squares_below(
                work, diagonals, matrix, sums[index], best, level, vectors[index]
            )


@kernel(allocates=False)
def prove_all(
    x: Complexes,
    mask: Mask,
    sums: Reals,
    low: float,
    high: float,
    work: Reals,
    diagonals: Reals,
    phases: Reals,
    amplitudes: Complexes,
    vectors: Complexes,
    thresholds: Reals,
    chosen: NDArray[np.intp],
    zeros: Reals,
    spectra: Complexes,
    heights: Reals,
    pending: Reals,
) -> None:
    """Search every phase of the chosen matrices that two spectra, G and H, do not rule out.

    G is that of the signs of x, and H that of x. The cost of c at a phase is at least

        total - |c| (|G| - zeros)      and      entries |c| - |H|,

    so a low cost needs a large |G|.
    """
    samples = spectra.shape[2]
    cell = 2 * math.pi / samples
    first, last = math.floor(low / cell), math.ceil(high / cell)
    for place in range(len(chosen)):
        index = chosen[place]
        own = sums[index]
        matrix = lay_out(x[index], mask[index % len(mask)], own[MAGNITUDE], work)
        centre = _rotated(amplitudes[index], phases[index] * matrix.middle)
        best = evaluate(work, diagonals, matrix, phases[index], centre, math.inf, 0.0)
        envelope(spectra[place, 0], own[SIGN_RE], own[SIGN_IM], matrix.middle, heights[0])
        envelope(spectra[place, 1], own[VALUE_RE], own[VALUE_IM], matrix.middle, heights[1])
        level = proof_level(matrix, best)
        threshold = 0.0
        if matrix.entries >= MANY_ENTRIES and matrix.total - level < _WEAK_SIGNAL * level:
            threshold = correlation_threshold(work, diagonals, matrix, level)

        opened = last  # the first cell of a run that is not ruled out
        sample = first % samples
        for k in range(first, last + 1):
            correlation, reach = heights[0, sample] - zeros[index], heights[1, sample] + level
            sample = sample + 1 if sample + 1 < samples else 0
            gain = (matrix.total - level) * matrix.entries
            if k < last and level > 0 and correlation > threshold and correlation * reach > gain:
                opened = min(opened, k)
            elif opened < k:
                left, right = max(opened * cell, low), min(k * cell, high)
                pending[0, 0], pending[0, 1] = left, right
                if not stays_below(vectors[index], thresholds[index], diagonals, pending):
                    pending[0, 0], pending[0, 1] = left, right
                    best = prove(work, diagonals, pending, matrix, best, low, high)
                level, opened = proof_level(matrix, best), last
        phases[index] = best.phase
        amplitudes[index] = _rotated(best.centre, -best.phase * matrix.middle)


@kernel(allocates=False)
def fill_costs(
    x: Complexes,
    mask: Mask,
    magnitudes: Reals,
    work: Reals,
    diagonals: Reals,
    phases: Reals,
    costs: Reals,
) -> None:
    """The least cost of one matrix at each phase."""
    matrix = lay_out(x, mask, magnitudes, work)
    centre = 0j
    for k in range(len(phases)):
        found = evaluate(work, diagonals, matrix, phases[k], centre, math.inf, 0.0)
        costs[k], centre = found.cost, found.centre
