"""Low-rank Hankel and Toeplitz fits of any matrix. Nothing here knows of antennas."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

if TYPE_CHECKING:
    from evalframe.lowrank._antidiagonal import antidiagonal_lengths, antidiagonal_sums
    from evalframe.lowrank._cadzow import cadzow_limits
    from evalframe.lowrank._fit import Rank1Fit
    from evalframe.lowrank._median import geometric_median
    from evalframe.lowrank._rank1 import Method, Norm, hankel_rank1, toeplitz_rank1
    from evalframe.lowrank.rank_k._exponentials import fit_exponentials
    from evalframe.lowrank.rank_k._fits import ExponentialFit, LowRankFit
    from evalframe.lowrank.rank_k._hankel import hankel_lowrank, toeplitz_lowrank
    from evalframe.lowrank.rank_k._input import time_order_fault
    from evalframe.lowrank.rank_k.poles._sampling import nearest_grid
    from evalframe.lowrank.unit_circle._l1 import circle_l1_costs, fit_circle_l1
    from evalframe.lowrank.unit_circle._l2 import circle_l2_errors, fit_circle_l2
    from evalframe.lowrank.unit_circle._peak import fill_phasors, spectral_peak
else:
    __getattr__ = lazy_attributes(__name__)
