"""Statistics, tables, figures and the report. It reads stores and never runs trials."""

from typing import TYPE_CHECKING

from evalframe._base._lazy import lazy_attributes as _lazy_attributes

__all__ = ["plot_bars", "plot_distribution", "plot_error", "plot_time"]

if TYPE_CHECKING:
    from evalframe.analysis.figures._plots import (
        plot_bars,
        plot_distribution,
        plot_error,
        plot_time,
    )
else:
    __getattr__ = _lazy_attributes(__name__, dict.fromkeys(__all__, ".figures._plots"))


def __dir__() -> list[str]:
    return __all__
