"""From the cells of any format to numbers, times and labels. Every command reads through this."""

import re
import unicodedata
from argparse import Namespace
from collections.abc import Iterator, Sequence
from itertools import compress, filterfalse, islice
from typing import Literal, NamedTuple

import numpy as np

from ..messages import InputError, Notes, quoted
from . import dates, gaps
from .choosing import conditions
from .column import UNCOMPUTED, Column, is_blank
from .numerals import read_numbers
from .table import Table

Kind = Literal["number", "value", "label"]  # a value is a number, a date or a duration

_SERIAL_DAY = re.compile(r"[2-5]\d{4}([.,]\d+)?")
_CALENDAR = re.compile("dat[eua]|day|when|time", re.IGNORECASE)


class Typed(NamedTuple):
    """A column's values, with NaN, NaT or None for none, and the rows that are no numbers."""

    column: Column
    values: np.ndarray
    unreadable: list[int]

    @property
    def absent(self) -> np.ndarray:
        return ~self.values.astype(bool) if self.values.dtype == object else np.isnan(self.values)

    def faults(self, options: Namespace, remedy: str) -> Iterator[tuple[list[int], str]]:
        """Rows that cannot be used, and why."""
        remedy = "check --decimal" if options.decimal else remedy
        if UNCOMPUTED in self.column.rows(self.unreadable).cells:
            remedy = "let a spreadsheet compute the workbook's formulas, and save it"
        yield self.unreadable, f"is not a number; correct it, or {remedy}."
        if not options.drop_missing:  # naming a code is asking to leave it out
            rows = np.flatnonzero(self.absent).tolist()
            rows = [*compress(rows, map(is_blank, self.column.rows(rows).cells))]
            yield rows, "is a missing value; fill it in, or pass --drop-missing."


def read_typed(
    table: Table, asked: Sequence[tuple[int, Kind]], options: Namespace, notes: Notes
) -> list[Typed]:
    """The columns at these places, at the rows that meet every ``--where``."""
    where = conditions(table, options.where)
    wanted = [*dict.fromkeys([*(i for i, _ in asked), *where])]
    read = dict(zip(wanted, table.read(wanted), strict=True))
    if where:
        keep = np.logical_and.reduce([_matching(read[i], values) for i, values in where.items()])
        if not keep.any():
            raise InputError("No row meets every --where; leave one out.")
        notes.add(f"--where keeps {keep.sum():,} of {len(keep):,} rows.")
        read = {i: column.rows(keep) for i, column in read.items()}
    return typed([(read[i], kind) for i, kind in asked], table.delimiter, options, notes)


def _matching(column: Column, values: list[str]) -> np.ndarray:
    """The rows that have one of the values, as a label or as a number."""

    def key(text: str) -> str | float:
        text = {"true": "1", "false": "0"}.get(text.lower(), text)
        numeric = re.fullmatch(r"[+-]?(0|[1-9]\d{0,14})(\.\d*)?", text.strip())
        return float(text) if numeric else as_label(text)

    keys = {cell: key(cell) for cell in dict.fromkeys(column.cells)}
    for value in values:
        if key(value) not in keys.values():
            known = ", ".join(map(quoted, islice(keys, 10))) + ", ..." * (len(keys) > 10)
            raise InputError(f"--where: no row has {quoted(value)}; that column has {known}.")
    allowed = set(map(key, values))
    return np.array([keys[cell] in allowed for cell in column.cells])


def typed(
    columns: Sequence[tuple[Column, Kind]], delimiter: str, options: Namespace, notes: Notes
) -> list[Typed]:
    found, rest = dict[int, Typed](), dict[int, Column]()
    several = sum(kind == "value" for _, kind in columns) > 1
    for i, (column, kind) in enumerate(columns):
        own = gaps.without_codes(column, options.missing)
        times = _times(own, options.date_format, several, notes) if kind == "value" else None
        if (values := _labels(column, notes) if kind == "label" else times) is None:
            rest[i] = own
        else:
            found[i] = Typed(column, values, [])
    read = read_numbers([*rest.values()], options.decimal, delimiter, notes)
    for (i, own), (values, unreadable, _) in zip(rest.items(), read, strict=True):
        if options.missing:
            values = np.where(gaps.is_code(values, options.missing), np.nan, values)
        gaps.note_suspects(own, values, notes)
        found[i] = Typed(columns[i][0], values, unreadable)
    return [found[i] for i in range(len(columns))]


def as_label(text: str) -> str:
    """A label, without the differences that cannot be seen."""
    return unicodedata.normalize("NFC", " ".join(text.replace("\u200b", "").split()))


def _labels(column: Column, notes: Notes) -> np.ndarray:
    """NA is a label like any other."""
    tidy = {cell: as_label(cell) or None for cell in dict.fromkeys(column.cells)}
    seen: dict[str, str] = {}
    for label in islice(filter(None, tidy.values()), 10_000):
        bare = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if (first := seen.setdefault(bare, label)) != label:
            notes.add(f"{quoted(first)} and {quoted(label)} are fitted as different labels.")
    return np.array([tidy[cell] for cell in column.cells], object)


def _times(column: Column, spelling: str | None, several: bool, notes: Notes) -> np.ndarray | None:
    """Dates or durations, or None for numbers. Of ``several`` columns, some may not be dates."""
    sample = list(islice(filterfalse(is_blank, column.each()), 100))
    if spelling == "none" or not sample:
        return None
    is_compact = all(map(dates.COMPACT.fullmatch, filterfalse(is_blank, column.each())))
    if spelling:
        is_other = several and not is_compact and dates.are_numbers(sample, spelling)
        return None if is_other else dates.read_dates(column, spelling, notes)
    example = column.cite(next(i for i, cell in enumerate(column.each()) if not is_blank(cell)))
    if is_compact:
        remedy = f"--date-format {'%Y%m%d%H%M%S'[: len(sample[0]) - 2]} or --date-format none"
        raise InputError(f"{example} may be a date or a number; pass {remedy}.")
    if not dates.are_times(sample):
        if all(map(_SERIAL_DAY.fullmatch, sample)) and _CALENDAR.search(column.name):
            notes.add(f"{example} may be a spreadsheet's count of days; it was read as a number.")
        return None
    if not dates.DURATION.fullmatch(sample[0]):
        return dates.read_dates(column, None, notes)
    notes.add(f"{example} was read as a duration that starts with hours.")
    durations = dates.read_durations(column)
    hours = durations / np.timedelta64(1, "h")
    if np.nanmax(hours) < 24 and (back := np.flatnonzero(np.diff(hours) < -12)).size:
        notes.add(f"{column.cite(back[0] + 1)} sorts earlier; if it is the next day, add dates.")
    return durations
