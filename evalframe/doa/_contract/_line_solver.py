"""The tuned route for the paper's scene, on which a solver returns one phase step a matrix."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evalframe.model import (
    TURN,
    Chunks,
    Directions,
    LineArray,
    Mask,
    Measurements,
    Phases,
    Scene,
    live_elements,
    prepared_chunks,
)

Prepare: TypeAlias = Callable[[NDArray[Any], Mask | None, Scene], Chunks]
Assess: TypeAlias = Callable[[Measurements, Scene, Mask | None, Phases], Directions]

_MASK_ALIAS_MESSAGE = (
    "the mask leaves only evenly spaced elements, too far apart to tell apart all angles in the "
    "sector, so the alias nearest broadside is returned; narrow the sector, or mask less"
)


@dataclass(frozen=True)
class LineSolver:
    """``solve(x, line, *, [mask,] **parameters)`` gets chunks as ``prepare`` yields them.

    It returns each matrix's phase step from element to element, best sought in
    ``line.phase_interval``. Any phase is accepted: it is taken modulo a turn, and to the nearest
    edge if that leaves it outside the sector. ``assess(x, scene, mask, angle_deg)`` adds standard
    errors and powers to the ``(n, 1)`` angles, and is called only where they are wanted.
    """

    solve: Callable[..., Phases]
    prepare: Prepare = prepared_chunks
    assess: Assess | None = None

    def angles(
        self, x: NDArray[Any], scene: Scene, mask: Mask | None, parameters: Mapping[str, Any]
    ) -> tuple[Phases, str | None]:
        """Degrees for the flattened batch, and a warning if they have aliases."""
        line = scene.line
        assert line is not None
        phases = np.empty(x.shape[:-2]).reshape(-1)
        aliasing = line.alias_message if line.has_aliases else None
        for chunk in self.prepare(x, mask, scene):
            found = self.solve(chunk.values, line, **chunk.keywords, **parameters)
            if (
                chunk.mask is not None
                and (period := _aliasing_period(chunk.mask, scene, line)).any()
            ):
                found = _nearest_broadside(found, period, line)
                aliasing = aliasing or _MASK_ALIAS_MESSAGE
            phases[chunk.part] = found
        return line.angle_deg(phases), aliasing


def _aliasing_period(mask: Mask, scene: Scene, line: LineArray) -> Phases:
    """With only every g-th element left, fits repeat every 1/g turn. Zero where that is no harm."""
    live = live_elements(mask, scene.schedule)
    offsets = np.arange(live.shape[1]) - live.argmax(axis=1)[:, None]
    stride = np.gcd.reduce(np.where(live, offsets, 0), axis=1)
    low, high = line.phase_interval
    return np.where((stride > 1) & (TURN / stride < high - low), TURN / stride, 0.0)


def _nearest_broadside(phase: Phases, period: Phases, line: LineArray) -> Phases:
    low, high = line.phase_interval
    step = np.where(period > 0, period, TURN)
    shifts = np.clip(
        np.round(-phase / step), np.ceil((low - phase) / step), np.floor((high - phase) / step)
    )
    return np.asarray(phase + shifts * period)
