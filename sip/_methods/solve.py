"""The exchange solver's entry point, and how a failed run is turned into a diagnosis."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import count, positive, vector
from .._base.errors import ConvergenceError
from .._base.linalg import Array, largest
from .._base.tolerances import FEASIBILITY
from .._certify import verdicts
from .._certify.duality import shortfall
from .._certify.feasibility import Inspection
from .._certify.survey import Survey
from .._model.problem import SemiInfiniteQP, check_problem
from .._model.result import ActivePoint, Iteration, Result
from .._qp.backends import Backend
from .._qp.blame import NOT_ACCURATE, one_that_can
from .._relax.coordinates import NoCommonPoint
from .._relax.multipliers import focused, poorly_scaled
from .._relax.relaxation import Settings
from .._relax.rows import Rows
from .exchange import Exchange, State, Stuck, relax
from .infeasibility import crossed_limits, ordinary_conflicts, shortfalls
from .refinement import STALLED, Outcome, refine_to_tolerance
from .unboundedness import FIRST_SUSPICION, raise_if_unbounded

_RESTARTS = 4  # of a nonlinear problem whose linearisations conflict
_REBASES = 3
_OUT_OF_DIGITS = (
    "rounding leaves too little precision. Choose a better conditioned basis, state a sum of "
    "squares with SemiInfiniteQP.from_least_squares, or raise tol"
)


class Run(NamedTuple):
    """The checked options that both solvers share."""

    settings: Settings
    theta: Array | None
    max_rounds: int
    time_limit: float | None
    callback: Callable[[Iteration], object] | None
    progress: bool
    began: float
    suspects: Rows | None = None  # the rows at which a solve came to grief

    @staticmethod
    def checked(
        problem: SemiInfiniteQP,
        tol: float,
        backend: Backend,
        theta0: Any,
        max_rounds: int,
        time_limit: float | None,
        callback: Callable[[Iteration], object] | None,
        progress: bool,
    ) -> "Run":
        began = time.perf_counter()
        check_problem(problem)
        if positive(tol, "tol") >= 1:
            raise ValueError(f"tol is a relative gap and must be below 1, not {tol!r}.")
        if callback is not None and not callable(callback):
            raise ValueError("callback must be a function of one Iteration, or None.")
        if isinstance(theta0, Result):
            theta0 = theta0.theta
        return Run(
            Settings(float(tol), backend),
            None if theta0 is None else vector(theta0, "theta0", problem.q.size),
            count(max_rounds, "max_rounds"),
            None if time_limit in (None, np.inf) else positive(time_limit, "time_limit"),
            callback,
            progress,
            began,
        )

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    @property
    def deadline(self) -> float:
        return self.began + (self.time_limit or np.inf)

    def refine(
        self, exchange: Exchange, state: State, earlier: Sequence[Iteration] = ()
    ) -> Outcome[State]:
        return refine_to_tolerance(
            exchange,
            state,
            tol=self.settings.tol,
            max_rounds=self.max_rounds,
            time_limit=self.time_limit,
            began=self.began,
            earlier=earlier,
            callback=self.callback,
            progress=self.progress,
        )

    def aside(self, problem: SemiInfiniteQP, tol: float) -> Result:
        """Solve an auxiliary problem, unseen by the user but within the same time limit."""
        settings = Settings(tol, self.settings.backend)
        return solve_or_explain(problem, self._replace(settings=settings, callback=None))[0]


def solve_exchange(
    problem: SemiInfiniteQP,
    *,
    tol: float = 1e-8,
    backend: str | None = None,
    backend_options: Mapping[str, Any] | None = None,
    theta0: Any = None,
    max_rounds: int = 200,
    time_limit: float | None = None,
    callback: Callable[[Iteration], object] | None = None,
    progress: bool = False,
) -> Result:
    """Solve on a few points of each domain, adding the worst violations until none is left.

    Parameters
    ----------
    problem : SemiInfiniteQP
    tol : float
        The relative gap between the objective and the lower bound at which to stop.
    backend : str, optional
        An installed qpsolvers backend. By default piqp, or HiGHS for a large sparse LP.
    backend_options : dict, optional
        Handed to the backend, by default piqp, in place of ours of the same name.
    theta0 : array of shape (N,) or Result, optional
        A warm start. For a problem that is not convex, it decides which solution is found.
    max_rounds : int
    time_limit : float, optional
        In seconds; checked between the steps of a round.
    callback : callable, optional
        Gets an `Iteration` after each round, and may return True to stop the solve.
    progress : bool
        Whether to show a counter on standard error once the solve has run for two seconds.

    Returns
    -------
    Result
        Feasible on the whole of every domain. If some family is not convex, it is a local
        solution and its ``lower_bound`` is ``-inf``.

    Raises
    ------
    InfeasibleError, UnboundedError
    ConvergenceError
        If the solve stops short; the best iterate is in its ``best``.

    Examples
    --------
    >>> above = PolynomialFamily(np.eye(2), None, (0, 1), lower=[0, 0, 1])
    >>> result = solve_exchange(SemiInfiniteQP(None, [1, 1 / 2], above))
    >>> print(result.guarantee, round(result.objective, 6))
    proved 0.5
    """
    chosen = Backend.checked(backend, backend_options)
    run = Run.checked(problem, tol, chosen, theta0, max_rounds, time_limit, callback, progress)
    active = theta0.active if isinstance(theta0, Result) else ()
    try:
        return solve_or_explain(problem, run, active=active)[0]
    except ConvergenceError as error:
        if other := _abler(problem, run):
            error.args = (NOT_ACCURATE.format(chosen.name, other),)
        raise


def _abler(problem: SemiInfiniteQP, run: Run) -> str | None:
    """Return a backend that solves a large sparse problem, whose accuracy is the backend's."""
    name, quiet = run.settings.backend.name, run._replace(progress=False)
    if name is None or run.callback or run.seconds_left <= 0:
        return None
    if not Survey.of(problem, problem._start(run.theta)).large:
        return None
    # The QP solver of HiGHS can end the process, so only a user's own choice calls on it.
    others = ("piqp",) if largest(problem.P) else ("piqp", "highs")
    runs = {other: run.settings._replace(backend=Backend(other)) for other in others}
    solves = {
        other: partial(solve_or_explain, problem, quiet._replace(settings=settings))
        for other, settings in runs.items()
    }
    return one_that_can(name, solves)


