"""The relaxation of a problem with nonlinear families, solved by a safeguarded SQP."""

import copy
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._base.checks import NotFiniteError, show_point
from .._base.linalg import EPS, Array, largest, reciprocal, row_norms
from .._certify.verify import Inspector
from .._model.families import NonlinearFamily
from .._qp.active_set import DiagonalQP
from .coordinates import NoCommonPoint, WhitenedCoordinates
from .finite import DenseRelaxation, box_rows
from .relaxation import Settings
from .rows import CUT, Rows

_MAX_STEPS = 60
_MAX_BACKTRACKS = 25


class NonlinearRelaxation(DenseRelaxation):
    """Rows of nonlinear families are linearised afresh at each iterate.

    Steps use the Hessian of the Lagrangian, damped, and must lower an exact penalty function. For
    a convex g the linearisations are valid cuts, so the multipliers give a true lower bound, and
    the cuts at rejected steps are kept to make up for any kinks.
    """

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
        self._damping, self._errors, self._promise = 1.0, np.zeros(0), np.inf
        self._extent = self._first_scale = 0.0  # sizes of the data, and of u, as first seen
        self._checked_jacobians, self._struggles = False, 0
        self._random = np.random.default_rng(0)
        exact = all(family.jac is not None for _, family, _ in self._nonlinear)
        self.resolution = 1e-12 if exact else 1e-10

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
                rows.h[chosen] = (
                    jacobian @ (theta - self.coordinates.origin) - g - self.settings.shift
                )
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
            below = (linear - excess)[chosen]
            if family.convex and below.max() > 1e-6 * largest(linear[chosen]):
                terms = largest(self.rows.G[chosen]) * max(self.radius, largest(u))
                _check_convexity(family, self.coordinates.theta(self.u), theta, t, terms)
        return excess

    def _minimise(self, deadline: float) -> None:
        if self.boxed:
            self.u, self._damping = self._start, 1.0
        self._deadline, self._damping = deadline, min(self._damping, 1.0)
        self._enter_affine_rows(deadline)
        least, idle, kinks = np.inf, 0, 0
        for steps_left in reversed(range(_MAX_STEPS)):
            self._drop_false_cuts()
            self._errors = self._linearise(self.u, self.rows)
            step = self._newton_step(deadline)
            error = self._optimality_error()
            idle = idle + 1 if least < 1e-8 and error > least / 2 else 0
            least = min(least, error)
            # Where no multipliers exist, the steps shrink while the error does not.
            short = largest(step) <= (3e-11 if error > 1e-2 else 1e-14) * self.radius
            sharp = (
                error <= self.resolution / 10 and self._slackness() <= 10 * EPS * self.cost_terms()
            )
            done = sharp or idle >= 2 or short
            kinked = self.problem._convex and self.z @ self._errors > 1e-6 * self.cost_terms()
            kinks += bool(kinked or self._damping > 1e3)
            if self.problem._convex and (kinks >= 4 or (kinked and done)):
                if self._cut_through_kink():
                    break
                kinks = -10
            if done or not steps_left or time.perf_counter() > deadline:
                break
            if not self._advance(step, deadline):
                break
        if not self._checked_jacobians:
            self._checked_jacobians, theta = True, self.coordinates.theta(self.u)
            for _, family, derivatives in self._nonlinear:
                derivatives.check_jacobian(theta, family._domain.lattice(9), self._typical(theta))
        if self._infeasibility() > 1e-6 and time.perf_counter() < deadline:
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
        if not self._extent:
            self._extent = max(self._size_up(h) / self.reach, largest(self.u))
            # A flat spot in g makes the first linearisation suggest any distance at all.
            plain = largest(self.coordinates.nearest(self.coordinates.origin + 1))
            self.scale = self._first_scale = largest(self.u) or min(self.scale, plain or 1.0)
        self.scale = min(self.scale, max(largest(self.u) or np.inf, 1e-3 * self._first_scale))
        gradient = self.coordinates.curved(self.u) + self.coordinates.q
        if np.ndim(correction) == 0:
            self._model = self._convex_model(G, gradient)
        curvature, axes = self._model
        slack = h - G @ self.u - correction * factors
        qp = DiagonalQP(curvature, gradient @ axes, G @ axes, slack, self.radius)
        box = box_rows(axes, self.reach * self._extent, -self.u)
        point = self._solve(qp, np.zeros(self.u.size), box, deadline)
        if np.ndim(correction) == 0:
            self.z = point.z[: h.size] * factors
            self._promise = float(point.x @ (curvature * point.x)) * max(1.0, self._damping)
            self.boxed = bool(point.z[h.size :].sum() > 1e-12 * largest(gradient))
            if point.z.max() > 1e12 * (
                largest(gradient) + largest(self.coordinates.curvature) * self.radius or np.inf
            ):
                raise NoCommonPoint  # multipliers grow without limit as rows come to conflict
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

    def cost_terms(self) -> float:
        theta = self.coordinates.theta(self.u)
        return max(super().cost_terms(), float(np.abs(self.problem.q) @ np.abs(theta)))

    def _infeasibility(self) -> float:
        excess = self.rows.G @ self.u - self.rows.h
        return float((excess * self._weights()).max(initial=0.0)) / self.radius

    def _weights(self) -> Array:
        """Return for each row the reciprocal of the longest row of its family."""
        longest = np.zeros(len(self.inspector.watches) + 1)  # the last is for ordinary rows
        np.maximum.at(longest, self.rows.family, row_norms(self.rows.G) * (self.rows.side != CUT))
        return reciprocal(longest)[self.rows.family]

    def _optimality_error(self) -> float:
        gradient = self.coordinates.curved(self.u) + self.coordinates.q
        terms = largest(gradient) + 1e-3 * largest(self.coordinates.q) or 1.0
        residual = largest(gradient + self.z @ self.rows.G)
        return max(self._infeasibility(), (residual + self._slackness() / self.radius) / terms)

    def _slackness(self) -> float:
        return float(self.z @ np.abs(self.rows.h - self.rows.G @ self.u))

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

    def _keep_cuts(self, u: Array, wanted: Array) -> bool:
        """Keep the tangents at u of the convex rows for which ``wanted`` is most positive."""
        convex = np.isin(self.rows.family, [i for i, family, _ in self._nonlinear if family.convex])
        chosen = np.flatnonzero(convex & self.rows.moving & (wanted > 0) & np.isfinite(wanted))
        cuts = self.rows[chosen[np.argsort(-wanted[chosen])[: self.u.size + 1]]]
        try:
            errors = self._linearise(u, cuts)
        except NotFiniteError:
            return False
        # Differences are good to about 1e-11, and a cut is used far from where it was made.
        cuts.h += errors + 1e-11 * row_norms(cuts.G) * largest(u - self.u)
        cuts.moving[:], cuts.side[:] = False, CUT
        self._append(cuts)
        self._errors = np.append(self._errors, np.zeros(len(cuts)))
        return len(cuts) > 0

    def _drop_false_cuts(self) -> None:
        """Drop any kept tangent that g has fallen below, as one from poor differences may."""
        theta, keep = self.coordinates.theta(self.u), np.ones(len(self.rows), bool)
        for index, family, _ in self._nonlinear:
            chosen, t = self._points(index, self.rows.side == CUT)
            if chosen.size:
                G, g = self.rows.G[chosen], family._values(theta, t) + self.settings.shift
                keep[chosen] = G @ self.u - self.rows.h[
                    chosen
                ] - g <= 1e-12 * self.radius * row_norms(G)
        self.rows, self.z = self.rows[keep], self.z[keep]

    def _cut_through_kink(self) -> bool:
        """Try to finish by cutting planes, from tangents taken around u and so off the kink."""
        trial = copy.copy(self)
        for spread in 10.0 ** -np.arange(2, 8):
            for direction in self._random.normal(size=(2 * self.u.size + 2, self.u.size)):
                u = trial.u + spread * self.radius * direction
                trial._keep_cuts(u, trial._excess(trial.u) * trial._weights() + 1e-9 * self.radius)
            trial = trial._on_tangents()
            excess = trial._excess(trial.u)
            if trial.boxed or not np.isfinite(excess).all():
                break
            if (excess * trial._weights()).max() <= 1e-11 * self.radius:
                vars(self).update(vars(trial))
                return True
        return False

    def lower_bound(self) -> float:
        """For a problem that is not convex, return what the local model says can be reached."""
        bound, value = super().lower_bound(), self.coordinates.value(self.u)
        enough = value - self.settings.tol / 2 * self.reference(value)
        if self.problem._convex and not self.boxed and bound < enough:
            # Even without multipliers, the tangents alone may enclose the optimum.
            with suppress(NoCommonPoint):
                bound = max(bound, DenseRelaxation.lower_bound(self._on_tangents()))
        return bound

    def _on_tangents(self) -> "NonlinearRelaxation":
        """Return a copy at the solution of the rows as they stand, each eased by its error."""
        tangents = copy.copy(self)
        tangents.rows = replace(self.rows, G=self.rows.G.copy(), h=self.rows.h + self._errors)
        DenseRelaxation._minimise(tangents, self._deadline)
        distance = largest(tangents.u - self.u)
        tangents._errors = (1e-11 * row_norms(self.rows.G) + self._errors / self.radius) * distance
        return tangents

    def _residual_cost(self) -> float:
        if not self.problem._convex:
            return min(super()._residual_cost(), self._promise)
        return super()._residual_cost() + float(self.z @ self._errors)


def _check_convexity(
    family: NonlinearFamily, start: Array, end: Array, t: Array, terms: float
) -> None:
    """Raise if g rises above its chord between two values of theta."""
    first, last = family._values(start, t), family._values(end, t)
    for share in (0.5, 0.05):
        with suppress(NotFiniteError):
            theta = start + share * (end - start)
            bulge = family._values(theta, t) - (first + share * (last - first))
            if bulge.max() > 1e-9 * (terms + largest(first) + largest(last)):
                raise ValueError(
                    f"{family.name} has convex=True, but at t = {show_point(t[bulge.argmax()])} "
                    "g is not convex in theta. Pass convex=False."
                )
