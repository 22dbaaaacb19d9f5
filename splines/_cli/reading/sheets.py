"""Rows of cells that know their line: from delimited text, or from a grid such as a sheet."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, islice
from statistics import mode
from typing import Protocol

import numpy as np

from ..messages import InputError
from .cells import COMMENT_MARKS, LIKE_A_NUMBER, LOOKED_AT, Row, is_value
from .column import LINE_AND_COLUMN
from .compiled import Fields, Kinds, parse

MAX_COLUMNS = 20_000
ENOUGH = 200  # rows of numbers one after another: that is the table

_MOST_SEARCHED = 10_000  # lines
_FEW_LINES = 5  # too few to be more than titles and a header
_MOST_IN_A_CELL = 100  # lines
_BLOCKS = 4096, 2**22  # characters in the smallest, and in the largest
_DELIMITERS = "\t;,| "  # in order of preference
_DECLARED = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_NUMBER = re.compile(
    r"""(?<![^\s,;|"'(])[^\w\s,;|"]{0,2}\d[\d.:/TZeEdD+-]*(?<!:)(?![^\s,;|"')%*])"""
)
_WORDY = 0.2  # what a row counts towards those, if most of it is words
_SPACES = re.compile(r"[ \t]+")


class Block(Protocol):
    def rows(self) -> Iterator[Row]: ...

    def smaller(self) -> "Sequence[Block]":
        """The same rows in several blocks, or none if it is not worth cutting."""

    def fields(self, width: int, kinds: Kinds, decimal: str) -> tuple[np.ndarray, Fields] | None:
        """The rows' lines and some of their columns, all at once; None if any row is odd."""


class Sheet(Protocol):
    @property
    def source(self) -> str: ...

    @property
    def delimiter(self) -> str: ...

    @property
    def address(self) -> str: ...

    def blocks(self, after: int) -> Iterator[Block]:
        """What stands below so many lines."""


def head(sheet: Sheet, after: int) -> list[Row]:
    """The rows among which the table must start."""
    rows, streak = [], 0.0
    every = (row for block in sheet.blocks(after) for row in block.rows())
    for row in islice(every, _MOST_SEARCHED):
        rows.append(row)
        values, filled = row.values, min(sum(map(bool, row.cells)), LOOKED_AT)
        streak += 0 if values < 2 else 1 if 2 * values > filled else _WORDY
        streak *= values > 0 and not row.is_marked
        if streak >= ENOUGH:
            break
    return rows


def check_width(width: int, place: str) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"{place} is over the limit of {MAX_COLUMNS:,} columns; split it.")


@dataclass(frozen=True)
class Grid:
    """Cells that are apart already. It is its own one block."""

    source: str
    cells: Sequence[list[str]]
    address: str = "row {}, column {}"
    delimiter: str = ""
    after: int = 0

    def blocks(self, after: int) -> Iterator[Block]:
        yield replace(self, after=after)

    def rows(self) -> Iterator[Row]:
        numbered = islice(enumerate(self.cells, 1), self.after, None)
        return (Row(line, cells) for line, cells in numbered if any(cells))

    def smaller(self) -> Sequence[Block]:
        return ()

    def fields(self, width: int, kinds: Kinds, decimal: str) -> None:
        return None


@dataclass(frozen=True)
class Text:
    source: str
    text: str
    delimiter: str
    address: str = LINE_AND_COLUMN

    @staticmethod
    def of(source: str, text: str, delimiter: str | None, after: int) -> "Text":
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if declared := _DECLARED.match(text):
            text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
        sheet = Text(source, text, delimiter or "")
        return sheet if delimiter else replace(sheet, delimiter=_best_delimiter(sheet, after))

    def blocks(self, after: int) -> Iterator["_Lines"]:
        start = 0
        for _ in range(min(after, len(self.text))):
            start = _next_line(self.text, start)
        return _cut(self, self.text, start, after + 1, *_BLOCKS)


def _next_line(text: str, at: int) -> int:
    return text.find("\n", at) + 1 or len(text)


def _cut(sheet: Text, text: str, start: int, line: int, size: int, most: int) -> Iterator["_Lines"]:
    while start < len(text):
        end = _next_line(text, start + size)
        quotes = text.count('"', start, end) if text.find('"', start, end) >= 0 else 0
        for _ in range(_MOST_IN_A_CELL):  # a quoted cell stays in one block
            if quotes % 2:
                quotes += text.count('"', end, end := _next_line(text, end))
        yield (block := _Lines(sheet, text[start : end - (text[end - 1] == "\n")], line))
        start, line, size = end, line + block.count, min(4 * size, most)


@dataclass(frozen=True)
class _Lines:
    sheet: Text
    text: str
    first: int

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def count(self) -> int:
        return (
            int(np.count_nonzero(np.frombuffer(self.text.encode(errors="replace"), "u1") == 10)) + 1
        )

    def smaller(self) -> Sequence[Block]:
        size = max(len(self.text) // 16, _BLOCKS[0])
        blocks = list(_cut(self.sheet, self.text, 0, self.first, size, size))
        return blocks if len(blocks) > 2 else ()

    def rows(self) -> Iterator[Row]:
        lines, delimiter, at = self.lines, self.sheet.delimiter, 0
        while at < len(lines):
            text, used = lines[at], 1
            quoted = '"' in text and not (
                text.lstrip().startswith(COMMENT_MARKS) and text.count('"') % 2
            )
            cells = None
            if quoted:
                cells, used = _unquoted(lines[at : at + _MOST_IN_A_CELL], delimiter)
            broken = quoted and cells is None
            if cells is None:
                spaced = delimiter == " "
                cells = _SPACES.split(text.strip()) if spaced else text.split(delimiter)
            if len(cells) > MAX_COLUMNS:
                check_width(len(cells), f"{self.sheet.source}, line {self.first + at}")
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(self.first + at, cells, text, broken)
            at += used

    def fields(self, width: int, kinds: Kinds, decimal: str) -> tuple[np.ndarray, Fields] | None:
        sheet = self.sheet
        if any(mark[0] in self.text for mark in COMMENT_MARKS):
            kinds = {0: str} | kinds  # for the caller to look for comments
        fields = parse(self.text, sheet.delimiter, width, kinds, decimal, len(sheet.text))
        if fields is None:
            return None
        lines = np.arange(self.first, self.first + self.count)
        rows = len(next(iter(fields.values())))
        if rows < len(lines):
            lines = lines[[bool(line.strip()) for line in self.lines]]
        return (lines, fields) if rows == len(lines) > 0 else None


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
    swallows = any(sum(is_value(x.strip('" ')) for x in line) > 1 for line in inside)
    return (None, 1) if swallows or reader.line_num > len(lines) else (cells, reader.line_num)


def _share_of_digits(lines: list[str]) -> float:
    """Summed over the lines, so that a few rows of numbers outweigh more of prose."""
    return sum((sum(map(str.isdigit, x)) / sum(map(str.isalnum, x))) ** 2 for x in lines)


def _numeric_run(lines: Iterable[str]) -> tuple[list[str], list[str]]:
    """A few lines above the best run of lines with numbers, and that run; else the first lines."""
    above: list[str] = []
    best: tuple[list[str], list[str]] = [], []
    for numeric, run in groupby(lines, lambda line: len(_NUMBER.findall(line)) > 1):
        own = list(islice(run, ENOUGH if numeric else None))
        if numeric and (len(own) == ENOUGH or _share_of_digits(own) > _share_of_digits(best[1])):
            best = above[-3:], own
        if len(best[1]) > ENOUGH // 4 and len(above) + len(own) >= ENOUGH:
            break
        above += own
    return best if best[1] else ([], above[:ENOUGH])


def _best_delimiter(sheet: Text, after: int) -> str:
    """The one that cuts the longest run of numbers into rows of values, best under a header."""

    def lines() -> Iterator[str]:
        every = (line for block in sheet.blocks(after) for line in block.lines if line.strip())
        return (line[: 40 * LOOKED_AT] for line in islice(every, _MOST_SEARCHED))

    above, body = _numeric_run(x for x in lines() if not re.match(r"\s*(#|%|!|//)\s", x))
    if len(body) < _FEW_LINES and sum(len(_NUMBER.findall(line)) > 1 for line in body) < 2:
        above, body = _numeric_run(lines())  # every row may start with a label such as "% fat"
    merits: dict[str, tuple[int, int]] = {}
    headed, usual = {}, {}
    for delimiter in _DELIMITERS:
        if not any(delimiter in line for line in body):
            merits[delimiter], headed[delimiter], usual[delimiter] = (0, 0), False, False
            continue
        own_sheet = replace(sheet, delimiter=delimiter)
        top, rows = (
            [row.cells[:LOOKED_AT] for row in _Lines(own_sheet, "\n".join(part), 1).rows()]
            for part in (above, body)
        )
        width = mode(map(len, rows[len(rows) // 2 :])) if rows else 0
        values = [list(filter(is_value, cells)) for cells in rows if len(cells) > 1]
        headed[delimiter] = any(
            len(cells) == width > 1 and not any(map(LIKE_A_NUMBER.match, cells))
            for cells in top + rows
        )
        read = sum(len("".join(own)) for own in values if len(own) > 1)
        usual[delimiter] = width > 1 and read > 0
        merits[delimiter] = read * (1 + headed[delimiter]), len(values)
    # Spaces also occur within dates, numbers and labels, so they are the last resort.
    others = any(headed[d] or usual[d] for d in "\t;|") or headed[","]
    merits[" "] = 0 if others else merits[" "][0] * 3 // 4, 0
    return max(merits, key=merits.__getitem__)