def solve_or_explain(
    problem: SemiInfiniteQP,
    run: Run,
    method: Callable[..., Exchange] = Exchange,
    active: Sequence[ActivePoint] = (),
    explain: Callable[[Survey, Array, Run], Array] | None = None,
    unbounded: Callable[[Survey], tuple[Survey, str]] = lambda s: (s, "The problem is unbounded"),
) -> tuple[Result, State, Inspection]:
    """Run an exchange method; if its finite QP has no solution, find out why.

    ``explain`` raises if it can show a conflict, and otherwise returns a better start.
    ``unbounded`` gives the problem of which a fall without limit must be shown, and its name.
    """
    theta, warm, best = problem._start(run.theta), run.theta is not None, None

    def on_falling(far_points: Sequence[Sequence[Array]]) -> None:
        subject, words = unbounded(survey)
        raise_if_unbounded(subject, run.aside, words, far_points)

    def on_straying(rows: Rows) -> None:
        if problem._convex and not run.settings.shift:
            raise_if_infeasible(survey, theta, run._replace(suspects=rows))

    for attempt in range(_RESTARTS if problem._nonlinear else 1):
        survey, suspects = Survey.of(problem, theta), None
        try:
            exchange = method(relax(survey, run.settings, theta), on_falling, on_straying)
            return _solve(exchange, exchange.start(theta, warm, active), run)
        except Stuck as stuck:
            suspects = (state := stuck.args[0]).working.rows
            if state.round:
                best = exchange.answer(state, exchange.final_inspection(state, run.deadline), ())
        except NoCommonPoint:
            pass
        start = problem._start(_nudged(theta, attempt))
        theta, warm = (
            (explain or raise_if_infeasible)(survey, start, run._replace(suspects=suspects)),
            True,
        )
    if not problem._convex:
        raise ConvergenceError(
            "No feasible point was found. The problem is not convex, so there may be one: "
            "try another theta0.",
            best,
        )
    raise ConvergenceError(
        "The finite QP could not be solved, yet no conflict could be shown. The constraints may "
        "leave no room beyond rounding: relax them slightly, or choose a better conditioned basis.",
        best,
    )


