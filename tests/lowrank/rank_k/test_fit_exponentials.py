import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit

import evalframe as ef
from tests.lowrank.rank_k.references import noise, rate_bound

RATES, AMPLITUDES = np.array([-1 + 40j, -3 - 90j, 0.5 + 150j]), np.array([3, 2j, -0.5])
EVEN = np.arange(600) / 300
TIMES = {
    "even": EVEN,
    "late": EVEN + 1.5,
    "gaps": np.delete(EVEN, np.r_[20:90, 200:500:3]),
    "jittered": EVEN + np.random.default_rng(0).uniform(-1e-3, 1e-3, 600),
    "random": np.sort(np.random.default_rng(0).uniform(0, 2, 600)),
}


def signal(t, rates=RATES, amplitudes=AMPLITUDES):
    return np.exp(np.outer(t, rates)) @ amplitudes


def by_frequency(fit):
    return np.argsort(fit.frequency)[[1, 0, 2]]


@pytest.mark.parametrize("name", TIMES)
def test_exact_input_is_recovered_at_any_times(name):
    t = TIMES[name]
    fit = ef.fit_exponentials(signal(t), 3, t)
    assert_allclose(fit.rate[by_frequency(fit)], RATES, rtol=1e-10)
    assert_allclose(fit.amplitude[by_frequency(fit)], AMPLITUDES, rtol=1e-8)
    assert_allclose(fit.series, signal(t), atol=1e-10)


@pytest.mark.slow
def test_decays_over_four_decades_of_time():
    t, rates = np.geomspace(1e-3, 50, 80), np.array([-0.1, -2, -40, -500])
    fit = ef.fit_exponentials(signal(t, rates, np.ones(4)), 4, t)
    assert_allclose(np.sort(fit.decay), -rates, rtol=1e-7)


@pytest.mark.parametrize("name", ["even", "random"])
def test_a_real_fit_and_its_standard_errors_are_those_of_curve_fit(name):
    def model(t, real, imaginary, decay, frequency, level, drift):
        turning = (real + 1j * imaginary) * np.exp((2j * np.pi * frequency - decay) * t)
        return 2 * turning.real + level * np.exp(-drift * t)

    t, truth = TIMES[name] + 0.2, [1, 0.5, 2, 7, 0.3, 0.4]
    y = model(t, *truth) + 0.05 * noise(np.random.default_rng(1), len(t), real=True)
    best, covariance = curve_fit(model, t, y, truth, xtol=1e-13, ftol=1e-13)
    stderr, fit = np.sqrt(covariance.diagonal()), ef.fit_exponentials(y, 3, t)
    order = np.argsort(-fit.frequency)
    assert np.isrealobj(fit.series)
    assert (fit.rate[order[0]], fit.rate[order[1]].imag) == (fit.rate[order[2]].conjugate(), 0)
    assert_allclose(fit.amplitude[order[:2]], [best[0] + 1j * best[1], best[4]], rtol=1e-5)
    assert_allclose(fit.decay[order[:2]], best[[2, 5]], rtol=1e-5)
    assert_allclose(fit.decay_stderr[order[:2]], stderr[[2, 5]], rtol=1e-4)
    assert_allclose(fit.frequency_stderr[order[:2]], [stderr[3], 0], rtol=1e-4)
    assert_allclose(fit.amplitude_stderr[order[:2]], [np.hypot(*stderr[:2]), stderr[4]], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("norm", "trials", "loss"), [("l2", 40, 1), ("l1", 8, 2 / np.pi**0.5)])
