"""Recorded trials: descriptors, and the way from a recording's files to measurements."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

if TYPE_CHECKING:
    from evalframe.recordings._dataset import Settings, dataset_descriptions, open_dataset
    from evalframe.recordings._download import cache_folder
    from evalframe.recordings._lines import Lines
    from evalframe.recordings._recording import MODES, Cutting, Recording, open_recording
    from evalframe.recordings._snapshots import OpenFiles
    from evalframe.recordings._spec import (
        MOST_ELEMENTS,
        Capture,
        Direction,
        Files,
        RecordingSpec,
        Reference,
        Responses,
        checked_axes,
    )
else:
    __getattr__ = lazy_attributes(__name__)
