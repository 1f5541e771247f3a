"""Weights that undo each element's own phase, and if asked its gain."""

import warnings
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes
from evalframe.model import Array, Scene, Schedule
from evalframe.readers import shape_text
from evalframe.recordings._lines import Lines, UsableSnapshots, stretches, usable_snapshots
from evalframe.recordings._snapshots import OpenFiles, Snapshots
from evalframe.recordings._spec import Reference, Responses

# The share of an element's power that follows the reference; this much is an SNR of -5 dB.
LEAST_COHERENCE = 0.25


@dataclass(frozen=True)
class Calibration:
    weights: Complexes  # (line, element)
    identity: object  # what decides them: their own last bits differ between machines


def calibrate(
    given: Reference | Responses | None, lines: Lines, array: Array, opened: OpenFiles
) -> Calibration:
    """``array`` is one of the lines, or the whole array."""
    if given is None:
        return Calibration(np.ones(lines.dead.shape, np.complex128), None)
    try:
        if isinstance(given, Responses):
            return Calibration(_from_responses(given, lines), astuple(given))
        return _from_reference(given, lines, array, opened)
    except ValueError as error:
        raise ValueError(f"calibration: {error}") from None


def _from_responses(given: Responses, lines: Lines) -> Complexes:
    for key, values in (("phases_deg", given.phases_deg), ("gains", given.gains)):
        if values is not None and np.shape(values) != lines.grid:
            raise ValueError(
                f"{key} is {shape_text(np.shape(values))}, but the array is "
                f"{shape_text(lines.grid)}; give a value for each element, dead ones too"
            )
    phases = np.radians(given.phases_deg or np.zeros(lines.grid))
    return lines.take(np.exp(-1j * phases) / np.asarray(given.gains or 1.0))


def _from_reference(given: Reference, lines: Lines, array: Array, opened: OpenFiles) -> Calibration:
    snapshots = Snapshots(given.capture, opened)
    if snapshots.ports.shape != lines.grid:
        raise ValueError(
            f"the reference has {shape_text(snapshots.ports.shape)} elements and the recording "
            f"{shape_text(lines.grid)}"
        )
    usable, direction = UsableSnapshots(snapshots, lines), given.direction
    if direction is None:
        steering = np.ones(lines.dead.shape[1], np.complex128)
    elif lines.along == "whole":
        steering = array.steering(direction.angle_deg, direction.elevation_deg or 0)
    else:
        # Stored trials rest on the rounding of the steering vectors in the paper's scene.
        paper = Scene.of(Schedule.sliding(1, len(array)), array)
        steering = paper.steering(lines.angle_deg(direction), 0)
    response = _response(_covariances(snapshots, lines), lines)
    own = response * steering.conj()
    weights = np.exp(-1j * np.angle(own))
    if given.gains:
        sizes = np.abs(own)
        typical = np.mean(sizes, axis=1, where=~lines.dead, keepdims=True)
        weights /= np.where(lines.dead, 1, sizes / typical)
    return Calibration(weights, [usable.digest, direction and astuple(direction), given.gains])


def _covariances(snapshots: Snapshots, lines: Lines) -> Complexes:
    """Of each line. Unlike a mean, it does not need the reference's phase to stand still."""
    count, elements = lines.dead.shape
    total = np.zeros((count, elements, elements), np.complex128)
    for values in map(lines.take, stretches(snapshots)):
        used = np.where(lines.counted, values[usable_snapshots(values, lines)], 0)
        by_line = used.astype(np.complex128).transpose(1, 2, 0)
        total += by_line @ by_line.conj().swapaxes(1, 2)
    return np.asarray(total / np.abs(total).max(axis=(1, 2), keepdims=True))


def _response(covariances: NDArray[Any], lines: Lines) -> Complexes:
    """Each element's correlation with the strongest signal on its line's healthy elements."""
    healthy = ~lines.dead
    powers, vectors = np.linalg.eigh(covariances * healthy[:, :, None] * healthy[:, None, :])
    response = (covariances @ vectors[..., -1:])[..., 0]
    # An eigenvector's phase is the linear algebra library's choice; trials must not depend on it.
    anchor = np.take_along_axis(response, healthy.argmax(axis=1)[:, None], axis=1)
    response = response * np.exp(-1j * np.angle(anchor))

    own_power = np.diagonal(covariances, axis1=1, axis2=2).real
    if (silent := healthy & (own_power == 0)).any():
        raise ValueError(f"the elements {lines.names(silent)} are all zero; list them as dead")
    weak = healthy & (np.abs(response) ** 2 < LEAST_COHERENCE * powers[:, -1:] * own_power)
    if weak.any():
        warnings.warn(
            f"the elements {lines.names(weak)} barely hear the calibration's reference; list them "
            "as dead, or check its path and samples",
            stacklevel=2,
        )
    return np.asarray(response)
