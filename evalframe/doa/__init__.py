"""Direction-of-arrival estimators: ``evalframe.doa.<name>(x, spacing=..., sector=...)``."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes
from evalframe.doa._estimators import estimator_names

__all__ = estimator_names()

if TYPE_CHECKING:
    from evalframe.doa._bounds import (
        BoundedNoise,
        PlaneWaves,
        cramer_rao_bound,
        deterministic_bound,
        direction_bound,
        has_bound,
        source_covariance,
        stochastic_bound,
        uncorrelated_bound,
    )
    from evalframe.doa._calibration import CalibratedArray, calibrate
    from evalframe.doa._calling import Declaration, EstimatorCall
    from evalframe.doa._catalog import (
        built_in,
        check_suits,
        default_method,
        paper_methods,
        refusal,
        standard_methods,
        traits_of,
    )
    from evalframe.doa._counting import COUNTERS, FALSE_ALARM, count_sources, counted
    from evalframe.doa._estimate import Spectrum, estimate_directions, estimate_doa, spectrum
    from evalframe.doa._estimator import Estimator
    from evalframe.doa._finding._find import FoundSources, find_in, record_of, usual_elevations

    # Here, the name find_sources is the estimator's.
    from evalframe.doa._finding._find import find_sources as find_recorded_sources
    from evalframe.doa._finding._moments import moments_of
    from evalframe.doa._finding._motion import track_of
    from evalframe.doa._finding._packets import INCOHERENT, are_incoherent, is_hankel
    from evalframe.doa._finding._selection import Finding
    from evalframe.doa._finding._snapshots import dead_in_snapshots, dead_warning, find_in_snapshots
    from evalframe.doa._finding._waves import turn
    from evalframe.doa._fits._one_source import objective_over_angle
    from evalframe.doa._parameters import (
        ALWAYS_GIVEN,
        NOISE_ARGUMENTS,
        SCENE_ARGUMENTS,
        SUPPLIED_BY_CALLER,
        check_parameters,
    )
    from evalframe.doa._stft import Framing, stft
    from evalframe.doa._threshold import BeamPattern, near_threshold
    from evalframe.doa._wideband_recording import WidebandSources, wideband_sources

# Type checkers see this too, since the estimators are found by their files.
__getattr__ = lazy_attributes(__name__, {name: f"._estimators.{name}" for name in __all__})


def __dir__() -> list[str]:
    return __all__
