"""Dead elements, under the fault model of the paper's UAV experiment."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from evalframe._base import Complexes, Mask, Reals, check_range, unknown_name
from evalframe.simulation._streams import complex_normal

Mode = Literal["noise", "recorded", "mask"]
Element = int | tuple[int, int]  # an index, or a row and a column

# Further apart than this, the weaker of two signals is lost in the rounding of the stronger.
WIDEST_DB = 300


@dataclass(frozen=True)
class Faults:
    """Which elements are dead, and what becomes of their entries.

    ``noise`` replaces them by noise ``alpha_db`` above the healthy entries. ``mask`` does too,
    and also tells the estimators that take a mask. ``recorded`` leaves them as they are.
    """

    dead: tuple[Any, ...] = ()
    alpha_db: float = 10.0
    mode: Mode = "noise"

    def __post_init__(self) -> None:
        check_range("faults.alpha_db", self.alpha_db, -WIDEST_DB, WIDEST_DB)
        if self.mode not in get_args(Mode):
            raise ValueError(unknown_name("faults.mode", self.mode, get_args(Mode)))


def dead_flags(dead: Iterable[Element], grid: tuple[int, int], key: str) -> Mask:
    """True at the row and column of each dead element. A single index counts row by row."""
    flags, (rows, columns) = np.zeros(grid, np.bool_), grid
    for element in dead:
        row, column = element if isinstance(element, tuple) else divmod(element, columns)
        if 0 <= row < rows and 0 <= column < columns:
            flags[row, column] = True
        elif isinstance(element, tuple):
            shape = f"{rows} x {columns}" if rows > 1 else f"one line of {columns}"
            raise ValueError(
                f"{key} includes [{row}, {column}], but the array is {shape} and counts from 0"
            )
        else:
            raise ValueError(
                f"{key} includes {element}, but the array has {flags.size} elements, whose "
                f"indices are 0 to {flags.size - 1}"
            )
    return flags


def listed_elements(dead: Iterable[Element]) -> list[Any]:
    """The elements as JSON values, in an order that does not depend on how they were given."""
    ordered = sorted(set(dead), key=lambda each: each if isinstance(each, tuple) else (0, each))
    return [list(each) if isinstance(each, tuple) else each for each in ordered]


def apply_faults(
    matrices: Complexes,
    dead: Mask,
    faults: Faults,
    rng: np.random.Generator,
) -> tuple[Complexes, Mask | None]:
    """Treat the ``dead`` entries of ``(trial, line, D, W)`` matrices, and return any mask too.

    The noise in a window is scaled by the mean power of that window's healthy entries; where it
    has none, by that of its matrix, or else of its trial. The input is not modified, its dead
    entries may hold NaN, and a trial does not depend on those after it.
    """
    if faults.mode == "recorded" or not dead.any():
        return matrices, None
    dead = np.broadcast_to(dead, matrices.shape)
    healthy = ~dead
    result = np.where(healthy, matrices, 0)
    variance = 10 ** (faults.alpha_db / 10) * _healthy_power(result, healthy)
    deviation = np.broadcast_to(np.sqrt(variance), dead.shape)[dead]
    result[dead] = deviation * complex_normal(rng, deviation.shape)
    return result, healthy if faults.mode == "mask" else None


def _healthy_power(zeroed: Complexes, healthy: Mask) -> Reals:
    energy = (zeroed.real**2 + zeroed.imag**2).sum(axis=-2, keepdims=True)
    count = healthy.sum(axis=-2, keepdims=True)
    for wider in ((-1,), (-3, -1)):
        empty = count == 0
        energy = np.where(empty, energy.sum(axis=wider, keepdims=True), energy)
        count = np.where(empty, count.sum(axis=wider, keepdims=True), count)
    if not count.all():
        raise ValueError("every element of a trial is dead; list fewer in faults.dead")
    return np.asarray(energy / count)
