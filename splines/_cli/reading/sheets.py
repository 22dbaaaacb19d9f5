"""Rows of cells that know their line: from delimited text, or from a grid such as a sheet."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._native.delimited import Lines
from ..messages import InputError
from . import files
from .cells import COMMENT_MARKS, LOOKED_AT, VALUE, Row, kind_of, kinds_of
from .column import Exact

MAX_COLUMNS = 20_000
MAX_TEXT = 50_000  # lines, beyond as many as have numbers; each is looked at, which is slow
ENOUGH = 200  # rows of numbers one after another, to show what the rest are like

_MOST_IN_A_CELL = 100  # lines
_LAST = 20  # rows of a run that are looked at, since a footnote may start with a number
_SPACES = re.compile(r"[ \t]+")


def check_width(width: int, place: str) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"{place} is over the limit of {MAX_COLUMNS:,} columns; split it.")


@dataclass(frozen=True)
class Grid:
    """Cells that are apart already."""

    source: str
    rows: Sequence[list[str]]
    address: str = "row {}, column {}"
    delimiter: str = ""
    name: str = ""  # of a workbook's sheet

    def __len__(self) -> int:
        return len(self.rows)

    def row(self, line: int) -> Row:
        return Row(line, line, self.rows[line - 1])

    def filled(self, first: int, last: int) -> Ints:
        return np.array([i for i in range(first, last + 1) if any(self.rows[i - 1])], np.intp)

    def end_of_run(self, line: int, last: int, column: int) -> int:
        for i in range(line, last):
            cell = own[column] if len(own := self.rows[i]) > column else ""
            is_value = type(cell) is Exact or kind_of(cell) == VALUE
            if not is_value or own[0].startswith(COMMENT_MARKS):
                return i
        return last

    def scan(self, lines: Ints, columns: list[int]) -> tuple[np.ndarray, Floats, np.ndarray]:
        """No line has a width, so each is left to ``row``."""
        shape = len(columns), len(lines)
        return np.zeros(len(lines)), np.zeros(shape), np.zeros(shape, np.uint8)

    def cells(self, lines: Ints, column: int) -> list[str]:
        return [""] * len(lines)


class Text(Lines):
    """Delimited text, with any of the usual line ends."""

    address, name = "line {}, column {}", ""

    def __init__(self, source: str, text: str, delimiter: str = ",") -> None:
        raw, self.source = text.encode(errors="replace"), source
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in raw else raw
        files.check_line(int(np.count_nonzero(np.frombuffer(raw, "u1")[:-1] == 10)) + 1, 0, source)
        super().__init__(raw, delimiter)
        # The limit is in characters, of up to 4 bytes. No more is decoded than can exceed it.
        for i in (np.flatnonzero(np.diff(self.ends) > files.MAX_LINE) + 1).tolist():
            start = memoryview(self.raw)[self.ends[i - 1] + 1 : self.ends[i]][: 5 * files.MAX_LINE]
            files.check_line(i, len(str(start, "utf-8", "ignore")), source)

    def between(self, first: int, last: int) -> str:
        return self.raw[self.ends[first - 1] + 1 : self.ends[min(last, len(self))]].decode()

    def row(self, line: int) -> Row:
        text, cells, used = self.between(line, line), None, 1
        quotes = text.count('"')
        if quotes % 2 and text.lstrip().startswith(COMMENT_MARKS):
            quotes = 0  # a comment opens no quotation
        if quotes:
            last = line + _MOST_IN_A_CELL if quotes % 2 else line
            cells, used = _unquoted(self.between(line, last).split("\n"), self.delimiter)
        broken = quotes > 0 and cells is None
        if cells is None:
            spaced = self.delimiter == " "
            cells = _SPACES.split(text.strip()) if spaced else text.split(self.delimiter)
        if len(cells) > MAX_COLUMNS:
            check_width(len(cells), f"{self.source}, line {line}")
        return Row(line, line + used - 1, [cell.strip() for cell in cells], text, broken)

    def filled(self, first: int, last: int) -> Ints:
        """Those of these lines that are not empty."""
        return first + np.flatnonzero(np.diff(self.ends[first - 1 : last + 1]) > 1)


Sheet = Grid | Text


def scanned(
    sheet: Sheet, stops: Sequence[int] = (), placed: int = 0, codes: Collection[str] = ()
) -> Iterator[Row]:
    """Every row that is not blank. In a long run of numbers, one row stands for many.

    No such row goes on beyond any of the lines ``stops``. Text down to ``placed`` has no limit.
    The ``codes`` are words that stand for a missing value.
    """
    line, streak, needed, text = 1, 0, ENOUGH, 0
    while line <= len(sheet):
        if any((row := sheet.row(line)).cells):
            if codes:
                row = row._replace(cells=["NA" if x.casefold() in codes else x for x in row.cells])
            row = row.looked_at()
            has_values = row.values >= min(2, (len(row.filled) + 1) // 2)
            streak = streak + has_values if row.values and not row.aside else 0
            text = max(text - 1, 0) if has_values else text + (line > placed)
            if text > MAX_TEXT:
                raise InputError(
                    f"{sheet.source} is over the limit of {MAX_TEXT:,} lines of text, by line "
                    f"{line}; say where its table is with --lines."
                )
            if streak >= needed:
                # The run follows the first value, or rather one that starts with no month's name.
                keys = ((x[0].isalpha(), i) for i, x in enumerate(row.cells) if kind_of(x) == VALUE)
                stop = min([len(sheet), *(x for x in stops if x >= line)])
                end = sheet.end_of_run(row.last, stop, min(islice(keys, LOOKED_AT))[1])
                if len(below := sheet.filled(row.last + 1, end)[:-_LAST]):
                    row = row._replace(last=int(below[-1]), size=1 + len(below))
                streak, needed = 0, 2 * _LAST
            yield row
        line = row.last + 1


def _unquoted(lines: list[str], delimiter: str) -> tuple[list[str] | None, int]:
    """The first row and how many lines it takes; None if a quotation swallows rows of data."""
    spaced = delimiter == " "
    fed = ((line.replace("\t", " ").strip() if spaced else line) + "\n" for line in [*lines, ""])
    reader = csv.reader(fed, delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None, 1
    if reader.line_num == 1:
        return cells, 1
    inside = [line.split(delimiter) for cell in cells for line in cell.split("\n")[1:]]
    swallows = any(kinds_of(x.strip('" ') for x in line).count(VALUE) > 1 for line in inside)
    return (None, 1) if swallows or reader.line_num > len(lines) else (cells, reader.line_num)
