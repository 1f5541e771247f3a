"""Low-rank Hankel and Toeplitz fits of any matrix. Nothing here knows of antennas."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

if TYPE_CHECKING:
    from evalframe.lowrank._antidiagonal import antidiagonal_lengths, antidiagonal_sums
    from evalframe.lowrank._cadzow import cadzow_limits
    from evalframe.lowrank._components import (
        Component,
        components_of,
        energy_ratio,
        fit_from_origin,
        rank_of_diagonals,
    )
    from evalframe.lowrank._input import Norm, time_order_fault
    from evalframe.lowrank._median import geometric_median
    from evalframe.lowrank._rank1 import Method, Rank1Fit, hankel_rank1, toeplitz_rank1
    from evalframe.lowrank._spectral_peak import fill_phasors, spectral_peak
    from evalframe.lowrank.rank_k._basis import whole_steps
    from evalframe.lowrank.rank_k._exponentials import ExponentialFit, fit_exponentials
    from evalframe.lowrank.rank_k._hankel import LowRankFit, hankel_lowrank, toeplitz_lowrank
    from evalframe.lowrank.unit_circle._fits import (
        circle_l1_costs,
        circle_l2_errors,
        fit_circle_l1,
        fit_circle_l2,
    )
else:
    __getattr__ = lazy_attributes(__name__)
