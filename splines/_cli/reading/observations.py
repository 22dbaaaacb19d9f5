"""From a file and the options that name its columns to the arrays of a fit."""

import re
import unicodedata
from argparse import Namespace
from dataclasses import dataclass
from itertools import filterfalse, islice

import numpy as np

from ..._base.arrays import Floats
from ..messages import InputError, Notes, quoted
from . import dates
from .column import Column, is_blank
from .decoding import read_text
from .numerals import read_numbers
from .table import Table

_ROLES = ("t", "y", "divide_by", "weights", "by")
_SERIAL_DAY = re.compile(r"[2-5]\d{4}([.,]\d+)?")
_CALENDAR = re.compile("dat[eua]|day|when|time", re.IGNORECASE)


@dataclass(frozen=True)
class Observations:
    """The rows of a file, NaN where a value is missing.

    ``faults`` holds the first error of each group with a bad row; such a row's y is infinite.
    """

    t: np.ndarray
    y: Floats
    weights: Floats | None
    groups: list[str] | None
    names: dict[str, str]
    faults: dict[str, InputError]


def read_observations(options: Namespace, notes: Notes) -> Observations:
    source = "standard input" if options.file == "-" else options.file
    asked = {role: name for role in _ROLES if (name := getattr(options, role)) is not None}
    known = [*asked.values(), *(label for pair in options.order for label in pair)]
    text = read_text(options.file, source, options.encoding, known, notes)
    table = Table(text, source, options.delimiter, options.header_line, [*asked.values()], notes)
    indices = _choose_columns(table, asked, notes)
    columns = dict(zip(indices, table.columns([*indices.values()]), strict=True))

    times = _read_times(columns["t"], options.date_format, notes)
    roles = [r for r in columns if r != "by" and (r != "t" or times is None)]
    read = read_numbers([columns[r] for r in roles], options.decimal, table.delimiter, notes)
    values = {role: numbers.values for role, numbers in zip(roles, read, strict=True)}
    if times is not None:
        values["t"] = times

    # Each check is a column, its bad rows, and what is wrong with them.
    checks = [
        (role, numbers.unreadable, "is not a number; correct it" + _hint(role, options))
        for role, numbers in zip(roles, read, strict=True)
    ]
    if "weights" in values:
        negative = np.flatnonzero(values["weights"] < 0).tolist()
        checks.append(("weights", negative, "is a negative weight; use 0 to ignore a row."))
    y = values["y"]
    if "divide_by" in values:
        zero = values["divide_by"] == 0
        y = y / np.where(zero, np.nan, values["divide_by"])
        if not options.drop_missing:
            advice = "cannot be divided by; correct it, or pass --drop-missing."
            checks.append(("divide_by", np.flatnonzero(zero).tolist(), advice))
    for role in () if options.drop_missing else values:
        rows = np.flatnonzero(np.isnan(values[role])).tolist()
        checks.append((role, rows, "is a missing value; fill it in, or pass --drop-missing."))

    groups = _read_labels(columns["by"], options.drop_missing, notes) if "by" in columns else None
    faults: dict[str, InputError] = {}
    for role, rows, complaint in checks:
        for row in rows:
            if groups is None:
                raise InputError(f"{columns[role].cite(row)} {complaint}")
            if groups[row] not in faults:
                faults[groups[row]] = InputError(f"{columns[role].cite(row)} {complaint}")
            y[row] = np.inf  # the group fails, and an order still holds on through it

    names = {role: c.name or role.replace("by", "group") for role, c in columns.items()}
    if "divide_by" in names:
        names["y"] += "/" + (columns["divide_by"].name or "divisor")
    keep = slice(None) if groups is None else np.array([bool(label) for label in groups])
    weights = values["weights"][keep] if "weights" in values else None
    labels = None if groups is None else list(filter(None, groups))
    return Observations(values["t"][keep], y[keep], weights, labels, names, faults)


def as_label(text: str) -> str:
    """A group's name, without the differences that cannot be seen."""
    return unicodedata.normalize("NFC", " ".join(text.replace("\u200b", "").split()))


