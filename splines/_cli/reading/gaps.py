"""Codes that stand for a missing value: those that the user names, and those that look like one."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.arrays import Floats, Ints
from ..messages import Notes
from .column import STORED, TEXT, Column
from .workbooks import cell_text

_LIKE_A_CODE = re.compile(
    r"-9|-?9{2,}(\.9+)?|-?9\.99+|-999\.25|-(7{3,}|8{3,})|-?3276[78]|65535|-?214748364[78]"
    r"|-?[\d.]+e\+(2|3)\d"
)
_FAR = 0.5  # of the range of the rest
_MOST_CODES = 4  # at either end; more values like them are data


def without_codes(column: Column, codes: Sequence[str]) -> Column:
    """The cells that are written as a code become empty."""
    if not codes:
        return column
    blank = {code.strip().casefold() for code in codes}

    def text(lines: Ints) -> list[str]:
        return ["" if cell.casefold() in blank else cell for cell in column.text(lines)]

    is_text = is_code(column.numbers, codes) & (column.forms != STORED)
    return replace(column, text=text, forms=np.where(is_text, TEXT, column.forms))


def is_code(values: Floats, codes: Sequence[str]) -> np.ndarray:
    """A code that is a number is one however it is written, as -999 is in -999.00."""
    numeric = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"
    numbers = [float(code.replace(",", ".")) for code in codes if re.fullmatch(numeric, code)]
    with np.errstate(over="ignore"):
        return np.isin(values, [*numbers, *np.array(numbers, np.float32)])


def note_suspects(column: Column, values: Floats, notes: Notes) -> None:
    """Name extreme values that look like codes and lie far from the others."""
    rest, suspects = values[~gaps] if (gaps := np.isnan(values)).any() else values, list[float]()
    for _ in range(_MOST_CODES + 1):
        ends = (rest.min(), rest.max()) if rest.size else ()
        if not (codes := {float(x) for x in ends if _LIKE_A_CODE.fullmatch(f"{x:.7g}")}):
            break
        suspects, rest = [*suspects, *codes], rest[~np.isin(rest, [*codes])]
    for code in suspects if rest.size and not codes else ():
        low, high = rest.min(), rest.max()
        if max(low - code, code - high) > _FAR * (high - low) or code < 0 <= low:
            (rows,) = (values == code).nonzero()
            notes.add(
                f"{column.cite(rows[0])} looks like a code for a missing value ({len(rows)} in "
                f"all), but was fitted; if it is one, pass --missing {cell_text(code)}."
            )
