"""A fit that learns the noise, for any array, schedule and signal. It is not from the paper."""

from evalframe._base import Complexes, Mask
from evalframe.doa._estimator import estimator
from evalframe.doa._estimators.hankel_adaptive import ONE_SOURCE
from evalframe.doa._fits._least_squares import identifiable
from evalframe.doa._fits._robust import learnt_fit
from evalframe.model import Directions, Scene


@estimator(revision=1, family="robust", standard=True, needs=[identifiable], tuned=ONE_SOURCE)
def ml_robust(x: Complexes, scene: Scene, *, mask: Mask | None = None) -> Directions:
    """Directions that maximise sum_e log p(x[e] - sum_k a_k[element[e]] s_k(time[e])).

    The noise law p mixes two Gaussians and a Student-t, and is learnt from the residuals by EM, as
    in Kozick and Sadler, IEEE Trans. Signal Processing 48, 2000. Each entry gets its own weight,
    so an impulse does not cost the rest of its snapshot. For a constant signal in sliding windows
    it is ``hankel_adaptive``.

    Example:
        >>> import numpy as np
        >>> from evalframe import Array, estimate_directions
        >>> x = Array.line(8).steering([-20, 35]).T @ np.exp(1j * np.outer([1, 2], np.arange(20)))
        >>> x[3, ::4] = 1000
        >>> estimate_directions(x, 2, schedule="snapshots", method="ml_robust").angle_deg.round(3)
        array([-20.,  35.])
    """
    return learnt_fit(x, scene, mask)