def _hint(role: str, options: Namespace) -> str:
    if options.decimal:
        return ", or check --decimal."
    return ", or describe dates with --date-format." if role == "t" else "."


def _choose_columns(table: Table, asked: dict[str, str], notes: Notes) -> dict[str, int]:
    """Columns that were not named are taken only if no others could be meant."""
    chosen = {r: table.find(name, "--" + r.replace("_", "-")) for r, name in asked.items()}
    unnamed = [role for role in ("t", "y") if role not in chosen]
    free = [i for i in table.candidates() if i not in chosen.values()]
    if unnamed and len(free) < len(unnamed):
        raise InputError(
            f"A fit needs one column for t and one for y. {table.listing()} If that is wrong, "
            "pass --delimiter or --header-line."
        )
    taken = [i for i in free if not table.holds_words(i)] if len(free) > len(unnamed) else free
    if unnamed and len(taken) != len(unnamed):
        options = " and ".join(f"--{role}" for role in unnamed)
        raise InputError(f"Say which columns to use with {options}. {table.listing()}")
    if len(unnamed) == 2:  # dates can only be t, and a column called y is not
        taken = sorted(
            taken, key=lambda i: (not table.holds_times(i), table.names[i] in ("y", "Y"))
        )
    chosen |= dict(zip(unnamed, taken, strict=False))
    if unnamed and taken != free:
        notes.add(
            f"Column {chosen['t'] + 1} was taken as t and column {chosen['y'] + 1} as y; to "
            "choose, pass --t and --y."
        )
    if chosen["t"] == chosen["y"]:
        raise InputError(f"--t and --y name the same column. {table.listing()}")
    return {role: chosen[role] for role in _ROLES if role in chosen}


def _read_times(column: Column, spelling: str | None, notes: Notes) -> np.ndarray | None:
    """The column as dates or durations, or None if it holds numbers."""
    if spelling:
        return None if spelling == "none" else dates.read_dates(column, spelling, notes)
    sample = list(islice(filterfalse(is_blank, column.cells), 100))
    if not sample:
        return None
    example = column.cite(column.cells.index(sample[0]))
    if all(map(dates.is_compact_date, filterfalse(is_blank, column.cells))):
        pattern = "%Y%m%d%H%M%S"[: len(sample[0]) - 2]
        raise InputError(
            f"{example} may be a date or a number; pass --date-format {pattern} or "
            "--date-format none."
        )
    if not dates.are_times(sample):
        if all(map(_SERIAL_DAY.fullmatch, sample)) and _CALENDAR.search(column.name):
            notes.add(f"{example} may be a spreadsheet's count of days; it was read as a number.")
        return None
    if not dates.is_duration(sample[0]):
        return dates.read_dates(column, None, notes)
    notes.add(f"{example} was read as a duration that starts with hours.")
    durations = dates.read_durations(column)
    hours = durations / np.timedelta64(1, "h")
    if np.nanmax(hours) < 24 and (back := np.flatnonzero(np.diff(hours) < -12)).size:
        notes.add(f"{column.cite(back[0] + 1)} sorts earlier; if it is the next day, add dates.")
    return durations


def _read_labels(column: Column, drop_missing: bool, notes: Notes) -> list[str]:
    """Each row's label; empty for a row to drop. NA is a label like any other."""
    tidy = {cell: as_label(cell) for cell in dict.fromkeys(column.cells)}
    labels = [tidy[cell] for cell in column.cells]
    if empty := labels.count(""):
        if not drop_missing or empty == len(labels):
            raise InputError(
                f"{column.place(labels.index(''))} names no group; fill it in, or pass "
                "--drop-missing."
            )
        notes.add(f"Rows dropped because they name no group: {empty}.")
    seen: dict[str, str] = {}
    for label in tidy.values():
        if (first := seen.setdefault(label.casefold(), label)) != label:
            notes.add(f"{quoted(first)} and {quoted(label)} are fitted as different groups.")
    return labels
