"""Grids on one interval or box, and the search of a function on them for its local maxima."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from .box import Box
from .climbing import Function, Precision, climb_brackets, climb_in_cube
from .linalg import Array, product, reciprocal

_MAX_LINE_POINTS = 1 << 19
_MAX_HALVINGS = 12
_ROUGH = 3e-4  # of g: a cubic that misses by more shows a feature which the grid does not resolve
_SMALL_VALUE = 1e-2  # of the range of g: roughness is judged against no less
_GOLDEN = (5**0.5 - 1) / 2
# Points per axis by dimension: in every round, and in the last look.
_LATTICE = {2: (97, 641), 3: (27, 83), 4: (13, 27), 5: (7, 14), 6: (5, 9)}


class Peaks(NamedTuple):
    """Points of shape (k, d) and the values of g there."""

    t: Array
    value: Array

    @staticmethod
    def highest(parts: list["Peaks"], limit: int) -> "Peaks":
        """Merge, highest first."""
        t, value = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(-value)[:limit]
        return Peaks(t[order], value[order])


def _irregular(k: int) -> Array:
    """Return numbers in [-1/2, 1/2) with no period that an oscillation could hide in."""
    return (np.arange(k, dtype=float) ** 2 * _GOLDEN) % 1 - 0.5


@dataclass(frozen=True, eq=False)
class Line:
    """An interval, sampled more finely at its ends and kinks and wherever g has proved rough."""

    box: Box
    corners: Array
    t: Array  # shape (k, d); points that are added go last

    @staticmethod
    def of(box: Box, breaks: Array, points: int) -> "Line":
        low, high = box.low[0], box.high[0]
        corners = np.concatenate([[low, high], breaks[(low < breaks) & (breaks < high)]])
        spread = box.at((np.arange(1, points) + 0.3 * _irregular(points - 1)) / points)
        offsets = (high - low) / points * 0.4 * 6.0 ** -np.arange(9)
        close = (corners[:, None] + np.concatenate([[0], offsets, -offsets])).ravel()
        t = np.unique(np.concatenate([spread, close.clip(low, high)]))
        return Line(box, corners, t[:, None])

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.t[:, 0], kind="stable")

    def with_points(self, t: Array) -> "Line":
        """Return the line with these points on its grid."""
        t = np.setdiff1d(t[(self.box.low <= t) & (t <= self.box.high)], self.t)
        return replace(self, t=np.vstack([self.t, t[:, None]])) if t.size else self

    def peaks(self, function: Function, values: Array, precision: Precision, _: int) -> Peaks:
        """Polish every local maximum of ``values``, which are ``function`` on the grid."""
        t, g = self.t[self._order, 0], values[self._order]
        tops = np.flatnonzero(local_maxima(g))
        at_corner = np.isin(t[tops], self.corners)
        fixed, triples = tops[at_corner], tops[~at_corner, None] + np.arange(-1, 2)
        x, value = climb_brackets(function, t[triples], g[triples], precision, g.max())
        return Peaks(np.concatenate([t[fixed], x])[:, None], np.concatenate([g[fixed], value]))

    def closer_look(self, sides: Function, on_grid: Array, precision: Precision, _: int) -> Array:
        """Test each cell at a fresh point, and halve it while interpolation fails the test.

        Returns the points to add, if they show a positive value or new local maxima.
        """
        t, g = self.t[self._order, 0], on_grid[self._order]
        if t.size < 4:
            return self.t[:0]
        maxima = local_maxima(g.max(axis=1)).sum()
        floor = _SMALL_VALUE * np.ptp(g, axis=0)
        cells, found, highest = np.arange(t.size - 1), [], -np.inf
        for _ in range(_MAX_HALVINGS):
            probes = t[cells] + np.diff(t)[cells] * (0.5 + 0.3 * _irregular(cells.size))
            room = (t[cells] < probes) & (probes < t[cells + 1])
            cells, probes = cells[room], probes[room]
            if not 0 < cells.size <= _MAX_LINE_POINTS - t.size:
                break
            actual = sides(probes[:, None])
            error = np.abs(actual - _cubic(t, g, cells, probes))
            rough = (error > _ROUGH * (np.abs(actual) + floor) + 1e3 * precision.noise).any(axis=1)
            highest = max(highest, actual.max())
            rough[actual.max(axis=1).argmax()] |= actual.max() > max(g.max(), 0)
            if not rough.any():
                break
            found.append(probes[rough])
            t = np.insert(t, cells[rough] + 1, probes[rough])
            g = np.insert(g, cells[rough] + 1, actual[rough], axis=0)
            right = np.searchsorted(t, probes[rough])
            cells = np.column_stack([right - 1, right]).ravel()
        if local_maxima(g.max(axis=1)).sum() == maxima and highest <= 0:
            return self.t[:0]
        return np.concatenate([t[:0], *found])[:, None]


def _cubic(t: Array, g: Array, cells: Array, x: Array) -> Array:
    """Interpolate the columns of g at x from the four points around each cell."""
    nodes = (cells - 1).clip(0, t.size - 4)[:, None] + np.arange(4)
    at, table = t[nodes][:, :, None], g[nodes]
    for level in range(1, 4):  # Neville's scheme
        low, high = at[:, :-level], at[:, level:]
        table = table[:, :-1] + np.diff(table, axis=1) * ((x[:, None, None] - low) / (high - low))
    return table[:, 0]


def local_maxima(g: Array) -> Array:
    """Mark the entries that beat their neighbours along every axis; a plateau counts once."""
    tops = np.ones(g.shape, bool)
    for axis in range(g.ndim):
        marks, along = tops.swapaxes(axis, 0), g.swapaxes(axis, 0)
        rising = along[1:] > along[:-1]
        marks[1:] &= rising
        marks[:-1] &= ~rising
    return tops


def _unit_grid(per_axis: int, dimension: int) -> Array:
    axis = np.linspace(0, 1, per_axis)
    axis[1:-1] += 0.2 * _irregular(per_axis)[1:-1] / per_axis
    return product([axis] * dimension)


@dataclass(frozen=True, eq=False)
class Lattice:
    """A box, sampled on a tensor grid and at the peaks that closer looks have found."""

    box: Box
    unit: Array  # the points, in the unit cube
    t: Array  # shape (k, d); points that are added go last

    @staticmethod
    def of(box: Box) -> "Lattice":
        unit = _unit_grid(_LATTICE[box.low.size][0], box.low.size)
        return Lattice(box, unit, box.at(unit))

    def with_points(self, t: Array) -> "Lattice":
        """Return the lattice with these points as further starts."""
        low, high = self.box
        t = t[((low <= t) & (t <= high)).all(axis=1)]
        unit = np.vstack([self.unit, (t - low) * reciprocal(high - low)])
        return Lattice(self.box, unit, np.vstack([self.t, t]))

    def peaks(self, function: Function, values: Array, precision: Precision, limit: int) -> Peaks:
        """Polish the most promising local maxima of ``values``, which are ``function`` here."""
        per_axis, per_fine_axis = _LATTICE[self.box.low.size]
        size = per_axis**self.box.low.size
        extra = size + np.argsort(-values[size:])[:limit]
        starts = np.concatenate([self._promising(values[:size], per_axis, limit), extra])
        steps = np.where(starts < size, 1 / per_axis, 0.5 / per_fine_axis)
        return self._climb(function, self.unit[starts], values[starts], steps, precision)

    def closer_look(self, sides: Function, _: Array, precision: Precision, limit: int) -> Array:
        """Search a much finer grid, and return the peaks that it leads to."""

        def function(t: Array) -> Array:
            return sides(t).max(axis=1)

        per_fine_axis = _LATTICE[self.box.low.size][1]
        unit = _unit_grid(per_fine_axis, self.box.low.size)
        values = function(self.box.at(unit))
        starts = self._promising(values, per_fine_axis, 10 * limit)
        steps = np.full(starts.size, 1 / per_fine_axis)
        peaks = self._climb(function, unit[starts], values[starts], steps, precision)
        return Peaks.highest([peaks], limit).t

    def _promising(self, values: Array, per_axis: int, limit: int) -> Array:
        g = values.reshape((per_axis,) * self.box.low.size)
        # A narrow peak that the grid only grazes shows as a bend, not as a local maximum.
        bend = np.zeros(g.shape)
        for axis in range(g.ndim):
            inner = np.moveaxis(bend, axis, 0)[1:-1]
            np.maximum(inner, -np.diff(np.moveaxis(g, axis, 0), 2, axis=0), out=inner)
        hope = (g + bend).ravel()
        tops = np.flatnonzero(local_maxima(g))
        return np.union1d(
            tops[np.argsort(-hope[tops])[:limit]], np.argpartition(-bend, 8, None)[:8]
        )

    def _climb(
        self, function: Function, x: Array, g: Array, steps: Array, precision: Precision
    ) -> Peaks:
        x, g = climb_in_cube(lambda unit: function(self.box.at(unit)), x, g, steps, precision)
        order = np.argsort(-g)
        _, first = np.unique(np.round(x[order] * 3e3), axis=0, return_index=True)
        return Peaks(self.box.at(x[order[first]]), g[order[first]])


@dataclass(frozen=True, eq=False)
class Points:
    """A finite set, with nothing between its points to search."""

    t: Array

    def with_points(self, t: Array) -> "Points":
        return self

    def peaks(self, function: Function, values: Array, precision: Precision, _: int) -> Peaks:
        tops = local_maxima(values)
        return Peaks(self.t[tops], values[tops])

    def closer_look(self, sides: Function, on_grid: Array, precision: Precision, _: int) -> Array:
        return self.t[:0]


Region: TypeAlias = Line | Lattice | Points
