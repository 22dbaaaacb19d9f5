"""From the options that describe a file to its table."""

from argparse import Namespace
from collections.abc import Sequence
from itertools import zip_longest

from ..messages import InputError, Notes
from .decoding import decoded
from .files import opened
from .layout import Hints, longest_run
from .parquet import parquet_table
from .sheets import Grid, Sheet, Text, head
from .table import Table
from .workbooks import read_sheet

_NOT_FOR = {
    "text": ("sheet",),
    "workbook": ("delimiter", "encoding"),
    "parquet": ("sheet", "delimiter", "encoding", "skip", "header_line", "transpose"),
}


def open_table(
    options: Namespace, names: Sequence[str], labels: Sequence[str], notes: Notes
) -> Table:
    """The file should hold the column ``names`` and the ``labels`` that the user typed."""
    source = "standard input" if options.file == "-" else options.file
    hints = Hints(options.header_line, options.skip, names)
    with opened(options.file, source) as (kind, file):
        for name in _NOT_FOR[kind]:
            if (given := getattr(options, name)) is not None and given is not False:
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} does not apply to {source}, a {kind} file; leave it out.")
        if kind == "parquet":
            return parquet_table(file, source)
        sheet: Sheet
        if kind == "workbook":
            sheet = read_sheet(file.read(), source, options.sheet, notes)
        else:
            text = decoded(file.read(), source, options.encoding, [*names, *labels], notes)
            sheet = Text.of(source, text, options.delimiter, hints.after)
    if options.transpose:
        sheet, hints = _transposed(sheet, hints, notes), hints._replace(skip=None)
    return Table.of(sheet, hints, notes)


def _transposed(sheet: Sheet, hints: Hints, notes: Notes) -> Grid:
    """The table's rows as columns. From here on a line is one of the file's columns."""
    if hints.header_line:
        raise InputError("--header-line does not go with --transpose; use --skip.")
    spaced = sheet.delimiter == " "
    run = longest_run(head(sheet, hints.after), sheet, hints._replace(wanted=()), notes)
    if run is None:
        raise InputError(f"{sheet.source} has no rows of numbers to transpose.")
    header, width = run.header(spaced), run.width
    first = header or next(row for row in run.rows if len(row.cells) >= width)
    rows = [row for block in sheet.blocks(first.line - 1) for row in block.rows()]
    rows = [row for row in rows if row == first or (row.values and not row.is_marked)]
    for row in rows:
        if row.broken or (spaced and len(row.cells) != width and row != header):
            raise InputError(
                f"{sheet.source}, line {row.line} has {len(row.cells)} cells, not {width}; quote "
                "any label that holds a space, or pass --skip."
            )
    notes.add(f"Lines {rows[0].line} to {rows[-1].line} of {sheet.source} were read as columns.")
    columns = [list(cells) for cells in zip_longest(*(row.cells for row in rows), fillvalue="")]
    return Grid(sheet.source, columns, "column {}, series {}", sheet.delimiter.strip(" "))