def test_errors_and_standard_errors_meet_the_bound(norm, trials, loss):
    rng, bound = np.random.default_rng(2), loss * rate_bound(EVEN, RATES, AMPLITUDES, 0.3**2)
    fits = [
        ef.fit_exponentials(signal(EVEN) + 0.3 * noise(rng, 600), 3, EVEN, norm)
        for _ in range(trials)
    ]
    errors = np.array([np.abs(fit.rate[by_frequency(fit)] - RATES) for fit in fits]) / bound
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=1.5 / np.sqrt(errors.size))
    assert_allclose(np.mean([f.rate_stderr[by_frequency(f)] for f in fits], 0), bound, rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("real", [False, True])
def test_l1_ignores_spikes_even_at_the_ends(real):
    rng, clean = np.random.default_rng(3), signal(EVEN, RATES[:2], AMPLITUDES[:2])
    clean = clean.real if real else clean
    y = clean + 0.02 * noise(rng, 600, real)
    y[np.r_[0, 1, 599, rng.choice(600, 30)]] += 300 * noise(rng, 33, real)
    fit = ef.fit_exponentials(y, t=EVEN, norm="l1")
    assert fit.rank == (4 if real else 2)
    assert np.abs(fit.series - clean).max() < 0.03
    assert fit.error == pytest.approx(np.abs(y - fit.series).sum())


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 0.3])
@pytest.mark.parametrize("real", [False, True])
def test_the_rank_is_chosen(level, real):
    y = signal(EVEN) + level * noise(np.random.default_rng(4), 600)
    assert ef.fit_exponentials(y.real if real else y).rank == (6 if real else 3)


@pytest.mark.slow
def test_noise_that_follows_the_signal_adds_no_terms():
    y = np.exp(-np.arange(300) / 20) * np.cos(np.arange(300) / 3)
    assert ef.fit_exponentials([float(f"{value:.4g}") for value in y]).rank == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "dtype"), [("%.5e", float), ("%.5e", "f4"), ("%.9e", float), ("%.6f", float)]
)
def test_rounded_digits_are_no_signal(form, dtype):
    t = 0.05 * np.arange(24)
    y = signal(t, [-1, -3, -5], [0.0951, 0.8607, 1.5576])
    assert ef.fit_exponentials(np.array([float(form % v) for v in y], dtype), t=t).rank == 3


def test_whole_numbers_are_taken_as_exact():
    assert ef.fit_exponentials([1, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89]).rank == 2


