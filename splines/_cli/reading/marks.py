"""Telling comments from rows that only start like one: the label "% fat", or the number "%5".

A row cannot tell by itself. It is data if it fits a table whose first column can hold such a cell.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import mode

from .cells import COMMENT_MARKS, MARK, Row, is_value, is_word, squeezed, value_columns

_SWITCHED_OFF = re.compile(r"(?:#+|!|//)(?: +(.*))?")
_SETTING = re.compile(r"# +[^\W\d]")


@dataclass(frozen=True)
class Pattern:
    """What the rows of one table look like."""

    width: float  # the most cells that a row may have
    valued: list[int]  # its first two columns of values
    firsts: frozenset[str]  # the cells of its first column
    spaced: bool

    @staticmethod
    def of(rows: list[Row], width: float, spaced: bool) -> "Pattern":
        return Pattern(width, value_columns(rows)[:2], frozenset(x.cells[0] for x in rows), spaced)

    def applied(self, row: Row) -> Row:
        """The row, no longer marked if it belongs to the table."""
        return row._replace(literal=True) if row.is_marked and self._fits(row) else row

    def _fits(self, row: Row) -> bool:
        first, cut = row.cells[0], [row.cells[i] for i in self.valued if i < len(row.cells)]
        if 0 in self.valued:  # "%5" is a number only among its like
            return is_value(first) and all(x.startswith(COMMENT_MARKS) for x in self.firsts if x)
        if first in self.firsts and len(row.filled) > 1 and not self.spaced:
            return True  # even if it is damaged, which is then reported
        if len(cut) < len(self.valued) or len(row.filled) > self.width:
            return False
        if not any(map(is_value, cut)) or any(map(is_word, cut)):
            return False
        if not (found := _SWITCHED_OFF.fullmatch(first)):
            return True
        # "# control" beside the label "control" is a row that someone has switched off.
        return found[1] not in self.firsts if found[1] else not self.spaced or '"' in row.text[:1]


def settle_marks(rows: list[Row], wanted: Sequence[str], spaced: bool) -> list[Row]:
    """A sheet's first rows, with the marks taken off those that are data or a header.

    ``wanted`` are the columns that the user named.
    """
    if not any(row.is_marked for row in rows):
        return rows
    sections: list[list[Row]] = [[]]  # each has its text, and the rows down to the next heading
    has_values = False
    for row in rows:
        if has_values and row.is_heading and not row.is_units:
            sections.append([])
            has_values = False
        sections[-1].append(row)
        has_values |= row.values > 1
    has_table = any(len(_numeric(section, marked=False)) > 1 for section in sections)
    return [row for own in sections for row in _settled(own, has_table, wanted, spaced)]


def _numeric(rows: list[Row], marked: bool) -> list[Row]:
    return [row for row in rows if row.is_marked == marked and row.values > 1]


def _settled(rows: list[Row], has_table: bool, wanted: Sequence[str], spaced: bool) -> list[Row]:
    """One section. Marked rows alone make a table only if the sheet has no other."""
    plain, marked = _numeric(rows, marked=False), _numeric(rows, marked=True)
    model = plain if has_table or not marked else marked
    if not model:
        return rows
    width = mode(len(row.cells) for row in model[::-1])
    # A header stands above the model's rows, or above all but a few marked settings.
    below = model[0] if model is plain else model[min(2, len(model) - 1)]
    heads = [i for i, row in enumerate(rows) if row.line < below.line and row.is_wordy]
    least = min(width, len(below.cells))
    heads = [i for i in heads if len(rows[i].cells) >= least and not rows[i].is_units]
    at = max(heads, key=lambda i: (_hits(rows[i], wanted), rows[i].is_heading, i), default=None)
    top = _below_settings(rows) if at is None else at + 1
    columns = len(rows[at].cells) if at is not None else float("inf")
    pattern = Pattern.of(model, width if spaced else columns, spaced)
    labels = {row.cells[0] for row in map(pattern.applied, rows[top:]) if row.literal}
    pattern = replace(pattern, firsts=pattern.firsts | labels)
    above, body = rows[:top], [pattern.applied(row) for row in rows[top:]]
    if at is not None and rows[at].is_marked:
        header, lengths = rows[at], {len(row.cells) for row in _numeric(body, marked=False)}
        if _hits(header, wanted) or lengths == {columns} or (len(lengths) > 1 and not spaced):
            above[at] = header._replace(literal=_keeps_mark(header, above[:at], wanted, spaced))
            body = body if spaced else [_padded(row, len(header.cells)) for row in body]
    return above + body


def _below_settings(rows: list[Row]) -> int:
    """Where a table without a header starts: below lines such as "# range,0,10"."""
    counts = Counter(row.cells[0] for row in rows)
    settings = (counts[x.cells[0]] == 1 and _SETTING.match(x.cells[0]) for x in rows)
    return next((i for i, is_setting in enumerate(settings) if not is_setting), 0)


def _hits(row: Row, wanted: Sequence[str]) -> int:
    names = {MARK.sub("", row.cells[0]), *row.cells}
    return len({*map(squeezed, names)} & {squeezed(x) for x in wanted if not x.isdecimal()})


def _padded(row: Row, width: int) -> Row:
    short = row.values and not row.is_marked
    return row._replace(cells=row.cells + [""] * (width - len(row.cells))) if short else row


def _keeps_mark(header: Row, above: list[Row], wanted: Sequence[str], spaced: bool) -> bool:
    """Whether the mark is part of the header's first name, as in "% dose"."""
    first, bare = header.cells[0], MARK.sub("", header.cells[0])
    if any(name.startswith(COMMENT_MARKS) and squeezed(name) == squeezed(first) for name in wanted):
        return True
    if squeezed(bare) in {*map(squeezed, wanted)} - {*map(squeezed, header.cells[1:])}:
        return False
    # NumPy writes "# " before a header, and other marks come with more lines of comment.
    like_a_name = not first.startswith("#") or first.startswith("# of ")
    alone = not any(row.cells[0][:1] == first[0] for row in above)
    return like_a_name and alone and (bool(bare) or not spaced)
