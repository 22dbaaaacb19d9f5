"""Finding the table in a text: its delimiter, its header and its rows."""

import csv
import re
import unicodedata
from array import array
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from statistics import mode

from ..messages import InputError, Notes, quoted
from .column import Column, is_blank
from .dates import are_times, is_time
from .numerals import is_number

_DELIMITERS = "\t;,| "  # in order of preference
_SAMPLE = 200  # rows that decide the layout
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_LIKE_A_NUMBER = re.compile(r"\W*\d")
_DECLARED = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)

Row = tuple[int, list[str]]  # the line on which it starts, and its cells


class Table:
    """A delimited text. ``header_line`` counts from 1; 0 is no header, and None is to find out."""

    def __init__(
        self,
        text: str,
        source: str,
        delimiter: str | None,
        header_line: int | None,
        wanted: Sequence[str],
        notes: Notes,
    ) -> None:
        self._text, self.source, self._notes = text, source, notes
        if not delimiter and (declared := _DECLARED.match(text)):
            delimiter = declared[1]
        self._after = 1 if _DECLARED.match(text) else 0
        self._after = max(self._after, (header_line or 0) - 1)
        self.delimiter = delimiter or self._best_delimiter()
        sample = self._sample(self.delimiter)
        if not sample:
            beyond = f" from line {header_line} on" if header_line else ""
            raise InputError(f"{source} is empty{beyond}.")
        header, start = self._layout(sample, header_line, wanted)
        if start == len(sample):
            raise InputError(f"{source} has no rows of data below line {sample[-1][0]}.")
        self.has_header = header is not None
        usual = mode(len(cells) for _, cells in sample[start:])
        names = [""] * usual if header is None else sample[header][1]
        names = names[1:] if self.delimiter == " " and names[0] == "#" else names  # numpy.savetxt
        self.names = [" ".join(name.split()) for name in names]
        self._after = sample[start][0] - 1
        self._samples = [
            [cells[i] for _, cells in sample[start:] if i < len(cells) and cells[i]]
            for i in range(len(self.names))
        ]
        skipped = [line for i, (line, _) in enumerate(sample[:start]) if i != header]
        self._note_skipped(skipped, "above")
        if header is None and header_line is None:
            notes.add(f"{source} has no header; if it has one, pass --header-line.")

    def find(self, name: str, option: str) -> int:
        """The index of a column, by its name as typed, its name loosely, or its number."""
        for key in (str.strip, _folded, _squeezed):
            found = [i for i, own in enumerate(self.names) if own and key(own) == key(name)]
            if len(found) == 1:
                return found[0]
            if found:
                numbers = " and ".join(str(i + 1) for i in found)
                raise InputError(
                    f"{option} {name}: columns {numbers} of {self.source} have that name; give "
                    "the number of the one that you mean."
                )
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise InputError(f"{option} {name}: there is no such column. {self.listing()}")

    def listing(self) -> str:
        if not self.has_header:
            return f"{self.source} has no header; its columns are 1 to {len(self.names)}."
        names = ", ".join(f"{i} {quoted(name)}" for i, name in enumerate(self.names[:20], 1))
        return f"The columns of {self.source} are {names}{', ...' * (len(self.names) > 20)}."

    def candidates(self) -> list[int]:
        """The columns that could be t or y: not empty ones, nor the row names of R and pandas."""
        used = [i for i, name in enumerate(self.names) if name or self._samples[i]]
        named = [i for i in used if self.names[i]]
        return [i for i in used if i >= named[0]] if len(named) > 1 else used

    def holds_words(self, index: int) -> bool:
        """Whether a column starts with nothing like a value."""
        cells = self._samples[index]
        return not any(_is_value(cell) or _LIKE_A_NUMBER.match(cell) for cell in cells)

    def holds_times(self, index: int) -> bool:
        return are_times(self._samples[index])

    def columns(self, indices: Sequence[int]) -> list[Column]:
        """Read these columns, and no others, from every row."""
        width, lines = len(self.names), array("q")
        kept: list[tuple[int, list[str]]] = [(index, []) for index in indices]
        comments, remarks = [], set()
        for line, cells in self._rows(self.delimiter, checked=True):
            if len(cells) != width or not cells[-1] or cells[0].startswith("#"):
                if _is_comment(cells):
                    comments.append(line)
                    continue
                if _is_remark(cells):
                    remarks.add(line)
                    cells = cells[:1] + [""] * width
                else:
                    cells = self._fitted(line, cells)
            lines.append(line)
            for index, column in kept:
                column.append(cells[index].strip())
        footer = []
        while lines and lines[-1] in remarks:
            footer.append(lines.pop())
        for _, column in kept:
            del column[len(lines) :]
        self._note_skipped(comments, "within")
        self._note_skipped(footer[::-1], "below")
        if not lines:
            raise InputError(f"{self.source} has no rows with numbers in two columns.")
        return [Column(self.source, cells, self.names[i], i + 1, lines) for i, cells in kept]

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        """The row at the table's width. Without delimiters to mark them, gaps have no place."""
        width, count = len(self.names), len(_trimmed(cells))
        if count > width or (self.delimiter == " " and count < len(_trimmed(self.names))):
            raise InputError(
                f"{self.source}, line {line} has {count} cells, but the table has {width} "
                f"column{'s' * (width > 1)}; quote any cell that holds {self.delimiter!r}, or "
                "settle the layout with --delimiter, --header-line or --no-header."
            )
        return cells + [""] * (width - len(cells))

    def _rows(self, delimiter: str, checked: bool = False) -> Iterator[Row]:
        """The rows that are not empty, below the lines that are already accounted for."""
        lines = (match[0] for match in islice(_LINE.finditer(self._text), self._after, None))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        line = self._after + 1
        try:
            for cells in reader:
                end = self._after + reader.line_num
                if checked and end > line and _swallows_rows(cells, delimiter):
                    raise csv.Error
                if "".join(cells).strip():
                    yield line, cells
                line = end + 1
        except csv.Error:
            if checked:
                raise InputError(
                    f"{self.source}, line {line}: a quotation mark is not closed, or a cell is "
                    "too long; correct it."
                ) from None

    def _sample(self, delimiter: str) -> list[Row]:
        rows = islice(self._rows(delimiter), _SAMPLE)
        return [(line, [cell.strip() for cell in cells]) for line, cells in rows]

    def _best_delimiter(self) -> str:
        """The one that cuts the most text into rows of values, best of all under a header."""
        merits, headed = {}, {}
        for delimiter in _DELIMITERS:
            rows = [cells[:100] for _, cells in self._sample(delimiter)]
            values = [list(filter(_is_value, cells)) for cells in rows]
            width = mode(map(len, rows[len(rows) // 2 :])) if rows else 0
            headed[delimiter] = any(
                len(cells) == width > 1 and not any(map(_LIKE_A_NUMBER.match, cells))
                for cells in rows
            )
            read = sum(len("".join(own)) for own in values if len(own) > 1)
            merits[delimiter] = read * (1 + headed[delimiter]), sum(len(x) > 1 for x in rows)
        # Spaces also occur within dates, numbers and labels, so they are the last resort.
        others = any(headed[d] or merits[d][0] for d in "\t;|") or headed[","]
        merits[" "] = 0 if others else merits[" "][0] * 3 // 4, 0
        return max(merits, key=merits.__getitem__)

    def _layout(
        self, sample: list[Row], header_line: int | None, wanted: Sequence[str]
    ) -> tuple[int | None, int]:
        """Which row of the sample is the header, and which is the first of the data."""
        rows = [cells for _, cells in sample]
        valued = _value_columns(rows)
        cut = [[c[i] for i in valued if i < len(c) and not is_blank(c[i])] for c in rows]
        values = [sum(map(_is_value, cells)) for cells in cut]
        full = (i for i, cells in enumerate(cut) if len(cells) == values[i] >= min(2, len(valued)))
        first = next(full, 0) if valued else 1
        # Rows with words only. One such as "<0.1, n.d." is data, and will be reported.
        prose = [
            i
            for i in range(first)
            if not values[i]
            and (sum(map(bool, rows[i])) == 1 or cut[i] or not valued)
            and (sum(map(bool, rows[i])) == 1 or not any(map(_LIKE_A_NUMBER.match, cut[i])))
        ]
        header = 0 if header_line else None
        if header_line is None:
            wide = [i for i in range(first) if sum(map(bool, rows[i])) > 1]
            names = {_squeezed(name) for name in wanted if not name.isdecimal()}
            hits = {i: len(names & set(map(_squeezed, rows[i]))) for i in wide}
            # Best is the row with the names asked for, then words only, then "dose, 2023, 2024".
            choices = (
                [i for i in wide if hits[i] == max(hits.values()) > 0]
                or [i for i in wide if i in prose and not _is_units(rows[i])]
                or [i for i in wide if cut[i] and (not values[i] or _is_word(cut[i][0]))]
            )
            header = choices[-1] if choices else None
            if header is not None and header not in prose:
                self._notes.add(
                    f"{self.source}, line {sample[header][0]} was taken as the header; if it is "
                    "data, pass --no-header."
                )
        start = 0 if header is None else header + 1
        while start in prose:
            start += 1
        if header is None and header_line is None and start:
            header = start - 1 if self._is_lone_name(sample[start - 1], rows[start:]) else None
        return header, start

    def _is_lone_name(self, above: Row, rows: list[list[str]]) -> bool:
        """Whether one word above the data names a column, as in ",y", and is no title."""
        line, cells = above
        if self.delimiter == "," and len(cells) == 1:
            whole = (re.fullmatch(r"[+-]?\d+(,\d+)?", ",".join(row)) for row in rows)
            if all(whole) and any(len(row) > 1 for row in rows):
                raise InputError(
                    f"{self.source}, line {line} may name one column with decimal commas, or be "
                    "a title over two columns; for a title, pass --no-header."
                )
        return bool(rows) and len(cells) == len(rows[0]) and not cells[0]

    def _note_skipped(self, lines: list[int], where: str) -> None:
        if lines:
            listed = ", ".join(map(str, lines[:5])) + ", ..." * (len(lines) > 5)
            self._notes.add(
                f"Skipped text {where} the data of {self.source}: line{'s' * (len(lines) > 1)} "
                f"{listed}."
            )


@lru_cache(maxsize=4096)
def _is_value(cell: str) -> bool:
    return len(cell) < 400 and (is_number(cell) or is_time(cell))


def _value_columns(rows: list[list[str]]) -> list[int]:
    """The columns that mostly hold values, judged by the rows that hold any."""
    body = [cells for cells in rows if any(map(_is_value, cells))]
    body = body[len(body) // 3 :]
    valued = []
    for i in range(max(map(len, body), default=0)):
        own = [cells[i] for cells in body if i < len(cells) and not is_blank(cells[i])]
        if 2 * sum(map(_is_value, own)) > len(own):
            valued.append(i)
    return valued


def _is_word(cell: str) -> bool:
    """Whether the cell is a name, and no mistyped number such as O.5."""
    return bool(re.match(r"[^\W\d]([^\W\d]|$| )", cell))


def _is_units(cells: list[str]) -> bool:
    return all(re.fullmatch(r"|\(.*\)|\[.*\]", cell) for cell in cells)


def _is_remark(cells: list[str]) -> bool:
    """Words in the first cell alone, such as a source line."""
    first = cells[0].strip()
    wordy = not (_LIKE_A_NUMBER.match(first) or is_blank(first) or _is_value(first))
    return wordy and len(_trimmed(cells)) == 1


def _is_comment(cells: list[str]) -> bool:
    """A line that starts with #, unless that is a label such as #3 in a row of data."""
    marked = cells[0].startswith("#") and not is_blank(cells[0].strip())
    return marked and not any(_is_value(cell.strip()) for cell in cells[1:])


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like rows of data."""
    lines = [line for cell in cells for line in cell.splitlines()[1:]]
    return any(sum(_is_value(x.strip('" ')) for x in line.split(delimiter)) > 1 for line in lines)


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _squeezed(name: str) -> str:
    return re.sub(r"^#|[\s_\u200b-\u200f]|(?<=\w)[-.](?=[^\W\d])", "", _folded(name))
