"""A noise law learnt from residuals by EM, and the weight that it gives each of them.

The law mixes two circular Gaussians with a Student-t of two degrees of freedom. The Gaussians
follow white noise, two-level mixtures and the cusp of Laplace noise; the Student-t takes outliers
of any size, which would otherwise drag a Gaussian's variance after them.
"""

import math
from typing import NamedTuple

from evalframe._base import Reals
from evalframe._jit import kernel

# Rows of the work array: 1 where an entry counts and else 0; its squared residual; its weight;
# and the law's density there.
MASK, SQUARE, WEIGHT, DENSITY = range(4)

# The law that EM starts from, with scales over the variance that the median residual suggests.
# Each part is held to it as by one more residual, which keeps a small matrix from overfitting.
_NARROW, _WIDE, _TAIL = 0.4, 2.0, 3.0
_NARROW_SHARE, _WIDE_SHARE, _TAIL_SHARE = 0.3, 0.5, 0.2
# The median is sought from rounding error, 1e-30 of the signal's power, to as far above it.
_LOG_RANGE = 69.0
_HALVINGS = 12  # to within 2%, which is plenty for a start


class Mixture(NamedTuple):
    narrow: float  # variances
    wide: float
    tail: float  # the density of its squared residual t is tail / (tail + t)^2
    narrow_share: float
    wide_share: float
    tail_share: float


@kernel(fastmath=True, allocates=False)
def typical_variance(work: Reals, entries: float) -> float:
    """The variance of the Gaussian whose median square is that of the residuals."""
    middle, half_width = 0.0, _LOG_RANGE
    for _ in range(_HALVINGS):
        level, below = math.exp(middle), 0.0
        for e in range(work.shape[1]):
            below += work[MASK, e] * (work[SQUARE, e] < level)
        half_width /= 2
        middle += half_width if 2 * below <= entries else -half_width
    return math.exp(middle) / math.log(2)


@kernel(allocates=False)
def initial_mixture(typical: float) -> Mixture:
    scales = _NARROW * typical, _WIDE * typical, _TAIL * typical
    return Mixture(scales[0], scales[1], scales[2], _NARROW_SHARE, _WIDE_SHARE, _TAIL_SHARE)


@kernel(fastmath=True, inline=True, allocates=False)
def _exp_minus(t: float) -> float:
    """Close to exp(-t), with the same integral, and it runs in vector lanes."""
    value = max(0.0, 1 - t * (1 / 33))
    for _ in range(5):
        value *= value
    return value


@kernel(fastmath=True, allocates=False)
def em_step(work: Reals, law: Mixture, prior: Mixture, fit_variance: float) -> Mixture:
    """One step of EM. It leaves the weights and densities of ``law`` in ``work``.

    The variance of the fit itself is added to each squared residual. An L1 fit passes
    through some entries, and without it one Gaussian would collapse onto them.
    """
    per_narrow, per_wide = 1 / law.narrow, 1 / law.wide
    narrows = wides = tails = narrow_energy = wide_energy = tail_precision = 0.0
    for e in range(work.shape[1]):
        t = work[SQUARE, e] + fit_variance
        inverse = 1 / (law.tail + t)
        narrow = law.narrow_share * per_narrow * _exp_minus(t * per_narrow)
        wide = law.wide_share * per_wide * _exp_minus(t * per_wide)
        tail = law.tail_share * (law.tail * inverse) * inverse
        work[DENSITY, e] = density = narrow + wide + tail
        scale = work[MASK, e] / density
        narrow, wide, tail = narrow * scale, wide * scale, tail * scale
        work[WEIGHT, e] = narrow * per_narrow + wide * per_wide + 2 * tail * inverse
        narrows, wides, tails = narrows + narrow, wides + wide, tails + tail
        narrow_energy, wide_energy = narrow_energy + narrow * t, wide_energy + wide * t
        tail_precision += tail * inverse
    total = narrows + wides + tails + 3
    tail_precision += 1 / (law.tail + prior.tail)
    return Mixture(
        (narrow_energy + prior.narrow) / (narrows + 1),
        (wide_energy + prior.wide) / (wides + 1),
        (tails + 1) / tail_precision - law.tail,
        (narrows + 3 * prior.narrow_share) / total,
        (wides + 3 * prior.wide_share) / total,
        (tails + 3 * prior.tail_share) / total,
    )
