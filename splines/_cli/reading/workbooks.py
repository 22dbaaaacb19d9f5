"""The sheets of an .xlsx, .xls or .ods file."""

import io
import os
import pickle
import re
import subprocess
import sys
import zipfile
from datetime import date, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ..messages import InputError, quoted
from ..output import as_cells
from . import files
from .column import UNCOMPUTED, Exact
from .sheets import Grid, check_width

_MEMORY = 200_000_000, 40  # bytes for the reader: to start with, and for each unpacked byte
_SECONDS = 10, 2e-6  # likewise


def read_sheets(raw: bytes, source: str, sheet: str | None) -> list[Grid]:
    """The one that is named, or all that are visible."""
    names, sheets = _in_a_child(raw, _unpacked_size(raw, source), source, sheet)
    if not sheets:
        listed = ", ".join(f"{i} {quoted(name)}" for i, name in enumerate(names, 1))
        raise InputError(f"The sheets of {source} are {listed}; choose one with --sheet.")
    return [_grid(rows, f"{source}, sheet {quoted(name)}", name) for name, rows in sheets.items()]


def _unpacked_size(raw: bytes, source: str) -> int:
    if not raw.startswith(b"PK"):
        return len(raw)
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size, parts = sum(x.file_size for x in archive.infolist()), archive.namelist()
            whole = size > files.MAX_BYTES or archive.testzip() is None  # the sizes may be false
    except Exception:  # zipfile raises all kinds
        whole = False
    if not whole:
        raise InputError(f"{source} is a damaged workbook or zip archive; save it again.")
    if size > files.MAX_BYTES:
        raise InputError(
            f"{source}, unpacked, is over the limit of {files.MAX_BYTES / 1e6:g} MB; save the "
            "sheet as CSV."
        )
    if not any(re.match(r"xl[/\\]|content\.xml", part, re.IGNORECASE) for part in parts):
        kind = "a Word document" if "word/document.xml" in parts else "a zip archive"
        raise InputError(f"{source} is {kind}, not a workbook; take the table out of it first.")
    return size


def _in_a_child(raw: bytes, size: int, source: str, sheet: str | None) -> Any:
    memory, seconds = (base + rate * size for base, rate in (_MEMORY, _SECONDS))
    script = Path(__file__).with_name("calamine_child.py")
    command = [sys.executable, "-P", str(script), str(memory), UNCOMPUTED]
    command += [] if sheet is None else [sheet]
    quiet = os.environ | {"RUST_BACKTRACE": "0"}
    try:
        done = subprocess.run(command, input=raw, capture_output=True, timeout=seconds, env=quiet)
    except subprocess.TimeoutExpired:
        raise InputError(f"{source} could not be read in {seconds:.0f} s; save it again.") from None
    if not done.returncode:
        return pickle.loads(done.stdout)
    said = done.stderr.decode(errors="replace").strip()
    if re.search("MemoryError|memory allocation|capacity overflow", said):
        raise InputError(
            f"{source} spans more cells than the limit for a file of its size; delete any far "
            "outside the table, or save the sheet as CSV."
        )
    cause = said.rpartition("\n")[2][:200]
    raise InputError(f"{source} cannot be read as a workbook ({cause}); save it again, or as CSV.")


def _grid(rows: list[list[Any]], source: str, name: str) -> Grid:
    check_width(max(map(len, rows), default=0), source)
    cells = [[*map(cell_text, row)] if row.count("") < len(row) else [] for row in rows]
    return Grid(source, cells, name=name)


def cell_text(value: Any) -> str:
    """A stored value as the text that reads back as it."""
    if isinstance(value, str) or value is None:
        return (value or "").strip()
    if isinstance(value, bool):
        return Exact(int(value))
    if isinstance(value, int | float):
        text = repr(value).removesuffix(".0")
        return Exact(text) if np.isfinite(float(value)) else text
    if isinstance(value, Decimal):
        return Exact(f"{value:f}")
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip()
    if isinstance(value, list | dict):  # so that it is not taken for a number
        return f"{type(value).__name__} {value}"
    if isinstance(value, timedelta):
        return str(as_cells(np.timedelta64(value))[0])
    return value.isoformat() if isinstance(value, date | time) else str(value)
