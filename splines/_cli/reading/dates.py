"""Dates and durations as spreadsheets write them. One spelling holds for a whole column."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from dateutil import parser

from ..messages import InputError, Notes, quoted
from .column import Column, is_blank
from .numerals import is_number

ORDERS = ("dmy", "mdy", "ymd")

DURATION = re.compile(r"(-?)(?:(\d{1,5}) days?,? )?(\d{1,7}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_CLOCK = re.compile(
    r"(?:(?<=\d)T|,? (?:at )?)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?: ?([ap])\.?m\b\.?)?"
    r"(?: ?(Z|UTC|GMT)\b|)(?: ?([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_DIGITS = re.compile(r"(\d{1,4}) ?[-/.年] ?(\d{1,4})(?:月| ?[-/.月] ?(\d{1,4})[.日]?)?")
COMPACT = re.compile(
    r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:(?:0[1-9]|[12]\d|3[01])(?:[0-2]\d(?:[0-5]\d){1,2})?)?"
)
_ZEROS = str.maketrans("123456789", "0" * 9)
_PLAIN_ISO = re.compile(r"0000-00-00([T ]00:00(:00(\.0{1,6})?)?)?\n")
_EPOCHS = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)
_NOT_A_TIME = np.iinfo(np.int64).min


def is_time(cell: str) -> bool:
    """Whether a cell could be a date or a duration, in any order of day and month."""
    if DURATION.fullmatch(cell) or _attempt(datetime.fromisoformat, cell):
        return True
    day = _CLOCK.sub("", " ".join(cell.split()))
    return len(day) < 40 and any(_day(day, order) for order in ORDERS)


def are_times(cells: Sequence[str]) -> bool:
    """Whether most of the cells that are not blank are dates or durations."""
    cells = [cell for cell in cells if not is_blank(cell)]
    return 2 * sum(not is_number(cell) and is_time(cell) for cell in cells) > len(cells)


def are_numbers(cells: Sequence[str], spelling: str) -> bool:
    """Whether the cells are numbers that no pattern of dates claims."""
    claimed = all(_attempt(datetime.strptime, cell, spelling) for cell in cells)
    return not claimed and all(map(is_number, cells))


def read_durations(column: Column) -> np.ndarray:
    """Hours, minutes and perhaps seconds, as timedelta64; NaT where a cell is blank."""

    def read(cell: str) -> timedelta | None:
        if not (match := DURATION.fullmatch(cell)):
            return None
        sign, days, hours, minutes, seconds = match.groups("0")
        return _span(24 * int(days) + int(hours), minutes, seconds) * (-1 if sign else 1)

    return _each(column, read, "is not a duration such as 1:30:00.").view("m8[us]")


def read_dates(column: Column, spelling: str | None, notes: Notes) -> np.ndarray:
    """Dates as datetime64; NaT where a cell is blank. ``spelling`` is an order or a pattern."""
    pattern = None if spelling in ORDERS else spelling
    if not pattern and (plain := _all_plain(column.cells)) is not None:
        return plain
    order = spelling or _order_shown(column, notes)
    zones: dict[bool, str] = {}  # one cell with a time zone, and one without

    def read(cell: str) -> timedelta | None:
        moment = (pattern and _attempt(datetime.strptime, cell, pattern)) or _iso(cell)
        moment, time = (moment, timedelta()) if moment or pattern else _day_and_time(cell, order)
        if moment is None:
            return None
        zones.setdefault(moment.tzinfo is not None, cell)
        return moment - _EPOCHS[moment.tzinfo is not None] + time

    advice = "is not a date like the others; correct it, or describe it with --date-format."
    values = _each(column, read, f"does not match --date-format {pattern}." if pattern else advice)
    if len(zones) > 1:
        raise InputError(
            f"{column.cite(column.cells.index(zones[False]))} has no time zone, but "
            f"{quoted(zones[True])} has one; write them alike."
        )
    if True in zones:
        notes.add("Times with a zone were moved to UTC.")
    return values.view("M8[us]")


def _all_plain(cells: Sequence[str]) -> np.ndarray | None:
    """At NumPy's speed, if every cell is an ISO date of one length, without a zone."""
    shapes = "\n".join([*cells, ""]).translate(_ZEROS)
    first = shapes[: shapes.find("\n") + 1]
    if not _PLAIN_ISO.fullmatch(first) or shapes != first * len(cells):
        return None
    return _attempt(np.array, cells, "M8[us]")


def _each(column: Column, read: Callable[[str], timedelta | None], complaint: str) -> np.ndarray:
    """In microseconds."""
    values = np.full(len(column.cells), _NOT_A_TIME)
    for row, cell in enumerate(column.cells):
        if not is_blank(cell):
            if (span := read(cell)) is None:
                raise column.refusal(row, complaint)
            values[row] = span // timedelta.resolution
    return values


