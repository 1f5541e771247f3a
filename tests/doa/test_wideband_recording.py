"""Long recordings, made of synthetic talkers and emitters in free space."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from scipy.io import wavfile

from evalframe import Array, count_sources, estimate_directions, find_sources
from evalframe.doa import _wideband_recording, stft, wideband_sources
from evalframe.model import unit_vectors
from tests.doa.scenes import normal

RATE = 16000
SQUARE = Array(0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]), speed=343)
LINE = Array(Array.line(4, 0.04).positions, speed=343)
RING = Array(Array.circular(6, 0.045).positions, speed=343)
ANTENNAS = Array(Array.line(6, 0.15).positions, speed=3e8)


def arriving(signals, array, frequencies, angles, elevation=0):
    delays = array.positions @ unit_vectors(angles, elevation).T / array.speed
    turns = np.exp(2j * np.pi * delays[..., None] * frequencies)
    return np.fft.ifft((turns * np.fft.fft(signals)).sum(axis=1))


@cache
def talk(array, angles, elevation=0, length=16384):
    """Each talker is noise in bursts of 64 ms."""
    rng = np.random.default_rng(0)
    bursts = (rng.random((len(angles), length // 1024)) < 0.5).repeat(1024, axis=1)
    voices = bursts * rng.standard_normal(bursts.shape)
    sound = arriving(voices, array, np.fft.fftfreq(length, 1 / RATE), angles, elevation).real
    return sound + 0.03 * rng.standard_normal(sound.shape)


def found_in(samples, array, rate=RATE, **arguments):
    return wideband_sources(
        lambda a, b: samples[:, a:b], samples.shape[1], rate, array, **arguments
    )


@pytest.fixture(autouse=True)
def _short_slices(monkeypatch):
    monkeypatch.setattr(_wideband_recording, "_SLICE_FRAMES", 64)


def test_talkers_are_counted_and_found_with_their_elevation():
    found = found_in(talk(SQUARE, (-100, 178), 30), SQUARE)
    np.testing.assert_allclose(np.sort(found.angle_deg), [-100, 178], atol=1.5)
    np.testing.assert_allclose(found.elevation_deg, 30, atol=3)
    assert (found.method, found.band, found.warnings) == ("tf_vote", (500, 3750), ())
    assert found.spectrum.values.shape == (91, 361)


@pytest.mark.parametrize("method", ["tf_vote", "srp_phat", "wideband_music", "cssm", "ml"])
def test_slices_give_the_answer_of_all_frames_at_once(method):
    samples = talk(LINE, (-40, 25), length=32768)
    x, schedule = stft(samples, RATE, array=LINE)
    whole = estimate_directions(x, 2, LINE, schedule, method=method).angle_deg
    sliced = found_in(samples, LINE, sources=2, method=method).angle_deg
    np.testing.assert_allclose(np.sort(sliced), whole, atol=0.02)


@pytest.mark.parametrize("method", ["tf_vote", "wideband_music"])
@pytest.mark.parametrize("fault", ["zero", "nan", "hiss", "faint", "dies"])
def test_a_dead_channel_is_left_out(fault, method):
    samples = talk(LINE, (20,), length=49152).copy()
    hiss = np.random.default_rng(1).standard_normal(samples.shape[1])
    dying = samples[2] * (np.arange(len(hiss)) < 10000)
    samples[2] = {"zero": 0, "nan": np.nan, "hiss": hiss, "faint": samples[0] / 50, "dies": dying}[
        fault
    ]
    found = found_in(samples, LINE, method=method)
    assert found.dead == (2,)
    assert any("channel 2" in each for each in found.warnings)
    np.testing.assert_allclose(found.angle_deg, [20], atol=0.3)


@pytest.mark.parametrize("level", [0, 0.03])
def test_silence_does_no_harm_and_shows_no_source(level):
    silence = 0.3 + level * np.random.default_rng(1).standard_normal((4, 160000))
    found = found_in(np.hstack([silence, 0.3 + talk(LINE, (20,))]), LINE)
    np.testing.assert_allclose(found.angle_deg, [20], atol=0.3)
    assert found.heard_frames * 256 < 3 * RATE
    for sources in (None, 1):
        nothing = found_in(silence, LINE, sources=sources)
        assert not len(nothing.angle_deg)
        assert "shows no source" in nothing.warnings[0]


def test_what_may_make_the_answer_wrong_is_said():
    samples = talk(LINE, (20,))
    assert "aliases above 4288 Hz" in found_in(samples, LINE, band=(500, 7000)).warnings[-1]
    assert "copies" in found_in(samples[[0, 1, 1, 3]], LINE).warnings[0]
    assert "only 1 of the 2" in found_in(samples, LINE, sources=2, sector=(10, 30)).warnings[0]
    times = np.arange(samples.shape[1])
    hum = arriving([np.sin(np.pi * times / 4)], LINE, np.fft.fftfreq(len(times), 1 / RATE), [-50])
    assert found_in(samples + 10 * hum.real, LINE).count_in_doubt


def test_find_sources_gives_the_same_answer_from_frames():
    samples = talk(SQUARE, (-100, 178), 30)
    x, schedule = stft(samples, RATE, array=SQUARE)
    found, read = find_sources(x, SQUARE, schedule), found_in(samples, SQUARE)
    np.testing.assert_allclose(found.angle_deg, read.angle_deg, atol=1e-3)
    np.testing.assert_allclose(found.elevation_deg, read.elevation_deg, atol=1e-3)
    assert found.interval_deg.shape == (2, 2)
    assert np.isnan(found.interval_deg).all()
    masked = find_sources(x, SQUARE, schedule, 2, mask=np.arange(4)[:, None, None] != 1)
    assert "channel 1" in masked.warnings[0]
    with pytest.raises(ValueError, match="one recording"):
        find_sources([x, x], SQUARE, schedule)


def test_the_width_of_a_bin_is_not_counted_as_sources():
    x, schedule = stft(talk(LINE, (50,)), RATE, array=LINE)
    assert count_sources(x, LINE, schedule, method="test") > 1
    assert count_sources(x, LINE, schedule) == 1
    assert estimate_directions(x, None, LINE, schedule, method="srp_phat").count == 1


def test_a_narrow_peak_is_not_drawn_to_the_grid():
    samples = talk(RING, (33,), 25)
    x, schedule = stft(samples, RATE, array=RING)
    exact = estimate_directions(x, 1, RING, schedule, method="tf_vote", elevations=(0, 90))
    np.testing.assert_allclose(found_in(samples, RING).angle_deg, exact.angle_deg, atol=0.1)


def test_a_source_overhead_is_one_source():
    samples = talk(RING, (0,), 90) + talk(RING, (60,), 20)[:, ::-1] / 2
    found = found_in(samples, RING)
    np.testing.assert_allclose(found.elevation_deg, [90, 20], atol=2)


@pytest.mark.parametrize("method", ["tf_vote", "wideband_music"])
def test_unequal_gains_are_made_equal(method):
    samples = talk(SQUARE, (-100, 178), 30)
    found = found_in(samples * [[1], [4], [1], [2]], SQUARE, method=method)
    even = found_in(samples, SQUARE, method=method)
    np.testing.assert_allclose(found.angle_deg, even.angle_deg, atol=0.1)
    assert "differ by 12 dB" in found.warnings[0]


def test_loud_broken_channels_do_not_silence_the_others():
    samples = talk(RING, (33,), 25).copy()
    samples[1:3] = 100 * np.random.default_rng(1).standard_normal(samples[1:3].shape)
    found = found_in(samples, RING)
    assert found.dead == (1, 2)
    np.testing.assert_allclose(found.angle_deg, [33], atol=1)
    assert "channel 0, 2, 3" in found_in(samples[:4] * [[0], [1], [0], [0]], LINE).warnings[1]


def test_channels_that_do_not_match_the_array_give_a_warning():
    inverted = talk(LINE, (20,)) * [[1], [-1], [1], [1]]
    assert "shows no direction" in found_in(inverted, LINE).warnings[-1]
    assert "none stood out" in found_in(inverted, LINE, sources=1).warnings[0]
    assert "poor fit" in found_in(inverted, LINE, sources=1, method="cssm").warnings[0]
    outside = found_in(talk(LINE, (20,)), LINE, sources=1, sector=(-10, 17))
    assert "edge of the sector" in outside.warnings[-1]


def test_an_emitter_that_is_too_weak_for_each_bin_is_found():
    rng, length, rate, carrier = np.random.default_rng(0), 32768, 1e7, 9e8
    frequencies, noise = carrier + np.fft.fftfreq(length, 1 / rate), normal(rng, 6, length)
    samples = noise + arriving(normal(rng, 1, length) / 9, ANTENNAS, frequencies, [25])
    found = found_in(samples, ANTENNAS, rate, carrier=carrier)
    np.testing.assert_allclose(found.angle_deg, [25], atol=3)
    assert not len(found_in(noise, ANTENNAS, rate, carrier=carrier).angle_deg)


@pytest.mark.parametrize("error_deg", [0, 4])
def test_iq_with_a_carrier_and_an_offset(error_deg):
    rng, length, rate, carrier = np.random.default_rng(0), 8192, 1e8, 9e8
    frequencies = carrier + np.fft.fftfreq(length, 1 / rate)
    samples = arriving(normal(rng, 2, length), ANTENNAS, frequencies, [-35, 12])
    samples *= np.exp(1j * np.radians(error_deg) * rng.standard_normal((6, 1)))
    found = found_in(
        samples + 0.1 * normal(rng, 6, length) + 3, ANTENNAS, rate, carrier=carrier, frame=16
    )
    np.testing.assert_allclose(np.sort(found.angle_deg), [-35, 12], atol=0.05 + error_deg / 4)
    assert found.method == "ml"
    assert not any("poor fit" in each for each in found.warnings)


def test_emitters_on_different_channels_are_found():
    times, rate, carrier = np.arange(4096), 1e7, 9e8
    tones = np.exp(2j * np.pi * np.outer([0.25, -0.125], times))
    samples = arriving(tones, ANTENNAS, carrier + np.fft.fftfreq(4096, 1 / rate), [-35, 12])
    samples += normal(np.random.default_rng(0), 6, 4096)
    found = found_in(samples, ANTENNAS, rate, carrier=carrier, frame=16)
    np.testing.assert_allclose(np.sort(found.angle_deg), [-35, 12], atol=0.3)


def test_memory_does_not_grow_with_the_length():
    loop = np.tile(talk(LINE, (20,)), 3)

    def peak(length):
        tracemalloc.start()
        wideband_sources(lambda a, b: loop[:, a % 16384 :][:, : b - a], length, RATE, LINE)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(50000)
    assert peak(12 * 16384) < 1.05 * peak(4 * 16384)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"array": Array.line(4)}, "with a speed"),
        ({"array": Array(ANTENNAS.positions, speed=343)}, "6 elements"),
        ({"array": LINE, "method": "music"}, "music is a narrowband method"),
        ({"array": LINE, "sources": 0}, "sources"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        found_in(talk(LINE, (20,)), **arguments)


@pytest.mark.slow
def test_three_real_talkers(outside_data):
    for file in sorted(outside_data.glob("respeaker/data/*_a270e50/*/*.wav"))[::2]:
        found = found_in(wavfile.read(file)[1].T, SQUARE, sources=3)
        np.testing.assert_allclose(np.sort(found.angle_deg % 360), [180, 225, 270], atol=10)
