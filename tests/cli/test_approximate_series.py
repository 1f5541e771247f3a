import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.io import wavfile

import evalframe as ef
from evalframe.cli._main import main

pytestmark = pytest.mark.slow

T = np.arange(120) / 100
NOISE = 0.002 * np.random.default_rng(0).standard_normal(120)
DECAY = 5 * np.exp(-3 * T) + NOISE
RING = np.exp(-2 * T) * np.cos(2 * np.pi * 7 * T + 0.5) + NOISE
KEPT = np.r_[0:15, 22:50, 58:120]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(arguments, *columns, header="time_s,volts", status=0):
        if columns:
            np.savetxt("x.csv", np.transpose(columns), "%.15g", ",", header=header, comments="")
        assert main(["approximate", *arguments.split()]) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in arguments else printed.out, printed.err

    return command


def values(answer):
    names = ("frequency", "decay", "amplitude", "phase")
    return [component[name] for component in answer["components"] for name in names]


@pytest.mark.parametrize("flags", ["", "--rank 1", "--rows 40"])
def test_missing_rows_do_not_change_the_decay(run, flags):
    answer, warned = run(f"x.csv --json {flags}", T[KEPT], DECAY[KEPT])
    assert values(answer) == pytest.approx([0, 3, 5, 0], abs=0.005)
    assert (answer["time_unit"], warned) == ("s", "")


@pytest.mark.parametrize("flags", ["", "--rank 2 --norm l1", "--rows 40 --rank 2"])
def test_an_oscillation_is_one_component(run, flags):
    answer, warned = run(f"x.csv --json {flags}", T, np.where(np.isin(T, T[KEPT]), RING, np.nan))
    assert values(answer) == pytest.approx([7, 2, 1, 0.5], abs=0.01)
    assert answer["explained"] == pytest.approx(answer["components"][0]["share"], abs=1e-3)
    assert "15 of 120 values are missing" in warned


@pytest.mark.parametrize("flags", ["--rank 1", "--rows 40"])
def test_too_low_a_rank_is_pointed_out(run, flags):
    assert "try --rank 2" in run(f"x.csv {flags}", T, RING)[1]


def test_an_offset_is_pointed_out_and_fitted(run):
    assert "--offset" in run("x.csv --rank 1", T, DECAY + 0.4)[1]
    answer, warned = run("x.csv --rank 1 --offset --json")
    assert [*values(answer), answer["offset"]] == pytest.approx([0, 3, 5, 0, 0.4], abs=0.005)
    assert not warned
    assert float(run("x.csv --offset")[0].split("offset ")[1].split()[0]) == pytest.approx(
        0.4, 0.01
    )


def test_noise_is_pointed_out(run):
    assert "a higher rank does not pay" in run("x.csv", T, NOISE)[1]


def test_the_table_is_in_the_units_of_the_file(run):
    printed, _ = run("x.csv --rank 2", RING, 1000 * T, header="volts,time\nV,ms")
    assert "frequency (kHz)" in printed
    row = printed.splitlines()[4].split()
    assert [float(row[0]), float(row[3])] == pytest.approx([0.007, 0.002], rel=0.01)


def test_amplitudes_refer_to_the_first_time_if_zero_is_far_off(run):
    answer, _ = run("x.csv --rank 1 --json", T + 1.7e9, DECAY)
    assert answer["time_origin"] == 1.7e9
    assert values(answer) == pytest.approx([0, 3, 5, 0], abs=0.005)


def test_a_wav_file_gives_its_sample_rate(run):
    t = np.arange(2000) / 8000
    tone = (20_000 * np.exp(-4 * t) * np.cos(2 * np.pi * 440 * t)).round().astype(np.int16)
    wavfile.write("mono.wav", 8000, tone)
    wavfile.write("stereo.wav", 8000, np.c_[0 * tone, tone])
    for arguments in ("mono.wav", "stereo.wav --column 2 --rank 2"):
        found = values(run(f"{arguments} --json")[0])
        assert found == pytest.approx([440, 4, 20_000, 0], rel=1e-4, abs=1e-4)
    assert "has 2 channels" in run("stereo.wav", status=2)[1]


def test_a_complex_series_is_saved_and_drawn(run):
    y = 2j * np.exp((-2 - 14j * np.pi) * T)
    flags = "--sample-rate 100 --rank 1 --plot new/fit.png --out fit.csv --json"
    answer, _ = run(f"x.csv {flags}", y.real, y.imag, header="re,im")
    assert values(answer) == pytest.approx([-7, 2, 2, np.pi / 2])
    assert ef.read_array("fit.csv")[:, 0] == pytest.approx(y)
    with Image.open("new/fit.png") as image:
        assert image.convert("L").getextrema() == (0, 255)


def test_a_table_under_free_text(run, outside_data):
    answer, _ = run(f"{outside_data}/nist/Lanczos3.dat --rank 3 --json")
    assert values(answer)[1::4] == pytest.approx([4.9863565084, 2.9515951832, 0.95498101505])


@pytest.mark.parametrize(
    ("flags", "time", "series", "message"),
    [
        ("--rank 61", T, DECAY, "rank 61 is too high"),
        ("--rows 9", T**1.5, DECAY, "evenly spaced"),
        ("--method cadzow", T, DECAY, "for a matrix at rank 1"),
        ("--plot x.txt", T, DECAY, "must end in one of"),
        ("", T, np.where(T == 0, np.inf, DECAY), "--skip-nan"),
        ("--column volts", T, np.nan * T, "missing or masked"),
    ],
)
def test_bad_input_gets_a_message_and_saves_nothing(run, flags, time, series, message):
    assert message in run(f"x.csv {flags}", time, series, status=2)[1]
    assert [path.name for path in Path().iterdir()] == ["x.csv"]
