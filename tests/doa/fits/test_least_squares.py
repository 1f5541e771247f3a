"""The parts of the least-squares fit, each against a plain version."""

import numpy as np
import pytest

from evalframe import Array, Schedule
from evalframe.doa._fits import _scan
from evalframe.doa._fits._descent import projected
from evalframe.doa._fits._least_squares import _derivatives
from evalframe.doa._fits._problem import model_of
from evalframe.model._array import unit_vectors
from evalframe.model._scene import Scene
from tests.doa.fits.plain import l2_cost, measured, sliding, switched
from tests.doa.scenes import RANDOM, normal

pytestmark = pytest.mark.slow
WAVES = np.array([[[0.3, 0.2, 0.11], [-0.9, 0.5, -0.23]]])


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(
    ("schedule", "signal"),
    [
        (sliding(10), "constant"),
        (sliding(10), "free"),
        (Schedule.snapshots(10, 3), "free"),
        (switched(10), "tone"),
    ],
)
def test_the_misfit_and_its_hessian_are_those_of_plain_least_squares(schedule, signal, masked):
    scene = Scene.of(schedule, RANDOM, signal=signal, sources=2, elevations=(-60, 60))
    model, x = model_of(scene), measured(scene, [20, -50], [10, 30], trials=1, snr_db=5)
    mask = np.random.default_rng(0).random(x.shape) < (0.85 if masked else 1)
    problem = model.pooled((x * mask).reshape(1, -1), mask.reshape(1, -1) if masked else None)
    waves = WAVES * [1, 1, signal == "tone"]

    def cost(moves):
        moved = waves[0].copy()
        axes = model.geometry.axes
        moved[:, axes] += moves.reshape(-1, 2).T * model.geometry.steps[axes]
        return l2_cost(x[0], scene, *np.degrees(moved.T[:2]), moved[:, 2], mask=mask[0])

    found = _derivatives(model.geometry, problem, waves)
    steps = 1e-3 * np.eye(found.hessian.shape[1])
    scatter = np.sum(np.abs(x * mask) ** 2) - np.sum(np.abs(problem.values) ** 2)
    assert found.misfit[0] + scatter == pytest.approx(cost(0 * steps[0]))
    residuals, _ = projected(model.geometry, problem, waves)
    assert np.sum(np.abs(residuals) ** 2) == pytest.approx(found.misfit[0])
    hessian = [
        [(cost(u + v) - cost(u - v) - cost(v - u) + cost(-u - v)) / 8e-6 for v in steps]
        for u in steps
    ]
    np.testing.assert_allclose(found.hessian[0], np.tril(hessian), atol=1e-4)


@pytest.mark.parametrize(
    ("array", "directions", "tolerance"),
    [(RANDOM, 50, 1e-5), (Array.line(300), 900, 0.4), (Array.rectangular(20, 21), 2000, 0.5)],
    ids=["table", "FFT", "two FFTs"],
)
def test_a_beamformer_sums_the_powers_of_its_vectors(array, directions, tolerance):
    rng = np.random.default_rng(0)
    angles = rng.uniform(-80, 80, (2, directions))
    steering = array.steering(*angles)
    vectors = steering[:6].reshape(2, 3, -1) * normal(rng, 2, 3, 1)
    points = 2 * np.pi * array.positions.T[None]
    found = _scan.direction_beamformer(points, unit_vectors(*angles))(vectors)
    plain = (np.abs(vectors @ steering.conj().T) ** 2).sum(axis=1)
    assert np.abs(found - plain).max() < tolerance * plain.max()
    assert np.corrcoef(found.ravel(), plain.ravel())[0, 1] > 0.95


@pytest.mark.parametrize(
    ("values", "step"),
    [([0, 2, 5, 7], 1), ([1e3, 1e3 + 0.5, 1e3 + 4], 0.5), ([0, 2e-6, 8e-6], 2e-6), ([3, 3], 1)],
)
def test_a_lattice_is_the_coarsest_that_holds_the_values(values, step):
    assert _scan.lattice(np.array(values, float)).step == pytest.approx(step)


def test_random_values_are_on_no_lattice():
    assert _scan.lattice(np.random.default_rng(0).random(30)) is None
