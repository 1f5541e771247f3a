"""Which Cramer-Rao bounds hold for a simulation, and their values.

A bound is stored only where it is right for the scene, so there is none under any mismatch.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from evalframe._base import Reals
from evalframe.doa import (
    BoundedNoise,
    PlaneWaves,
    cramer_rao_bound,
    deterministic_bound,
    has_bound,
    source_covariance,
    stochastic_bound,
    uncorrelated_bound,
)
from evalframe.model import Array, Scene, line_lattice
from evalframe.simulation._noise import ColouredGaussian
from evalframe.simulation._noise.white import Gaussian
from evalframe.simulation._page import Page

if TYPE_CHECKING:
    from evalframe.simulation._simulation import Simulation


def stochastic_kind(
    array: Array, sources: int, correlation: float, is_wideband: bool = False
) -> str:
    """The kind of bound that a run stores as ``stochastic_crb_deg``.

    Methods for sparse lines know that the sources are uncorrelated, and can beat the general
    stochastic bound. That bound is also infinite for as many sources as elements. A wideband
    scene has the general bound alone.
    """
    lattice = line_lattice(array.ideal())
    is_sparse = lattice is not None and not lattice.is_uniform
    if correlation == 0 and not is_wideband and (is_sparse or sources >= len(array)):
        return "uncorrelated"
    return "stochastic"


def bound_names(simulation: "Simulation", scene: Scene) -> list[str]:
    """The bounds that are stored for each trial."""
    if has_broadside_bound(simulation) or not _has_bounds(simulation, scene):
        return []
    names = []
    has_spare_elements = scene.sources < max(simulation.elements)
    if scene.signal != "free" or has_spare_elements:
        names += ["crb_deg", "crb_elevation_deg"] if scene.searches_elevation else ["crb_deg"]
    has_gaussian_signals = scene.signal == "free" and simulation.emitters.waveform == "gaussian"
    is_gaussian = has_gaussian_signals and isinstance(simulation.noise, Gaussian)
    if is_gaussian and (
        scene.schedule == "snapshots" or (scene.is_wideband and has_spare_elements)
    ):
        names.append("stochastic_crb_deg")
    return names


def has_broadside_bound(simulation: "Simulation") -> bool:
    """Whether the cells store `broadside_bound`, in place of a bound for each trial."""
    return simulation.is_paper and not isinstance(simulation.noise, ColouredGaussian)


def broadside_bound(simulation: "Simulation", scene: Scene, snr_db: float) -> float:
    """In the paper's scene, this one number gives the bound of every trial."""
    if scene.line is None or not _has_bounds(simulation, scene):
        return math.nan
    bound = cramer_rao_bound(
        len(scene.array),
        snr_db + simulation.emitters.power_db[0],
        rf_chains=scene.schedule.shape[0],
        spacing=scene.line.spacing,
        noise=_whitened(simulation, scene)[1],
    )
    return float(bound)


def trial_bounds(page: Page, part: slice) -> dict[str, Reals]:
    """The bounds of `bound_names` for a part of a page, each ``(trials, K)``."""
    simulation, scene, sources = page.simulation, page.scene, page.simulation.emitters
    if not (names := bound_names(simulation, scene)):
        return {}
    amplitudes, is_free = page.amplitudes[part], scene.signal == "free"
    correlation = sources.correlation if is_free else 1
    waves = PlaneWaves(
        page.angle_deg[part],
        page.elevation_deg[part],
        source_covariance(amplitudes * sources.moduli, correlation),
        page.frequency[part],
        amplitudes[:, :, None] * page.waveforms[part] if is_free else None,
    )
    bounds: dict[str, Reals] = {}
    if "crb_deg" in names:
        whitened, noise = _whitened(simulation, scene)
        bound = deterministic_bound(whitened, waves, noise)
        bounds |= {"crb_deg": bound.angle_deg, "crb_elevation_deg": bound.elevation_deg}
    if "stochastic_crb_deg" in names:
        kind = stochastic_kind(scene.array, scene.sources, correlation, scene.is_wideband)
        bound = (stochastic_bound if kind == "stochastic" else uncorrelated_bound)(scene, waves)
        bounds["stochastic_crb_deg"] = bound.angle_deg
    return {name: bounds[name] for name in names}


def _has_bounds(simulation: "Simulation", scene: Scene) -> bool:
    """Whether the trials follow the model, in noise whose information is known."""
    sources, noise = simulation.emitters, simulation.noise
    if (
        simulation.faults.dead
        or simulation.active_impairments
        or sources.range
        or not sources.count
    ):
        return False
    if not isinstance(noise, ColouredGaussian):
        return has_bound(noise)
    # One matrix whitens all windows only if each reads all elements, or the noise is independent.
    is_diagonal = not np.triu(noise.covariance(scene.array), 1).any()
    return is_diagonal or scene.schedule.kind in ("snapshots", "wideband")


def _whitened(simulation: "Simulation", scene: Scene) -> tuple[Scene, BoundedNoise]:
    """A scene with the same deterministic bound, and its white noise.

    Noise of covariance L L^H on an array of response a is white noise on one of response L^-1 a.
    The bound is the same whether or not estimators know L.
    """
    if has_bound(noise := simulation.noise):
        return scene, noise
    assert isinstance(noise, ColouredGaussian)
    whitening = np.linalg.inv(np.linalg.cholesky(noise.covariance(scene.array)))
    return replace(scene, array=scene.array.with_response(whitening)), Gaussian()
