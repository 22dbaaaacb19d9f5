"""The two ways of solving the relaxation of an affine problem: dense, and large and sparse."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._core.linalg import Array, largest
from .._core.tolerances import FEASIBILITY, NOISE, ROUNDING
from .._qp.active_set import DiagonalQP, Point, polish, proximal_step
from .._qp.backends import Backend, solve_qp
from .._qp.entries import entry
from .._qp.journal import note_qp
from .._qp.problem import FAIR, FiniteQP, QPSolution
from .._search.coordinates import NoCommonPoint
from .relaxation import FIRST_REACH, Relaxation, WorkingSet
from .rows import ORDINARY

_FINEST = 10 * ROUNDING  # the relative accuracy that a finite solve is asked for
_DISTANT = 1e8  # a row this many radii away only spoils a backend's scaling
_SAME_COST = 100 * FEASIBILITY  # what a backend's tolerance leaves open
_MANY_UNKNOWNS = 40
_SLACKS = NOISE * 10.0 ** np.arange(5)  # of the radius
_PROXIMITY = 0.1  # the weight of a proximal term, in gradients per radius


class DenseRelaxation(Relaxation):
    """The backend finds the neighbourhood of the solution, and the polish its last digits."""

    def minimise(self, working: WorkingSet, deadline: float) -> WorkingSet:
        G, h, factors = working.unit_rows()
        working, box = self.sized_up(working, h)
        qp = DiagonalQP(self.coordinates.hessian, self.coordinates.q, G, h, working.scale)
        start = np.zeros(working.u.size) if working.boxed else working.u
        # With many unknowns the dual active-set method beats a backend's cold start, if the cost
        # is strictly convex or the start is a vertex.
        at_vertex = not working.boxed and working.binding.sum() >= start.size
        is_large = self.settings.backend.name is None and start.size > _MANY_UNKNOWNS
        warm = is_large and bool(at_vertex or qp.curvature.all())
        likely = np.flatnonzero(working.z) if warm else None
        point, failed = self._solve(qp, start, self.box_rows(box), deadline, likely)
        return replace(
            working,
            u=point.x,
            z=point.z[: h.size] * factors,
            boxed=presses_box(point, h.size, qp.gradient(point.x)),
            backend_failures=working.backend_failures + failed,
        )

    def step_inside(
        self, working: WorkingSet, margin: Array | float, deadline: float
    ) -> Array | None:
        qp = self._tightened(working, margin)
        point = proximal_step(qp, working.u, _PROXIMITY, np.flatnonzero(working.z))
        own = np.flatnonzero(working.rows.family != ORDINARY)
        if point is None or (qp.G @ point.x - qp.h > np.max(margin) / 2)[own].any():
            return None
        return point.x

    def projection(self, working: WorkingSet, last: Array, share: float) -> Array | None:
        """The level method: the cost becomes a row, and its curvature a penalty."""
        coordinates, (margin, budget) = self.coordinates, self.affordable_margin(working)
        margin, budget = share * margin, share * budget
        gradient, curvature = coordinates.gradient(working.u), coordinates.curvature
        length = float(np.linalg.norm(gradient)) or 1.0
        level = (gradient @ working.u + 1.5 * budget) / length
        weight = _PROXIMITY * length / working.radius
        q = -curvature * working.u - weight * last
        # The rows may have no inside, or meet only to rounding.
        for depth in (margin, 0.0, -NOISE * working.radius):
            qp = self._tightened(working, depth)
            rows, limits = np.vstack([qp.G, gradient / length]), np.append(qp.h, level)
            qp = DiagonalQP(curvature + weight, q, rows, limits, working.scale)
            if (point := proximal_step(qp, last, ROUNDING)) is not None:
                rise = coordinates.value(point.x) - coordinates.value(working.u)
                return point.x if rise <= 2 * budget else None
        return None

    def _tightened(self, working: WorkingSet, margin: Array | float) -> DiagonalQP:
        """Return the QP with a margin on the families' rows, in a box around the solution.

        Without the box, a short step in u could be a long one along what the rows hardly see.
        """
        coordinates, (G, h, _) = self.coordinates, working.unit_rows()
        size = largest(coordinates.basis @ working.u / coordinates.units)
        box = self.box_rows(2 * max(size, self.data_size))
        h = np.append(h - margin * (working.rows.family != ORDINARY), box[1])
        rows = np.vstack([G, box[0]])
        return DiagonalQP(coordinates.hessian, coordinates.q, rows, h, working.scale)

    def box_rows(self, half_width: float) -> tuple[Array, Array]:
        """Return the artificial box on theta, as rows and limits for u."""
        rows, factors = self.coordinates.natural_axes
        return np.vstack([rows, -rows]), np.tile(half_width * factors, 2)

    def _solve(
        self,
        qp: DiagonalQP,
        start: Array,
        box: tuple[Array, Array],
        deadline: float,
        likely: Array | None = None,
    ) -> tuple[Point, bool]:
        """Return the solution within the box, whose rows come last, and if the backend failed.

        Given the rows that are ``likely`` to bind, the active-set method does without the backend.
        """
        posed = _for_backend(qp, start)
        failed = False
        if posed is not None and likely is None and self._may_ask_backend(qp, box):
            seconds = deadline - time.perf_counter()
            found = solve_qp(posed, self.settings.backend, tol=FEASIBILITY, seconds=seconds)
            failed = found.residual > FAIR
            start = _better_start(qp, start, found.x * qp.radius(start)) if found.solved else start
        G, accuracy = np.vstack([qp.G, box[0]]), min(self.settings.tol / 1e5, _FINEST)
        for h in _limits_to_try(qp, start, box):
            point = polish(qp._replace(G=G, h=h), start, accuracy, deadline, likely)
            if point is None:
                continue
            bounded = not point.z[qp.h.size :].any()  # or else no backend could have solved it
            if bounded and posed is not None:
                note_qp(lambda: posed)
            return point, failed and bounded
        raise NoCommonPoint

    def _may_ask_backend(self, qp: DiagonalQP, box: tuple[Array, Array]) -> bool:
        """A fragile backend is spared rows that meet only beyond the box, or not at all."""
        if entry(self.settings.backend.name or "").fragile and qp.curvature.any():
            least = _least_norm(qp)
            if least is None or (box[0] @ least > box[1]).any():
                return False
        return self.settings.uses_backend


def _least_norm(qp: DiagonalQP) -> Array | None:
    """Return the point of the rows that is nearest to zero, if they have one."""
    zero = np.zeros(qp.q.size)
    point = proximal_step(qp._replace(curvature=zero + 1, q=zero), zero, 1.0)
    return None if point is None else point.x


def _limits_to_try(qp: DiagonalQP, start: Array, box: tuple[Array, Array]) -> Iterator[Array]:
    """Yield the limits of the rows and the box, and then looser ones that have a common point.

    Rows that force an equality may miss each other by rounding, and the box may be too small.
    """
    rows, limits = box
    yield np.append(qp.h, limits)
    half_widths = np.tile(limits.reshape(2, -1).mean(axis=0), 2)
    # Near x = 0 a binding limit is all cancellation, unless it is exactly zero.
    cancelled = NOISE * np.median(np.abs(qp.h) if qp.h.size else 0.0) * (qp.h != 0)
    for slack in [*qp.radius(start) * _SLACKS, cancelled]:
        if (least := _least_norm(qp._replace(h=qp.h + slack))) is None:
            continue
        needed = 1 + ((rows @ least - limits) / half_widths).max(initial=-1.0)
        if needed < _DISTANT:
            growth = FIRST_REACH * needed if needed > 1 / 2 else 0.0
            yield np.append(qp.h + slack, limits + growth * half_widths)


def _for_backend(qp: DiagonalQP, start: Array) -> FiniteQP | None:
    """Return the QP in units of its radius; None if no row binds."""
    size = qp.radius(start)
    near = qp.h < _DISTANT * size
    if not near.any() or (qp.curvature.all() and (qp.G @ (-qp.q / qp.curvature) <= qp.h).all()):
        return None
    return FiniteQP(np.diag(qp.curvature * size), qp.q, qp.G[near], qp.h[near] / size)


def _better_start(qp: DiagonalQP, last: Array, found: Array) -> Array:
    """Where the solution is not unique, staying near the last one is what makes cuts converge."""
    size, rise = qp.radius(last), (found - last) @ qp.gradient((found + last) / 2)
    differs = abs(rise) > _SAME_COST * largest(qp.gradient(found)) * size
    return found if differs and largest(found) < 1e3 * size else last


def presses_box(point: Point, rows: int, gradient: Array) -> bool:
    """Tell whether the artificial box, whose rows follow so many others, holds a solution."""
    return bool(point.z[rows:].sum() > _FINEST * largest(gradient))


class SparseRelaxation(Relaxation):
    """A large sparse problem, left to the backend, or to the default one if that falls short."""

    def minimise(self, working: WorkingSet, deadline: float) -> WorkingSet:
        _, h, factors = working.unit_rows()
        working, box = self.sized_up(working, h)
        size = working.scale if working.boxed else working.radius
        solution, failed = self._solve(working, h, size, None, deadline)
        if unbounded := not solution.solved:
            size, (solution, failed) = box, self._solve(working, h, box, 1.0, deadline)
        if not solution.solved and time.perf_counter() < deadline:
            raise NoCommonPoint
        boxed = unbounded and largest(solution.x) > 0.5
        return replace(
            working,
            u=solution.x * size,
            z=solution.z * factors,
            y=solution.y,
            boxed=boxed,
            backend_failures=working.backend_failures + (failed or (unbounded and not boxed)),
        )

    def step_inside(
        self, working: WorkingSet, margin: Array | float, deadline: float
    ) -> Array | None:
        h = working.unit_rows()[1] - margin * (working.rows.family != ORDINARY)
        solution, _ = self._solve(working, h, working.radius, None, deadline)
        return solution.x * working.radius if solution.solved else None

    def _solve(
        self, working: WorkingSet, h: Array, size: float, box: float | None, deadline: float
    ) -> tuple[QPSolution, bool]:
        """Return the solution, and whether the default backend had to replace the user's."""
        program, coordinates = self.survey.program, self.coordinates
        bound = None if box is None else np.full(working.u.size, box)
        qp = FiniteQP(
            coordinates.hessian * size,
            coordinates.q,
            working.unit_rows()[0],
            np.where(h < size / _FINEST, h, np.inf) / size,
            None if program.A is None else coordinates.rows(program.A),
            None if program.A is None else program.b / size,
            None if bound is None else -bound,
            bound,
        )
        chosen = self.settings.backend
        solution, replaced = None, False
        if chosen.name is None or not working.backend_failures:
            solution = solve_qp(qp, chosen, tol=_FINEST, seconds=deadline - time.perf_counter())
        if solution is None or (chosen.name and solution.residual > 100 * _FINEST):
            other = solve_qp(qp, Backend(), tol=_FINEST, seconds=deadline - time.perf_counter())
            if solution is None or other.residual < solution.residual:
                solution, replaced = other, other.solved
        if solution.solved:
            note_qp(lambda: qp)
        return solution, replaced
