"""Turns a few lines of mathematics into an estimator that keeps the common contract."""

import inspect
import warnings
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe.doa._calling import check_parameters
from evalframe.doa._line import TURN, AliasingWarning, LineArray
from evalframe.doa._measurements import (
    Chunks,
    Mask,
    checked_mask,
    checked_matrices,
    live_elements,
    prepared_chunks,
)

Phases: TypeAlias = NDArray[np.float64]

_MASK_ALIAS_MESSAGE = (
    "the mask leaves only evenly spaced elements, too far apart to tell apart all angles in the "
    "sector, so the alias nearest broadside is returned; narrow the sector, or mask less"
)


class Estimator(Protocol):
    """Degrees of shape ``(...)`` from measurement matrices of shape ``(..., D, W)``."""

    batched: bool
    revision: int

    def __call__(
        self,
        x: ArrayLike,
        *,
        spacing: float = 0.5,
        sector: tuple[float, float] = (-90, 90),
        **parameters: Any,
    ) -> NDArray[np.float64]: ...


Prepare: TypeAlias = Callable[[NDArray[Any], Mask | None], Chunks]


def estimator(
    *, revision: int, prepare: Prepare = prepared_chunks
) -> Callable[[Callable[..., Phases]], Estimator]:
    """Raise ``revision`` with any change that moves the estimates by more than rounding."""
    return partial(_estimator, revision=revision, prepare=prepare)


def _estimator(core: Callable[..., Phases], revision: int, prepare: Prepare) -> Estimator:
    """Make an estimator of ``core(x, array, *, [mask,] **parameters)``.

    The core gets ``x`` and ``mask`` as ``prepare`` yields them, and a `LineArray`. It
    returns each matrix's phase step from element to element, best sought in
    ``array.phase_interval``. Any phase is accepted: it is taken modulo a turn, and to the nearest
    edge if that leaves it outside the sector.
    """
    own = list(inspect.signature(core).parameters.values())[2:]
    known = {parameter.name for parameter in own}

    @wraps(core)
    def estimate(
        x: ArrayLike,
        *,
        spacing: float = 0.5,
        sector: tuple[float, float] = (-90, 90),
        **parameters: Any,
    ) -> NDArray[np.float64]:
        mask = parameters.pop("mask", None)
        if mask is not None and "mask" not in known:
            raise ValueError(f"{core.__name__} takes no mask; hankel_l1 and hankel_l2 do")
        if not known.issuperset(parameters):
            check_parameters(estimate, parameters, core.__name__, positional=1)
        array = LineArray(spacing, sector)
        matrices = checked_matrices(x)
        phases = np.empty(matrices.shape[:-2])
        aliasing = array.alias_message if array.has_aliases else None
        for part, chunk, counts in prepare(matrices, checked_mask(mask, matrices.shape)):
            masked = {"mask": counts} if "mask" in known else {}
            found = core(chunk, array, **masked, **parameters)
            if counts is not None and (period := _aliasing_period(counts, array)).any():
                found = _nearest_broadside(found, period, array)
                aliasing = aliasing or _MASK_ALIAS_MESSAGE
            phases.reshape(-1)[part] = found
        if aliasing:
            warnings.warn(aliasing, AliasingWarning, stacklevel=2)
        return array.angle_deg(phases)[()]

    public = inspect.signature(estimate, follow_wrapped=False)
    common = list(public.parameters.values())[:3]
    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own]
    vars(estimate).update(batched=True, __signature__=public.replace(parameters=common + keywords))
    vars(estimate).update(revision=revision)
    return cast(Estimator, estimate)


def _aliasing_period(mask: Mask, array: LineArray) -> Phases:
    """With only every g-th element left, fits repeat every 1/g turn. Zero where that is no harm."""
    live = live_elements(mask)
    offsets = np.arange(live.shape[1]) - live.argmax(axis=1)[:, None]
    stride = np.gcd.reduce(np.where(live, offsets, 0), axis=1)
    low, high = array.phase_interval
    return np.where((stride > 1) & (TURN / stride < high - low), TURN / stride, 0.0)


def _nearest_broadside(phase: Phases, period: Phases, array: LineArray) -> Phases:
    low, high = array.phase_interval
    step = np.where(period > 0, period, TURN)
    shifts = np.clip(
        np.round(-phase / step), np.ceil((low - phase) / step), np.floor((high - phase) / step)
    )
    return np.asarray(phase + shifts * period)
