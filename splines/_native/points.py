"""The bindings of bins.c and pieces.c, which pass over many points or cells."""

import ctypes

import numpy as np

from .._base.arrays import Floats, Ints
from .routines import ADDRESS, COUNT, REAL, Described, address, fields, routine

_MOST_MOMENTS = 256  # as in bins.c


class _Bins(ctypes.Structure):
    _fields_ = fields((COUNT, "cells"), (ADDRESS, "starts left widths points"))


class _Pieces(ctypes.Structure):
    _fields_ = fields(
        (COUNT, "cells count accurate"),
        (REAL, "start length"),
        (ADDRESS, "knots powers at_knots bounds"),
    )


_BINS, _PIECES = ctypes.POINTER(_Bins), ctypes.POINTER(_Pieces)
_moments = routine("bin_moments", None, _BINS, ADDRESS, COUNT, COUNT, ADDRESS)
_bin_values = routine("bin_values", None, _BINS, ADDRESS, COUNT, ADDRESS)
_staircase = routine("bin_staircase", None, _BINS, ADDRESS, REAL, ADDRESS)
_piece_values = routine("piece_values", None, _PIECES, ADDRESS, COUNT, ADDRESS, COUNT)
_piece_value = routine("piece_value", REAL, _PIECES, REAL)
_taylor_series = routine("taylor_series", None, ADDRESS, *[COUNT] * 4, ADDRESS, ADDRESS)


class BinnedPoints(Described):
    """Points (m,) in k cells, each with a left end and a width; ``starts`` (k + 1,) ends in m."""

    def __init__(self, points: Floats, starts: Ints, left: Floats, widths: Floats) -> None:
        self._arrays, self._cells, self._count = (
            (points, starts, left, widths),
            len(left),
            len(points),
        )
        self._bins = _Bins(
            self._cells,
            address("starts", starts, (self._cells + 1,), np.intp),
            address("left", left, (self._cells,)),
            address("widths", widths, (self._cells,)),
            address("points", points, (self._count,)),
        )
        if starts[0] != 0 or starts[-1] != self._count or (starts[1:] < starts[:-1]).any():
            raise ValueError(f"starts must rise from 0 to the number of points, {self._count}.")

    def moments(self, values: Floats, degree: int) -> Floats:
        """The sums of ``values * position^i`` in each cell, shape (k, degree + 1)."""
        if not 0 <= degree < _MOST_MOMENTS or values.shape != (self._count,):
            raise ValueError(
                f"moments need {self._count} values, and a degree below {_MOST_MOMENTS}."
            )
        stride, sums = int(values.strides != (0,)), np.empty((self._cells, degree + 1))
        values = np.ascontiguousarray(values if stride else values[:1])
        start = address("values", values, values.shape)
        _moments(self._bins, start, stride, degree + 1, address("sums", sums, sums.shape))
        return sums

    def values(self, powers: Floats) -> Floats:
        """The values (m,) of each cell's polynomial, given its powers (k, degree + 1)."""
        powers, values, count = (
            np.ascontiguousarray(powers),
            np.empty(self._count),
            powers.shape[-1],
        )
        start = address("powers", powers, (self._cells, max(count, 1)))
        _bin_values(self._bins, start, count, address("values", values, values.shape))
        return values

    def staircase_energy(self, forces: Floats, factor: float) -> Floats:
        """The integral over each cell of R(s)^2, where R(s) sums ``factor * forces`` beyond s."""
        forces, energies = np.ascontiguousarray(forces), np.empty(self._cells)
        start = address("forces", forces, (self._count,))
        _staircase(self._bins, start, factor, address("energies", energies, energies.shape))
        return energies


class Pieces(Described):
    """A piecewise polynomial of t, with the arrays of pieces.c and the ``span`` (start, length)."""

    def __init__(
        self,
        span: tuple[float, float],
        knots: Floats,
        powers: Floats,
        at_knots: Floats,
        bounds: Floats,
        accurate: bool,
    ) -> None:
        cells, count = max(len(powers), 1), max(powers.shape[-1], 1)
        self._arrays = [np.ascontiguousarray(x) for x in (knots, powers, at_knots, bounds)]
        shapes = (cells + 1,), (cells, count), (cells + 1,), (2, cells)
        addresses = map(address, ("knots", "powers", "at_knots", "bounds"), self._arrays, shapes)
        self._pieces = _Pieces(cells, count, accurate, *span, *addresses)

    def __call__(self, t: float) -> float:
        return float(_piece_value(self._pieces, t))


def piece_values(signals: list[Pieces], t: Floats) -> Floats:
    """The values (m, r) of r piecewise polynomials at times (m,)."""
    t, values = np.require(t, requirements=["C", "A"]), np.empty((len(t), len(signals)))
    times, first = address("t", t, (len(t),)), address("values", values, values.shape)
    for column, one in enumerate(signals):
        _piece_values(one._pieces, times, len(t), first + column * values.itemsize, len(signals))
    return values


def taylor_series(
    dynamics: Floats, widths: Floats, starts: Floats, inputs: Floats, degree: int
) -> Floats:
    """Ascending powers (degree + 1, K, n + p) of (x, u), where x' = dynamics @ (x, u)."""
    dynamics, widths = np.ascontiguousarray(dynamics), np.ascontiguousarray(widths)
    (n, width), cells = dynamics.shape, len(widths)
    if n > width:
        raise ValueError("dynamics must have a column for each state.")
    series = np.zeros((degree + 1, cells, width))
    series[0, :, :n], series[: inputs.shape[1], :, n:] = starts, inputs.swapaxes(0, 1)
    system = address("dynamics", dynamics, (n, width)), address("widths", widths, (cells,))
    _taylor_series(address("series", series, series.shape), degree + 1, cells, n, width, *system)
    return series