def _order_shown(column: Column, notes: Notes) -> str:
    """The one order of day, month and year that suits every cell."""
    rows: dict[str, int] = {}
    for row, cell in enumerate(column.cells):
        if not is_blank(cell) and not _iso(cell):
            rows.setdefault(_split(cell)[0], row)
    readings: dict[str, list[Any]] = {order: [] for order in ORDERS}
    for text in rows:
        days = {order: day for order in readings if (day := _day(text, order))}
        if not days:
            return next(iter(readings))  # reading the column will name this cell
        readings = {order: readings[order] for order in days}
        for order, day in days.items():
            readings[order].append(day.date())
    if not rows:
        return "ymd"

    texts, left = list(rows), list(readings)
    if "ymd" in left and len(left) > 1:  # of two-digit fields, the year is the one that varies less
        rival, years = readings[left[0]], {day.year for day in readings["ymd"]}
        if len({day.year for day in rival}) < len(years):
            left.remove("ymd")
    if left == ["dmy", "mdy"] and all("." in text for text in texts):
        left = ["dmy"]  # nobody puts the month first between dots
    days_read = readings[left[0]]
    for other in left[1:]:
        for text, one, another in zip(texts, days_read, readings[other], strict=True):
            if one != another:
                raise InputError(
                    f"{column.cite(rows[text])} may be {one} or {another}; pass --date-format "
                    f"{left[0]} or --date-format {other}."
                )
    short_years = not re.search(r"\d{4}", texts[0])
    if short_years and max(days_read).year - min(days_read).year > 50:
        raise InputError(
            f"{column.cite(rows[texts[0]])} and the other dates leave the century open; write the "
            f"years in full, or pass --date-format {left[0]} for 1969 to 2068."
        )
    if short_years or any(days != days_read for days in readings.values()):
        notes.add(
            f"{column.cite(rows[texts[0]])} was read as {days_read[0]}; if that is wrong, use "
            "--date-format."
        )
    return left[0]


def _iso(cell: str) -> datetime | None:
    # Python takes any character between the date and the time, so 2024-01-05-12 would pass.
    plain = cell[:4].isdigit() and (cell[4:5] != "-" or cell[10:11] in ("", " ", "T"))
    return _attempt(datetime.fromisoformat, cell) if plain else None


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    """The day as text, and the time of day if there is one."""
    cell = " ".join(cell.split())
    clock = _CLOCK.search(cell)
    return (cell[: clock.start()] + cell[clock.end() :], clock) if clock else (cell, None)


def _day_and_time(cell: str, order: str) -> tuple[datetime | None, timedelta]:
    """Midnight, which is in UTC if the cell has a zone, and the time since then."""
    text, clock = _split(cell)
    if (day := _day(text, order)) is None or clock is None:
        return day, timedelta()
    hours, minutes, seconds, half, utc, sign, zone_hours, zone_minutes = clock.groups("")
    if int(hours) > (12 if half else 24) or int(minutes) > 59 or int(seconds[:2] or 0) > 60:
        return None, timedelta()
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    time = _span(hour, minutes, seconds or "0")
    if sign:
        time -= _span(int(zone_hours), zone_minutes or "0", "0") * int(sign + "1")
    return day.replace(tzinfo=UTC) if utc or sign else day, time


@lru_cache(maxsize=4096)
def _span(hours: int, minutes: str, seconds: str) -> timedelta:
    return timedelta(0, 3600 * hours + 60 * int(minutes), 1e6 * float(seconds.replace(",", ".")))


class _FixedCentury(parser.parserinfo):
    """dateutil's own rule for two-digit years moves with the present."""

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if year > 99 or century_specified else year + (1900 if year > 68 else 2000)


_ENGLISH = _FixedCentury()


@lru_cache(maxsize=2**17)
def _day(text: str, order: str) -> datetime | None:
    """The date in this order. dateutil swaps fields that do not fit, so it gets no bare digits."""
    if match := re.fullmatch(r"(\d{4})[- ]?Q([1-4])", text):
        return _attempt(datetime, int(match[1]), 3 * int(match[2]) - 2, 1)
    if match := _DIGITS.fullmatch(text):
        fields = [field for field in match.groups() if field]
        if len(fields) == 2:  # a month, if the other field is a whole year
            month, year = sorted(fields, key=len)
            return _attempt(datetime, int(year), int(month), 1) if len(year) == 4 else None
        named = dict(zip("ymd" if len(fields[0]) == 4 else order, fields, strict=True))
        if len(named["y"]) not in (2, 4):
            return None
        full_year = _ENGLISH.convertyear(int(named["y"]))
        return _attempt(datetime, full_year, int(named["m"]), int(named["d"]))
    if ":" in text or not any(map(_ENGLISH.month, re.findall(r"[A-Za-z]+", text))):
        return None
    # Whatever follows the default was not in the text. Only the day may be left out.
    one, other = (
        _attempt(parser.parse, text, _ENGLISH, default=default, yearfirst=order == "ymd")
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 1))
    )
    return datetime(one.year, one.month, one.day) if one and one == other else None


def _attempt(make: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return make(*arguments, **options)
    except (ValueError, OverflowError, re.error):
        return None
