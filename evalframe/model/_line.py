"""The angle convention of a uniform line array.

Element m responds with exp(1j * phase * m), where phase = -2 pi spacing sin(angle). Estimators
work in phase; users see degrees from broadside.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from evalframe._base import Complexes, Reals, positive_number, real_number, real_pair

TURN = 2 * math.pi
# Rounding in a spacing such as 0.5 / sin(60 degrees) must not count as aliasing.
_ALIAS_MARGIN = 1 + 1e-12
# Keeps a grid under two million angles.
_FINEST_STEP_DEG = 1e-4


class AliasingWarning(UserWarning):
    """Several angles in the sector give the same measurements."""


def angle_to_phase(angle_deg: ArrayLike, spacing: float) -> Reals:
    """Radians by which each element leads the one before it."""
    return np.asarray(-TURN * spacing * np.sin(np.radians(np.asarray(angle_deg, np.float64))))


def steering_vectors(angle_deg: ArrayLike, elements: int, spacing: float) -> Complexes:
    """The response of each element to each angle, of shape ``(..., elements)``."""
    phases = angle_to_phase(angle_deg, spacing)[..., None] * np.arange(elements)
    return np.asarray(np.exp(1j * phases))


@dataclass(frozen=True)
class LineArray:
    """Element spacing in wavelengths, and the sector to search in degrees, edges included."""

    spacing: float = 0.5
    sector: tuple[float, float] = (-90.0, 90.0)

    def __post_init__(self) -> None:
        spacing = positive_number("spacing", self.spacing, "wavelengths")
        low, high = real_pair(self.sector)
        if not -90 <= low < high <= 90:
            raise ValueError(
                "sector must be (low, high) in degrees from broadside, with "
                f"-90 <= low < high <= 90; got {self.sector!r}"
            )
        object.__setattr__(self, "spacing", spacing)
        object.__setattr__(self, "sector", (low, high))

    @property
    def has_aliases(self) -> bool:
        """Whether angles inside the sector share a phase. Its two edges alone do not count."""
        low, high = self._sector_phases
        return high - low > TURN * _ALIAS_MARGIN

    @property
    def alias_message(self) -> str:
        low, high = self._sector_phases
        return (
            f"a spacing of {self.spacing:g} wavelengths cannot tell apart all angles from "
            f"{self.sector[0]:g} to {self.sector[1]:g} degrees, so the alias nearest broadside is "
            f"returned; narrow the sector, or use a spacing of at most "
            f"{self.spacing * TURN / (high - low):.4g}"
        )

    @property
    def phase_interval(self) -> tuple[float, float]:
        """The phases to search, at most one turn: of each set of aliases, that nearest zero."""
        low, high = self._sector_phases
        if not self.has_aliases:
            return low, high
        start = min(max(-math.pi, low), high - TURN)
        return start, start + TURN

    def angle_deg(self, phase: ArrayLike) -> Reals:
        """The angle in the sector with this phase, modulo a turn, or else the nearest edge."""
        phase = np.asarray(phase, np.float64)
        low, high = self.phase_interval
        turns = np.round((phase - (low + high) / 2) / TURN)
        phase = np.where((low <= phase) & (phase <= high), phase, phase - TURN * turns)
        angle = np.degrees(np.arcsin(np.clip(phase / (-TURN * self.spacing), -1, 1)))
        # An edge is returned as it was given, not as the arcsine of its sine.
        least, most = self._sector_phases
        angle = np.where(phase <= least, self.sector[1], angle)
        angle = np.where(phase >= most, self.sector[0], angle)
        return np.asarray(np.clip(angle, *self.sector) + 0.0)  # adding zero turns -0.0 into 0.0

    def grid_deg(self, step_deg: float) -> Reals:
        """Angles ``step_deg`` apart from the sector's lower edge, and its upper edge."""
        low, high = self.sector
        if not _FINEST_STEP_DEG <= real_number(step_deg) < math.inf:
            raise ValueError(
                f"step_deg must be a number of degrees, at least {_FINEST_STEP_DEG:g}; "
                f"got {step_deg!r}"
            )
        inner = low + step_deg * np.arange(math.ceil((high - low) / step_deg))
        return np.append(inner[inner < high], high)

    @property
    def _sector_phases(self) -> tuple[float, float]:
        high, low = angle_to_phase(self.sector, self.spacing)
        return float(low), float(high)
