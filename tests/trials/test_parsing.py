"""The parser that configs, descriptors and the command line share."""

import pytest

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
        (parse_schedule, "bluetooth:1", "at least 2 elements"),
        (parse_schedule, "bluetooth:1e9", "at most 75 elements"),
        (parse_schedule, {"element": [0, 1]}, "element and time"),
    ],
)
def test_a_refusal_names_the_cause(parse, given, message):
    with pytest.raises(ValueError, match=message):
        parse(given)
