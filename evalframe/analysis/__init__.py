"""Statistics, tables, figures and the report. It reads stores and never runs trials."""

from typing import TYPE_CHECKING

from evalframe._base._lazy import lazy_attributes as _lazy_attributes

__all__ = [
    "latex_table",
    "plot_bars",
    "plot_distribution",
    "plot_error",
    "plot_time",
    "print_table",
    "write_report",
]

if TYPE_CHECKING:
    from evalframe.analysis.figures._plots import (
        plot_bars,
        plot_distribution,
        plot_error,
        plot_time,
    )
    from evalframe.analysis.report._report import write_report
    from evalframe.analysis.tables._latex import latex_table
    from evalframe.analysis.tables._terminal import print_table
else:
    __getattr__ = _lazy_attributes(
        __name__,
        {
            **dict.fromkeys(__all__, ".figures._plots"),
            "latex_table": ".tables._latex",
            "print_table": ".tables._terminal",
            "write_report": ".report._report",
        },
    )


def __dir__() -> list[str]:
    return __all__
