from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import integrate, special, stats

from evalframe import trials
from evalframe.trials import AlphaStable, Gaussian, Impulsive, ImpulsiveWindows, Laplace, StudentT

CONF = Path(__file__).parents[2] / "conf"


def sample(noise, shape=(2000, 4, 5)):
    return noise(np.random.default_rng(1), shape)


def mixture_cdf(probability):
    total = 1 - probability + 200 * probability
    return lambda r: (
        1 - (1 - probability) * np.exp(-r * r * total) - probability * np.exp(-r * r * total / 200)
    )


def test_every_model_has_a_config_file_with_its_defaults():
    named = set()
    for path in [*CONF.glob("noise/*.yaml"), *CONF.glob("impairment/*.yaml")]:
        settings = yaml.safe_load(path.read_text())
        model = getattr(trials, settings.pop("_target_").removeprefix("evalframe.trials."))
        assert settings == vars(model())
        assert model.__name__ == path.stem.title().replace("_", "")
        named.add(model.__name__)
    assert named == set(dir(trials))


@pytest.mark.parametrize(
    ("noise", "modulus_cdf"),
    [
        (Gaussian(), stats.rayleigh(scale=0.5**0.5).cdf),
        (Impulsive(), mixture_cdf(0.1)),
        (Impulsive(0.2), mixture_cdf(0.2)),
        (Impulsive(0), mixture_cdf(0)),
        (Impulsive(1), mixture_cdf(0)),
        (Laplace(), stats.gamma(2, scale=6**-0.5).cdf),
        (StudentT(5), lambda r: stats.f(2, 5).cdf(r * r * 5 / 3)),
        (StudentT(2), lambda r: stats.f(2, 2).cdf(r * r)),
        (StudentT(0.5), lambda r: stats.f(2, 0.5).cdf(r * r)),
        (AlphaStable(2), mixture_cdf(0)),
        (AlphaStable(1), lambda r: 1 - 1 / np.sqrt(1 + 4 * r * r)),
    ],
)
def test_modulus_and_phase_have_the_stated_laws(noise, modulus_cdf):
    values = sample(noise).ravel()
    assert stats.kstest(np.abs(values), modulus_cdf).pvalue > 1e-3
    assert stats.kstest(np.angle(values), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "noise", [Gaussian(), Impulsive(), ImpulsiveWindows(), Laplace(), StudentT(6)]
)
def test_power_is_one(noise):
    assert np.mean(np.abs(sample(noise, (20000, 4, 5))) ** 2) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("alpha", [0.5, 1.2, 1.5, 1.9])
def test_stable_noise_has_its_characteristic_function(alpha):
    values = sample(AlphaStable(alpha))
    for k in (0.5, 2j, 2 + 2j):
        found = np.cos((values * np.conj(k)).real).mean()
        assert found == pytest.approx(np.exp(-((abs(k) / 2) ** alpha)), abs=0.012)


@pytest.mark.parametrize(
    "noise", [AlphaStable(0.5), AlphaStable(2), StudentT(0.5), StudentT(1e9), Impulsive(1, 1e12)]
)
def test_samples_are_finite_at_the_ends_of_each_range(noise):
    assert np.isfinite(sample(noise, (100, 64, 65))).all()


def test_an_impulse_hits_a_whole_window():
    power = np.abs(sample(ImpulsiveWindows(0.2, 1e12))) ** 2
    hit = power > 1e-9
    assert (hit.all(axis=1) == hit.any(axis=1)).all()
    assert hit.mean() == pytest.approx(0.2, abs=0.015)
    assert hit.all(axis=(1, 2)).mean() < 0.01


def information_of(density, slope, reach=np.inf):
    return integrate.quad(lambda r: np.pi * r * slope(r) ** 2 / density(r), 0, reach)[0]


@pytest.mark.parametrize(
    ("noise", "density"),
    [
        (Laplace(), lambda r: 3 / np.pi * np.exp(-r * 6**0.5)),
        (StudentT(5), lambda r: stats.multivariate_t([0, 0], 0.3, 5).pdf([r, 0])),
        (StudentT(1), lambda r: stats.multivariate_t([0, 0], 0.5, 1).pdf([r, 0])),
        (AlphaStable(1), lambda r: stats.multivariate_t([0, 0], 0.25, 1).pdf([r, 0])),
    ],
)
def test_information_matches_the_density(noise, density):
    expected = information_of(
        density, lambda r: (density(r + 1e-6) - density(r - 1e-6)) / 2e-6, 200
    )
    assert noise.fisher_information() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("alpha", [1.3, 1.5, 1.9, 2])
def test_stable_information_matches_a_hankel_transform(alpha):
    k = np.linspace(0, 40, 8001)
    weights = k * np.exp(-((k / 2) ** alpha)) / (2 * np.pi)
    expected = information_of(
        lambda r: integrate.simpson(weights * special.j0(k * r), x=k),
        lambda r: integrate.simpson(weights * k * special.j1(k * r), x=k),
        reach=4 if alpha == 2 else 20,
    )
    assert AlphaStable(alpha).fisher_information() == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("probability", [0.1, 0.2])
def test_mixture_information_matches_the_density(probability):
    shares = np.array([1 - probability, probability])
    variances = np.array([1, 200]) / (shares @ [1, 200])

    def parts(r):
        return shares * np.exp(-r * r / variances) / (np.pi * variances)

    expected = information_of(
        lambda r: parts(r).sum(), lambda r: 2 * r * parts(r) @ (1 / variances), 20
    )
    assert Impulsive(probability).fisher_information() == pytest.approx(expected, rel=1e-7)


def test_a_long_window_shows_whether_it_was_hit():
    noise = ImpulsiveWindows()
    assert noise.fisher_information(1) == Impulsive().fisher_information()
    assert noise.fisher_information(640) == pytest.approx(2 * 20.9 * (0.9 + 0.1 / 200))


@pytest.mark.parametrize("value", [-1000, np.nan, np.inf, "0.5", True, None])
def test_every_parameter_is_checked(value):
    for model in (getattr(trials, name) for name in dir(trials)):
        for parameter, default in vars(model()).items():
            if value is default:
                continue
            with pytest.raises(ValueError, match=f"{parameter} must be a number from"):
                model(**{parameter: value})
