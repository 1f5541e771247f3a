"""Which Cramer-Rao bounds hold for a simulation, and their values.

A bound is stored only where it is right for the scene, so there is none under any mismatch.
"""

import math
from typing import TYPE_CHECKING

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
from evalframe.simulation._noise.white import Gaussian
from evalframe.simulation._page import Page

if TYPE_CHECKING:
    from evalframe.simulation._simulation import Simulation


def stochastic_kind(array: Array, sources: int, correlation: float) -> str:
    """The kind of bound that a run stores as ``stochastic_crb_deg``.

    Methods for sparse lines know that the sources are uncorrelated, and can beat the general
    stochastic bound. That bound is also infinite for as many sources as elements.
    """
    lattice = line_lattice(array.ideal())
    is_sparse = lattice is not None and not lattice.is_uniform
    if correlation == 0 and (is_sparse or sources >= len(array)):
        return "uncorrelated"
    return "stochastic"


def bound_names(simulation: "Simulation", scene: Scene) -> list[str]:
    """The bounds that are stored for each trial."""
    if simulation.is_paper or _bounded_noise(simulation) is None:
        return []
    names = []
    if scene.signal != "free" or scene.sources < max(simulation.elements):
        names += ["crb_deg", "crb_elevation_deg"] if scene.searches_elevation else ["crb_deg"]
    is_gaussian = scene.signal == "free" and isinstance(simulation.noise, Gaussian)
    if is_gaussian and scene.schedule.kind == "snapshots":
        names.append("stochastic_crb_deg")
    return names


def broadside_bound(simulation: "Simulation", scene: Scene, snr_db: float) -> float:
    """In the paper's scene, this one number gives the bound of every trial."""
    if scene.line is None or (noise := _bounded_noise(simulation)) is None:
        return math.nan
    bound = cramer_rao_bound(
        len(scene.array),
        snr_db + simulation.emitters.power_db[0],
        rf_chains=scene.schedule.shape[0],
        spacing=scene.line.spacing,
        noise=noise,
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
        bound = deterministic_bound(scene, waves, _bounded_noise(simulation))
        bounds |= {"crb_deg": bound.angle_deg, "crb_elevation_deg": bound.elevation_deg}
    if "stochastic_crb_deg" in names:
        is_general = stochastic_kind(scene.array, scene.sources, correlation) == "stochastic"
        bound = (stochastic_bound if is_general else uncorrelated_bound)(scene, waves)
        bounds["stochastic_crb_deg"] = bound.angle_deg
    return {name: bounds[name] for name in names}


def _bounded_noise(simulation: "Simulation") -> BoundedNoise | None:
    """The noise model, or None where no bound holds."""
    is_matched = not (simulation.faults.dead or simulation.active_impairments)
    return simulation.noise if is_matched and has_bound(simulation.noise) else None
