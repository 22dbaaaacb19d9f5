"""What a cell or a row looks like, before anything is known of its table."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from .column import is_blank
from .dates import is_time
from .numerals import is_number

# The kinds of cell. DIGITS starts like a number, as "<0.1" does, and OTHER is like "O.5" or "x1".
VALUE, BLANK, DIGITS, WORD, OTHER = "vbdwo"
COMMENT_MARKS = "#", "%", "!", "//"
MARK = re.compile(r"^\s*(#+|%+|!+|//+)\s*")
LOOKED_AT = 48  # cells of a row, which are enough to tell what kind of row it is
Key = tuple[str, ...]  # a row's cells, by which it is known when it comes again

_UNITS = re.compile(r"|-|\(.*\)|\[.*\]")
_FORMAT = re.compile(r"|\d*[sndfSNDF]|[AIFEG]\d+(\.\d+)?|%[-\d.]*[sdfeg]")
_TOTAL = re.compile(r"(grand )?(total|sum|mean|average|median)s?:?", re.IGNORECASE)
_PLAIN = re.compile(r"-?\d+([.,]\d+)?")
_WORD = re.compile(r"\W{0,2}[^\W\d]([^\W\d]|$|[ :(\[])")


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    if _PLAIN.fullmatch(cell):
        return VALUE
    if len(cell) < 400 and re.search(r"\d", cell) and (is_number(cell) or is_time(cell)):
        return VALUE
    if is_blank(cell):
        return BLANK
    if re.match(r"\W*\d", cell):
        return DIGITS
    return WORD if _WORD.match(cell) else OTHER


def kinds_of(cells: Iterable[str]) -> str:
    """A letter for each cell that is not blank."""
    return "".join(map(kind_of, cells)).replace(BLANK, "")


def has_digits(kinds: str) -> bool:
    return VALUE in kinds or DIGITS in kinds


class Row(NamedTuple):
    line: int
    last: int  # a quoted cell may span lines, and a row may stand for a run of its like
    cells: list[str]  # stripped
    text: str = ""
    broken: bool = False  # a quotation mark is not closed
    size: int = 1  # how many rows it stands for
    kinds: str = ""  # of its first cells; this and ``aside`` are set by ``looked_at``
    aside: str = ""  # "comment" or "ruler", if it is one

    def looked_at(self) -> "Row":
        first, kinds = self.cells[0], kinds_of([*filter(None, self.cells)][:LOOKED_AT])
        if first.startswith(COMMENT_MARKS) and (first[-1] in "#/" or not is_blank(first)):
            return self._replace(kinds=kinds, aside="comment")
        is_ruler = VALUE not in kinds and re.fullmatch(r"[-=_+|:*~ ]{3,}", "".join(self.cells))
        return self._replace(kinds=kinds, aside="ruler" if is_ruler else "")

    @property
    def values(self) -> int:
        return self.kinds.count(VALUE)

    @property
    def filled(self) -> list[str]:
        """The cells up to the last that is not empty."""
        end = len(self.cells)
        while end and not self.cells[end - 1]:
            end -= 1
        return self.cells[:end]

    @property
    def key(self) -> Key:
        return tuple(self.cells)

    @property
    def bare(self) -> list[str]:
        """The cells without any comment mark."""
        return [MARK.sub("", self.cells[0]), *self.cells[1:]]

    @property
    def is_total(self) -> bool:
        return bool(_TOTAL.fullmatch(next(filter(None, self.cells))))


def are_units(cells: list[str]) -> bool:
    """Units in brackets, or the formats of the fields: ``16N``, ``F8.2`` or ``%5d``."""
    return all(map(_UNITS.fullmatch, cells)) or all(map(_FORMAT.fullmatch, cells))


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
