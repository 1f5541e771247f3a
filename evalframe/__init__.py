"""Direction-of-arrival estimators, low-rank Hankel approximation, and experiments."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes as _lazy_attributes
from evalframe._version import __version__

if TYPE_CHECKING:
    from evalframe._run import run
    from evalframe.analysis import compare, summarize
    from evalframe.doa import (
        FoundSources,
        Spectrum,
        calibrate,
        count_sources,
        cramer_rao_bound,
        direction_bound,
        estimate_directions,
        estimate_doa,
        spectrum,
        stft,
    )
    from evalframe.doa import find_recorded_sources as find_sources
    from evalframe.engine import add_estimates, simulate, training_data
    from evalframe.lowrank import (
        ExponentialFit,
        LowRankFit,
        Rank1Fit,
        fit_exponentials,
        hankel_lowrank,
        hankel_rank1,
        toeplitz_lowrank,
        toeplitz_rank1,
    )
    from evalframe.model import AliasingWarning, Array, Covariance, Directions, Schedule
    from evalframe.readers import read_array
    from evalframe.store import load
else:
    __getattr__ = _lazy_attributes(__name__)

__all__ = [
    "AliasingWarning",
    "Array",
    "Covariance",
    "Directions",
    "ExponentialFit",
    "FoundSources",
    "LowRankFit",
    "Rank1Fit",
    "Schedule",
    "Spectrum",
    "__version__",
    "add_estimates",
    "calibrate",
    "compare",
    "count_sources",
    "cramer_rao_bound",
    "direction_bound",
    "estimate_directions",
    "estimate_doa",
    "find_sources",
    "fit_exponentials",
    "hankel_lowrank",
    "hankel_rank1",
    "load",
    "read_array",
    "run",
    "simulate",
    "spectrum",
    "stft",
    "summarize",
    "toeplitz_lowrank",
    "toeplitz_rank1",
    "training_data",
]


def __dir__() -> list[str]:
    return __all__
