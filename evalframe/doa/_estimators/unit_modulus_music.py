"""A robust MUSIC that keeps only the phase of each entry."""

import numpy as np

from evalframe.doa._contract._estimator import spectral_estimator
from evalframe.doa._contract._line_solver import LineSolver
from evalframe.doa._contract._needs import COLUMN_SUBSPACE, schedule, uniform_line
from evalframe.doa._subspace._covariance import (
    sample_covariance,
)
from evalframe.doa._subspace._pseudospectrum import PseudoSpectrum, music_spectrum
from evalframe.doa._subspace._signal_vector import (
    beam_peak,
    left_vectors,
)
from evalframe.model import LineArray, Measurements, Phases, Scene


def _unit_modulus(x: Measurements) -> Measurements:
    return np.asarray(x * (1 / np.maximum(np.abs(x), np.finfo(np.float64).tiny)))


def _one_source(x: Measurements, line: LineArray) -> Phases:
    return beam_peak(left_vectors(_unit_modulus(x)), line)


@spectral_estimator(
    revision=1,
    needs=(schedule("sliding"), uniform_line, COLUMN_SUBSPACE),
    tuned=LineSolver(_one_source),
)
def unit_modulus_music(x: Measurements, scene: Scene) -> PseudoSpectrum:
    """`hankel_music` on X / |X|, entry by entry; a zero stays zero.

    No entry can outweigh another, which tames impulses. With several sources the division makes
    intermodulation products, which bias it.
    """
    return music_spectrum(sample_covariance(_unit_modulus(x)), scene)
