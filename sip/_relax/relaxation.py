"""The finite QP on a working set of points: its rows, a lower bound, and a point inside it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.linalg import EPS, Array, largest, reciprocal, row_norms, scale_rows, stack
from .._certify.local import VANISHING
from .._certify.verify import Inspector
from .._model.families import AffineFamily
from .._model.problem import SemiInfiniteQP
from .coordinates import Coordinates, NoCommonPoint
from .rows import CUT, ORDINARY, Rows

_NO_LIMIT = 1e100


class Settings(NamedTuple):
    """What every relaxation is told; ``shift`` is a margin that the caller wants on every g."""

    tol: float
    backend: str | None
    shift: float = 0.0


class Relaxation:
    """The working set, and what follows from its solution ``u`` with multipliers ``z``.

    An artificial box keeps an unbounded relaxation finite; while it binds there is no bound.
    """

    resolution = 1e-13  # of the lower bound, relative to the terms of the cost
    row_resolution = 1e-13  # to which the rows are kept

    def __init__(self, inspector: Inspector, coordinates: Coordinates, settings: Settings) -> None:
        self.problem, self.inspector = coordinates.problem, inspector
        self.coordinates, self.settings = coordinates, settings
        self.u = np.zeros(coordinates.q.size)
        self.rows = _ordinary_rows(self.problem, coordinates)
        self.z = np.zeros(len(self.rows))
        self.scale = self._needed = 0.0  # the size of u if u itself is smaller
        self.reach, self.boxed = 1e3, False  # the box, in multiples of the size of the data
        self.terms = 0.0  # cost_terms() at the last solution
        self.backend_failures = 0
        self.counts_constant = True  # whether the gap must suit a least-squares residual too

    def minimise(self, deadline: float) -> None:
        """Solve on the working set, or raise NoCommonPoint."""
        self._minimise(deadline)
        self.terms = self.cost_terms()

    def _minimise(self, deadline: float) -> None:
        """Set ``u``, ``z`` and ``boxed``."""
        raise NotImplementedError

    def _step_inside(self, margin: float, deadline: float) -> Array | None:
        """Return a nearly optimal point that far inside every family's rows, if there is one."""
        raise NotImplementedError

    def _residual_cost(self) -> float:
        """Return how far the Lagrangian may fall below its value at u; inf without evidence."""
        raise NotImplementedError

    def add(
        self,
        index: int,
        t: Array,
        expiry: float,
        theta: Array | None = None,
        blur: Array | None = None,
    ) -> int:
        """Add rows of a family at t, and count them: both sides, or the worse side at theta."""
        if not len(t):
            return 0
        new = self._rows_at(index, t, theta, blur)
        own = self.rows.family == index
        known = set(map(bytes, np.column_stack([self.rows.t[own], self.rows.side[own]])))
        fresh = []
        for position, key in enumerate(map(bytes, np.column_stack([new.t, new.side]))):
            if key not in known:
                known.add(key)
                fresh.append(position)
        new.expiry[:] = expiry
        self._append(new[np.array(fresh, int)])
        return len(fresh)

    def _append(self, new: Rows) -> None:
        self.rows = Rows.join([self.rows, new])
        self.z = np.append(self.z, np.zeros(len(new)))

    def _rows_at(self, index: int, t: Array, theta: Array | None, blur: Array | None) -> Rows:
        watch, coordinates = self.inspector.watches[index], self.coordinates
        assert isinstance(watch.family, AffineFamily)
        parts = [s._replace(a=s.a.copy()) for s in watch.family._samples(t, coordinates.units.size)]
        a, limits = stack([part.a for part in parts]), stack([part.limits for part in parts])
        signs = watch.family._signs
        if theta is None:
            point, side = np.divmod(np.arange(limits.size), signs.size)
        else:
            point, side = np.arange(len(t)), ((a @ theta)[:, None] * signs - limits).argmax(axis=1)
        h = limits[point, side] - signs[side] * (a @ coordinates.origin)[point]
        h -= self.settings.shift
        size = np.linalg.norm(watch.columns * coordinates.units)
        free = coordinates.free_sizes(a)
        real = free > VANISHING * size
        if not real.all():  # a row may be small only because the family's weight is
            small = ~real & (free > 1e-8 * Coordinates.free_sizes(coordinates, a))
            if small.any():
                real[small] = ~watch.local.vanishes(t[small])
        real = real[point]
        G = scale_rows(coordinates.rows(a)[point], signs[side] * real)
        terms = size * largest(coordinates.origin / coordinates.units) + watch.usual_limit
        if blur is not None:
            h += blur[point] * (terms + size * (self.scale if self.boxed else self.radius))
        return Rows.new(G, h, index, t[point], side)[real | (h < -1e-13 * terms)]

    def binding(self) -> Array:
        """Mark the rows whose multipliers are more than noise."""
        force = self.z * row_norms(self.rows.G)
        return force > 1e-9 * force.max(initial=0.0)

    def forget(self, round_number: int) -> None:
        """Drop the rows whose time is up."""
        keep = self.rows.expiry >= round_number
        self.rows, self.z = self.rows[keep], self.z[keep]

    @property
    def radius(self) -> float:
        return max(largest(self.u), self.scale)

    def _unit_rows(self) -> tuple[Array, Array, Array]:
        """Return the rows at unit length, their limits, and the factors that did it."""
        norms = row_norms(self.rows.G)
        if (self.rows.h[norms == 0] < 0).any():
            raise NoCommonPoint
        factors = reciprocal(norms)
        limits = np.where(norms > 0, self.rows.h * factors, _NO_LIMIT)
        return scale_rows(self.rows.G, factors), limits, factors

    def _size_up(self, h: Array) -> float:
        """Settle ``scale``, erring low, and return the half-width of the artificial box."""
        q, curvature = self.coordinates.q, self.coordinates.curvature
        # Later rows may show that the first guess was too high; those beside pins show nothing.
        limits = h[np.isfinite(self.rows.expiry)] if self.scale else h
        nearest = limits[limits > 0].min(initial=np.inf)
        if not self.scale:
            unconstrained = largest(q) / largest(curvature) if q.any() and curvature.any() else 1.0
            self.scale = min(unconstrained, nearest)
            self._needed = -h.min(initial=0.0)  # the origin is at least this far from feasible
        self.scale = self._needed or min(self.scale, nearest)
        farthest = largest(q[curvature > 0] / curvature[curvature > 0])
        return self.reach * max(self.scale, largest(h[h < _NO_LIMIT]), farthest)

    def cost_terms(self) -> float:
        """Return the size of the terms whose rounding limits the accuracy of the cost."""
        coordinates, binding = self.coordinates, self.z > 0
        size = np.abs(self.u) + max(self.scale - largest(self.u), 0.0)
        curved = coordinates.curved(self.u)
        own = (np.abs(coordinates.q) + np.abs(curved) + EPS * coordinates.curvature * size) @ size
        # Skewed units inflate the second measure of the rows' share, huge multipliers the first.
        by_entry = self.z[binding] @ abs(self.rows.G[binding]) @ size
        by_norm = float(np.linalg.norm(coordinates.q + curved)) * self._length()
        return float(own + np.clip(by_entry, 1e-3 * by_norm, by_norm) + abs(coordinates.offset))

    def _length(self) -> float:
        return max(float(np.linalg.norm(self.u)), self.scale)

    def usual_lengths(self) -> Array:
        """Return the median length of each family's rows."""
        norms, lengths = row_norms(self.rows.G), np.zeros(len(self.inspector.watches))
        own = (norms > 0) & (self.rows.side != CUT) & (self.rows.family != ORDINARY)
        for index in np.unique(self.rows.family[own]):
            ordered = np.sort(norms[own & (self.rows.family == index)])
            lengths[index] = ordered[ordered.size // 2]
        return lengths

    def reference(self, objective: float, resolution: float | None = None) -> float:
        """Return what a gap is relative to."""
        size, factor = abs(objective), self.problem._factor
        if factor is not None and self.counts_constant:
            size = min(size, abs(objective + factor[1] @ factor[1] / 2))
        share = (resolution or self.resolution) / max(self.settings.tol, 1e-12)
        floor = self.terms * min(share, 1.0)
        return max(size, floor) or 1.0

    def lower_bound(self) -> float:
        """Return the dual value of the multipliers, less what their residual could hide."""
        if self.boxed:
            return -np.inf
        lagrangian = self.coordinates.value(self.u) + self.z @ (self.rows.G @ self.u - self.rows.h)
        return float(lagrangian - self._residual_cost() - 8 * EPS * self.terms)

    def inner_point(self, deadline: float) -> Array | None:
        """Spend a quarter of the tolerance on moving inside the rows; None if they have no inside.

        Between rows that are close enough together, such a point is feasible everywhere.
        """
        value, tol = self.coordinates.value(self.u), self.settings.tol
        budget = tol / 4 * self.reference(value, self.row_resolution)
        price = (self.z * row_norms(self.rows.G))[self.rows.family != ORDINARY].sum()
        margin = min(tol / 4 * self.radius, budget / price if price else np.inf)
        for _ in range(4):
            u = self._step_inside(margin, deadline)
            if u is not None and self.coordinates.value(u) - value <= 2 * budget:
                return u
            margin /= 30
            if margin < 4 * EPS * self.radius:
                break
        return None


def _ordinary_rows(problem: SemiInfiniteQP, coordinates: Coordinates) -> Rows:
    lb, ub = problem._box()
    identity = sp.eye_array(lb.size, format="csr")
    blocks = [(identity, ub), (-identity, -lb)]
    if problem.G is not None:
        blocks.append((problem.G, problem.h))
    parts = [Rows.new(coordinates.rows(np.zeros((0, lb.size))), np.zeros(0), ORDINARY)]
    for side, (a, limits) in enumerate(blocks):
        finite = np.isfinite(limits)
        if not finite.any():
            continue
        a, h = a[finite], limits[finite] - a[finite] @ coordinates.origin
        size = Coordinates.free_sizes(coordinates, a)
        real = coordinates.free_sizes(a) > VANISHING * size
        broken = h < -1e-13 * size * largest(coordinates.origin / coordinates.units)
        G = scale_rows(coordinates.rows(a), 1.0 * real)
        parts.append(Rows.new(G, h, ORDINARY, np.argwhere(finite), side)[real | broken])
    return Rows.join(parts)
