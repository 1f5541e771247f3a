"""Direction-of-arrival estimators, low-rank Hankel approximation, and experiments."""

from typing import TYPE_CHECKING

from evalframe._base._lazy import lazy_attributes as _lazy_attributes
from evalframe._version import __version__

if TYPE_CHECKING:
    from evalframe._run import run
    from evalframe.analysis.statistics._compare import compare
    from evalframe.analysis.statistics._summary import summarize
    from evalframe.doa._bounds._direction_bound import direction_bound
    from evalframe.doa._bounds._sliding import cramer_rao_bound
    from evalframe.doa._estimate import estimate_directions, estimate_doa
    from evalframe.doa._fits._counting import count_sources
    from evalframe.doa._model._array import Array
    from evalframe.doa._model._directions import Directions
    from evalframe.doa._model._line import AliasingWarning
    from evalframe.doa._model._schedule import Schedule
    from evalframe.doa._spectrum import Spectrum, spectrum
    from evalframe.engine._outside import add_estimates
    from evalframe.engine._simulate import simulate
    from evalframe.lowrank._fit import Rank1Fit
    from evalframe.lowrank._rank1 import hankel_rank1, toeplitz_rank1
    from evalframe.lowrank.rank_k._exponentials import fit_exponentials
    from evalframe.lowrank.rank_k._fits import ExponentialFit, LowRankFit
    from evalframe.lowrank.rank_k._hankel import hankel_lowrank, toeplitz_lowrank
    from evalframe.readers._read import read_array
    from evalframe.store._load import load
else:
    __getattr__ = _lazy_attributes(
        __name__,
        {
            "AliasingWarning": ".doa._model._line",
            "Array": ".doa._model._array",
            "Directions": ".doa._model._directions",
            "ExponentialFit": ".lowrank.rank_k._fits",
            "LowRankFit": ".lowrank.rank_k._fits",
            "Rank1Fit": ".lowrank._fit",
            "Schedule": ".doa._model._schedule",
            "Spectrum": ".doa._spectrum",
            "add_estimates": ".engine._outside",
            "compare": ".analysis.statistics._compare",
            "count_sources": ".doa._fits._counting",
            "cramer_rao_bound": ".doa._bounds._sliding",
            "direction_bound": ".doa._bounds._direction_bound",
            "estimate_directions": ".doa._estimate",
            "estimate_doa": ".doa._estimate",
            "fit_exponentials": ".lowrank.rank_k._exponentials",
            "hankel_lowrank": ".lowrank.rank_k._hankel",
            "hankel_rank1": ".lowrank._rank1",
            "load": ".store._load",
            "read_array": ".readers._read",
            "run": "._run",
            "simulate": ".engine._simulate",
            "spectrum": ".doa._spectrum",
            "summarize": ".analysis.statistics._summary",
            "toeplitz_lowrank": ".lowrank.rank_k._hankel",
            "toeplitz_rank1": ".lowrank._rank1",
        },
    )

__all__ = [
    "AliasingWarning",
    "Array",
    "Directions",
    "ExponentialFit",
    "LowRankFit",
    "Rank1Fit",
    "Schedule",
    "Spectrum",
    "__version__",
    "add_estimates",
    "compare",
    "count_sources",
    "cramer_rao_bound",
    "direction_bound",
    "estimate_directions",
    "estimate_doa",
    "fit_exponentials",
    "hankel_lowrank",
    "hankel_rank1",
    "load",
    "read_array",
    "run",
    "simulate",
    "spectrum",
    "summarize",
    "toeplitz_lowrank",
    "toeplitz_rank1",
]


def __dir__() -> list[str]:
    return __all__
