"""The finite QP on a working set of points: its solution, a lower bound, and a point inside it."""

import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ._backends import FiniteQP, QPSolution, QPStatus, solve_qp
from ._coordinates import Coordinates, NoCommonPoint, WhitenedCoordinates
from ._families import AffineFamily
from ._linalg import EPS, Array, largest, reciprocal, row_norms, scale_rows, stack
from ._polish import DiagonalQP, Point, polish, proximal_step
from ._problem import SemiInfiniteQP
from ._rows import CUT, ORDINARY, Rows
from ._verify import Inspector

_VANISHING = 1e-14  # a row this much smaller than its family's largest is rounding noise
_NO_LIMIT = 1e100
_HIGHS_UNKNOWNS = 40  # beyond this, piqp is faster on dense LPs too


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
        self.backend_failures = 0

    def minimise(self, deadline: float) -> None:
        """Set ``u``, ``z`` and ``boxed``, or raise NoCommonPoint."""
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
        new = self._rows_at(index, t, theta, blur) if len(t) else None
        if new is None:
            return 0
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
        a, limits, signs = (
            stack([p.a for p in parts]),
            stack([p.limits for p in parts]),
            parts[0].signs,
        )
        if theta is None:
            point, side = np.divmod(np.arange(limits.size), signs.size)
        else:
            point, side = np.arange(len(t)), ((a @ theta)[:, None] * signs - limits).argmax(axis=1)
        h = limits[point, side] - signs[side] * (a @ coordinates.origin)[point]
        h -= self.settings.shift
        size = np.linalg.norm(watch.columns * coordinates.units)
        real = (coordinates.free_sizes(a) > _VANISHING * size)[point]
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
        return (
            scale_rows(self.rows.G, factors),
            np.where(norms > 0, self.rows.h * factors, _NO_LIMIT),
            factors,
        )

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
        through_rows = min(
            self.z[binding] @ abs(self.rows.G[binding]) @ size,
            float(np.linalg.norm(coordinates.q + curved)) * self._length(),
        )
        return float(own + through_rows + abs(coordinates.offset))

    def _length(self) -> float:
        return max(float(np.linalg.norm(self.u)), self.scale)

    def family_scales(self) -> Array:
        """Return the size of each family's terms as the finite QP sees them."""
        longest = np.zeros(len(self.inspector.watches) + 1)  # the last is for ordinary rows
        np.maximum.at(longest, self.rows.family, row_norms(self.rows.G) * (self.rows.side != CUT))
        return longest * self.radius

    def reference(self, objective: float, resolution: float | None = None) -> float:
        """Return what a gap is relative to."""
        size, factor = abs(objective), self.problem._factor
        if factor is not None:
            size = min(size, abs(objective + factor[1] @ factor[1] / 2))
        share = (resolution or self.resolution) / max(self.settings.tol, 1e-12)
        floor = self.cost_terms() * min(share, 1.0)
        return max(size, floor) or 1.0

    def lower_bound(self) -> float:
        """Return the dual value of the multipliers, less what their residual could hide."""
        if self.boxed:
            return -np.inf
        lagrangian = self.coordinates.value(self.u) + self.z @ (self.rows.G @ self.u - self.rows.h)
        return float(lagrangian - self._residual_cost() - 8 * EPS * self.cost_terms())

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
        real = coordinates.free_sizes(a) > _VANISHING * size
        broken = h < -1e-13 * size * largest(coordinates.origin / coordinates.units)
        G = scale_rows(coordinates.rows(a), 1.0 * real)
        parts.append(Rows.new(G, h, ORDINARY, np.argwhere(finite), side)[real | broken])
    return Rows.join(parts)


