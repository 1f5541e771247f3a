"""The iterative adaptive approach, after Yardibi, Li, Stoica, Xue and Baggeroer (2010)."""

from evalframe._base import Complexes, whole_number
from evalframe.doa._sparse._powers import Powers, adaptive_powers, dictionary_of, sample_columns
from evalframe.doa._sparse._sources import grid_estimator, smooth_read_outs
from evalframe.model import Scene


@grid_estimator(revision=1, family="sparse", counts=True, read=smooth_read_outs)
def iaa(
    x: Complexes, scene: Scene, *, oversampling: float | None = None, iterations: int = 15
) -> Powers:
    """Peaks of p = a^H W R W a / (a^H W a)^2, iterated with W^-1 = A diag(p) A^H + n I.

    This is IAA-APES, which starts from the beamformer; see Yardibi et al., IEEE Trans. Aerospace
    and Electronic Systems 46, 2010. The noise n, which that paper leaves out, is the mean of the
    same formula over single elements. It keeps W finite where the grid does not span all
    directions. Of the K + 1 highest peaks, the K that make the data most likely are kept.
    ``oversampling`` is as for ``sbl``. The spectrum is smooth, and resolves less than a sparse one.
    """
    rounds = whole_number("iterations", iterations)
    return adaptive_powers(dictionary_of(scene, oversampling), sample_columns(x), rounds)
