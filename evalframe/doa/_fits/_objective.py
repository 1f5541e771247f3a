"""What the Hankel estimators minimise, as a curve over angle."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import unknown_name
from evalframe.lowrank import circle_l1_costs, circle_l2_errors
from evalframe.model import (
    LineArray,
    Scene,
    angle_to_phase,
    checked_mask,
    checked_matrices,
    prepared_chunks,
)

_ERRORS = {"l1": circle_l1_costs, "l2": circle_l2_errors}


def objective_over_angle(
    x: ArrayLike, angles_deg: ArrayLike, *, norm: str, spacing: float, mask: ArrayLike | None = None
) -> NDArray[np.float64]:
    """The least norm of X - c a(theta)[i + j] over c, for one matrix, at each angle theta.

    It is in the units of X: the sum of magnitudes for ``"l1"``, the Frobenius norm for ``"l2"``.
    """
    if norm not in _ERRORS:
        raise ValueError(unknown_name("norm", norm, _ERRORS))
    given = checked_matrices(x)
    if given.ndim != 2:
        raise ValueError(f"expected one matrix of shape (D, W), got shape {given.shape}")
    if not np.isfinite(angles := np.asarray(angles_deg, np.float64)).all():
        raise ValueError("angles_deg holds NaN or infinity; give angles in degrees")
    phases = angle_to_phase(angles, LineArray(spacing).spacing)
    ((_, (matrix,), kept, _),) = prepared_chunks(
        given, checked_mask(mask, given.shape), Scene.paper(given.shape)
    )
    errors = _ERRORS[norm](matrix, phases.ravel(), None if kept is None else kept[0])
    largest = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
    scale = abs(complex(given[largest])) / abs(complex(matrix[largest]))
    return errors.reshape(phases.shape) * scale
