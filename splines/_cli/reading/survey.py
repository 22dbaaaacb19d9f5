"""All the tables among a sheet's rows. This is where the guessing is done."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from .cells import WORD, Key, Row, are_units, named_among
from .headers import header_among, is_like_units, names_of
from .shape import Shape, sections
from .sheets import ENOUGH

A_TABLE = 3  # rows; fewer may be settings
Spans = Sequence[tuple[int, int]]  # the first and the last line of each


class Hints(NamedTuple):
    """What the user said."""

    header_line: int | None = None  # from 1; 0 is no header, and None is to find out
    skip: int | None = None
    lines: Spans = ()
    numeric: Sequence[str] = ()  # the columns that must hold values, by name or by number
    labels: Sequence[str] = ()  # other columns
    missing: Sequence[str] = ()  # codes
    counted: bool = False  # whether t counts the rows, so that one column of values is enough

    @property
    def wanted(self) -> list[str]:
        return [*self.numeric, *self.labels]

    @property
    def after(self) -> int:
        return max(self.skip or 0, self.header_line or 0)


@dataclass(eq=False)
class Found:
    shape: Shape
    heading: list[Row]  # the header, and what stands between it and the data
    rows: list[Row]
    names: list[str]
    above: set[Key]  # the text above it, which may come again for each block of rows

    @cached_property  # not asked for until the table is whole
    def size(self) -> int:
        return sum(row.size for row in self.rows)

    def has_places(self, hints: Hints) -> bool:
        """Whether it has the columns that were given by number. Names of settings do not count."""
        places = {int(x) for x in hints.numeric if x.isdecimal() and x not in self.names}
        names = {row.cells[0] for row in self.rows if row.cells[0].replace(" ", "").isalpha()}
        is_settings = 1 in places and len(names) == self.size
        return max(places, default=0) <= len(self.names) and not is_settings

    def is_aside(self, row: Row) -> bool:
        """Whether a row among its data is a comment, a ruler or its heading again."""
        return bool(row.aside) or row.key in self.above


def tables_in(above: list[Row], rows: list[Row], hints: Hints, delimiter: str) -> list[Found]:
    """Those of the ``rows``. Any header that the user named is the last of the rows ``above``."""
    found, text = list[Found](), list(above)  # and the rows since the end of the last
    for section, data in sections(rows, hints.counted):
        text += section
        own, top = (hints._replace(header_line=None), 0) if found else (hints, len(above))
        table = data and _table(text, top, Shape.of(data, delimiter), data[0].line, own)
        if not table:
            continue
        between = [row for row in text if row.line < table.rows[0].line]
        if found and _goes_on(last := found[-1], table, between):
            last.rows += [row for row in between + table.rows if not last.is_aside(row)]
        else:
            found.append(table)
        text = [row for row in section if row.line > table.rows[-1].line]
    return found


def _table(rows: list[Row], top: int, shape: Shape, since: int, hints: Hints) -> Found | None:
    """The one of this shape below the ``top`` rows, with its full rows from line ``since`` on."""
    if not (full := [i for i, row in enumerate(rows) if row.line >= since and shape.is_full(row)]):
        return None
    usual = next((k for k, i in enumerate(full) if not shape.is_setting(rows[i])), 0)
    start = first = full[usual if usual < A_TABLE else 0]  # many longer rows are no settings
    end = top if hints.header_line else 0  # of the rows down to the header, if there is one
    if hints.header_line is None:
        at = header_among(rows[top:first], shape, hints.wanted)
        end = 0 if at is None else top + at + 1
    heading, start, used = rows[:end][-1:], end or start, _narrowed(shape, (), hints)
    while start > top and not end and (shape.may_start(x := rows[start - 1]) or _fills(x, used)):
        start -= 1
    while start < first and (shape.is_prose(rows[start]) or are_units(rows[start].cells)):
        heading, start = [*heading, rows[start]], start + 1
    text = [x for x in rows[:start] if WORD in x.kinds or len(x.kinds) > 1]
    text = [x for x in text if not (x.aside or shape.may_start(x))]
    table = Found(shape, heading, [], [], {x.key for x in text + heading if not shape.is_full(x)})
    table.rows = [row for row in rows[start : full[-1] + 1] if not table.is_aside(row)]
    table.names = names_of(rows[:end], shape, table.rows, hints.wanted)
    table.rows += _ending(table, rows[full[-1] + 1 :], hints)
    return table


def _narrowed(shape: Shape, names: Sequence[str], hints: Hints) -> Shape:
    """A row belongs if it has values where the user looks for them, whatever else it holds."""

    def among(typed: Sequence[str]) -> list[int]:
        return [i for i in shape.valued if str(i + 1) in typed or named_among(typed, names[i:][:1])]

    if len(used := among(hints.numeric)) < 2:
        used = sorted({*shape.valued} - {*among(hints.labels)} | {*used})
    return shape._replace(valued=used or shape.valued)


def _fills(row: Row, used: Shape) -> bool:
    return len(row.cells) == used.width and used.is_full(row) and not row.is_total


def _ending(table: Found, below: list[Row], hints: Hints) -> Iterator[Row]:
    """The rows below its last full one that are meant as its own, even if they are damaged."""
    used, last = _narrowed(table.shape, table.names, hints), table.rows[-1].last
    step = min((b.line - a.last for a, b in pairwise(table.rows[:ENOUGH])), default=1)
    for row in below:
        if not table.is_aside(row):
            is_title = row.line - last > step and sum(map(bool, row.cells)) == 1
            if is_title or not (table.shape.may_end(row) or _fills(row, used)):
                return
            yield row
        last = row.last


def _goes_on(table: Found, below: Found, between: list[Row]) -> bool:
    """Whether the text ``between`` two runs of numbers is the heading again, or a fault in data."""
    if not table.shape.is_like(below.shape):
        return False
    fresh = not all(map(table.is_aside, between))
    if table.heading and any(row.cells == table.heading[0].cells for row in between):
        return not fresh
    # A row such as "b, n.d., n.d." does not name the columns.
    names = [below.names[i] for i in below.shape.valued if i < len(below.names)]
    is_named = len(below.names) >= below.shape.width and len({*names} - {""}) >= min(len(names), 2)
    header = below.heading[:1] * is_named
    if header and below.shape.is_prose(header[0]) and not is_like_units(header[0].cells):
        return not (fresh or table.heading)
    return bool(table.heading) or len(table.rows) >= A_TABLE
