"""Least squares for any array, schedule and signal. It is not from the paper."""

from evalframe._base import Complexes, Mask
from evalframe.doa._estimator import estimator
from evalframe.doa._estimators.hankel_l2 import ONE_SOURCE
from evalframe.doa._fits._least_squares import identifiable, least_squares_fit
from evalframe.model import Directions, Scene


@estimator(
    revision=1,
    family="least_squares",
    standard=True,
    preference=20,
    needs=[identifiable],
    takes_covariance=True,
    wideband=True,
    tuned=ONE_SOURCE,
)
def ml(x: Complexes, scene: Scene, *, mask: Mask | None = None) -> Directions:
    """Directions that minimise sum_e |x[e] - sum_k a_k[element[e]] s_k(time[e])|^2.

    This is the deterministic maximum-likelihood estimate in white Gaussian noise; see Stoica and
    Nehorai, IEEE Trans. ASSP 37, 1989. It takes coherent sources and a single snapshot, and fits a
    tone's frequency together with its direction. In a wideband scene each bin has its own
    response, and all have equal weight. For a constant signal in sliding windows it is
    ``hankel_l2``.

    Example:
        >>> import numpy as np
        >>> from evalframe import Array, Schedule, estimate_directions
        >>> array, switched = Array.line(3), Schedule([0, 0, 1, 2, 0], [0, 1, 3, 5, 7])
        >>> x = array.steering(30)[switched.element] * np.exp(2j * np.pi * 0.2 * switched.time)
        >>> found = estimate_directions(x, 1, array, switched, "tone", method="ml")
        >>> found.angle_deg.round(6), found.frequency.round(6)
        (array([30.]), array([0.2]))
    """
    return least_squares_fit(x, scene, mask)
