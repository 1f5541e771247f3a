"""Synthetic trials: sources, noise, impairments and faults."""

from pathlib import Path
from pkgutil import iter_modules
from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

# The noise models and impairments by name. The module student_t defines the class StudentT.
MODELS = {
    found.name.title().replace("_", ""): f".{folder}.{found.name}"
    for folder in ("_noise", "_impairments")
    for found in iter_modules([str(Path(__file__).parent / folder)])
    if not found.name.startswith("_")
}

if TYPE_CHECKING:
    from evalframe.simulation._faults import (
        Element,
        Faults,
        apply_faults,
        dead_flags,
        listed_elements,
    )
    from evalframe.simulation._simulation import Simulation
    from evalframe.simulation._sources import Sources
    from evalframe.simulation._streams import complex_normal, page_length, pages, stream
    from evalframe.simulation._trial_set import (
        Block,
        Cell,
        Label,
        Source,
        Trials,
        TrialSet,
        stored_shape,
    )
else:
    __getattr__ = lazy_attributes(__name__, MODELS)
