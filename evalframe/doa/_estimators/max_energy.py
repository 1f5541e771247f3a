"""The paper's baseline (iv): a beamformer."""

from evalframe._base import Complexes, Mask
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import COHERENT_WINDOWS, FEWER_THAN_ELEMENTS
from evalframe.doa._subspace._spectra import QuadraticForm
from evalframe.model import Scene, live_elements, sensor_means


@spectral_estimator(
    revision=1, family="beamformer", in_paper=True, needs=(*COHERENT_WINDOWS, FEWER_THAN_ELEMENTS)
)
def max_energy(x: Complexes, scene: Scene, *, mask: Mask | None = None) -> QuadraticForm:
    """Peaks of |a^H r|, r being the per-sensor means.

    An outer sensor, read once, counts as much as a middle one, read D times, so the error stays
    above the Cramer-Rao bound. It cannot resolve sources within a beamwidth.
    """
    live = None if mask is None else live_elements(mask, scene.schedule)
    return QuadraticForm(scene.array, sensor_means(x, mask)[:, None], live=live)
