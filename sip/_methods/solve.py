"""The entry point of the exchange solver."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from .._core.loop import Iteration
from .._problem.problem import Statement, stated
from .._problem.program import Program
from .._problem.result import Result
from .._qp.backends import Backend
from .driver import Driver
from .run import Run


def solve_exchange(
    problem: Statement,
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
    problem : SemiInfiniteQP or Model
    tol : float
        The relative gap between the objective and the lower bound at which to stop.
    backend : str, optional
        An installed qpsolvers backend. By default piqp, or HiGHS for a large sparse LP. Naming one
        also turns off the quicker methods for large LPs, norms and boxes, which call none.
    backend_options : dict, optional
        Handed to the backend, by default piqp, in place of ours of the same name.
    theta0 : array of shape (N,) or Result, optional
        A warm start. For a problem that is not convex, it decides which solution is found. For a
        model it may be a dict with the values of some variables.
    max_rounds : int
    time_limit : float, optional
        In seconds. It is overrun by at most a second and one call of your functions.
    callback : callable, optional
        Gets an `Iteration` after each round, and may return True to stop the solve. While a
        conflict or a ray is sought, it gets the last one again.
    progress : bool
        Whether to show a counter on standard error once the solve has run for two seconds.

    Returns
    -------
    Result
        Feasible on the whole of every domain. If some family is not convex, it is a local
        solution and its ``lower_bound`` is ``-inf``. For a model it is a `ModelResult`.

    Raises
    ------
    InfeasibleError, UnboundedError
    ConvergenceError
        If the solve stops short; the best iterate is in its ``best``.

    Warns
    -----
    UserWarning
        If no strictly feasible point is found and a constraint is violated, or if a poorly
        conditioned problem is returned with a gap above ``tol``.

    Examples
    --------
    >>> above = PolynomialFamily(np.eye(2), None, (0, 1), lower=[0, 0, 1])
    >>> result = solve_exchange(SemiInfiniteQP(None, [1, 1 / 2], above))
    >>> print(result.guarantee, round(result.objective, 6))
    proved 0.5
    """
    chosen, began = Backend.checked(backend, backend_options), time.perf_counter()

    def solve(program: Program, start: Any) -> Result:
        options = max_rounds, time_limit, callback, progress
        run = replace(Run.checked(program, tol, chosen, start, *options), began=began)
        return Driver(program, run).solve(start.active if isinstance(start, Result) else ())

    return stated(problem)._solved(solve, theta0)


def solve_program(program: Program, tol: float) -> Result:
    """Solve an auxiliary problem, about which the user needs no warning."""
    run = Run.checked(program, tol, Backend(), None, 200, None, None, False)
    return Driver(program, replace(run, warns=False)).solve()
