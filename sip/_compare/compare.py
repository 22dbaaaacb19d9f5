"""Uniform against adaptive discretization."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from .._core.arguments import count, positive
from .._core.errors import ConvergenceError
from .._core.linalg import largest
from .._methods.solve import solve_exchange
from .._methods.uniform import guaranteed_grids, plain_grids, solve_uniform
from .._problem.problem import Statement, read
from .attempt import Outcome, attempt
from .direct import WholeGrid, direct_seconds
from .library import Example
from .plots import draw_comparison
from .sources import as_example, listed
from .table import Row, Table

_GRID_POINTS = (10, 100, 1000, 10_000, 100_000)
_MARGINS = (1e-1, 1e-2, 1e-3)  # of the room that the tightest family has
_FLAT = 1e-4  # of the widest range of any g
_REFERENCE_TOLS = 1e-10, 1e-8  # tighter than the runs if possible, else the default


def compare(
    problem: Statement | Example | str,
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
    problem : SemiInfiniteQP, Model, Example or name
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
        ``violation`` (over the whole domain), ``guarantee``, ``seconds``, ``message`` and
        ``direct_seconds``: the time of the same grid handed whole to the backend, or None where
        that is too large or is no QP.

    Raises
    ------
    InfeasibleError, UnboundedError
        If the problem has no optimum to compare with. Any other failure is a row.

    Examples
    --------
    >>> grid, exchange = compare("tfi2", intervals=[10], epsilons=[]).rows
    >>> grid["violation"] > 0, exchange["violation"]
    (True, 0.0)
    """
    case, time_limit = as_example(problem), positive(time_limit, "time_limit")
    options: dict[str, Any] = {"backend": backend, "theta0": case.theta0}
    if intervals is None:
        d = max((family._domain.dimension for family in read(case.problem).families), default=1)
        intervals = sorted({round(points ** (1 / d)) for points in _GRID_POINTS})
    intervals = [count(m, "intervals") for m in listed(intervals, "intervals")]
    if epsilons is not None:
        epsilons = [positive(epsilon, "epsilons") for epsilon in listed(epsilons, "epsilons")]
    r = None if r is None else positive(r, "r")

    theta, optimum = _reference(case, backend, time_limit)
    if epsilons is None:
        epsilons = [share * _room(case.problem, theta) for share in _MARGINS]
    r = r or float(f"{2 * largest(theta) or 1:.2g}")
    uniform, rows = partial(solve_uniform, case.problem, **options), []

    def add(method: str, setting: str, solve: Any, whole: Callable[[], Any] | None = None) -> None:
        outcome = attempt(solve, time_limit)
        row = {"method": method, "setting": setting} | _measured(outcome, optimum)
        row["direct_seconds"] = None
        if whole and outcome.result:
            row["direct_seconds"], row["message"] = direct_seconds(whole(), backend, time_limit)
        rows.append(row)

    for m in intervals:
        add(
            "plain grid",
            f"intervals={m}",
            partial(uniform, intervals=m),
            partial(_plain, case.problem, m),
        )
    for e in epsilons:
        solve, whole = partial(uniform, epsilon=e, r=r), partial(_guaranteed, case.problem, e, r)
        add("guaranteed grid", f"epsilon={e:g}, r={r:g}", solve, whole)
    add("exchange", "tol=1e-08", partial(solve_exchange, case.problem, **options))
    return Table(case.description or "Uniform grids and exchange", rows, draw_comparison)


def _plain(problem: Statement, intervals: int) -> WholeGrid:
    return WholeGrid(read(problem), plain_grids(read(problem), intervals), 0.0)


def _guaranteed(problem: Statement, epsilon: float, r: float) -> WholeGrid:
    return WholeGrid(*guaranteed_grids(read(problem), epsilon, r)[:2], epsilon)


def _reference(case: Example, backend: str | None, seconds: float) -> tuple[Any, float | None]:
    """Return a solution and the optimum, more accurately than any of the runs if possible."""
    for tol in _REFERENCE_TOLS:
        try:
            result = solve_exchange(
                case.problem, tol=tol, backend=backend, theta0=case.theta0, time_limit=seconds
            )
        except ConvergenceError as error:
            program = read(case.problem)
            start = program.start(None if case.theta0 is None else case.problem._start(case.theta0))
            theta = error.best.theta if error.best else start[: program.size - program.auxiliary]
        else:
            return result.theta, result.objective if case.optimum is None else case.optimum
    return theta, case.optimum


def _room(problem: Statement, theta: Any) -> float:
    """Return the power of ten below the least range of g over any family."""
    theta = problem._start(theta)
    ranges = [
        np.ptp(family._values(theta, family._domain.lattice(257)))
        for family in read(problem).families
    ]
    # A family on which the solution lies flat says nothing about the scale.
    ranges = [spread for spread in ranges if spread > _FLAT * max(ranges)]
    return float(10.0 ** np.floor(np.log10(min(ranges, default=1.0))))


def _measured(outcome: Outcome, optimum: float | None) -> Row:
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
