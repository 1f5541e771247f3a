from types import SimpleNamespace

import numpy as np
import pytest

from evalframe import cramer_rao_bound, doa
from evalframe.trials import Gaussian, ImpulsiveWindows, Laplace
from tests.trials.simulated import simulate


@pytest.mark.parametrize(("elements", "rf_chains"), [(3, 2), (8, 4), (17, 3), (17, 14)])
def test_it_inverts_the_fisher_matrix(elements, rf_chains):
    index = np.add.outer(np.arange(rf_chains), np.arange(elements - rf_chains + 1)).ravel()

    def mean(angle_deg, re, im):
        return (re + 1j * im) * np.exp(-2j * np.pi * 0.4 * index * np.sin(np.radians(angle_deg)))

    point = np.array([37.0, 1.2, -1.6])
    slopes = np.array([mean(*point + h) - mean(*point - h) for h in 1e-6 * np.eye(3)]) / 2e-6
    expected = np.linalg.inv(2 * (slopes @ slopes.conj().T).real)[0, 0] ** 0.5
    found = cramer_rao_bound(elements, 10 * np.log10(4), 37, rf_chains=rf_chains, spacing=0.4)
    assert found == pytest.approx(expected, rel=1e-6)


def test_maximum_likelihood_attains_it():
    x, true_deg = simulate(16, 5, 4000)
    ratio = (doa.hankel_l2(x) - true_deg) / cramer_rao_bound(16, 5, true_deg)
    assert np.sqrt(np.mean(ratio**2)) == pytest.approx(1, abs=0.04)


def test_it_broadcasts():
    noise = ImpulsiveWindows()
    table = cramer_rao_bound([[4], [9.0]], [0, 5, 10], 20, noise=noise)
    assert table.shape == (2, 3)
    assert table[1, 2] == pytest.approx(cramer_rao_bound(9, 10, -20, rf_chains=4, noise=noise))
    assert isinstance(cramer_rao_bound(8, 0), float)
    assert cramer_rao_bound(8, 0, [-90, 90]).tolist() == [np.inf, np.inf]


def test_noise_enters_by_its_information():
    white = cramer_rao_bound(8, 0)
    assert cramer_rao_bound(8, 0, noise=Gaussian()) == white
    assert cramer_rao_bound(8, 0, noise=Laplace()) == pytest.approx(white * (2 / 3) ** 0.5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"elements": 3}, "at least 4"),
        ({"elements": 8.5}, "whole number"),
        ({"rf_chains": 8}, "needs at least 9"),
        ({"snr_db": "0"}, "real number"),
        ({"angle_deg": 120}, "from -90 to 90"),
        ({"spacing": -1}, "spacing must be"),
        ({"noise": "impulsive"}, "must have a method"),
        ({"noise": Laplace}, r"write Laplace\(\)"),
        ({"noise": SimpleNamespace(fisher_information=lambda: 0)}, "positive number"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(ValueError, match=message):
        cramer_rao_bound(**{"elements": 8, "snr_db": 0, **settings})
