"""The search of one interval or box for the local maxima of g."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.linalg import Array, largest, product, reciprocal
from .._model.domain import Box
from .._model.families import AffineFamily, Family, Sample, greatest_side
from .peaks import Function, Precision, climb_brackets, climb_in_cube

_CACHED_ENTRIES = 10_000_000  # per interval or box
_MAX_LINE_POINTS = 1 << 19
_MAX_HALVINGS = 12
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


class Sampled:
    """A family on a growing set of points; affine rows are computed once if they fit in memory."""

    def __init__(self, family: Family, t: Array, n: int) -> None:
        self.family, self.n, self.t = family, n, t[:0]
        self._kept: list[Sample] = []
        self._entries = self._cached = 0
        self.extend(t)

    def extend(self, t: Array) -> None:
        complete = self._cached == len(self.t)
        self.t = np.concatenate([self.t, t])
        if complete and isinstance(self.family, AffineFamily):
            for sample in self.family._samples(t, self.n):
                self._entries += sample.a.nnz if sp.issparse(sample.a) else sample.a.size
                # The function may hand out one buffer again and again.
                self._kept.append(sample._replace(a=sample.a.copy()))
                self._cached += len(sample.limits)
                if self._entries > _CACHED_ENTRIES:
                    break

    def samples(self) -> Iterator[Sample]:
        """Yield an affine family's rows at all the points, in order."""
        assert isinstance(self.family, AffineFamily)
        yield from self._kept
        yield from self.family._samples(self.t[self._cached :], self.n)

    def sides(self, theta: Array) -> tuple[Array, float]:
        """Return g for each side, and the size of ``a @ theta`` if there is such a term."""
        if not isinstance(self.family, AffineFamily):
            return self.family._sides(theta, self.t), 0.0
        parts, size = [], 0.0
        for sample in self.samples():
            fitted = sample.a @ theta
            parts.append(sample.sides(fitted))
            size = max(size, largest(fitted))
        return np.concatenate(parts), size


def _irregular(k: int) -> Array:
    """Return numbers in [-1/2, 1/2) with no period that an oscillation could hide in."""
    return (np.arange(k, dtype=float) ** 2 * _GOLDEN) % 1 - 0.5


