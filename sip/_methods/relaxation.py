"""The finite QP on a working set of points: its rows, its solution, and a point inside it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from .._check.allowance import Allowance
from .._core.linalg import Array, Matrix, largest, reciprocal, row_norms, scale_rows
from .._core.tolerances import EPS, NEGLIGIBLE_FORCE, NOISE, ROUNDING
from .._qp.backends import Backend
from .._search.coordinates import Coordinates, NoCommonPoint
from .._search.survey import Survey
from .curvature import Hessian
from .rows import ORDINARY, Rows

NO_LIMIT = 1e100
_NEGLIGIBLE_LIMIT = EPS**1.5  # a limit this small, in units, says nothing of the size of u
FIRST_REACH = 30.0  # of the data: a small box keeps early iterates where cuts are informative
_NEARLY_FIXED = 1e-4  # of a row's size, left free by the equalities
_LEFT_FREE = EPS**0.5  # a row with less of its size outside the equalities is fixed by them


class Settings(NamedTuple):
    """What every relaxation is told. The constraints are ``g + margin <= 0``."""

    tol: float
    backend: Backend
    margin: float = 0.0
    uses_backend: bool = True  # even for a QP that the active-set method could solve alone


class SQPState(NamedTuple):
    """What an SQP carries from one step to the next."""

    damping: float = 1.0
    predicted_fall: float = np.inf  # of the cost, by the last model
    data_size: float = 0.0  # as first seen
    least_scale: float = 0.0
    hessians: Mapping[int, Hessian] = MappingProxyType({})
    last_step: float = 0.0  # its length
    interior: bool = False  # whether an interior-point method found u, with its margin


@dataclass(frozen=True, eq=False)
class WorkingSet:
    """Rows, and their last solution u with multipliers z, and y for any equalities.

    An artificial box, ``reach`` times the size of the data, keeps an unbounded relaxation finite.
    """

    rows: Rows
    u: Array
    z: Array
    y: Array | None = None
    scale: float = 0.0  # the size of u if u itself is smaller
    needed: float = 0.0  # the origin is at least this far from feasible
    reach: float = FIRST_REACH
    boxed: bool = False
    paused: bool = False  # short of a solution, since more rows are needed first
    may_pause: bool = True
    strained: bool = False  # some multipliers have been as large as a conflict makes them
    noisy: bool = False  # rounding has undone a margin, so each must now exceed the rounding of g
    backend_failures: int = 0
    sqp: SQPState = SQPState()  # noqa: RUF009

    @property
    def radius(self) -> float:
        return max(largest(self.u), self.scale)

    @property
    def binding(self) -> Array:
        """Mark the rows whose multipliers are more than noise."""
        force = self.z * row_norms(self.rows.G)
        return force > NEGLIGIBLE_FORCE * force.max(initial=0.0)

    def with_rows(self, new: Rows) -> "WorkingSet":
        return replace(
            self, rows=Rows.join([self.rows, new]), z=np.append(self.z, np.zeros(len(new)))
        )

    def keeping(self, kept: Array) -> "WorkingSet":
        return replace(self, rows=self.rows[kept], z=self.z[kept])

    def unit_rows(self) -> tuple[Array, Array, Array]:
        """Return the rows at unit length, their limits, and the factors that did it."""
        norms = row_norms(self.rows.G)
        if (self.rows.h[norms == 0] < 0).any():
            raise NoCommonPoint
        factors = reciprocal(norms)
        limits = np.where(norms > 0, self.rows.h * factors, NO_LIMIT)
        return scale_rows(self.rows.G, factors), limits, factors


@dataclass(frozen=True, eq=False)
class Relaxation:
    """How the working sets of one problem are made and solved."""

    survey: Survey
    coordinates: Coordinates
    settings: Settings

    def minimise(self, working: WorkingSet, deadline: float) -> WorkingSet:
        """Solve on the working set, or raise NoCommonPoint."""
        raise NotImplementedError

    def step_inside(
        self, working: WorkingSet, margin: Array | float, deadline: float
    ) -> Array | None:
        """Return a nearly optimal u that far inside every family's rows, if there is one."""
        raise NotImplementedError

    def projection(self, working: WorkingSet, last: Array, share: float) -> Array | None:
        """Return the nearly optimal u nearest to ``last`` that keeps a share of the margin."""
        return None

    def hessian_of_rows(self, working: WorkingSet) -> Array | float:
        """Return the Hessian in theta of the constraints, under their multipliers."""
        return 0.0

    def local_optimum(self, working: WorkingSet) -> float:
        """Return the cost that the relaxation expects to reach. It bounds nothing."""
        return self.coordinates.value(working.u)

    def start(self, theta: Array) -> WorkingSet:
        """Return the working set of the ordinary inequalities alone."""
        coordinates, n = self.coordinates, theta.size
        parts = [
            Rows.new(coordinates.rows(np.zeros((0, n))), np.zeros(0), ORDINARY, np.zeros((0, 1)))
        ]
        for number, block in enumerate(self.survey.program.blocks):
            finite = np.isfinite(block.limits)
            if block.equal or not finite.any():
                continue
            a = block.rows[finite]
            h, size = block.limits[finite] - a @ coordinates.origin, coordinates.sizes(a)
            real = coordinates.free_sizes(a) > NOISE * size
            broken = h < -ROUNDING * size * largest(coordinates.origin / coordinates.units)
            G = scale_rows(coordinates.rows(a), 1.0 * real)
            parts.append(Rows.new(G, h, ORDINARY, np.argwhere(finite), number)[real | broken])
        rows = Rows.join(parts)
        return WorkingSet(rows, np.zeros(coordinates.q.size), np.zeros(len(rows)))

    def add(
        self,
        working: WorkingSet,
        index: int,
        t: Array,
        expiry: float,
        theta: Array | None = None,
    ) -> WorkingSet:
        """Add the new rows of a family at t: both sides, or the worse side at theta."""
        if not len(t):
            return working
        rows, new = working.rows, self._rows_at(working, index, t, theta)
        own = (rows.family == index) & ~rows.cut
        known = set(map(tuple, np.column_stack([rows.t[own], rows.side[own]]).tolist()))
        keys = map(tuple, np.column_stack([new.t, new.side]).tolist())
        fresh = {key: position for position, key in enumerate(keys) if key not in known}
        new = new[np.fromiter(fresh.values(), int)]
        return working.with_rows(replace(new, expiry=np.full(len(new), float(expiry))))

    def plain_rows(self, index: int, t: Array, theta: Array | None) -> tuple[Rows, Matrix, Array]:
        """Return an affine family's rows, its own a(t), and the place in t of each row."""
        coordinates, family = self.coordinates, self.survey.affine[index].family
        a, limits, signs = family._whole_sample(t, coordinates.units.size)
        G, point, side = coordinates.rows(a), np.arange(len(t)), np.zeros(len(t), int)
        if signs.size > 1 and theta is None:
            point, side = np.divmod(np.arange(limits.size), signs.size)
            G = G[point]
        elif signs.size > 1:
            side = ((a @ theta)[:, None] * signs - limits).argmax(axis=1)
        h = limits[point, side] - signs[side] * (a @ coordinates.origin)[point]
        G = scale_rows(G, signs[side]) if signs.min() < 0 else G
        return Rows.new(G, h - self.settings.margin, index, t[point], side), a, point

    def _rows_at(self, working: WorkingSet, index: int, t: Array, theta: Array | None) -> Rows:
        """Return those rows, less any that are only the rounding of a zero."""
        chart, coordinates = self.survey.affine[index], self.coordinates
        rows, a, point = self.plain_rows(index, t, theta)
        size, sizes = np.linalg.norm(chart.columns * coordinates.units), coordinates.sizes(a)
        free = sizes if coordinates.free is None else coordinates.free_sizes(a)
        if (held := free < _NEARLY_FIXED * sizes).any():
            # What the equalities leave of such a row is so small that rounding could tighten it.
            moves = abs(coordinates.basis) @ np.abs(working.u) * (not working.boxed)
            room = EPS * held * (abs(a) @ (moves + np.abs(coordinates.origin)))
            rows = replace(rows, h=rows.h + room[point])
        if (real := free > NOISE * size).all():
            return rows
        # A row may be small only because the family's weight is.
        if (small := ~real & (free > _LEFT_FREE * sizes)).any():
            real[small] = ~chart.vanishes(t[small])
        terms = size * largest(coordinates.origin / coordinates.units) + chart.usual_limit
        rows = replace(rows, G=scale_rows(rows.G, 1.0 * real[point]))
        return rows[real[point] | (rows.h < -ROUNDING * terms)]

    @cached_property
    def data_size(self) -> float:
        """How far from zero, in natural units, the data suggest that a solution lies."""
        coordinates, curvature = self.coordinates, self.coordinates.curvature
        if curvature.all() and not self.survey.program.large:
            bottom = coordinates.basis @ (coordinates.q / curvature) / coordinates.units
            return max(largest(bottom), 1.0)
        return max(
            1.0,
            *(c.demand / (c.columns @ coordinates.units or np.inf) for c in self.survey.charts),
            0.0,
        )

    def sized_up(self, working: WorkingSet, h: Array) -> tuple[WorkingSet, float]:
        """Settle ``scale``, erring low, and return the half-width of the artificial box too."""
        q, curvature = self.coordinates.q, self.coordinates.curvature
        scale, needed = working.scale, working.needed
        # Later rows may show that the first guess was too high. Those beside a zero do not count.
        limits = h[np.isfinite(working.rows.expiry)] if scale else h
        if not scale:
            scale = largest(q) / largest(curvature) if q.any() and curvature.any() else 1.0
            needed = -h.min(initial=0.0)
        scale = needed or min(scale, limits[limits > _NEGLIGIBLE_LIMIT].min(initial=np.inf))
        box = working.reach * self.data_size
        return replace(working, scale=scale, needed=needed), box

    def _rounding_margins(self, working: WorkingSet) -> Array:
        """Return for each unit row the rounding of g there, and more if the checker demands it."""
        rows, theta = working.rows, self.coordinates.theta(working.u)
        margins = np.zeros(len(rows))
        for index, family in enumerate(self.survey.program.families):
            if (own := rows.family == index).any():
                t, allowance = rows.t[own, : family._domain.dimension], Allowance(family, theta)
                rounding = np.maximum(1.5 * EPS * family._terms(theta, t), allowance.noise(t))
                margins[own] = rounding - allowance.at(t, measured=False).clip(None, 0)
        return margins * reciprocal(row_norms(rows.G))

    def affordable_margin(self, working: WorkingSet) -> tuple[Array | float, float]:
        """Return a margin for the unit rows, and what it may cost: a quarter of the tolerance."""
        tol, rows, program = self.settings.tol, working.rows, self.survey.program
        theta = self.coordinates.theta(working.u)
        budget = tol / 4 * self.survey.gap_scale(theta, tol, None if program.affine else ROUNDING)
        aim = min(budget, tol / 4 * program.objective.cost_scale(theta, tol))
        prices = working.z * row_norms(rows.G) * (rows.family != ORDINARY)
        margin = min(tol / 4 * working.radius, aim / prices.sum() if prices.any() else np.inf)
        if not working.noisy:
            return margin, budget
        margins = np.maximum(margin, self._rounding_margins(working))
        return margins, max(budget, float(prices @ margins))

    def inner_point(self, working: WorkingSet, deadline: float) -> Array | None:
        """Return a point inside the rows that costs little more than the solution.

        Between rows that are close enough together, such a point is feasible everywhere.
        """
        (margin, budget), value = self.affordable_margin(working), self.coordinates.value
        u = self.step_inside(working, margin, deadline)
        return u if u is not None and value(u) <= value(working.u) + 2 * budget else None
