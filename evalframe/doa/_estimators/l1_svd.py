"""L1-SVD, after Malioutov, Cetin and Willsky (2005)."""

from evalframe._base import Complexes
from evalframe.doa._sparse._powers import Powers, dictionary_of, penalised_powers, principal_columns
from evalframe.doa._sparse._sources import grid_estimator, penalised_read_outs, shrinkage
from evalframe.model import Scene


@grid_estimator(revision=1, family="sparse", read=penalised_read_outs)
def l1_svd(
    x: Complexes,
    scene: Scene,
    *,
    weight: float = 1.0,
    noise_variance: float | None = None,
    oversampling: float | None = None,
) -> Powers:
    """Peaks of the norms of the rows s of the S that minimises |Y - A S|^2 / 2 + lambda sum |s|.

    Y holds the K leading left singular vectors of X, times their singular values; see Malioutov,
    Cetin and Willsky, IEEE Trans. Signal Processing 53, 2005. The cost is minimised to 0.1%.
    lambda is ``weight`` times the level that noise alone stays below in 99% of trials, in all
    directions. The noise is estimated, unless ``noise_variance`` gives it for one entry of X.
    ``oversampling`` is as for ``sbl``. The penalty pulls close sources together. A trial fails if
    it leaves no trace of one of the K.
    """
    width = min(scene.sources, len(scene.array), scene.snapshots)
    level = shrinkage(x, scene, weight, noise_variance, width, confidence=0.99)
    return penalised_powers(dictionary_of(scene, oversampling), principal_columns(x, width), level)
