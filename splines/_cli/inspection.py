"""``splines inspect``: the tables and columns that are found in a file, and how to select each."""

import shlex
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from . import output
from .messages import InputError, Notes, printable, quoted
from .reading.column import TEXT, Column, is_blank
from .reading.numerals import is_number, read_numbers
from .reading.opening import hints_of, sheets_of, transposed
from .reading.plan import LeftOut, Surveyed, listed
from .reading.survey import A_TABLE
from .reading.table import Table
from .reading.typed import typed

_MOST_TABLES, _MOST_COLUMNS = 50, 200  # that are described: the longest, and the first
_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", " ": "space", ".": "point"}


class _Unsaid(Notes):
    def add(self, text: str) -> None:
        """What would be assumed about a column matters only once it is used."""


def run(options: Namespace) -> int:
    notes = Notes()
    if not (records := [_record(*found, options) for found in _tables(options, notes)]):
        raise InputError(
            f"{options.file} has no rows of numbers; check --delimiter and --encoding."
        )
    if options.json:
        output.print_json({"tables": records, "notes": notes})
    else:
        print("\n\n".join("\n".join(map(printable, _lines(record))) for record in records))
    return 0


def _tables(options: Namespace, notes: Notes) -> Iterator[tuple[Table, list[str]]]:
    """Each with the options that select it."""
    if isinstance(sheets := sheets_of(options, (), notes), Table):
        yield sheets, []
        return
    for sheet in sheets:
        words = ["--sheet", sheet.name] * bool(sheet.name)
        words += ["--delimiter", _NAMES.get(sheet.delimiter, sheet.delimiter)] * bool(
            sheet.delimiter
        )
        found = Surveyed.of(sheet, hints_of(options))
        longest = sorted(found.tables, key=lambda table: -table.size)
        if options.transpose and longest:
            lines = found.plan(found.chosen()).options().split()[-2:]
            yield transposed(found, notes), [*words, *lines, "--transpose"]
            continue
        shown = [x for i, x in enumerate(longest[:_MOST_TABLES]) if x.size >= A_TABLE or not i]
        if len(longest) > _MOST_TABLES:
            notes.add(f"{sheet.source} has {len(longest):,} tables; to see others, pass --skip.")
        for table in (table for table in found.tables if table in shown):
            plan = found.plan(table)
            yield Table.of(sheet, plan, table.size), words + plan.options().split()


def _record(table: Table, words: list[str], options: Namespace) -> dict[str, Any]:
    places = range(min(len(table.names), _MOST_COLUMNS))
    samples = [[cell for cell in table.sample(i) if not is_blank(cell)] for i in places]
    texts = [Column.of("", [*filter(is_number, cells)]) for cells in samples]
    mark = options.decimal
    with suppress(InputError):  # then each column says what it needs
        read = read_numbers(texts, mark, table.delimiter, _Unsaid())
        written = ("".join(own.rows(own.forms == TEXT).cells) for own in texts)
        marks = {x.mark for x, own in zip(read, written, strict=True) if {*own} & {*".,"}}
        mark = marks.pop() if len(marks) == 1 else mark
    own, plan = Namespace(**vars(options) | {"decimal": mark}), table.plan
    return {
        "source": table.source,
        "options": words + ["--decimal", _NAMES.get(mark, "")] * bool(mark),
        "header": (plan and plan.header) or None,
        "lines": plan and plan.spans,
        "rows": table.size,
        "width": len(table.names),
        "columns": [
            {"name": name, "kind": _kind(cells, table.delimiter, own), "first": cells[:3]}
            for name, cells in zip(table.names, samples, strict=False)
        ],
        "left_out": [part._asdict() for part in table.left_out],
    }


def _kind(cells: list[str], delimiter: str, options: Namespace) -> str:
    """What a column holds, to judge by its first cells; or the option that would settle that."""
    try:
        ((_, values, unreadable),) = typed(
            [(Column.of("", cells), "value")], delimiter, options, _Unsaid()
        )
    except InputError as error:
        return next(
            (f"needs {x}" for x in ("--decimal", "--date-format") if x in str(error)), "mixed"
        )
    if not cells or unreadable:
        return "empty" if not cells else "labels" if 2 * len(unreadable) > len(cells) else "mixed"
    return {"M": "dates", "m": "durations"}.get(values.dtype.kind, "numbers")


def _lines(record: dict[str, Any]) -> Iterator[str]:
    yield "table      {rows:,} rows and {width:,} columns of {source}".format_map(record)
    if record["options"]:
        yield f"{'options':<10} {shlex.join(record['options'])}"
    width = min(max(len(column["name"]) for column in record["columns"]), 40)
    for number, column in enumerate(record["columns"], 1):
        first = ", ".join(quoted(str(cell)) for cell in column["first"])
        yield f"{number:>9}  {column['name']:<{width}}  {column['kind']:<9}  {first}".rstrip()
    parts = [LeftOut(**part) for part in record["left_out"]]
    for kind in dict.fromkeys(part[:2] for part in parts):
        yield (
            f"{'left out':<10} {listed(x for x in parts if x[:2] == kind)}: {kind[0]}"
            + ", like data" * kind[1]
        )
