"""From an exchange method's last state to a result, or to the error that says what went wrong.

A call makes one chain of solves on the user's problem. The search for a conflict or a ray solves
auxiliary problems, which start no search of their own.
"""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._check import claims
from .._check.conflict import is_conflict
from .._core.clock import OutOfTime, abort_after
from .._core.errors import ConvergenceError
from .._core.linalg import Array, largest
from .._core.loop import out_of_time, stopped
from .._core.tolerances import BACKEND_ROUNDING, FEASIBILITY, ROUNDING
from .._problem.program import Program
from .._problem.result import ActivePoint, Result
from .._search.coordinates import NoCommonPoint
from .._search.inspection import Inspection
from .._search.survey import TIGHTEST_GAP, Survey
from .exchange import Exchange, State, Stuck, relax
from .multipliers import focused, measure_of, poorly_scaled
from .phase_one import least_violations, raise_if_infeasible
from .rays import RaySearch
from .rows import Rows
from .run import Run, Stopped

_RESTARTS = 4  # of a nonlinear problem whose linearisations conflict
_RESCALINGS = 3
_GRACE = 0.5  # seconds past the time limit for a step to end by itself, and for the last verdict
_ROUGHEST_GAP = 1e-5  # that is returned, with a warning, where rounding allows no better
_BACKEND_LIMIT = (
    "no backend solved the finite QP accurately enough, and a large sparse problem has only their "
    "accuracy. Raise tol, or give P as a dense array"
)


