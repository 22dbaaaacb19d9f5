"""Where a table starts among a sheet's first rows, and what its columns are called."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import mode, multimode
from typing import NamedTuple

from ..messages import InputError, Notes
from .cells import LIKE_A_NUMBER, LOOKED_AT, MARK, Row, is_value, is_word, squeezed, value_columns
from .column import is_blank
from .marks import Pattern, settle_marks
from .sheets import ENOUGH, Sheet, head

_A_TABLE = 3  # rows; fewer may be settings


class Hints(NamedTuple):
    """What the user said. ``header_line`` counts from 1; 0 is no header, None is to find out."""

    header_line: int | None = None
    skip: int | None = None
    wanted: Sequence[str] = ()

    @property
    def after(self) -> int:
        return max(self.skip or 0, (self.header_line or 0) - 1)

    @property
    def is_placed(self) -> bool:
        return self.skip is not None or bool(self.header_line)

    def hits(self, names: Sequence[str]) -> int:
        wanted = {squeezed(name) for name in self.wanted if not name.isdecimal()}
        return len(wanted & set(map(squeezed, names))) if wanted else 0


@dataclass(frozen=True)
class Layout:
    names: list[str]
    header: Row | None
    heading: list[Row]  # the header and what stands between it and the data, which may come again
    sample: list[Row]  # the first rows of data
    valued: list[int]  # the columns that hold values, of those that were looked at
    skipped: list[int]  # lines of text above
    pattern: Pattern


@dataclass
class _Run:
    """Rows of text, and the rows below them up to the next that could head a table."""

    above: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    @property
    def width(self) -> int:
        """The usual number of cells. In a tie the later wins, unless both kinds start alike."""
        rows = {len(row.cells): row for row in self.rows if _is_data(row)}
        usual = multimode(len(row.cells) for row in self.rows[::-1] if _is_data(row))
        starts = {tuple(map(is_value, rows[width].cells[: min(usual)])) for width in usual}
        return max(usual) if len(starts) == 1 else usual[0]

    @property
    def length(self) -> int:
        width = self.width
        return sum(len(row.cells) == width and _is_data(row) for row in self.rows)

    def header(self, spaced: bool) -> Row | None:
        width = self.width
        fitting = (x for x in self.above[::-1] if x.is_heading and names_in(x, width, spaced))
        return next(fitting, None)


def _is_data(row: Row) -> bool:
    """Two values, unless it is a comment. A label such as #3 is none."""
    label = len(row.cells[0]) > 1 and " " not in row.cells[0] and row.cells[0][-1] not in "#%!/"
    return (label or not row.is_marked) and row.values > 1


def names_in(row: Row, width: int, spaced: bool) -> list[str] | None:
    """The row as the names of exactly so many columns, if it can be."""
    if not spaced:
        first = row.cells[0]
        cells = [MARK.sub("", first) if row.is_marked and first[1:2] == " " else first]
        return cells + row.cells[1:] if len(row.cells) == width else None
    if len(row.cells) == width and not row.is_marked and not row.cells[0].endswith(":"):
        return row.cells
    text = MARK.sub("", row.text).strip()
    for line in (re.sub(r"^\S+:\s+", "", text), text):
        for gap in (r",?\s+", r"\s{2,}|\t", r"\s+(?![\s(\[])(?![^(\[]*[)\]])", r",\s*"):
            if len(names := re.split(gap, line)) == width:
                return [name.strip('"') for name in names]
    return None


def longest_run(rows: list[Row], sheet: Sheet, hints: Hints, notes: Notes) -> _Run | None:
    spaced, runs = sheet.delimiter == " ", [_Run()]
    for row in rows:
        if runs[-1].rows and row.is_heading:
            runs.append(_Run())
        (runs[-1].rows if runs[-1].rows or _is_data(row) else runs[-1].above).append(row)
    tables: list[_Run] = []
    for run in (run for run in runs if run.rows):
        if tables and _goes_on(tables[-1], run, spaced):
            tables[-1].rows += run.above + run.rows
        else:
            tables.append(run)
    if not tables or hints.is_placed:
        return next(iter(tables), None)

    def merit(run: _Run) -> tuple[int, int]:
        header = run.header(spaced)
        return hints.hits((header and names_in(header, run.width, spaced)) or ()), run.length

    def skip(run: _Run) -> str:
        return f"--skip {(run.header(spaced) or run.rows[0]).line - 1}"

    best, *others = sorted(tables[::-1], key=merit, reverse=True)
    for other in (other for other in others if other.length >= _A_TABLE):
        first, second = sorted((best, other), key=lambda run: run.rows[0].line)
        touch = [row.line for row in second.above] == [first.rows[-1].line + 1]
        touch &= _is_data(first.rows[-1]) and other.width == best.width
        if merit(other)[0] == merit(best)[0] and (touch or other.length == best.length):
            raise InputError(
                f"{sheet.source} has a table from line {first.rows[0].line} and another from line "
                f"{second.rows[0].line}; choose with {skip(first)} or {skip(second)}."
            )
        notes.add(f"{sheet.source} has another table, which {skip(other)} would read.")
    return best


