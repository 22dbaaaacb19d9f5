"""Candidates for a fall without limit: a ray, or feasible points ever farther out."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from .._base.errors import ConvergenceError
from .._base.linalg import Array, Matrix, dense, largest, reciprocal, row_norms, stack
from .._base.tolerances import EPS, ROUNDING
from .._certify import verdicts
from .._certify.feasibility import search
from .._certify.survey import Survey
from .._model.problem import SemiInfiniteQP
from .._model.result import Result

FIRST_SUSPICION = 3  # sizes of the box that held the solution
_LOOSE_GAP = 0.1  # only feasibility matters here, and a wide gap buys a wide margin
_TRUE_AIM = 1e-8  # the gap for a ray that must also stay within a curved set

Solver = Callable[[SemiInfiniteQP, float], Result]


def raise_if_unbounded(
    survey: Survey, solve: Solver, words: str, far_points: Sequence[Sequence[Array]]
) -> None:
    """Raise UnboundedError given evidence, or InfeasibleError if there is no point at all."""
    problem, error = survey.problem, None
    if len(far_points) < FIRST_SUSPICION:
        return
    # So far out, rounding could hide a conflict between the constraints.
    start = _best(solve, _nearest(problem, survey.units, 0 * problem.q))
    if start is None:
        return
    if problem._nonlinear or len(far_points) <= FIRST_SUSPICION + 1:
        aim = far_points[-1][0] - start if problem._nonlinear else -problem.q * survey.units**2
        nearest = _nearest_ray(survey, aim / (largest(aim / survey.units) or 1.0))
        ray = _best(solve, nearest, _TRUE_AIM if problem._nonlinear else _LOOSE_GAP)
        for offer in () if ray is None else _cleaned(survey, ray):
            if error := verdicts.falls_along(survey, start, offer, words):
                break
    if error is None:
        points = [next(_feasible(survey, start, offers), start) for offers in far_points[-3:]]
        error = verdicts.falls_through(survey, points, words)
    if error is not None:
        raise error


def _best(solve: Solver, problem: SemiInfiniteQP, gap: float = _LOOSE_GAP) -> Array | None:
    try:
        return solve(problem, gap).theta
    except ConvergenceError as error:
        return None if error.best is None else error.best.theta


def _nearest(problem: SemiInfiniteQP, units: Array, q: Array) -> SemiInfiniteQP:
    """Return the problem of the feasible point nearest to ``-q * units**2``."""
    return problem._replace(P=sp.diags_array(units**-2.0, format="csr"), q=q, _factor=None)


def _nearest_ray(survey: Survey, aim: Array) -> SemiInfiniteQP:
    """Return the problem of the ray nearest to ``aim`` along which the cost has no curvature."""
    cone = verdicts.recession(survey.problem)
    if (A := _held(survey.problem)) is not None:
        cone = cone._replace(A=A, b=np.zeros(A.shape[0]))
    return _nearest(cone, survey.units, -aim / survey.units**2)


def _held(problem: SemiInfiniteQP) -> Matrix | None:
    """Return the rows that no ray may move: the cost's curvature and the equalities."""
    bend = problem.P if problem._factor is None else problem._factor[0]
    parts = [rows for rows in (bend, problem.A) if rows is not None and largest(rows)]
    return stack(parts) if parts else None


def _cleaned(survey: Survey, ray: Array) -> Iterator[Array]:
    """Yield a ray without its noise, and then without what those rows still see."""
    held, kept = _held(survey.problem), np.abs(ray) > ROUNDING * survey.typical(ray)
    ray = ray * kept
    yield ray.copy()
    if held is not None and not survey.large and largest(held @ ray):
        rows = dense(held)[:, kept] * survey.units[kept]
        rows *= reciprocal(row_norms(rows))[:, None]
        error = rows @ (ray / survey.units)[kept]
        ray[kept] -= np.linalg.lstsq(rows, error, rcond=EPS**0.5)[0] * survey.units[kept]
        yield ray


def _feasible(survey: Survey, start: Array, offers: Sequence[Array]) -> Iterator[Array]:
    """Yield far points that seem feasible; halfway back, a curved set has room to spare."""
    for theta in ((start + offers[0]) / 2, *offers[::-1]):
        if search(survey, theta).kept:
            yield theta
