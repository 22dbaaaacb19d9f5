"""The relaxation of a problem with nonlinear families, solved by a safeguarded SQP."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.arguments import NotFiniteError
from .._core.linalg import Array, largest, row_norms
from .._core.tolerances import BACKEND_ROUNDING, EPS, FEASIBILITY, NOISE, ROUNDING
from .._qp.active_set import DiagonalQP
from .._search.coordinates import NoCommonPoint
from . import curvature
from .descent import CONVERGING, Descent
from .finite import DenseRelaxation, presses_box
from .optimality import SIGNIFICANT, Optimality
from .relaxation import NO_LIMIT, WorkingSet
from .rows import Rows
from .tangents import Tangents, family_weights

_MAX_STEPS = 60
_MOST_KINKS = 4  # steps that meet one, before cutting planes take over
_MAX_BACKTRACKS = 25
_SUFFICIENT_FALL = 0.1  # Armijo's share of the fall that a step promises
_LEAST_DAMPING, _MOST_DAMPING = 1e-12, 1e6
_BLOCKED = 100  # a damping that only failure after failure reaches, as beside a kink
_FRESH_DAMPING = {False: 1e-3, True: 1e-6}  # after a failed step, by whether cuts make up for it
_DAMPING_BY_ERROR = 0.3  # at least; a step is then at most about three times the radius
_SHARES_OF_MARGIN = 1.0, 1e-2, 1e-4
_SHRINKING = 1e-3  # the least that theta's scale may fall to, of its first value


class _Model(NamedTuple):
    """The eigenvalues and axes of a damped, positive Hessian of the Lagrangian."""

    curvature: Array
    axes: Array


@dataclass(frozen=True, eq=False)
class NonlinearRelaxation(DenseRelaxation):
    """Rows of nonlinear families are linearised afresh at each iterate.

    Steps use the Hessian of the Lagrangian, damped, and must lower an exact penalty function. For
    a convex g the tangents are valid cuts, and those at rejected steps make up for any kinks.
    """

    first: Array  # the start, in these coordinates

    @property
    def tangents(self) -> Tangents:
        return Tangents(self.survey, self.coordinates, self.settings.margin)

    def start(self, theta: Array) -> WorkingSet:
        return replace(super().start(theta), u=self.first)

    def _rows_at(self, working: WorkingSet, index: int, t: Array, theta: Array | None) -> Rows:
        if index in self.survey.affine:
            return super()._rows_at(working, index, t, theta)
        rows = Rows.new(np.zeros((len(t), working.u.size)), np.zeros(len(t)), index, t)
        return replace(rows, moving=np.ones(len(t), bool))

    def minimise(self, working: WorkingSet, deadline: float) -> WorkingSet:
        is_first = not working.sqp.data_size
        working = _updated(replace(working, paused=False), damping=min(working.sqp.damping, 1))
        working = self._descend(self._within_affine_rows(working, deadline), deadline)
        if is_first:
            self.tangents.check_jacobians(working.u)
        return working

    def step_inside(
        self, working: WorkingSet, margin: Array | float, deadline: float
    ) -> Array | None:
        inside = super().step_inside
        return self._that_gains(working, lambda share: inside(working, share * margin, deadline))

    def projection(self, working: WorkingSet, last: Array, share: float) -> Array | None:
        """The step is as short as the violation is small, so tangents at ``last`` serve."""
        there = self.tangents.moved(replace(working, u=last), rough=True)
        project = super().projection
        working = replace(working, rows=there.rows)
        return self._that_gains(there, lambda part: project(working, last, part * share))

    def _that_gains(
        self, working: WorkingSet, step: Callable[[float], Array | None]
    ) -> Array | None:
        """Return a point inside the tangents, by a share of the margin that suits the true g.

        A step gains on the tangents in proportion to its length, and loses by its square.
        """
        weights, moving = family_weights(working.rows), working.rows.moving

        def worst(u: Array) -> float:
            return float((self.tangents.excess(working, u) * weights)[moving].max(initial=0.0))

        enough = worst(working.u) / 4 + NOISE * working.radius
        for share in _SHARES_OF_MARGIN:
            if (u := step(share)) is None or worst(u) <= enough:
                return u
        return None

    def hessian_of_rows(self, working: WorkingSet) -> Array | float:
        coordinates, rows = self.coordinates, working.rows
        if self.tangents.have_jacobians:  # a new sample is then cheap, and keeps all its digits
            return sum(mass * one for _, mass, one in self.tangents.sampled_hessians(working))
        hessians = self.tangents.hessians(working, working.sqp.hessians)
        inverse = np.linalg.pinv(coordinates.basis / coordinates.units[:, None]) / coordinates.units
        return inverse.T @ np.dot(curvature.weighted(hessians, rows, working.z), inverse)

    def local_optimum(self, working: WorkingSet) -> float:
        at = Optimality(self.coordinates, working)
        fall = min(np.abs(at.residual).sum() * working.radius, working.sqp.predicted_fall)
        return self.coordinates.value(working.u) - at.slackness - fall

    def _descend(self, working: WorkingSet, deadline: float) -> WorkingSet:
        """Take SQP steps until the optimality conditions hold, or steps no longer help."""
        convex, tol = self.survey.program.convex, self.settings.tol
        theta, exact = self.coordinates.theta(working.u), self.tangents.have_jacobians
        descent = Descent(tol / 100 * self.survey.gap_scale(theta, tol) if convex else 0.0)
        kinks, may_cut = 0, convex
        rough = may_be_rough = not exact  # cheap differences serve until a step fails
        for number in range(1, _MAX_STEPS + 1):
            working = self.sized(self._moved(working, rough))
            model = self._convex_model(working)
            working, step = self._newton_step(working, model, deadline, warm=number > 1)
            at, length = Optimality(self.coordinates, working), largest(step) / working.radius
            if convex and not working.strained and at.suggests_conflict:
                return replace(working, paused=True, strained=True)
            gain = abs(float(at.gradient @ step))
            descent = descent.after(at.error, gain, working.boxed, rough)
            # On the artificial box no multipliers are wanted: the point only shows where to cut.
            if descent.drifts or (descent.on_box > 1 and at.infeasibility <= SIGNIFICANT / 10):
                break
            solved = at.holds_to(ROUNDING if exact else 10 * ROUNDING) or length <= NOISE
            done = not rough and (solved or descent.stalls)
            if may_cut and (at.kinked or working.sqp.damping > _BLOCKED):
                kinks += 1
                if done or kinks >= _MOST_KINKS:
                    if (finished := self._cutting_planes(working, deadline)) is not None:
                        return finished
                    may_cut = False
            if done or number == _MAX_STEPS or time.perf_counter() > deadline:
                break
            advanced = self._advance(at, model, step, deadline)
            if advanced is None and not rough:
                break
            succeeded = advanced is not None and advanced.sqp.damping <= working.sqp.damping
            may_be_rough = may_be_rough and succeeded
            rough = may_be_rough and at.error > SIGNIFICANT and length > CONVERGING
            working = _damped(advanced or working, at.error)
            if succeeded and working.may_pause and self._lacks_rows(working):
                return replace(working, paused=True)
        return working

    def _lacks_rows(self, working: WorkingSet) -> bool:
        """Tell whether some family is violated far more between its rows than on them.

        More steps would then only exploit the gaps, and carry theta far along flat directions.
        """
        theta, rows, margin = self.coordinates.theta(working.u), working.rows, self.settings.margin
        for index, chart in enumerate(self.survey.charts):
            t = rows.t[rows.family == index, : chart.family._domain.dimension]
            try:
                on_rows = chart.family._values(theta, t).max() + margin if len(t) else 0.0
                on_grid = np.concatenate(chart.values(theta)[0]) + margin
            except NotFiniteError:
                return False
            if on_grid.max() > 10 * max(on_rows, CONVERGING * np.ptp(on_grid), 0.0):
                return True
        return False

    def _within_affine_rows(self, working: WorkingSet, deadline: float) -> WorkingSet:
        """Move to the nearest point within the affine rows and the box, as every step must be."""
        fixed, u = working.rows[~working.rows.moving], working.u
        norms = row_norms(fixed.G)
        if (fixed.G @ u <= fixed.h).all():
            return working
        if not norms.all():
            raise NoCommonPoint
        h = fixed.h / norms
        qp = DiagonalQP(
            np.ones(u.size), -u, fixed.G / norms[:, None], h, max(working.radius, -h.min())
        )
        box = self.box_rows(working.reach * (working.sqp.data_size or NO_LIMIT))
        return replace(working, u=self._solve(qp, u, box, deadline)[0].x)

    def sized(self, working: WorkingSet) -> WorkingSet:
        """Settle the scale of u and the size of the data, from the tangents at u."""
        size = largest(working.u)
        if not working.sqp.data_size:
            working, box = self.sized_up(working, working.unit_rows()[1])
            # A flat spot in g makes the first linearisation suggest any distance at all.
            plain = largest(self.coordinates.nearest(self.coordinates.origin + 1))
            if size <= ROUNDING * min(working.scale, plain):  # the rounding of a zero
                size = 0.0
            working = replace(working, scale=size or min(working.scale, plain or 1.0))
            extent = max(
                box / working.reach,
                largest(self.coordinates.basis @ working.u / self.coordinates.units),
            )
            working = _updated(working, data_size=extent, least_scale=_SHRINKING * working.scale)
        return replace(
            working, scale=min(working.scale, max(size or np.inf, working.sqp.least_scale))
        )

    def _moved(self, working: WorkingSet, rough: bool) -> WorkingSet:
        """Take the tangents at u, and the curvature of each family that has a multiplier."""
        moved = self.tangents.moved(working, rough)
        known = curvature.corrected(working.sqp.hessians, working.rows, moved.rows, working.z)
        return _updated(moved, hessians=self.tangents.hessians(moved, known))

    def _convex_model(self, working: WorkingSet) -> _Model:
        of_rows = curvature.weighted(working.sqp.hessians, working.rows, working.z)
        values, axes = np.linalg.eigh(np.diag(self.coordinates.hessian) + of_rows)
        slope = Optimality(self.coordinates, working).slope
        usual = slope / working.radius or largest(values) or 1.0
        return _Model(np.abs(values) + working.sqp.damping * usual, axes)

    def _newton_step(
        self,
        working: WorkingSet,
        model: _Model,
        deadline: float,
        correction: Array | float = 0.0,
        warm: bool = True,
    ) -> tuple[WorkingSet, Array]:
        """Solve the QP for a step, with ``correction`` on each row, and take its multipliers."""
        G, h, factors = working.unit_rows()
        u, (curvature, axes), gradient = working.u, model, self.coordinates.gradient(working.u)
        qp = DiagonalQP(
            curvature, gradient @ axes, G @ axes, h - G @ u - correction * factors, working.radius
        )
        walls, limits = self.box_rows(working.reach * working.sqp.data_size)
        box, likely = (
            (walls @ axes, limits - walls @ u),
            np.flatnonzero(working.z) if warm else None,
        )
        point, failed = self._solve(qp, 0 * u, box, deadline, likely)
        fall = float(point.x @ (curvature * point.x)) * max(1.0, working.sqp.damping)
        working = replace(
            _updated(working, predicted_fall=fall, last_step=np.linalg.norm(point.x)),
            z=point.z[: h.size] * factors,
            boxed=presses_box(point, h.size, gradient),
            backend_failures=working.backend_failures + failed,
        )
        if Optimality(self.coordinates, working).strain * _LEAST_DAMPING > 1:
            raise NoCommonPoint  # multipliers grow without limit as rows come to conflict
        return working, axes @ point.x

    def _advance(
        self, at: Optimality, model: _Model, step: Array, deadline: float
    ) -> WorkingSet | None:
        """Take as much of the step as lowers the penalty function; None if nothing is gained."""
        coordinates, tangents, working = self.coordinates, self.tangents, at.working
        rows, u, gradient = working.rows, working.u, at.gradient
        weights = family_weights(rows)
        # Far above the multipliers, a penalty would refuse good steps along a curved boundary.
        least = at.slope * min(0.1, at.error)
        penalty = max(2 * (working.z / weights)[rows.moving].sum(), least) or 1.0

        def merit(trial: Array, excess: Array | None = None) -> float:
            excess = tangents.excess(working, trial) if excess is None else excess
            rise = (trial - u) @ (gradient + coordinates.curved(trial - u) / 2)
            return float(rise + penalty * (excess * weights)[rows.moving].max(initial=0.0))

        def eased(trial: Array, factor: float) -> WorkingSet:
            damping = max(working.sqp.damping / factor, _LEAST_DAMPING)
            return _updated(replace(working, u=trial), damping=damping)

        now, excess = merit(u, at.excess), tangents.excess(working, u + step)
        wanted = _SUFFICIENT_FALL * max(now - gradient @ step, 0.0)
        enough = now - wanted + 30 * EPS * (at.cost_terms + penalty * working.radius)
        if merit(u + step, excess) <= enough:
            return eased(u + step, 10)
        if np.isfinite(excess).all():
            # The constraints' own curvature can spoil a good step: correct for it once.
            with suppress(NoCommonPoint):
                correction = excess - (rows.G @ (u + step) - rows.h)
                corrected = u + self._newton_step(working, model, deadline, correction)[1]
                if merit(corrected) <= enough:
                    return eased(corrected, 3)
        lengths = 3.0 ** -np.arange(1, _MAX_BACKTRACKS + 1)
        length = next((s for s in lengths if merit(u + s * step) <= now - s * wanted), 0.0)
        cut = tangents.with_cuts(working, u + step, excess)
        has_cuts = len(cut.rows) > len(rows)
        damping = min(max(4 * working.sqp.damping, _FRESH_DAMPING[has_cuts]), _MOST_DAMPING)
        moved = _updated(replace(cut, u=u + length * step), damping=damping)
        return moved if length or has_cuts else None

    def _cutting_planes(self, working: WorkingSet, deadline: float) -> WorkingSet | None:
        """Try to finish by cutting planes, from tangents taken around u and so off the kink."""
        tangents, n = self.tangents, working.u.size
        random = np.random.default_rng(len(working.rows))
        for spread in 10.0 ** -np.arange(2, 8):
            for direction in random.normal(size=(2 * n + 2, n)):
                near = tangents.excess(working, working.u) * family_weights(working.rows)
                u = working.u + spread * working.radius * direction
                working = tangents.with_cuts(working, u, near + FEASIBILITY * working.radius)
            working = self._on_tangents(working, deadline)
            excess = tangents.excess(working, working.u) * family_weights(working.rows)
            if working.boxed or not np.isfinite(excess).all():
                break
            if excess.max() <= BACKEND_ROUNDING * working.radius:
                return working
        return None

    def _on_tangents(self, working: WorkingSet, deadline: float) -> WorkingSet:
        """Solve on the rows as they stand, each eased by its error."""
        rows = working.rows
        eased = replace(rows, h=rows.h + rows.error, error=np.zeros(len(rows)))
        return DenseRelaxation.minimise(self, replace(working, rows=eased), deadline)


def _updated(working: WorkingSet, **changes: Any) -> WorkingSet:
    return replace(working, sqp=working.sqp._replace(**changes))


def _damped(working: WorkingSet, error: float) -> WorkingSet:
    """Keep the damping in proportion to the error, as Levenberg and Marquardt's method does.

    Where the optimum is not unique, that holds the steps near instead of sending them to the box.
    """
    least = 0.0 if working.boxed else _DAMPING_BY_ERROR * min(error, 1.0)
    return _updated(working, damping=max(working.sqp.damping, least))
