"""A robust MUSIC that keeps only the phase of each entry."""

import numpy as np

from evalframe._base import Complexes
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import COLUMN_SUBSPACE, schedule, uniform_line
from evalframe.doa._subspace._eigenvectors import column_subspace
from evalframe.doa._subspace._spectra import QuadraticForm, music_spectrum
from evalframe.model import Scene


@spectral_estimator(
    revision=1,
    family="robust",
    trusts_window_phases=False,
    needs=(schedule("sliding"), uniform_line, COLUMN_SUBSPACE),
)
def unit_modulus_music(x: Complexes, scene: Scene) -> QuadraticForm:
    """`hankel_music` on X / |X|, entry by entry; a zero stays zero.

    No entry can outweigh another, which tames impulses. With several sources the division makes
    intermodulation products, which bias it.
    """
    signs = x * (1 / np.maximum(np.abs(x), np.finfo(np.float64).tiny))
    return music_spectrum(column_subspace(signs, scene.sources), scene.array)
