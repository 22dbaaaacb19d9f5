"""One column of a table, as text and numbers that know where they came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.arrays import Floats, Ints
from ..messages import InputError, quoted

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "missing", "\\n"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"}
)
_FILLERS = "-*.:?_/#\N{EN DASH}\N{EM DASH}\N{HORIZONTAL ELLIPSIS}"
TEXT, STORED = np.uint8(0), np.uint8(16)  # forms of a cell, beside those of `_native.delimited`
UNCOMPUTED = "=(not computed)"  # in place of a formula whose result is not in the file


def is_blank(cell: str) -> bool:
    """Whether a stripped cell says that there is no value."""
    return not cell.strip(_FILLERS) or cell.lower() in _MISSING or cell[:2] == ": "  # with a flag


class Exact(str):
    """A cell that its file stores as a number, so that no decimal mark is in doubt."""


def stored_numbers(cells: Sequence[str]) -> tuple[Floats, np.ndarray]:
    """The ``numbers`` and ``forms`` of a column with these cells."""
    numbers = np.array([float(cell) if type(cell) is Exact else np.nan for cell in cells])
    return numbers, np.where(np.isnan(numbers), TEXT, STORED)


@dataclass(frozen=True, eq=False)
class Column:
    """Each row has a line and a form. Unless that is TEXT, it has a number too."""

    source: str
    text: Callable[[Ints], list[str]]  # the stripped cells on some lines
    lines: Ints
    numbers: Floats  # with any point or comma taken as the decimal mark
    forms: np.ndarray
    name: str = ""
    number: int = 0
    address: str = ""  # none if the cells are the values of the option called ``source``
    without: Callable[[int], str] | None = None  # the options that leave out a line

    @staticmethod
    def of(source: str, cells: Sequence[str], *place: Any) -> "Column":
        def text(lines: Ints) -> list[str]:
            return [cells[i - 1] for i in lines.tolist()]

        return Column(source, text, np.arange(len(cells)) + 1, *stored_numbers(cells), *place)

    @cached_property
    def cells(self) -> list[str]:
        return self.text(self.lines)

    def each(self) -> Iterator[str]:
        """The cells, fetched as they are needed."""
        for first in range(0, len(self.lines), 1000):
            yield from self.text(self.lines[first : first + 1000])

    def rows(self, at: Any) -> "Column":
        return replace(self, lines=self.lines[at], numbers=self.numbers[at], forms=self.forms[at])

    def place(self, row: int) -> str:
        name = f" ({quoted(self.name)})" if self.name else ""
        address = self.address.format(self.lines[row], self.number)
        return f"{self.source}, {address}{name}" if address else self.source

    def cite(self, row: int) -> str:
        return f"{self.place(row)}: {quoted(self.rows([row]).cells[0])}"

    def refusal(self, row: int, complaint: str) -> InputError:
        """The error for a row's cell, with a way around its line unless the complaint names one."""
        if self.without and "--drop-missing" not in complaint:
            complaint += f" To leave the line out, pass {self.without(int(self.lines[row]))}."
        return InputError(f"{self.cite(row)} {complaint}")
