"""Evidence of infeasibility: the least amount by which the limits would have to give."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.checks import show_point
from .._base.errors import ConvergenceError, InfeasibleError
from .._base.linalg import Array, Matrix, dense, largest, reciprocal, row_sizes
from .._certify.verify import Inspector
from .._model.families import AffineFamily, Family, NonlinearFamily
from .._model.problem import SemiInfiniteQP
from .._qp.backends import FiniteQP, QPStatus, solve_qp
from .._relax.coordinates import NoCommonPoint
from .._relax.relaxation import Settings
from .._relax.rows import ORDINARY, ORDINARY_NAMES
from .exchange import Exchange, KeepsFalling
from .refinement import refine_to_tolerance

_NAMED_IN_MESSAGE = 8
_COMPARABLE = 1e6


class Shortfall(NamedTuple):
    """The least s with ``g <= s`` for every family, a theta that attains it, and what binds."""

    amount: float
    certain: bool  # whether a lower bound shows that s is positive
    theta: Array
    conflict: tuple[tuple[str, Any], ...]


def check_ordinary_constraints(problem: SemiInfiniteQP) -> None:
    """Raise InfeasibleError if G, A, lb and ub conflict among themselves."""
    names, rows, limits = _ordinary_inequalities(problem)
    if not names:
        return
    n = problem.q.size

    def least(give: Array) -> tuple[float, Array]:
        size = largest(limits * reciprocal(row_sizes(rows))) or 1.0
        lp = FiniteQP(
            sp.csr_array((n + 1, n + 1)),
            np.append(np.zeros(n), 1.0),
            sp.hstack([rows, -give[:, None]]),
            limits / size,
            lb=np.append(np.full(n, -np.inf), 0.0),
        )
        solution = solve_qp(lp, "highs", tol=1e-10, diagnose=False)
        solved = solution.status is QPStatus.SOLVED
        return float(solution.x[-1] * size) * solved, solution.z * give

    sizes = 1 / reciprocal(row_sizes(rows))
    relative, shares = least(sizes)
    binding = np.flatnonzero(shares > 1e-9)
    if relative > 1e-12 * largest((limits / sizes)[binding]):
        unit = sizes[binding].max()
        conflict = tuple((name, None) for name in dict.fromkeys(names[i] for i in binding))
        raise infeasible(conflict, least(np.full(len(names), unit))[0] * unit, "their limits")


def _ordinary_inequalities(problem: SemiInfiniteQP) -> tuple[list[str], Matrix, Array]:
    lb, ub = problem._box()
    identity = sp.eye_array(lb.size, format="csr")
    blocks = [("lb", -identity, -lb), ("ub", identity, ub)]
    if problem.G is not None:
        blocks.append(("G", problem.G, problem.h))
    if problem.A is not None:
        blocks += [("A", problem.A, problem.b), ("A", -problem.A, -problem.b)]
    names = [f"{name}[{i}]" for name, _, h in blocks for i in np.flatnonzero(np.isfinite(h))]
    rows = sp.vstack([sp.csr_array(rows) for _, rows, _ in blocks], format="csr")
    limits = np.concatenate([limits for _, _, limits in blocks])
    return names, rows[np.isfinite(limits)], limits[np.isfinite(limits)]


def infeasible(
    conflict: tuple[tuple[str, Any], ...], amount: float, limits: str
) -> InfeasibleError:
    """Return the error that names a conflict and its remedy."""
    named = [name if t is None else f"{name} at t = {show_point(t)}" for name, t in conflict]
    if len(named) > _NAMED_IN_MESSAGE:
        named[_NAMED_IN_MESSAGE:] = [f"{len(named) - _NAMED_IN_MESSAGE} more in `conflict`"]
    return InfeasibleError(
        f"The problem is infeasible. These cannot all hold: {'; '.join(named)}. "
        f"Remove one, or relax {limits} by {amount:.6g}.",
        conflict=conflict,
        relaxation=amount,
    )


def shortfall(
    problem: SemiInfiniteQP, theta: Array | None, seconds: float, floor: float = 0.0
) -> Shortfall | None:
    """Minimise s >= floor over (theta, s) subject to g <= s; None if even that fails."""
    theta = problem._start(theta)
    inspector = Inspector(problem, theta)
    sizes = np.array([largest(watch.columns * inspector.units) for watch in inspector.watches])
    sizes = 1 / reciprocal(sizes)
    if not sizes.size or sizes.max() <= _COMPARABLE * sizes.min():
        return _least_slack(problem, theta, seconds, floor, np.ones(sizes.size))
    # One s for families of very different sizes would drown in the rounding of the largest. So
    # decide in units of each family's own, then let those far larger than the conflict give more.
    scaled = _least_slack(problem, theta, seconds, 0.0, sizes / sizes.max())
    if scaled is None or not (scaled.certain or floor):
        return scaled
    names, involved = [w.family.name for w in inspector.watches], dict(scaled.conflict)
    least = sizes[[name in involved for name in names]].min() if scaled.certain else sizes.min()
    weights = np.clip(1.0, sizes / (least * _COMPARABLE), sizes / least * _COMPARABLE)
    uniform = _least_slack(problem, scaled.theta, seconds, floor, weights)
    if not scaled.certain:
        return uniform
    return uniform if uniform is not None and uniform.certain else scaled


def _least_slack(
    problem: SemiInfiniteQP, start: Array, seconds: float, floor: float, weights: Array
) -> Shortfall | None:
    """Minimise s >= floor subject to ``g <= weight * s``."""
    n, named = problem.q.size, problem._named_families()
    lb, ub = problem._box()
    pairs = list(zip(named, weights, strict=True))
    families = [part for family, weight in pairs for part in _with_slack(family, n, weight)]
    elastic = SemiInfiniteQP(
        None,
        np.append(np.zeros(n), 1.0),
        families,
        None if problem.G is None else _with_column(problem.G, 0.0),
        problem.h,
        None if problem.A is None else _with_column(problem.A, 0.0),
        problem.b,
        np.append(lb, floor),
        np.append(ub, np.inf),
    )
    excess = max([floor, *(f._values(start, f._domain.lattice(65)).max() / w for f, w in pairs)])
    try:
        exchange = Exchange(elastic, Settings(1e-7, None), np.append(start, excess))
        exchange.seed(False, ())
        limit = max(seconds, 1e-3) if np.isfinite(seconds) else None
        result = refine_to_tolerance(exchange, tol=1e-7, max_rounds=60, time_limit=limit)
    except ConvergenceError as error:
        result = error.best
    except (NoCommonPoint, KeepsFalling):
        return None
    theta = result.theta[:n]
    conflict = [(str(families[point.family].name), point.t) for point in result.active]
    conflict += [(name, None) for name in _binding_ordinary(problem, exchange)]
    # Beyond rounding in the terms of the rows that bind, weighted as the multipliers weight them.
    noise = sum(p.multiplier * exchange.findings[p.family].allowance for p in result.active)
    return Shortfall(result.objective, result.lower_bound > noise, theta, tuple(conflict))


def _binding_ordinary(problem: SemiInfiniteQP, exchange: Exchange) -> list[str]:
    """Name the ordinary constraints that the multipliers of the elastic problem rest on."""
    relaxation, n = exchange.relaxation, problem.q.size
    chosen = relaxation.rows[relaxation.binding() & (relaxation.rows.family == ORDINARY)]
    places = [
        (ORDINARY_NAMES[side], int(t[0])) for side, t in zip(chosen.side, chosen.t, strict=True)
    ]
    names = [f"{name}[{i}]" for name, i in places if name == "G" or i < n]
    names += [f"lb[{i}] = ub[{i}]" for i in np.flatnonzero(np.equal(*problem._box()))]
    return names + ([] if problem.A is None else ["A @ theta == b"])


def _with_column(rows: Matrix, value: float) -> Matrix:
    column = np.full((rows.shape[0], 1), value)
    return (
        sp.hstack([rows, column], format="csr") if sp.issparse(rows) else np.hstack([rows, column])
    )


def _with_slack(family: Family, n: int, weight: float) -> list[Family]:
    """Return ``g <= weight * s`` as one family in (theta, s) for each side."""
    if isinstance(family, NonlinearFamily):
        g, jac = family.g, family.jac
        return [
            NonlinearFamily(
                lambda x, t: g(x[:n], t) - weight * x[n],
                family.domain,
                None if jac is None else lambda x, t: _with_column(dense(jac(x[:n], t)), -weight),
                family.convex,
                name=family.name,
            )
        ]
    assert isinstance(family, AffineFamily)

    def side(sign: float, limit: Any) -> Family:
        def a(t: Array) -> Matrix:
            return _with_column(family._sample(t.reshape(len(t), -1), n).a, -sign * weight)

        upper, lower = (limit, None) if sign > 0 else (None, limit)
        part = AffineFamily(a, upper, family.domain, lower=lower, name=family.name)
        part._breaks = family._breaks
        return part

    return [side(sign, limit) for sign, _, limit in family._limits()]
