"""Uniform against adaptive discretization, and backend against backend."""

import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import count, positive
from .._base.errors import ConvergenceError, InfeasibleError, SIPError, UnboundedError
from .._base.guarantee import Guarantee
from .._base.linalg import largest
from .._certify.feasibility import verify
from .._methods.solve import solve_exchange
from .._methods.uniform import GridTooLargeError, solve_uniform
from .._model.problem import SemiInfiniteQP
from .._model.result import Result
from .._qp.backends import check_backend, installed_backends
from .library import Example, example, example_names
from .plots import draw_benchmark, draw_comparison
from .table import Row, Table

_GRID_POINTS = (10, 100, 1000, 10_000, 100_000)
_MARGINS = (1e-1, 1e-2, 1e-3)  # of the room that the tightest family has
_QUICK = 0.3  # seconds; a shorter run is repeated, and its best time kept
_AGREEMENT = 1e-6  # a hundred default gaps
_FLAT = 1e-4  # of the widest range of any g
_REFERENCE_TOLS = 1e-10, 1e-8  # tighter than the runs if possible, else the default


class _Outcome(NamedTuple):
    status: str
    seconds: float
    result: Result | None = None
    message: str = ""


def _attempt(solve: Callable[..., Result], time_limit: float) -> _Outcome:
    """Time a solve, turning any way of falling short into a status."""
    seconds = np.inf
    for _ in range(3):
        start = time.perf_counter()
        try:
            result = solve(time_limit=time_limit)
        except (SIPError, GridTooLargeError) as error:
            seconds = time.perf_counter() - start
            statuses = {InfeasibleError: "infeasible", UnboundedError: "unbounded"}
            status = statuses.get(type(error), "time limit" if seconds >= time_limit else "failed")
            too_large = isinstance(error, GridTooLargeError)
            return _Outcome("too large" if too_large else status, seconds, None, str(error))
        seconds = min(seconds, time.perf_counter() - start)
        if seconds > _QUICK:
            break
    return _Outcome("solved", seconds, result)


def _as_example(problem: Any) -> Example:
    if isinstance(problem, str):
        return example(problem)
    if isinstance(problem, SemiInfiniteQP):
        return Example(problem)
    if not isinstance(problem, Example):
        raise ValueError(
            "problem must be a SemiInfiniteQP, an Example or a name from the library, "
            f"not a {type(problem).__name__}."
        )
    return problem


def _listed(values: Any, name: str) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a list, such as [{values!r}].")
    return list(values)


def compare(
    problem: SemiInfiniteQP | Example | str,
    *,
    intervals: Iterable[int] | None = None,
    epsilons: Iterable[float] | None = None,
    r: float | None = None,
    backend: str | None = None,
    time_limit: float = 30.0,
) -> Table:
    """Solve one problem on plain grids, on guaranteed grids, and by exchange.

    Parameters
    ----------
    problem : SemiInfiniteQP, Example or library name
    intervals : list of int, optional
        The plain grids. By default they have about 10 to 100,000 points.
    epsilons : list of float, optional
        The margins of the guaranteed grids. By default three, in proportion to the range of g.
    r : float, optional
        Their box. By default twice the largest entry of the solution.
    backend : str, optional
    time_limit : float
        Seconds for each run.

    Returns
    -------
    Table
        With the keys ``method``, ``setting``, ``status``, ``points`` (constrained), ``rows`` (of
        the largest finite QP), ``objective``, ``distance`` (objective minus optimum),
        ``violation`` (over the whole domain), ``guarantee``, ``seconds`` and ``message``.

    Raises
    ------
    InfeasibleError, UnboundedError
        If the problem has no optimum to compare with. Any other failure is a row.
    """
    case, time_limit = _as_example(problem), positive(time_limit, "time_limit")
    options: dict[str, Any] = {"backend": backend, "theta0": case.theta0}
    if intervals is None:
        d = max((family._domain.dimension for family in case.problem.families), default=1)
        intervals = sorted({round(points ** (1 / d)) for points in _GRID_POINTS})
    intervals = [count(m, "intervals") for m in _listed(intervals, "intervals")]
    if epsilons is not None:
        epsilons = [positive(epsilon, "epsilons") for epsilon in _listed(epsilons, "epsilons")]
    r = None if r is None else positive(r, "r")

    theta, optimum = _reference(case, backend, time_limit)
    if epsilons is None:
        epsilons = [share * _room(case.problem, theta) for share in _MARGINS]
    r = r or float(f"{2 * largest(theta) or 1:.2g}")
    uniform = partial(solve_uniform, case.problem, **options)
    runs = [("plain grid", f"intervals={m}", partial(uniform, intervals=m)) for m in intervals]
    runs += [
        ("guaranteed grid", f"epsilon={e:g}, r={r:g}", partial(uniform, epsilon=e, r=r))
        for e in epsilons
    ]
    runs.append(("exchange", "tol=1e-08", partial(solve_exchange, case.problem, **options)))
    rows = [
        {"method": method, "setting": setting} | _measured(_attempt(solve, time_limit), optimum)
        for method, setting, solve in runs
    ]
    return Table(case.description or "Uniform grids and exchange", rows, draw_comparison)


