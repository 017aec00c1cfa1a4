"""A table's column of drops, which may hold times: numbers, clock times or dates."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfml.io.formats.cells import number
from cfml.io.formats.roles import keyword
from cfml.support.arrays import Floats
from cfml.support.errors import InputError, warn

_DAY_S = 86_400
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_SECONDS |= {"µs": 1e-6, "μs": 1e-6, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3, "minutes": 60.0}
_UNIT = "|".join(_SECONDS)
_EPOCHS = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))
"""The unit of a count since 1970, by its size."""
_WITH_UNIT = re.compile(rf"(.*\d) ?({_UNIT})")
_CLOCK = re.compile(
    r"(?:(?P<date>.*\d)[T _]+)?(?P<hour>\d{1,2})(?P<mark>[:.-])(?P<minute>\d\d)(?:(?P=mark)(?P<second>\d\d([.,]\d+)?))?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_RARER = {
    r"([0-5]?\d:[0-5]\d[.,]\d+)": r"0:\1",  # as Excel saves a time stamp
    r"(.*\d:\d\d:\d\d):(\d{3})": r"\1.\2",
    r"((?:19|20)\d\d[01]\d[0-3]\d)[T_]?([0-2]\d)([0-5]\d)([0-5]\d(\.\d+)?)": r"\1 \2:\3:\4",
}
_DATES = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%d %m %y", "%m %d %y", "%Y%m%d")


class Order(NamedTuple):
    names: list[str]
    """The distinct ones, in their order."""
    places: list[int]
    """Each cell's among those."""
    times_s: Floats | None = None
    """Those of the names, if they are times."""


def in_time_order(path: Path, heading: str, cells: list[str], lines: Sequence[int]) -> Order | None:
    """None for names of drops, which keep the order in which they come."""
    distinct = list(dict.fromkeys(cells))
    clocks = _clock_times({cell: _as_clock(cell, heading) for cell in distinct})
    found = clocks or {cell: value for cell in distinct if (value := _seconds(cell)) is not None}
    is_time = bool(clocks) or bool(re.search("time|sec|^tm?s?$", keyword(heading)) or _stated_unit(heading))
    for cell in (cell for cell in distinct if cell not in found):
        if (is_time and found) or np.isnan(number(cell) or 0):
            kind = "time" if is_time else "drop"
            raise InputError(f"{path}, line {lines[cells.index(cell)]}: {cell!r:.40} is not a {kind}; correct it")
    if len(found) < len(distinct):
        if is_time and any(map(str.isdigit, distinct[0])):
            warn(f"{path}: {distinct[0]!r:.40} is no time that cfml knows, so the file's order is kept, with no step")
        return None
    values, first, places = np.unique([found[cell] for cell in cells], return_index=True, return_inverse=True)
    unit = 1.0 if clocks or _WITH_UNIT.fullmatch(distinct[0]) else _unit_s(heading, values)
    return Order([cells[row] for row in first], places.tolist(), unit * values if is_time else None)


def _seconds(cell: str) -> float | None:
    """Or the plain number, if it has no unit."""
    with_unit = _WITH_UNIT.fullmatch(cell)
    value = number(with_unit[1] if with_unit else cell)
    return None if value is None or not np.isfinite(value) else value * (_SECONDS[with_unit[2]] if with_unit else 1)


def _unit_s(heading: str, values: Floats) -> float:
    """MATLAB and Excel count a date in days. As seconds, those would lie under a millisecond apart."""
    are_days = 3e4 < values[0] < 8e5 and ("date" in keyword(heading) or np.diff(values).min(initial=1) < 9e-4)
    by_size = next((unit for least, unit in _EPOCHS if values[0] >= least), _DAY_S if are_days else 1.0)
    return _stated_unit(heading) or by_size


def _stated_unit(heading: str) -> float | None:
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-zµμ]+", heading)
    return _SECONDS.get(words[-1].lower()) if len(words) > 1 else None


def _as_clock(cell: str, heading: str) -> str:
    """In a form that `_CLOCK` knows, if it is one of the rarer ones."""
    forms = _RARER | ({r"(\d\d?)([0-5]\d)([0-5]\d(\.\d+)?)": r"\1:\2:\3"} if "utc" in keyword(heading) else {})
    if lasting := re.fullmatch(r"(\d+) days?,? (.*)", cell):
        return f"{date.fromordinal(730_000 + int(lasting[1]) % 10**6)} {lasting[2]}"
    return next((found.expand(form) for old, form in forms.items() if (found := re.fullmatch(old, cell))), cell)


def _clock_times(texts: dict[str, str]) -> dict[str, float]:
    """In seconds, of the cells whose text has a time of day. With no dates, they may run past midnight."""
    matches = {
        cell: found for cell, text in texts.items() if number(text) is None and (found := _CLOCK.fullmatch(text))
    }
    # With no date in front, 1-10 or 30.01.24 is rather a name or a date.
    matches = {cell: found for cell, found in matches.items() if found["date"] or found["mark"] == ":"}
    days = _days({found["date"] for found in matches.values() if found["date"]})
    is_dated = any(found["date"] for found in matches.values())
    valid = {cell: found for cell, found in matches.items() if not is_dated or found["date"] in days}
    times = {cell: days.get(found["date"], 0) + _time_of_day(found) for cell, found in valid.items()}
    ordered = np.sort(list(times.values()))
    if not is_dated and len(times) > 1 and np.diff(ordered).max() > _DAY_S / 2:
        evening = ordered[np.diff(ordered).argmax() + 1]
        times = {cell: time + _DAY_S * (time < evening) for cell, time in times.items()}
    return times


def _time_of_day(found: re.Match[str]) -> float:
    hour, half = int(found["hour"]), (found["half"] or "").upper()
    hour = hour % 12 + 12 * (half == "PM") if half else hour
    ahead_s = (3600 * int(found["hours"] or 0) + 60 * int(found["minutes"] or 0)) * (-1 if found["sign"] == "-" else 1)
    return 3600 * hour + 60 * int(found["minute"]) + (number(found["second"] or "0") or 0) - ahead_s


def _days(dates: set[str]) -> dict[str, float]:
    """The start of each, in the form that reads most of them. If both day and month may come first, the order that
    keeps them closest."""
    readings = []
    for form in _DATES:
        readings.append(starts := dict[str, float]())
        for text in dates:
            with suppress(ValueError):
                starts[text] = datetime.strptime(re.sub(r"\W+", " ", text), form).replace(tzinfo=UTC).timestamp()
    return max(readings, key=lambda starts: (len(starts), -np.ptp([*starts.values()] or [0])))
