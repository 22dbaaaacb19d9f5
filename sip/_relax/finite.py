"""The two ways of solving the relaxation of an affine problem: dense, and large and sparse."""

import time

import numpy as np

from .._base.linalg import EPS, Array, largest
from .._qp.active_set import DiagonalQP, Point, polish, proximal_step
from .._qp.backends import FiniteQP, QPSolution, QPStatus, solve_qp
from .coordinates import NoCommonPoint, WhitenedCoordinates
from .relaxation import Relaxation
from .rows import ORDINARY

_HIGHS_UNKNOWNS = 40  # beyond this, piqp is much faster on dense LPs


class DenseRelaxation(Relaxation):
    """The backend finds the neighbourhood of the solution, and the polish its last digits."""

    coordinates: WhitenedCoordinates

    def _minimise(self, deadline: float) -> None:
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
        better = abs(rise) > 1e-7 * largest(qp.gradient(x)) * size and largest(x) < 1e3 * size
        return x if better else start

    def _step_inside(self, margin: float, deadline: float) -> Array | None:
        G, h, _ = self._unit_rows()
        h = h - margin * (self.rows.family != ORDINARY)
        qp = DiagonalQP(self.coordinates.hessian, self.coordinates.q, G, h, self.scale)
        point = proximal_step(qp, self.u, 0.1)
        if point is None or (G @ point.x - h > margin / 2)[self.rows.family != ORDINARY].any():
            return None
        return point.x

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
    """Return the rows and limits of ``|axes @ x - centre| <= half_width``."""
    room = np.full(len(axes), half_width)
    return np.vstack([axes, -axes]), np.concatenate([room + centre, room - centre])


class SparseRelaxation(Relaxation):
    """A large sparse problem, left to the backend at a tight tolerance."""

    resolution = row_resolution = 1e-11

    def _minimise(self, deadline: float) -> None:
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

    def cost_terms(self) -> float:
        # The backend's tolerances are absolute, in a cost scaled to its largest coefficient.
        slope = largest(self.coordinates.curvature) * self.radius + largest(self.coordinates.q)
        return max(super().cost_terms(), slope * self.radius)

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
