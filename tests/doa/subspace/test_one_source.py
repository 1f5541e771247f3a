"""The baselines and the other rivals, against slow obvious code and an outside library."""

import numpy as np
import pytest
from doa_py import algorithm, arrays
from scipy import optimize

from evalframe import doa
from evalframe.doa._fits._one_source import sensor_medians
from evalframe.doa._subspace import _eigenvectors, _phases
from evalframe.trials import Gaussian, Impulsive
from tests.doa import plain_baselines as plain
from tests.trials.simulated import simulate

# Elements, RF chains, SNR and noise. At -20 dB the top eigenvalues are nearly tied.
CASES = [
    (3, 2, 0, Gaussian()),
    (4, 2, -5, Impulsive()),
    (12, 9, -5, Gaussian()),
    (17, 3, 0, Impulsive(0.2)),
    (32, 16, -20, Gaussian()),
    (128, 64, -5, Impulsive()),
]
VECTORS = {
    "hankel_music": plain.left_vector,
    "fbss_music": plain.forward_backward_vector,
    "toeplitz_music": plain.toeplitz_vector,
    "max_energy": plain.means,
    "hankel_music_averaged": lambda x: plain.left_vector(plain.hankel_of_means(x)),
    "fbss_music_averaged": lambda x: plain.forward_backward_vector(plain.hankel_of_means(x)),
    "unit_modulus_music": lambda x: plain.left_vector(x / np.abs(x)),
}


@pytest.fixture(scope="module", params=CASES, ids=lambda case: f"M{case[0]}")
def x(request):
    elements, rf_chains, snr_db, noise = request.param
    trials = min(200, 2000 // elements)
    return simulate(elements, snr_db, trials, rf_chains=rf_chains, noise=noise)[0]


def degrees(z):
    return np.degrees(np.arcsin(-np.angle(z) / np.pi))


@pytest.mark.slow
@pytest.mark.parametrize("name", VECTORS)
@pytest.mark.parametrize("sector", [(-90, 90), (5, 25)])
def test_it_finds_the_peak_of_the_plain_spectrum(name, sector, x):
    u = VECTORS[name](x)
    found = getattr(doa, name)(x, sector=sector)

    def height(angle_deg):
        return np.abs(np.vecdot(plain.steering(np.clip(angle_deg, *sector), u.shape[1]), u))

    grid = plain.steering(np.linspace(*sector, 3601), u.shape[1])
    assert ((sector[0] <= found) & (found <= sector[1])).all()
    for other in (
        np.abs(u @ grid.conj().T).max(axis=1),
        height(found - 1e-4),
        height(found + 1e-4),
    ):
        assert (height(found) >= other * (1 - 1e-12)).all()


def test_the_pencils_match_a_full_decomposition(x):
    np.testing.assert_allclose(doa.matrix_pencil(x), plain.matrix_pencil(x), atol=1e-6)
    expected = plain.matrix_pencil(plain.hankel_of_means(x))
    np.testing.assert_allclose(doa.matrix_pencil_averaged(x), expected, atol=1e-6)


def test_root_music_matches_a_companion_matrix(x):
    expected = []
    for u in plain.left_vector(x[:20]):
        projector = np.eye(len(u)) - np.outer(u, u.conj())
        roots = np.roots([projector.trace(k) for k in range(len(u) - 1, -len(u), -1)])
        expected.append(degrees(roots[np.abs(np.abs(roots) - 1).argmin()]))
    np.testing.assert_allclose(doa.root_music(x[:20]), expected, atol=1e-5)


# doa-py's noise vectors are orthogonal only for a covariance of full rank, so W >= D.
@pytest.mark.parametrize("name", ["root_music", "esprit"])
@pytest.mark.parametrize(("elements", "rf_chains"), [(3, 2), (8, 4), (17, 3), (32, 16), (64, 32)])
def test_it_matches_doa_py_on_the_same_covariance(name, elements, rf_chains):
    x = simulate(elements, -5, 25, rf_chains=rf_chains, noise=Impulsive())[0]
    line = arrays.UniformLinearArray(rf_chains, 0.5)
    # doa-py takes each row's mean away. Those of [X, -X] are zero, so its covariance is X X^H.
    expected = [getattr(algorithm, name)(np.hstack([m, -m]), 1, line, 3e8)[0] for m in x]
    np.testing.assert_allclose(getattr(doa, name)(x), expected, atol=1e-5)


def test_hankel_music_matches_doa_py_to_its_grid():
    x, grid = simulate(16, 0, 20)[0], np.linspace(-90, 90, 1801)
    line = arrays.UniformLinearArray(8, 0.5)
    peaks = [algorithm.music(np.hstack([m, -m]), 1, line, 3e8, grid).argmax() for m in x]
    np.testing.assert_allclose(doa.hankel_music(x), grid[peaks], atol=0.051)


@pytest.mark.parametrize("rf_chains", [2, 5, 8])
def test_cadzow_matches_plain_alternating_projections(rf_chains):
    iterate = x = simulate(10, 3, 30, rf_chains=rf_chains)[0]
    for _ in range(400):
        u, s, vh = np.linalg.svd(iterate)
        iterate = plain.hankel_of_means(s[:, :1, None] * u[:, :, :1] * vh[:, :1])
    z = np.vecdot(iterate[:, 0, :-1], iterate[:, 0, 1:])
    np.testing.assert_allclose(doa.cadzow(x), degrees(z), atol=1e-4)


def test_the_median_beamformer_uses_each_sensors_geometric_median():
    x = simulate(11, 0, 4, noise=Impulsive(0.2))[0]
    medians = sensor_medians(x)
    for (trial, sensor), median in np.ndenumerate(medians):
        points = np.fliplr(x[trial]).diagonal(x.shape[2] - 1 - sensor)

        def cost(centre, points=points):
            return np.abs(points - complex(*centre)).sum()

        least = optimize.minimize(cost, [0, 0], method="Nelder-Mead", tol=1e-9).fun
        assert cost([median.real, median.imag]) <= least + 1e-9
    np.testing.assert_allclose(doa.max_energy_median(x), plain.grid_peak(medians), atol=0.051)


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-6])
def test_a_near_tie_still_gives_the_top_vector(gap):
    random = np.random.default_rng(0)
    u, _, vh = np.linalg.svd(random.normal(size=(20, 24, 24, 2)) @ [1, 1j])
    values = np.r_[1, 1 - gap, np.linspace(0.9, 0, 22)]
    overlap = np.vecdot(_eigenvectors.column_subspace(u * values @ vh, 1)[:, 0], u[:, :, 0])
    np.testing.assert_allclose(np.abs(overlap), 1, atol=1e-9)


@pytest.mark.parametrize("name", ["hankel_music", "fbss_music", "toeplitz_music", "root_music"])
def test_the_fallbacks_give_the_same_angles(name, monkeypatch):
    x = simulate(20, -5, 20)[0]
    expected = getattr(doa, name)(x)
    monkeypatch.setattr(_eigenvectors, "_MOST_LANCZOS_STEPS", 2)
    monkeypatch.setattr(_phases, "_find_all", lambda _, work, roots: roots.fill(np.nan))
    np.testing.assert_allclose(getattr(doa, name)(x), expected, atol=1e-6)


@pytest.mark.parametrize("name", ["hankel_music", "fbss_music", "root_music", "esprit"])
def test_column_methods_need_no_coherence_between_windows(name):
    x = simulate(16, 0, 20)[0]
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((20, 1, 9)))
    np.testing.assert_allclose(getattr(doa, name)(x * turns), getattr(doa, name)(x), atol=1e-6)
