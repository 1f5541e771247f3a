"""`find_sources` on synthetic data: its rates, and each threshold from both sides."""

import numpy as np
import pytest

import evalframe as ef
from evalframe.doa import usual_elevations
from evalframe.doa._finding._waves import Subspace, fit_waves
from evalframe.model import Scene
from tests.doa.scenes import normal

LINE, CIRCLE = ef.Array.line(8), ef.Array.circular(8, 0.6)
# Three samples in each of 37 slots, as on a Bluetooth locator.
SLOTS = ef.Schedule(np.arange(111) // 3 % 8, np.arange(111) // 3 * 4 + np.arange(111) % 3 / 2)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def recording(rng, array, angles, db, *, errors_deg=0, uneven_db=0, bursts=0, count=1000):
    size = len(array)
    phases = np.exp(1j * np.radians(errors_deg) * rng.standard_normal((size, 1)))
    noise = normal(rng, size, count) * 10 ** (uneven_db / 20 * rng.standard_normal((size, 1)))
    waves = phases * array.steering(angles).T * 10 ** (np.array(db) / 20)
    loudness = np.where(rng.random(count) < bursts, 200**0.5, 1)
    return waves @ normal(rng, len(db), count) + noise * loudness


def exact(*components, noise=1e-6, snapshots=10_000, array=None, **keywords):
    """What is found in the covariance of independent components, without sampling errors."""
    vectors = np.transpose(components)
    matrix = vectors @ vectors.conj().T + noise * np.eye(len(vectors))
    return ef.find_sources(ef.Covariance(matrix, snapshots), array, **keywords)


def distorted(vector, share, seed=0):
    """With errors that leave this share of it outside the span of it and its slope."""
    size = len(vector)
    columns = np.c_[vector, vector * np.arange(size), normal(np.random.default_rng(seed), size)]
    error = np.linalg.qr(columns).Q[:, 2] * np.linalg.norm(vector)
    return np.sqrt(1 - share) * vector + np.sqrt(share) * error


def says(found, words):
    return any(words in warning for warning in found.warnings)


def packets(rng, count, errors_deg=0, db=20, angle_deg=40, frequency=0.26):
    errors = np.exp(1j * np.radians(errors_deg) * rng.standard_normal(8))
    tones = np.exp(2j * np.pi * (frequency * SLOTS.time + rng.random((count, 1))))
    clean = (CIRCLE.steering(angle_deg) * errors)[SLOTS.element] * tones
    return clean + normal(rng, count, 111) * 10 ** (-db / 20)


def in_packets(x, **keywords):
    return ef.find_sources(x, CIRCLE, SLOTS, signal="tone", elevations=0, **keywords)


SCENES = {
    "ideal": (LINE, [-20, 15], [10, 10], {}),
    "circle of 8": (CIRCLE, [40], [10], {"errors_deg": 10}),
    "circle of 5": (ef.Array.circular(5, 0.4), [40], [10], {"errors_deg": 10}),
    "line with errors": (LINE, [-20, 15], [10, 10], {"errors_deg": 3}),
    "25 dB apart": (LINE, [-20, 15], [35, 10], {"errors_deg": 1}),
    "unequal noise": (LINE, [-20, 15], [10, 10], {"uneven_db": 2}),
    "bursts": (LINE, [-20, 15], [10, 10], {"errors_deg": 3, "uneven_db": 2, "bursts": 0.1}),
    "noise alone": (LINE, [], [], {"uneven_db": 2}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENES)
def test_the_count_is_right_and_the_intervals_hold(rng, name):
    array, angles, db, faults = SCENES[name]
    misses, trials = 0, 14
    for _ in range(trials):
        found = ef.find_sources(recording(rng, array, angles, db, **faults), array, elevations=0)
        assert len(found.angle_deg) == len(angles)
        low, high = found.interval_deg[np.argsort(found.angle_deg)].T
        misses += np.count_nonzero((low > angles) | (high < angles))
    assert misses <= 0.15 * trials * len(angles)


@pytest.mark.slow
def test_errors_of_phase_alone_give_intervals_of_95_percent(rng):
    scene, held = Scene.of(ef.Schedule.snapshots(8, 1), LINE), []
    for _ in range(400):
        waves = LINE.steering([-20, 15]).T * np.exp(0.05j * rng.standard_normal((8, 1)))
        vectors = np.linalg.svd(waves, full_matrices=False).U
        fit = fit_waves(Subspace(vectors, np.full((8, 2), 1e-7), 1e4), scene, 2)
        order = fit.angle_deg.argsort()
        held.append(np.abs(fit.angle_deg[order] - [-20, 15]) < fit.half_width_deg[order])
    assert np.mean(held) == pytest.approx(0.95, abs=0.025)


def test_on_an_ideal_array_the_interval_is_that_of_the_bound():
    found = exact(10 * LINE.steering(20), noise=1, snapshots=500)
    bound = ef.direction_bound(20, 20, ef.Schedule.snapshots(8, 500), LINE).angle_deg
    assert found.stderr_deg == pytest.approx(bound, rel=0.01)
    assert found.interval_deg[0] == pytest.approx(20 + 1.96 * bound * [-1, 1], abs=bound[0] / 50)
    assert found.power_db == pytest.approx([20], abs=0.01)


def test_a_covariance_gives_the_answer_of_its_snapshots(rng):
    x = 1e-30 * recording(rng, LINE, [-20, 15], [10, 0], errors_deg=3)
    whole, pooled = map(ef.find_sources, (x, ef.Covariance(x @ x.conj().T / 1000, 1000)))
    assert pooled.interval_deg == pytest.approx(whole.interval_deg, abs=0.01)
    assert pooled.power_db == pytest.approx(whole.power_db)


def test_a_known_response_is_no_error(rng):
    array = CIRCLE.with_response(np.eye(8) + 0.3 * normal(rng, 8, 8))
    found = ef.find_sources(recording(rng, array, [-100, 40], [20, 10]), array, elevations=0)
    assert found.angle_deg == pytest.approx([-100, 40], abs=0.2)
    assert np.ptp(found.interval_deg, axis=1).max() < 1
    assert not found.warnings


def test_the_receivers_phase_noise_is_no_source(rng):
    array = ef.Array.circular(5, 0.35)
    wander = np.radians(2) * rng.standard_normal((5, 2)) @ rng.standard_normal((2, 1000))
    x = recording(rng, array, [40], [45], errors_deg=5) * np.exp(1j * wander)
    assert ef.find_sources(x, array).angle_deg == pytest.approx([40], abs=5)


def test_a_scattered_source_is_one_source():
    close = LINE.steering([20, 21]) * (1 + np.arange(8) % 2 / 9)
    assert exact(*close).angle_deg == pytest.approx([20.5], abs=0.1)
    assert sorted(exact(*LINE.steering([20, 21])).angle_deg) == pytest.approx([20, 21], abs=0.01)


def test_correlated_noise_puts_the_count_in_doubt():
    noise = np.linalg.cholesky(0.3 ** np.abs(np.subtract.outer(range(8), range(8))))
    found = exact(3 * LINE.steering(40), *noise.T)
    assert found.angle_deg[0] == pytest.approx(40, abs=0.2)
    assert len(found.angle_deg) == 1 or says(found, "in doubt")


def test_a_mask_leaves_out_elements_and_snapshots(rng):
    x = recording(rng, LINE, [20], [20], count=100)
    x[3], x[5, 7] = np.nan, np.nan
    found = ef.find_sources(x, mask=np.isfinite(x))
    assert found.angle_deg == pytest.approx([20], abs=0.1)
    assert not found.warnings


@pytest.mark.parametrize(
    ("x", "keywords", "message"),
    [
        (np.zeros((4, 9)), {}, "all zero"),
        (np.full((4, 9), np.nan), {}, "NaN"),
        (np.ones((2, 4, 9)), {}, "one recording"),
        (np.ones((4, 9)), {"sources": 4}, "at most 3"),
        (np.ones((4, 9)), {"mask": np.eye(4, 9, dtype=bool)}, "one snapshot of them whole"),
        (np.ones((4, 9)), {"frequencies": (0, 1)}, "tone"),
    ],
)
def test_bad_input_is_refused(x, keywords, message):
    with pytest.raises(ValueError, match=message):
        ef.find_sources(x, **keywords)


def test_sidebands_of_the_switching_are_never_sources(rng):
    for _ in range(10):
        found = in_packets(packets(rng, 2, errors_deg=45))
        assert found.frequency == pytest.approx([0.26], abs=0.002)


def test_a_switch_that_settles_slowly_does_not_choose_an_alias(rng):
    x = packets(rng, 20, errors_deg=12, db=25) * np.exp(-0.2j * (np.arange(111) % 3 == 0))
    found = in_packets(x)
    assert found.angle_deg == pytest.approx([40], abs=3)
    assert found.frequency == pytest.approx([0.26], abs=0.002)


def test_an_unsettled_frequency_is_named_and_a_range_settles_it(rng):
    array, schedule = ef.Array.line(8, 0.4), SLOTS
    x = array.steering(20)[SLOTS.element] * np.exp(0.52j * np.pi * SLOTS.time) + normal(rng, 111)
    assert says(ef.find_sources(x, array, schedule, signal="tone"), "--frequencies")
    found = ef.find_sources(x, array, schedule, signal="tone", frequencies=(0.25, 0.27))
    assert found.angle_deg == pytest.approx([20], abs=2)
    assert not found.warnings


def test_two_transmitters_at_once_or_in_turn(rng):
    one, other = packets(rng, 6), 0.7 * packets(rng, 6, angle_deg=-100, frequency=0.303)
    together = in_packets(one + other)
    assert together.angle_deg == pytest.approx([40, -100], abs=0.5)
    assert together.frequency == pytest.approx([0.26, 0.303], abs=0.001)
    assert in_packets(np.vstack([one, other])).angle_deg == pytest.approx([40, -100], abs=0.5)


@pytest.mark.parametrize(("power", "count"), [(0.07, 1), (0.14, 2)])
def test_a_coherent_wave_is_an_echo_below_a_tenth_of_the_power(power, count):
    found = exact(distorted(LINE.steering(-10) + np.sqrt(power) * LINE.steering(35), 1e-3))
    assert found.angle_deg == pytest.approx([-10, 35][:count], abs=0.5)
    assert found.set_aside_deg[:, 0] == pytest.approx([35][count - 1 :], abs=1)


@pytest.mark.parametrize(("share", "is_poor"), [(0.11, False), (0.2, True)])
def test_the_fit_is_poor_beyond_15_percent(share, is_poor):
    assert says(exact(distorted(LINE.steering(20), share)), "poor fit") == is_poor


@pytest.mark.parametrize(("apart_deg", "count"), [(5.5, 1), (8, 2)])
def test_coherent_waves_on_a_real_array_must_lie_in_separate_beams(apart_deg, count):
    found = exact(distorted(LINE.steering(0) + 1j * LINE.steering(apart_deg), 1e-4))
    assert len(found.angle_deg) == count


@pytest.mark.parametrize(("ratio", "is_fitted"), [(3, False), (6, True)])
def test_eigenvectors_are_fitted_only_well_above_the_next(ratio, is_fitted):
    """Two sources fill each other's beams, so only their eigenvectors can show both."""
    waves = LINE.steering([0, 30])
    other = np.linalg.qr(np.c_[waves.T, normal(np.random.default_rng(1), 8)]).Q[:, 2]
    found = exact(*waves, np.sqrt(8 / ratio) * other)
    assert (len(found.angle_deg) == 2) == is_fitted


@pytest.mark.parametrize(("power", "is_dead"), [(0.014, True), (0.03, False)])
def test_an_element_is_dead_below_2_percent_of_the_power(power, is_dead):
    found = exact(LINE.steering(20) * np.where(np.arange(8) == 3, np.sqrt(power), 1))
    assert says(found, "[3] seem dead") == is_dead


@pytest.mark.parametrize(("share", "is_named"), [(0.007, False), (0.015, True)])
def test_an_offset_is_named_from_1_percent_of_the_power(rng, share, is_named):
    x = recording(rng, LINE, [30], [20])
    found = ef.find_sources(x + np.sqrt(100 * share))
    assert found.angle_deg == pytest.approx([30], abs=0.05)
    assert says(found, "constant part") == is_named


@pytest.mark.parametrize(("correlation", "is_named"), [(0.3, False), (0.55, True)])
def test_a_phase_that_advances_is_named_from_a_correlation_of_04(rng, correlation, is_named):
    steps = 1 + np.sqrt(-2 * np.log(correlation)) * rng.standard_normal(2000)
    x = 10 * LINE.steering([20]).T * np.exp(1j * np.cumsum(steps)) + normal(rng, 8, 2000)
    assert says(ef.find_sources(x), "advances steadily") == is_named


@pytest.mark.parametrize(("span_deg", "is_named"), [(0.7, False), (1.5, True)])
def test_motion_is_named_from_one_degree(rng, span_deg, is_named):
    x = LINE.steering(np.linspace(0, span_deg, 500)).T * normal(rng, 500) * 300
    assert says(ef.find_sources(x + normal(rng, 8, 500)), "moves") == is_named


@pytest.mark.parametrize(("size", "is_cut"), [(3, False), (6, True)])
def test_an_entry_of_a_packet_is_cut_down_from_four_times_the_median(rng, size, is_cut):
    x = packets(rng, 1, db=60)
    x[0, 50] *= size
    assert (np.ptp(in_packets(x).interval_deg) < 0.05) == is_cut


@pytest.mark.parametrize(("height", "elevations"), [(0.035, (0, 90)), (0.07, (-90, 90))])
def test_a_nearly_level_array_is_searched_above_its_plane(height, elevations):
    uneven = CIRCLE.positions + np.outer((-1) ** np.arange(8), [0, 0, height])
    assert usual_elevations(ef.Array(uneven)) == elevations
    assert usual_elevations(ef.Array(uneven[:, [0, 2, 1]])) == (-90, 90)
