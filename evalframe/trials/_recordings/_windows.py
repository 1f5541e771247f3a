"""Measurement matrices from snapshots: entry [i, j] is element i + j, read in window j."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

MODES = ("snapshot", "aligned", "recorded")


def snapshots_per_trial(mode: str, windows: int) -> int:
    return 1 if mode == "snapshot" else windows


def by_window(elements: NDArray[Any], rf_chains: int) -> NDArray[Any]:
    """``(..., M)`` to ``(..., D, W)``."""
    windows = elements.shape[-1] - rf_chains + 1
    return elements[..., np.add.outer(np.arange(rf_chains), np.arange(windows))]


def cut_windows(
    snapshots: NDArray[np.complex128], dead: NDArray[np.bool_], rf_chains: int, mode: str
) -> NDArray[np.complex128]:
    """``(..., snapshot, M)`` to ``(..., D, W)``; ``dead`` is ``(..., M)``.

    The model has one amplitude in all windows, but a source's phase moves between snapshots.
    ``aligned`` turns each snapshot to the phase of the first, measured on all healthy elements.
    """
    if mode == "snapshot":
        return by_window(snapshots[..., 0, :], rf_chains)
    windows = np.arange(snapshots.shape[-2])
    matrices = snapshots[..., windows, np.add.outer(np.arange(rf_chains), windows)]
    if mode == "aligned":
        healthy = np.where(dead[..., None, :], 0, snapshots)
        lead = np.angle((healthy * healthy[..., :1, :].conj()).sum(axis=-1))
        matrices = matrices * np.exp(-1j * lead)[..., None, :]
    return matrices
