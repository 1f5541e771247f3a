"""The parser that configs, descriptors and the command line share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from evalframe.model import (
    Array,
    Schedule,
    implied_signal,
    parse_array,
    parse_schedule,
    switched_schedule,
)

CORNER = [[0, 0], [0.5, 0], [0, 0.5], [1, 1]]


@pytest.mark.parametrize(
    ("spellings", "array"),
    [
        (["line", " Line", {"kind": "line"}], Array.line(4)),
        (
            ["circular:0.6", {"radius": "0.6"}, {"kind": "circular", "radius": 0.6}],
            Array.circular(4, 0.6),
        ),
        (["rectangular", "rectangular: 2", {"rows": 2.0}, {"rows": None}], Array.rectangular(2, 2)),
        (["sparse:0,1,4,6", [0, 1, 4, 6], {"places": list("0146")}], Array.line([0, 1, 4, 6])),
        (
            [CORNER, {"positions": CORNER}, "in/corner.csv", {"positions": r"in\corner.csv"}],
            Array(CORNER),
        ),
    ],
)
def test_all_spellings_of_an_array_agree(tmp_path, spellings, array):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/corner.csv").write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in CORNER))
    assert {parse_array(each, tmp_path).build(4, 0.5) for each in spellings} == {array}


def complex_rows(rows, delimiter=","):
    return "".join(delimiter.join(f"{value:.17g}" for value in row) + "\n" for row in rows)


@pytest.mark.parametrize("response", [[1, 0.5j, -2, 1 + 1j], np.eye(4) + 0.25j * np.tri(4)])
def test_all_spellings_of_a_response_agree(tmp_path, response):
    response = np.array(response)
    np.save(tmp_path / "c.npy", response)
    (tmp_path / "c.csv").write_text(complex_rows(response.reshape(4, -1)).replace("j", "i"))
    spellings = ["c.npy", "c.csv", response.astype(str).tolist()]
    families = [parse_array({"radius": 0.6, "response": each}, tmp_path) for each in spellings]
    assert {each.build(4, 0.5) for each in families} == {
        Array.circular(4, 0.6).with_response(response)
    }
    assert len({str(each.identity()) for each in families}) == 1
    assert not parse_array({"response": "c.npy"}, tmp_path).is_plain_line


@pytest.mark.parametrize(("unit", "scale"), [("", 1), (" (m)", 1), (" [cm]", 100), (" (mm)", 1000)])
def test_with_a_speed_lengths_are_metres(tmp_path, unit, scale):
    rows = complex_rows(scale * np.array(CORNER))
    (tmp_path / "p.csv").write_text(f"x{unit},y{unit}\n{rows}")
    assert parse_array("p.csv", tmp_path, speed=343).build(4, 0.5) == Array(CORNER, speed=343)
    narrowband = parse_array({"positions": "p.csv", "speed": 343, "frequency": 686}, tmp_path)
    assert narrowband.build(4, 0.5) == Array(2 * np.array(CORNER))


@pytest.mark.parametrize(
    "array", [Array(CORNER), Array(CORNER, speed=343), Array(CORNER).with_response([1, 2, 3, 4j])]
)
def test_a_saved_array_is_read_whole(tmp_path, array):
    array.save(tmp_path / "saved.npz")
    assert parse_array("saved.npz", tmp_path).build(4, 0.5) == array
    with pytest.raises(ValueError, match="cannot take the speed 1500"):
        parse_array("saved.npz", tmp_path, speed=1500)


@pytest.mark.parametrize(("heading", "scale"), [("angle_deg", 1), ("Azimuth (rad)", np.pi / 180)])
def test_a_measured_table_is_interpolated(tmp_path, heading, scale):
    true, angles = Array.line(3).with_response([1, 0.8j, -1.1]), np.arange(-60.0, 61, 5)
    rows = np.column_stack([angles * scale, true.steering(angles)[:, [0, 2, 1]]])
    (tmp_path / "t.csv").write_text(
        f"{heading},rx1,rx10,rx2\n" + complex_rows(rows).replace("+0j", "")
    )
    assert_allclose(
        parse_array("t.csv", tmp_path).build(3, 0.5).steering(12), true.steering(12), atol=1e-4
    )


def decibels(z):
    return 20 * np.log10(abs(z))


def degrees(z):
    return np.angle(z, deg=True)


@pytest.mark.parametrize(
    ("parts", "order"),
    [
        ({"re{}": np.real, "im{}": np.imag}, [0, 1, 2, 3, 4, 5]),
        ({"Re(a{})": np.real, "Im(a{})": np.imag}, [5, 1, 3, 0, 2, 4]),
        ({"Q": np.imag, "I": np.real}, [0, 1, 2, 3, 4, 5]),
        ({"ch{}_mag": abs, "ch{}_phase_rad": np.angle}, [0, 2, 4, 1, 3, 5]),
        ({"Gain {} (dBi)": decibels, "Phase {} [°]": degrees}, [4, 5, 2, 3, 0, 1]),
        ({"dB(S{}1)": decibels, "ang_deg(S{}1)": degrees}, [0, 1, 2, 3, 4, 5]),
    ],
)
def test_a_measured_table_may_have_two_real_columns_for_each_element(tmp_path, parts, order):
    true, angles = Array.line(3).with_response([1, 0.8j, -1.1]), np.arange(-60.0, 61, 5)
    responses = true.steering(angles)
    columns = [(name.format(m), f(responses[:, m])) for m in range(3) for name, f in parts.items()]
    names, values = zip(("angle_deg", angles), *(columns[at] for at in order), strict=True)
    path, header = tmp_path / "t.csv", ",".join(names)
    np.savetxt(path, np.transpose(values), delimiter=",", header=header, encoding="utf-8")
    assert_allclose(parse_array(str(path)).build(3, 0.5).steering(angles), responses, atol=1e-9)


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        ("a0,a1,a2,a3", r"column 2 \(a0\) is real, and its heading names no"),
        ("re0,im0,re1,im2", r"column 4 \(re1\) has no column that completes"),
        ("re0,phase0_deg,re1,im1", r"column 2 \(re0\) has no column that completes"),
        ("mag0,phase0,mag1,phase1", r"column 3 \(phase0\) does not say whether it is in deg"),
        ("gain0,deg0,gain1,deg1", r"column 2 \(gain0\) could be in decibels"),
        ("mag0,deg0,mag1,deg1", r"column 4 \(mag1\) could be in decibels"),
    ],
)
def test_real_columns_that_leave_a_doubt_are_refused(tmp_path, headings, message):
    (tmp_path / "t.csv").write_text(f"angle,{headings}\n" + "0,0.5,0.2,-3,0.4\n" * 4)
    with pytest.raises(ValueError, match=message):
        parse_array("t.csv", tmp_path)


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        ("angle,f,a1,a2\n" + "0,2.4,1,2j\n" * 4, {"positions": "t.csv"}, r"2 \(f\) is real"),
        (
            "angle,a1,a2,a3\n" + "0,1,2j,\n" * 4,
            {"positions": "t.csv"},
            "column 4: the field is empty",
        ),
        ("x (cm),y\n0,0\n1,0\n", {"positions": "t.csv", "speed": 343}, "must all have one unit"),
        ("x (wavelengths)\n0\n1\n", {"positions": "t.csv", "speed": 343}, "must all have one unit"),
        ("1,0\n1,0\n1,0.5\n", {"response": "t.csv"}, "is 3 x 2; a response is one complex"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, text, given, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        parse_array(given, tmp_path)


def test_bluetooth_takes_its_size_from_the_text_or_from_the_array():
    packet = parse_schedule("Bluetooth:5")
    assert packet == switched_schedule(parse_schedule("bluetooth"), 5)
    assert packet.element[6:14].tolist() == [0, 0, 1, 2, 3, 4, 0, 1]
    assert implied_signal(packet) == implied_signal("bluetooth") == "tone"
    assert implied_signal(Schedule(packet.element, 2 * packet.time)) is None
    with pytest.raises(ValueError, match="as in bluetooth:8"):
        switched_schedule("bluetooth", None)


@pytest.mark.parametrize(
    ("parse", "given", "message"),
    [
        (parse_array, "circlar:0.6", "did you mean 'circular'"),
        (parse_array, "circular:0,6", "radius in wavelengths"),
        (parse_array, "nested:3", "takes no parameter"),
        (parse_array, "rectangular:2.5", "whole number"),
        (parse_array, {"kind": "line", "radius": 1}, "of one kind"),
        (parse_array, {"radios": 1}, "did you mean 'radius'"),
        (parse_array, [[0, 0], [1, "2 cm"]], "no unit"),
        (parse_array, {"response": [[1, 0], [1]]}, "rows of one length"),
        (parse_array, {"response": [1, "2 dB"]}, "must hold numbers"),
        (parse_array, {"speed": "343 m/s"}, "with no unit"),
        (parse_array, {"frequency": 2.4e9}, "add array.speed"),
        (parse_schedule, "bluetooth:1", "at least 2 elements"),
        (parse_schedule, "bluetooth:1e9", "at most 75 elements"),
        (parse_schedule, {"element": [0, 1]}, "element and time"),
    ],
)
def test_a_refusal_names_the_cause(parse, given, message):
    with pytest.raises(ValueError, match=message):
        parse(given)
