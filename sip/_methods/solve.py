"""The exchange solver's entry point, and how a failed run is turned into a diagnosis."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import count, positive, vector
from .._base.errors import ConvergenceError, UnboundedError
from .._base.linalg import Array, largest
from .._model.problem import SemiInfiniteQP, check_problem
from .._model.result import Result
from .._qp.backends import check_backend
from .._relax.coordinates import NoCommonPoint
from .._relax.relaxation import Settings
from .exchange import Exchange, KeepsFalling
from .infeasibility import check_ordinary_constraints, infeasible, shortfall
from .refinement import Iteration, refine_to_tolerance

_RESTARTS = 4
_CANCELLATION = (
    "The cost loses that many digits to cancellation: choose a better conditioned basis, or state "
    "it with SemiInfiniteQP.from_least_squares."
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

    @staticmethod
    def checked(
        problem: SemiInfiniteQP,
        tol: float,
        backend: str | None,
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
            Settings(float(tol), None if backend is None else check_backend(backend)),
            None if theta0 is None else vector(theta0, "theta0", problem.q.size),
            count(max_rounds, "max_rounds"),
            None if time_limit in (None, np.inf) else positive(time_limit, "time_limit"),
            callback,
            progress,
            began,
        )

    @property
    def seconds_left(self) -> float:
        return (self.time_limit or np.inf) - (time.perf_counter() - self.began)

    def refine(self, exchange: Exchange) -> Result:
        return refine_to_tolerance(
            exchange,
            tol=self.settings.tol,
            max_rounds=self.max_rounds,
            time_limit=self.time_limit,
            callback=self.callback,
            progress=self.progress,
        )


def solve_exchange(
    problem: SemiInfiniteQP,
    *,
    tol: float = 1e-8,
    backend: str | None = None,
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
        An installed qpsolvers backend. By default piqp, or HiGHS for a small or sparse LP.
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
    """
    run = Run.checked(problem, tol, backend, theta0, max_rounds, time_limit, callback, progress)

    def build(theta: Array | None) -> Exchange:
        exchange = Exchange(problem, run.settings, theta)
        exchange.seed(theta is not None, theta0.active if isinstance(theta0, Result) else ())
        return exchange

    return solve_or_explain(problem, run, build, "The problem is unbounded")


def solve_or_explain(
    problem: SemiInfiniteQP, run: Run, build: Callable[[Array | None], Exchange], unbounded: str
) -> Result:
    """Run the exchange that ``build`` makes from a start; if it fails, find out why."""
    theta, best = run.theta, None
    for attempt in range(_RESTARTS if problem._nonlinear else 1):
        exchange = None
        try:
            exchange = build(theta)
            return run.refine(exchange)
        except KeepsFalling:
            assert exchange is not None
            # So far out, rounding could hide a conflict between the constraints.
            if problem._convex:
                raise_if_infeasible(problem, run.theta, run.seconds_left)
            raise UnboundedError(
                f"{unbounded}: the objective falls without limit, and was followed down to "
                f"{exchange.latest.objective:.3g}. Add constraints or bounds, or check q.",
                exchange.answer(()),
            ) from None
        except ConvergenceError as error:
            assert exchange is not None
            if exchange.stalled and problem._nonlinear and not attempt:
                theta = error.best.theta  # units measured there may serve better than the start's
                continue
            if (
                exchange.stalled
                and exchange.doubt > (error.best.objective - error.best.lower_bound) / 4
            ):
                error.args = (f"{error} {_CANCELLATION}",)
            raise
        except NoCommonPoint:
            if exchange is not None and exchange.round > 1:
                best = exchange.answer(())
        theta = raise_if_infeasible(problem, _nudged(theta, problem, attempt), run.seconds_left)
    if not problem._convex:
        raise ConvergenceError(
            "No feasible point was found. The problem is not convex, so there may be one: "
            "try another theta0.",
            best,
        )
    raise ConvergenceError(
        "The finite QP could not be solved, yet no conflict could be shown; the constraints may "
        "leave no room beyond rounding. Relax them slightly, or try another backend.",
        best,
    )


def _nudged(theta: Array | None, problem: SemiInfiniteQP, attempt: int) -> Array | None:
    """Move a start, reproducibly, off a point where the constraints give no direction."""
    if not attempt:
        return theta
    theta = np.zeros(problem.q.size) if theta is None else theta
    spread = (largest(theta) or 1.0) * 10.0 ** (attempt - 2)
    return theta + spread * np.random.default_rng(attempt).normal(size=theta.size)


def raise_if_infeasible(
    problem: SemiInfiniteQP, theta: Array | None, seconds: float
) -> Array | None:
    """Raise InfeasibleError given evidence; otherwise return the most nearly feasible theta."""
    check_ordinary_constraints(problem)
    least = shortfall(problem, theta, seconds)
    if least is None:
        return theta
    if least.certain:
        raise infeasible(least.conflict, least.amount, "the limits of every family") from None
    return least.theta
