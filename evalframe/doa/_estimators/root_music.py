"""Root-MUSIC, after Barabell."""

from evalframe._base import Complexes
from evalframe.doa._estimator import estimator
from evalframe.doa._needs import COLUMN_SUBSPACE, line_on_lattice, schedule, uniform_line
from evalframe.doa._subspace._eigenvectors import column_subspace
from evalframe.doa._subspace._phases import phase_directions, root_phases
from evalframe.model import Directions, Scene


def _evenly_spaced(scene: Scene) -> str | None:
    """Windows of a sparse line are different arrays, but its snapshots share one polynomial."""
    return line_on_lattice(scene) if scene.schedule.kind == "snapshots" else uniform_line(scene)


@estimator(
    revision=1,
    family="rooting",
    takes_covariance=True,
    standard=True,
    trusts_window_phases=False,
    needs=(schedule("sliding", "snapshots"), _evenly_spaced, COLUMN_SUBSPACE),
)
def root_music(x: Complexes, scene: Scene) -> Directions:
    """Phases of the K roots of a(1 / z)^T (I - U U^H) a(z) that lie nearest inside the unit circle.

    U spans the signal subspace of X X^H.
    It does not search, so an angle outside the sector becomes the nearest edge.
    """
    assert scene.lattice is not None
    places = scene.lattice.index[: x.shape[1]]
    return phase_directions(root_phases(column_subspace(x, scene.sources), places), scene)
