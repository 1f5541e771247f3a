"""Families of arrays: a kind, and what it needs beside the number of elements and the spacing."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from evalframe.model._array import Array, array_digest

# Each kind with the name of its one parameter, if it has any.
KINDS = {
    "line": None,
    "rectangular": "rows",
    "circular": "radius",
    "nested": None,
    "coprime": None,
    "sparse": "places",
    "positions": "positions",
}
_LISTING_ELEMENTS = ("sparse", "positions")


@dataclass(frozen=True)
class ArrayFamily:
    """A kind of array, from which `build` makes one of a given size.

    Attributes:
        value: that of the kind's one parameter, as JSON; None is its default.
        speed: of the waves. With it, all lengths are metres.
        frequency: in hertz, at which an array with a speed is used.
        response: M gains or an M x M matrix, as nested lists.
        loaded: an array from a file, whose response is more than its positions say.
    """

    kind: str = "line"
    value: Any = None
    speed: float | None = None
    frequency: float | None = None
    response: list[Any] | None = None
    loaded: Array | None = None

    def __post_init__(self) -> None:
        if self.kind in _LISTING_ELEMENTS and self.value is None:
            raise ValueError(f"an array of the kind {self.kind} needs array.{KINDS[self.kind]}")
        if self.frequency is not None and self.speed is None:
            raise ValueError(
                "array.frequency would have no effect on lengths in wavelengths; for metres, add "
                "array.speed, which is 343 for sound in air and 299792458 for radio"
            )

    def build(self, elements: int, spacing: float) -> Array:
        if self.size not in (None, elements):
            raise ValueError(f"the array lists {self.size} elements, but there are {elements}")
        return self.completed(self.loaded or self._geometry(elements, spacing))

    def completed(self, array: Array) -> Array:
        """An array of this kind, with the family's speed, response and frequency."""
        if self.speed != array.speed:
            array = Array(array.positions, self.speed)
        if self.response is not None:
            array = array.with_response(self.response)
        return array if self.frequency is None else array.at(self.frequency)

    def _geometry(self, elements: int, spacing: float) -> Array:
        match self.kind:
            case "rectangular":
                return Array.rectangular(*self.grid(elements), spacing)
            case "circular":  # without a radius, neighbours are one spacing apart
                chord = 2 * math.sin(math.pi / elements)
                return Array.circular(elements, self.value or spacing / chord)
            case "nested":
                return Array.line(_nested_places(elements), spacing)
            case "coprime":
                return Array.line(_coprime_places(elements), spacing)
            case "positions":
                return Array(self.value)
        return Array.line(elements if self.value is None else self.value, spacing)

    @property
    def size(self) -> int | None:
        """The number of elements, if the family lists them or their responses."""
        listed = self.value if self.kind in _LISTING_ELEMENTS else self.response
        return None if listed is None else len(listed)

    @property
    def is_plain_line(self) -> bool:
        """Whether it is the paper's array: a uniform line of ideal elements, in wavelengths."""
        return self == ArrayFamily()

    @property
    def is_spaced(self) -> bool:
        """Whether the spacing has any effect on it."""
        return self.kind != "positions" and not (self.kind == "circular" and self.value)

    @property
    def title(self) -> str:
        title = "elements at given positions" if self.kind == "positions" else f"{self.kind} array"
        if self.kind not in _LISTING_ELEMENTS:
            title += "".join(f" ({key} {value:g})" for key, value in self._parameters.items())
        if self.frequency is not None:
            title += f" at {self.frequency:g} Hz"
        return title + " with a known response" * bool(self.loaded or self.response)

    def identity(self) -> dict[str, Any] | None:
        """A response counts by its numbers, wherever they are kept."""
        if self.is_plain_line:
            return None
        digests = [array_digest(self.loaded)] if self.loaded else []
        if self.response is not None:
            numbers = (np.array(self.response) + 0.0).astype("<c16")
            digests.append(hashlib.sha256(numbers.tobytes()).hexdigest()[:16])
        extras = {"speed": self.speed, "frequency": self.frequency, "response": ", ".join(digests)}
        return {"kind": self.kind, **self._parameters, **{k: v for k, v in extras.items() if v}}

    def grid(self, elements: int) -> tuple[int, int]:
        """Rows and columns; only a rectangle has several rows."""
        is_grid = self.kind == "rectangular"
        return _rows_and_columns(elements, self.value) if is_grid else (1, elements)

    @property
    def _parameters(self) -> dict[str, Any]:
        return {} if self.value is None else {str(KINDS[self.kind]): self.value}


def _rows_and_columns(elements: int, rows: int | None) -> tuple[int, int]:
    if rows is None:
        rows = max(n for n in range(1, math.isqrt(elements) + 1) if elements % n == 0)
        if rows == 1:
            raise ValueError(f"{elements} elements make no rectangle; elements counts them all")
    if elements % rows:
        raise ValueError(
            f"{elements} elements do not fill array.rows={rows}; elements counts them all, so "
            f"use a multiple of {rows}"
        )
    return rows, elements // rows


def _nested_places(elements: int) -> list[int]:
    """Two levels, with half the elements in each (Pal and Vaidyanathan, 2010)."""
    dense = elements // 2
    sparse = [(dense + 1) * n - 1 for n in range(1, elements - dense + 1)]
    return [*range(dense), *sparse]


def _coprime_places(elements: int) -> list[int]:
    """q elements p apart and 2 p elements q apart, which share one (Pal and Vaidyanathan, 2011)."""
    if not (pairs := _coprime_pairs(elements)):
        sizes = [n for n in range(elements - 3, elements + 6) if _coprime_pairs(n)]
        raise ValueError(
            f"a coprime array has 2 p + q - 1 elements for coprime p < q, which {elements} is not; "
            f"use {' or '.join(map(str, sizes))}"
        )
    p, q = max(pairs, key=math.prod)
    return sorted({*range(0, p * q, p), *range(0, 2 * p * q, q)})


def _coprime_pairs(elements: int) -> list[tuple[int, int]]:
    pairs = [(p, elements + 1 - 2 * p) for p in range(2, elements // 3 + 1)]
    return [pair for pair in pairs if math.gcd(*pair) == 1]
