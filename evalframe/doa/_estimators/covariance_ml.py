"""Maximum likelihood for uncorrelated Gaussian signals."""

from evalframe._base import Complexes
from evalframe.doa._estimator import estimator
from evalframe.doa._sparse._powers import sample_columns
from evalframe.doa._sparse._sources import (
    GRID_NEEDS,
    fitted_directions,
    in_runs,
    uncorrelated_fitter,
)
from evalframe.model import Directions, Scene


@estimator(
    revision=1,
    family="covariance_fit",
    counts=True,
    takes_covariance=True,
    preference=15,
    needs=GRID_NEEDS,
)
def covariance_ml(x: Complexes, scene: Scene) -> Directions:
    """Directions that minimise log det S + tr(S^-1 R), with S = A diag(p) A^H + n I.

    This is the maximum-likelihood estimate for sources that are known to be uncorrelated; see
    Ottersten, Stoica and Roy, Digital Signal Processing 8, 1998. It can find more sources than
    there are elements, and its error can lie below the stochastic bound, which does not assume
    that. It descends from ``sbl``. Correlated sources are biased, and their standard errors do
    not show it.
    """

    def locate(x: Complexes) -> Directions:
        return fitted_directions(uncorrelated_fitter(sample_columns(x), scene), x, scene)

    return in_runs(locate, x, scene)
