"""From a path or standard input to bytes of a known kind, within the limits."""

import gzip
import io
import os
import re
import sys
import zlib
from contextlib import nullcontext
from tempfile import SpooledTemporaryFile
from typing import Any

from ..messages import InputError

MAX_BYTES = 256_000_000  # also once unpacked
MAX_LINES = 10_000_000
MAX_LINE = 1_000_000  # characters

_KINDS = {b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook", b"PAR1\x15": "parquet"}
_FOREIGN = {
    rb"%PDF-": "a PDF",
    rb"\x89PNG": "a PNG image",
    rb"\xff\xd8\xff|GIF8|II\*\x00|MM\x00\*": "an image",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or NetCDF file",
    rb"MATLAB (5\.0|7\.3)": "a MATLAB file",
    rb"\x93NUMPY|\x80[\x04\x05]\x95": "a NumPy array or a Python pickle",
    rb"ARROW1\x00": "an Arrow or Feather file",
    rb"SQLite format 3": "an SQLite database",
    rb"RDX.\n|X\n\x00\x00\x00|\$FL2|<stata_dta>": "a data file of R, SPSS or Stata",
    rb"\x7fELF": "a program",
    rb"BZh91AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed, but not by gzip",
    rb"\x1f\x8b": "compressed twice",
}


def contents(path: str, name: str) -> tuple[str, bytes]:
    """The kind "text", "workbook" or "parquet", and the unpacked bytes."""
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        if is_stored := path != "-" and os.path.isfile(path):
            _check_size(os.path.getsize(path), name)
        raw = file.read() if is_stored else _drained(file, name)
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = _drained(gzip.GzipFile(fileobj=io.BytesIO(raw)), f"{name}, unpacked,")
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name} is a damaged .gz file ({error}).") from None
    for magic, what in _FOREIGN.items():
        if re.match(magic, raw):
            raise InputError(f"{name} is {what}; save the table as CSV, .xlsx or Parquet.")
    return next((kind for magic, kind in _KINDS.items() if raw.startswith(magic)), "text"), raw


def _drained(stream: Any, name: str) -> bytes:
    """By way of the disk if it is large, so that a refusal costs no memory."""
    with SpooledTemporaryFile(32 * MAX_LINE) as copy:
        while chunk := stream.read(MAX_LINE):
            copy.write(chunk)
            _check_size(copy.tell(), name)
        copy.seek(0)
        return copy.read()


def _check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_BYTES / 1e6:g} MB; keep only the columns that you "
            "need, or use the Python API."
        )


def check_line(number: int, length: int, name: str) -> None:
    if number > MAX_LINES:
        raise InputError(f"{name} is over the limit of {MAX_LINES:,} lines; split or thin it.")
    if length > MAX_LINE:
        limit = f"is over the limit of {MAX_LINE:,} characters"
        raise InputError(f"{name}, line {number} {limit}; a table needs one row on each line.")
