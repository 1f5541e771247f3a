"""The z of least L2 error, anywhere in the plane, with a proof that no other is better.

With h the anti-diagonal sums, the fit at z has norm |sum h_k conj(z)^k| / N(|z|), N being the norm
of the matrix z^(i + j); the best z makes that height greatest. One spectrum gives its peak on a
circle. By Hadamard's three-circle theorem, the logarithm of the numerator's peak is convex in
t = log |z|. So is log N, whose slope is the mean of k under the weights |z|^(2 k). Between two
circles, the logarithm of the height therefore exceeds its values on both by at most

    (t2 - t1) (mean2 - mean1) / 4,

and rings are split until none could hold a better fit.
"""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from evalframe._base import Indices, Reals
from evalframe.lowrank._antidiagonal import antidiagonal_sums
from evalframe.lowrank._spectral_peak import spectral_peak
from evalframe.lowrank.plane._model import (
    DESCENT,
    TRACE,
    MatrixProblem,
    advance,
    fill_powers,
    newton_step,
)

# No z is left that could lower the squared error by more than the first share of it, plus the
# second share of the fit's squared norm, which is what rounding leaves uncertain.
_GAP, _ROUNDING = 2e-7, 1e-13
# The first circles are this far apart in asinh(t M / 4): about a lobe, near the unit circle.
_FIRST_SPACING = 0.6
# Around a peak, circles at distances that grow by this factor are close enough for the proof.
_OUTWARD = 1.7
# A ring that may hold a better fit is cut at these shares of its width.
_CUTS = np.array([0.25, 0.5, 0.75])
# Powers below exp(-_LEAST_EXPONENT) are rounding error.
_LEAST_EXPONENT = 40.0
# Bounds the memory of a run of circles.
_RUN_VALUES = 1 << 18
# Newton's method converges quadratically: after a step this short, in lobes, none is left.
_LAST_STEP = 1e-9
_MOST_STEPS, _MOST_HALVINGS = 50, 12


