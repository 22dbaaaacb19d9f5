"""What a cell or a row looks like, before anything is known of its table."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import filterfalse, islice
from typing import NamedTuple

from .column import is_blank
from .dates import is_time
from .numerals import is_number

COMMENT_MARKS = "#", "%", "!", "//"
MARK = re.compile(r"^\s*(#+|%+|!+|//+)\s*")
LOOKED_AT = 48  # cells of a row, which are enough to tell what kind of row it is
LIKE_A_NUMBER = re.compile(r"\W*\d")
_UNITS = re.compile(r"|-|\(.*\)|\[.*\]")
_FORMAT = re.compile(r"|\d*[sndfSNDF]|[AIFEG]\d+(\.\d+)?|%[-\d.]*[sdfeg]")
_TOTAL = re.compile(r"(grand )?(total|sum|mean|average|median)s?:?", re.IGNORECASE)
_PLAIN = re.compile(r"-?\d+([.,]\d+)?")


class Row(NamedTuple):
    line: int
    last: int  # a quoted cell may span lines, and a row may stand for a run of its like
    cells: list[str]  # stripped
    text: str = ""
    broken: bool = False  # a quotation mark is not closed
    literal: bool = False  # a comment mark at its start is part of the first cell
    size: int = 1  # how many rows it stands for

    @property
    def filled(self) -> list[str]:
        """The cells up to the last that is not empty."""
        end = len(self.cells)
        while end and not self.cells[end - 1]:
            end -= 1
        return self.cells[:end]

    @property
    def is_marked(self) -> bool:
        first = self.cells[0]
        if self.literal or not first.startswith(COMMENT_MARKS):
            return False
        return first[-1] in "#/" or not is_blank(first)

    @property
    def is_wordy(self) -> bool:
        """Several cells, and none like a number."""
        words = list(islice(filterfalse(is_blank, self.cells), LOOKED_AT))
        return len(words) > 1 and not any(map(LIKE_A_NUMBER.match, words))

    @property
    def is_units(self) -> bool:
        """Units in brackets, or the formats of the fields: ``16N``, ``F8.2`` or ``%5d``."""
        return all(map(_UNITS.fullmatch, self.cells)) or all(map(_FORMAT.fullmatch, self.cells))

    @property
    def is_ruler(self) -> bool:
        return not self.cells[0].strip("-=_+|:*~ ") and bool(
            re.fullmatch(r"[-=_+|:*~ ]{3,}", "".join(self.cells))
        )

    @property
    def key(self) -> tuple[str, ...]:
        return tuple(self.cells)

    @property
    def is_total(self) -> bool:
        return bool(_TOTAL.fullmatch(next(filter(None, self.cells))))

    @property
    def is_aside(self) -> bool:
        return self.is_marked or self.is_ruler

    @property
    def values(self) -> int:
        """How many numbers and dates it has, of those that are looked at."""
        return sum(map(is_value, [*filter(None, self.cells)][:LOOKED_AT]))


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    if _PLAIN.fullmatch(cell):
        return True
    return len(cell) < 400 and bool(re.search(r"\d", cell)) and (is_number(cell) or is_time(cell))


def is_word(cell: str) -> bool:
    """Whether the cell is a name, and no mistyped number such as O.5."""
    word = re.match(r"\W{0,2}[^\W\d]([^\W\d]|$|[ :(\[])", cell)
    return bool(word) and not is_blank(cell) and not is_value(cell)


def value_columns(rows: list[Row]) -> list[int]:
    """The columns that mostly hold values, judged by the rows that hold any."""
    body = [row.cells for row in rows if row.values]
    body = body[len(body) // 3 :]
    valued: list[int] = []
    for i in range(max(map(len, body), default=0)):
        own = [cells[i] for cells in body if i < len(cells) and not is_blank(cells[i])]
        valued += [i] * (2 * sum(map(is_value, own)) > len(own))
        if len(valued) == LOOKED_AT:
            break
    return valued


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def squeezed(name: str) -> str:
    return re.sub(r"^[#!]|[\s_\u200b-\u200f]|(?<=\w)[-.](?=[^\W\d])", "", folded(name))


def without_unit(name: str) -> str:
    bare = squeezed(re.sub(r"(?<=\S)\s*(\(.*\)|\[.*\])$", "", name))
    return name if bare.isdecimal() else bare


def before_a_slash(name: str) -> str:
    """Without the unit of "time/s" or "Re(Z)/Ohm"."""
    bare = squeezed(re.sub(r"(?<=\S)\s*/(?![^(\[]*[)\]]).+", "", name))
    return name if bare.isdecimal() else bare


def named_among(wanted: Sequence[str], names: Sequence[str]) -> int:
    """How many of the names that were typed are among these, with or without their units."""
    typed = {squeezed(name) for name in wanted if not name.isdecimal()}
    keys = squeezed, without_unit, before_a_slash
    return len(typed & {key(name) for name in names for key in keys}) if typed else 0
