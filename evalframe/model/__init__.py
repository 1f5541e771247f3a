"""The model: arrays, schedules and scenes, and their measurements and directions."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

if TYPE_CHECKING:
    from evalframe.model._array import (
        Array,
        TransformedArray,
        array_digest,
        is_saved_array,
        tangent_vectors,
        unit_vectors,
    )
    from evalframe.model._directions import Directions, angle_between
    from evalframe.model._families import KINDS, ArrayFamily
    from evalframe.model._line import (
        TURN,
        AliasingWarning,
        LineArray,
        angle_to_phase,
        steering_vectors,
    )
    from evalframe.model._measurements import (
        Chunks,
        Covariance,
        averaged,
        batch_shape,
        checked_mask,
        checked_matrices,
        energies,
        live_elements,
        prepared_chunks,
        read_measurements,
        sensor_means,
        summed_chunks,
    )
    from evalframe.model._named_schedules import (
        BLUETOOTH,
        implied_signal,
        make_schedule,
        schedule_identity,
        switched_schedule,
        wideband_schedule,
        window_shape,
    )
    from evalframe.model._parsing import (
        SHARED_ARRAY_KEYS,
        parse_array,
        parse_schedule,
        read_schedule,
    )
    from evalframe.model._scene import Interval, Scene, Signal, dimensions, line_lattice
    from evalframe.model._schedule import Kind, Schedule, ScheduleMatrix, by_instant
else:
    __getattr__ = lazy_attributes(__name__)
