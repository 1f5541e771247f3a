"""Small pieces that every layer may use."""

from typing import TYPE_CHECKING

from evalframe._base._lazy import lazy_attributes

if TYPE_CHECKING:
    from evalframe._base._bundled import bundled_folder
    from evalframe._base._intervals import (
        LEAST_OBSERVATIONS,
        ConfidenceInterval,
        Counts,
        Moments,
        centre,
        effective_count,
        mean_interval,
        student_score,
        sufficient,
    )
    from evalframe._base._nested import flatten, typed_settings
    from evalframe._base._processes import detach, in_parallel, may_fork, usable_processors
    from evalframe._base._spelling import unknown_name
    from evalframe._base._types import Complexes, Indices, Mask, Reals
    from evalframe._base._validation import (
        boolean_mask,
        broadcast_mask,
        check_range,
        number_array,
        positive_number,
        real_array,
        real_number,
        real_pair,
        split_masked,
        whole_number,
    )
else:
    __getattr__ = lazy_attributes(__name__)
