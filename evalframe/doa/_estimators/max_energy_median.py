"""A robust form of the paper's beamformer."""

from evalframe._base import Complexes, Mask
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._fits._one_source import sensor_medians
from evalframe.doa._needs import COHERENT_WINDOWS, FEWER_THAN_ELEMENTS
from evalframe.doa._subspace._spectra import QuadraticForm
from evalframe.model import Scene, live_elements


@spectral_estimator(
    revision=1,
    family="beamformer",
    variant_of="max_energy",
    needs=(*COHERENT_WINDOWS, FEWER_THAN_ELEMENTS),
)
def max_energy_median(x: Complexes, scene: Scene, *, mask: Mask | None = None) -> QuadraticForm:
    """Peaks of |a^H r|, r being the per-sensor geometric medians.

    The outermost sensors are read once or twice, so their impulses pass, as does a dead element.
    """
    live = None if mask is None else live_elements(mask, scene.schedule)
    return QuadraticForm(scene.array, sensor_medians(x, mask)[:, None], live=live)
