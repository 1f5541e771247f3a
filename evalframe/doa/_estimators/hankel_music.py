"""The paper's baseline (ii), after Liao and Fannjiang."""

from evalframe._base import Complexes
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import COLUMN_SUBSPACE, schedule, uniform_line
from evalframe.doa._subspace._eigenvectors import column_subspace
from evalframe.doa._subspace._spectra import QuadraticForm, music_spectrum
from evalframe.model import Scene


@spectral_estimator(
    revision=1,
    family="music",
    in_paper=True,
    trusts_window_phases=False,
    needs=(schedule("sliding"), uniform_line, COLUMN_SUBSPACE),
)
def hankel_music(x: Complexes, scene: Scene) -> QuadraticForm:
    """Peaks of |U^H a|, U holding the first K left singular vectors of X.

    It uses the aperture of one window only, and for that reason needs no coherence between windows.
    """
    return music_spectrum(column_subspace(x, scene.sources), scene.array)
