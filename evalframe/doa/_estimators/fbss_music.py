"""The paper's baseline (iii): forward-backward spatial smoothing."""

import math

from evalframe._base import Complexes, whole_number
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import schedule, sources_at_most, uniform_line
from evalframe.doa._subspace._eigenvectors import smoothed_subspace
from evalframe.doa._subspace._spectra import QuadraticForm, music_spectrum
from evalframe.model import Scene


def _most_sources(scene: Scene) -> int:
    rows, columns = scene.schedule.shape
    return 2 * rows // 3 if scene.schedule.kind == "snapshots" else min(rows - 1, 2 * columns)


@spectral_estimator(
    revision=1,
    family="smoothing",
    takes_covariance=True,
    in_paper=True,
    trusts_window_phases=False,
    needs=(schedule("sliding", "snapshots"), uniform_line, sources_at_most(_most_sources)),
)
def fbss_music(x: Complexes, scene: Scene, *, subarray: int | None = None) -> QuadraticForm:
    """MUSIC on R + J conj(R) J, where J reverses and R sums the covariances of subarrays.

    Smoothing restores the rank that coherent sources take away (Pillai and Kwon, 1989). Sliding
    windows are the subarrays. Snapshots are cut into ones of ``subarray`` elements: by default two
    thirds of the array, or fewer if that leaves fewer subarrays than sources.
    """
    size, sources = x.shape[1], scene.sources
    if subarray is not None:
        if whole_number("subarray", subarray, sources + 1) > size:
            raise ValueError(f"subarray can be at most the {size} elements read at once")
        size = subarray
    elif scene.schedule.kind == "snapshots":
        size = max(sources + 1, min(math.ceil(2 * size / 3), size + 1 - sources))
    return music_spectrum(smoothed_subspace(x, sources, size), scene.array)
