"""Uniform discretization: a plain grid, or the grid, margin and box that guarantee feasibility."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from .._base.checks import count, positive
from .._base.errors import ConvergenceError, SIPError
from .._base.guarantee import Guarantee
from .._base.linalg import Array
from .._certify import verdicts
from .._certify.grid import Grid, covered, on_grids, on_plain_grid
from .._certify.lipschitz import Slope, slope_bound
from .._certify.survey import Survey
from .._model.problem import SemiInfiniteQP
from .._model.result import Iteration, Result
from .._qp.backends import Backend
from .._relax.coordinates import NoCommonPoint
from .exchange import Exchange, Stuck, relax
from .grid_exchange import WHOLE_GRID_POINTS, GridExchange
from .infeasibility import shortfalls
from .solve import Run, raise_if_infeasible, solve_or_explain

_NO_ROOM = 1e-6  # of the margin: a widest margin below this is the error of finding it
MAX_GRID_POINTS = 200_000_000


class GridTooLargeError(ValueError):
    """The grid asked for has more points than can be scanned."""


def solve_uniform(
    problem: SemiInfiniteQP,
    *,
    epsilon: float | None = None,
    r: float | None = None,
    mu: float | Sequence[float | None] | None = None,
    mu_b: float | Sequence[float | None] | None = None,
    intervals: int | None = None,
    tol: float = 1e-8,
    backend: str | None = None,
    backend_options: Mapping[str, Any] | None = None,
    theta0: Any = None,
    max_rounds: int = 200,
    time_limit: float | None = None,
    callback: Callable[[Iteration], object] | None = None,
    progress: bool = False,
) -> Result:
    """Solve on a uniform grid. Give either ``epsilon`` and ``r``, or ``intervals``.

    With ``epsilon`` and ``r``, the constraints are ``g <= -epsilon`` on a grid of spacing at most
    ``epsilon / (r mu + mu_b)`` and ``|theta| <= r`` in each entry, which together imply ``g <= 0``
    for every t. The objective tends to the optimum as epsilon falls and r grows.

    Parameters
    ----------
    problem : SemiInfiniteQP
    epsilon : float
        The margin, in the units of g.
    r : float
        The half-width of the box on theta.
    mu, mu_b : float, or one for each family, optional
        Lipschitz constants of ``a(t)``, in the 1-norm, and of limits that vary with t. Families
        that know theirs supply them. Others are estimated from samples, which proves nothing.
    intervals : int
        Equal intervals along each axis of a plain grid, with no margin, box or guarantee.
    tol : float
        The relative gap to which the problem on the grid is solved.
    backend, backend_options, theta0, max_rounds, time_limit, callback, progress
        As for `solve_exchange`.

    Returns
    -------
    Result
        Its ``max_violation`` and ``lower_bound`` refer to the semi-infinite problem.

    Raises
    ------
    InfeasibleError
        The message says whether the problem is infeasible, or only the margin or the box.
    UnboundedError, ConvergenceError

    Examples
    --------
    >>> result = solve_uniform(example("tfi2").problem, epsilon=1e-2, r=2, mu_b=3.43)
    >>> print(result.guarantee, round(result.objective, 3))
    proved 0.659
    """
    chosen = Backend.checked(backend, backend_options)
    run = Run.checked(problem, tol, chosen, theta0, max_rounds, time_limit, callback, progress)
    if intervals is not None and all(option is None for option in (epsilon, r, mu, mu_b)):
        return _solve_plain(problem, count(intervals, "intervals"), run)
    if intervals is not None or epsilon is None or r is None:
        raise ValueError(
            "Give either epsilon and r (and optionally mu and mu_b) for a guaranteed grid, "
            "or intervals alone for a plain one."
        )
    epsilon, r = positive(epsilon, "epsilon"), positive(r, "r")
    run = run._replace(settings=run.settings._replace(shift=epsilon))
    return _solve_guaranteed(problem, *guaranteed_grids(problem, epsilon, r, mu, mu_b), run)


def plain_grids(problem: SemiInfiniteQP, intervals: int) -> list[Grid]:
    """Return each family's grid of so many intervals along each axis."""
    return _grids(problem, lambda *_: intervals, "lower intervals, or use solve_exchange")


def guaranteed_grids(
    problem: SemiInfiniteQP, epsilon: float, r: float, mu: Any = None, mu_b: Any = None
) -> tuple[SemiInfiniteQP, list[Grid], list[Slope]]:
    """Return the problem within the box r, and grids so fine that the margin covers the gaps."""
    lb, ub = problem._box()
    boxed = problem._replace(lb=np.maximum(lb, -r), ub=np.minimum(ub, r))
    families = problem._named_families()
    constants = zip(_each(mu, "mu", len(families)), _each(mu_b, "mu_b", len(families)), strict=True)
    slopes = [
        slope_bound(family, *boxed._box(), r, *given)
        for family, given in zip(families, constants, strict=True)
    ]
    grids = _grids(
        problem,
        lambda i, width, d: math.ceil(min(width * d**0.5 * slopes[i].value / epsilon, 1e300)),
        "raise epsilon, lower r, or use solve_exchange",
    )
    return boxed, grids, slopes


