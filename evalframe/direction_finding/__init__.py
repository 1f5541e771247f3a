"""The statistics behind ``evalframe estimate``."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

if TYPE_CHECKING:
    from evalframe.direction_finding._diagnosis import (
        INCOHERENT,
        diagnose_matrices,
        diagnose_share,
        is_hankel_within_noise,
    )
    from evalframe.direction_finding._finding import Finding, turn
    from evalframe.direction_finding._measured import Measured
    from evalframe.direction_finding._median_fit import element_covariance, separate_sources
    from evalframe.direction_finding.snapshots._covariance_fit import Covariance
    from evalframe.direction_finding.snapshots._hardware import dead_elements, dead_remark
    from evalframe.direction_finding.snapshots._impulses import limited, other_poolings
    from evalframe.direction_finding.snapshots._moments import moments_of, plain_moments
    from evalframe.direction_finding.snapshots._pooled import Pooled, pooled_sources
else:
    __getattr__ = lazy_attributes(__name__)
