"""From a user's recording to its sources: what ``evalframe estimate`` works out."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

if TYPE_CHECKING:
    from evalframe.direction_finding._answer import find_directions
    from evalframe.direction_finding._plot import plot_answer
    from evalframe.direction_finding._wording import as_json, as_text
    from evalframe.direction_finding.inputs._measurements import family_of, spacing_of
    from evalframe.direction_finding.inputs._request import Request, SnapshotOptions
else:
    __getattr__ = lazy_attributes(__name__)