def _each(constant: Any, name: str, families: int) -> list[float | None]:
    values = list(constant) if np.iterable(constant) else [constant] * families
    if len(values) != families:
        raise ValueError(f"{name} must be one number, or one for each of the {families} families.")
    return [None if value is None else positive(value, name, or_zero=True) for value in values]


def _grids(
    problem: SemiInfiniteQP, intervals: Callable[[int, float, int], int], remedy: str
) -> list[Grid]:
    grids = []
    for index, family in enumerate(problem.families):
        boxes, d = family._domain.boxes, family._domain.dimension
        widths = [(box.high - box.low).tolist() for box in boxes]
        counts = [[max(intervals(index, w, d), 1) if w else 0 for w in box] for box in widths]
        grids.append(Grid(boxes, counts))
    size = sum(grid.size for grid in grids)
    if size > MAX_GRID_POINTS:
        raise GridTooLargeError(
            f"The grid would need {Decimal(size):.3g} points and the limit is "
            f"{MAX_GRID_POINTS:,}; {remedy}."
        )
    return grids


def _solve_plain(problem: SemiInfiniteQP, intervals: int, run: Run) -> Result:
    grids = plain_grids(problem, intervals)
    size = sum(grid.size for grid in grids)

    def plain(result: Result) -> Result:
        return replace(on_plain_grid(result), grid_points=size)

    def unbounded(survey: Survey) -> tuple[Survey, str]:
        if size <= WHOLE_GRID_POINTS:
            survey = Survey.of(on_grids(problem, grids), problem._start(run.theta))
        return survey, "The problem is unbounded on this grid, though a finer one might bound it"

    try:
        method = partial(GridExchange, grids=grids)
        return plain(solve_or_explain(problem, run, method, unbounded=unbounded)[0])
    except SIPError as error:
        error.best = error.best and plain(error.best)
        raise


def _solve_guaranteed(
    problem: SemiInfiniteQP, boxed: SemiInfiniteQP, grids: list[Grid], slopes: list[Slope], run: Run
) -> Result:
    method, explain = partial(GridExchange, grids=grids), partial(_blame, problem)
    result, state, between = solve_or_explain(boxed, run, method, explain=explain)
    assert state.best is not None
    seen = covered(between, state.best, grids, slopes, run.settings.shift)
    bound = _unrestricted_bound(problem, result, run)
    result = replace(
        verdicts.result(seen, bound, run.settings.tol, result.active, result.history),
        grid_points=sum(grid.size for grid in grids),
        _backend_failures=result._backend_failures,
    )
    if result.guarantee is Guarantee.NONE:
        raise ConvergenceError(
            f"{seen.verification().constraint} is violated by {result.max_violation:.3g} between "
            "grid points, so the estimate of mu was too low. Give mu and mu_b, or use "
            "solve_exchange.",
            result,
        )
    return result


def _blame(problem: SemiInfiniteQP, boxed: Survey, theta: Array, run: Run) -> Array:
    """Raise the error that says which is infeasible: the problem, the box or the margin."""
    epsilon = run.settings.shift
    raise_if_infeasible(Survey.of(problem, theta), theta, run)
    words = (
        "The box r is infeasible, but the problem is not: no theta within the box meets the "
        "constraints, even without the margin epsilon. Raise r, or use solve_exchange."
    )
    raise_if_infeasible(boxed, theta, run, words)
    for least in shortfalls(boxed, theta, run.seconds_left, floor=-2 * epsilon):
        room = -least.amount if -least.amount > _NO_ROOM * epsilon else 0.0
        words = (
            f"The margin epsilon = {epsilon:g} is infeasible within the box r, but the problem "
            f"is not: the widest margin there is {room:.3g}. Use solve_exchange"
            + (", or lower epsilon or raise r." if room else ", which needs none.")
        )
        if error := verdicts.conflict(boxed, least.measure, epsilon, words):
            raise error from None
        theta = least.theta
    return theta


def _unrestricted_bound(problem: SemiInfiniteQP, result: Result, run: Run) -> float:
    """Return a lower bound from the points that bind, without the margin and the box."""
    if not problem._convex:
        return -np.inf
    settings, theta = run.settings._replace(shift=0.0), result.theta
    try:
        exchange = Exchange(relax(Survey.of(problem, theta), settings, theta))
        return exchange.proposed(
            exchange.start(theta, True, result.active), run.deadline
        ).bound.value
    except (NoCommonPoint, Stuck):
        return -np.inf
