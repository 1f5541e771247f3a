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
    "an unnamed time": (csv(t=T, v=Y)[1:], {}, ""),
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
        (np.c_[1:9, 2:10, 3:11], False),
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
        (csv(time=T, a=Y, b=Y), {}, "choose one with --column a, or .* --matrix"),
        (csv(X=T, a=Y, b=Y), {}, "several columns of values, 'a', 'b'"),
        (csv(a=T, b=Y, c=Y), {"time": "a"}, "several columns of values, 'b', 'c'"),
        (csv(when=DATES, y=["about 5", *Y[1:]], note="a"), {}, "line 2, column 2: 'about 5'"),
        (Y, {"sample_rate": 0}, "positive"),
    ],
)
def test_faults_are_named(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


# Synthetic files in the layouts that oscilloscopes and loggers export. All hold Y, 2 ms apart.
STEPS = -0.004 + 0.002 * np.arange(8)


def lines(pattern):
    return "".join(pattern.format(n=n, t=STEPS[n], y=y, z=-y) + "\n" for n, y in enumerate(Y))


def logger(names, rows, step="0.002000"):
    top = "Measurement\t\nVersion\t2\nDate\t2024/02/19\nTime\t09:51:39.197\n***End***\t\n\t\n"
    segment = (
        "Channels\t2\t\t\nSamples\t8\t8\t\nDate\t2024/02/19\t2024/02/19\t\nX_Dimension\tTime\tTime\n"
        f"X0\t-4.0E-3\t-4.0E-3\t\nDelta_X\t{step}\t{step}\t\n***End***\t\t\t\n{names}\tComment\n"
    )
    return top + "".join(segment + part for part in rows)


MARGIN = ["Record Length,8", "Sample Interval,2e-03", ",", "Source,CH1", "Horizontal Units,s"]
MARGIN += [","] * 3
TABBED = lines("{t:f}\t{z}\t{y}").splitlines(True)
EXPORTS = {
    "a step beside the names": (
        "X,CH1,Start,Increment,\nSequence,Volt,-4e-03,2e-03,\n" + lines("{n},{y},"),
        None,
    ),
    "and no index": ("CH1,CH2,Start,Increment,\nVolt,Volt,-4e-3,2e-3\n" + lines("{z},{y},"), "CH2"),
    "and remarks": (
        "X,CH1,Start,Increment,Remark\nSequence,Volt,-4e-3,2e-3,ok\n" + lines("{n},{y},,,ok"),
        None,
    ),
    "and one channel": ("CH1,Start,Increment,\nVolt,-4e-3,2e-3\n" + lines("{y},"), None),
    "a step among the names": ("CH1V,t0 =-4.0e-03, tInc = 2.0e-03,\n" + lines("{y},,"), None),
    "a rate in a comment": ("# Start: -0.004\n# Sample rate: 0.5 kHz\nv\n" + lines("{y}"), None),
    "numbered channels": ("x-axis,1,2\nsecond,Volt,Volt\n" + lines("{t:+.3E},{y},{z}"), "1"),
    "and no units": ("time (s),1,2\n" + lines("{t},{z},{y}"), "2"),
    "settings above": (
        "Model,M1\n\nHorizontal Units,s,\nSample Interval,2e-03,\nGating,0.0% to 100.0%,\n,,\n"
        "Label,,\nTIME,CH1,CH2\n" + lines("{t:.4e},{z},{y}"),
        "CH2",
    ),
    "settings to the left": (
        "".join(map("{},,{}".format, MARGIN, lines("  {t:f},  {y},").splitlines(True))),
        None,
    ),
    "segments": (logger("X_Value\ta\tb", ["".join(TABBED[:5]), "".join(TABBED[5:])]), "b"),
    "an empty time and decimal commas": (
        logger("X_Value\ta\tb", [lines("\t{y}\t{z}")]).replace(".", ","),
        "a",
    ),
    "a time for each channel": (
        logger("X_Value\ta\tX_Value\tb", [lines("{n}.5\t{z}\t{t:f}\t{y}")]),
        "b",
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_instruments_exports(read, name):
    text, column = EXPORTS[name]
    series = read(text, columns=[column] if column else [])
    assert_array_equal(series.values, Y)
    assert_allclose(series.time, STEPS, atol=1e-15)
    assert series.unit == "s"
    if column:
        with pytest.raises(ValueError, match="choose one with --column"):
            read(text)


def test_the_user_s_rate_wins_over_the_header_s(read):
    assert_allclose(read(EXPORTS["and one channel"][0], sample_rate=4).time, np.arange(8) / 4)


def test_times_that_rounding_made_equal_follow_the_stated_step(read):
    rounded = csv(time=np.round(0.4 * np.arange(101)), y=np.arange(101) % 3)
    with pytest.raises(ValueError, match="if they are rounded, give --sample-rate"):
        read(rounded)
    assert_allclose(read(rounded, sample_rate=2.5).time, 0.4 * np.arange(101))
    assert_allclose(read("Sample Interval,0.4\n" + rounded).time, 0.4 * np.arange(101))


def test_an_unnamed_time_beside_several_channels_is_no_matrix(read):
    with (
        pytest.warns(UserWarning, match="column 1 rises"),
        pytest.raises(ValueError, match="choose one with --column 2"),
    ):
        read(np.c_[T, Y, -Y, Y])


@pytest.mark.parametrize("kept", [3, 8])
@pytest.mark.parametrize("heading", ["", "\nstatistic,value\n"])
def test_summary_rows_never_replace_the_data(read, kept, heading):
    summary = heading + "Mean,1.8,\nMin,-1,\nMax,5,\nStdDev,2.1,\n"
    with pytest.warns(UserWarning, match="'Mean', 'Min'.*taken for a summary"):
        series = read(csv(when=DATES[:kept], level=Y[:kept], note="ok") + summary)
    assert_array_equal([series.time, series.values], [T[:kept], Y[:kept]])


def test_a_summary_may_be_named_to_the_right_of_its_values(read):
    with pytest.warns(UserWarning, match="'Mean', 'Max'.*taken for a summary"):
        series = read(csv(level=Y, note="ok") + "1.8,Mean\n5,Max\n")
    assert_array_equal(series.values, Y)
    assert_array_equal(read(csv(level=Y, note=["max", "ok"] * 3 + ["ok", "max"])).values, Y)
