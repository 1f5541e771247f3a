"""From fitted waves to directions, with their standard errors and powers."""

from typing import NamedTuple

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel
from evalframe.doa._fits.least_squares._beams import lattice
from evalframe.doa._fits.least_squares._descent import LEAST_RIDGE
from evalframe.doa._fits.least_squares._misfit import GAIN, PRECISION, Work, evaluate
from evalframe.doa._fits.least_squares._model import AZIMUTH, PHASE_STEP, Manifold, Model, Problem
from evalframe.model import TURN, Directions, Mask, energies

# Less than this share of the energy is rounding, even of single-precision data.
NEGLIGIBLE = 1e-13
# A wave with less than this share of its energy outside the span of the others may be unresolved.
_CLOSE = 0.01


class _Derivatives(NamedTuple):
    """What `evaluate` finds, for each trial."""

    misfit: Reals
    hessian: Reals
    information: Reals
    sums: Reals


def assessed(
    model: Model, x: Complexes, mask: Mask | None, waves: Reals, problem: Problem | None = None
) -> Directions:
    """Describe the least-squares fit ``(n, K, 3)`` of ``(n, entries)`` measurements.

    A trial fails if one of its waves adds nothing, or if its mask leaves too few entries.
    """
    problem = model.pooled(x, mask) if problem is None else problem
    sources, steps = waves.shape[1], model.manifold.steps
    found = _derivatives(model.manifold, problem, waves)
    entries = np.full(len(x), x.shape[1]) if mask is None else mask.sum(axis=1)
    total = energies(x)
    live = np.count_nonzero(problem.roots, axis=2)
    columns = np.count_nonzero(live >= sources, axis=1) * (model.columns // live.shape[1])
    repeats = entries - live.sum(axis=1) * (model.columns // live.shape[1])
    pooled = energies(problem.values) if model.readings.max() > 1 else total
    spare = model.spare(problem.roots, sources)
    gain, precision = found.sums[:, GAIN], found.sums[:, PRECISION]
    failed = (spare <= 0) | ~(gain > NEGLIGIBLE * total[:, None]).all(axis=1)

    with np.errstate(all="ignore"):  # in the trials that failed
        residual = found.misfit + np.maximum(total - pooled, 0)
        noise = (residual / (repeats + spare / 2))[:, None]
        deviations = np.sqrt(noise / 2 * _variances(found, failed))
        # Noise adds its variance to each column's gain, which is known to 1 / sqrt(columns).
        power = np.maximum(gain - columns[:, None] * noise, gain / np.sqrt(columns)[:, None])
        power /= precision
        # The amplitudes of an unresolved pair cancel, so they share the power of their sum.
        outside = precision / entries[:, None]
        blur = PHASE_STEP * deviations.reshape(len(x), -1, sources).max(axis=1)
        unresolved = outside < np.minimum(_CLOSE, blur**2)
        rest = (pooled - found.misfit) / entries - power.sum(axis=1, where=~unresolved)
        shared = np.maximum(rest[:, None], gain / entries[:, None])
        shared /= unresolved.sum(axis=1, keepdims=True)
        power_db = 10 * np.log10(np.where(unresolved, np.minimum(power, shared), power))
        explained = np.clip(1 - residual / total, 0, 1)

    azimuth, elevation, frequency = in_field(model, np.where(failed[:, None, None], np.nan, waves))
    return Directions.of(
        azimuth,
        elevation,
        stderr_deg=np.degrees(steps[AZIMUTH] * deviations[:, :sources]),
        power_db=power_db,
        frequency=frequency,
        explained=explained,
    )


def in_field(model: Model, waves: Reals) -> tuple[Reals, Reals, Reals]:
    """Degrees within the sector and the elevations, and the alias of a tone nearest zero."""
    scene = model.scene
    azimuth, elevation, frequency = np.moveaxis(waves, -1, 0)
    if scene.full_circle:
        elevation = elevation - TURN * np.round(elevation / TURN)
        over_pole = np.abs(elevation) > TURN / 4
        elevation = np.where(over_pole, np.copysign(TURN / 2, elevation) - elevation, elevation)
        left = np.radians(scene.sector[0])
        azimuth = left + (azimuth + over_pole * TURN / 2 - left) % TURN
    if scene.signal != "tone":
        frequency = np.full_like(frequency, np.nan)
    elif times := lattice(model.manifold.coordinates[0, 3] / TURN):
        frequency = frequency - np.round(frequency * times.step) / times.step
    return _degrees(azimuth, *scene.sector), _degrees(elevation, *scene.elevations), frequency


def _degrees(angle: Reals, low: float, high: float) -> Reals:
    """An edge is returned as it was given."""
    inside = np.clip(np.degrees(angle), low, high)
    return np.where(
        angle <= np.radians(low), low, np.where(angle >= np.radians(high), high, inside)
    )


def _variances(found: _Derivatives, failed: Mask) -> Reals:
    """Of each parameter, over half the noise's variance.

    The inverse information I^-1 is too small for weak signals, whose fitted amplitudes hold noise.
    The sandwich H^-1 I H^-1 corrects that, but is too small at a double pole. So the larger counts.
    """
    matrices = np.stack([found.information, found.hessian])
    matrices += np.tril(matrices, -1).mT
    identity = np.eye(matrices.shape[-1])
    matrices[:, failed] = identity
    # A parameter without information, as at endfire, gets a huge variance.
    diagonal = np.abs(np.diagonal(matrices, axis1=2, axis2=3))
    floor = NEGLIGIBLE * (diagonal + NEGLIGIBLE * diagonal.max(axis=2, keepdims=True)) + 1e-200
    plain, inverse = np.linalg.inv(matrices + floor[..., None] * identity)
    sandwich = ((inverse @ matrices[0]) * inverse).sum(axis=2)
    return np.asarray(np.maximum(np.abs(np.diagonal(plain, axis1=1, axis2=2)), sandwich))


def _derivatives(manifold: Manifold, problem: Problem, waves: Reals) -> _Derivatives:
    work = Work.of(manifold, waves.shape[1])
    shapes = (), work.hessian.shape, work.information.shape, work.sums.shape
    found = _Derivatives(*(np.zeros((len(waves), *shape)) for shape in shapes))
    _evaluate_all(manifold, problem, np.ascontiguousarray(waves), work, found)
    return found


@kernel(allocates=False)
def _evaluate_all(
    manifold: Manifold, problem: Problem, waves: Reals, work: Work, found: _Derivatives
) -> None:
    for trial in range(len(waves)):
        values, roots = problem.values[trial], problem.roots[trial]
        own = Work(*work[:7], found.hessian[trial], found.information[trial], found.sums[trial])
        found.misfit[trial] = evaluate(manifold, values, roots, waves[trial], LEAST_RIDGE, own)[0]
