"""The K highest peaks of a spectrum, on any array and off the grid.

Any spectrum is sampled on a grid, whose highest maxima are refined by a trust-region method.
Quadratic forms of an ideal array's response have faster, compiled routes to their peaks.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from evalframe._base import Indices, Mask, Reals
from evalframe.doa._subspace._ascent import FLANK, SAME, climbed_peaks
from evalframe.doa._subspace._spectra import (
    Grid,
    QuadraticForm,
    SpatialSpectrum,
)
from evalframe.doa._subspace._wideband import MARGIN, BinPowers
from evalframe.lowrank import spectral_peak
from evalframe.model import Array, Directions, Interval, Scene

# The grid can rank peaks of like height wrongly, so this many more are refined than are wanted.
_SPARE_PEAKS = 2
# A trust region changes by the first factor if it holds the model's peak. Otherwise it changes by
# the second if its last move led uphill, as along a ridge, and else by the third.
_HELD, _CLIMBING, _LOST = 1 / 8, 2, 1 / 3
_FIRST_REGION, _MOST_ROUNDS = 0.5, 100
# The error of a quadratic model is the square of its region's size, which is in grid steps.
_LAST_REGION = 1e-3
# Where samples are interpolated, in steps from a maximum, and the weights that do so.
_OFFSETS = np.linspace(-1, 1, 33)
_LAGRANGE = np.linalg.solve(
    np.vander(np.arange(-MARGIN, MARGIN + 1)).T, np.vander(_OFFSETS, 2 * MARGIN + 1).T
)


def peak_directions(spectrum: SpatialSpectrum, scene: Scene) -> Directions:
    """The scene's K sources, as the spectrum's K highest peaks."""
    return Directions.of(*highest_peaks(spectrum, scene, scene.sources, spectrum.array))


def highest_peaks(
    spectrum: SpatialSpectrum, scene: Scene, count: int, witness: Array
) -> tuple[Reals, Reals]:
    """Azimuths and elevations ``(n, count)`` in degrees, highest first, and NaN past the last.

    Of peaks that the array ``witness`` cannot tell apart, that nearest to +y is kept.
    """
    if not (isinstance(spectrum, QuadraticForm) and spectrum.array.is_ideal):
        peaks = _refined_peaks(spectrum, scene, count, witness)
    elif count == 1 and _is_beam_of_uniform_line(spectrum, scene):
        return _beam_peak(spectrum, scene)
    else:
        peaks = climbed_peaks(spectrum, scene, count, witness)
    azimuth = in_sector(peaks[..., 0], scene)
    return _snapped(azimuth, scene.sector), _snapped(peaks[..., 1], scene.elevations)


def grid_maxima(values: Reals, count: int, wraps: bool, elevations: Interval = (0, 0)) -> Indices:
    """Flat indices of the highest local maxima of ``(n, elevation, azimuth)`` values.

    They come highest first, with -1 past the last. Of equal neighbours, the first counts. If
    ``wraps`` is true, the last azimuth is next to the first. Where the ``elevations`` reach a pole,
    all the cells around it are neighbours.
    """
    trials, rows, columns = values.shape
    padded = np.full((trials, rows + 2, columns + 2), -np.inf)
    padded[:, 1:-1, 1:-1] = values
    if elevations[0] == -90:
        padded[:, 0] = np.nextafter(values[:, 0].max(axis=1, keepdims=True), -np.inf)
    if elevations[1] == 90:
        padded[:, -1] = values[:, -1].max(axis=1, keepdims=True)
    if wraps:
        padded[..., 0], padded[..., -1] = padded[..., -2], padded[..., 1]
    is_maximum = np.ones(values.shape, np.bool_)
    for down, right in product(range(3) if rows > 1 else [1], range(3)):
        neighbour = padded[:, down : down + rows, right : right + columns]
        is_maximum &= values > neighbour if (down, right) < (1, 1) else values >= neighbour
    trial, point = np.nonzero(is_maximum.reshape(trials, rows * columns))
    order = np.lexsort((-values[is_maximum], trial))
    rank = np.arange(len(trial)) - np.searchsorted(trial, trial)
    highest, wanted = np.full((trials, count), -1, np.intp), rank < count
    highest[trial[wanted], rank[wanted]] = point[order][wanted]
    return highest


def summits(values: Reals) -> tuple[Reals, Reals]:
    """The greatest height of each smooth function that is sampled as ``(n, elevation, azimuth)``.

    It is that of the quadratic through the highest sample and its neighbours. The second result is
    how far that quadratic falls within a step, of which the first one's error is a small share.
    """
    count, rows, columns = values.shape
    row, column = np.divmod(values.reshape(count, -1).argmax(axis=1), columns)
    steps = np.arange(-1, 2)
    across = column.clip(1, columns - 2)[:, None] + steps
    up = row.clip(1, rows - 2)[:, None] + steps if rows > 1 else row[:, None]
    f = values[np.arange(count)[:, None, None], up[:, None, :], across[:, :, None]]
    u, v = _model_peak(f).T
    middle = f.shape[-1] // 2
    g, a = _slope_and_curvature(f[..., middle])
    height, fall = f[:, 1, middle] + g * u + a * u * u / 2, np.abs(a) / 2
    if middle:
        h, c = _slope_and_curvature(f[:, 1])
        height, fall = height + h * v + _twist(f) * u * v + c * v * v / 2, fall + np.abs(c) / 2
    return height, fall


def _is_beam_of_uniform_line(form: QuadraticForm, scene: Scene) -> bool:
    is_beam = form.vectors.shape[1] == 1 and form.sign > 0
    return is_beam and _is_uniform_line(form.array, scene)


@lru_cache(maxsize=16)
def _is_uniform_line(array: Array, scene: Scene) -> bool:
    return scene.is_uniform_line and replace(scene, array=array).is_uniform_line


def _beam_peak(form: QuadraticForm, scene: Scene) -> tuple[Reals, Reals]:
    """On a uniform line, |v^H a| is the modulus of a Fourier series, whose peak an FFT finds."""
    assert scene.line is not None
    weights = np.ascontiguousarray(form.vectors[:, 0])
    absent = np.isnan(weights[:, :1])
    if absent.any():
        weights = np.where(absent, 1, weights)
    phases = spectral_peak(weights, *scene.line.phase_interval)[0]
    azimuth = np.where(absent, np.nan, scene.line.angle_deg(phases)[:, None])
    return azimuth, np.where(absent, np.nan, scene.elevations[0])


def _refined_peaks(spectrum: SpatialSpectrum, scene: Scene, count: int, witness: Array) -> Reals:
    """Azimuths and elevations ``(n, count, 2)`` of any spectrum."""
    step = spectrum.step_deg(scene)
    grid, wanted = Grid.with_step(scene, step), count + _SPARE_PEAKS
    found = np.empty((len(spectrum), count, 2))
    for trials in grid.runs(len(spectrum)):
        if isinstance(spectrum, BinPowers) and not scene.searches_elevation:
            maxima, peaks, heights = _interpolated(spectrum, trials, grid, wanted)
        else:
            values = spectrum.sampled(grid, trials)
            maxima = grid_maxima(values, wanted, scene.full_circle, scene.elevations)
            starts = np.stack(grid.directions, axis=-1)[maxima]
            peaks = _refined(spectrum, trials, scene, starts, maxima >= 0, step)
            heights = spectrum.heights(trials, peaks[..., 0], peaks[..., 1])
        heights = _without_repeats(peaks, np.where(maxima < 0, -np.inf, heights), scene, witness)
        order = np.argsort(-heights, axis=1, kind="stable")[:, :count]
        peaks[heights == -np.inf] = np.nan
        found[trials] = peaks[np.arange(len(peaks))[:, None], order]
    return found


def _interpolated(
    spectrum: BinPowers, trials: slice, grid: Grid, count: int
) -> tuple[Indices, Reals, Reals]:
    """The highest maxima of a grid of azimuths, the peaks next to them, and their heights.

    Each bin's power is smooth, so a polynomial through its samples saves new steering vectors.
    """
    scene, table, cells = spectrum.scene, spectrum.table[trials, :, 0], grid.size
    values = spectrum.combined(trials, table[..., MARGIN:-MARGIN])
    maxima = grid_maxima(values[:, None], count, scene.full_circle)
    trial, nearby = np.arange(len(table))[:, None], np.arange(2 * MARGIN + 1)
    windows = table[trial[..., None], :, maxima.clip(0)[..., None] + nearby].transpose(0, 3, 1, 2)
    powers = (windows.reshape(-1, len(nearby)) @ _LAGRANGE).reshape(*table.shape[:2], -1)
    fine = spectrum.combined(trials, powers).reshape(*maxima.shape, -1)
    places = maxima[..., None] + 0.5 + _OFFSETS
    inside = scene.full_circle | ((places >= 0) & (places <= cells))
    best = np.where(inside, fine, -np.inf).argmax(axis=-1).clip(1, len(_OFFSETS) - 2)
    three = fine[trial[..., None], np.arange(count)[:, None], best[..., None] + np.arange(-1, 2)]
    move = _parabola_peak(*_slope_and_curvature(three)) * (_OFFSETS[1] - _OFFSETS[0])
    low, high = scene.sector
    azimuth = low + (high - low) * (maxima + 0.5 + _OFFSETS[best] + move) / cells
    azimuth = in_sector(azimuth, scene).clip(low, high)
    peaks = np.stack([azimuth, np.full_like(azimuth, scene.elevations[0])], axis=-1)
    return maxima, peaks, three[..., 1]


def _refined(
    spectrum: SpatialSpectrum,
    trials: slice,
    scene: Scene,
    peaks: Reals,
    exists: Mask,
    step_deg: float,
) -> Reals:
    """Moves ``(n, P, 2)`` directions to the nearest peaks.

    Each round fits a quadratic to the heights on a small square, and moves to its highest point
    there. The square stays within the field, so no direction outside it is ever asked for.
    """
    azimuths = (-np.inf, np.inf) if scene.full_circle else scene.sector
    low, high = np.transpose([azimuths, scene.elevations])
    offsets = np.array(list(product([-1, 0, 1], [-1, 0, 1] if scene.searches_elevation else [0])))
    region = np.where(exists[..., None], _FIRST_REGION, 0)
    highest = np.full(region.shape, -np.inf)
    for _ in range(_MOST_ROUNDS):
        if not (moving := region > _LAST_REGION).any():
            break
        half = np.minimum(region * step_deg, (high - low) / 2)
        centre = np.clip(peaks, low + half, high - half)
        points = np.clip(centre[:, :, None] + half[:, :, None] * offsets, low, high)
        azimuth, elevation = np.moveaxis(points.reshape(len(peaks), -1, 2), -1, 0)
        heights = np.nan_to_num(spectrum.heights(trials, in_sector(azimuth, scene), elevation))
        heights = heights.reshape(*peaks.shape[:2], -1)
        move = _model_peak(heights.reshape(*peaks.shape[:2], 3, -1))
        best = np.clip(centre + half * move, low, high)
        held = (np.abs(move) < 1) | np.isclose(best, low, 0) | np.isclose(best, high, 0)
        peaks = np.where(moving, best, peaks)
        middle = heights[..., len(offsets) // 2, None]
        change = np.where(middle > highest, _CLIMBING, _LOST)
        change = np.where(held.all(axis=-1, keepdims=True), _HELD, change)
        region, highest = np.minimum(region * change, _FIRST_REGION), np.maximum(highest, middle)
    return np.stack([in_sector(peaks[..., 0], scene), peaks[..., 1]], axis=-1)


def _model_peak(f: Reals) -> Reals:
    """Where in [-1, 1]^2 the quadratic through ``(..., 3, 3)`` or ``(..., 3, 1)`` heights peaks."""
    middle = f.shape[-1] // 2
    g, a = _slope_and_curvature(f[..., middle])
    if not middle:
        return np.stack([_parabola_peak(g, a), np.zeros_like(g)], axis=-1)
    h, c = _slope_and_curvature(f[..., 1, :])
    b = _twist(f)
    # The peak is the stationary point, or else lies on one of the four sides.
    determinant, one = np.where(a * c > b * b, a * c - b * b, np.inf), np.ones_like(g)
    candidates = [((b * h - c * g) / determinant, (b * g - a * h) / determinant)]
    for side in (-one, one):
        candidates += [(_parabola_peak(g + b * side, a), side)]
        candidates += [(side, _parabola_peak(h + b * side, c))]
    moves = np.clip(candidates, -1, 1)
    u, v = moves[:, 0], moves[:, 1]
    best = (g * u + h * v + a * u * u / 2 + b * u * v + c * v * v / 2).argmax(axis=0)
    return np.stack([np.choose(best, u), np.choose(best, v)], axis=-1)


def _slope_and_curvature(f: Reals) -> tuple[Reals, Reals]:
    return (f[..., 2] - f[..., 0]) / 2, f[..., 2] - 2 * f[..., 1] + f[..., 0]


def _twist(f: Reals) -> Reals:
    return (f[..., 2, 2] - f[..., 2, 0] - f[..., 0, 2] + f[..., 0, 0]) / 4


def _parabola_peak(slope: Reals, curvature: Reals) -> Reals:
    """Where in [-1, 1] the parabola is highest."""
    inside = np.abs(slope) < -curvature
    return np.where(inside, -slope / np.where(inside, curvature, 1), np.sign(slope))


def _without_repeats(peaks: Reals, heights: Reals, scene: Scene, witness: Array) -> Reals:
    """The heights, with -inf for a peak that repeats another, is its alias or lies on its flank."""
    responses = witness.steering(peaks[..., 0], peaks[..., 1])
    responses = responses / np.linalg.norm(responses, axis=-1, keepdims=True).clip(1e-300)
    likeness = np.abs(responses @ responses.conj().mT) * (heights > -np.inf)[:, None]
    azimuth, elevation = np.radians(peaks[..., 0]), np.radians(peaks[..., 1])
    frontness = np.cos(azimuth) * np.cos(elevation) + 1e-3 * np.sin(elevation)
    rank = np.argsort(np.argsort(-frontness, axis=1), axis=1)
    dropped = (likeness > SAME) & (rank[:, None] < rank[..., None])
    if not scene.full_circle:
        on_edge = np.isclose(peaks[..., :1], scene.sector, 0).any(axis=-1, keepdims=True)
        is_lower = heights[..., None] < heights[:, None]
        dropped |= on_edge & is_lower & (likeness > FLANK) & (likeness <= SAME)
    return np.where(dropped.any(axis=-1), -np.inf, heights)


def in_sector(azimuth: Reals, scene: Scene) -> Reals:
    return scene.sector[0] + (azimuth - scene.sector[0]) % 360 if scene.full_circle else azimuth


def _snapped(degrees: Reals, edges: Interval) -> Reals:
    """An edge is returned as it was given, not as it comes back from radians."""
    for edge in edges:
        degrees = np.where(np.abs(degrees - edge) < 1e-12, edge, degrees)
    return degrees + 0.0
