"""A table from any file: its columns' names, their first cells, and a way to read them whole."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from ..messages import InputError, quoted
from .body import read_body
from .cells import before_a_slash, folded, has_digits, kinds_of, squeezed, without_unit
from .column import Column
from .dates import are_times
from .plan import LeftOut, Plan
from .sheets import Sheet

_RANGE = re.compile(r"\.\.|:|-")


@dataclass(frozen=True)
class Table:
    source: str
    names: list[str]
    size: int  # rows
    delimiter: str
    sample: Callable[[int], list[str]]  # a column's first cells that are not empty
    read: Callable[[list[int]], list[Column]]  # some distinct columns, whole
    plan: Plan | None = None  # if it had to be found among the lines of a sheet
    sheet: Sheet | None = None
    order: Sequence[int] = ()  # of its columns, if a pandas index has the last numbers

    @staticmethod
    def of(sheet: Sheet, plan: Plan, size: int) -> "Table":
        rows = [row.cells for row in plan.sample if row.values] or [plan.sample[0].cells]

        def sample(i: int) -> list[str]:
            return [cells[i] for cells in rows if i < len(cells) and cells[i]]

        read = partial(read_body, sheet, plan)
        return Table(sheet.source, plan.names, size, sheet.delimiter, sample, read, plan, sheet)

    @property
    def left_out(self) -> Sequence[LeftOut]:
        return self.plan.left_out if self.plan else ()

    def find(self, name: str, option: str) -> int:
        """The index of a column, by its name as typed, its name loosely, or its number."""
        if (found := self._found(name, option)) is None:
            raise InputError(f"{option} {name}: there is no such column. {self.listing()}")
        return found

    def find_all(self, text: str, option: str) -> list[int]:
        """One column, or a range such as 2..9 or A1..H12. A name wins over a range."""
        if self._found(text, option) is None:
            for cut in _RANGE.finditer(text):
                first, last = (
                    self._found(x, option) for x in (text[: cut.start()], text[cut.end() :])
                )
                if first is not None and last is not None:
                    if first > last:
                        raise InputError(f"{option} {text} ends before it starts; swap its ends.")
                    return list(range(first, last + 1))
        return [self.find(text, option)]

    def _found(self, name: str, option: str) -> int | None:
        for key in (str.strip, folded, squeezed, without_unit, before_a_slash):
            wanted = squeezed(name) if key is before_a_slash else key(name)
            found = [i for i, own in enumerate(self.names) if own and key(own) == wanted]
            if len(found) == 1:
                return found[0]
            if key is without_unit and name.isdecimal():
                break
            if found:
                numbers = " and ".join(str(i + 1) for i in found)
                raise InputError(
                    f"{option} {name}: columns {numbers} of {self.source} have that name; give "
                    "the number of the one that you mean."
                )
        return int(name) - 1 if name.isdecimal() and 1 <= int(name) <= len(self.names) else None

    def listing(self) -> str:
        if not any(self.names):
            return f"{self.source} has no header; its columns are 1 to {len(self.names)}."
        names = ", ".join(f"{i} {quoted(name)}" for i, name in enumerate(self.names[:20], 1))
        return f"The columns of {self.source} are {names}{', ...' * (len(self.names) > 20)}."

    def candidates(self) -> list[int]:
        """The columns that could be t or y: not empty ones, nor the row names of R and pandas."""
        used = [i for i in self.order or range(len(self.names)) if self.names[i] or self.sample(i)]
        named = [k for k, i in enumerate(used) if self.names[i]]
        return used[named[0] :] if len(named) > 1 else used

    def holds_words(self, index: int) -> bool:
        """Whether a column starts with nothing like a value."""
        return not has_digits(kinds_of(self.sample(index)))

    def holds_times(self, index: int) -> bool:
        return are_times(self.sample(index))
