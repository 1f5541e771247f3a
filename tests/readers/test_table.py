import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evalframe as ef
from evalframe.readers._table import read_table
from evalframe.readers._text import elapsed_seconds

ROWS = "0,5\n0.5,4\n1,3\n"
FREE_TEXT = """Synthetic study, third run
Data:  1 Response (y)
       24 Observations
  b1 =  1.2   0.5   8.68E-02
Residual Sum of Squares:   1.6E-08

Data:   volts    time
"""
TABLES = {
    "plain": ("time,volts\n" + ROWS, ""),
    "units in brackets": ("Time [ms],Volts (V)\n" + ROWS, "ms"),
    "unit as a suffix": ("time_ms,volts\n" + ROWS, "ms"),
    "units row": ("time,volts\nms,V\n" + ROWS, "ms"),
    "short units row": ("time,volts\n(ms),\n" + ROWS, "ms"),
    "settings": ("Model,X1\nLength,3\nInterval,0.5\ntime,volts\ns,V\n" + ROWS, "s"),
    "comment": ("# a test\n# time,volts\n" + ROWS.replace(",", " "), ""),
    "spaces": ("time (ms)   volts (V)\n" + ROWS.replace(",", "  "), "ms"),
    "decimal commas": ("time;volts\n" + ROWS.replace(",", ";").replace(".", ","), ""),
    "remarks": ("time,volts,note\n0,5\n0.5,4,door opened\n1,3,\n", ""),
    "words": ("a,b,c,time,volts\n" + "".join(f"u,v,w,{row}\n" for row in ROWS.split()), ""),
    "joined files": ("time,volts\n0,5\n0.5,4\ntime,volts\n1,3\n", ""),
    "free text": (FREE_TEXT + "  5  0\n  4  0.5\n  3  1\n", ""),
}


@pytest.fixture
def table(tmp_path):
    def read(text):
        (tmp_path / "x.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "x.csv")

    return read


@pytest.mark.parametrize("name", TABLES)
def test_columns_by_name(table, name):
    text, unit = TABLES[name]
    found = table(text)
    assert_array_equal(found.column("time"), [0, 0.5, 1])
    assert_array_equal(found.column("VOLTS"), [5, 4, 3])
    assert found.headings[found.find("time")].unit == unit


def test_a_matrix_under_free_text(table):
    path = table(TABLES["free text"][0]).path
    assert_array_equal(ef.read_array(path), [[5, 0], [4, 0.5], [3, 1]])


def test_missing_fields_are_nan(table):
    found = table("t,y\n0,\n1,NA\n2,7\n3,-\n4,nan\n5,\n")
    assert_array_equal(found.numbers(1), [np.nan, np.nan, 7, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,volt\n" + ROWS, "did you mean 'volt'"),
        (ROWS, "its columns have no names"),
        ("volts,volts\n" + ROWS, "2 columns named"),
        ("time,volts\n0,5\n1,\n2,3\n", "line 3 has no volts"),
        ("time,volts\n0,oops\n1,4\n2,3\n", "line 2, column 2: 'oops'"),
        ("time,volts\n0,5\n1,4\nPAUSE\n2,3\n3,2\n", "line 4 has 1 fields"),
        ("time,volts\n0,5\n1,4,5\n2,3\n", "line 3 has 3 fields"),
    ],
)
def test_faults_are_named(table, text, message):
    with pytest.raises(ValueError, match=message):
        table(text).column("volts")


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["2024-02-28T23:59:59.75Z", "2024-02-29T00:00:00.000000001Z"], 0.250000001),
        (["2024-03-31 01:59:00+01:00", "2024-03-31 03:00:00+02:00"], 60),
        (["31.01.2024 23:59", "01.02.2024 00:01"], 120),
        (["1/31/2024 11:59:00 PM", "2/1/2024 12:01:00 AM"], 120),
        (["01/02/2024 10:00:00", "01/02/2024 10:00:07,5"], 7.5),
        (["31-Jan-2024", "02-Feb-2024"], 2 * 86_400),
        (["0 days 23:59:59", "1 days 00:00:01"], 2),
        (["59:59.5", "60:00.0"], 0.5),
    ],
)
def test_dates_and_times(cells, seconds):
    assert_allclose(elapsed_seconds(list(enumerate(cells))), [0, seconds], rtol=1e-12)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "01/03/2024"], "day or the month first"),
        (["10:00", "10:05"], "hours and minutes, or minutes and seconds"),
        (["2024-02-28", "2024-02-30"], "line 1: '2024-02-30' is no valid date"),
        (["2024-02-28", "soon"], "line 1: 'soon' is no time"),
    ],
)
def test_doubtful_dates_are_refused(cells, message):
    with pytest.raises(ValueError, match=message):
        elapsed_seconds(list(enumerate(cells)))
