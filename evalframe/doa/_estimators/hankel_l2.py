"""The paper's estimator for white Gaussian noise."""

from evalframe.doa._estimator import Estimator
from evalframe.doa._line import LineArray, Phases
from evalframe.doa._line_solver import LineSolver
from evalframe.doa._measurements import Mask, Measurements
from evalframe.doa._needs import PAPER_SCENE
from evalframe.doa._sensors import summed_chunks
from evalframe.lowrank.unit_circle._peak import spectral_peak


def _hankel_l2(sums: Measurements, array: LineArray, *, mask: Mask | None = None) -> Phases:
    """Angle of the rank-1 Hankel matrix c a(theta)[i + j] nearest to X in the L2 norm.

    The minimum is global over the sector and tied to no grid. It is the maximum-likelihood
    estimate in white Gaussian noise, but a few large outliers can pull it anywhere.
    """
    # Masked or not, the model's norm is the same at every angle: only a^H sums is left.
    return spectral_peak(sums, *array.phase_interval)[0]


_hankel_l2.__name__ = "hankel_l2"
hankel_l2 = Estimator(_hankel_l2, 1, PAPER_SCENE, LineSolver(_hankel_l2, summed_chunks))
