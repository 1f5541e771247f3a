from itertools import permutations

import numpy as np
import pytest

from evalframe.trials import (
    FrequencyOffset,
    GainError,
    IncoherentWindows,
    PhaseDrift,
    PhaseError,
    SecondPath,
)
from tests.trials.simulated import silence, simulate

KINDS = {"gain": GainError, "phase": PhaseError, "drift": PhaseDrift, "path": SecondPath}


def signal(**impairments):
    return simulate(8, 7, 2000, noise=silence, impairments=impairments)[0]


def per_element(ratio):
    np.testing.assert_allclose(ratio[:, 1:, :-1], ratio[:, :-1, 1:])
    return np.concatenate([ratio[:, 0], ratio[:, 1:, -1]], axis=1)


def assert_independent(values, deviation):
    covariance = values.T @ values / len(values) / deviation**2
    np.testing.assert_allclose(covariance, np.eye(values.shape[1]), atol=0.12)


def test_gain_errors():
    ratio = per_element(signal(gain=GainError(2)) / signal())
    np.testing.assert_allclose(np.angle(ratio), 0, atol=1e-12)
    assert_independent(20 * np.log10(np.abs(ratio)), 2)


def test_phase_errors():
    ratio = per_element(signal(phase=PhaseError(15)) / signal())
    np.testing.assert_allclose(np.abs(ratio), 1)
    assert_independent(np.angle(ratio, deg=True), 15)


def test_drift_is_a_walk_that_all_chains_share():
    ratio = signal(drift=PhaseDrift(8)) / signal()
    np.testing.assert_allclose(ratio, np.broadcast_to(ratio[:, :1], ratio.shape))
    np.testing.assert_allclose(ratio[:, :, 0], 1)
    assert_independent(np.diff(np.angle(ratio[:, 0], deg=True)), 8)


def test_a_frequency_offset_is_a_ramp_of_random_slope():
    ratio = signal(offset=FrequencyOffset(8)) / signal()
    np.testing.assert_allclose(ratio / ratio[:, :1, 1:2] ** np.arange(5), 1)
    assert_independent(np.angle(ratio[:, 0, 1:2], deg=True), 8)


@pytest.mark.parametrize("spread_deg", [90, 360])
def test_incoherent_windows_have_independent_uniform_phases(spread_deg):
    ratio = signal(windows=IncoherentWindows(spread_deg)) / signal()
    np.testing.assert_allclose(ratio / ratio[:, :1], 1)
    phases = np.angle(ratio[:, 0], deg=True)
    assert np.abs(phases).max() == pytest.approx(spread_deg / 2, rel=0.01)
    assert_independent(phases, spread_deg / 12**0.5)


def test_the_second_path_is_a_weaker_wave_from_beside_the_first():
    echo = per_element(signal(path=SecondPath(0.25, -20)) - signal())
    step = np.exp(-1j * np.pi * np.sin(np.radians(simulate(8, 7, 2000)[1] - 20)))
    np.testing.assert_allclose(echo[:, 1:], echo[:, :-1] * step[:, None])
    np.testing.assert_allclose(np.abs(echo), 0.25 * 10 ** (7 / 20))
    assert abs(np.mean(echo[:, 0] / signal()[:, 0, 0])) < 0.02


def test_element_errors_act_on_both_paths():
    both = signal(gain=GainError(), path=SecondPath())
    np.testing.assert_allclose(
        both / signal(path=SecondPath()), signal(gain=GainError()) / signal()
    )


def test_noise_is_left_as_it_was():
    impairments = {name: kind() for name, kind in KINDS.items()}
    noise = simulate(8, 7, 2000, impairments=impairments)[0] - signal(**impairments)
    np.testing.assert_allclose(noise, simulate(8, 7, 2000)[0] - signal(), atol=1e-12)


def test_order_does_not_matter():
    results = {
        simulate(4, 0, 5, impairments={name: KINDS[name]() for name in order})[0].tobytes()
        for order in permutations(KINDS)
    }
    assert len(results) == 1


@pytest.mark.parametrize("name", KINDS)
def test_zero_strength_changes_nothing(name):
    np.testing.assert_array_equal(signal(**{name: KINDS[name](0)}), signal())
