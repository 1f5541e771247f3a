"""Families of arrays: a kind, and what it needs beside the number of elements and the spacing."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from evalframe.model._array import Array


@dataclass(frozen=True)
class ArrayFamily:
    """``value`` is that of the kind's one parameter, as JSON; None is its default."""

    kind: str = "line"
    value: Any = None

    def __post_init__(self) -> None:
        if (kind := KINDS[self.kind]).lists_elements and self.value is None:
            raise ValueError(f"an array of the kind {self.kind} needs array.{kind.parameter}")

    def build(self, elements: int, spacing: float) -> Array:
        if self.size not in (None, elements):
            raise ValueError(f"the array lists {self.size} elements, but there are {elements}")
        return KINDS[self.kind].build(elements, spacing, *self._parameters.values())

    @property
    def size(self) -> int | None:
        """The number of elements, if the family lists them."""
        return len(self.value) if KINDS[self.kind].lists_elements else None

    @property
    def is_spaced(self) -> bool:
        """Whether the spacing has any effect on it."""
        return self.kind != "positions" and not (self.kind == "circular" and self.value)

    @property
    def title(self) -> str:
        if self.kind == "positions":
            return "elements at given positions"
        shown = {} if self.size else self._parameters
        return f"{self.kind} array" + "".join(f" ({key} {value:g})" for key, value in shown.items())

    def identity(self) -> dict[str, Any] | None:
        return None if self.kind == "line" else {"kind": self.kind, **self._parameters}

    def grid(self, elements: int) -> tuple[int, int]:
        """Rows and columns; only a rectangle has several rows."""
        is_grid = self.kind == "rectangular"
        return _rows_and_columns(elements, self.value) if is_grid else (1, elements)

    @property
    def _parameters(self) -> dict[str, Any]:
        return {} if self.value is None else {str(KINDS[self.kind].parameter): self.value}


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


def _rectangular(elements: int, spacing: float, rows: int | None = None) -> Array:
    return Array.rectangular(*_rows_and_columns(elements, rows), spacing)


def _circular(elements: int, spacing: float, radius: float | None = None) -> Array:
    """Without a radius, neighbours are ``spacing`` apart."""
    chord = 2 * math.sin(math.pi / elements)
    return Array.circular(elements, spacing / chord if radius is None else radius)


def _nested(elements: int, spacing: float) -> Array:
    """Two levels, with half the elements in each (Pal and Vaidyanathan, 2010)."""
    dense = elements // 2
    sparse = [(dense + 1) * n - 1 for n in range(1, elements - dense + 1)]
    return Array.line([*range(dense), *sparse], spacing)


def _coprime(elements: int, spacing: float) -> Array:
    """q elements p apart and 2 p elements q apart, which share one (Pal and Vaidyanathan, 2011)."""
    if not (pairs := _coprime_pairs(elements)):
        sizes = [n for n in range(elements - 3, elements + 6) if _coprime_pairs(n)]
        raise ValueError(
            f"a coprime array has 2 p + q - 1 elements for coprime p < q, which {elements} is not; "
            f"use {' or '.join(map(str, sizes))}"
        )
    p, q = max(pairs, key=math.prod)
    return Array.line(sorted({*range(0, p * q, p), *range(0, 2 * p * q, q)}), spacing)


def _coprime_pairs(elements: int) -> list[tuple[int, int]]:
    pairs = [(p, elements + 1 - 2 * p) for p in range(2, elements // 3 + 1)]
    return [pair for pair in pairs if math.gcd(*pair) == 1]


class Kind(NamedTuple):
    build: Callable[..., Array]  # from the number of elements, the spacing and the parameter
    parameter: str | None = None
    lists_elements: bool = False


KINDS = {
    "line": Kind(Array.line),
    "rectangular": Kind(_rectangular, "rows"),
    "circular": Kind(_circular, "radius"),
    "nested": Kind(_nested),
    "coprime": Kind(_coprime),
    "sparse": Kind(lambda _, spacing, places: Array.line(places, spacing), "places", True),
    "positions": Kind(lambda _, __, positions: Array(positions), "positions", True),
}
