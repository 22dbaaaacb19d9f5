"""The rows of a table, down to where it ends: by a compiled parser where a block is regular.

That parser is told what the cells above were like. Any block that it refuses is read row by row,
and the two ways must agree.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..messages import InputError
from .cells import COMMENT_MARKS, LIKE_A_NUMBER, MARK, Exact, Row, is_value, is_word
from .column import Column, is_blank
from .compiled import Fields
from .layout import Layout, names_in
from .numerals import Style, style_of
from .sheets import Block, Sheet


class Wanted(NamedTuple):
    index: int  # type: ignore[assignment]
    numeric: bool  # or else it is kept as text


class Body(NamedTuple):
    columns: list[Column]
    within: list[int]  # lines that were skipped
    below: list[int]
    marked: list[int]  # lines that start like comments, and were read
    another: int | None  # the line on which another table starts


def read_body(
    sheet: Sheet, layout: Layout, wanted: Sequence[Wanted], placed: bool, quick: bool
) -> Body:
    """The first wanted column is t. A table that the user ``placed`` ends at any other header."""
    reader = _Reader(sheet, layout, wanted, placed, [_Store() for _ in wanted])
    another = None
    for block in sheet.blocks(layout.sample[0].line - 1):
        if not (reader.take if quick else reader.take_rows)(block):
            another = max(row.line for row in reader.pending if row.is_heading)
            break
    lines = np.concatenate(reader.lines)
    if not lines.size:
        raise InputError(f"{sheet.source} has no rows with numbers in two columns.")
    columns = [
        Column(sheet.source, cells, layout.names[i], i + 1, lines, parsed, marks, sheet.address)
        for (i, _), store in zip(wanted, reader.stores, strict=True)
        for cells, parsed, marks in [store.whole()]
    ]
    below = [row.line for row in reader.pending]
    return Body(columns, reader.within, below, reader.marked, another)


@dataclass
class _Store:
    """One column so far, and the style of its last cells."""

    cells: list[str] = field(default_factory=list)
    parts: list[np.ndarray] = field(default_factory=list)
    marks: set[str] = field(default_factory=set)
    style: Style | None = None

    def add_text(self, cells: list[str], numeric: bool, exact: bool = True) -> None:
        part = np.full(len(cells), np.nan)
        if numeric and exact and Exact in set(map(type, cells)):
            part = np.array([float(cell) if type(cell) is Exact else np.nan for cell in cells])
            cells = [cell for cell in cells if type(cell) is not Exact]
        elif numeric and cells:
            self.style = style_of(cells)
        self.cells += cells
        self.parts.append(part)

    def whole(self) -> tuple[list[str], np.ndarray | None, frozenset[str]]:
        parsed = np.concatenate(self.parts)
        return self.cells, None if len(parsed) == len(self.cells) else parsed, frozenset(self.marks)


@dataclass
class _Reader:
    sheet: Sheet
    layout: Layout
    wanted: Sequence[Wanted]
    placed: bool
    stores: list[_Store]
    lines: list[np.ndarray] = field(default_factory=list)
    within: list[int] = field(default_factory=list)
    marked: list[int] = field(default_factory=list)
    pending: list[Row] = field(default_factory=list)  # the end, unless the table goes on below
    last: int = 0

    def take(self, block: Block) -> bool:
        """Whether the table may go on below this block."""
        if self.take_whole(block):
            return True
        parts = block.smaller()
        return all(map(self.take, parts)) if parts else self.take_rows(block)

    def take_whole(self, block: Block) -> bool:
        if self.pending or not self.last:
            return False
        as_text = {i for i, numeric in self.wanted if not numeric}
        styles = {
            i: store.style
            for (i, _), store in zip(self.wanted, self.stores, strict=True)
            if store.style and i not in as_text
        }
        for numbers in (styles, {}) if styles else ({},):
            kinds: dict[int, type] = {i: str for i, _ in self.wanted}
            kinds |= {i: float if style.mark else int for i, style in numbers.items()}
            if len(marks := {style.mark for style in numbers.values()} - {""}) < 2:
                found = block.fields(len(self.layout.names), kinds, next(iter(marks), "."))
                if found and self._keep(*found, numbers):
                    return True
        return False

    def _keep(self, lines: np.ndarray, fields: Fields, numbers: dict[int, Style]) -> bool:
        """Take the fields, unless a row among them may be a comment, a note or empty."""
        t = self.wanted[0].index
        if not all(style.suits(fields[i]) for i, style in numbers.items()):
            return False
        if t in numbers and np.isnan(fields[t]).any():
            return False
        if t not in numbers and re.search(r"\n[^\d+-]|\n[+-]\D", "\n".join(["", *fields[t], ""])):
            return False
        if 0 not in (*numbers, t) and any(
            x.lstrip().startswith(COMMENT_MARKS) for x in set(fields.get(0, ()))
        ):
            return False
        for (i, numeric), store in zip(self.wanted, self.stores, strict=True):
            if i in numbers:
                store.parts.append(fields[i])
                store.cells += [""] * int(np.count_nonzero(np.isnan(fields[i])))
                store.marks |= {numbers[i].mark} - {""}
            else:
                store.add_text(list(map(str.strip, fields[i])), numeric, exact=False)
        self.lines.append(lines)
        self.last = int(lines[-1])
        return True

    def take_rows(self, block: Block) -> bool:
        kept: list[Row] = []
        width, t, goes_on = len(self.layout.names), self.wanted[0].index, True
        for row in block.rows():
            cells = row.cells
            usual = len(cells) == width and cells[t][:1].isdigit() and cells[0][:1].isalnum()
            if self.pending or row.broken or not (usual and cells[-1] and cells != self._header):
                if self._is_aside(row := self.layout.pattern.applied(row)):
                    self.within.append(row.line)
                    continue
                if not self._is_data(row):
                    self.pending.append(row)
                    continue
                if self.pending and not (goes_on := not self._starts_another()):
                    self.pending.append(row)
                    break
                kept += map(self._fitted, self.pending)
                row, self.pending = self._fitted(row), []
                if row.literal and MARK.fullmatch(cells[0].partition(" ")[0]):
                    self.marked.append(row.line)
            kept.append(row)
            self.last = row.line
        self.lines.append(np.array([row.line for row in kept], np.intp))
        for (i, numeric), store in zip(self.wanted, self.stores, strict=True):
            store.add_text([row.cells[i] for row in kept], numeric)
        return goes_on

    @property
    def _header(self) -> list[str] | None:
        return self.layout.header and self.layout.header.cells

    def _cut(self, row: Row) -> list[str]:
        return [row.cells[i] for i in self.layout.valued if i < len(row.cells)]

    def _is_full(self, row: Row) -> bool:
        cut, count, width = self._cut(row), len(row.filled), len(self.layout.names)
        fits = count == width if self.sheet.delimiter == " " else count <= width
        return (
            fits
            and sum(map(is_value, cut)) >= min(2, len(self.layout.valued))
            and not any(map(is_word, cut))
        )

    def _is_aside(self, row: Row) -> bool:
        """A comment, a ruler or the header again."""
        again = any(row.cells == other.cells for other in self.layout.heading)
        return row.is_marked or row.is_ruler or (again and not (self.placed and self.pending))

    def _is_data(self, row: Row) -> bool:
        """Whether it is meant as a row of the table, even if it is damaged."""
        if self.pending:
            return self._is_full(row)
        filled, t = row.filled, self.wanted[0].index
        if sum(map(bool, filled)) == 1:
            lone = filled[-1]
            numeric = len(filled) > 1 or bool(LIKE_A_NUMBER.match(lone))
            mistyped = numeric and not re.search(r"[^\W\d]{2}", lone)
            return is_value(lone) or (is_blank(lone) and "*" not in filled[0]) or mistyped
        if self.sheet.delimiter == " " and len(filled) != len(self.layout.names):
            return not any(map(is_word, self._cut(row)))
        cell = row.cells[t] if t < len(row.cells) and t in self.layout.valued else ""
        wordy = any(map(is_word, filled)) and not any(map(LIKE_A_NUMBER.match, filled))
        if wordy or is_word(cell):
            return False
        return bool(LIKE_A_NUMBER.match(cell)) or not any(map(is_word, self._cut(row)[:1]))

    def _starts_another(self) -> bool:
        width, spaced = len(self.layout.names), self.sheet.delimiter == " "
        headed = any(row.is_heading and names_in(row, width, spaced) for row in self.pending)
        return headed and (self.placed or self.pending[-1].line > self.last + 1)

    def _fitted(self, row: Row) -> Row:
        """The row at the table's width. Without delimiters to mark them, gaps have no place."""
        place, cells, names = f"{self.sheet.source}, line {row.line}", row.filled, self.layout.names
        if row.broken:
            raise InputError(
                f"{place}: a quotation mark is not closed, or a cell is too long; correct it."
            )
        width, spaced = len(names), self.sheet.delimiter == " "
        if spaced and len(cells) > width == len(self.layout.valued):  # a remark after the numbers
            extra = cells[width]
            if extra.startswith(COMMENT_MARKS) or (
                is_word(extra) and self._cut(row) == cells[:width]
            ):
                cells = cells[:width] if not any(map(is_word, cells[:width])) else cells
        if len(cells) > width or (spaced and len(cells) < width):
            raise InputError(
                f"{place} has {len(cells)} cells, but the table has {width} "
                f"column{'s' * (width > 1)}; quote any cell that holds {self.sheet.delimiter!r}, "
                "start a remark with #, or settle the layout with --delimiter, --skip or "
                "--header-line."
            )
        return row._replace(cells=cells + [""] * (width - len(cells)))
