import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

import evalframe as ef

X = np.array([[1.5 + 2j, -3 - 0.25j, 4j], [5, -1e-3 + 1j, 6 - 7j]])
PLAIN = "1.5+2i,-3-0.25i,4i\n5,-1e-3+i,6-7i\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "x.csv"


def read(path, content, **options):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return ef.read_array(path, **options)


SPELLINGS = {
    "excel": PLAIN,
    "python": "(1.5+2j),(-3-0.25j),4j\n(5+0j),(-0.001+1j),(6-7j)",
    "old numpy": " (1.5+2j) (-3+-0.25j) (0+4j)\n (5+0j) (-1e-3+1j) (6+-7j)\n",
    "printed by numpy": str(X),
    "matlab's display": "  1.5 + 2i  -3 - 0.25i   0 + 4i\n  5 + 0i  -0.001 + 1i   6 - 7i\n",
    "matlab's source": "[1.5+2i, -3-0.25i, 4i;\n 5, -1e-3+1i, 6-7i];\n",
    "spaced": "1.5 + 2i , -3 - 0.25i , 4i\n5 , -1E-03 + i , 6 - 7i\n",
    "tabs": PLAIN.replace(",", "\t"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": PLAIN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": '"1,5+2i","-3-0,25i",4i\n5,"-0,001+i",6-7i\n',
    "declared delimiter": "sep=;\n" + PLAIN.replace(",", ";"),
    "header": "rx 1,rx 2,rx 3\n" + PLAIN,
    "header with i and j": "i,j,k\n" + PLAIN,
    "title and empty rows": "Roof, 21 September 2016\n,,\n\na,b,c\n" + PLAIN + ",,\n\n",
    "comments": "# 4 by 3\n% 1,2,3\n" + PLAIN,
    "a comment after numbers": PLAIN.replace(",", " ").replace("4i\n", "4i  # good one\n"),
    "remarks": "a,b,c,note\n" + PLAIN.replace("4i\n", "4i,checked\n"),
    "remarks without a header": PLAIN.replace("4i\n", "4i,checked\n"),
    "fenced": f"```csv\n{PLAIN}```\n",
    "row labels": "chain,a,b,c\nfirst,1.5+2i,-3-0.25i,4i\nsecond,5,-1e-3+i,6-7i\n",
    "index": "index,a,b,c\n1,1.5+2i,-3-0.25i,4i\n2,5,-1e-3+i,6-7i\n",
    "trailing delimiters": PLAIN.replace("\n", ",\n"),
    "pandas": pd.DataFrame(X).to_csv(),
    "pandas without index": pd.DataFrame(X).to_csv(index=False),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "typeset": PLAIN.replace("-3-", "\N{MINUS SIGN}3\N{NO-BREAK SPACE}\N{EN DASH} "),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(path, name):
    assert_array_equal(read(path, SPELLINGS[name]), X)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(path, encoding):
    assert_array_equal(read(path, f"Café at 20°\n{PLAIN}".encode(encoding)), X)


@given(
    arrays(
        np.complex128,
        array_shapes(min_dims=2, max_dims=2),
        elements=st.complex_numbers(allow_nan=False, allow_infinity=False),
    ),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(
        ["({0.real!r}{0.imag:+}j)", "{0.real!r}{0.imag:+}i", "{0.real:.17E}{0.imag:+}j"]
    ),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore:.*first column is real")
def test_any_matrix_comes_back_exactly(path, x, delimiter, spelling, decimal_commas):
    text = "\n".join(delimiter.join(map(spelling.format, row)) for row in x.tolist())
    if decimal_commas and delimiter == ";" and x.shape[1] > 1:
        text = text.replace(".", ",")
    assert_array_equal(read(path, text), x)


def test_real_numbers_stay_real_and_gaps_are_nan(path):
    assert_array_equal(read(path, "1,NaN\n#N/A,4\n"), [[1, np.nan], [np.nan, 4]], strict=True)


@pytest.mark.parametrize("labels", [("", ""), ("a,", "b,")])
def test_summary_rows_are_left_out_with_a_warning(path, labels):
    text = "{}1,2\n{}3,4\nMean,2,3\nMax,3,4\n".format(*labels)
    with pytest.warns(UserWarning, match="from line 3 on"):
        assert_array_equal(read(path, text), [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("Q0,I0,Q1,I1", "2,1,4,3"),
        ("I0,I1,Q0,Q1", "1,3,2,4"),
        ("Q,I,Q,I", "2,1,4,3"),
        ("ch1_im,ch2_im,ch1_re,ch2_re", "2,4,1,3"),
        ("Imag(a),Real(a),Real(b),Imag(b)", "2,1,3,4"),
        ("leftQ,leftI,rightQ,rightI", "2,1,4,3"),
        ("Quadrature 1 (V),In-phase 1 (V),Quadrature 2 (V),In-phase 2 (V)", "2,1,4,3"),
        ("x_i,x_r,y_i,y_r", "2,1,4,3"),
        ("a,b,c,d", "1,2,3,4"),
    ],
)
def test_names_decide_which_columns_are_i_and_q(path, names, row):
    expected = [[1 + 2j, 3 + 4j]] * 2
    assert_array_equal(read(path, f"{names}\n{row}\n{row}\n", dtype="iq"), expected)
    timed = f"{names},time\n{row},0.5\n{row},0.7\n"
    if names != "a,b,c,d":
        assert_array_equal(read(path, timed, dtype="iq"), expected)


def test_rows_may_be_named_i_and_q(path):
    text = "Q0,2,6\nI0,1,5\nQ1,4,8\nI1,3,7\n"
    assert_array_equal(read(path, text, dtype="iq"), [[1 + 2j, 5 + 6j], [3 + 4j, 7 + 8j]])


def test_a_part_without_its_partner_is_refused(path):
    with pytest.raises(ValueError, match="'I1' has no partner"):
        read(path, "I0,Q0,I1,Q2\n1,2,3,4\n", dtype="iq")


def test_columns_of_i_and_q(path):
    assert_array_equal(read(path, "i,q\n1,2\n3,-4\n", dtype="iq"), [1 + 2j, 3 - 4j])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5", "line 2, column 3: the field is empty"),
        ("1,2,3\n4,,6\n", "line 2, column 2: the field is empty"),
        ("1,2x,3\n4,5,6\n", "line 1, column 2: '2x' is not a number"),
        ("1,oops,3\n4,5,6\n", "line 1, column 2: 'oops'"),
        ("1,2,3\n4,5,#VALUE!\n", "line 2, column 3"),
        ("1+2i,3+4i\n5+6i,7+", r"'7\+' is not a number"),
        ("1,2\n3,4\nTotal,6\n7,8\n", "line 3, column 1: 'Total'"),
        ("1,234\t5\n6\t7,890\n", "decimal mark or a separator"),
        ("1.234,5;2\n3;4\n", "line 1"),
        ("1.0e+03 *\n1.5 2.5\n3.5 4.5\n", "scale factor"),
        ("0,1\n0.5,1.5\n2.5,3.5\n", "column numbers or data"),
        ("1 +2i 3\n4 5 6\n", "one number or two"),
        ("1,(2.5)\n3,4\n", "accounting"),
        ("1,oops\n4,5,6\n", "line 2 has 3 fields and the table has 2"),
        ("a,1,2,3\nb,4,5,6\nc,7", "line 3, column 3: the field is empty"),
        ("a,b\nc,d\n", "no numbers"),
    ],
)
def test_damage_and_ambiguity_are_named(path, text, message):
    with pytest.raises(ValueError, match=message):
        read(path, text)


def test_an_unnamed_counter_is_kept_with_a_warning(path):
    with pytest.warns(UserWarning, match="first column is real and rises"):
        assert read(path, "1,1+2i\n2,3+4i\n3,5+6i\n").shape == (3, 2)


def test_an_empty_last_column_is_left_out_with_a_warning(path):
    with pytest.warns(UserWarning, match="the column 'd' is empty"):
        assert_array_equal(read(path, "a,b,c,d\n" + PLAIN.replace("\n", ",\n")), X)


def test_text_past_the_limit_is_refused_unread(path):
    with path.open("wb") as file:
        file.write(b"1,2\n")
        file.truncate(2**26)
    with pytest.raises(ValueError, match="read up to 32 MiB"):
        ef.read_array(path)