class Line:
    """An interval, sampled more finely at its ends and kinks and wherever g has proved rough."""

    def __init__(self, family: Family, box: Box, n: int, points: int) -> None:
        low, high = box.low[0], box.high[0]
        breaks = np.asarray(family._breaks, float)
        self._corners = np.concatenate([[low, high], breaks[(low < breaks) & (breaks < high)]])
        spread = box.at((np.arange(1, points) + 0.3 * _irregular(points - 1)) / points)
        offsets = (high - low) / points * 0.4 * 6.0 ** -np.arange(9)
        close = (self._corners[:, None] + np.concatenate([[0], offsets, -offsets])).ravel()
        t = np.unique(np.concatenate([spread, close.clip(low, high)]))
        self.family, self.box = family, box
        self.sampled = Sampled(family, t[:, None], n)
        self._order = np.arange(t.size)

    def remember(self, t: Array) -> None:
        """Add points to the grid for good."""
        t = np.setdiff1d(t[(self.box.low <= t) & (t <= self.box.high)], self.sampled.t)
        if t.size:
            self.sampled.extend(t[:, None])
            self._order = np.argsort(self.sampled.t[:, 0])

    def peaks(self, function: Function, values: Array, precision: Precision, _: int) -> Peaks:
        """Polish every local maximum of ``values``, which are ``function`` on the grid."""
        t, g = self.sampled.t[self._order, 0], values[self._order]
        tops = np.flatnonzero(local_maxima(g))
        at_corner = np.isin(t[tops], self._corners)
        fixed, triples = tops[at_corner], tops[~at_corner, None] + np.arange(-1, 2)
        x, value = climb_brackets(function, t[triples], g[triples], precision, g.max())
        return Peaks(np.concatenate([t[fixed], x])[:, None], np.concatenate([g[fixed], value]))

    def look_closer(self, theta: Array, precision: Precision, _: int) -> bool:
        """Test each cell at a fresh point, and halve it while interpolation fails the test.

        If that shows a violation or new local maxima, keep the points and return True.
        """
        t, g = self.sampled.t[self._order, 0], self.sampled.sides(theta)[0][self._order]
        if t.size < 4:
            return False
        maxima = local_maxima(greatest_side(g)).sum()
        floor = 1e-2 * np.ptp(g, axis=0)
        cells, found, highest = np.arange(t.size - 1), [], -np.inf
        for _ in range(_MAX_HALVINGS):
            probes = t[cells] + np.diff(t)[cells] * (0.5 + 0.3 * _irregular(cells.size))
            room = (t[cells] < probes) & (probes < t[cells + 1])
            cells, probes = cells[room], probes[room]
            if not 0 < cells.size <= _MAX_LINE_POINTS - t.size:
                break
            actual = self.family._sides(theta, probes[:, None])
            error = np.abs(actual - _cubic(t, g, cells, probes))
            rough = (error > 3e-4 * (np.abs(actual) + floor) + 1e3 * precision.noise).any(axis=1)
            highest = max(highest, actual.max())
            rough[greatest_side(actual).argmax()] |= actual.max() > max(g.max(), 0)
            if not rough.any():
                break
            found.append(probes[rough])
            t = np.insert(t, cells[rough] + 1, probes[rough])
            g = np.insert(g, cells[rough] + 1, actual[rough], axis=0)
            right = np.searchsorted(t, probes[rough])
            cells = np.column_stack([right - 1, right]).ravel()
        if local_maxima(greatest_side(g)).sum() == maxima and highest <= 0:
            return False
        self.remember(np.concatenate([t[:0], *found])[:, None])
        return True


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
        marks, rising = np.moveaxis(tops, axis, 0), np.diff(np.moveaxis(g, axis, 0), axis=0) > 0
        marks[1:] &= rising
        marks[:-1] &= ~rising
    return tops


class Lattice:
    """A box, sampled on a tensor grid and at the peaks that closer looks have found."""

    def __init__(self, family: Family, box: Box, n: int) -> None:
        self.family, self.box = family, box
        self._per_axis, self._per_fine_axis = _LATTICE[box.low.size]
        self._unit = self._grid(self._per_axis)
        self.sampled = Sampled(family, box.at(self._unit), n)

    def _grid(self, per_axis: int) -> Array:
        axis = np.linspace(0, 1, per_axis)
        axis[1:-1] += 0.2 * _irregular(per_axis)[1:-1] / per_axis
        return product([axis] * self.box.low.size)

    def remember(self, t: Array) -> None:
        """Start from these points too in every later search."""
        low, high = self.box
        t = t[((low <= t) & (t <= high)).all(axis=1)]
        if len(t):
            self.sampled.extend(t)
            self._unit = np.vstack([self._unit, (t - low) * reciprocal(high - low)])

    def peaks(self, function: Function, values: Array, precision: Precision, limit: int) -> Peaks:
        """Polish the most promising local maxima of ``values``, which are ``function`` here."""
        size = self._per_axis**self.box.low.size
        extra = size + np.argsort(-values[size:])[:limit]
        starts = np.concatenate([self._promising(values[:size], self._per_axis, limit), extra])
        steps = np.where(starts < size, 1 / self._per_axis, 0.5 / self._per_fine_axis)
        return self._climb(function, self._unit[starts], values[starts], steps, precision)

    def look_closer(self, theta: Array, precision: Precision, limit: int) -> bool:
        """Search a much finer grid, and remember the peaks that it leads to."""
        unit = self._grid(self._per_fine_axis)
        function = partial(self.family._values, theta)
        values = function(self.box.at(unit))
        starts = self._promising(values, self._per_fine_axis, 10 * limit)
        steps = np.full(starts.size, 1 / self._per_fine_axis)
        peaks = self._climb(function, unit[starts], values[starts], steps, precision)
        self.remember(Peaks.highest([peaks], limit).t)
        return True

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
