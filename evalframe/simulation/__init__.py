"""Synthetic trials: sources, noise, impairments and faults."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

if TYPE_CHECKING:
    from evalframe.simulation._bounds import stochastic_kind
    from evalframe.simulation._catalog import built_in_models
    from evalframe.simulation._faults import (
        Element,
        Faults,
        apply_faults,
        dead_flags,
        listed_elements,
    )
    from evalframe.simulation._simulation import Simulation
    from evalframe.simulation._sources import Sources
    from evalframe.simulation._stages import CONTEXT
    from evalframe.simulation._streams import complex_normal, page_length, pages, stream
    from evalframe.simulation._trial_set import Block, Cell, Label, Trials, TrialSet, stored_shape
else:
    __getattr__ = lazy_attributes(__name__)
