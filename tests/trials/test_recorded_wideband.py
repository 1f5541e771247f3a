"""Descriptors of wideband recordings: sound, and I and Q samples about a carrier."""

import json
import runpy
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

import evalframe as ef
from evalframe.doa import stft
from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request
from evalframe.recordings import _recording
from evalframe.simulation import Faults
from tests.trials.recorded import describe, matrices, opened

RATE = 16000
SQUARE = [[0.02, 0.02], [-0.02, 0.02], [-0.02, -0.02], [0.02, -0.02]]
SOUND = {"path": "x.wav", "speed": 343, "array": SQUARE, "angle_deg": 130, "elevation_deg": 30}


def delayed(positions, speed, rate, carrier=0, length=4000, angle_deg=130, elevation_deg=30):
    """``(element, sample)`` of white noise, which reaches the elements nearest to it first."""
    azimuth, elevation = np.radians([angle_deg, elevation_deg])
    lead = np.cos(elevation) * np.array(positions) @ [np.sin(azimuth), np.cos(azimuth)] / speed
    hertz = carrier + np.fft.fftfreq(length, 1 / rate)
    spectrum = np.fft.fft(np.random.default_rng(0).standard_normal(2 * length).view(complex))
    samples = np.fft.ifft(spectrum * np.exp(2j * np.pi * hertz * lead[:, None]))
    return samples if carrier else samples.real


def sound(folder, samples=None, **keys):
    samples = delayed(SQUARE, 343, RATE) if samples is None else samples
    wavfile.write(folder / "x.wav", RATE, (3000 * samples.T).astype(np.int16))
    return describe(folder, **SOUND | keys)


def assert_follows_the_scene(dataset):
    """In each bin, the leading eigenvector is the scene's response to the true direction."""
    scene, x = dataset.scene, matrices(dataset, 0, 1)[0, 0]
    leading = np.linalg.svd(x.swapaxes(0, 1), full_matrices=False)[0][..., 0]
    match = abs(np.vecdot(leading, scene.bin_steering(130, 30))) ** 2 / len(scene.array)
    assert match.min() > 0.999


def test_a_trial_is_the_whole_recordings_stft(tmp_path):
    dataset = opened(sound(tmp_path, band=[500, 3700]))
    expected, schedule = stft(wavfile.read(tmp_path / "x.wav")[1].T, RATE, (500, 3700))
    np.testing.assert_allclose(matrices(dataset, 0, 1)[0, 0], expected, rtol=1e-9)
    assert dataset.scene.schedule == schedule
    assert dataset.scene.array == ef.Array(SQUARE, speed=343)
    assert dataset.has_one_trial
    assert_follows_the_scene(dataset)


def test_snapshots_counts_the_frames_of_an_excerpt_and_silence_is_skipped(tmp_path):
    samples = np.pad(delayed(SQUARE, 343, RATE), [(0, 0), (20000, 0)])
    dataset = opened(sound(tmp_path, samples, frame=128), snapshots=5)
    x = matrices(dataset, 0, 20)
    assert x.shape[-1] == 5
    assert abs(x).sum(axis=(1, 2, 3)).all()
    assert len(np.unique(x[:, 0, 0, 0, 0])) > 15
    np.testing.assert_array_equal(matrices(dataset, 7, 9), x[7:9])
    assert "5 frames a trial" in dataset.title
    assert not dataset.has_one_trial


def test_a_file_for_each_microphone_is_the_same_recording(tmp_path):
    together = matrices(opened(sound(tmp_path)), 0, 1)
    for index, channel in enumerate(wavfile.read(tmp_path / "x.wav")[1].T):
        wavfile.write(tmp_path / f"{index}.wav", RATE, channel)
    path = sound(tmp_path, path=[f"{index}.wav" for index in range(4)])
    np.testing.assert_array_equal(matrices(opened(path), 0, 1), together)
    wavfile.write(tmp_path / "3.wav", 2 * RATE, channel)
    with pytest.raises(ValueError, match="different sample rates"):
        opened(path)


def test_i_and_q_about_a_carrier_with_a_wired_reference(tmp_path):
    radio = {
        "speed": 3e8,
        "sample_rate": 1e8,
        "carrier": 1e9,
        "array": (3 * np.array(SQUARE)).tolist(),
    }
    wired = np.ones((4, 1)) * delayed([[0, 0]], 3e8, 1e8, 1e9, length=500)
    x = np.exp(1j * np.arange(4)[:, None]) * np.hstack(
        [wired, delayed(radio["array"], 3e8, 1e8, 1e9)]
    )
    radio |= {"samples": [500, None], "calibration": {"samples": [0, 500], "wired": True}}
    path = describe(tmp_path, x, **SOUND | radio | {"path": "x.npy"})
    assert_follows_the_scene(opened(path))


