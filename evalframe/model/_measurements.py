"""Checks of measurements and masks, and the forms in which estimators get them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from evalframe._base import (
    Complexes,
    Mask,
    Reals,
    broadcast_mask,
    number_array,
    unknown_name,
    whole_number,
)
from evalframe.lowrank import antidiagonal_lengths, antidiagonal_sums
from evalframe.model._array import Array
from evalframe.model._scene import Scene
from evalframe.model._schedule import Schedule

# Bounds the memory of conversions and of estimators' temporaries, whatever the batch.
_CHUNK_ENTRIES = 1 << 19
_CHUNK_MATRICES = 1 << 12
# Matrices with a sum of squares in this range are safe as they are, so most are never copied.
_LEAST_ENERGY, _MOST_ENERGY = 1e-9, 1e9
# Matrices that need no conversion take no memory, so their chunks may be this many times longer.
_STRETCH = 8
# A covariance may miss being Hermitian, or semidefinite, by this share of its size. That allows
# for single precision, and for text with five significant digits.
_COVARIANCE_ROUNDING = 1e-4


class Covariance:
    """A sample covariance ``x @ x.conj().T / N``, which stands for N snapshots x.

    Every method that depends on the snapshots through their covariance alone takes it in place of
    x, and gives the same answer. The others refuse it by name.

    Args:
        matrix: Hermitian and positive semidefinite, of shape ``(..., M, M)``. Entry ``[m, n]`` is
            the mean of ``x[m] * conj(x[n])``; its transpose would mirror every direction.
        snapshots: N, on which standard errors and the number of sources depend.

    Example:
        >>> from evalframe import estimate_directions
        >>> a = Array.line(4).steering(25)
        >>> covariance = Covariance(np.outer(a, a.conj()) + np.eye(4), snapshots=100)
        >>> estimate_directions(covariance).angle_deg.round(3)
        array([25.])
    """

    def __init__(self, matrix: ArrayLike, snapshots: int) -> None:
        self.snapshots = whole_number("snapshots", snapshots)
        self.matrix = _checked_hermitian(matrix)
        self.matrix.flags.writeable = False
        self._columns = _equivalent_columns(self.matrix, self.snapshots)

    @property
    def columns(self) -> Complexes:
        """``(..., M, min(M, N))`` columns of equal energy that have this sample covariance."""
        return self._columns.copy()

    def __repr__(self) -> str:
        return f"<Covariance of shape {self.matrix.shape}, from {self.snapshots} snapshots>"


def _checked_hermitian(matrix: ArrayLike) -> Complexes:
    given = number_array("a covariance", matrix).astype(np.complex128)
    if given.ndim < 2 or not 2 <= given.shape[-1] == given.shape[-2]:
        raise ValueError(
            f"a covariance must have shape (..., M, M) with M at least 2, got {given.shape}"
        )
    if not np.isfinite(given).all():
        raise ValueError("the covariance holds NaN or infinity; leave those elements out")
    skew, size = (np.abs(each).max(axis=(-2, -1)) for each in (given - given.conj().mT, given))
    if (skew > _COVARIANCE_ROUNDING * size).any():
        raise ValueError(
            "the covariance is not Hermitian; it must be x @ x.conj().T / N, with both triangles"
        )
    return np.asarray(given / 2 + given.conj().mT / 2)


def _equivalent_columns(matrix: Complexes, snapshots: int) -> Complexes:
    values, vectors = np.linalg.eigh(matrix)
    rounding = _COVARIANCE_ROUNDING * np.abs(values).max(axis=-1, keepdims=True)
    if (values < -rounding).any():
        raise ValueError(
            f"the covariance is not positive semidefinite: it has the eigenvalue {values.min():.3g}"
            "; keep its diagonal, and subtract no noise from it"
        )
    if (values[..., :-snapshots] > rounding).any():
        raise ValueError(
            f"the covariance has a higher rank than snapshots={snapshots} can give it; snapshots "
            "is the number that were averaged"
        )
    factor = vectors[..., -snapshots:] * np.sqrt(values[..., None, -snapshots:].clip(0))
    return np.fft.fft(factor)


class Chunk(NamedTuple):
    part: slice  # of the flattened batch
    values: Complexes
    mask: Mask | None
    exponents: NDArray[np.int32] | None = None  # each measurement was divided by 2 to this power

    @property
    def keywords(self) -> dict[str, Mask]:
        """What a solver is called with: a mask only if there is one."""
        return {} if self.mask is None else {"mask": self.mask}


Chunks: TypeAlias = Iterator[Chunk]


def checked_matrices(x: ArrayLike) -> NDArray[Any]:
    """``x`` as a numeric array of shape ``(..., D, W)``, with D and W at least 2."""
    matrices = number_array("X", x)
    if matrices.ndim < 2 or min(matrices.shape[-2:]) < 2:
        raise ValueError(
            f"X must have shape (..., D, W) with at least 2 RF chains and 2 windows, got "
            f"{matrices.shape}; cut a snapshot r into windows with "
            "numpy.lib.stride_tricks.sliding_window_view(r, W)"
        )
    return matrices


def read_measurements(
    x: ArrayLike | Covariance, schedule: str | Schedule, array: Array | None, **scene: Any
) -> tuple[NDArray[Any], Scene]:
    """The data and the scene of a public call; ``scene`` holds the keywords of `Scene.of`.

    A covariance is read as its equivalent columns.
    """
    if scene.get("sources") is not None:
        whole_number("sources", scene["sources"])
    if isinstance(x, Covariance):
        # The public calls have "sliding" as their default, so it cannot be taken for a request.
        is_default = isinstance(schedule, str) and schedule == "sliding"
        if not (is_default or schedule == "snapshots") or scene.get("signal") not in (None, "free"):
            raise ValueError("a Covariance stands for snapshots of signals that are 'free'")
        columns, read = read_measurements(x.columns, "snapshots", array, **scene)
        return columns, replace(read, covariance_snapshots=x.snapshots)
    values = number_array("X", x)
    if isinstance(schedule, Schedule):
        if values.shape[-len(schedule.shape) :] != schedule.shape:
            raise ValueError(
                f"X has shape {values.shape}, which must end in the schedule's, {schedule.shape}"
            )
    elif schedule == "sliding":
        schedule = Schedule.sliding(*checked_matrices(values).shape[-2:])
    elif schedule == "snapshots":
        if values.ndim < 2 or values.shape[-2] < 2 or not values.shape[-1]:
            raise ValueError(
                f"snapshots must have shape (..., M, N), element by instant, with M at least 2; "
                f"got {values.shape}. One snapshot r is r[:, None]"
            )
        schedule = Schedule.snapshots(*values.shape[-2:])
    else:
        raise ValueError(unknown_name("schedule", schedule, ("sliding", "snapshots")))
    return values, Scene.of(schedule, array, **scene)


def checked_mask(mask: ArrayLike | None, shape: tuple[int, ...]) -> Mask | None:
    return None if mask is None else broadcast_mask(mask, shape)


def prepared_chunks(x: NDArray[Any], mask: Mask | None, scene: Scene) -> Chunks:
    """Runs of the flattened batch, as contiguous arrays that must not be written to.

    Entries are finite, and zero where masked. No measurement is all zero, or so large or small
    that its powers overflow or vanish: such a one is scaled by a power of two, which is exact.
    """
    for chunk in unchecked_chunks(x, mask, scene):
        energy = energies(chunk.values)
        safe = (energy > _LEAST_ENERGY) & (energy < _MOST_ENERGY)
        yield chunk if safe.all() else rescaled(chunk, safe, batch_shape(x, scene))


def unchecked_chunks(x: NDArray[Any], mask: Mask | None, scene: Scene, stretch: int = 1) -> Chunks:
    """As `prepared_chunks`, but with the values as they are, and ``stretch`` times as many."""
    batch, shape = batch_shape(x, scene), scene.schedule.shape
    x = x.reshape(-1, *shape)
    mask = None if mask is None else mask.reshape(-1, *shape)
    step = max(1, min(_CHUNK_MATRICES, stretch * _CHUNK_ENTRIES // math.prod(shape)))
    for start in range(0, len(x), step):
        part = slice(start, start + step)
        kept = None if mask is None else np.array(mask[part], order="C")
        if kept is not None:
            if scene.is_covariance and (kept != kept[..., :1]).any():
                raise ValueError(
                    "the mask of a Covariance can only leave out whole elements; give it the "
                    "shape (M, 1)"
                )
            _check_elements(live_elements(kept, scene.schedule), start, batch)
        entries = x[part] if kept is None else np.where(kept, x[part], 0)
        with np.errstate(all="ignore"):
            # numba would compile every kernel again for read-only or unaligned arrays.
            values = np.require(entries, np.complex128, ["C", "A", "W", "E"])
        yield Chunk(part, values, kept)


def batch_shape(x: NDArray[Any], scene: Scene) -> tuple[int, ...]:
    return x.shape[: x.ndim - len(scene.schedule.shape)]


def energies(arrays: Complexes) -> Reals:
    """The sum of squares of each contiguous array along the first axis; it may overflow."""
    parts = arrays.reshape(len(arrays), -1).view(np.float64)
    with np.errstate(all="ignore"):
        return np.asarray(np.vecdot(parts, parts))


def rescaled(chunk: Chunk, safe: Mask, batch: tuple[int, ...]) -> Chunk:
    """Check a chunk that is not all safe, and bring the largest part of the others near 1."""
    parts = chunk.values.reshape(len(safe), -1).view(np.float64)
    largest = np.abs(parts).max(axis=1)
    _check_values(largest, chunk.part.start, batch, chunk.mask is not None)
    exponents = np.where(safe, 0, np.frexp(largest)[1])
    with np.errstate(under="ignore"):
        values = np.ldexp(parts, -exponents[:, None]).view(np.complex128)
    return chunk._replace(values=values.reshape(chunk.values.shape), exponents=exponents)


def live_elements(mask: Mask, schedule: Schedule) -> Mask:
    """For each of ``(n, *schedule.shape)`` masks, which elements have an entry that counts."""
    if schedule.kind in ("snapshots", "wideband"):
        return np.asarray(mask.any(axis=tuple(range(2, mask.ndim))))
    live = np.zeros((len(mask), schedule.elements), np.bool_)
    if schedule.kind == "sliding":
        for row in range(schedule.shape[0]):
            live[:, row : row + schedule.shape[1]] |= mask[:, row]
    else:
        for element in np.unique(schedule.element):
            live[:, element] = mask[:, schedule.element == element].any(axis=1)
    return live


def _check_elements(live: Mask, start: int, batch: tuple[int, ...]) -> None:
    if (too_few := live.sum(axis=1) < 2).any():
        raise ValueError(
            f"the mask leaves {_first(too_few, start, batch)} fewer than 2 elements, which show "
            "no angle; a mask is true where an entry counts"
        )


def _check_values(largest: Reals, start: int, batch: tuple[int, ...], masked: bool) -> None:
    where = " where the mask is true" if masked else ""
    if (broken := ~np.isfinite(largest)).any():
        raise ValueError(
            f"{_first(broken, start, batch)} holds NaN or infinity{where}; leave that matrix out, "
            "or give mask=numpy.isfinite(X) to a method that takes one, as all the fits do"
        )
    if (silent := largest == 0).any():
        raise ValueError(
            f"{_first(silent, start, batch)} is all zero{where}, so it shows no angle; "
            "leave that matrix out"
        )


def _first(flags: Mask, start: int, batch: tuple[int, ...]) -> str:
    """The first flagged matrix, as the caller would index it."""
    if not batch:
        return "X"
    index = np.unravel_index(start + int(flags.argmax()), batch)
    return f"X[{', '.join(map(str, index))}]"


def sensor_means(x: Complexes, mask: Mask | None = None) -> Complexes:
    """The anti-diagonal means of each matrix; zero for an element with no entry that counts."""
    if mask is None:
        readings = antidiagonal_lengths(*x.shape[1:])
    else:
        readings = np.maximum(antidiagonal_sums(mask.astype(np.complex128)).real, 1)
    return antidiagonal_sums(x) / readings


def averaged(x: Complexes) -> Complexes:
    """The nearest Hankel matrices: each entry replaced by the mean of its element."""
    return sliding_window_view(sensor_means(x), x.shape[2], axis=1).copy()


def summed_chunks(x: NDArray[Any], mask: Mask | None, scene: Scene) -> Chunks:
    """Chunks of finite anti-diagonal sums ``(n, M)``, for which a matrix is read only once."""
    as_it_is = mask is None and x.dtype == np.complex128 and x.flags.carray
    for chunk in unchecked_chunks(x, mask, scene, _STRETCH if as_it_is else 1):
        sums = antidiagonal_sums(chunk.values)
        # Whatever is wrong with a matrix, or extreme about its scale, shows in its sums.
        energy = energies(sums)
        if not (safe := (energy > 0) & (energy < np.inf)).all():
            sums = antidiagonal_sums(rescaled(chunk, safe, batch_shape(x, scene)).values)
        yield chunk._replace(values=sums)
