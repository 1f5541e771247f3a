"""A stronger reading of the paper's `matrix_pencil` baseline."""

from evalframe._base import Complexes
from evalframe.doa._estimator import estimator
from evalframe.doa._needs import COHERENT_WINDOWS, ROW_SUBSPACE, uniform_line
from evalframe.doa._subspace._eigenvectors import row_subspace
from evalframe.doa._subspace._phases import least_squares_phases, phase_directions
from evalframe.model import Directions, Scene, averaged


@estimator(
    revision=1,
    family="pencil",
    variant_of="matrix_pencil",
    needs=(*COHERENT_WINDOWS, uniform_line, ROW_SUBSPACE),
)
def matrix_pencil_averaged(x: Complexes, scene: Scene) -> Directions:
    """`matrix_pencil` on the D x W Hankel matrix of the per-sensor means.

    Averaging first removes most of the noise, but needs coherent windows.
    """
    return phase_directions(least_squares_phases(row_subspace(averaged(x), scene.sources)), scene)
