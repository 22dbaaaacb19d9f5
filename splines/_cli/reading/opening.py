"""From the options that describe a file to its table, with notes on all that is left out."""

import re
from argparse import Namespace
from collections.abc import Sequence
from itertools import chain, zip_longest

from ..messages import InputError, Notes, quoted
from .cells import MARK, named_among
from .decoding import decoded
from .delimiters import delimited
from .files import contents
from .parquet import parquet_table
from .plan import END, Plan, Surveyed, listed, options_for
from .sheets import Grid, Sheet
from .survey import A_TABLE, Found, Hints
from .table import Table
from .workbooks import read_sheets

_NOT_FOR = {
    "text": ("sheet",),
    "workbook": ("delimiter", "encoding"),
    "parquet": ("sheet", "delimiter", "encoding", "skip", "header_line", "lines", "transpose"),
}


def hints_of(options: Namespace) -> Hints:
    return Hints(options.header_line, options.skip, options.lines or (), missing=options.missing)


def sheets_of(options: Namespace, words: Sequence[str], notes: Notes) -> Table | Sequence[Sheet]:
    """A file's sheets, or its table if it is nothing else. It should hold those ``words``."""
    source = "standard input" if options.file == "-" else options.file
    kind, raw = contents(options.file, source)
    for name in _NOT_FOR[kind]:
        if (given := getattr(options, name)) is not None and given is not False:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} does not apply to {source}, a {kind} file; leave it out.")
    if kind == "parquet":
        return parquet_table(raw, source)
    if kind == "workbook":
        return read_sheets(raw, source, options.sheet)
    text = decoded(raw, source, options.encoding, words, notes)
    del raw  # it may be large
    lines = options.lines or [(1, END)]
    first = max(options.header_line or (options.skip or 0) + 1, lines[0][0] - 1)
    return [delimited(source, text, options.delimiter, first, lines[-1][1])]


def open_table(
    options: Namespace, numeric: list[str], labels: list[str], notes: Notes, counted: bool = False
) -> Table:
    """Of several sheets, that which alone has a table, or the names that were typed."""
    tests = [text.split("=", 1) for text in options.where]
    labels = labels + [test[0] for test in tests]
    hints = hints_of(options)._replace(numeric=numeric, labels=labels, counted=counted)
    words = [*hints.wanted, *chain(*tests, *getattr(options, "order", ()))]
    if isinstance(sheets := sheets_of(options, words, notes), Table):
        return sheets
    surveys = [Surveyed.of(sheet, hints) for sheet in sheets]
    merits = [max((_merit(table, hints) for table in x.tables), default=0) for x in surveys]
    best = [x for x, merit in zip(surveys, merits, strict=True) if merit == max(merits)]
    names = ", ".join(quoted(x.sheet.name) for x in best)
    if len(best) > 1:
        state = "tables in" if max(merits) else "no table in any of"
        raise InputError(f"{options.file} has {state} the sheets {names}; choose with --sheet.")
    if len(sheets) > 1:
        notes.add(f"Sheet {names} of {options.file} was read; to choose, pass --sheet.")
    return (transposed if options.transpose else table_of)(best[0], notes)


def _merit(table: Found, hints: Hints) -> int:
    is_one = table.size > 1 and len(table.shape.valued) + hints.counted > 1
    return is_one * (1 + named_among(hints.wanted, table.names))


def _planned(found: Surveyed, notes: Notes) -> tuple[Found, Plan]:
    plan, source = found.plan(table := found.chosen()), found.sheet.source
    for sentence in plan.account(source):
        notes.add(sentence)
    others = [x for x in found.tables if x.size >= A_TABLE and x is not table]
    others = [x for x in others if not x.shape.spaced or 2 * len(x.shape.valued) > x.shape.width]
    for other in sorted(others, key=lambda x: -x.size)[:3]:
        notes.add(f"{source} has another table, which {options_for(other)} would read.")
    return table, plan


def table_of(found: Surveyed, notes: Notes, has_lines: bool = True) -> Table:
    (table, plan), source = _planned(found, notes), found.sheet.source
    if found.hints.header_line is None and not plan.header:
        _check_one_column(found, plan)
        notes.add(f"{source} has no header; if it has one, pass --header-line.")
    elif found.hints.header_line is None and not table.shape.is_prose(table.heading[0]):
        remedy = "--no-header" + f" --lines {plan.header}..{plan.spans[-1][1]}" * has_lines
        notes.add(f"{source}, line {plan.header} was taken as the header; if not, pass {remedy}.")
    if marked := [x for x in table.rows if MARK.fullmatch(x.cells[0].partition(" ")[0])]:
        rows = f"Rows of {source} that start like comments"
        notes.add(f"{rows} fit its table, and were read: {listed(marked)}.")
    if table.rows[-1].is_total and not table.rows[0].is_total and has_lines:
        line = table.rows[-1].line
        notes.add(f"{source}, line {line} was read; if it is a total, pass {plan.options(line)}.")
    # Where t counts the rows, leaving one out is no remedy: it would shift those below.
    can_cut = has_lines and not found.hints.counted
    return Table.of(found.sheet, plan._replace(can_cut=can_cut), table.size)


def _check_one_column(found: Surveyed, plan: Plan) -> None:
    whole = all(re.fullmatch(r"[+-]?\d+(,\d+)?", row.text.strip()) for row in plan.sample)
    above = [row for row in found.rows if row.line < plan.spans[0][0]][-1:]
    is_titled = any(len(row.cells) == 1 and row.aside != "comment" for row in above)
    if whole and len(plan.names) > 1 and (is_titled or found.hints.counted):
        raise InputError(
            f"{found.sheet.source} may be one column with decimal commas, or two without a "
            "header; pass --delimiter tab or --no-header."
        )


def transposed(found: Surveyed, notes: Notes) -> Table:
    """The table's rows as columns. From here on a line is one of the file's columns."""
    sheet, hints = found.sheet, found.hints
    own = hints._replace(header_line=hints.header_line or None, numeric=(), labels=())
    table, plan = _planned(Surveyed.of(sheet, own), notes)
    lines = [line for span in plan.spans for line in sheet.filled(*span).tolist()]
    rows = [row for row in map(sheet.row, lines) if any(row.cells)]
    for row in rows:
        if row.broken or (table.shape.spaced and len(row.cells) != table.shape.width):
            raise plan.misfit(sheet, row)
    first = plan.header or lines[0]
    notes.add(f"Lines {first} to {lines[-1]} of {sheet.source} were read as columns.")
    series = [plan.names] * bool(plan.header) + [row.cells for row in rows]
    columns = [list(cells) for cells in zip_longest(*series, fillvalue="")]
    grid = Grid(sheet.source, columns, "column {}, series {}", sheet.delimiter.strip(" "))
    hints = hints._replace(header_line=hints.header_line and None, skip=None, lines=[(1, END)])
    return table_of(Surveyed.of(grid, hints), notes, has_lines=False)