@dataclass(frozen=True, eq=False)
class Driver:
    """Solves a program by the exchange method; `solve_uniform` changes the first three steps."""

    program: Program
    run: Run

    def method(self, survey: Survey, theta: Array) -> Exchange:
        return Exchange(relax(survey, self.run.settings, theta))

    def ray_search(self, survey: Survey) -> RaySearch:
        return RaySearch(survey, self.run, "The problem is unbounded")

    def raise_if_infeasible(self, survey: Survey, theta: Array, suspects: Rows | None) -> Array:
        """Raise given a conflict, and otherwise return the most nearly feasible theta."""
        return raise_if_infeasible(survey, theta, self.run, suspects)

    def result(self, exchange: Exchange, state: State, seen: Inspection) -> Result:
        """Return an iterate with what the checker allows to be claimed of it."""
        verdict = exchange.verdict(seen, self.run.deadline)
        return self.described(
            claims.result(self.program, verdict, state.bound), exchange, state, seen
        )

    def described(
        self, result: Result, exchange: Exchange, state: State, seen: Inspection
    ) -> Result:
        """Add what only the solver knows: multipliers and history."""
        weights, program = measure_of(exchange.relaxation, state.working).ordinary, self.program
        sizes = {"G": program.h, "A": program.b, "lb": program.lb, "ub": program.ub}
        return replace(
            result,
            active=tuple(exchange.active_points(state.working, seen)),
            history=tuple(self.run.history),
            multipliers={
                name: weights.get(name, np.zeros(0 if like is None else like.size))
                for name, like in sizes.items()
            },
            _backend_failures=state.working.backend_failures,
        )

    def solve(self, active: Sequence[ActivePoint] = ()) -> Result:
        with self.stoppable():
            exchange, state = self._refined(active)
            return self._concluded(exchange, state)

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """Turn a stop at any depth into a ConvergenceError with the best iterate."""
        try:
            with abort_after(self.run.deadline + _GRACE):
                yield
        except Stopped as stop:
            raise self._failure(str(stop)) from None
        except OutOfTime:
            raise self._failure(out_of_time(self.run.time_limit)) from None

    def _failure(self, cause: str) -> ConvergenceError:
        gap = self.run.history[-1].gap if self.run.history else np.inf
        return stopped(gap, self.run.settings.tol, cause, self._best())

    def _best(self) -> Result | None:
        if self.run.reached is not None:
            exchange, state = self.run.reached
            last_moment = max(self.run.deadline, time.perf_counter()) + _GRACE
            with suppress(OutOfTime), abort_after(last_moment):
                return self.result(exchange, state, state.best or state.last)
        return None

    def _refined(self, active: Sequence[ActivePoint]) -> tuple[Exchange, State]:
        """Run the method; if its finite QP has no solution, find out why."""
        program, run = self.program, self.run
        theta, warm = program.start(run.theta), run.theta is not None
        for attempt in range(1 if program.affine else _RESTARTS):
            survey, suspects = Survey.of(program, theta), None
            try:
                exchange = replace(self.method(survey, theta), diagnose=_Diagnosis(self, survey))
                return self._rescaled_as_needed(exchange, exchange.start(theta, warm, active))
            except Stuck as stuck:
                suspects = stuck.args[0].working.rows
            except NoCommonPoint:
                pass
            start = program.start(_perturbed(theta, attempt))
            theta, warm = self.raise_if_infeasible(survey, start, suspects), True
        if program.large:
            raise self._failure(_BACKEND_LIMIT)
        if program.convex:
            message = (
                "The finite QP could not be solved, yet no conflict could be shown. The "
                "constraints may leave no room beyond rounding: relax them slightly, or choose a "
                "better conditioned basis."
            )
        else:
            message = (
                "No feasible point was found. The problem is not convex, so there may be one: "
                "try another theta0."
            )
        raise ConvergenceError(message, self._best())

    def _rescaled_as_needed(self, exchange: Exchange, state: State) -> tuple[Exchange, State]:
        """Refine, and start again where a stall shows that other coordinates would be better."""
        outcome = self.run.refine(replace(exchange, patient=False), state)
        for left in reversed(range(_RESCALINGS if self.program.affine else 1)):
            try:
                if not outcome.stalled or (again := _rescaled(exchange, outcome.state)) is None:
                    break
                later = self.run.refine(replace(again[0], patient=not left), again[1])
            except (NoCommonPoint, Stuck):
                break
            if later.stalled and _best_gap(exchange, outcome.state) < _best_gap(
                again[0], later.state
            ):
                break
            exchange, outcome = again[0], later
        self.run.reached = exchange, outcome.state
        return exchange, replace(outcome.state, converged=not outcome.stalled)

    def _concluded(self, exchange: Exchange, state: State) -> Result:
        tol = self.run.settings.tol
        if state.converged:
            return self.result(exchange, state, state.last)
        for seen in filter(None, dict.fromkeys([state.best, state.last])):
            closed = exchange.gap(state, seen) <= tol
            if not (seen.kept and (closed or _limited_by_rounding(exchange, state, seen))):
                continue
            if (seen := exchange.examined(seen, self.run.deadline)).kept:
                result = self.result(exchange, state, seen)
                if not closed:
                    _warn(_rounding_note(result, tol))
                return result
        if self._lacks_interior(exchange, state):
            result = self.result(exchange, state, state.last)
            if result.guarantee == "none":
                _warn(
                    f"The result violates a constraint by {result.max_violation:.3g}. No strictly "
                    "feasible point was found, and there may be no feasible one."
                )
            return result
        result = self.result(exchange, state, state.best or state.last)
        survey = exchange.relaxation.survey
        if result.guarantee == "none" and not self.run.settings.margin:
            start = self.program.start(self.run.theta)
            raise_if_infeasible(survey, start, self.run, state.working.rows)
        if state.best is None or result.gap >= 1:
            # Rounding may have stopped a fall without limit before the box was wide enough.
            self.ray_search(survey).raise_if_unbounded([*state.far_points, state.last.theta])
        raise stopped(self.run.history[-1].gap, tol, _cause_of_stall(state), result)

    def _lacks_interior(self, exchange: Exchange, state: State) -> bool:
        """Tell whether the last theta is as good as is promised without a strictly feasible one."""
        (tol, _, margin, _), seen = self.run.settings, state.last
        if margin or state.working.boxed or exchange.gap(state, seen) > tol:
            return False
        seen = exchange.examined(seen, self.run.deadline)
        if not seen.within(tol):
            return False
        if seen.kept or not self.program.convex:
            return True
        room = FEASIBILITY * min(p.allowance.extent.terms for p in seen.probes if not p.kept)
        found = least_violations(seen.survey, seen.theta, self.run, floor=-2 * room)
        return any(is_conflict(self.program, least.measure, room) for least in found)


