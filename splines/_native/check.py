"""The bindings of check_dual.c and check_curve.c, which only the checker uses."""

import ctypes

import numpy as np

from .._base.arrays import Floats, Ints
from .routines import ADDRESS, COUNT, INT, REAL, address, fields, indices, routine

_add_load = routine(
    "check_add_load",
    None,
    ADDRESS,
    COUNT,
    COUNT,
    ADDRESS,
    ADDRESS,
    COUNT,
    COUNT,
    ADDRESS,
    COUNT,
    ADDRESS,
    COUNT,
)
_fold = routine("check_fold", None, ADDRESS, *[COUNT] * 4, *[ADDRESS] * 3)
_costates = routine(
    "check_costates", None, ADDRESS, *[COUNT] * 4, *[ADDRESS] * 3, COUNT, ADDRESS, ADDRESS
)


class Loads:
    """A polynomial on (x, u) in each cell, at first zero: ``powers`` is (cells, count, n + p)."""

    def __init__(self, dynamics: Floats, widths: Floats, count: int) -> None:
        self._arrays = np.ascontiguousarray(dynamics), np.ascontiguousarray(widths)
        (n, width), cells = dynamics.shape, len(widths)
        if not (n <= width and count > 0):
            raise ValueError("dynamics must have a column for each state, and loads a power.")
        self.powers = np.zeros((cells, count, width))
        self._start = address("powers", self.powers, self.powers.shape)
        self._system = (
            n,
            width,
            address("dynamics", self._arrays[0], (n, width)),
            address("widths", self._arrays[1], (cells,)),
        )

    def add(self, cells: Ints, weights: Floats, basis: Floats, rows: Floats) -> None:
        """In those cells, add a basis (j, used) on rows (r, n + p), with weights (c, j, r)."""
        (total, count, width), (j, used) = self.powers.shape, basis.shape
        if used > count:
            raise ValueError(f"basis must have at most {count} powers.")
        weights, basis, rows = map(np.ascontiguousarray, (weights, basis, rows))
        _add_load(
            self._start,
            count,
            width,
            indices("cells", cells, total),
            address("weights", weights, (len(cells), j, len(rows))),
            len(cells),
            j,
            address("basis", basis, (j, used)),
            used,
            address("rows", rows, (len(rows), width)),
            len(rows),
        )

    def fold(self, costates: Floats) -> None:
        """Add the costates (K, n), and move all loads to the state's first power or the inputs."""
        (cells, count, _), costates = self.powers.shape, np.ascontiguousarray(costates)
        ends = address("costates", costates, (cells - 1, self._system[0]))
        _fold(self._start, cells, count, *self._system, ends)

    def on_inputs(self, costates: Floats, length: int) -> Floats:
        """As densities: the powers (length, K, p) of what they and the costates (K, n) leave."""
        (n, width, *_), costates = self._system, np.ascontiguousarray(costates)
        cells, work = len(self.powers) - 1, np.empty(2 * width)
        gradient = np.empty((length, cells, width - n))
        _costates(
            self._start,
            cells,
            self.powers.shape[1],
            *self._system,
            address("costates", costates, (cells, n)),
            length,
            address("gradient", gradient, gradient.shape),
            address("work", work, work.shape),
        )
        return gradient


class _Path(ctypes.Structure):
    _fields_ = fields(
        (COUNT, "cells n width count"), (ADDRESS, "dynamics widths states series errors rounding")
    )


_check_path = routine("check_path", INT, ctypes.POINTER(_Path), ADDRESS, REAL, REAL, ADDRESS)
_check_signal = routine("check_signal", None, ctypes.POINTER(_Path), *[ADDRESS] * 4)
_NOT_FINITE, _JUMPS, _HAS_TAIL = 1, 2, 4


class CheckedPath:
    """A trajectory with the bounds of check_curve.c. The caller adds any tail to ``errors``."""

    def __init__(
        self,
        arrays: tuple[Floats, Floats, Floats, Floats],
        origin: Floats,
        allowed: float,
        continuity: float,
    ) -> None:
        dynamics, widths, states, series = self._arrays = [*map(np.ascontiguousarray, arrays)]
        (n, width), cells, count = dynamics.shape, len(widths), max(len(series), 1)
        if n > width:
            raise ValueError("dynamics must have a column for each state.")
        self.errors, self.rounding = self._bounds = np.empty((2, cells, width))
        self._path = _Path(
            cells,
            n,
            width,
            count,
            address("dynamics", dynamics, (n, width)),
            address("widths", widths, (cells,)),
            address("states", states, (cells + 1, n)),
            address("series", series, (count, cells, width)),
            address("errors", self.errors, (cells, width)),
            address("rounding", self.rounding, (cells, width)),
        )
        start, work = address("origin", origin, (n,)), (REAL * (3 * width))()
        flags = _check_path(self._path, start, allowed, continuity, work)
        self.is_finite, self.is_continuous = not flags & _NOT_FINITE, not flags & _JUMPS
        self.has_tail = bool(flags & _HAS_TAIL)

    def signal(self, row: Floats) -> tuple[Floats, Floats, tuple[float, float]]:
        """Its powers (K, count); its value, error and rounding at the knots; and its range."""
        path, extremes = self._path, (REAL * 2)()
        powers, table = np.empty((path.cells, path.count)), np.empty((3, path.cells + 1))
        outputs = address("powers", powers, powers.shape), address("table", table, table.shape)
        _check_signal(path, address("row", row, (path.width,)), *outputs, extremes)
        return powers, table, (extremes[0], extremes[1])


_check_excess = routine("check_excess", None, ADDRESS, COUNT, COUNT, ADDRESS, ADDRESS)
_MOST_HALVINGS = 40  # as in check_curve.c


def positive_areas(bernstein: Floats) -> Floats:
    """The integral (k,) over [0, 1] of the positive part of each polynomial (k, count)."""
    bernstein, (cells, count) = np.ascontiguousarray(bernstein), bernstein.shape
    if not count:
        raise ValueError("A polynomial must have a coefficient.")
    areas, work = np.empty(cells), np.empty((_MOST_HALVINGS + 1, count))
    outputs = address("areas", areas, (cells,)), address("work", work, work.shape)
    _check_excess(address("bernstein", bernstein, (cells, count)), cells, count, *outputs)
    return areas
