import numpy as np
import pytest

from evalframe import cramer_rao_bound
from evalframe.doa import hankel_adaptive, hankel_l1, hankel_l2
from evalframe.simulation._faults import Faults
from evalframe.trials import AlphaStable, Gaussian, Impulsive, Laplace, StudentT
from tests.doa.hankel_cases import clean_matrices
from tests.trials.simulated import simulate

pytestmark = pytest.mark.slow


def over_bound(methods, elements, snr_db, trials, **settings):
    x, true_deg = simulate(elements, snr_db, trials, **settings)
    bound = cramer_rao_bound(elements, snr_db, true_deg, noise=settings.get("noise"))
    return [np.sqrt(np.mean(((method(x) - true_deg) / bound) ** 2)) for method in methods]


@pytest.mark.parametrize("noise", [Gaussian(), Impulsive(0.1), Impulsive(0.2)], ids=repr)
@pytest.mark.parametrize("snr_db", [0, 20])
def test_it_is_within_five_percent_of_the_bound(noise, snr_db):
    (ratio,) = over_bound([hankel_adaptive], 32, snr_db, 4096, noise=noise)
    assert ratio == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "settings",
    [
        {"noise": Laplace()},
        {"noise": StudentT()},
        {"noise": AlphaStable()},
        {"noise": AlphaStable(0.8)},
        {"faults": Faults((1, 6, 7, 20, 31))},
    ],
    ids=repr,
)
def test_it_keeps_up_with_the_better_norm(settings):
    ours, *others = over_bound([hankel_adaptive, hankel_l1, hankel_l2], 32, 0, 1024, **settings)
    assert ours <= 1.05 * min(others)


@pytest.mark.parametrize("noise", [Gaussian(), Impulsive(0.2), Laplace(), AlphaStable()], ids=repr)
@pytest.mark.parametrize("elements", [4, 8, 16])
def test_small_arrays_are_never_much_worse_than_under_l1(noise, elements):
    ours, l1 = over_bound([hankel_adaptive, hankel_l1], elements, 0, 2048, noise=noise)
    assert ours <= 1.15 * l1


@pytest.mark.parametrize("size", [10, 1e6, 1e100])
def test_outliers_of_any_size_leave_it_exact(size):
    x = clean_matrices(np.linspace(-70, 70, 15), (8, 9))
    hit = np.random.default_rng(0).random(x.shape) < 0.15
    found = hankel_adaptive(np.where(hit, size * 1j, x))
    np.testing.assert_allclose(found, np.linspace(-70, 70, 15), atol=1e-5)


def test_masking_rows_is_like_leaving_them_out():
    x = simulate(24, 0, 50, noise=Impulsive())[0]
    mask = np.arange(12)[:, None] < 7
    np.testing.assert_allclose(hankel_adaptive(x, mask=mask), hankel_adaptive(x[:, :7]), atol=1e-5)


def test_a_sector_matters_only_where_it_binds():
    x = simulate(16, 5, 300, angles=(18, 22), noise=Laplace())[0]
    free, held = hankel_adaptive(x), hankel_adaptive(x, sector=(-40, 20))
    assert (held == 20).sum() > 100
    np.testing.assert_allclose(held, np.minimum(free, 20), atol=0.1)


def test_it_passes_through_endfire():
    x = simulate(16, 0, 300, angles=(89, 90))[0]
    turned = x * clean_matrices(np.array(90), x.shape[1:]).conj()
    sines = np.sin(np.radians([hankel_adaptive(x), hankel_adaptive(turned)]))
    np.testing.assert_allclose(np.exp(1j * np.pi * (sines[0] - sines[1])), -1, atol=1e-5)


def test_the_l2_start_saves_trials_in_which_the_l1_fit_is_in_the_wrong_lobe():
    x, true_deg = simulate(16, -10, 2000)
    ours, l1, l2 = (np.abs(f(x) - true_deg) < 8 for f in (hankel_adaptive, hankel_l1, hankel_l2))
    assert (l2 & ~l1).sum() > 50
    assert ours[l2 & ~l1].mean() > 0.5
