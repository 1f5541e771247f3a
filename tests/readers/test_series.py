from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from evalframe.readers._series import SeriesFile, read_series

T = np.array([0, 1, 2, 3, 6, 7, 8, 9]) / 4
Y = np.array([5, 3, 4, -1, 2, 0.5, 1, 0])
DATES = pd.Timestamp("2024-01-31 23:59:59") + pd.to_timedelta(T, "s")


def csv(index=False, sep=",", **columns):
    return pd.DataFrame(columns).to_csv(index=index, sep=sep)


@pytest.fixture
def read(tmp_path):
    def series(content, **options):
        if isinstance(content, str):
            (path := tmp_path / "x.csv").write_text(content)
        elif isinstance(content, dict):
            np.savez(path := tmp_path / "x.npz", **content)
        else:
            np.save(path := tmp_path / "x.npy", content)
        return read_series(SeriesFile(path, **options))

    return series


TIMED = {
    "time first": (csv(time_s=T, volts=Y), {}, "s"),
    "time last": (csv(volts=Y, t=T), {}, ""),
    "a unit alone": (csv(ms=T, volts=Y), {}, "ms"),
    "a temperature": (csv(T=Y, t=T), {}, ""),
    "an index and a note": (csv(True, note=list("abcdefgh"), time=T, y=Y), {}, ""),
    "dates": (csv(when=DATES, y=Y), {}, "s"),
    "dates between spaces": (csv(sep=" ", when=DATES, y=Y).replace('"', ""), {}, "s"),
    "names of months": (csv(when=DATES.strftime("%d %b %Y %H:%M:%S.%f"), y=Y), {}, "s"),
    "a note with a number": (csv(t=T, y=Y, note=["84 degrees", *"abcdefg"]), {}, ""),
    "a date and a time": (csv(date=DATES.date, time=DATES.time, y=Y), {}, "s"),
    "sample numbers": (csv(sample=4 * T, y=Y), {"sample_rate": 4}, "s"),
    "chosen by name": (csv(a=-Y, b=Y, c=T), {"columns": ["B"], "time": "c"}, ""),
    "chosen by number": (np.c_[-Y, Y, T], {"columns": ["2"], "time": "3"}, ""),
    "two variables": ({"y": Y, "when": T}, {"variable": "y", "time": "when"}, ""),
}


@pytest.mark.parametrize("name", TIMED)
def test_values_and_times(read, name):
    content, options, unit = TIMED[name]
    series = read(content, **options)
    assert_array_equal(series.values, Y)
    assert_allclose(series.time, T)
    assert series.unit == unit


@pytest.mark.parametrize("content", [np.c_[T, Y], np.c_[Y, T].T, csv(y=Y, x=T), csv(a=T, b=Y)[4:]])
def test_a_rising_column_without_a_telling_name_is_the_time(read, content):
    with pytest.warns(UserWarning, match="is taken for the time"):
        series = read(content)
    assert_array_equal([series.time, series.values], [T, Y])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (csv(t=T, imag=-Y, real=Y), {}),
        (csv(**{"t": T, "Re(V)": Y, "Im(V)": -Y}), {}),
        (csv(t=T, a=Y, b=-Y), {"dtype": "iq"}),
        (csv(t=T, a=-Y, b=Y, c=T), {"columns": ["b", "a"]}),
        (csv(t=T, y=Y - 1j * Y), {}),
    ],
)
def test_complex_values(read, content, options):
    series = read(content, **options)
    assert_array_equal([series.time, series.values], [T, Y - 1j * Y])


def test_an_empty_line_in_a_lone_column_is_a_gap(read):
    with pytest.warns(UserWarning, match="line 4, is taken for a missing value"):
        assert_array_equal(read("y\n5\n3\n\n4\n1\n\n").time, [0, 1, 3, 4])
    assert_array_equal(read("y\n\n5\n\n3\n\n4\n\n", sample_rate=2).time, [0, 0.5, 1])


@pytest.mark.parametrize(
    ("content", "warns"),
    [
        (np.c_[Y, -Y, Y], False),
        (np.c_[Y, -Y], True),
        (np.c_[1:9, 2:10], True),
        (csv(time=T, a=Y, b=Y), True),
    ],
)
def test_a_matrix_that_could_be_a_series_is_said_to_be_a_matrix(read, content, warns):
    with pytest.warns(UserWarning, match="taken for a matrix") if warns else nullcontext():
        assert read(content) is None


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (csv(time=T), {}, "only a time"),
        (csv(time=T, y=np.nan * Y), {}, "only a time"),
        (csv(when=DATES), {}, "holds no numbers"),
        (T, {}, "only a time.*give --column 1"),
        (csv(time=T[::-1], y=Y), {}, "out of order: 2 in line 3 follows 2.25"),
        (csv(time=T // 1, y=Y), {}, "repeated: 0 in line 3"),
        (csv(time=np.where(T == 2, np.nan, T), y=Y), {}, "line 8 has a value but no time"),
        (csv(time=T, y=Y), {"sample_rate": 10}, "has its own times"),
        (csv(time=T, volts=Y), {"columns": ["volt"]}, "did you mean 'volts'"),
        (csv(a=T, b=Y, c=Y), {"time": "a"}, "several columns of values, 'b', 'c'"),
        (csv(when=DATES, y=["about 5", *Y[1:]], note="a"), {}, "line 2, column 2: 'about 5'"),
        (Y, {"sample_rate": 0}, "positive"),
    ],
)
def test_faults_are_named(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)
