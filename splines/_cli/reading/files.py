"""From a path or standard input to bytes of a known kind, within the limits."""

import gzip
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np

from ..messages import InputError

MAX_BYTES = 256_000_000  # also once unpacked
MAX_LINES = 10_000_000
MAX_LINE = 1_000_000  # bytes

_KINDS = {b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook", b"PAR1\x15": "parquet"}
_FOREIGN = {
    b"%PDF-": "a PDF",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"GIF8": "a GIF image",
    b"II*\x00": "a TIFF image",
    b"MM\x00*": "a TIFF image",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"MATLAB 5.0": "a MATLAB file",
    b"MATLAB 7.3": "a MATLAB file",
    b"\x93NUMPY": "a NumPy array",
    b"ARROW1\x00": "an Arrow or Feather file",
    b"SQLite format 3": "an SQLite database",
    b"RDX": "an R data file",
    b"X\n\x00\x00\x00": "an R data file",
    b"$FL2": "an SPSS file",
    b"<stata_dta>": "a Stata file",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"\x7fELF": "a program",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x1f\x8b": "compressed twice",
}


@contextmanager
def opened(path: str, name: str) -> Iterator[tuple[str, IO[bytes]]]:
    """Yield "text", "workbook" or "parquet", and the unpacked bytes, at their start."""
    with ExitStack() as stack:
        file: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        if path == "-" or not file.seekable():
            file = _copy(file, stack, name)
        _check_size(file.seek(0, os.SEEK_END), name)
        if _start(file).startswith(b"\x1f\x8b"):
            try:
                file = _copy(gzip.GzipFile(fileobj=file, mode="rb"), stack, f"{name}, unpacked,")
            except (OSError, EOFError, zlib.error) as error:
                raise InputError(f"{name} is a damaged .gz file ({error}).") from None
        start = _start(file)
        for magic, what in _FOREIGN.items():
            if start.startswith(magic) and (magic != b"RDX" or start[4:5] == b"\n"):
                raise InputError(f"{name} is {what}; save the table as CSV, .xlsx or Parquet.")
        kind = next((kind for magic, kind in _KINDS.items() if start.startswith(magic)), "text")
        if kind == "text":
            _check_lines(file, name)
        yield kind, file


def _start(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(16)
    file.seek(0)
    return start


def _copy(stream: Any, stack: ExitStack, name: str) -> Any:
    """On disk if it is large, so that a refusal costs no memory."""
    copy = stack.enter_context(SpooledTemporaryFile(32 * MAX_LINE))  # noqa: SIM115
    while chunk := stream.read(MAX_LINE):
        copy.write(chunk)
        _check_size(copy.tell(), name)
    return copy


def _check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_BYTES / 1e6:g} MB; keep only the columns that you "
            "need, or use the Python API."
        )


def _check_lines(file: IO[bytes], name: str) -> None:
    ends, open_line = np.zeros(2, int), 0
    while chunk := file.read(MAX_LINE):  # so only a line that spans chunks can be too long
        first = min((at for end in b"\n\r" if (at := chunk.find(end)) >= 0), default=len(chunk))
        if open_line + first > MAX_LINE:
            raise InputError(
                f"{name}, line {ends.max() + 1} is over the limit of {MAX_LINE:,} bytes; a table "
                "needs one row on each line."
            )
        last = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
        open_line = open_line + len(chunk) if last < 0 else len(chunk) - last - 1
        ends += [np.count_nonzero(np.frombuffer(chunk, np.uint8) == end) for end in b"\n\r"]
        if ends.max() > MAX_LINES:
            raise InputError(f"{name} is over the limit of {MAX_LINES:,} lines; split or thin it.")
    file.seek(0)