@dataclass(frozen=True, eq=False)
class _Diagnosis:
    """The search for a ray while the box binds, and for a conflict while nothing is feasible."""

    driver: Driver
    survey: Survey

    @cached_property
    def rays(self) -> RaySearch:
        return self.driver.ray_search(self.survey)

    def __call__(self, state: State) -> tuple[int, Array] | None:
        run, program = self.driver.run, self.survey.program
        if state.working.boxed:
            blocked = self.rays.raise_if_unbounded([*state.far_points, state.last.theta])
            return blocked if self.rays.survey is self.survey else None
        if program.convex and not run.settings.margin:
            raise_if_infeasible(self.survey, program.start(run.theta), run, state.working.rows)
        return None


def _rescaled(exchange: Exchange, state: State) -> tuple[Exchange, State] | None:
    """Return the method in coordinates that suit the last iterate, if they would differ."""
    relaxation, seen = exchange.relaxation, state.best or state.last
    if not seen.survey.program.affine:  # its units depend on where g is differentiated
        if seen.kept and not seen.huge and _limited_by_rounding(exchange, state, seen):
            return None
        survey = Survey.of(seen.survey.program, seen.theta)
        relaxation = relax(survey, relaxation.settings, seen.theta)
    elif poorly_scaled(relaxation, state.working):
        relaxation = replace(relaxation, coordinates=focused(relaxation, state.working))
    else:
        return None
    exchange = replace(exchange, relaxation=relaxation)
    return exchange, replace(exchange.start(seen.theta, warm=True), bound=state.bound)


def _best_gap(exchange: Exchange, state: State) -> float:
    """Return the gap of the best feasible point, or the largest float if it has no bound."""
    if state.best is None:
        return np.inf
    return min(exchange.gap(state, state.best), np.finfo(float).max)


def _limited_by_rounding(exchange: Exchange, state: State, seen: Inspection) -> bool:
    """Tell whether the gap is small, and is what the checker had to allow for rounding."""
    bound, program, residual = state.bound, seen.survey.program, state.bound.residual
    if (
        residual is None
        or bound.value == -np.inf
        or exchange.relaxation.settings.tol < TIGHTEST_GAP
    ):
        return False
    allowed = sum(
        a.weight.sum() * seen.probes[a.family].allowance.most for a in residual.measure.atoms
    )
    objective = program.objective.value(seen.theta)
    explained = objective - bound.value <= 100 * bound.loss + allowed
    if explained and exchange.gap(state, seen) <= _ROUGHEST_GAP:
        return True
    # Otherwise the optimum must be zero to rounding, with no huge theta to blame for that.
    rounding = allowed + BACKEND_ROUNDING * residual.scale @ residual.sizes
    within_bounds = ROUNDING * residual.scale @ np.nan_to_num(program.ub - program.lb, posinf=0.0)
    return not seen.huge and abs(objective) <= rounding and -bound.value <= rounding + within_bounds


def _rounding_note(result: Result, tol: float) -> str:
    if result.gap > _ROUGHEST_GAP:
        return (
            "The optimum is too near zero for a relative gap: rounding leaves it between "
            f"{result.lower_bound:.3g} and {result.objective:.3g}."
        )
    return (
        f"Rounding limits the relative gap to {result.gap:.2g}, above tol = {tol:g}. A better "
        "conditioned basis, or bounds nearer to the solution, would close it."
    )


def _cause_of_stall(state: State) -> str:
    program = state.last.survey.program
    if program.large:
        return _BACKEND_LIMIT
    if state.working.boxed:
        return (
            "theta keeps growing as the objective falls, but no ray could be shown. The problem "
            "may be unbounded; give lb and ub"
        )
    if not program.affine:
        return (
            "the steps on a nonlinear family stopped making progress. Give jac if there is none, "
            "start nearer with theta0, or raise tol"
        )
    return (
        "rounding leaves too little precision. Choose a better conditioned basis, state a sum of "
        "squares with SemiInfiniteQP.from_least_squares, or raise tol"
    )


def _perturbed(theta: Array, attempt: int) -> Array:
    """Move a start, reproducibly, off a point where the constraints give no direction."""
    spread = (largest(theta) or 1.0) * 10.0 ** (attempt - 2) if attempt else 0.0
    return theta + spread * np.random.default_rng(attempt).normal(size=theta.size)


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=5)
