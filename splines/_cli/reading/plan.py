"""What is to be read from a sheet, and an account of every line that is not."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from ..messages import InputError
from .cells import VALUE, Row, kind_of, named_among
from .marks import settle_marks
from .sheets import ENOUGH, Sheet, scanned
from .survey import A_TABLE, Found, Hints, Spans, tables_in

END = 10**9  # of a range of lines that is left open


class LeftOut(NamedTuple):
    """Lines that follow each other, but for blank ones, and are left out for one reason."""

    reason: str
    like_data: bool
    first: int
    last: int
    rows: int


class Plan(NamedTuple):
    """Every line that is not blank is the header, lies in the ``spans``, or is left out."""

    header: int  # its line, or 0
    names: list[str]
    spans: Spans
    left_out: list[LeftOut]
    hull: Spans  # the shortest ``--lines`` that gives these spans
    edges: tuple[int, ...]  # where each cell ends, if the columns are aligned
    sample: list[Row]  # the first rows of data
    can_cut: bool = True  # whether to suggest leaving out a bad line

    @property
    def widest(self) -> float:
        """In aligned columns, a longer line may have a remark in place of a missing cell."""
        return max(self.edges[-1], min(len(x.text) for x in self.sample)) if self.edges else END

    def options(self, without: int = 0) -> str:
        """Those that select this table, less any one line."""
        cut = [((a, min(b, without - 1)), (max(a, without + 1), b)) for a, b in self.hull]
        return _options(self.header, [(a, b) for both in cut for a, b in both if a <= b])

    def misfit(self, sheet: Sheet, row: Row) -> InputError:
        """The error for a row that cannot be cut into the table's columns."""
        fault = f" has {len(row.filled)} cells, but the table has {len(self.names)}"
        remedy = f"quote any cell that holds {sheet.delimiter!r}"
        if row.broken:
            fault, remedy = ": a quotation mark is not closed, or a cell is too long", "correct it"
        elif self.header and all(len(x.filled) > len(self.names) for x in self.sample):
            remedy += f", give columns by number with {_options(0, self.hull)}"
        return InputError(
            f"{sheet.source}, line {row.line}{fault}; {remedy}, or leave the line out with "
            f"{self.options(row.line)}."
        )

    def account(self, source: str) -> Iterator[str]:
        """Sentences on all that is left out."""
        first, last = self.spans[0][0], self.spans[-1][1]
        text = [x for x in self.left_out if not x.like_data and x.reason != "not selected"]
        for where, a, b in (("above", 0, first), ("within", first, last), ("below", last, END)):
            if own := [x for x in text if a < x.first < b]:
                yield f"Skipped text {where} the data of {source}: {listed(own)}."
        for reason in dict.fromkeys(x.reason for x in self.left_out if x.like_data):
            own = [x for x in self.left_out if x[:2] == (reason, True)]
            count = sum(x.rows for x in own)
            rows = "1 row that looks" if count == 1 else f"{count:,} rows that look"
            yield f"Left out of {source}: {rows} like data, on {listed(own)} ({reason})."


def _options(header: int, spans: Spans) -> str:
    lines = ",".join(f"{a}..{b}" if a < b else str(a) for a, b in spans)
    return f"{f'--header-line {header}' if header else '--no-header'} --lines {lines}"


def options_for(*tables: Found) -> str:
    header = tables[0].heading[0].line if tables[0].heading else 0
    return _options(header, [(x.rows[0].line, x.rows[-1].last) for x in tables])


def listed(parts: Iterable[LeftOut | Row]) -> str:
    """Such as "lines 2, 5 to 9"."""
    ends = ((x.line if isinstance(x, Row) else x.first, x.last) for x in parts)
    spans = [f"{first} to {last}" if first < last else str(first) for first, last in ends]
    several = len(spans) > 1 or " " in spans[0]
    return f"line{'s' * several} {', '.join(spans[:5])}{', ...' * (len(spans) > 5)}"


