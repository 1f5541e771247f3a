"""The compiled loops that take a batch of matrices through each stage of the L1 fit.

``counts`` holds each matrix's mask, or one for all. ``phases`` and ``amplitudes`` hold the fits
c exp(1j w (i + j)), which each stage improves in place.
"""

import math

import numpy as np
from numpy.typing import NDArray

from evalframe._jit import kernel
from evalframe.lowrank.unit_circle._dual import probe
from evalframe.lowrank.unit_circle._layout import Complexes, Flags, lay_out
from evalframe.lowrank.unit_circle._peak import Reals, stays_below
from evalframe.lowrank.unit_circle._screen import (
    MAGNITUDE,
    SIGN_IM,
    SIGN_RE,
    VALUE_IM,
    VALUE_RE,
    envelope,
    harmless_pull,
    least_squares_below,
)
from evalframe.lowrank.unit_circle._search import descend, proof_level, prove

# With fewer entries, chance swamps the bounds that rely on stiffness, and they are not tried:
# near the best phase, and at all phases.
_SOME_ENTRIES, MANY_ENTRIES = 60, 400
# Where the best fit gains more than this share of its cost, the plain screen is the stronger.
_WEAK_SIGNAL = 1 / 6


@kernel(inline=True, allocates=False)
def _turned(value: complex, angle: float) -> complex:
    return value * complex(math.cos(angle), math.sin(angle))


@kernel(allocates=False)
def descend_all(
    x: Complexes,
    counts: Flags,
    sums: Reals,
    low: float,
    high: float,
    work: Reals,
    line: Reals,
    phases: Reals,
    amplitudes: Complexes,
    vectors: Complexes,
    ceilings: Reals,
) -> None:
    """Descend to a local minimum, which is global if its vector's spectrum is below its ceiling."""
    for index in range(len(x)):
        matrix = lay_out(x[index], counts[index % len(counts)], sums[index, MAGNITUDE], work)
        centre = _turned(amplitudes[index], phases[index] * matrix.middle)
        best = descend(work, line, matrix, phases[index], centre, low, high)
        phases[index] = best.phase
        amplitudes[index] = _turned(best.centre, -best.phase * matrix.middle)
        level = proof_level(matrix, best)
        ceilings[index] = math.inf if level <= 0 else -1.0
        if level > 0 and matrix.entries >= _SOME_ENTRIES:
            ceilings[index] = least_squares_below(
                work, line, matrix, sums[index], best, level, vectors[index]
            )


@kernel(allocates=False)
def prove_all(
    x: Complexes,
    counts: Flags,
    sums: Reals,
    low: float,
    high: float,
    work: Reals,
    line: Reals,
    phases: Reals,
    amplitudes: Complexes,
    vectors: Complexes,
    ceilings: Reals,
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
        matrix = lay_out(x[index], counts[index % len(counts)], own[MAGNITUDE], work)
        centre = _turned(amplitudes[index], phases[index] * matrix.middle)
        best = probe(work, line, matrix, phases[index], centre, math.inf, 0.0)
        envelope(spectra[place, 0], own[SIGN_RE], own[SIGN_IM], matrix.middle, heights[0])
        envelope(spectra[place, 1], own[VALUE_RE], own[VALUE_IM], matrix.middle, heights[1])
        level = proof_level(matrix, best)
        harmless = 0.0
        if matrix.entries >= MANY_ENTRIES and matrix.total - level < _WEAK_SIGNAL * level:
            harmless = harmless_pull(work, line, matrix, level)

        opened = last  # the first cell of a run that is not ruled out
        sample = first % samples
        for k in range(first, last + 1):
            pull, reach = heights[0, sample] - zeros[index], heights[1, sample] + level
            sample = sample + 1 if sample + 1 < samples else 0
            gain = (matrix.total - level) * matrix.entries
            if k < last and level > 0 and pull > harmless and pull * reach > gain:
                opened = min(opened, k)
            elif opened < k:
                left, right = max(opened * cell, low), min(k * cell, high)
                pending[0, 0], pending[0, 1] = left, right
                if not stays_below(vectors[index], ceilings[index], line, pending):
                    pending[0, 0], pending[0, 1] = left, right
                    best = prove(work, line, pending, matrix, best, low, high)
                level, opened = proof_level(matrix, best), last
        phases[index] = best.phase
        amplitudes[index] = _turned(best.centre, -best.phase * matrix.middle)


@kernel(allocates=False)
def fill_costs(
    x: Complexes,
    counts: Flags,
    magnitudes: Reals,
    work: Reals,
    line: Reals,
    phases: Reals,
    costs: Reals,
) -> None:
    """The least cost of one matrix at each phase."""
    matrix = lay_out(x, counts, magnitudes, work)
    centre = 0j
    for k in range(len(phases)):
        found = probe(work, line, matrix, phases[k], centre, math.inf, 0.0)
        costs[k], centre = found.cost, found.centre
