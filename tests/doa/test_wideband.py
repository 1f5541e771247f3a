"""The transform, and the wideband estimators against plain NumPy and pyroomacoustics."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from evalframe import (
    Array,
    Schedule,
    count_sources,
    doa,
    estimate_directions,
    estimate_doa,
    spectrum,
)
from evalframe.doa._stft import aliasing_frequency, stft
from evalframe.model import Scene
from evalframe.testing import check_estimator
from tests.doa.pins import is_narrowband
from tests.doa.scenes import RANDOM, frames, normal

WIDEBAND = [name for name in dir(doa) if not is_narrowband(name)]
SQUARE = Array(0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]), speed=343)
CIRCLE = Array(Array.circular(6, 0.05).positions, speed=343)
BINS = Schedule.wideband(6, np.arange(1000, 3400, 250.0), 40)
every = pytest.mark.parametrize("method", WIDEBAND)


@pytest.mark.parametrize("carrier", [0, 1e6])
def test_the_transform_is_that_of_whole_hann_frames(carrier):
    samples = normal(np.random.default_rng(0), 2, 3, 300)
    samples = samples if carrier else samples.real
    band = (carrier - 2000 if carrier else 1000, carrier + 3000)
    x, schedule = stft(samples, 8000, band, carrier=carrier, frame=64)
    window = np.hanning(65)[:-1]
    cut = np.stack([samples[..., at : at + 64] for at in range(0, 237, 32)], axis=-1)
    np.testing.assert_array_equal(schedule.frequencies, np.arange(band[0], band[1] + 1, 125))
    waves = np.exp(-2j * np.pi * np.outer(schedule.frequencies - carrier, np.arange(64)) / 8000)
    np.testing.assert_allclose(x, waves * window / np.linalg.norm(window) @ cut, atol=1e-12)
    assert schedule.shape == x.shape[1:]


@pytest.mark.parametrize(
    ("positions", "spacing"),
    [
        (SQUARE.positions, 0.0457),
        ([[0, 0], [0.1, 0], [0.4, 0], [0.6, 0]], 0.1),
        ([[0, 0], [0.02, 0], [0.04, 0.001], [0, 0.1]], 0.1),
        ([[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.3]], 0.3),
    ],
)
def test_the_default_band_ends_where_the_array_aliases(positions, spacing):
    array = Array(positions, speed=343)
    assert aliasing_frequency(array) == pytest.approx(343 / (2 * spacing), rel=1e-3)
    highest = stft(np.ones((4, 9000)), 16000, array=array)[1].frequencies[-1]
    assert 0.98 < highest / aliasing_frequency(array) <= 1


@pytest.mark.parametrize(
    ("samples", "arguments", "message"),
    [
        (np.ones((900, 4)), {"array": SQUARE}, r"samples\.T"),
        (np.ones((4, 900)), {}, "give band="),
        (np.ones((3, 900)), {"array": SQUARE}, "4 elements, but there are 3 channels"),
        (np.ones((4, 900)), {"array": Array.line(4)}, "with a speed"),
        (np.ones((4, 900)), {"band": (500, 9000)}, "within the recorded 0 to 8000"),
        (np.ones((4, 900)), {"band": (510, 520), "frame": 64}, "no bin"),
        (np.ones((4, 90)), {"array": SQUARE}, "fewer than one frame"),
        (np.ones((4, 900)), {"array": SQUARE, "frame": 10**10}, "over the limit"),
        (np.ones((4, 900)), {"array": Array(100 * SQUARE.positions, 343)}, "are metres"),
        (np.ones((4, 900), complex), {}, "need their carrier"),
        (np.ones((4, 900)), {"carrier": 1e9}, "no carrier"),
    ],
)
def test_the_transform_refuses(samples, arguments, message):
    with pytest.raises(ValueError, match=message):
        stft(samples, 16000, **arguments)


@pytest.mark.slow
@every
def test_it_passes_the_public_checks(method):
    check_estimator(getattr(doa, method), takes={"sources": 2})


def plain_spectrum(method, x, angles):
    total = 0
    for cells, frequency in zip(x.swapaxes(0, 1), BINS.frequencies, strict=True):
        a = CIRCLE.at(frequency).steering(angles)
        if method == "srp_phat":
            total += (abs(a.conj() @ (cells / abs(cells))) ** 2).sum(axis=1)
        elif method == "wideband_music":
            music = 1 / (abs(a.conj() @ np.linalg.svd(cells)[0][:, 2:]) ** 2).sum(axis=1)
            total += music / music.max()
        else:
            distance = np.linalg.norm(CIRCLE.positions[:, None] - CIRCLE.positions, axis=2)
            inverse = np.linalg.inv(np.sinc(2 * frequency * distance / 343) + 0.1 * np.eye(6))
            sizes = np.outer(
                np.diag(a.conj() @ inverse @ a.T), np.diag(cells.conj().T @ inverse @ cells)
            )
            power = (abs(cells) ** 2).sum(axis=0)
            weights = (power / (power + np.r_[0, power[:-1]])) ** 4
            total += np.exp(40 * (abs(a.conj() @ inverse @ cells) ** 2 / sizes.real - 1)) @ weights
    return total / total.max()


@pytest.mark.parametrize(
    ("method", "tolerance"), [("srp_phat", 1e-8), ("tf_vote", 1e-4), ("wideband_music", 0.01)]
)
def test_the_spectrum_is_that_of_the_formula_and_its_peaks_are_the_answer(method, tolerance):
    x = frames(CIRCLE, BINS, [-100, 40], trials=1, noise=0.7, active=0.5)[0]
    angles, values = spectrum(x, method, 2, CIRCLE, BINS)
    np.testing.assert_allclose(values, plain_spectrum(method, x, angles), atol=tolerance)
    peaks = [angles[np.argmax(values * (np.sign(angles) == side))] for side in (-1, 1)]
    found = estimate_directions(x, 2, CIRCLE, BINS, method=method)
    np.testing.assert_allclose(found.angle_deg, peaks, atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "theirs"), [("srp_phat", "SRP"), ("wideband_music", "NormMUSIC")]
)
def test_it_agrees_with_pyroomacoustics(method, theirs):
    from benchmarks.wideband import their_angles

    x = frames(CIRCLE, BINS, [-100, 40], trials=4, noise=0.7)
    found = estimate_directions(x, 2, CIRCLE, BINS, method=method).angle_deg
    expected = [their_angles(theirs, each, CIRCLE, BINS, 2, rate=16000, frame=64) for each in x]
    np.testing.assert_allclose(found, expected, atol=0.55)  # their grid has a step of 1 degree


def test_focusing_separates_a_source_from_its_echo():
    line, band = Array.line(8, 0.4), Schedule.wideband(8, np.linspace(0.8, 1.2, 16), 20)
    direct, echo = (frames(line, band, [angle]) for angle in (5, 15))
    x = direct + echo * np.exp(-40j * band.frequencies)[:, None]
    x += 0.1 * normal(np.random.default_rng(1), *x.shape)
    found = estimate_directions(x, 2, line, band, method="cssm").angle_deg
    np.testing.assert_allclose(found, np.tile([5, 15], (6, 1)), atol=0.4)


@every
def test_silence_and_a_dead_channel_change_nothing(method):
    x = frames(CIRCLE, BINS, [-100, 40], 30, trials=2, noise=0.05, active=0.5)
    field, kept = {"method": method, "elevations": (0, 90)}, [0, 1, 3, 4, 5]
    fewer = Schedule.wideband(5, BINS.frequencies, 25)
    expected = estimate_directions(x[:, kept, :, 15:], 2, CIRCLE.subset(kept), fewer, **field)
    x[:, 2], x[..., :15] = 0, 0
    found = estimate_directions(x, 2, CIRCLE, BINS, **field)
    np.testing.assert_allclose(found.angle_deg, expected.angle_deg, atol=1e-3)
    x[:, :, 4] = 0
    without_a_bin = estimate_directions(x, 2, CIRCLE, BINS, **field)
    np.testing.assert_allclose(without_a_bin.angle_deg, found.angle_deg, atol=1)


@every
def test_it_takes_a_volume_with_a_response(method):
    rng, band = np.random.default_rng(0), Schedule.wideband(10, [0.6, 0.7, 0.8], 40)
    array = RANDOM.with_response(np.eye(10) + 0.2 * normal(rng, 10, 10))
    x = frames(array, band, [130], -35, trials=2, noise=0.01)
    found = estimate_directions(x, 1, array, band, method=method, elevations=(-90, 90))
    np.testing.assert_allclose(found.angle_deg, 130, atol=0.1)
    np.testing.assert_allclose(found.elevation_deg, -35, atol=0.1)


@pytest.mark.parametrize("counter", ["mdl", "aic", "factor"])
def test_the_bins_share_one_count(counter):
    x = frames(CIRCLE, BINS, [-100, 40], noise=0.3)
    assert (count_sources(x, CIRCLE, BINS, method=counter) == 2).all()
    found = estimate_directions(x, None, CIRCLE, BINS, method="cssm", counter=counter)
    assert abs(found.angle_deg - [-100, 40]).max() < 2


def test_tf_vote_counts_for_itself():
    angles = [-100, 40, 160]
    x = np.concatenate(
        [frames(CIRCLE, BINS, angles[:k], trials=1, noise=0.1, active=0.3) for k in range(4)]
    )
    found = estimate_directions(x, None, CIRCLE, BINS, method="tf_vote")
    assert found.count.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(found.angle_deg[3], angles, atol=1)
    with pytest.raises(ValueError, match="at least 4 bins"):
        estimate_directions(
            x[:, :, :1], None, CIRCLE, Schedule.wideband(6, [1000], 40), method="tf_vote"
        )


def test_narrowband_and_wideband_refuse_each_other_by_name():
    x = frames(CIRCLE, BINS, [40])
    for name in dir(doa):
        if not getattr(doa, name).traits.wideband:
            with pytest.raises(ValueError, match=f"{name} is a narrowband method.*srp_phat"):
                estimate_directions(x, 1, CIRCLE, BINS, method=name)
    with pytest.raises(ValueError, match="cssm needs wideband frames"):
        estimate_directions(x[:, :, 0], schedule="snapshots", method="cssm")
    with pytest.raises(ValueError, match="cssm is wideband"):
        estimate_doa(x[:, :, 0], "cssm")


@pytest.mark.slow
def test_the_wrapped_tops_finds_two_sources():
    file = Path(__file__).parents[2] / "examples/outside_library/pyroomacoustics_tops.py"
    call = doa.EstimatorCall(runpy.run_path(file)["estimate"])
    x = frames(CIRCLE, BINS, [-100.5, 40.5], trials=1, noise=0.02)
    found = call.locate(x, Scene.of(BINS, CIRCLE, sources=2))
    np.testing.assert_allclose(found.angle_deg, [[-100.5, 40.5]], atol=1.1)