class Surveyed(NamedTuple):
    """A sheet's rows, and the tables among those that the user's hints leave."""

    sheet: Sheet
    hints: Hints
    rows: list[Row]
    tables: list[Found]

    @staticmethod
    def of(sheet: Sheet, hints: Hints) -> "Surveyed":
        stops = [hints.after - 1, hints.after, *(x for a, b in hints.lines for x in (a - 1, b))]
        codes = {x.strip().casefold() for x in hints.missing if kind_of(x) != VALUE}
        rows = list(scanned(sheet, stops, END if hints.lines else hints.after, codes))
        named = bool(hints.header_line)
        top = sum(row.line <= hints.after - named for row in rows)
        rows[top:] = settle_marks(rows[top:], sheet.delimiter)
        above, below = rows[: top + named], rows[top + named :]
        if hints.lines:
            return Surveyed(sheet, hints, rows, _within(above, below, hints, sheet.delimiter))
        return Surveyed(sheet, hints, rows, tables_in(above, below, hints, sheet.delimiter))

    def chosen(self) -> Found:
        """The one with the names that were typed; of those the first if placed, or the longest."""
        source, hints = self.sheet.source, self.hints
        if not self.tables:
            where = f" below line {hints.after}" if hints.after else ""
            fault = f"has no rows of data{' in those lines' if hints.lines else where}"
            raise InputError(f"{source} {fault if self.rows else 'is empty'}.")
        hits = [named_among(hints.wanted, table.names) for table in self.tables]
        most = max(hits)
        tables = [table for table, own in zip(self.tables, hits, strict=True) if own == most]
        if hints.skip is not None or hints.header_line:
            return tables[0]
        tables = [x for x in tables if x.size >= A_TABLE and x.has_places(hints)] or tables
        best = max(tables[::-1], key=lambda table: table.size)
        rivals = [x for x in self.tables if x is best or _is_as_likely(best, x, x in tables)]
        if len(rivals) > 1:
            each = " or ".join(map(options_for, rivals[:3]))
            # With the same names in another order, one table would mix up the columns.
            same = (x.names == best.names or not {*x.names} & {*best.names} for x in rivals)
            if all(same) and all(best.shape.is_like(x.shape) for x in rivals):
                each += f", or read them as one with {options_for(*rivals)}"
            raise InputError(f"{source} has {len(rivals)} such tables; choose with {each}.")
        return best

    def plan(self, table: Found) -> Plan:
        header, hints = table.heading[0].line if table.heading else 0, self.hints
        others = (row for x in self.tables if x.size >= A_TABLE for row in x.rows)
        roles = {row.line: "another table" for row in others} | {header: "header"}
        roles |= {row.line: "data" for row in table.rows}

        def role(row: Row) -> tuple[str, bool]:
            if row.line in roles:
                return roles[row.line], True
            like = row.size > 1 or table.shape.resembles(row._replace(cells=row.bare).looked_at())
            if row.aside:
                return row.aside, like
            if row.line <= hints.after or not _is_within(row, hints.lines):
                return "not selected", like
            is_inside = table.rows[0].line < row.line < table.rows[-1].line
            return "the heading again" if is_inside else "outside the table", like

        runs = [(own, list(rows)) for own, rows in groupby(self.rows, role)]
        parts = [LeftOut(*own, x[0].line, x[-1].last, sum(y.size for y in x)) for own, x in runs]
        spans = [(x.first, x.last) for x in parts if x.reason == "data"]
        hull = [(max(a, spans[0][0]), min(b, spans[-1][1])) for a, b in hints.lines or [(1, END)]]
        left_out = [x for x in parts if x.reason not in ("data", "header")]
        sample = table.rows[:ENOUGH]
        return Plan(header, table.names, spans, left_out, hull, table.shape.edges(sample), sample)


def _is_as_likely(best: Found, other: Found, is_named: bool) -> bool:
    """``is_named`` says whether it has as many of the names that were typed."""
    first, second = sorted((best, other), key=lambda table: table.rows[0].line)
    touch = second.rows[0].line == first.rows[-1].last + 2 and first.shape == second.shape
    if touch and first.heading and not {*best.names} & {*other.names} - {""}:
        # The header between them may be a remark, if a column rises right across it.
        rows = first.rows[-A_TABLE:] + second.rows[:A_TABLE]
        if any(_rises([x.cells[i:][:1] for x in rows]) for i in first.shape.valued):
            return True
    alike = any(best.names) and best.names == other.names
    return is_named and (alike or (other.size >= A_TABLE and (touch or other.size == best.size)))


def _rises(cells: list[list[str]]) -> bool:
    try:
        numbers = [float("".join(cell).replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return len(numbers) > A_TABLE and numbers == sorted(numbers) and numbers[0] < numbers[-1]


def _is_within(row: Row, lines: Spans) -> bool:
    return not lines or any(first <= row.line <= last for first, last in lines)


def _within(above: list[Row], rows: list[Row], hints: Hints, delimiter: str) -> list[Found]:
    """The one table that the lines asked for make, under the header of any that they are in."""
    inside = [row for row in rows if _is_within(row, hints.lines)]
    around = tables_in(above, rows, hints, delimiter) if hints.header_line is None else []
    around = [x for x in around if any(_is_within(row, hints.lines) for row in x.rows)]
    for own in around or tables_in(above, inside, hints, delimiter):
        own.above |= {x.key for x in above + rows if x.line < own.rows[0].line and not x.values}
        top, known = max([0, *(x.line for x in own.heading)]), {row.line for row in own.rows}
        kept = [x for x in inside if x.line > top and not own.is_aside(x)]
        if ends := [i for i, row in enumerate(kept) if row.values or row.line in known]:
            return [replace(own, rows=kept[ends[0] : ends[-1] + 1])]
    return []
