"""The paper's baseline (iii): forward-backward spatial smoothing."""

import math

from evalframe._base import whole_number
from evalframe.doa._contract._estimator import spectral_estimator
from evalframe.doa._contract._line_solver import LineSolver
from evalframe.doa._contract._needs import (
    schedule,
    sources_at_most,
    uniform_line,
)
from evalframe.doa._subspace._covariance import (
    forward_backward,
    sample_covariance,
    spatially_smoothed,
)
from evalframe.doa._subspace._pseudospectrum import PseudoSpectrum, music_spectrum
from evalframe.doa._subspace._signal_vector import (
    beam_peak,
    forward_backward_vectors,
)
from evalframe.model import LineArray, Measurements, Phases, Scene


def _most_sources(scene: Scene) -> int:
    rows, columns = scene.schedule.shape
    return 2 * rows // 3 if scene.schedule.kind == "snapshots" else min(rows - 1, 2 * columns)


def _one_source(x: Measurements, line: LineArray, *, subarray: int | None = None) -> Phases:
    if subarray is not None:
        raise ValueError("subarray is for snapshots; sliding windows are their own subarrays")
    return beam_peak(forward_backward_vectors(x), line)


@spectral_estimator(
    revision=1,
    needs=(schedule("sliding", "snapshots"), uniform_line, sources_at_most(_most_sources)),
    tuned=LineSolver(_one_source),
)
def fbss_music(x: Measurements, scene: Scene, *, subarray: int | None = None) -> PseudoSpectrum:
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
    return music_spectrum(forward_backward(spatially_smoothed(sample_covariance(x), size)), scene)
