"""Writing tables and JSON, and choosing where they may go."""

import csv
import io
import json
import os
import re
import stat
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from sip._shared import csv_text, replacing

from .messages import InputError, printable

_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # no file names on Windows


def as_cells(values: Any) -> list[Any]:
    """Floats, with dates and durations as text, and None for NaN and NaT."""
    values = np.atleast_1d(values)
    if values.dtype.kind == "M":
        known = values[~np.isnat(values)]
        unit = next(u for u in ("D", "s", "us") if (known.astype(f"M8[{u}]") == known).all())
        cells = np.datetime_as_string(values.astype(f"M8[{unit}]")).tolist()
    elif values.dtype.kind == "m":
        cells = [_duration(count) for count in values.astype("m8[us]").astype(np.int64).tolist()]
    else:
        cells = values.tolist()
    return [None if gap else cell for cell, gap in zip(cells, np.isnan(values), strict=True)]


def _duration(microseconds: int) -> str:
    seconds, fraction = divmod(abs(microseconds), 1_000_000)
    text = f"{'-' * (microseconds < 0)}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return text + (f".{fraction:06}" if fraction else "")


def text_cell(text: str) -> str:
    """The user's text as a cell that no spreadsheet runs. A signed number is harmless."""
    return text if re.fullmatch(r"[+-]\d+(\.\d+)?", text) else csv_text(printable(text))


def write_table(path: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV to a file, or to standard output for "-"."""

    def write(file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(text_cell, header))
        writer.writerows(rows)

    if path == "-":
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")
        write(sys.stdout)
        return
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        write(file)


def print_json(document: Any) -> None:
    print(json.dumps(_finite(document), indent=2, allow_nan=False))


def _finite(item: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(item, dict):
        return {key: _finite(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_finite(value) for value in item]
    return None if isinstance(item, float) and not np.isfinite(item) else item


def file_names(labels: Iterable[str], suffix: str) -> dict[str, str]:
    """A harmless name for each label, distinct even on a disk that ignores case."""
    names, taken = {}, set()
    for label in labels:
        stem = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFKC", label))[:50].strip(".")
        if not stem or stem.startswith("-") or _DEVICES.fullmatch(stem.split(".")[0]):
            stem = "_" + stem
        name, count = stem, 1
        while _caseless(name) in taken:
            name = f"{stem}-{(count := count + 1)}"
        taken.add(_caseless(name))
        names[label] = name + suffix
    return names


def _caseless(name: str) -> str:
    return unicodedata.normalize("NFD", name.upper().casefold())


def check_targets(source: str, targets: Iterable[tuple[str, str | None]]) -> None:
    """Refuse, before any work, an (option, path) that is unwritable, repeated or the input."""
    try:
        read = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
    except (OSError, ValueError):
        read = None
    seen: dict[str, str] = {}
    for option, path in targets:
        if path is None or path == "-":
            continue
        with suppress(OSError):
            if read and stat.S_ISREG(read.st_mode) and os.path.samestat(read, os.stat(path)):
                raise InputError(f"{option} {path} would overwrite the input; choose another name.")
        if os.path.isdir(path) or not os.path.basename(path):
            raise InputError(f"{option} {path} is a folder; give the name of a file.")
        check_folder(option, path)
        other = seen.setdefault(_caseless(os.path.realpath(path)), option)
        if other != option:
            raise InputError(f"{other} and {option} both name {path}; give them different names.")


def check_folder(option: str, path: str) -> None:
    folder = Path(path).parent
    if not folder.is_dir():
        raise InputError(f"{option} {path}: the folder {folder} does not exist; create it.")
    if not os.path.exists(path) and not os.access(folder, os.W_OK):
        raise InputError(f"{option} {path}: the folder {folder} is read-only; choose another.")
