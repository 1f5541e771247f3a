"""Simultaneous orthogonal matching pursuit, after Tropp, Gilbert and Strauss (2006)."""

import numpy as np

from evalframe._base import Complexes
from evalframe.doa._estimator import estimator
from evalframe.doa._needs import FEWER_THAN_ELEMENTS, schedule
from evalframe.doa._sparse._powers import sample_columns
from evalframe.doa._sparse._sources import without_phantoms
from evalframe.doa._subspace._peaks import highest_peaks
from evalframe.doa._subspace._spectra import QuadraticForm
from evalframe.model import Directions, Scene


@estimator(
    revision=1,
    family="sparse",
    takes_covariance=True,
    needs=(schedule("snapshots"), FEWER_THAN_ELEMENTS),
)
def omp(x: Complexes, scene: Scene) -> Directions:
    """K times, the peak of |a^H E|, E being what the directions so far leave of the snapshots.

    See Tropp, Gilbert and Strauss, Signal Processing 86, 2006. The norm over snapshots is the
    Euclidean one, as in Cotter, EUSIPCO 2007, and each peak is found off the grid. A direction is
    never revised, so sources within a beamwidth or two are biased at any SNR.
    """
    columns = sample_columns(x)
    residual = rows = np.ascontiguousarray(columns.mT if x.shape[2] > x.shape[1] else x.mT)
    found = np.empty((2, len(x), scene.sources))
    for index in range(scene.sources):
        if index:
            steering = scene.array.steering(*found[..., :index])
            basis = np.linalg.qr(steering.mT).Q
            residual = rows - rows @ basis.conj() @ basis.mT
        peak = highest_peaks(QuadraticForm(scene.array, residual), scene, 1, scene.array)
        found[..., index : index + 1] = peak
    return without_phantoms(Directions.of(*found), columns, scene)