def _goes_on(table: _Run, run: _Run, spaced: bool) -> bool:
    """Whether words between rows of one width are the header again, or a remark among the data."""
    if table.width != run.width:
        return False
    before, header = table.header(spaced), run.header(spaced)
    if header is None:
        return before is not None or table.length >= _A_TABLE
    return any(header.cells == row.cells for row in table.above)


def find_layout(sheet: Sheet, hints: Hints, notes: Notes) -> Layout:
    spaced = sheet.delimiter == " "
    rows = settle_marks(head(sheet, hints.after), hints.wanted, spaced)
    if not rows:
        beyond = f" from line {hints.after + 1} on" if hints.after else ""
        raise InputError(f"{sheet.source} is empty{beyond}.")
    run = longest_run(rows, sheet, hints, notes)
    if run is None:  # no row has two values, perhaps for dates in a spelling of their own
        if len(rows) == 1:
            raise InputError(f"{sheet.source} has no rows of data below line {rows[0].line}.")
        at = next((i for i, row in enumerate(rows) if row.values and not row.is_marked), 1)
        run, width = _Run(rows[:at], rows[at:]), mode(len(row.cells) for row in rows[at:])
    else:
        width = run.width
    body = [row for row in run.rows if len(row.cells) == width and not row.is_marked] or run.rows
    valued = value_columns(body)
    window = rows[: rows.index(run.rows[-1]) + 1]
    top = 0 if hints.is_placed else rows.index([*run.above, *run.rows][0])
    reading = _Reading(window[top:], width, valued, spaced, hints)
    first = reading.first_full(window.index(run.rows[0]) - top)
    header, start = reading.header_and_start(first)
    if header is None and hints.header_line is None:
        _check_one_column(reading.rows[start - 1 : start], body, sheet)
    sample, names, heading = reading.rows[start:][:ENOUGH], [""] * width, []
    if not sample:
        raise InputError(f"{sheet.source} has no rows of data below line {window[-1].line}.")
    if header is not None:
        heading = reading.rows[header:start]
        names = _names(heading[0], width, body, sheet.delimiter)
        if not reading.is_prose(heading[0]) and not hints.header_line:
            notes.add(
                f"{sheet.source}, line {heading[0].line} was taken as the header; if it is data, "
                "pass --no-header."
            )
    else:
        if not (spaced or sample[0].is_marked) and len(sample[0].filled) > width:
            names = [""] * max(len(row.filled) for row in sample if not row.is_marked)
        if hints.header_line is None:
            notes.add(f"{sheet.source} has no header; if it has one, pass --header-line.")
    skipped = [row.line for row in rows[: top + start] if row not in heading[:1]]
    names = [" ".join(name.split()) for name in names]
    pattern = Pattern.of(body[:ENOUGH], len(names), spaced)
    return Layout(names, next(iter(heading), None), heading, sample, valued, skipped, pattern)