class LeastSquares:
    """The L2 problem, which sees only the mean of each anti-diagonal."""

    def __init__(self, problem: MatrixProblem) -> None:
        self.problem, self.lengths = problem, problem.lengths
        sums = antidiagonal_sums(problem.x)[problem.span]
        self.sums = sums.real + 0j if problem.real else sums
        self.means = self.sums / np.maximum(self.lengths, 1)

    def fit_at(self, z: complex) -> tuple[complex, float, float]:
        """The best amplitude at z, a cost that orders fits as their errors do, and its scale."""
        powers = np.empty_like(self.sums)
        fill_powers(z, powers)
        energy = np.vdot(powers, self.lengths * powers).real
        amplitude = complex(np.vdot(powers, self.sums) / energy)
        misfit = self.means - amplitude * powers
        cost = math.sqrt(np.vdot(misfit, self.lengths * misfit).real)
        return amplitude, cost, abs(amplitude) * math.sqrt(energy)

    def search(self) -> complex:
        """The best z within the problem's radii."""
        unit = 4 / len(self.lengths)
        low, high = np.log(self.problem.radii)
        ends = math.asinh(low / unit), math.asinh(high / unit)
        new = unit * np.sinh(np.linspace(*ends, 2 + int((ends[1] - ends[0]) / _FIRST_SPACING)))
        total = np.vdot(self.problem.x, self.problem.x).real
        circles = np.empty((3, 0))
        best, height, level = 1 + 0j, 0.0, 0.0
        while len(new):
            heights, means, phases = self._peaks(new)
            circles = np.concatenate([circles, [new, heights, means]], axis=1)
            circles = circles[:, np.argsort(circles[0])]
            top = int(heights.argmax())
            if heights[top] > level:
                start = cmath.rect(math.exp(new[top]), phases[top])
                best, spread = self._polish(start.real + 0j if self.problem.real else start)
                height = max(self.fit_at(best)[2], heights[top])
                gap = _GAP * max(total - height**2, 0) + _ROUNDING * height**2
                level = math.sqrt(height**2 + gap)
                new = _around(math.log(abs(best)), math.sqrt(gap) / height, spread, low, high)
            elif height > 0:
                new = self._cuts(circles, level)
            else:
                break
        return best

    def _cuts(self, circles: Reals, level: float) -> Reals:
        """New circles within the rings where the height could exceed the level."""
        t, heights, means = circles
        widths = t[1:] - t[:-1]
        tops = np.maximum(heights[1:], heights[:-1])
        if self.problem.real:
            tops += self._real_slack(t)
        unproven = tops > level * np.exp(-widths * np.abs(means[1:] - means[:-1]) / 4)
        return np.ravel(t[:-1][unproven, None] + widths[unproven, None] * _CUTS)

    def _real_slack(self, t: Reals) -> Reals:
        """What the bound must allow on the real line, where Hadamard's theorem does not hold.

        The powers within a ring are geometric means of those at its edges, and these fall short
        of the arithmetic means by at most the squared difference of the roots.
        """
        run = max(1, _RUN_VALUES // len(self.lengths))
        slack = []
        for start in range(0, len(t) - 1, run):
            roots = np.sqrt(self._unit_powers(t[start : start + run + 1], slice(None))[0])
            slack.append(np.diff(roots, axis=0) ** 2 @ np.abs(self.sums))
        return np.concatenate(slack)

    def _peaks(self, t: Reals) -> Reals:
        """For each circle: the greatest height, the mean of k, and the phase of that height."""
        found = np.empty((3, len(t)))
        for chosen, part in _runs(t, len(self.lengths)):
            powers, found[1, chosen] = self._unit_powers(t[chosen], part)
            if self.problem.real:
                terms = powers * self.sums[part].real
                even, odd = terms[:, ::2].sum(axis=1), terms[:, 1::2].sum(axis=1)
                found[0, chosen] = np.abs(even) + np.abs(odd)
                found[2, chosen] = np.pi * (np.sign(even) * np.sign(odd) < 0)
            else:
                found[2, chosen], values = spectral_peak(powers * self.sums[part])
                found[0, chosen] = np.abs(values)
        return found

    def _unit_powers(self, t: Reals, part: slice) -> tuple[Reals, Reals]:
        """|z|^k / N(|z|) on each circle, and the mean of k."""
        k, lengths = np.arange(float(len(self.lengths)))[part], self.lengths[part]
        exponents = t[:, None] * (k - np.where(t > 0, k[-1], k[0])[:, None])
        powers = np.exp(np.maximum(exponents, -2 * _LEAST_EXPONENT))
        squares = powers * powers
        energy = squares @ lengths
        return powers / np.sqrt(energy)[:, None], squares @ (lengths * k) / energy

    def _polish(self, z: complex) -> tuple[complex, float]:
        """The local optimum by Newton's method, and the inverse width of a lobe there."""
        powers, moved = np.empty((2, len(self.sums)), np.complex128)
        sums, system = np.zeros((3, len(self.sums)), np.complex128), np.zeros((5, 4))
        sums[TRACE] = 2 * self.lengths
        amplitude, cost, size = self.fit_at(z)
        for _ in range(_MOST_STEPS):
            fill_powers(z, powers)
            sums[DESCENT] = self.sums - amplitude * self.lengths * powers
            step = newton_step(amplitude, z, powers, self.lengths, sums, self.problem.real, system)
            if not step.decrement > 0:
                break
            for halvings in range(_MOST_HALVINGS):
                share = step.longest / 2**halvings
                attempt = advance(amplitude, z, step, share, self.problem.radii, powers, moved)[1]
                found = self.fit_at(attempt)
                if found[1] <= cost + 1e-15 * (cost + size):
                    break
            else:
                break
            distance = abs(attempt - z) / abs(z) * step.spread
            z, (amplitude, cost, size) = attempt, found
            if distance < _LAST_STEP:
                break
        return z, step.spread


def _around(t: float, nearest: float, spread: float, low: float, high: float) -> Reals:
    """A circle, and others on both sides of it, from ``nearest`` lobes away out to one lobe."""
    count = max(0, math.ceil(-math.log(nearest) / math.log(_OUTWARD)))
    offsets = _OUTWARD ** -np.arange(count + 1.0) / max(spread, 1.0)
    return np.asarray(np.clip(np.concatenate([t - offsets, [t], t + offsets]), low, high))


def _runs(t: Reals, size: int) -> Iterator[tuple[Indices, slice]]:
    """Groups of circles, each with the anti-diagonals on which their powers are not negligible.

    The peak search would take a long tail of zeros for fine detail that it has to rule out.
    """
    shortenings = np.log2(np.maximum(np.abs(t) * size / _LEAST_EXPONENT, 1)).astype(np.intp) // 2
    groups = np.where(t > 0, shortenings, -shortenings)
    for group in set(groups.tolist()):
        length = size // 4 ** abs(group) + 1
        members, run = np.flatnonzero(groups == group), max(1, _RUN_VALUES // length)
        for start in range(0, len(members), run):
            yield members[start : start + run], slice(-length, None) if group > 0 else slice(length)
