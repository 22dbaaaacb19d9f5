"""The binding of delimited.c."""

import os
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_char, c_char_p

import numpy as np

from .._base.arrays import Floats, Ints
from .routines import ADDRESS, COUNT, indices, routine

# How a plain number is written. With THREE_DIGITS it is like 500, 1.234 or 1,234, which may be
# among thousands.
PLAIN, POINT, COMMA, THREE_DIGITS = 1, 2, 4, 8

_BLOCK = 2**16  # lines for a thread
_TEXT = c_char_p, ADDRESS, c_char
_scan = routine("scan_lines", None, *_TEXT, *[ADDRESS, COUNT] * 2, COUNT, *[ADDRESS] * 3)
_copy = routine("copy_cells", COUNT, *_TEXT, ADDRESS, COUNT, COUNT, ADDRESS)
_end_of_run = routine("end_of_run", COUNT, *_TEXT, COUNT, COUNT, COUNT)


class Lines:
    """The lines of UTF-8 text, from 1. Line i lies between ``ends[i - 1]`` and ``ends[i]``."""

    def __init__(self, raw: bytes, delimiter: str = ",") -> None:
        self.raw, self.delimiter = raw if raw.endswith(b"\n") else raw + b"\n", delimiter
        self.ends = np.append(-1, np.flatnonzero(np.frombuffer(self.raw, np.uint8) == 10))

    def __len__(self) -> int:
        return len(self.ends) - 1

    def _text(self) -> tuple[bytes, int, bytes]:
        return self.raw, self.ends.ctypes.data, self.delimiter.encode()[:1]

    def _checked(self, lines: Ints) -> int:
        if not lines.all():
            raise ValueError("lines must lie from 1 on.")
        return indices("lines", lines, len(self) + 1)

    def scan(self, lines: Ints, columns: list[int]) -> tuple[np.ndarray, Floats, np.ndarray]:
        """The widths (n,) of the lines, and the values and forms (k, n) of k distinct columns."""
        slots, shape = np.full(max(columns) + 1, -1, np.intp), (len(columns), len(lines))
        slots[columns] = range(len(columns))
        found = np.zeros(len(lines), np.int32), np.zeros(shape), np.zeros(shape, np.uint8)

        def block(first: int) -> None:
            own, into = lines[first : first + _BLOCK], (x[..., first:].ctypes.data for x in found)
            given = self._checked(own), len(own), slots.ctypes.data, len(slots), len(lines)
            _scan(*self._text(), *given, *into)

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            if self.delimiter.isascii():  # or else no line has a width
                list(pool.map(block, range(0, len(lines), _BLOCK)))
        return found

    def cells(self, lines: Ints, column: int) -> list[str]:
        """One column of these lines, stripped. It is right where their widths are not 0."""
        start = self._checked(lines)
        copy = np.empty((self.ends[lines] - self.ends[lines - 1]).sum(), np.uint8)
        size = _copy(*self._text(), start, len(lines), column, copy.ctypes.data)
        return list(map(str.strip, str(copy[:size].data, "utf-8", "replace").split("\n")[:-1]))

    def end_of_run(self, line: int, last: int, column: int) -> int:
        """The last line, from ``line`` to ``last``, down to which that column holds numbers."""
        return int(_end_of_run(*self._text(), max(line, 0), min(last, len(self)), column))