def _reference(case: Example, backend: str | None, seconds: float) -> tuple[Any, float | None]:
    """Return a solution and the optimum, more accurately than any of the runs if possible."""
    for tol in _REFERENCE_TOLS:
        try:
            result = solve_exchange(
                case.problem, tol=tol, backend=backend, theta0=case.theta0, time_limit=seconds
            )
        except ConvergenceError as error:
            theta = case.problem._start(case.theta0) if error.best is None else error.best.theta
        else:
            return result.theta, result.objective if case.optimum is None else case.optimum
    return theta, case.optimum


def _room(problem: SemiInfiniteQP, theta: Any) -> float:
    """Return the power of ten below the least range of g over any family."""
    ranges = [
        np.ptp(family._values(theta, family._domain.lattice(257)))
        for family in problem._named_families()
    ]
    # A family on which the solution lies flat says nothing about the scale.
    ranges = [spread for spread in ranges if spread > _FLAT * max(ranges)]
    return float(10.0 ** np.floor(np.log10(min(ranges, default=1.0))))


def _measured(outcome: _Outcome, optimum: float | None) -> Row:
    figures: Row = dict.fromkeys(
        ("points", "rows", "objective", "distance", "violation", "guarantee")
    )
    if (result := outcome.result) is not None:
        rows = max(iteration.rows for iteration in result.history)
        figures = {
            "points": result.grid_points or rows,
            "rows": rows,
            "objective": result.objective,
            "distance": None if optimum is None else result.objective - optimum,
            "violation": result.max_violation,
            "guarantee": str(result.guarantee),
        }
    return {
        "status": outcome.status,
        **figures,
        "seconds": outcome.seconds,
        "message": outcome.message,
    }


def benchmark_backends(
    problems: Mapping[str, SemiInfiniteQP | Example | str] | Iterable[Any] | None = None,
    *,
    backends: Iterable[str] | None = None,
    time_limit: float = 10.0,
) -> Table:
    """Solve problems by exchange with each backend, and verify every answer.

    Parameters
    ----------
    problems : list, or dict by label, of SemiInfiniteQP, Example or library name
        By default the whole library.
    backends : list of str, optional
        By default all that are installed.
    time_limit : float
        Seconds for each run.

    Returns
    -------
    Table
        With the keys ``problem``, ``backend``, ``status``, ``objective``, ``error`` (relative to
        the known optimum, or else to the best verified answer), ``violation``, ``rounds``,
        ``failed_qps`` (finite QPs that the solver had to finish without the backend),
        ``seconds`` and ``message``. A failure or a time-out is a row.
    """
    if isinstance(problems, str | SemiInfiniteQP | Example):
        problems = [problems]
    if not isinstance(problems, Mapping):
        listed = example_names() if problems is None else _listed(problems, "problems")
        problems = {p if isinstance(p, str) else f"problem {i}": p for i, p in enumerate(listed)}
    cases = {str(label): _as_example(problem) for label, problem in problems.items()}
    names = installed_backends() if backends is None else _listed(backends, "backends")
    names, time_limit = [check_backend(name) for name in names], positive(time_limit, "time_limit")
    if not cases or not names:
        raise ValueError("problems and backends must each name at least one; None means all.")
    rows = []
    for label, case in cases.items():
        solve = partial(solve_exchange, case.problem, theta0=case.theta0)
        outcomes = {name: _attempt(partial(solve, backend=name), time_limit) for name in names}
        rows += [{"problem": label} | row for row in _verified(case, outcomes)]
    return Table("QP backends in the exchange method", rows, draw_benchmark)


def _verified(case: Example, outcomes: dict[str, _Outcome]) -> list[Row]:
    """Judge each answer from its theta alone."""
    results = {name: o.result for name, o in outcomes.items() if o.result is not None}
    verdicts = {name: verify(case.problem, result.theta) for name, result in results.items()}
    feasible = [
        result.objective
        for name, result in results.items()
        if verdicts[name].guarantee is not Guarantee.NONE
        or verdicts[name].max_violation <= 2 * result.max_violation  # as much as it owned up to
    ]
    optimum = min(feasible, default=np.nan) if case.optimum is None else case.optimum
    rows = []
    for name, (status, seconds, result, message) in outcomes.items():
        figures: Row = dict.fromkeys(("objective", "error", "violation", "rounds", "failed_qps"))
        if result is not None:
            off = abs(result.objective - optimum)
            figures = {
                "objective": result.objective,
                "error": off / (abs(optimum) or 1.0),
                "violation": verdicts[name].max_violation,
                "rounds": len(result.history),
                "failed_qps": result._backend_failures,
            }
            # Near an optimum of zero, only the result's own bound gives a scale.
            excused = result.objective - result.lower_bound if result.gap < np.inf else 0.0
            if result.objective not in feasible or (
                figures["error"] > _AGREEMENT and off > 10 * excused
            ):
                status = "inaccurate"
        rows.append(
            {"backend": name, "status": status, **figures, "seconds": seconds, "message": message}
        )
    return rows
