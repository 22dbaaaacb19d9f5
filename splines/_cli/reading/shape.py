"""What the rows of one table are like, and so what any other row is to that table."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from .cells import LOOKED_AT, VALUE, WORD, Key, Row, are_units, has_digits, kind_of, kinds_of
from .sheets import ENOUGH


def sections(rows: list[Row], counted: bool) -> Iterator[tuple[list[Row], list[Row]]]:
    """The rows down to each new text below numbers, and those of them that hold enough values."""
    plain = [row for row in rows if not row.aside]
    several = sum(row.size for row in plain if row.values > 1)
    lone = sum(row.size for row in plain if row.values == 1 and (counted or len(row.cells) == 1))
    least, start, data, top = 1 if lone > several or not several else 2, 0, list[Row](), set[Key]()
    for i, row in enumerate(rows):
        if data and WORD in row.kinds and not (row.values or row.aside or row.key in top):
            yield rows[start:i], data
            start, data, top = i, [], set()
        if row.values >= least and not row.aside:
            data.append(row)
        elif not data:
            top.add(row.key)
    yield rows[start:], data


class Shape(NamedTuple):
    width: int  # the usual number of cells
    valued: list[int]  # the columns that mostly hold values, of those that were looked at
    delimiter: str

    @property
    def spaced(self) -> bool:
        """Whether runs of spaces part the cells, so that a gap has no place."""
        return self.delimiter == " "

    @staticmethod
    def of(rows: list[Row], delimiter: str) -> "Shape":
        """Of most of these rows. In a tie the later wins, unless both kinds start alike."""
        counts, examples = Counter[int](), {len(row.cells): row.cells for row in rows}
        for row in rows[::-1]:
            counts[len(row.cells)] += row.size
        usual = [width for width, count in counts.items() if count == max(counts.values())]
        starts = {tuple(kind_of(x) == VALUE for x in examples[n][: min(usual)]) for n in usual}
        width = max(usual) if len(starts) == 1 else usual[0]
        own = [row.cells for row in rows if len(row.cells) == width]
        columns = map(kinds_of, zip(*own[len(own) // 3 :: len(own) // ENOUGH + 1], strict=True))
        valued = (i for i, kinds in enumerate(columns) if 2 * kinds.count(VALUE) > len(kinds))
        return Shape(width, list(islice(valued, LOOKED_AT)), delimiter)

    def is_like(self, other: "Shape") -> bool:
        if self.width == other.width:
            return self.valued[:1] == other.valued[:1] or set(other.valued) <= set(self.valued)
        return not self.spaced and self.valued == other.valued

    def cut(self, row: Row) -> str:
        """The kinds of the cells that it has where the table has values."""
        return kinds_of(row.cells[i] for i in self.valued if i < len(row.cells))

    def is_full(self, row: Row) -> bool:
        """Whether it is surely a row of the table."""
        if row.aside or (self.spaced and len(row.cells) != self.width):
            return False
        return (cut := self.cut(row)).count(VALUE) >= min(2, len(self.valued)) and WORD not in cut

    def resembles(self, row: Row) -> bool:
        """Whether a user might take it for data, of this table or of any."""
        cut = self.cut(row) if len(row.cells) == self.width else ""
        is_own = VALUE in cut and WORD not in cut
        is_own |= len(words := row.text.split()) > 1 and kinds_of(words) == VALUE * len(words)
        return is_own or 2 * row.values > len(row.filled) > 1 or self.is_full(row)

    def is_prose(self, row: Row) -> bool:
        """Words only. A row such as "<0.1, n.d." is data, and will be reported."""
        if row.aside or not self.valued:
            return True
        if sum(map(bool, row.cells)) == 1:
            return VALUE not in self.cut(row) and (self.width > 1 or bool(row.kinds))
        if self.spaced and len(row.cells) != self.width:
            return not row.values
        return bool(cut := self.cut(row)) and not has_digits(cut)

    def is_setting(self, row: Row) -> bool:
        """Whether a row above the table is no prose, and cannot be a damaged row either."""
        odd = len(row.filled) > self.width or (self.spaced and len(row.filled) < self.width)
        return not self.is_prose(row) and (odd or self.cut(row).startswith(WORD))

    def may_start(self, row: Row) -> bool:
        """Whether a row right above the table is meant as one of it, even if it is damaged."""
        is_title = 2 * len(row.filled) < self.width and kind_of(row.cells[0]) == WORD
        return not (is_title or are_units(row.cells) or self.is_prose(row) or self.is_setting(row))

    def may_end(self, row: Row) -> bool:
        """The same for a row right below it."""
        if sum(map(bool, filled := row.filled)) == 1:
            is_numeric = len(filled) > 1 or has_digits(row.kinds)
            is_mistyped = is_numeric and not re.search(r"[^\W\d]{2}", filled[-1])
            return row.kinds == VALUE or is_mistyped or not (row.kinds or "*" in filled[0])
        if self.spaced and len(filled) != self.width:
            return WORD not in self.cut(row)
        is_wordy = WORD in row.kinds and not has_digits(row.kinds)
        return not is_wordy and self._replace(valued=self.valued[:1]).cut(row) != WORD

    def edges(self, rows: list[Row]) -> tuple[int, ...]:
        """Where each cell ends in its line, if that is the same in all the full rows."""
        full = (row for row in rows if self.spaced and self.is_full(row))
        found = {tuple(cell.end() for cell in re.finditer(r"\S+", row.text)) for row in full}
        return found.pop() if len(found) == 1 else ()
