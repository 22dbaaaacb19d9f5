"""From a verdict and a bound to what the user is told."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.errors import ConvergenceError
from .._core.guarantee import Guarantee
from .._core.linalg import Array
from .._core.tolerances import BACKEND_ROUNDING, EPS
from .._problem.lipschitz import Slope
from .._problem.problem import Statement, stated
from .._problem.program import Program
from .._problem.result import Result, Verification
from .bound import Bound
from .feasible import Verdict
from .grid import Scan
from .measure import weighted_cuts


def verify(problem: Statement, theta: Any) -> Verification:
    """Find how far a theta from any source violates a problem's constraints, and where.

    Parameters
    ----------
    problem : SemiInfiniteQP or Model
    theta : array, shape (N,)
        For a model, also a dict with the value of each variable, or a result.

    Returns
    -------
    Verification
        The worst violation, its place, a proved bound on it where the families allow one, and
        the label that theta deserves.

    Raises
    ------
    ValueError
        If theta has the wrong shape, or samples contradict a family's constants.

    Examples
    --------
    >>> above = PolynomialFamily(np.eye(2), None, (0, 1), lower=[0, 0, 1])
    >>> verdict = verify(SemiInfiniteQP(None, [1, 0.5], above), [0, 0.5])
    >>> print(verdict.guarantee, verdict.max_violation, verdict.t)
    none 0.5 1.0
    """
    found = verification(Verdict(*stated(problem)._to_verify(theta)))
    return replace(found, objective=problem._objective_at(theta))


def verification(
    verdict: Verdict, cover: tuple[Scan, Sequence[Slope]] | None = None
) -> Verification:
    """Return the worst place, the proved bound and the label. A ``cover`` may add a proof."""
    places: list[tuple[float, str | None, Any]] = []
    doubt = verdict.program.doubt
    bounds, obstacles = ([np.inf], [doubt]) if doubt else ([], [])
    for family, finding, covered in zip(
        verdict.program.families, verdict.findings, _covered(verdict, cover), strict=True
    ):
        if finding.worst > covered:
            raise ValueError(
                f"mu or mu_b is too small for {family.name}: they bound g by {covered:.6g}, yet it "
                f"reaches {finding.worst:.6g} between grid points. Give true bounds."
            )
        t = family._domain.point(finding.peaks.t[finding.worst_peak])
        places.append((finding.worst, family.name, t))
        bounds.append(min(finding.bound, covered))
        if finding.obstacle and covered > 0:
            obstacles.append(finding.obstacle)
        elif bounds[-1] > 0 and (blind := family._blind_spot(verdict.theta, finding.allowance.at)):
            obstacles.append(blind)
    places += [(excess, name, None) for excess, name in verdict.broken_rows]
    worst, name, t = max(places, key=lambda place: place[0], default=(-np.inf, None, None))
    if not verdict.feasible:
        guarantee, reason = (
            Guarantee.NONE,
            f"a constraint is violated beyond rounding; the worst is {name}",
        )
    else:
        guarantee = Guarantee.CHECKED if obstacles else Guarantee.PROVED
        reason = next(iter(obstacles), "")
    return Verification(
        max(worst, 0.0), worst, name, t, max([worst, *bounds]), guarantee, reason or None
    )


def _covered(verdict: Verdict, cover: tuple[Scan, Sequence[Slope]] | None) -> list[float]:
    """Return the bounds from a scan, if it is of this theta and these families."""
    if cover is not None:
        scan, slopes = cover
        if scan.program.stated == verdict.program.stated and (scan.theta == verdict.theta).all():
            return scan.bounds_between(slopes)
    return [np.inf] * len(verdict.findings)


def relative_gap(program: Program, theta: Array, bound: float) -> float:
    """Return how far the objective may be from the optimum, relative unless it is exactly zero."""
    # At a huge theta the objective itself may be all rounding.
    rounding = EPS / 4 * float(program.objective.gradient(theta)[1] @ np.abs(theta))
    return gap_between(program.objective.value(theta), bound, rounding)


def gap_between(objective: float, bound: float, rounding: float = 0.0) -> float:
    """Return the same, given the objective and its rounding."""
    if bound == -np.inf or not objective:
        return max(0.0, -bound)
    return max(objective - bound, rounding) / max(abs(objective), abs(min(bound, objective)))


def result(
    program: Program,
    verdict: Verdict,
    bound: Bound,
    cover: tuple[Scan, Sequence[Slope]] | None = None,
) -> Result:
    """Return a theta with all that may be claimed of it for this program."""
    if verdict.program is not program:
        verdict = Verdict(program, verdict.theta)
    theta, objective = verdict.theta.copy(), program.objective.value(verdict.theta)
    value = bound.value if bound.program is program and bound.margin <= 0 else -np.inf
    if (
        verdict.feasible
        and value > objective
        and value > objective + _gain_from_allowances(theta, bound)
    ):
        raise ConvergenceError(
            f"The lower bound {value:.12g} contradicts a feasible point that costs "
            f"{objective:.12g}. Check every convex=True and jac, and give lb and ub if theta may "
            "be huge. Otherwise this is a fault in sip."
        )
    # What is left above the objective is the allowance's gain, or that of a violation.
    value = min(value, objective - EPS * abs(objective))
    found = verification(verdict, cover)
    return Result(
        theta,
        objective,
        value,
        relative_gap(program, theta, value),
        found.max_violation,
        found.violation_bound,
        found.guarantee,
        active=(),
        history=(),
        cost=program.objective.cost(theta),
        reason=found.reason,
    )


def _gain_from_allowances(theta: Array, bound: Bound) -> float:
    """Return how far below a true bound theta can cost, since it passes some limits by rounding."""
    program, measure = bound.program, bound.measure
    assert measure is not None
    cuts = weighted_cuts(program, measure, bound.margin)
    excess = cuts.weight @ (cuts.rows @ (theta - measure.centre) - cuts.slack)
    terms = program.objective.gradient(theta)[1] + np.abs(cuts.weight) @ abs(cuts.rows)
    rounding = 4 * EPS * (terms @ np.abs(theta) + program.objective.constant)
    return float(max(excess, 0.0) + rounding + BACKEND_ROUNDING * bound.terms)
