"""Numbers as spreadsheets write them, with either decimal mark."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats
from ..._native.delimited import COMMA, PLAIN, POINT, THREE_DIGITS
from ..messages import InputError, Notes, quoted
from .column import TEXT, Column, is_blank

_OTHER = {".": ",", ",": "."}
_PLAIN = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{FULLWIDTH HYPHEN-MINUS}", "-")
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | {chr(0xFEE0 + ord(char)): char for char in "0123456789+.,"}  # full-width forms
    | {"\N{RIGHT SINGLE QUOTATION MARK}": "'"}
    | dict.fromkeys("\N{ZERO WIDTH SPACE}\N{LEFT-TO-RIGHT MARK}\N{RIGHT-TO-LEFT MARK}", "")
)
_UNIT = re.compile("[%$€£¥₹]")
_BESIDE_A_UNIT = re.compile(r"^([+-]?)[%$€£¥₹] ?| ?[%$€£¥₹]$")
_WRAPPED = re.compile(r"""'([^']*)'?|="(.*)"|\((?![+-])(.*)\)""")
_FOOTNOTE = re.compile(
    r"(?<=\d) ?(?:[*†‡§¶#]+|\[\w{1,2}\]|\([a-zEPR]\)|[ᵃᵇᶜᵈᵉᵖʳ]+|(?<!^10)[¹²³⁴-⁹]⁾?)$"
    r"|(?<=\d) (?:[bcdefprsuz]{1,3}|[AEPRU])$"  # the flags of statistical offices
)
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[+-]\d+$)")
_TRUTHS = {"true": "1", "false": "0", "yes": "1", "no": "0"}


def _pattern(mark: str) -> re.Pattern[str]:
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]} ']\d{{3}})+{indian}"
    plain = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|(?:{grouped})(?:[{mark}]\d*)?)")


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}


class Numbers(NamedTuple):
    """Values, NaN where a cell is blank or unreadable, and the rows that are unreadable."""

    values: Floats
    unreadable: list[int]
    mark: str


def is_number(cell: str) -> bool:
    bare = _bare(cell)
    return any(pattern.fullmatch(bare) for pattern in _NUMBER.values())


def read_numbers(
    columns: Sequence[Column], decimal: str | None, delimiter: str, notes: Notes
) -> list[Numbers]:
    """Read columns together, since one may show the decimal mark that another leaves open."""
    telling = [column.rows(_telling(column)) for column in columns]
    parts = [(column, _cleaned(column, notes)) for column in telling]
    marks = [decimal or _mark_shown(*part) for part in parts]
    shown = set(filter(None, marks))
    return [
        _convert(column, *part, mark or _mark_assumed(*part, shown, delimiter, notes))
        for column, part, mark in zip(columns, parts, marks, strict=True)
    ]


def _telling(column: Column) -> np.ndarray:
    """Which rows are looked at as text. Of plain numbers, the first of each form speaks for all."""
    chosen = column.forms == TEXT
    for form in (PLAIN | mark | three for mark in (0, POINT, COMMA) for three in (0, THREE_DIGITS)):
        chosen[np.flatnonzero(column.forms == form)[:1]] = True
    return chosen


def _bare(cell: str) -> str:
    """Without a currency or percent sign, a text marker, or an accountant's brackets."""
    cell = _FORTRAN.sub("e", _FOOTNOTE.sub("", cell.translate(_PLAIN)))
    sign = "-" if cell.startswith("(") else ""
    if wrapped := _WRAPPED.fullmatch(cell):
        cell = sign + "".join(wrapped.groups(""))
    return _BESIDE_A_UNIT.sub(r"\1", cell, count=1)


