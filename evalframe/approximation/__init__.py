"""What ``evalframe approximate`` works out: the fit of a matrix or a series in a file."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

if TYPE_CHECKING:
    from evalframe.approximation._answer import approximate
    from evalframe.approximation._input import read_input
    from evalframe.approximation._matrix import Request
    from evalframe.approximation._plot import plot_answer
    from evalframe.approximation._report import as_json, as_text
    from evalframe.approximation._save import check_target, replacing, save_answer
else:
    __getattr__ = lazy_attributes(__name__)
