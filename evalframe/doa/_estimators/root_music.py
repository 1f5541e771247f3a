"""Root-MUSIC, after Barabell."""

import numpy as np

from evalframe.doa._contract._estimator import estimator
from evalframe.doa._contract._line_solver import LineSolver
from evalframe.doa._contract._needs import COLUMN_SUBSPACE, line_on_grid, schedule, uniform_line
from evalframe.doa._subspace._covariance import (
    sample_covariance,
)
from evalframe.doa._subspace._roots import inner_roots
from evalframe.doa._subspace._shift_invariance import phase_directions
from evalframe.doa._subspace._signal_subspace import signal_subspace
from evalframe.doa._subspace._signal_vector import autocorrelation, left_vectors
from evalframe.lowrank import spectral_peak
from evalframe.model import Directions, LineArray, Measurements, Phases, Scene

# Rounding moves a double root by about 1e-8, in any direction. A root this near the circle is
# read from the spectrum instead, whose peak differs from it by the square of that distance.
_ON_CIRCLE = 1e-6


def _evenly_spaced(scene: Scene) -> str | None:
    """Windows of a sparse line are different arrays, but its snapshots share one polynomial."""
    return line_on_grid(scene) if scene.schedule.kind == "snapshots" else uniform_line(scene)


def _one_source(x: Measurements, line: LineArray) -> Phases:
    u = left_vectors(x)
    coefficients = autocorrelation(u)
    coefficients[:, u.shape[1] - 1] -= u.shape[1]
    roots = inner_roots(coefficients)
    nearest = roots[np.arange(len(x)), np.abs(roots).argmax(axis=1)]
    phases = np.angle(nearest)
    double = np.abs(nearest) > 1 - _ON_CIRCLE
    phases[double] = spectral_peak(u[double])[0]
    return np.asarray(phases)


@estimator(
    revision=1,
    needs=(schedule("sliding", "snapshots"), _evenly_spaced, COLUMN_SUBSPACE),
    tuned=LineSolver(_one_source),
)
def root_music(x: Measurements, scene: Scene) -> Directions:
    """Phases of the K roots of a(1 / z)^T (I - U U^H) a(z) that lie nearest inside the unit circle.

    U spans the signal subspace of X X^H.
    It does not search, so an angle outside the sector becomes the nearest edge.
    """
    assert scene.grid is not None
    places = scene.grid.index[: x.shape[1]]
    basis = signal_subspace(sample_covariance(x), scene.sources)
    whole = ~np.isnan(basis[:, 0, 0])
    filled = np.zeros((whole.sum(), scene.sources, places.max() + 1), np.complex128)
    filled[..., places] = basis[whole]
    coefficients = autocorrelation(filled).sum(axis=1)
    coefficients[:, places.max()] -= len(places)
    roots = inner_roots(coefficients)
    nearest = np.argsort(-np.abs(roots))[:, : scene.sources]
    phases = np.full(basis.shape[:2], np.nan)
    phases[whole] = np.angle(np.take_along_axis(roots, nearest, axis=1))
    return phase_directions(phases, scene)
