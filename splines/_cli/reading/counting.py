"""t from each row's place, for a table that has no column for it."""

import re
from argparse import Namespace
from typing import Any

import numpy as np

from ..._base.arrays import Ints
from ..messages import InputError, Notes
from . import dates
from .column import Column
from .sheets import Text
from .table import Table

_STEP = re.compile(r"(\d*\.?\d*) ?(year|month|week|day|hour|minute|second)s?", re.IGNORECASE)
_SECONDS = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}


def places_of(table: Table, lines: Ints, by: list[str] | None, notes: Notes) -> Ints:
    """Each row's place from 0 in its group."""
    places = np.arange(len(lines))
    if by is not None:
        order = np.argsort(labels := np.array(by), kind="stable")
        places[order] = places - labels[order].searchsorted(labels[order])
    elif len(lines) == table.size and len(gaps := _gaps(table, lines)):
        notes.add(f"Lines without any value count for t: {len(gaps):,}, from line {gaps[0]} on.")
        places += gaps.searchsorted(lines)
    return places


def _gaps(table: Table, lines: Ints) -> Ints:
    """The rows whose cells are all empty or struck out. In a lone column, an empty line is one."""
    if (plan := table.plan) is None or (sheet := table.sheet) is None:
        return lines[:0]
    above = [x.last for x in plan.left_out if x.last < lines[0]]
    every = np.arange(max([plan.header, *above]) + 1 if plan.header else lines[0], lines[-1])
    is_gap = ~np.isin(every, lines)
    for part in plan.left_out:
        if part.reason != "ruler":
            is_gap[every.searchsorted(part.first) : every.searchsorted(part.last + 1)] = False
    if isinstance(sheet, Text):
        is_alone = len(table.names) == 1 and 1 in np.diff(lines)
        is_gap &= np.isin(every, sheet.filled(1, lines[-1])) | (is_alone & (every > lines[0]))
        is_gap[is_gap] = [
            not any(x.cells) or x.looked_at().aside == "ruler"
            for x in map(sheet.row, every[is_gap])
        ]
    return np.asarray(every[is_gap])


def counted(places: Ints, options: Namespace, notes: Notes) -> np.ndarray:
    """``start + places * step``. Each is 1 by default, and a number beside a date counts days."""
    start, step = options.t_start, options.t_step or "1"
    named = _STEP.fullmatch(step.strip())
    size = _value((named[1] or "1") if named else step, "--t-step", None, notes)
    first, unit = _value(start or "1", "--t-start", options.date_format, notes), named and named[2]
    if isinstance(size, np.timedelta64):
        size, unit = size / np.timedelta64(1, "s"), "second"
    if not (isinstance(size, float) and size):
        raise InputError(f"--t-step {step} should be like 0.5, 1:30 or '1 month', and not 0.")
    if isinstance(first, float) and not unit:
        return first + size * places
    if start and isinstance(first, float):
        raise InputError(f"--t-step {step} is a time, so --t-start must be a date or a duration.")
    first, unit = first if start else np.timedelta64(0, "us"), (unit or "day").lower()
    steps = places * size * (1e6 * _SECONDS[unit] if unit in _SECONDS else 12 ** (unit == "year"))
    if np.abs(steps).max() > (2**58 if unit in _SECONDS else 1e5):
        raise InputError(f"--t-step {step} would span over 8,000 years; give a smaller one.")
    if unit in _SECONDS:
        return np.asarray(first + steps.round().astype("m8[us]"))
    if first.dtype.kind != "M" or int(str(first)[8:10]) > 28 or (steps % 1).any():
        raise InputError("Steps in months must be whole, from a --t-start up to a month's 28th.")
    month = first.astype("M8[M]")
    return np.asarray(month + steps.astype(int) + (first - month))


def _value(text: str, option: str, spelling: str | None, notes: Notes) -> Any:
    column, is_dated = Column.of(option, [text := text.strip()]), spelling not in (None, "none")
    if not is_dated and re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d\d?)?", text):
        return float(text)
    if dates.DURATION.fullmatch(text):
        return dates.read_durations(column)[0]
    if not (is_dated or dates.is_time(text)):
        raise InputError(f"{option} {text} is no number, date or duration.")
    return dates.read_dates(column, spelling, notes)[0]
