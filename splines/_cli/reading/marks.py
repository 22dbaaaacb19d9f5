"""Telling comments from rows that only start like one: the label "% fat", or the number "%5".

A row cannot tell by itself. It is data if it fits a table whose first column can hold such a cell.
"""

import re
from collections import Counter
from collections.abc import Iterator

from .cells import COMMENT_MARKS, VALUE, WORD, Row, are_units, has_digits
from .shape import Shape, sections

_SWITCHED_OFF = re.compile(r"(?:#+|!|//)(?: +(.*))?")
_SETTING = re.compile(r"# +[^\W\d]")


def settle_marks(rows: list[Row], delimiter: str) -> Iterator[Row]:
    """The rows, of which those that are data are no longer comments."""
    parts = [(own, [x for x in data if x.values > 1]) for own, data in sections(rows, False)]
    has_table = any(len(model) > 1 for _, model in parts)  # or else marked rows may make one
    for own, model in parts:
        marked = [row for row in own if row.aside and row.values > 1]
        model = model if has_table else marked or model
        yield from _settled(own, model, delimiter) if model and any(x.aside for x in own) else own


def _settled(rows: list[Row], model: list[Row], delimiter: str) -> list[Row]:
    """One section, whose table has rows like the ``model``. They lie below any row of names."""
    shape, firsts = Shape.of(model, delimiter), {row.cells[0] for row in model}
    below = model[:3][-1] if model[0].aside else model[0]  # past a few marked settings
    heads = [
        (not x.aside, i + 1, len(x.cells))
        for i, x in enumerate(rows)
        if x.line < below.line and len(x.kinds) > 1 and not has_digits(x.kinds)
        if len(x.cells) >= min(shape.width, len(below.cells)) and not are_units(x.cells)
    ]
    _, top, widest = max(heads) if heads else (False, _below_settings(rows), 10**9)
    shape = Shape(shape.width if shape.spaced else widest, shape.valued[:2], delimiter)
    firsts |= {x.cells[0] for x in rows[top:] if _fits(x, shape, firsts)}
    return rows[:top] + [x._replace(aside="") if _fits(x, shape, firsts) else x for x in rows[top:]]


def _fits(row: Row, shape: Shape, firsts: set[str]) -> bool:
    """Whether it is a marked row of a table that has these cells in its first column."""
    if row.aside != "comment":
        return False
    if 0 in shape.valued:  # "%5" is a number only among its like
        return row.kinds[:1] == VALUE and all(x.startswith(COMMENT_MARKS) for x in firsts if x)
    if row.cells[0] in firsts and len(row.filled) > 1 and not shape.spaced:
        return True  # even if it is damaged, which is then reported
    is_whole = len(row.cells) > max(shape.valued, default=0) and len(row.filled) <= shape.width
    if not is_whole or VALUE not in shape.cut(row) or WORD in shape.cut(row):
        return False
    if not (found := _SWITCHED_OFF.fullmatch(row.cells[0])):
        return True
    # "# control" beside the label "control" is a row that someone has switched off.
    return found[1] not in firsts if found[1] else not shape.spaced or '"' in row.text[:1]


def _below_settings(rows: list[Row]) -> int:
    """Where a table without a header starts: below lines such as "# range,0,10"."""
    counts = Counter(row.cells[0] for row in rows)
    settings = (counts[x.cells[0]] == 1 and _SETTING.match(x.cells[0]) for x in rows)
    return next((i for i, is_setting in enumerate(settings) if not is_setting), 0)
