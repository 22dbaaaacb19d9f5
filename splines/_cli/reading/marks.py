"""Telling comments from rows that only start like one: the label "% fat", or the number "%5".

A row cannot tell by itself. It is data if it fits a table whose first column can hold such a cell.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import mode

from .cells import COMMENT_MARKS, MARK, Row, is_value, is_word, squeezed, value_columns

_COMMENTED_OUT = re.compile(r"(?:#+|!|//)(?: +(.*))?")


@dataclass(frozen=True)
class Pattern:
    """What the rows of one table look like."""

    narrowest: int
    widest: int
    valued: list[int]
    firsts: frozenset[str]  # the cells of its first column
    spaced: bool

    @staticmethod
    def of(rows: list[Row], columns: int, spaced: bool) -> "Pattern":
        """From some of its rows, and the number of columns that its header names."""
        narrowest = min(len(row.cells) for row in rows)
        widest = max(columns, mode(len(row.cells) for row in rows))
        firsts = frozenset(row.cells[0] for row in rows)
        return Pattern(narrowest, widest, value_columns(rows), firsts, spaced)

    def applied(self, row: Row) -> Row:
        """The row, no longer marked if it belongs to the table."""
        return row._replace(literal=True) if row.is_marked and self._fits(row) else row

    def _fits(self, row: Row) -> bool:
        first, cut = row.cells[0], [row.cells[i] for i in self.valued if i < len(row.cells)]
        if len(row.cells) < self.narrowest or len(row.filled) > self.widest:
            return False
        # A damaged row is still data, and is reported, if its label is known.
        if first not in self.firsts and (not any(map(is_value, cut)) or any(map(is_word, cut))):
            return False
        if 0 in self.valued:  # "%5" is a number only among its like
            return is_value(first) and all(x.startswith(COMMENT_MARKS) for x in self.firsts if x)
        if not (found := _COMMENTED_OUT.fullmatch(first)):
            return True
        # "# control" beside the label "control" is a row that someone has switched off.
        return found[1] not in self.firsts if found[1] else not self.spaced or '"' in row.text[:1]


def settle_marks(rows: list[Row], wanted: Sequence[str], spaced: bool) -> list[Row]:
    """A sheet's first rows, with the marks taken off those that are data or a header.

    ``wanted`` are the columns that the user named.
    """
    if not any(row.is_marked for row in rows) or not (table := _likely_table(rows)):
        return rows
    above = [row for row in rows if row.line < table[0].line and row.is_wordy]
    header = next((row for row in above[::-1] if len(row.cells) >= len(table[0].cells)), None)
    pattern = Pattern.of(table, len(header.cells) if header else 0, spaced)
    top = rows.index(header) + 1 if header else 0
    labels = {row.cells[0] for row in map(pattern.applied, rows[top:]) if row.literal}
    pattern = replace(pattern, firsts=pattern.firsts | labels)
    rows = [*rows[:top], *map(pattern.applied, rows[top:])]
    start = next((i for i, row in enumerate(rows) if row.values > 1 and not row.is_marked), 0)
    for i, row in enumerate(rows[:start]):
        if row.is_marked and _has_marked_name(row, rows[:start], pattern, wanted):
            rows[i] = row._replace(literal=True)
    return rows


def _likely_table(rows: list[Row]) -> list[Row]:
    """The unmarked rows of values; or the marked ones, if they are alone, or more and headed."""
    plain, marked = (
        _of_usual_width([row for row in rows if row.values > 1 and row.is_marked == is_marked])
        for is_marked in (False, True)
    )
    if len(marked) > len(plain) and (at := rows.index(marked[0])):
        above = rows[at - 1]
        headed = above.is_wordy and not above.is_marked and len(above.cells) == len(marked[0].cells)
        if headed and not (plain and len(plain[0].cells) == len(above.cells)):
            return marked
    return plain or marked


def _of_usual_width(rows: list[Row]) -> list[Row]:
    width = mode(len(row.cells) for row in rows[::-1]) if rows else 0
    return [row for row in rows if len(row.cells) == width]


def _has_marked_name(row: Row, above: list[Row], table: Pattern, wanted: Sequence[str]) -> bool:
    """Whether a row above the data is a header whose first name has the mark, as "% dose" does."""
    first, bare = row.cells[0], MARK.sub("", row.cells[0])
    if any(name.startswith(COMMENT_MARKS) and squeezed(name) == squeezed(first) for name in wanted):
        return True
    asked_bare = squeezed(bare) in set(map(squeezed, wanted)) - set(map(squeezed, row.cells[1:]))
    # NumPy writes "# " before a header, and other marks come with more lines of comment.
    like_a_name = not first.startswith("#") or first.startswith("# of ")
    others = [x for x in above if x is not row]
    alone = not any(x.cells[0][:1] == first[0] or (x.is_wordy and not x.is_marked) for x in others)
    fits = table.narrowest <= len(row.cells) <= table.widest and (bool(bare) or not table.spaced)
    return like_a_name and alone and fits and row.is_wordy and not asked_bare
