"""Codes that stand for a missing value: those that the user names, and those that look like one."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.arrays import Floats
from ..messages import Notes
from .column import Column, is_blank

_LIKE_A_CODE = re.compile(
    r"-9|-?9{2,}(\.9+)?|-?9\.99+|-999\.25|-(7{3,}|8{3,})|-?3276[78]|65535|-?214748364[78]"
    r"|-?[\d.]+e\+(2|3)\d"
)
_FAR = 0.5  # of the range of the rest


def without_codes(column: Column, codes: Sequence[str]) -> Column:
    """The cells that are written as a code become empty."""
    if not codes:
        return column
    blank = {code.strip().casefold() for code in codes}
    return replace(column, cells=["" if x.casefold() in blank else x for x in column.cells])


def is_code(values: Floats, codes: Sequence[str]) -> np.ndarray:
    """A code that is a number is one however it is written, as -999 is in -999.00."""
    numeric = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"
    numbers = [float(code.replace(",", ".")) for code in codes if re.fullmatch(numeric, code)]
    with np.errstate(over="ignore"):
        return np.isin(values, [*numbers, *np.array(numbers, np.float32)])


def is_gap(column: Column) -> np.ndarray:
    """Which rows are blank in the file itself."""
    return np.isnan(column.among_parsed(np.where([*map(is_blank, column.cells)], np.nan, 0.0)))


def note_suspects(column: Column, values: Floats, notes: Notes) -> None:
    """Name extreme values that look like codes and lie far from the others."""
    rest, suspects = values[~gaps] if (gaps := np.isnan(values)).any() else values, list[float]()
    while rest.size and (
        ends := {x for x in (rest.min(), rest.max()) if _LIKE_A_CODE.fullmatch(f"{x:.7g}")}
    ):
        suspects, rest = [*suspects, *ends], rest[~np.isin(rest, [*ends])]
    for code in suspects if rest.size else ():
        low, high = rest.min(), rest.max()
        if max(low - code, code - high) > _FAR * (high - low) or code < 0 <= low:
            (rows,) = (values == code).nonzero()
            notes.add(
                f"{column.cite_row(rows[0])} looks like a code for a missing value ({len(rows)} "
                f"in all), but was fitted; if it is one, pass --missing {code:.7g}."
            )
