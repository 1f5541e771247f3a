"""A robust MUSIC that keeps only the phase of each entry."""

import numpy as np

from evalframe.doa._estimator import line_estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._measurements import Measurements
from evalframe.doa._subspace._signal_vector import beam_peak, left_vectors


@line_estimator(revision=1)
def unit_modulus_music(x: Measurements, array: LineArray) -> Phases:
    """`hankel_music` on X / |X|, entry by entry; a zero stays zero.

    No entry can outweigh another, so impulses lose their pull.
    """
    modulus = np.maximum(np.abs(x), np.finfo(np.float64).tiny)
    return beam_peak(left_vectors(x * (1 / modulus)), array)
