"""What a cell or a row looks like, before anything is known of its table."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from .column import is_blank
from .dates import is_time
from .numerals import is_number

COMMENT_MARKS = "#", "%", "!", "//"
LOOKED_AT = 48  # cells of a row, which are enough to tell what kind of row it is
LIKE_A_NUMBER = re.compile(r"\W*\d")
_PLAIN = re.compile(r"-?\d+([.,]\d+)?")


class Exact(str):
    """A cell that its file stores as a number, so that no decimal mark is in doubt."""


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped, and not all empty
    text: str = ""
    broken: bool = False  # a quotation mark is not closed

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
        return first.startswith(COMMENT_MARKS) and (first[-1] in "#/" or not is_blank(first))

    @property
    def is_ruler(self) -> bool:
        return not self.cells[0].strip("-=_+|:* ") and bool(
            re.fullmatch(r"[-=_+|:* ]{3,}", "".join(self.cells))
        )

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


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def squeezed(name: str) -> str:
    return re.sub(r"^#|[\s_\u200b-\u200f]|(?<=\w)[-.](?=[^\W\d])", "", folded(name))
