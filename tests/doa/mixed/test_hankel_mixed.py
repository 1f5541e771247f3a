"""`hankel_mixed` beside the best of the estimators that each suit one condition."""

import numpy as np
import pytest

import evalframe as ef
from evalframe import doa
from tests.doa.hankel_cases import clean_matrices, element_index

pytestmark = pytest.mark.slow
RIVALS = ("hankel_l2", "hankel_adaptive", "hankel_music", "toeplitz_music", "unit_modulus_music")


def complex_normal(rng, shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def gains(rng, condition, count, shape):
    """What multiplies the source."""
    windows, elements = (count, 1, shape[1]), (count, sum(shape) - 1)
    if "drift" in condition:
        return np.exp(1j * np.radians(10) * rng.standard_normal(windows).cumsum(axis=2))
    if "offset" in condition:
        return np.exp(1j * rng.uniform(0.5, 3, (count, 1, 1)) * np.arange(shape[1]))
    if "incoherent" in condition:
        return np.exp(2j * np.pi * rng.random(windows))
    if "fading" in condition:
        return complex_normal(rng, windows)
    if "calibration" in condition:
        errors = rng.normal(0, 0.23, elements) + 1j * rng.normal(0, 0.35, elements)
        return np.exp(errors)[:, element_index(shape)]
    return 1


def error(name, x, angles):
    return abs(getattr(doa, name)(x) - angles).mean()


def trials(condition, shape, snr_db, count):
    rng = np.random.default_rng(0)
    angles = rng.uniform(-60, 60, count)
    noise = complex_normal(rng, (count, *shape))
    if "impulses" in condition:
        noise *= np.sqrt(np.where(rng.random(noise.shape) < 0.1, 200, 1) / 20.9)
    source = clean_matrices(angles, shape) * gains(rng, condition, count, shape)
    return 10 ** (snr_db / 20) * source + noise, angles


@pytest.mark.parametrize(
    ("shape", "snr_db", "most"), [((16, 17), 0, 1.15), ((4, 5), 10, 1.35), ((3, 30), 10, 1.35)]
)
@pytest.mark.parametrize(
    "condition",
    ["white", "impulses", "drift", "offset", "incoherent", "fading", "calibration"],
)
def test_it_is_near_the_best_rival(condition, shape, snr_db, most):
    x, angles = trials(condition, shape, snr_db, 500)
    mixed, *rivals = (error(name, x, angles) for name in ("hankel_mixed", *RIVALS))
    assert mixed <= most * min(rivals)


@pytest.mark.parametrize("condition", ["drift and impulses", "incoherent and impulses"])
def test_it_beats_every_rival_when_both_phases_and_noise_are_bad(condition):
    x, angles = trials(condition, (16, 17), 0, 200)
    mixed, *rivals = (error(name, x, angles) for name in ("hankel_mixed", *RIVALS))
    assert mixed <= 0.75 * min(rivals)


@pytest.mark.parametrize("condition", ["drift", "offset", "incoherent", "fading"])
@pytest.mark.parametrize("shape", [(3, 4), (4, 5), (9, 3), (5, 40)])
def test_without_noise_the_windows_do_not_matter(condition, shape):
    rng = np.random.default_rng(1)
    angles = rng.uniform(-60, 60, 20)
    x = clean_matrices(angles, shape) * gains(rng, condition, len(angles), shape)
    np.testing.assert_allclose(ef.estimate_doa(x, "hankel_mixed"), angles, atol=1e-3)


def test_masked_elements_and_windows_are_left_out_of_an_incoherent_fit():
    x, angles = trials("incoherent", (8, 9), 20, 100)
    mask = ~np.isin(element_index((8, 9)), [0, 5]) & (np.arange(9) != 3)
    found = ef.estimate_doa(np.where(mask, x, np.nan), "hankel_mixed", mask=mask)
    assert abs(found - angles).max() < 0.5


@pytest.mark.parametrize("condition", ["white", "impulses", "incoherent", "fading", "calibration"])
def test_its_standard_error_and_power_are_about_right(condition):
    x, angles = trials(condition, (16, 17), 10, 300)
    found = ef.estimate_directions(1e-20 * x, method="hankel_mixed")
    covered = abs(found.angle_deg[:, 0] - angles) < 1.96 * found.stderr_deg[:, 0]
    assert 0.88 < covered.mean() < 0.99
    assert np.median(found.power_db) == pytest.approx(10 - 400, abs=0.6)
    assert np.median(found.explained) == pytest.approx(10 / 11, abs=0.02)


@pytest.mark.parametrize(("windows", "most"), [("snapshot", 1.91), ("recorded", 6)])
def test_on_real_captures(outside_data, tmp_path, windows, most):
    settings = f"windows={windows} trials=30 cluster=serial estimators=[hankel_mixed]".split()
    dataset = f"dataset={outside_data / 'usrp_ula4' / 'dataset.yaml'}"
    results = ef.run([dataset, *settings, f"output={tmp_path / 'run'}"])
    assert abs(results["estimate_deg"] - results["true_deg"]).mean(skipna=False) < most
