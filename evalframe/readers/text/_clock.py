"""Dates and times of day in a table's cells, as seconds since the first."""

import math
import re
from datetime import datetime
from functools import cache

import numpy as np
from numpy.typing import NDArray

_DATE = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][a-z]{3,9}\.?[- ]\d{2,4}"
    r"|[a-z]{3,9}\.? \d{1,2},? \d{4}|\d+ days?"
)
_TIME = (
    r"(?P<fields>\d+(?::\d\d){1,2})(?P<fraction>[.,]\d+)? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)?(?P<zone>[+-]\d\d(?::?\d\d)?)?"
)
_CLOCK = re.compile(rf"(?P<date>{_DATE})?(?:(?(date)(?:t|,? +|_)){_TIME})?", re.IGNORECASE)
_DAY_FIRST = ("%d %m %Y", "%d %m %y")
_MONTH_FIRST = ("%m %d %Y", "%m %d %y")
_UNAMBIGUOUS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y")
DAY = 86_400


def is_clock(cell: str) -> bool:
    return bool(cell) and _CLOCK.fullmatch(cell) is not None


def join_clock_cells(cells: list[str]) -> list[str]:
    """Where spaces separate the columns, they also split a date from its time of day."""
    joined = cells[:1]
    for cell in cells[1:]:
        if (":" in cell or cell.lower() in ("am", "pm")) and is_clock(f"{joined[-1]} {cell}"):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def elapsed_seconds(cells: list[tuple[int, str]]) -> NDArray[np.float64]:
    """Each cell comes with its line. A date such as 01/02/2024 is read only if its order shows."""
    matches = []
    for line, cell in cells:
        if not cell or not (match := _CLOCK.fullmatch(cell)):
            raise ValueError(f"line {line}: {cell[:40]!r} is no time such as 2024-01-31 12:00:00.5")
        matches.append(match)
    whole = np.array([_time_of_day(match) for match in matches])
    fraction = np.array([float((m["fraction"] or "0").replace(",", ".")) for m in matches])
    readings = []
    for order in (_DAY_FIRST, _MONTH_FIRST):
        seconds = whole + DAY * np.array([_day(match["date"], order) for match in matches])
        readings.append(seconds - seconds[0] + (fraction - fraction[0]))
    valid = [seconds for seconds in readings if not np.isnan(seconds).any()]
    if not valid:
        line, cell = cells[max(int(np.isnan(seconds).argmax()) for seconds in readings)]
        raise ValueError(f"line {line}: {cell[:40]!r} is no valid date")
    rising = [seconds for seconds in valid if (np.diff(seconds) > 0).all()] or valid[:1]
    if not np.array_equal(rising[0], rising[-1]):
        raise ValueError(
            f"line {cells[0][0]}: {cells[0][1][:40]!r} could have the day or the month first; "
            "write dates as year-month-day"
        )
    return np.asarray(rising[0], np.float64)


@cache
def _day(date: str | None, order: tuple[str, ...]) -> float:
    if date is None:
        return 0
    if date.lower().endswith(("day", "days")):  # a duration, as pandas writes it
        return int(date.split()[0])
    order = _DAY_FIRST if "." in date else order  # no custom puts the month first with points
    for layout in (*_UNAMBIGUOUS, *order):
        try:
            return datetime.strptime(re.sub(r"[-/., ]+", " ", date), layout).toordinal()
        except ValueError:
            continue
    return math.nan


def _time_of_day(match: re.Match[str]) -> int:
    """Whole seconds since midnight, in UTC if the cell has a zone."""
    if not match["fields"]:
        return 0
    fields = [int(field) for field in match["fields"].split(":")]
    if len(fields) == 2 and not (match["date"] or match["half"] or match["fraction"]):
        raise ValueError(
            f"{match[0]!r} could be hours and minutes, or minutes and seconds; write all three"
        )
    hours, minutes, seconds = [0, *fields][-3:] if match["fraction"] else [*fields, 0][:3]
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    if zone := match["zone"]:
        ahead = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
        minutes -= ahead if zone[0] == "+" else -ahead
    return 3600 * hours + 60 * minutes + seconds
