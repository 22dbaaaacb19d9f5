"""Linear functionals: numbers that are read from a signal by sums of its values and integrals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.polynomials import factorials
from .._base.tolerances import EPS

_WIDEST = 0.5  # cell, in ln t, on which 15 terms give the exponential to rounding
_MOST_TERMS = 15


@dataclass(frozen=True, eq=False)
class Functionals:
    """``count`` functionals of a signal f, as a list of entries (e,) sorted by ``rows``.

    An entry adds ``values * f(t) + areas * F(t)`` to the functional of its row, where F is an
    antiderivative of f. Each row's ``areas`` sum to zero. If ``logarithmic``, times are ln t and F
    is taken with respect to t itself.
    """

    count: int
    rows: Ints
    t: Floats
    values: Floats
    areas: Floats
    logarithmic: bool = False

    @staticmethod
    def of_entries(
        count: int, rows: Ints, t: Floats, values: Floats, areas: Floats, logarithmic: bool = False
    ) -> "Functionals":
        """From entries in any order; those with no weight are left out."""
        used = np.flatnonzero((values != 0) | (areas != 0))
        used = used[np.lexsort((t[used], rows[used]))]
        return Functionals(count, rows[used], t[used], values[used], areas[used], logarithmic)

    @staticmethod
    def of_windows(start: Floats, end: Floats, logarithmic: bool = False) -> "Functionals":
        """The integral over each window."""
        count, t = len(start), np.column_stack([start, end]).ravel()
        rows, areas = np.arange(count).repeat(2), np.tile([-1.0, 1.0], count)
        return Functionals(count, rows, t, 0 * areas, areas, logarithmic)

    def plus_values(self, t: float, weights: Floats) -> "Functionals":
        """The same, each with a weight (count,) on the value at one more time."""
        own = self.rows, self.t, self.values, self.areas
        added = np.arange(self.count), np.full(self.count, t), weights, 0 * weights
        rows, times, values, areas = (np.append(x, y) for x, y in zip(own, added, strict=True))
        return Functionals.of_entries(self.count, rows, times, values, areas, self.logarithmic)

    def take(self, chosen: Ints) -> "Functionals":
        """Those with these distinct indices, in that order."""
        place = np.full(self.count, -1)
        place[chosen] = np.arange(len(chosen))
        kept = np.flatnonzero(place[self.rows] >= 0)
        kept = kept[np.argsort(place[self.rows[kept]], kind="stable")]
        entries = {key: getattr(self, key)[kept] for key in ("t", "values", "areas")}
        return replace(self, count=len(chosen), rows=place[self.rows[kept]], **entries)

    def summed(self, terms: Floats) -> Floats:
        """Add up one number for each entry, row by row."""
        return np.asarray(np.bincount(self.rows, terms, self.count), float)

    @cached_property
    def has_areas(self) -> bool:
        return bool(self.areas.any())

    @cached_property
    def times(self) -> Floats:
        """Where a cell must end."""
        if not (self.logarithmic and self.has_areas):
            return np.unique(self.t)
        return np.union1d(self.t, np.arange(self.t.min(), self.t.max(), _WIDEST))

    @cached_property
    def extents(self) -> Floats:
        """The first and the last time (2, count) that each reads. An empty one has any time."""
        edges = np.searchsorted(self.rows, np.arange(self.count + 1))
        first = edges[:-1].clip(None, len(self.t) - 1)
        return self.t[np.array([first, np.maximum(edges[1:] - 1, first)])]

    @cached_property
    def _lengths(self) -> Floats:
        first = self.extents[0, self.rows]
        since = np.exp(first) * np.expm1(self.t - first) if self.logarithmic else self.t - first
        return self.summed(self.areas * since)

    @cached_property
    def masses(self) -> Floats:
        """What each reads from the constant 1."""
        return self.summed(self.values) + self._lengths

    @cached_property
    def sizes(self) -> Floats:
        """The most that each can read from a signal of size 1."""
        return self.summed(np.abs(self.values)) + np.abs(self._lengths)

    def density(self, left: Floats, widths: Floats) -> Floats:
        """Powers (k, d + 1) of the position in each cell: F rises by the mean of f times them."""
        if not (self.logarithmic and self.has_areas):
            return widths[:, None]
        # Cells outside the times that are read may be of any width, and count for nothing.
        inside = np.abs(left + widths / 2 - self.times[[0, -1]].mean()) < np.ptp(self.times) / 2
        widths = widths * inside
        series = np.vander(widths, _MOST_TERMS, increasing=True) / factorials(_MOST_TERMS)
        series = series[:, series.max(axis=0) > EPS / 10]
        return (np.exp(left * inside) * widths)[:, None] * series