class DenseRelaxation(Relaxation):
    """The backend finds the neighbourhood of the solution, and the polish its last digits."""

    coordinates: WhitenedCoordinates

    def minimise(self, deadline: float) -> None:
        coordinates = self.coordinates
        G, h, factors = self._unit_rows()
        box = self._size_up(h)
        qp = DiagonalQP(coordinates.hessian, coordinates.q, G, h, self.scale)
        start = np.zeros(self.u.size) if self.boxed else self.u
        point = self._solve(qp, start, box_rows(np.eye(start.size), box, 0.0), deadline)
        self.u, self.z = point.x, point.z[: h.size] * factors
        self.u[np.abs(self.u) < EPS * self.scale] = 0
        self.boxed = bool(point.z[h.size :].sum() > 1e-12 * largest(qp.gradient(self.u)))

    def _solve(
        self, qp: DiagonalQP, start: Array, box: tuple[Array, Array], deadline: float
    ) -> Point:
        """Return the solution within the box, whose rows come last."""
        suggestion = self._ask_backend(qp, start, deadline)
        start = start if suggestion is None else suggestion
        G, accuracy = np.vstack([qp.G, box[0]]), min(1e-5 * self.settings.tol, 1e-12)
        # Rows that force an equality between them may miss each other by a rounding error.
        for ease, widen in ((0, 1), (1e-15, 1), (1e-14, 1), (1e-12, 1e3), (1e-10, 1e6)):
            h = np.concatenate([qp.h + ease * qp.radius(start), box[1] * widen])
            point = polish(qp._replace(G=G, h=h), start, accuracy, deadline)
            if point is not None:
                # An unbounded QP is no failure of the backend's.
                self.backend_failures += suggestion is None and not point.z[qp.h.size :].any()
                return point
        raise NoCommonPoint

    def _ask_backend(self, qp: DiagonalQP, start: Array, deadline: float) -> Array | None:
        """Return the backend's solution, ``start`` if that is the better start, or None."""
        size, backend = qp.radius(start), self.settings.backend
        near = qp.h < 1e8 * size
        if not near.any() or (qp.curvature.all() and (qp.G @ (-qp.q / qp.curvature) <= qp.h).all()):
            return start  # no row binds
        if backend is None and start.size > _HIGHS_UNKNOWNS:
            backend = "piqp"
        solution = solve_qp(
            FiniteQP(np.diag(qp.curvature * size), qp.q, qp.G[near], qp.h[near] / size),
            backend,
            tol=1e-9,
            seconds=deadline - time.perf_counter(),
            diagnose=False,
        )
        if solution.status is not QPStatus.SOLVED:
            return None
        x = solution.x * size
        # Where the solution is not unique, staying near the last one is what makes cuts converge.
        rise = (x - start) @ qp.gradient((x + start) / 2)
        return (
            x
            if abs(rise) > 1e-7 * largest(qp.gradient(x)) * size and largest(x) < 1e3 * size
            else start
        )

    def _step_inside(self, margin: float, deadline: float) -> Array | None:
        G, h, _ = self._unit_rows()
        h = h - margin * (self.rows.family != ORDINARY)
        qp = DiagonalQP(self.coordinates.hessian, self.coordinates.q, G, h, self.scale)
        point = proximal_step(qp, self.u, 0.1)
        return (
            None
            if point is None or (G @ point.x - h > margin / 2)[self.rows.family != ORDINARY].any()
            else point.x
        )

    def _residual_cost(self) -> float:
        coordinates = self.coordinates
        gradient = coordinates.curved(self.u) + coordinates.q
        residual = np.abs(gradient + self.z @ self.rows.G)
        # Curvature limits the fall exactly. Without it, only a residual at the level of rounding
        # counts as evidence, and is charged over a distance as large as u.
        exact = np.full(residual.size, np.inf)
        np.divide(residual**2 / 2, coordinates.hessian, out=exact, where=coordinates.hessian > 0)
        tiny = residual <= 1e-9 * (largest(gradient) + 1e-4 * largest(coordinates.q))
        return float(np.minimum(exact, np.where(tiny, residual * self.radius, np.inf)).sum())


def box_rows(axes: Array, half_width: float, centre: Array | float) -> tuple[Array, Array]:
    room = np.full(len(axes), half_width)
    return np.vstack([axes, -axes]), np.concatenate([room + centre, room - centre])


class SparseRelaxation(Relaxation):
    """A large sparse problem, left to the backend at a tight tolerance."""

    resolution = row_resolution = 1e-11

    def minimise(self, deadline: float) -> None:
        _, h, factors = self._unit_rows()
        box = self._size_up(h)
        size = self.scale if self.boxed else self.radius
        solution, self.boxed = self._solve(h, size, None, deadline), False
        if solution.status is not QPStatus.SOLVED:
            self.backend_failures += 1
            size, solution = box, self._solve(h, box, 1.0, deadline)
            self.boxed = True
        if solution.status is not QPStatus.SOLVED and time.perf_counter() < deadline:
            raise NoCommonPoint
        self.u, self.z = solution.x * size, solution.z * factors
        self.boxed &= largest(solution.x) > 0.5
        self._y = solution.y

    def _solve(self, h: Array, size: float, box: float | None, deadline: float) -> QPSolution:
        problem, coordinates = self.problem, self.coordinates
        bound = None if box is None else np.full(self.u.size, box)
        qp = FiniteQP(
            coordinates.hessian * size,
            coordinates.q,
            self._unit_rows()[0],
            np.where(h < 1e12 * size, h, np.inf) / size,
            None if problem.A is None else coordinates.rows(problem.A),
            None if problem.A is None else problem.b / size,
            None if bound is None else -bound,
            bound,
        )
        seconds = deadline - time.perf_counter()
        return solve_qp(qp, self.settings.backend, tol=1e-12, seconds=seconds, diagnose=False)

    def _step_inside(self, margin: float, deadline: float) -> Array | None:
        h = self._unit_rows()[1] - margin * (self.rows.family != ORDINARY)
        solution = self._solve(h, self.radius, None, deadline)
        inside = solution.status is QPStatus.SOLVED
        return solution.x * self.radius if inside else None

    def _residual_cost(self) -> float:
        problem, coordinates = self.problem, self.coordinates
        curved = coordinates.curved(self.u)
        residual, mismatch = curved + coordinates.q + self.z @ self.rows.G, 0.0
        if problem.A is not None:
            A = coordinates.rows(problem.A)
            residual, mismatch = residual + self._y @ A, self._y @ (A @ self.u - problem.b)
        terms = largest(coordinates.q) + largest(coordinates.hessian) * self.radius
        if largest(residual) > 1e-8 * terms:
            return np.inf
        return float(np.linalg.norm(residual) * self._length() - mismatch)
