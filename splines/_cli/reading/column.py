"""One column of a table, as text that knows where it came from."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..messages import quoted

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "missing", "\\n"}
    | {"-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "#n/a", "#nv", "#div/0!", "#value!"}
)


def is_blank(cell: str) -> bool:
    """Whether a stripped cell says that there is no value."""
    return cell.lower() in _MISSING


@dataclass(frozen=True)
class Column:
    """Stripped cells. Without ``lines`` they are the values of the option called ``source``."""

    source: str
    cells: Sequence[str]
    name: str = ""
    number: int = 0
    lines: Sequence[int] = ()

    def place(self, row: int) -> str:
        if not self.lines:
            return self.source
        name = f" ({quoted(self.name)})" if self.name else ""
        return f"{self.source}, line {self.lines[row]}, column {self.number}{name}"

    def cite(self, row: int) -> str:
        return f"{self.place(row)}: {quoted(self.cells[row])}"
