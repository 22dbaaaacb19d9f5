"""The relaxation of a problem with nonlinear families, solved by a safeguarded SQP."""

import time
from contextlib import suppress

import numpy as np

from ._checks import NotFiniteError, show_point
from ._coordinates import NoCommonPoint, WhitenedCoordinates
from ._families import NonlinearFamily
from ._linalg import EPS, Array, largest, reciprocal, row_norms
from ._polish import DiagonalQP
from ._relaxation import DenseRelaxation, Settings, box_rows
from ._rows import CUT, Rows
from ._verify import Inspector

_MAX_STEPS = 60
_MAX_BACKTRACKS = 25


class NonlinearRelaxation(DenseRelaxation):
    """Rows of nonlinear families are linearised afresh at each iterate.

    Steps use the Hessian of the Lagrangian, damped, and must lower an exact penalty function. For
    a convex g the linearisations are valid cuts, so the multipliers give a true lower bound, and
    the cuts at rejected steps are kept to make up for any kinks.
    """

    resolution = 1e-11

    def __init__(
        self,
        inspector: Inspector,
        coordinates: WhitenedCoordinates,
        settings: Settings,
        theta: Array,
    ) -> None:
        super().__init__(inspector, coordinates, settings)
        self.u = self._start = coordinates.nearest(theta)
        self._nonlinear = [
            (index, watch.family, watch.derivatives)
            for index, watch in enumerate(inspector.watches)
            if isinstance(watch.family, NonlinearFamily)
        ]
        self._damping, self._errors, self._box = 1.0, np.zeros(0), (0.0, 0.0)
        self._checked_jacobians, self._struggles = False, 0

    def _rows_at(self, index: int, t: Array, theta: Array | None, blur: Array | None) -> Rows:
        if not isinstance(self.inspector.watches[index].family, NonlinearFamily):
            return super()._rows_at(index, t, theta, blur)
        return Rows.new(np.zeros((len(t), self.u.size)), np.zeros(len(t)), index, t, moving=True)

    def _typical(self, theta: Array) -> Array:
        size = max(largest(theta / self.coordinates.units), self.scale) or 1.0
        return np.maximum(np.abs(theta), 0.1 * size * self.coordinates.units)

    def _points(self, index: int, among: Array) -> tuple[Array, Array]:
        chosen = np.flatnonzero((self.rows.family == index) & among)
        return chosen, self.rows.t[chosen, : self.inspector.watches[index].family._domain.dimension]

    def _linearise(self, u: Array, rows: Rows) -> Array:
        """Move the moving rows to u, and return the error that each may have."""
        theta, errors = self.coordinates.theta(u), np.zeros(len(rows))
        for index, family, derivatives in self._nonlinear:
            chosen = np.flatnonzero((rows.family == index) & rows.moving)
            if chosen.size:
                t = rows.t[chosen, : family._domain.dimension]
                g, jacobian, errors[chosen] = derivatives.jacobian(theta, t, self._typical(theta))
                rows.G[chosen] = self.coordinates.rows(jacobian)
                rows.h[chosen] = rows.G[chosen] @ u - g - self.settings.shift
        return errors

    def _excess(self, u: Array) -> Array:
        """Return every row's true excess at u; infinite where g is undefined."""
        theta, linear = self.coordinates.theta(u), self.rows.G @ u - self.rows.h
        excess = linear.copy()
        for index, family, _ in self._nonlinear:
            chosen, t = self._points(index, self.rows.moving)
            try:
                excess[chosen] = family._values(theta, t) + self.settings.shift
            except NotFiniteError:
                excess[chosen] = np.inf
            if family.convex:
                terms = largest(self.rows.G[chosen]) * max(self.radius, largest(u))
                doubt = 1e-6 * (terms + largest(linear[chosen])) + 10 * self._errors[chosen]
                below = (linear - excess)[chosen] - doubt * max(1, largest(u) / self.radius)
                if below.max() > 0:
                    raise ValueError(
                        f"{family.name} has convex=True, but at t = {show_point(t[below.argmax()])}"
                        " g falls below its tangent in theta. Pass convex=False."
                    )
        return excess

    def minimise(self, deadline: float) -> None:
        if self.boxed:
            self.u, self._damping = self._start, 1.0
        self._enter_affine_rows(deadline)
        least, idle = np.inf, 0
        for steps_left in reversed(range(_MAX_STEPS)):
            self._errors = self._linearise(self.u, self.rows)
            step = self._newton_step(deadline)
            error = self._optimality_error()
            idle = idle + 1 if least < 1e-8 and error > least / 2 else 0
            least = min(least, error)
            done = error <= 1e-13 or idle >= 2 or largest(step) <= 10 * EPS * self.radius
            if done or not steps_left or time.perf_counter() > deadline:
                break
            if not self._advance(step, deadline):
                break
        self._errors = np.pad(self._errors, (0, len(self.rows) - self._errors.size))
        if not self._checked_jacobians:
            self._checked_jacobians, theta = True, self.coordinates.theta(self.u)
            for _, family, derivatives in self._nonlinear:
                derivatives.check_jacobian(theta, family._domain.lattice(9), self._typical(theta))
        if self._infeasibility() > 1e-6 and not done and time.perf_counter() < deadline:
            self._struggles += 1
            if self._struggles >= 3:
                raise NoCommonPoint

    def _enter_affine_rows(self, deadline: float) -> None:
        """Move to the nearest point that keeps the affine rows; every later step keeps them too."""
        fixed = self.rows[~self.rows.moving]
        norms = row_norms(fixed.G)
        if (fixed.G @ self.u <= fixed.h).all():
            return
        if not norms.all():
            raise NoCommonPoint
        h = fixed.h / norms
        scale = max(self.radius, -h.min())
        qp = DiagonalQP(np.ones(self.u.size), -self.u, fixed.G / norms[:, None], h, scale)
        self.u = self._solve(qp, self.u, (fixed.G[:0], h[:0]), deadline).x

    def _newton_step(self, deadline: float, correction: Array | float = 0.0) -> Array:
        """Solve the QP for a step and set the multipliers; a correction reuses the last model."""
        G, h, factors = self._unit_rows()
        if self._box[0] != self.reach:
            first = not self.scale
            half_width = self._size_up(h) if first else self._box[1] * self.reach / self._box[0]
            self.scale = min(self.scale, largest(self.u) or np.inf)
            self._box = self.reach, max(half_width, self.reach * largest(self._start))
        gradient = self.coordinates.curved(self.u) + self.coordinates.q
        if np.ndim(correction) == 0:
            self._model = self._convex_model(G, gradient)
        curvature, axes = self._model
        slack = h - G @ self.u - correction * factors
        qp = DiagonalQP(curvature, gradient @ axes, G @ axes, slack, self.radius)
        box = box_rows(axes, self._box[1], -self.u)
        point = self._solve(qp, np.zeros(self.u.size), box, deadline)
        if np.ndim(correction) == 0:
            self.z = point.z[: h.size] * factors
            self.boxed = bool(point.z[h.size :].sum() > 1e-12 * largest(gradient))
        return axes @ point.x

    def _convex_model(self, G: Array, gradient: Array) -> tuple[Array, Array]:
        """Return the eigenvalues and axes of a damped, positive Hessian of the Lagrangian."""
        coordinates, theta = self.coordinates, self.coordinates.theta(self.u)
        hessian = np.diag(coordinates.hessian)
        for index, _, derivatives in self._nonlinear:
            chosen, t = self._points(index, (self.z > 0) & self.rows.moving)
            if chosen.size:
                bend = derivatives.hessian(theta, t, self.z[chosen], self._typical(theta))
                hessian += coordinates.basis.T @ bend @ coordinates.basis
        values, axes = np.linalg.eigh(hessian)
        if values[0] < -1e-6 * values[-1] and self.z.any():
            # Only curvature along the binding rows matters, so keep that part undistorted.
            _, sizes, turned = np.linalg.svd(G[self.z > 0])
            normals = turned[: (sizes > 1e-3).sum()]
            across = normals.T @ normals
            along = np.eye(len(values)) - across
            values, axes = np.linalg.eigh(along @ hessian @ along + across @ hessian @ across)
        usual = largest(gradient) / self.radius or largest(values) or 1.0
        return np.abs(values) + self._damping * usual, axes

    def _infeasibility(self) -> float:
        excess = self.rows.G @ self.u - self.rows.h
        return float((excess * self._weights()).max(initial=0.0)) / self.radius

    def _weights(self) -> Array:
        """Return for each row the reciprocal of the longest row of its family."""
        return reciprocal(self.family_scales() / self.radius)[self.rows.family]

    def _optimality_error(self) -> float:
        gradient = self.coordinates.curved(self.u) + self.coordinates.q
        terms = largest(gradient) + 1e-3 * largest(self.coordinates.q) or 1.0
        residual = largest(gradient + self.z @ self.rows.G)
        slack = self.z @ np.abs(self.rows.h - self.rows.G @ self.u) / self.radius
        return max(self._infeasibility(), (residual + slack) / terms)

    def _advance(self, step: Array, deadline: float) -> bool:
        """Take as much of the step as lowers the penalty function; False if none does."""
        coordinates, moving = self.coordinates, self.rows.moving
        gradient, weights = coordinates.curved(self.u) + coordinates.q, self._weights()
        needed = (self.z / weights)[moving].sum()
        penalty = max(2 * needed, 0.1 * largest(gradient)) or 1.0

        def merit(u: Array, excess: Array) -> float:
            rise = (u - self.u) @ (gradient + coordinates.curved(u - self.u) / 2)
            return float(rise + penalty * (excess * weights)[moving].max(initial=0.0))

        now = merit(self.u, self.rows.G @ self.u - self.rows.h)
        promised = max(now - gradient @ step, 0.0)
        noise = 30 * EPS * (self.cost_terms() + penalty * self.radius)
        full = self.u + step
        excess = self._excess(full)
        if merit(full, excess) <= now - 1e-4 * promised + noise:
            self.u, self._damping = full, max(self._damping / 10, 1e-12)
            return True
        if np.isfinite(excess).all():
            # The constraints' own curvature can spoil a good step: correct for it once.
            with suppress(NoCommonPoint):
                bend = excess - (self.rows.G @ full - self.rows.h)
                corrected = self.u + self._newton_step(deadline, bend)
                if merit(corrected, self._excess(corrected)) <= now - 1e-4 * promised + noise:
                    self.u, self._damping = corrected, max(self._damping / 3, 1e-12)
                    return True
        length, moved = 1.0, self.u
        for _ in range(_MAX_BACKTRACKS):
            length /= 3
            trial = self.u + length * step
            if merit(trial, self._excess(trial)) <= now - 1e-4 * length * promised:
                moved = trial
                break
        cuts = self._keep_cuts(full, excess)
        self._damping = min(max(self._damping * 4, 1e-6 if cuts else 1e-3), 1e6)
        progressed, self.u = moved is not self.u, moved
        return progressed or cuts

    def _keep_cuts(self, u: Array, excess: Array) -> bool:
        """Keep for good the tangents of convex families at a rejected point."""
        convex = np.isin(self.rows.family, [i for i, family, _ in self._nonlinear if family.convex])
        broken = np.flatnonzero(convex & self.rows.moving & (excess > 0) & np.isfinite(excess))
        if not broken.size:
            return False
        cuts = self.rows[broken[np.argsort(-excess[broken])[: self.u.size + 1]]]
        try:
            errors = self._linearise(u, cuts)
        except NotFiniteError:
            return False
        # Differences are good to about 1e-11, and a cut is used far from where it was made.
        cuts.h += errors + 1e-11 * row_norms(cuts.G) * largest(u - self.u)
        cuts.moving[:], cuts.side[:] = False, CUT
        self._append(cuts)
        return True

    def _residual_cost(self) -> float:
        return super()._residual_cost() + float(self.z @ self._errors)
