"""Whether data look like plane waves, and if not, what they look like instead.

Each check compares the share of the energy that the plane wave explains with the share that a
freer model does. A freer model always explains more, so an F-test allows for what noise gives it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri

# Below this much of a freer model's share, elements are off by over 20 degrees of phase.
LEAST_RELATIVE_SHARE = 0.85
LEAST_SHARE = 0.3  # a plane wave at -4 dB
LEAST_SHARE_OF_ONE_SNAPSHOT = 0.75  # where noise and bad phases cannot be told apart
LEAST_SHARE_OF_A_PACKET = 0.5
CONFIDENCE = 0.999
ROUNDING = 1e-4  # of the energy: covers the phase grid's step and a text file's few digits
PHASES_PER_ELEMENT = 256
MOST_CHECKED = 50

UNCALIBRATED = (
    "the elements' phases or gains are off: calibration is missing, the elements are out of "
    "order, one is dead, or there are several sources"
)
INCOHERENT = (
    "the windows differ in phase or gain, as when they are taken at different instants; or these "
    "are snapshots (give --axes) or packets (give --schedule); or one axis is reversed"
)
MISDESCRIBED = "the data are mostly noise, or the schedule, the array or the calibration is wrong"
NOISY = "the data are mostly noise or impulses, are uncalibrated, or have their axes swapped"


@dataclass(frozen=True)
class Diagnosis:
    share: float  # of the energy, in the best plane wave
    cause: str | None

    @property
    def remarks(self) -> list[str]:
        if self.cause is None:
            return []
        if not self.share:
            return [f"the data hold more than noise, but no plane wave. Probably {self.cause}"]
        return [
            f"poor fit: plane waves explain {self.share:.0%} of the energy. Probably {self.cause}"
        ]


def diagnose_matrices(matrices: NDArray[np.complex128], mask: NDArray[np.bool_]) -> Diagnosis:
    """Of ``(n, D, W)`` matrices that are zero where the mask is false."""
    step = -(-len(matrices) // MOST_CHECKED)
    return _typical(list(map(_diagnose_matrix, matrices[::step], mask[::step])))


def diagnose_covariance(
    covariance: NDArray[Any], snapshots: float, sources: int, share: float
) -> Diagnosis:
    """Of snapshots in which ``sources`` plane waves explain this share of the energy."""
    elements, rank = len(covariance), max(1, sources)
    if snapshots == 1:
        is_poor = 0 < share < LEAST_SHARE_OF_ONE_SNAPSHOT
        return Diagnosis(share, f"it is noisy, or {UNCALIBRATED}" if is_poor else None)
    values = np.linalg.eigvalsh(covariance)
    free = float(values[-rank:].sum() / values.sum())
    remaining = (elements - rank) * (snapshots - rank)
    # What noise alone puts into any K directions says nothing of the array.
    chance = rank * (1 - free) / max(1, elements - rank)
    is_poor = share - chance < LEAST_RELATIVE_SHARE * (free - chance)
    if not sources:  # uncalibrated elements hear a source that no plane wave shows
        is_poor = (free * elements - 1) / (elements - 1) > LEAST_SHARE_OF_ONE_SNAPSHOT
    if is_poor and _is_significant(share, free, rank * elements, remaining):
        swapped = "the axes are swapped, or " if elements > snapshots else ""
        outside = "" if sources else "the source lies outside the sector, or "
        return Diagnosis(share, swapped + outside + UNCALIBRATED)
    return Diagnosis(share, None)


def diagnose_share(share: float, sources: int) -> Diagnosis:
    """Where there is no freer model to compare with."""
    return Diagnosis(share, MISDESCRIBED if sources and share < LEAST_SHARE_OF_A_PACKET else None)


def is_hankel_within_noise(table: NDArray[Any]) -> bool:
    """Whether one plane wave over rows and columns fits as well as any rank-1 matrix does."""
    if not (np.isfinite(table).all() and table.any()):
        return False
    x, (rows, columns) = _unit_energy(table), table.shape
    share = _wave_share(_element_sums(x), x.size)
    free = _rank1_share(x)
    extra, remaining = rows + columns - 2, (rows - 1) * (columns - 1)
    return share > LEAST_SHARE and not _is_significant(share, free, extra, remaining)


def _diagnose_matrix(matrix: NDArray[Any], mask: NDArray[np.bool_]) -> Diagnosis:
    x, (rows, columns) = _unit_energy(matrix), matrix.shape
    sums, counts = _element_sums(x), _element_sums(mask).real
    entries, elements = int(mask.sum()), int(np.count_nonzero(counts))
    share = _wave_share(sums, entries)
    hankel = float((np.abs(sums[counts > 0]) ** 2 / counts[counts > 0]).sum())
    freer = [
        (hankel, elements - 1, entries - elements, UNCALIBRATED),
        (_rank1_share(x), rows + columns - 2, entries - rows - columns + 1, INCOHERENT),
    ]
    for free, extra, remaining, cause in sorted(freer, reverse=True):
        if share < LEAST_RELATIVE_SHARE * free and _is_significant(share, free, extra, remaining):
            return Diagnosis(share, cause)
    return Diagnosis(share, NOISY if share < LEAST_SHARE else None)


def _typical(each: list[Diagnosis]) -> Diagnosis:
    causes = [one.cause for one in each]
    share = float(np.median([one.share for one in each]))
    found = [cause for cause in causes if cause]
    return Diagnosis(share, max(found, key=found.count) if 2 * len(found) >= len(each) else None)


def _unit_energy(values: NDArray[Any]) -> NDArray[np.complex128]:
    scaled = values.astype(np.complex128)
    scaled /= np.abs(scaled).max()
    return np.asarray(scaled / np.linalg.norm(scaled))


def _element_sums(matrix: NDArray[Any]) -> NDArray[np.complex128]:
    rows, columns = matrix.shape
    sums = np.zeros(rows + columns - 1, np.complex128)
    for row in range(rows):
        sums[row : row + columns] += matrix[row]
    return sums


def _wave_share(sums: NDArray[np.complex128], entries: int) -> float:
    return float(np.abs(np.fft.fft(sums, PHASES_PER_ELEMENT * len(sums))).max() ** 2 / entries)


def _rank1_share(x: NDArray[np.complex128]) -> float:
    return float(np.linalg.norm(x, 2) ** 2)


def _is_significant(share: float, free: float, extra: int, remaining: float) -> bool:
    """``extra`` and ``remaining`` are the complex degrees of freedom gained, and left over."""
    if remaining < 1:
        return False
    allowed = fdtri(2 * extra, 2 * remaining, CONFIDENCE) * extra / remaining * (1 - free)
    return bool(free - share > allowed + ROUNDING)