def test_sigmf_states_its_own_rate_and_carrier(tmp_path):
    positions = (3 * np.array(SQUARE)).tolist()
    delayed(positions, 3e8, 1e8, 1e9).T.astype("<c8").tofile(tmp_path / "x.sigmf-data")
    stated = {"core:datatype": "cf32_le", "core:num_channels": 4, "core:sample_rate": 1e8}
    meta = {"global": stated, "captures": [{"core:sample_start": 0, "core:frequency": 1e9}]}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps(meta))
    keys = {"path": "x.sigmf-meta", "speed": 3e8, "array": positions}
    assert_follows_the_scene(opened(describe(tmp_path, **SOUND | keys)))


def test_ports_choose_the_microphones_and_a_dead_one_is_masked(tmp_path):
    samples = delayed(SQUARE, 343, RATE)
    plain = matrices(opened(sound(tmp_path, samples)), 0, 1)
    six = np.vstack([samples.mean(axis=0), samples, np.zeros(4000)])
    path = sound(tmp_path, six, ports=[1, 2, 3, 4], dead=[2])
    cell = opened(path, faults=Faults(mode="mask")).cell("a")
    [batch] = cell.block(0, 1).batches()
    assert batch.mask[0, 0].all(axis=(1, 2)).tolist() == [True, True, False, True]
    np.testing.assert_array_equal(batch.matrices[batch.mask], plain[batch.mask])
    assert not cell.recording.read(0, 100)[2].any()


def test_whatever_decides_the_spectra_is_in_the_identity(tmp_path):
    changes = [{}, {"band": [500, 3000]}, {"frame": 256}, {"speed": 340}, {"sample_rate": 15990}]
    assert len({str(opened(sound(tmp_path, **keys)).identity()) for keys in changes}) == 5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"speed": None}, "give the array in metres and 'speed'"),
        ({"speed": None, "band": [500, 900]}, "band is for a wideband recording"),
        ({"array": "line", "angle_deg": 20}, "needs the spacing along rows, in metres"),
        ({"speed": 3e8}, "shows no direction.*give dtype 'iq' and 'carrier'"),
        ({"carrier": 1e9}, "real, so it has no 'carrier'"),
        ({"calibration": {"phases_deg": [0, 1, 2, 3]}}, "no one phase to calibrate"),
        ({"path": "x.npy"}, "give 'sample_rate'"),
        ({"path": "x.npy", "sample_rate": 1e6}, "give 'carrier'"),
        ({"snapshots": 100}, "it has 4,000 that are not silent"),
    ],
)
def test_what_is_missing_is_named(tmp_path, keys, message):
    np.save(tmp_path / "x.npy", np.ones((4, 600), complex))
    with pytest.raises(ValueError, match=message):
        opened(sound(tmp_path, **keys))


@pytest.mark.parametrize(
    "keys", [{"rf_chains": 2}, {"schedule": "sliding"}, {"windows": "aligned"}]
)
def test_the_settings_of_sliding_windows_are_refused(tmp_path, keys):
    with pytest.raises(ValueError, match="sliding windows"):
        opened(sound(tmp_path), **keys)


def test_a_long_recording_is_read_in_slices_and_is_no_single_trial(tmp_path, monkeypatch):
    monkeypatch.setattr("evalframe.recordings._lines.ENTRIES_AT_ONCE", 2**12)
    monkeypatch.setattr(_recording, "MOST_TRIAL_SAMPLES", 2**16)
    samples = np.tile(delayed(SQUARE, 343, RATE), 100)
    path = sound(tmp_path, samples)
    with pytest.raises(ValueError, match="set snapshots to a number of frames, at most 63"):
        opened(path)
    tracemalloc.start()
    recording = opened(path, snapshots=63).cell("a").recording
    last = recording.read(recording.length - 100, recording.length)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "x.wav").stat().st_size / 4
    np.testing.assert_array_equal(last, np.trunc(3000 * samples[:, -100:]))


@pytest.mark.slow
def test_the_example_makes_rooms_whose_talkers_are_found(tmp_path):
    example = runpy.run_path(Path(__file__).parents[2] / "examples/rooms/make_dataset.py")
    example["make_dataset"](tmp_path / "rooms", 2, 0.15)
    settings = {"dataset": str(tmp_path / "rooms"), "estimators": ["tf_vote"], "cluster": "serial"}
    execute(read_request(settings | {"output": str(tmp_path / "out")}))
    results = ef.load(tmp_path / "out")
    assert results.attrs["synthetic"]
    assert results.sizes["trial"] == 1
    assert ef.summarize(results)["mae_deg"].max() < 5
