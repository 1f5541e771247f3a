"""Statistics, tables, figures and the report. It reads stores and never runs trials."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

__all__ = [
    "journal_style",
    "latex_table",
    "plot_bars",
    "plot_distribution",
    "plot_error",
    "plot_time",
    "print_table",
    "write_report",
]

if TYPE_CHECKING:
    from evalframe.analysis._analysis import IN_MEMORY_BYTES, Analysis, analyze
    from evalframe.analysis._comparison import compare
    from evalframe.analysis._latex import latex_table
    from evalframe.analysis._metrics import GROSS_DEG, METRICS, metric_named
    from evalframe.analysis._plots import plot_bars, plot_distribution, plot_error, plot_time
    from evalframe.analysis._report import write_report
    from evalframe.analysis._results import attribute
    from evalframe.analysis._style import journal_style, styles_of
    from evalframe.analysis._summary import summarize
    from evalframe.analysis._tables import csv_table, print_table
else:
    __getattr__ = lazy_attributes(__name__)


def __dir__() -> list[str]:
    return __all__
