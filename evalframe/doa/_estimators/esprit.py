"""ESPRIT, after Roy and Kailath."""

from evalframe._base import Complexes
from evalframe.doa._estimator import estimator
from evalframe.doa._needs import COLUMN_SUBSPACE, schedule, uniform_line
from evalframe.doa._subspace._eigenvectors import column_subspace
from evalframe.doa._subspace._phases import phase_directions, total_least_squares_phases
from evalframe.model import Directions, Scene


@estimator(
    revision=1,
    family="esprit",
    takes_covariance=True,
    standard=True,
    trusts_window_phases=False,
    needs=(schedule("sliding", "snapshots"), uniform_line, COLUMN_SUBSPACE),
)
def esprit(x: Complexes, scene: Scene) -> Directions:
    """Phases of the rotation between U[:-1] and U[1:], U spanning the signal subspace of X X^H.

    The rotation is fitted by total least squares.
    It does not search, so an angle outside the sector becomes the nearest edge.
    """
    return phase_directions(total_least_squares_phases(column_subspace(x, scene.sources)), scene)
