"""The paper's baseline (i), after Hua and Sarkar."""

from evalframe._base import Complexes
from evalframe.doa._estimator import estimator
from evalframe.doa._needs import COHERENT_WINDOWS, ROW_SUBSPACE, uniform_line
from evalframe.doa._subspace._eigenvectors import row_subspace
from evalframe.doa._subspace._phases import least_squares_phases, phase_directions
from evalframe.model import Directions, Scene


@estimator(
    revision=1,
    family="pencil",
    in_paper=True,
    needs=(*COHERENT_WINDOWS, uniform_line, ROW_SUBSPACE),
)
def matrix_pencil(x: Complexes, scene: Scene) -> Directions:
    """Phases of the eigenvalues of pinv(V[:-1]) V[1:], V^T being the first K rows of ``Vh``.

    It does not search, so an angle outside the sector becomes the nearest edge. It reads the
    phase from window to window, so it needs coherent windows.
    """
    return phase_directions(least_squares_phases(row_subspace(x, scene.sources)), scene)
