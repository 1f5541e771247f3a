import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from evalframe.lowrank._antidiagonal import antidiagonal_lengths, antidiagonal_sums
from evalframe.lowrank._spectral_peak import fill_phasors, spectral_peak, stays_below

seeds = st.integers(0, 2**32)


def complex_noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def spectrum(u, phases):
    return u @ np.exp(-1j * np.outer(np.arange(u.shape[-1]), phases))


@given(st.integers(2, 70), st.floats(-20, 20), st.floats(1e-6, 2 * np.pi), seeds)
def test_no_phase_of_the_interval_is_higher(length, low, width, seed):
    u = complex_noise(seed, 30, length)
    phases, values = spectral_peak(u, low, low + width)
    assert ((low <= phases) & (phases <= low + width)).all()
    assert_allclose(values, np.diag(spectrum(u, phases)), rtol=0, atol=1e-11)
    dense = abs(spectrum(u, np.linspace(low, low + width, 4000))).max(axis=1)
    assert (abs(values) >= dense - 1e-11).all()


def test_the_higher_of_two_nearly_equal_peaks_wins_wherever_the_samples_fall():
    k = np.arange(200)
    first = np.linspace(0.5, 0.6, 101)
    taper = np.kaiser(200, 25)  # keeps each tone out of the other's peak
    u = taper * (np.exp(1j * np.outer(first, k)) * (1 + 1e-8) + np.exp(-2j * k))
    assert_allclose(spectral_peak(u)[0], first, rtol=0, atol=1e-8)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_scale(scale):
    u = complex_noise(0, 20, 9)
    assert_allclose(spectral_peak(u * scale)[0], spectral_peak(u)[0], rtol=0, atol=1e-12)


def test_a_vector_has_the_same_peak_in_any_batch():
    u = complex_noise(0, 101, 128)
    assert_array_equal(np.transpose([spectral_peak(vector) for vector in u]), spectral_peak(u))


def test_flat_and_broken_spectra():
    u = np.array([[0, 0, 0], [0, 2j, 0], [1, np.nan, 0], [1, np.inf, 0]])
    assert_array_equal(spectral_peak(u)[0], [0, 0, np.nan, np.nan])
    assert_array_equal(spectral_peak(u, 1, 2)[0], [1, 1, np.nan, np.nan])


@given(st.integers(2, 70), st.floats(-4, 4), st.floats(1e-3, 2 * np.pi), seeds)
def test_stays_below_is_true_just_above_the_peak_only(length, low, width, seed):
    u = complex_noise(seed, length)
    peak = abs(spectral_peak(u, low, low + width)[1])
    for factor, expected in [(1 + 1e-9, True), (1 - 1e-9, False), (-2, False)]:
        pending = np.tile([low, low + width], (64, 1))
        assert stays_below(u, peak * factor, np.empty((4, length)), pending) == expected


@pytest.mark.parametrize("length", [1, 2, 7, 1000])
def test_phasors(length):
    cosines, sines = np.empty((2, length))
    fill_phasors(2.1, -0.4, cosines, sines)
    assert_allclose(cosines + 1j * sines, np.exp(1j * (2.1 * np.arange(length) - 0.4)), atol=1e-12)


@given(st.integers(1, 40), st.integers(1, 40), seeds)
def test_antidiagonal_sums(rows, columns, seed):
    x = complex_noise(seed, 2, rows, columns)
    offsets = range(1 - rows, columns)
    traces = [np.trace(x[:, ::-1], offset, axis1=1, axis2=2) for offset in offsets]
    assert_allclose(antidiagonal_sums(x), np.transpose(traces), rtol=0, atol=1e-13)
    assert_array_equal(antidiagonal_lengths(rows, columns), antidiagonal_sums(np.ones_like(x[0])))
