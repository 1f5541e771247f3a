"""The spectral and shift-invariance methods for K sources, against plain code and doa-py."""

import numpy as np
import pytest
from doa_py import algorithm, arrays
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import argrelmax

import evalframe as ef
from evalframe.doa._subspace._covariance import sample_covariance, tyler_scatter
from evalframe.doa._subspace._eigenvectors import signal_subspace
from tests.doa.scenes import RANDOM, normal, snapshots, windows

LINE = ef.Array.line(10)
THREE = [-47.3, 3.1, 28.6]
ANY_ARRAY = ["bartlett", "capon", "music", "tyler_music"]
SNAPSHOTS = [*ANY_ARRAY, "root_music", "esprit", "fbss_music", "coarray_music"]
SLIDING = [
    *("matrix_pencil", "hankel_music", "fbss_music", "root_music", "esprit", "cadzow"),
    *("matrix_pencil_averaged", "hankel_music_averaged", "fbss_music_averaged"),
]
BIASED = ["max_energy", "max_energy_median", "toeplitz_music", "unit_modulus_music"]


def angles(x, method, sources, array=None, schedule="snapshots", **more):
    return ef.estimate_directions(x, sources, array, schedule, method=method, **more).angle_deg


def assert_all_near(found, truth, tolerance):
    assert_allclose(found, np.broadcast_to(truth, found.shape), rtol=0, atol=tolerance)


@pytest.mark.parametrize("method", SNAPSHOTS)
def test_noise_free_snapshots_give_their_angles(method):
    tolerance = 1.5 if method in ("bartlett", "coarray_music") else 1e-5
    assert_all_near(angles(snapshots(LINE, THREE), method, 3), THREE, tolerance)


@pytest.mark.parametrize("method", SLIDING + BIASED)
def test_noise_free_windows_give_their_angles(method):
    array = ef.Array.line(32)
    found = angles(windows(array, THREE, 16), method, 3, schedule="sliding")
    assert_all_near(found, THREE, 1.5 if method in BIASED else 1e-5)


@given(st.floats(-70, 70), st.floats(0.02, 5))
def test_music_separates_peaks_that_share_a_cell(angle, separation):
    truth = [angle, angle + separation]
    assert_all_near(angles(snapshots(LINE, truth, trials=2), "music", 2), truth, 1e-4)


@pytest.mark.parametrize("method", ANY_ARRAY)
@pytest.mark.parametrize(
    ("array", "azimuths", "elevations"),
    [
        (ef.Array.circular(12, 0.9), [-179.8, 41.0], (0, 90)),
        (ef.Array.rectangular(5, 8), [-35.5, 41.0], (-90, 90)),
        (RANDOM, [-100.2, 133.0], (-90, 90)),
    ],
)
def test_azimuth_and_elevation_are_paired(method, array, azimuths, elevations):
    x = snapshots(array, azimuths, [52, 24], trials=3, count=400)
    found = ef.estimate_directions(x, 2, array, "snapshots", None, method, None, elevations)
    true = array.steering(azimuths, [52, 24])
    if method == "bartlett":  # biased, and so on either side of the wrap at 180 degrees
        likeness = np.abs(array.steering(found.angle_deg, found.elevation_deg).conj() @ true.T)
        assert (likeness.max(axis=1) > 0.9 * len(array)).all()
    else:
        assert_all_near(found.angle_deg, azimuths, 1e-5)
        assert_all_near(found.elevation_deg, [52, 24], 1e-5)


def plain_spectrum(method, x, a):
    covariance = x @ x.conj().T
    if method == "bartlett":
        return np.einsum("gm,mn,gn->g", a.conj(), covariance, a).real
    if method == "capon":
        return 1 / np.einsum("gm,mn,gn->g", a.conj(), np.linalg.inv(covariance), a).real
    return 1 / (np.abs(a.conj() @ np.linalg.eigh(covariance)[1][:, :-2]) ** 2).sum(axis=1)


@pytest.mark.parametrize("method", ["bartlett", "capon", "music"])
@pytest.mark.parametrize("array", [LINE, ef.Array.line([0, 1, 4, 6, 13]), RANDOM])
def test_it_finds_the_highest_peaks_of_the_plain_spectrum(method, array):
    x = snapshots(array, [-12, -3], trials=20, count=15, noise=1.5)
    grid, values = ef.spectrum(x, method, 2, array, step_deg=0.05)
    a = array.steering(grid)
    for one, found, drawn in zip(x, angles(x, method, 2, array), values, strict=True):
        plain = plain_spectrum(method, one, a)
        assert_allclose(drawn, plain / plain.max(), rtol=1e-6)
        inner = np.sort(plain[argrelmax(plain)])[-2:]
        heights = np.sort(plain_spectrum(method, one, array.steering(found)))
        assert (heights >= inner * (1 - 1e-9)).all()
        for side in (-1e-3, 1e-3):
            beside = np.clip(found + side, -90, 90) if array is not RANDOM else found + side
            lower = np.sort(plain_spectrum(method, one, array.steering(beside)))
            assert (lower <= heights * (1 + 1e-12)).all()