def _solve(exchange: Exchange, state: State, run: Run) -> tuple[Result, State, Inspection]:
    """Refine, and start again wherever a stall shows that other coordinates would suit better."""
    outcome = run.refine(replace(exchange, patient=False), state)
    for left in reversed(range(1 if exchange.relaxation.survey.problem._nonlinear else _REBASES)):
        with suppress(NoCommonPoint, Stuck):
            if outcome.cause == STALLED and (again := _rebased(exchange, outcome.state)):
                later = run.refine(replace(again[0], patient=not left), again[1], outcome.history)
                if later.cause is None or outcome.state.best is None:
                    exchange, outcome = again[0], later
                    continue
        break
    state = outcome.state
    if outcome.cause == STALLED and _is_all_there_is(exchange, state, run):
        state, outcome = replace(state, best=state.latest), replace(outcome, cause=None)
    seen = exchange.final_inspection(state, run.deadline)
    result = exchange.answer(state, seen, outcome.history)
    if outcome.cause is None:
        return result, state, seen
    if outcome.cause == STALLED and state.best is None and not run.settings.shift:
        survey, suspects = exchange.relaxation.survey, state.working.rows
        raise_if_infeasible(
            survey, survey.problem._start(run.theta), run._replace(suspects=suspects)
        )
    if outcome.cause == STALLED and (state.best is None or result.gap > 1):
        # Rounding may have stopped a fall without limit before the box was wide enough.
        exchange.on_falling([[seen.theta]] * FIRST_SUSPICION)
    cause = _OUT_OF_DIGITS if outcome.cause == STALLED else None
    raise outcome.error(run.settings.tol, result, cause)


def _rebased(exchange: Exchange, state: State) -> tuple[Exchange, State] | None:
    relaxation, seen = exchange.relaxation, state.best or state.latest
    assert seen is not None
    if seen.survey.problem._nonlinear:  # its units depend on where g is differentiated
        relaxation = relax(
            Survey.of(seen.survey.problem, seen.theta), relaxation.settings, seen.theta
        )
    elif poorly_scaled(relaxation, state.working):
        relaxation = replace(relaxation, coordinates=focused(relaxation, state.working))
    else:
        return None
    exchange = replace(exchange, relaxation=relaxation)
    return exchange, replace(exchange.start(seen.theta, warm=True), bound=state.bound)


def _is_all_there_is(exchange: Exchange, state: State, run: Run) -> bool:
    """Tell whether the last theta is as good as is promised without a strictly feasible point."""
    assert state.latest is not None
    tol, survey = run.settings.tol, state.latest.survey
    if state.working.boxed or exchange.optimality(state, state.latest)[2] > tol:
        return False
    seen = exchange.final_inspection(replace(state, best=None), run.deadline)
    if run.settings.shift or not seen.within(tol):
        return False
    room = FEASIBILITY * min((f.allowance.scale for f in seen.findings if not f.kept), default=0.0)
    return not survey.problem._convex or any(
        shortfall(survey, least.measure, room) > 0
        for least in shortfalls(survey, seen.theta, run.seconds_left, floor=-2 * room)
    )


def _nudged(theta: Array, attempt: int) -> Array:
    """Move a start, reproducibly, off a point where the constraints give no direction."""
    spread = (largest(theta) or 1.0) * 10.0 ** (attempt - 2) if attempt else 0.0
    return theta + spread * np.random.default_rng(attempt).normal(size=theta.size)


def raise_if_infeasible(survey: Survey, theta: Array, run: Run, words: str | None = None) -> Array:
    """Raise InfeasibleError given evidence; otherwise return the most nearly feasible theta."""
    for measure in ordinary_conflicts(survey, run.deadline):
        if error := verdicts.conflict(survey, measure, words=words):
            raise error from None
    for least in shortfalls(survey, theta, run.seconds_left, suspects=run.suspects):
        if error := verdicts.conflict(survey, least.measure, words=words):
            raise error from None
        theta = least.theta
    for measure in crossed_limits(survey, theta):
        if error := verdicts.conflict(survey, measure, words=words):
            raise error from None
    return theta