@pytest.mark.parametrize("name", ["even", "random"])
@pytest.mark.parametrize("level", [0.3, -1e4])
def test_an_offset_and_its_standard_errors_are_those_of_curve_fit(name, level):
    def model(t, amplitude, decay, offset):
        return amplitude * np.exp(-decay * t) + offset

    t = TIMES[name]
    y = model(t, 2, 1.5, level) + 0.05 * noise(np.random.default_rng(1), len(t), real=True)
    best, covariance = curve_fit(model, t, y, [2, 1.5, level], xtol=1e-13, ftol=1e-13)
    fit = ef.fit_exponentials(y, 1, t, offset=True)
    assert_allclose([*fit.amplitude, *fit.decay, fit.offset], best, rtol=1e-5)
    stderr = [*fit.amplitude_stderr, *fit.decay_stderr, fit.offset_stderr]
    assert_allclose(stderr, np.sqrt(covariance.diagonal()), rtol=2e-3)
    assert_allclose(fit.series, model(t, *best), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("real", [False, True])
def test_an_offset_under_l1_with_the_rank_chosen(real):
    rng, clean = np.random.default_rng(3), signal(EVEN, RATES[:1], AMPLITUDES[:1]) + 50 - 20j
    clean = clean.real if real else clean
    y = clean + 0.02 * noise(rng, 600, real)
    y[rng.choice(600, 30)] += 30 * noise(rng, 30, real)
    fit = ef.fit_exponentials(y, t=EVEN, norm="l1", offset=True)
    assert fit.rank == (2 if real else 1)
    assert abs(fit.offset - (50 if real else 50 - 20j)) < 4 * fit.offset_stderr < 0.006


@pytest.mark.parametrize(("rank", "norm"), [(1, "l2"), (2, "l2"), (None, "l2"), (1, "l1")])
def test_a_missing_offset_is_named(rank, norm):
    y = np.exp(-3 * EVEN) + 0.1 + 0.01 * noise(np.random.default_rng(6), 600, real=True)
    with pytest.warns(UserWarning, match="a constant offset would fit better, at rank 1"):
        assert ef.fit_exponentials(y, rank, EVEN, norm).offset == 0


@pytest.mark.parametrize("rank", [1, 2])
def test_a_slow_decay_is_not_called_an_offset(rank):
    y = signal(EVEN, [-8, -0.3], [1, 0.2]) + 0.01 * noise(np.random.default_rng(6), 600, real=True)
    assert ef.fit_exponentials(y, rank, EVEN).rank == rank  # a warning would be an error


@pytest.mark.slow
def test_many_equal_terms_in_a_short_series_are_all_counted():
    rates = 2j * np.pi * (np.arange(10) + np.linspace(0, 0.9, 10) ** 2) / 11
    y = signal(np.arange(64), rates, np.ones(10)) + 0.01 * noise(np.random.default_rng(5), 64)
    assert ef.fit_exponentials(y).rank == 10


@pytest.mark.parametrize("name", ["even", "random"])
def test_repeated_rates(name):
    t = TIMES[name]
    y = (1 + 4 * t) * np.exp(-3 * t)
    fit = ef.fit_exponentials(y, 2, t)
    assert_allclose(fit.series, y, atol=1e-12)
    assert_allclose(fit.rate, -3, atol=1e-4)
    assert_allclose(signal(t, fit.rate, fit.amplitude), y, atol=1e-8)


def test_growth_over_the_whole_range_of_floats():
    k = np.arange(1300)
    fit = ef.fit_exponentials(np.exp(k - 650.0 + 0.3j * k), 1)
    assert_allclose([fit.rate[0], fit.amplitude[0]], [1 + 0.3j, np.exp(-650)], rtol=1e-8)


def test_a_series_longer_than_one_block_with_a_mask():
    t = np.arange(9000) / 4500
    mask = (t > 0.01) & (np.abs(t - 1) > 0.1)
    y = np.ma.masked_invalid(np.where(t < 1.9, signal(t), np.nan))
    assert_allclose(ef.fit_exponentials(y, 3, t, mask=mask).series, signal(t), atol=1e-9)


@pytest.mark.parametrize("y", [np.zeros(600), np.ones(600), (-0.9) ** np.arange(600)])
def test_a_rank_to_spare(y):
    fit = ef.fit_exponentials(y, 3)
    assert_allclose(signal(np.arange(600), fit.rate, fit.amplitude), y, atol=1e-9)
    assert not np.isnan(fit.rate_stderr).any()


def test_two_samples_are_enough_for_one_term():
    fit = ef.fit_exponentials([4, 2], 1)
    assert_allclose([fit.rate[0], fit.amplitude[0]], [np.log(0.5), 4])
    assert_array_equal(fit.rate_stderr, np.inf)


def test_dates_count_in_seconds_from_the_first():
    t = np.datetime64("2024-01-31T12:00") + np.arange(600) * np.timedelta64(10, "ms")
    assert_allclose(ef.fit_exponentials(np.exp(-0.03 * np.arange(600)), 1, t).rate, -3)


def test_an_amplitude_at_a_distant_time_zero_warns():
    with pytest.warns(UserWarning, match="subtract the first time"):
        assert_allclose(ef.fit_exponentials(np.exp(-EVEN), 1, EVEN + 1.7e9).rate, -1, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 3}, "rank 3 is too high.*at most 2"),
        ({"rank": 2, "mask": [1, 1, 0, 0, 1]}, "3 samples count"),
        ({"y": np.ones(50_000), "rank": 20_000}, "rank 20000 is too high.*at most 200"),
        ({"y": np.ones(10**6), "rank": 100}, "at most 63"),
        ({"y": [4, 2, 1, 1], "rank": 2, "offset": True}, "at most 1"),
        ({"offset": 0.5}, "True or False"),
        ({"rank": "auto"}, "whole number"),
        ({"t": [0, 2, 1, 3, 4]}, r"out of order: t\[2\] = 1 follows 2"),
        ({"t": [0, 1, 1, 3, 4]}, "repeated"),
        ({"t": [0, 1, np.nan, 3, 4]}, "t holds NaN"),
        ({"t": [0, 1]}, "t has 2 values, but y has 5"),
        ({"mask": np.zeros(5, bool)}, "all values are masked"),
        ({"mask": np.full(5, 0.5)}, "no weights"),
        ({"y": [1, np.nan, 2]}, "mask=numpy.isfinite"),
        ({"y": np.ones((3, 2))}, "one series"),
        ({"y": ["a", "b"]}, "must hold real or complex numbers"),
        ({"y": []}, "needs 2 samples"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        ef.fit_exponentials(**{"y": 0.5 ** np.arange(5), **options})
