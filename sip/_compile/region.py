"""The values that a constraint's indices take: a bounded box, less what conditions cut out.

The core sees the whole box. A point outside the region stands for one on its edge, so that every
row and every search is of the user's own constraint.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arguments import show_point
from .._core.box import Box
from .._core.linalg import Array
from .._core.tolerances import EPS, TINY
from .._formula.calculus import derivative
from .._formula.graph import Constant, Coordinate, Node, in_order
from .._formula.intervals import Interval
from .._formula.polynomials import Polynomial
from .._formula.ranges import ranges
from .._formula.tape import Tape
from .._formula.taylor import Enclosure, enclose
from .._problem.domain import Domain, PointSet

_ORDERS = {1: 7, 2: 4, 3: 3}  # of a Taylor model, by dimension; otherwise 2
_ENTRIES_PER_CALL = 1 << 15  # of each coefficient
_MOST_STEPS, _LONGEST_STEP = 16, 0.3  # of Newton's method; the latter in widths of the box
_ANCHORS = 4096


@dataclass(frozen=True, eq=False)
class Axis:
    """One of the user's indices, as a formula in a bounded one.

    If it is unbounded, infinity lies at zero, and ``nearest`` is as close as any point comes.
    """

    index: Coordinate
    original: Node
    nearest: float = -np.inf

    @staticmethod
    def of(index: Coordinate) -> "Axis":
        return Axis(index, index)


@dataclass(frozen=True, eq=False)
class Region:
    """The points of a box at which no entry of ``conditions`` is positive.

    A constraint on it has been multiplied by ``weight``, which keeps it bounded at infinity.
    ``doubt`` says why no proof on it can be complete. Every grid has the ``landmarks``.
    """

    axes: tuple[Axis, ...]
    conditions: Node | None = None
    weight: Node | None = None
    doubt: str | None = None
    landmarks: Array | None = None

    @cached_property
    def indices(self) -> tuple[Coordinate, ...]:
        return tuple(axis.index for axis in self.axes)

    @cached_property
    def box(self) -> Box:
        """Without any index it is the one point zero."""
        ends = [(index.lower, index.upper) for index in self.indices] or [(0.0, 0.0)]
        return Box(*np.transpose(ends))

    @cached_property
    def is_bounded(self) -> bool:
        return all(axis.nearest == -np.inf for axis in self.axes)

    @property
    def is_box(self) -> bool:
        """Whether every point of the box stands for itself."""
        return self.is_bounded and self.conditions is None

    @cached_property
    def domain(self) -> Domain:
        return _IndexSet(self) if self.axes else _NoIndex(Domain((0, 0)), np.zeros((1, 1)))

    def with_landmarks(self, points: Array) -> "Region":
        if not len(points):
            return self
        known = [] if self.landmarks is None else [self.landmarks]
        return replace(self, landmarks=np.vstack([*known, points]))

    def given(self, t: Array) -> dict[Any, Array]:
        """Return the values of the indices for a tape, at points (k, d) of the region."""
        return {index: t[:, i : i + 1] for i, index in enumerate(self.indices)}

    def values(self, node: Node, t: Array) -> Array:
        """Return a formula without unknowns at points (k, d) of the region, shape (k, size)."""
        return Tape([node], defined=True).at(self.given(t), len(t))[0]

    def original(self, t: Array) -> Array:
        """Return the user's indices at points (k, d) of the box."""
        t = self.place(t)
        if all(axis.original is axis.index for axis in self.axes):
            return t
        own = np.hstack(self._originals.at(self.given(t), len(t)))
        return np.where(t <= [axis.nearest for axis in self.axes], np.copysign(np.inf, own), own)

    def weights(self, t: Array) -> Array:
        """Return the weight at points (k, d) of the box, shape (k,)."""
        return self._weight.at(self.given(self.place(t)), len(t))[0][:, 0]

    @cached_property
    def _originals(self) -> Tape:
        return Tape([axis.original for axis in self.axes], defined=True)

    @cached_property
    def _weight(self) -> Tape:
        return Tape([self.weight or Constant(1.0)], defined=True)

    def words(self, t: Any) -> str:
        """Return the user's indices as a message names them."""
        names = [index.name for index in self.indices]
        label = names[0] if len(set(names)) == 1 else f"({', '.join(names)})"
        return f"{label} = {show_point(t)}"

    def place(self, t: Array) -> Array:
        """Return the points of the region that points (k, d) of the box stand for."""
        if not self.is_bounded:
            t = np.maximum(t, self._lowest)
        if self.conditions is None:
            return t
        t, inside = self._projected(t)
        if not inside.all():
            from scipy.spatial import KDTree

            nearest = KDTree(self.anchors / self._widths).query(t[~inside] / self._widths)[1]
            t[~inside] = self.anchors[nearest]
        return t

    @cached_property
    def _lowest(self) -> Array:
        return np.maximum(self.box.low, [axis.nearest for axis in self.axes])

    @cached_property
    def _widths(self) -> Array:
        return self.domain.widths

    @cached_property
    def anchors(self) -> Array:
        """Points all over the region; none if it seems empty."""
        t, inside = self._projected(np.maximum(self.domain.lattice(_ANCHORS), self._lowest))
        return t[inside]

    @cached_property
    def _tapes(self) -> tuple[Tape, Tape]:
        """The conditions alone, and with their slopes if they have any."""
        assert self.conditions is not None
        try:
            slopes = [derivative(self.conditions, index) for index in self.indices]
        except ValueError:  # a black box
            slopes = []
        return Tape([self.conditions]), Tape([self.conditions, *slopes])

    def _linearised(self, t: Array) -> tuple[Array, Array]:
        """Return the conditions (k, m), and their slopes (k, m, d) over the box's widths."""
        values, *parts = self._tapes[1](self.given(t))
        slopes = np.empty((*values.shape, t.shape[1]))
        for axis, width in enumerate(self._widths):
            if parts:
                slopes[..., axis] = parts[axis] * width
                continue
            step, moved = (
                np.where(t[:, axis] > self.box.at(np.array(0.5))[axis], -1, 1) * EPS**0.5,
                t.copy(),
            )
            moved[:, axis] += step * width
            slopes[..., axis] = (self._tapes[0](self.given(moved))[0] - values) / step[:, None]
        return values, slopes

    def _projected(self, t: Array) -> tuple[Array, Array]:
        """Move outside points to just inside the edge by Newton's method, and mark the successes.

        A condition or a face of the box that is once passed stays binding. So a whole wedge of
        points goes to each corner, which a search then cannot miss.
        """
        t = t.copy()
        inside: Any = (self._tapes[0](self.given(t))[0] <= 0).all(axis=1)
        live = np.flatnonzero(~inside)
        held: Any = False
        x, free = t[live], np.ones((live.size, 1, t.shape[1]), bool)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS if live.size else 0):
                values, slopes = self._linearised(x)
                room = (
                    2
                    * EPS
                    * (np.abs(slopes) * (np.abs(x) / self._widths + 0.1)[:, None]).sum(axis=2)
                )
                held = held | (values > 0)
                miss = (values + room) * held
                if not (np.abs(miss) > room).any():
                    break
                moved = x + _least_step(slopes * free * held[..., None], miss) * self._widths
                x = np.minimum(np.maximum(moved, self._lowest), self.box.high)
                free &= (x == moved)[:, None]
        if live.size:
            t[live], inside[live] = x, (self._tapes[0](self.given(x))[0] <= 0).all(axis=1)
        return t, inside

    def upper_bounds(
        self, node: Node, given: Mapping[Any, Interval], low: Array, high: Array, target: Array
    ) -> Array:
        """Bound all entries on the region's part of each cell, as closely as ``target`` needs."""
        d, bounds = len(self.indices), []
        outputs = [node] if self.conditions is None else [node, self.conditions]
        with np.errstate(all="ignore"):
            for cells, (g, *conditions) in self.enclosures(outputs, given, low, high):
                level = target[cells, None]
                tops = g.upper_bound(d, level)
                if conditions:
                    tops = _within(g.model, conditions[0], tops, d, level)
                bounds.append(tops.max(axis=1))
        return np.concatenate(bounds)

    def ranges(self, node: Node, low: Array, high: Array) -> Interval:
        """Enclose a formula in indices on each cell by plain intervals, which keep its sign."""
        given = {x: Interval(low[:, [i]], high[:, [i]]) for i, x in enumerate(self.indices)}
        found = ranges([node], given)[node]
        return Interval(
            *(np.broadcast_to(x, (len(low), node.size)) for x in (found.low, found.high))
        )

    def enclosures(
        self, outputs: Sequence[Node], given: Mapping[Any, Interval], low: Array, high: Array
    ) -> Iterator[tuple[slice, list[Enclosure]]]:
        """Yield runs of the cells, with the enclosures of the outputs on them."""
        order = _ORDERS.get(len(self.indices), 2)
        width = max([node.size for node in in_order(outputs) if node.indices], default=1)
        run = max(8, _ENTRIES_PER_CALL // width)
        for start in range(0, len(low), run):
            cells = slice(start, start + run)
            yield cells, enclose(outputs, given, self.indices, low[cells], high[cells], order)


def _least_step(slopes: Array, miss: Array) -> Array:
    """Return the shortest steps (k, d) that cancel ``miss`` (k, m), cut to a length."""
    lengths = np.sqrt((slopes * slopes).sum(axis=2)) + TINY
    slopes, miss = np.nan_to_num(slopes / lengths[..., None]), miss / lengths
    if miss.shape[1] > 1:
        gram = slopes @ slopes.swapaxes(1, 2) + EPS**0.75 * np.eye(miss.shape[1])
        miss = np.linalg.solve(gram, (miss * slopes.any(axis=2))[..., None])[..., 0]
    step = -(slopes * miss[..., None]).sum(axis=1)
    step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
    return np.where(np.isnan(step), 0.0, step)


def _within(g: Polynomial, conditions: Enclosure, tops: Array, d: int, target: Array) -> Array:
    """Tighten bounds on cells that the edge crosses.

    Where a condition c is at most zero, g is at most ``g - weight * c`` for any weight >= 0. The
    weight that cancels g's slope across the edge makes that bound close.
    """
    model, span = conditions
    tops = np.where((span.low > 0).any(axis=1, keepdims=True), -np.inf, tops)
    for i in range(span.low.shape[1]):
        crossed = span.high[:, i : i + 1] > 0
        if not (crossed & (tops > target)).any():
            continue
        radius = (model.radius + 0 * model.norm)[:, i : i + 1]
        c = Polynomial(model.monomials, model.coefficients[..., i : i + 1], radius)
        along = sum(g.term(axis) * c.term(axis) for axis in range(d))
        weight = along / sum(c.term(axis) ** 2 + np.zeros_like(tops) for axis in range(d))
        weight = np.where(crossed & (weight > 0) & (weight < np.inf) & (radius < np.inf), weight, 0)
        c.radius = np.where(weight > 0, radius, 0.0)
        g = g.plus(Polynomial(((),), -weight[None]).times(c, len(c.monomials[-1]), np.multiply))
        tops = np.fmin(tops, g.upper_bound(d, np.where(tops > target, target, np.inf)))
    return tops


class _IndexSet(Domain):
    """The box of a region, whose points are reported as the user's indices."""

    def __init__(self, region: Region) -> None:
        ends = np.transpose(region.box)
        super().__init__(ends if len(ends) > 1 else ends[0])
        self._region = region

    def point(self, t: Array) -> Any:
        return super().point(self._region.original(t[None, : self.dimension])[0])

    def lattice(self, points: int) -> Array:
        t, more = super().lattice(points), self._region.landmarks
        return t if more is None else np.vstack([t, more])

    def regions(self, points: int, breaks: Any) -> tuple[Any, ...]:
        grids, more = super().regions(points, breaks), self._region.landmarks
        return grids if more is None else tuple(grid.with_points(more) for grid in grids)

    def located(self, points: list[Any]) -> Array:
        is_same = all(axis.original is axis.index for axis in self._region.axes)
        return super().located(points if is_same else [])

    def words(self, point: Any) -> str:
        return self._region.words(point)

    def weights(self, t: Array) -> Array:
        return self._region.weights(t)

    def weight(self, t: Array) -> float:
        region = self._region
        if region.weight is None:
            return 1.0
        t = t[None, : self.dimension]
        weight = float(region.weights(t)[0])
        is_lost = weight < EPS and np.isinf(region.original(t)).any()  # its limit is zero
        return 0.0 if is_lost else weight


class _NoIndex(PointSet):
    def point(self, t: Array) -> None:
        return None
