"""The claims themselves: a result, a conflict, and a fall without limit."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.checks import show_point
from .._base.errors import InfeasibleError, UnboundedError
from .._base.linalg import Array, largest, row_sizes
from .._base.tolerances import EPS, NEGLIGIBLE_FORCE, ROUNDING
from .._model.families import AffineFamily
from .._model.problem import SemiInfiniteQP
from .._model.result import ActivePoint, Iteration, Result
from .duality import gap_scale, shortfall
from .feasibility import Inspection, examine, search
from .measure import Measure, weighed_blocks, weighed_rows
from .survey import Survey

_NAMED_IN_MESSAGE = 8
_ONE_PLACE = 1e-2  # of the domain: points of a conflict this close are reported as one
_FAR = 1e8  # times the farthest limit: beyond this, only rounding could tell data from zero
_IN_STEP = 2.0  # by how much each fall must exceed the last, where a bounded cost levels off
_GRAZING_FALL = ROUNDING**0.5  # what a ray can gain by passing a tangent limit within rounding


def optimality(seen: Inspection, bound: float, tol: float) -> tuple[float, float, float]:
    """Return the objective, the lower bound and the gap, given the best proved ``bound``."""
    problem = seen.survey.problem
    objective, scale = problem.objective(seen.theta), gap_scale(seen.survey, seen.theta, tol)
    strictly = all(f.worst < -f.allowance.rounding for f in seen.findings) and seen.kept
    if strictly and bound > objective + tol * scale:
        bound = -np.inf  # refuted: g is not convex after all, or jac is wrong
    # The allowance can take the objective below the bound, but no gap is finer than a float.
    bound = min(bound, objective - EPS * abs(objective))
    # At a huge theta the objective itself may be all rounding.
    rounding = EPS / 4 * float(problem._gradient(seen.theta)[1] @ np.abs(seen.theta))
    return objective, bound, float(max(objective - bound, rounding) / scale)


def result(
    seen: Inspection,
    bound: float,
    tol: float,
    active: Sequence[ActivePoint],
    history: Sequence[Iteration],
) -> Result:
    """Return an inspected theta with all that may be claimed of it."""
    verdict = seen.verification()
    claims = verdict.max_violation, verdict.violation_bound, verdict.guarantee
    return Result(seen.theta, *optimality(seen, bound, tol), *claims, (*active,), (*history,))


def conflict(
    survey: Survey, measure: Measure, margin: float = 0.0, words: str | None = None
) -> InfeasibleError | None:
    """Return the error if the measure shows that no theta has ``g + margin <= 0``.

    ``words`` replace the message, where the survey is of a restriction of the user's problem.
    """
    value = shortfall(survey, measure, margin)
    if not value > 0:
        return None
    own = weighed_rows(survey, measure, margin)
    forces = np.abs(own.weight) * (abs(own.rows) @ survey.units + own.limit)
    felt = iter(forces > NEGLIGIBLE_FORCE * forces.max())
    places: dict[int, list[tuple[float, Array]]] = {}
    for atoms in measure.atoms:
        for t, side, weight in zip(atoms.t, atoms.side, atoms.weight, strict=True):
            if next(felt):
                places.setdefault(2 * atoms.family + side, []).append((weight, t))
    named: list[tuple[str, Any]] = []
    for key in sorted(places):
        family = survey.charts[key // 2].family
        points = _gathered(places[key], family._domain.widths)
        named += [(str(family.name), t) for t in sorted(map(family._domain.point, points))]
    for block, used, _ in weighed_blocks(survey, measure):
        named += [(f"{block.name}[{row}]", None) for row in used if next(felt)]

    mass = own.weight[own.family >= 0].sum()
    amount = -float(own.weight @ own.slack / (mass or np.abs(own.weight).sum()))
    parts = [name if t is None else f"{name} at t = {show_point(t)}" for name, t in named]
    if len(parts) > _NAMED_IN_MESSAGE:
        parts[_NAMED_IN_MESSAGE:] = [f"{len(parts) - _NAMED_IN_MESSAGE} more in `conflict`"]
    words = words or (
        f"The problem is infeasible. These cannot all hold: {'; '.join(parts)}. Remove one, or "
        f"relax {'the limits of every family' if mass else 'their limits'} by {amount:.6g}."
    )
    return InfeasibleError(words, conflict=tuple(named), relaxation=amount)


def _gathered(atoms: list[tuple[float, Array]], widths: Array) -> list[Array]:
    """Return the centres of clusters of weighted points."""
    weight, t = map(np.array, zip(*sorted(atoms, key=lambda atom: -atom[0]), strict=True))
    centres = []
    while weight.size:
        near = row_sizes((t - t[0]) / widths) <= _ONE_PLACE
        centres.append(t[0] + weight[near] @ (t[near] - t[0]) / weight[near].sum())
        weight, t = weight[~near], t[~near]
    return centres


def recession(problem: SemiInfiniteQP) -> SemiInfiniteQP:
    """Return the affine constraints with their limits at zero: the rays that keep them."""

    def zeroed(limits: Array | None) -> Array | None:
        return None if limits is None else np.where(np.isfinite(limits), 0.0, limits)

    families = []
    for family in problem._named_families():
        if not isinstance(family, AffineFamily):
            continue
        upper, lower = (None if limit is None else 0.0 for limit in (family.b, family.lower))
        families.append(AffineFamily(family.a, upper, family.domain, lower=lower, name=family.name))
        families[-1]._breaks = family._breaks
    limits = {name: zeroed(getattr(problem, name)) for name in ("h", "b", "lb", "ub")}
    return problem._replace(families=tuple(families), **limits)


def falls_along(survey: Survey, start: Array, ray: Array, words: str) -> UnboundedError | None:
    """Return the error if ``start`` is feasible, stays so along the ray, and the cost falls.

    A convex nonlinear family can be followed only so far: to a point far past the data.
    """
    problem, seen = survey.problem, examine(search(survey, start), constants=False)
    if not (problem._convex and seen.kept and ray.any()):
        return None
    cone = Survey.of(recession(problem), ray)
    ray = ray / largest(ray / cone.units)
    along = examine(search(cone, ray))
    if problem._nonlinear:
        far = _FAR * survey.distances.max(initial=1.0) / largest(ray / survey.units)
        ends = examine(search(survey, (start + far * ray).clip(*problem._box())), constants=False)
        if not all(f.kept for f in ends.findings if f.chart.derivatives is not None):
            return None
    bend = problem.P if problem._factor is None else problem._factor[0]
    flat = (np.abs(bend @ ray) <= ROUNDING * (abs(bend) @ np.abs(ray))).all()
    # A ray that touches a limit may pass it by a rounding error, and gain the root of that.
    clear = all(f.peaks.value[0] < -f.allowance.rounding for f in along.findings)
    doubt = 4 * ray.size * EPS if clear else _GRAZING_FALL
    if along.kept and flat and problem.q @ ray < -doubt * (np.abs(problem.q) @ cone.typical(ray)):
        return _unbounded(seen, words, "along a ray")
    return None


def falls_through(survey: Survey, points: Sequence[Array], words: str) -> UnboundedError | None:
    """Return the error if feasible points fall in step with their size, far past the data."""
    problem = survey.problem
    sizes = [largest(point / survey.units) for point in points]
    falls = [a - b for a, b in pairwise(map(problem.objective, points))]
    if len(points) < 3 or sizes[-1] < _FAR * survey.distances.max(initial=1.0):
        return None
    if not all(0 < _IN_STEP * first < second for first, second in pairwise(falls)):
        return None
    if falls[-1] < _FAR**0.25 * largest(problem.q * survey.units):
        return None
    # An affine cost that falls as fast as theta grows has a ray, or rows that meet farther out.
    if not problem._nonlinear and _IN_STEP * falls[-1] / sizes[-1] > falls[-2] / sizes[-2]:
        return None
    seen = [examine(search(survey, point), constants=False) for point in points]
    if not all(one.kept for one in seen):
        return None
    return _unbounded(
        seen[-1], words, f"and was followed down to {problem.objective(points[-1]):.3g}"
    )


def _unbounded(seen: Inspection, words: str, how: str) -> UnboundedError:
    return UnboundedError(
        f"{words}: the objective falls without limit {how}. Add constraints or bounds, or check q.",
        result(seen, -np.inf, 1.0, (), ()),
    )