class _Reading(NamedTuple):
    """The rows of a table and those above it, given the columns that hold its values."""

    rows: list[Row]
    width: int
    valued: list[int]
    spaced: bool
    hints: Hints

    def cut(self, row: Row) -> list[str]:
        cells = row.cells
        return [cells[i] for i in self.valued if i < len(cells) and not is_blank(cells[i])]

    def is_prose(self, row: Row) -> bool:
        """Words only. A row such as "<0.1, n.d." is data, and will be reported."""
        cut = self.cut(row)
        if row.is_ruler or (row.is_marked and not _is_data(row)) or not self.valued:
            return True
        if sum(map(bool, row.cells)) == 1:
            return not any(map(is_value, cut))
        if self.spaced and len(row.cells) != self.width:
            return not row.values
        return bool(cut) and not any(is_value(x) or LIKE_A_NUMBER.match(x) for x in cut)

    def is_setting(self, row: Row) -> bool:
        """A row that is not prose, and cannot be a damaged row of the table either."""
        cut, count = self.cut(row), len(row.filled)
        odd = count > self.width or (self.spaced and count < self.width)
        return not self.is_prose(row) and (odd or (bool(cut) and is_word(cut[0])))

    def is_full(self, row: Row) -> bool:
        cut = self.cut(row)
        return len(cut) >= min(2, len(self.valued)) and all(map(is_value, cut))

    def first_full(self, start: int) -> int:
        """The first whole row of the table, which may have more cells than most."""
        rows = self.rows
        full = [i for i in range(start, len(rows)) if self.is_full(rows[i])]
        usual = next((i for i in full if not self.is_setting(rows[i])), start)
        heads = [i for i in range(usual) if i not in full and self._may_head(rows[i])]
        longer = [i for i in full if max(heads, default=-1) < i < usual and not rows[i].is_marked]
        if self.spaced or not longer:
            return usual
        if not heads:  # several rows that end in remarks are no settings
            remarks = any(is_word(cell) for i in longer for cell in rows[i].cells[self.width :])
            return longer[0] if remarks and len(longer) >= _A_TABLE else usual
        # Right below a header they are data; if it has too few names, that is reported later.
        named = max(len(rows[i].cells) for i in heads[-2:])
        fit = all(len(rows[i].filled) <= named for i in longer)
        touch = rows[usual].line - rows[heads[-1]].line == usual - heads[-1]
        return longer[0] if fit or (touch and named >= self.width) else usual

    def _may_head(self, row: Row) -> bool:
        return not row.is_marked and (row.is_wordy or any(map(is_word, self.cut(row)[:1])))

    def names(self, row: Row) -> list[str] | None:
        """A header with delimiters need not fit the data; that is reported later."""
        if row.is_marked and len(self.cut(row)) and any(map(is_value, row.cells[1:LOOKED_AT])):
            return None
        if row.is_ruler:
            return None
        names = names_in(row, self.width, self.spaced)
        if names is None and not row.is_marked:
            short = len(row.cells) == self.width - 1 and '"' in row.text
            names = row.cells if short or not self.spaced or self.hints.hits(row.cells) else None
        named = sum(map(bool, names or ()))
        return (
            names
            if named > 1 or (named and len(row.cells) == self.width and not row.cells[0])
            else None
        )

    def header_and_start(self, first: int) -> tuple[int | None, int]:
        """Which row is the header, and which is the first of the data."""
        rows = self.rows
        header = 0 if self.hints.header_line else None
        if self.hints.header_line is None:
            header = self._header(first)
        if header is None:
            start = first
            while start and not (self.is_prose(x := rows[start - 1]) or self.is_setting(x)):
                start -= 1
            if self.hints.is_placed:
                start = next((i for i in range(start) if not self.is_prose(rows[i])), start)
            return None, start
        start = header + 1
        while start < first and (self.is_prose(rows[start]) or rows[start].is_units):
            start += 1
        return header, start

    def _header(self, first: int) -> int | None:
        """Best is the row with the names asked for, then words only, then "dose, 2023, 2024"."""
        rows = self.rows
        named = {i: names for i in range(first) if (names := self.names(rows[i]))}
        hits = {i: self.hints.hits(names) for i, names in named.items()}
        if any(hits.values()):
            return max(hits, key=lambda i: (hits[i], i))
        settings = [i for i in range(first) if self.is_setting(rows[i])]
        near = [i for i in named if not settings[1:] or i > settings[-2]]
        prose = [i for i in near if self.is_prose(rows[i]) and not rows[i].is_units]
        # A comment names the columns only if it is the last one, and has the data right below.
        plain = [i for i in prose if not rows[i].is_marked]
        last = [i for i in prose if all(map(_is_filler, rows[i + 1 : first]))]
        mixed = [
            i
            for i in near
            if (cut := self.cut(rows[i]))
            and not self.is_prose(rows[i])
            and (is_word(cut[0]) or not any(map(is_value, cut)))
        ]
        fitting = [i for i in plain if len(named[i]) >= self.width]
        if len(fitting) > 1 and fitting[-2] == fitting[-1] - 1 and _like_units(named[fitting[-1]]):
            fitting.pop()
        choices = fitting or plain or mixed or last
        return choices[-1] if choices else None


def _names(header: Row, width: int, body: list[Row], delimiter: str) -> list[str]:
    if names := names_in(header, width, delimiter == " "):
        return names
    names, firsts = header.cells, [row.cells[0] for row in body]
    if len(names) == width - 1 > 1 and all(row.cells[-1] for row in body):  # R's row names
        counted = firsts == [str(i + 1) for i in range(len(firsts))]
        counted &= delimiter != "," or any("." in row.text for row in body)
        named = all(row.text.startswith('"') or not is_value(row.cells[0]) for row in body)
        if len(set(firsts)) == len(firsts) and (counted or named):
            return ["", *names]
    return [""] * width if delimiter == " " and len(names) > width else names


def _check_one_column(above: list[Row], body: list[Row], sheet: Sheet) -> None:
    if sheet.delimiter == "," and above and len(above[0].cells) == 1 and not above[0].is_marked:
        whole = (re.fullmatch(r"[+-]?\d+(,\d+)?", ",".join(row.cells)) for row in body)
        if all(whole) and any(len(row.cells) > 1 for row in body):
            raise InputError(
                f"{sheet.source}, line {above[0].line} may name one column with decimal commas, "
                "or be a title over two columns; for a title, pass --no-header."
            )


def _is_filler(row: Row) -> bool:
    bare = [MARK.sub("", row.cells[0]), *row.cells[1:]]
    return row.is_ruler or row._replace(cells=bare).is_units or not "".join(bare).strip("-=")


def _like_units(names: list[str]) -> bool:
    """Whether a second row of words reads like "s, mV" or "deg C, m/s"."""
    unit = (
        r"|-|%|°\s?\w?|deg\s?\w{0,4}|\w+/\S+|[pnµμumckMG]?(?:m|g|s|V|A|W|J|N|K|L|l|M|Hz|Pa|mol|bar)"
        r"|min|sec|h|hr|d|days?|hours?|years?|yr|ppm|ppb|AU|OD|counts?|rpm|psi|mph|ft|in|lb|C|F"
    )
    return all(re.fullmatch(unit, name) for name in names)
