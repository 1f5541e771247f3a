"""Maximum likelihood for Gaussian signals of any covariance."""

from functools import partial

from evalframe._base import Complexes, Indices
from evalframe.doa._estimator import estimator
from evalframe.doa._sparse._likelihood import Fit, best_fit, correlated_fit
from evalframe.doa._sparse._powers import sample_columns
from evalframe.doa._sparse._sources import (
    SUBSPACE_NEEDS,
    fitted_directions,
    least_squares_candidates,
)
from evalframe.model import Directions, Scene


@estimator(revision=1, family="covariance_fit", takes_covariance=True, needs=SUBSPACE_NEEDS)
def stochastic_ml(x: Complexes, scene: Scene) -> Directions:
    """Directions that minimise log det S + tr(S^-1 R), with S = A P A^H + n I for any P and n.

    This is the unconditional maximum-likelihood estimate; see Stoica and Nehorai, IEEE Trans. ASSP
    38, 1990. P is kept positive semidefinite, which matters for coherent sources. It descends from
    ``ml`` to the nearest minimum. Near the threshold a lower one can lie at a gross error.
    """
    columns = sample_columns(x)

    def fitter(trials: Indices, scene: Scene, least_gain: float) -> Fit:
        starts = least_squares_candidates(columns[trials], scene)[:, :1]
        return best_fit(partial(correlated_fit, scene, least_gain), columns[trials], starts)

    return fitted_directions(fitter, x, scene)