@pytest.mark.parametrize("method", ["music", "root_music", "esprit"])
def test_it_matches_doa_py(method):
    x = snapshots(LINE, THREE, trials=15, noise=1)
    x -= x.mean(axis=2, keepdims=True)  # as doa-py does
    line, grid = arrays.UniformLinearArray(10, 0.5), np.linspace(-90, 90, 1801)
    if method == "music":
        theirs = np.array([algorithm.music(one, 3, line, 3e8, grid) for one in x])
        ours = ef.spectrum(x, "music", 3).values
        assert_allclose(ours, theirs / theirs.max(axis=1, keepdims=True), rtol=1e-6)
    else:
        theirs = [getattr(algorithm, method)(one, 3, line, 3e8) for one in x]
        assert_allclose(angles(x, method, 3), theirs, atol=1e-7)


@pytest.mark.parametrize("method", SNAPSHOTS)
def test_an_estimate_has_the_same_bits_in_any_batch(method):
    x = snapshots(LINE, THREE, trials=9, noise=2)
    assert_array_equal([angles(one, method, 3) for one in x], angles(x, method, 3))


@pytest.mark.parametrize("method", SNAPSHOTS)
def test_fewer_snapshots_than_elements(method):
    x = snapshots(ef.Array.line(16), [-30, 20], count=6, noise=0.05)
    assert_all_near(angles(x, method, 2), [-30, 20], 1.5)


def test_coherent_sources_need_smoothing():
    x = snapshots(LINE, THREE, coherent=True)
    assert_all_near(angles(x, "fbss_music", 3), THREE, 1e-5)
    for method in ("music", "root_music", "esprit", "tyler_music"):
        assert np.isnan(angles(x, method, 3)).all()


def test_too_few_peaks_fail_the_trial():
    x = snapshots(ef.Array.line(4), [0, 5], noise=0.01)
    assert np.isnan(angles(x, "bartlett", 2, sector=(-20, 20))).all()


def test_the_flank_of_an_alias_is_no_source():
    x = snapshots(LINE, [10], trials=1)
    x += 2 * LINE.steering([75]).T * normal(np.random.default_rng(1), 60)
    assert_all_near(angles(x, "bartlett", 2), [10, 75], 2)


def test_the_coarray_finds_more_sources_than_elements():
    array, truth = ef.Array.line([1, 2, 3, 4, 8, 12]), np.linspace(-60, 60, 9)
    x = snapshots(array, truth, count=3000, noise=0.3, trials=3)
    assert_all_near(angles(x, "coarray_music", 9, array), truth, 1)
    with pytest.raises(ValueError, match="at most 11 sources"):
        angles(x, "coarray_music", 12, array)


def test_root_music_takes_a_sparse_line():
    array = ef.Array.line([0, 1, 4, 6, 13])
    assert_all_near(angles(snapshots(array, [-20, 33]), "root_music", 2, array), [-20, 33], 1e-5)


@pytest.mark.parametrize("method", ANY_ARRAY)
def test_masking_dead_elements_is_leaving_them_out(method):
    x, live = snapshots(LINE, [-20, 33], noise=0.5), np.array([0, 1, 3, 4, 5, 8, 9])
    mask = np.isin(np.arange(10), live)[:, None]
    masked = angles(np.where(mask, x, np.nan), method, 2, mask=mask)
    assert_allclose(masked, angles(x[:, live], method, 2, ef.Array.line(live)), atol=1e-6)


def test_tylers_scatter_solves_its_equation_and_ignores_impulses():
    x = snapshots(LINE, THREE, noise=0.5, trials=1)
    (scatter,) = tyler_scatter(x)
    distances = np.vecdot(x[0], np.linalg.solve(scatter, x[0]), axis=0).real
    assert_allclose((x[0] / distances) @ x[0].conj().T * 10 / 60, scatter, rtol=1e-4)
    sizes = np.random.default_rng(0).lognormal(0, 5, 60)
    assert_allclose(angles(x * sizes, "tyler_music", 3), angles(x, "tyler_music", 3), atol=1e-6)


@given(st.integers(2, 20), st.integers(1, 40), st.floats(0, 30), st.integers(0, 99))
def test_the_kernels_match_lapack(elements, count, strength, seed):
    rng, sources = np.random.default_rng(seed), min(3, elements - 1, count)
    x = strength * normal(rng, 2, elements, sources) @ normal(rng, 2, sources, count)
    x += normal(rng, *x.shape)
    covariance = x @ x.conj().mT
    assert_allclose(sample_covariance(x), covariance, atol=1e-12 * np.abs(covariance).max())
    top, basis = np.linalg.eigh(covariance)[1][..., -sources:], signal_subspace(covariance, sources)
    assert_allclose(basis.mT @ basis.conj(), top @ top.conj().mT, atol=1e-8)


def test_a_spectrum_over_elevation_peaks_at_the_source():
    array = ef.Array.rectangular(4, 4)
    found = ef.spectrum(
        snapshots(array, [20], [-31], trials=1)[0], array=array, elevations=(-60, 60)
    )
    row, column = np.unravel_index(found.values.argmax(), found.values.shape)
    assert (found.angle_deg[column], found.elevation_deg[row]) == (20, -31)


def test_a_method_without_a_spectrum_names_those_with_one():
    with pytest.raises(ValueError, match="no spectrum; these have one: atomic_norm, bartlett"):
        ef.spectrum(snapshots(LINE, [0]), "esprit")
