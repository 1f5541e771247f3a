import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import evalframe as ef
from evalframe.readers._sounder import open_sounder
from tests.readers.sounder_writer import Radio, pilot_spectrum

# From 173 to 209 samples into the slot, as on real radios: more than a cyclic prefix apart.
DELAYS = np.array([13, 49, 20.4, 31.5, -25.3, 0])
RICE, POWDER = Radio(), Radio(cyclic_prefix=0, repetitions=27)


def channels(frames=4, ports=6):
    rng = np.random.default_rng(1)
    return rng.uniform(0.5, 1.5, ports) * np.exp(2j * np.pi * rng.random((frames, ports)))


def assert_same_channels(read, sent):
    """Up to a phase per frame, to 0.5 degrees and 2% of the amplitude."""
    ratio = read.T / sent
    assert_allclose(np.degrees(np.angle(ratio / ratio[:, :1])), 0, atol=0.5)
    assert_allclose(np.abs(ratio), 1, atol=0.02)


def test_the_writer_sends_the_standard_training_symbol():
    symbol = np.fft.ifft(pilot_spectrum(64))
    assert_allclose(symbol[:3], [0.15625, -0.00512 - 0.12033j, 0.03975 - 0.11116j], atol=1e-5)


@pytest.mark.parametrize("offset_hz", [0, 9000, -21000])
@pytest.mark.parametrize("radio", [RICE, POWDER, Radio(128, 32, 4)], ids=str)
def test_channels_survive_timing_and_frequency_offsets(tmp_path, radio, offset_hz):
    offset_hz *= 64 / radio.fft_size
    slots = radio.receive(channels(), DELAYS, offset_hz, noise=0.002) + (0.01 - 0.02j)
    assert_same_channels(ef.read_array(radio.write(tmp_path / "t.hdf5", slots)), channels())


@pytest.mark.parametrize("year", [2020, 2021, 2022])
def test_attribute_names_of_every_version(tmp_path, year):
    path = RICE.write(tmp_path / "t.hdf5", RICE.receive(channels(), DELAYS), year=year)
    assert_same_channels(ef.read_array(path), channels())


@pytest.mark.parametrize("radio", [RICE, Radio(repetitions=1)], ids=str)
def test_frames_of_noise_and_unwritten_frames_are_dropped(tmp_path, radio):
    sent = channels(frames=40)
    sent[:35] = sent[37] = 0
    path = radio.write(tmp_path / "t.hdf5", radio.receive(sent, 13, noise=0.001), frames=100)
    assert_same_channels(ef.read_array(path), sent[[35, 36, 38, 39]])


def test_a_dead_port_does_not_disturb_the_others(tmp_path):
    slots = RICE.receive(channels(), DELAYS, 9000, noise=0.002)
    slots[:, 5] = np.random.default_rng(0).integers(-1, 1, slots[:, 5].shape) * 16 / 32768
    read = ef.read_array(RICE.write(tmp_path / "t.hdf5", slots))
    assert_same_channels(read[:5], channels()[:, :5])
    assert np.abs(read[5]).max() < 0.01


def test_pilot_slots_are_chosen_by_name(tmp_path):
    silent, heard = RICE.receive(0 * channels(), noise=0.01), RICE.receive(channels())
    path = RICE.write(tmp_path / "t.hdf5", silent, heard)
    assert_same_channels(ef.read_array(path, "pilot1"), channels())
    with pytest.raises(ValueError, match=r"several arrays: pilot0 .*, pilot1"):
        ef.read_array(path)
    with pytest.raises(ValueError, match="no frame holds a pilot in pilot slot 0"):
        ef.read_array(path, "pilot0")


def test_a_split_run_is_joined_by_port_number(tmp_path):
    slots = RICE.receive(channels(), DELAYS, 9000)
    first = RICE.write(tmp_path / "b.hdf5", slots[:, :3], ports=(0, 5), frames=10)
    second = RICE.write(tmp_path / "a.hdf5", slots[:, 3:], ports=(3, 5))
    assert_same_channels(open_sounder([second, first], None).whole(), channels()[:, :5])
    with pytest.raises(ValueError, match="holds the ports from 3 on; list all files"):
        ef.read_array(second)
    third = RICE.write(tmp_path / "c.hdf5", slots[:, 4:], ports=(4, 6))
    with pytest.raises(ValueError, match=r"ends at port 2 and .* begins at port 4"):
        open_sounder([first, third], None)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"RECIPROCAL_CALIB": 1}, "internal measurement"),
        ({"FULL_MATRIX_MEAS": 1}, "internal measurement"),
        ({"TX_ZERO_PREFIX_LEN": 160}, "another recorder"),
        ({"SLOT_SAMP_LEN": 1000}, "SLOT_SAMP_LEN is 1000, but a slot has 1120"),
        ({"CP_LEN": None}, "lacks the Sounder attribute CP_LEN"),
        ({"OFDM_PILOT": None}, "OFDM_PILOT does not hold a symbol"),
        ({"PREFIX_LEN": 950}, "no room"),
    ],
)
def test_traces_that_cannot_be_used_are_refused(tmp_path, attributes, message):
    path = RICE.write(tmp_path / "t.hdf5", RICE.receive(channels()), **attributes)
    with pytest.raises(ValueError, match=message):
        ef.read_array(path)
    assert ef.read_array(path, format="hdf5", dtype="iq").shape == (4, 1, 1, 6, 1120)


def test_an_argos_trace_is_refused(tmp_path):
    with h5py.File(tmp_path / "t.hdf5", "w") as file:
        file["Pilot_Samples"] = np.ones((2, 4, 8, 2), np.int16)
        file.attrs["samples_per_user"] = 8
    with pytest.raises(ValueError, match="Argos"):
        ef.read_array(tmp_path / "t.hdf5")