def _cleaned(column: Column, notes: Notes) -> Sequence[str]:
    if all(cell.lower() in _TRUTHS or is_blank(cell) for cell in column.cells):
        return [_TRUTHS.get(cell.lower(), cell) for cell in column.cells]
    whole = "".join(column.cells)
    if whole.isascii() and not any(sign in whole for sign in "%$('=*#[dD "):
        return column.cells
    cells = [_bare(cell) for cell in column.cells]
    units: dict[str, int] = {}
    for row, cell in enumerate(column.cells):
        if is_number(cell):
            units.setdefault("".join(_UNIT.findall(cell)), row)
    if marked := [i for i, x in enumerate(column.cells) if _FOOTNOTE.search(x) and is_number(x)]:
        notes.add(
            f"{column.cite(marked[0])} was read as {cells[marked[0]]}, without its flag or "
            f"footnote mark ({len(marked):,} in all)."
        )
    # Seconds beside days are units, as are prefixes on every number, though each may be a flag.
    letters = (" s", " d", " p", " u", " f")[: 2 if len(marked) < len(cells) else 5]
    times = {x[-1]: i for i in marked[::-1] if (x := column.cells[i]).endswith(letters)}
    units = times if len(times) > 1 else units
    if len(units) > 1:
        first, second, *_ = units.values()
        raise InputError(
            f"{column.cite(second)} is not in the unit of {quoted(column.cells[first])} on line "
            f"{column.lines[first]}; write them alike."
        )
    if "%" in units:
        notes.add(f"{column.cite(units['%'])} was read as {cells[units['%']]}, in percent.")
    return cells


def _mark_shown(column: Column, cells: Sequence[str]) -> str | None:
    """The decimal mark, if some cell is a number with that mark only."""
    witnesses, whole = {}, "\n".join(cells)
    for mark, other in _OTHER.items():
        if mark not in whole and not re.search(rf"[{other}]\d{{3}}[{other}]", whole):
            continue
        fits, rival = _NUMBER[mark].fullmatch, _NUMBER[other].fullmatch
        for row, cell in enumerate(cells):
            if (mark in cell or cell.count(other) > 1) and fits(cell) and not rival(cell):
                witnesses[mark] = row
                break
    if len(witnesses) > 1:
        first, second = sorted(witnesses.values())
        raise InputError(
            f"{column.cite(second)} and {quoted(column.cells[first])} on line "
            f"{column.lines[first]} use different decimal marks; write them alike."
        )
    return next(iter(witnesses), None)


def _mark_assumed(
    column: Column, cells: Sequence[str], shown: set[str], delimiter: str, notes: Notes
) -> str:
    """The mark for a column whose only marks, if any, are like those of 1.234 and 1,234."""
    marked = (i for i, cell in enumerate(cells) if ("." in cell or "," in cell) and is_number(cell))
    row = next(marked, None)
    if row is None:
        return "."
    used = {mark for mark in _OTHER if any(mark in cell and is_number(cell) for cell in cells)}
    if len(shown) == 1:
        (mark,) = shown
        if _OTHER[mark] in cells[row]:
            notes.add(
                f"{column.cite(row)} was read as thousands, since another column has {mark!r} as "
                "its decimal mark."
            )
        return mark
    # A point is a decimal point, unless semicolons or a run like 500, 1.000 suggest otherwise.
    hundreds = any(len(cell) == 3 and cell.isdecimal() for cell in cells)
    if used == {"."} and not shown and delimiter != ";" and (delimiter == "," or not hundreds):
        if hundreds:
            notes.add(f"{column.cite(row)} was read as a decimal; if not, pass --decimal comma.")
        return "."
    raise InputError(
        f"{column.cite(row)} may have a decimal mark or a separator of thousands; pass "
        "--decimal point or --decimal comma."
    )


def _convert(column: Column, telling: Column, cells: Sequence[str], mark: str) -> Numbers:
    """``cells`` are the cleaned ones of its ``telling`` rows."""
    fits = _NUMBER[mark].fullmatch
    text = "\n".join([cell if fits(cell) else "nan" for cell in cells])
    for separator in (_OTHER[mark], " ", "'"):
        text = text.replace(separator, "")
    values, rows = column.numbers.copy(), column.lines.searchsorted(telling.lines)
    # A plain number with the other mark parts its thousands by it, or is no number.
    other = np.flatnonzero(column.forms & (COMMA if mark == "." else POINT))
    is_grouped = column.forms[other] & THREE_DIGITS
    values[other] = np.round(1000 * np.where(is_grouped, values[other], np.nan))
    values[rows] = np.array(text.replace(mark, ".").split("\n") if cells else [], dtype=float)
    is_bad = ~np.isfinite(values)
    values[is_bad] = np.nan
    is_bad[rows] &= ~np.fromiter(map(is_blank, cells), bool)
    return Numbers(values, np.flatnonzero(is_bad).tolist(), mark)
