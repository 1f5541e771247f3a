"""Standard errors of a fit, from its linearisation, and the criterion that chooses its rank."""

import math

import numpy as np
import scipy.linalg
import scipy.special

from evalframe.lowrank.rank_k._basis import Basis
from evalframe.lowrank.rank_k._descent import Candidate
from evalframe.lowrank.rank_k._problem import SeriesProblem
from evalframe.lowrank.rank_k._projection import triangular_factor
from evalframe.lowrank.rank_k._sampling import Complexes

# The plain criterion lets a term fit white noise in about one short series of ten, because each
# term is the best of many frequencies and decays.
_PENALTY = 1.5
# Below this share of the data, a residual is the rounding of the data and of the exponentials.
_ROUNDING = 1e-12


def information_criterion(problem: SeriesProblem, fit: Candidate) -> float:
    """2 n ln(error) + 1.5 p ln(n) n / (n - p), for n real values and p real parameters.

    This is Schwarz's criterion with a heavier penalty, which grows as p nears n. The first term is
    the profile likelihood of Gaussian noise under L2, and of Laplace noise under L1.
    """
    parts = 1 if problem.real else 2
    values, parameters = parts * len(problem.entries), parts * 2 * fit.basis.rank
    rounding = max(_ROUNDING, 1e-15 * problem.sampling.span) * problem.size
    penalty = _PENALTY * parameters * math.log(values) * values / max(values - parameters, 1e-9)
    return 2 * values * math.log(max(fit.score, rounding, 1e-300)) + penalty


def error_factor(problem: SeriesProblem, fit: Candidate, basis: Basis) -> Complexes:
    """F, for which F F^H is the covariance of the coefficients of ``basis``'s 2k functions."""
    size = 2 * basis.rank
    factor = triangular_factor(basis, problem.means)[:size, :size]
    inverse = scipy.linalg.solve_triangular(factor, np.eye(size), check_finite=False)
    return np.asarray(_noise_level(problem, fit) * inverse)


def _noise_level(problem: SeriesProblem, fit: Candidate) -> float:
    """The standard deviation of white noise that would make least squares as uncertain."""
    freedom = len(problem.entries) - 2 * fit.basis.rank
    if freedom == 0:
        return math.inf
    if problem.norm == "l2":
        return fit.error / math.sqrt(freedom)
    # Gaussian noise apart from the outliers. The smallest residuals are those that the fit chose.
    moduli = np.sort(problem.moduli(fit.series))
    median = float(np.median(moduli[-freedom:]))
    if problem.real:
        return math.sqrt(math.pi / 2) * median / float(scipy.special.ndtri(0.75))
    return math.sqrt(4 / math.pi) * median / math.sqrt(math.log(2))
