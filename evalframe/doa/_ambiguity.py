"""Directions that an array cannot tell apart."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from evalframe._base import Mask, Reals
from evalframe.doa._subspace._peaks import highest_peaks
from evalframe.doa._subspace._spectra import QuadraticForm
from evalframe.model import Array, Scene, live_elements

# Beyond 30 dB of SNR over the whole array, steering vectors less alike than this are told apart.
_ALIKE = 0.999
# An alias of the whole array is one of any part of it, and a small part needs only a coarse grid.
_ELEMENTS_SEARCHED = 16
_ALIASES_TRIED = 4
_EDGE_DEG = 1.0
# Trial sources across the sector and the elevations, as shares of them. Aliases first appear
# near the edges.
_AZIMUTHS, _ELEVATIONS = np.linspace(0.02, 0.98, 49), np.linspace(0.04, 0.96, 6)
# It has no aliases at all.
_UNAMBIGUOUS = Array(np.vstack([np.zeros(3), np.eye(3) / 4]))


def ambiguity(scene: Scene, mask: Mask | None) -> str | None:
    """A warning, if two directions in the field give the elements that count the same phases."""
    if mask is None and scene.schedule.kind != "switched":
        return _ambiguity(scene)
    shape = scene.schedule.shape
    counted = np.ones(shape, np.bool_) if mask is None else mask.reshape(-1, *shape).any(axis=0)
    live = np.flatnonzero(live_elements(np.expand_dims(counted, 0), scene.schedule))
    if len(live) < 2:
        return None
    return _ambiguity(replace(scene, array=scene.array.subset(live)))


def without_aliases(scene: Scene) -> Scene:
    """On a line, the part of the sector that holds the aliases nearest broadside."""
    if scene.line is None or not scene.line.has_aliases:
        return scene
    high, low = scene.line.angle_deg(scene.line.phase_interval)
    return replace(scene, sector=(float(low), float(high)))


@lru_cache(maxsize=64)
def _ambiguity(scene: Scene) -> str | None:
    if scene.line is not None:
        return scene.line.alias_message if scene.line.has_aliases else None
    (az_low, az_high), (el_low, el_high) = scene.sector, scene.elevations
    elevations = np.unique(el_low + (el_high - el_low) * _ELEVATIONS)
    az, el = np.reshape(
        np.meshgrid(az_low + (az_high - az_low) * _AZIMUTHS, elevations), (2, -1, 1)
    )
    # An alias of all bins is one of the bin with the longest waves, which has the fewest.
    lowest = min(scene.bin_arrays, key=lambda array: float(np.abs(array.positions).max()))
    positions = lowest.positions
    if not np.ptp(positions, axis=0).any():  # a table of gains alone, whose phases have no aliases
        return None
    central = np.linalg.norm(positions - positions.mean(axis=0), axis=1).argsort()
    part = lowest.ideal().subset(central[:_ELEMENTS_SEARCHED])
    beams = QuadraticForm(part, part.steering(az, el))
    other_az, other_el = highest_peaks(beams, scene, 1 + _ALIASES_TRIED, _UNAMBIGUOUS)

    def likeness(array: Array) -> Reals:
        one, other = array.steering(az, el), array.steering(other_az, other_el)
        norms = np.linalg.norm(one, axis=-1) * np.linalg.norm(other, axis=-1)
        return np.asarray(np.abs(np.vecdot(one, other)) / np.where(norms > 0, norms, np.inf))

    # Half a wavelength makes opposite edges of the field alike, which does no harm.
    on_edge = np.abs(other_az[..., None] - scene.sector).min(axis=-1) < _EDGE_DEG
    if scene.searches_elevation:
        on_edge |= np.abs(other_el[..., None] - scene.elevations).min(axis=-1) < _EDGE_DEG
    aliases = np.argwhere(
        (np.mean([likeness(array) for array in scene.bin_arrays], axis=0) > _ALIKE)
        & (likeness(_UNAMBIGUOUS) < _ALIKE)
        & ~on_edge
    )
    if not len(aliases):
        return None
    source, alias = aliases[len(aliases) // 2]
    pairs = (az[source, 0], el[source, 0]), (other_az[source, alias], other_el[source, alias])
    form = "azimuth {:z.0f} at elevation {:z.0f}" if scene.searches_elevation else "azimuth {:z.0f}"
    one, other = (form.format(*pair) for pair in pairs)
    return (
        f"this array cannot tell apart some directions, such as {one} and {other} degrees, so "
        "either may be returned; narrow the sector or the elevations"
    )
