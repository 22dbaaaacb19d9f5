"""Candidates for a conflict: the multipliers of the least amount by which limits must give."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.linalg import Array, Matrix, largest, reciprocal, row_sizes, scale_rows
from .._certify.measure import Atoms, Measure
from .._certify.survey import Survey
from .._model.families import AffineFamily, Family, NonlinearFamily
from .._model.problem import SemiInfiniteQP
from .._model.result import Iteration
from .._qp.backends import Backend
from .._qp.loosening import least_loosening
from .._relax.coordinates import NoCommonPoint
from .._relax.multipliers import measure_of
from .._relax.relaxation import Settings
from .._relax.rows import Rows
from .exchange import Exchange, Stuck, relax
from .refinement import refine_to_tolerance

_COMPARABLE = 1e6  # families closer in size than this can share one slack
_TOL = 1e-7  # of the least slack, which is reported to six digits
_MOST_ROUNDS = 60
_SETTLED = 4  # rounds without a rise of the bound


class Shortfall(NamedTuple):
    """The least s with ``g <= s`` for every family, a theta that attains it, and multipliers."""

    amount: float
    theta: Array
    measure: Measure


def ordinary_conflicts(survey: Survey, deadline: float) -> Iterator[Measure]:
    """Yield measures on G, A, lb and ub alone: every row gives alike, then each by its size."""
    sides = [(b, sign) for b in survey.blocks for sign in ((1, -1) if b.equal else (1,))]
    if not sides:
        return
    rows = sp.vstack([sign * sp.csr_array(block.rows) for block, sign in sides], format="csr")
    limits = np.concatenate([sign * block.limits for block, sign in sides])
    rows, finite = rows @ sp.diags_array(survey.units), np.isfinite(limits)
    factors = reciprocal(row_sizes(rows))
    size = largest((limits * factors)[finite]) or 1.0
    for give in (factors / factors.max(), np.ones(factors.size)):
        found = least_loosening(
            scale_rows(rows, factors), limits * factors / size, give, deadline=deadline
        )
        if found is not None and found.amount > 0:
            ends = np.cumsum([block.limits.size for block, _ in sides])
            weights: dict[str, Any] = {}
            for (block, sign), part in zip(sides, np.split(found.z * factors, ends), strict=False):
                weights[block.name] = weights.get(block.name, 0.0) + sign * part
            yield Measure(found.x * size * survey.units, (), weights)


def crossed_limits(survey: Survey, theta: Array) -> Iterator[Measure]:
    """Yield both sides of a family where they cross most, which conflict in any basis."""
    for index, chart in enumerate(survey.charts):
        if chart.family._signs.size == 2:
            room = np.concatenate([sample.limits.sum(axis=1) for sample in chart.samples()])
            t = np.concatenate([region.sampled.t for region in chart.regions])[[room.argmin()] * 2]
            yield Measure(0 * theta, (Atoms(index, t, np.arange(2), np.ones(2)),), {})


def shortfalls(
    survey: Survey, theta: Array, seconds: float, floor: float = 0.0, suspects: Rows | None = None
) -> Iterator[Shortfall]:
    """Yield solutions of: minimise s >= floor subject to ``g <= s``, the most faithful first.

    The search starts from the points of ``suspects``, which a solve has found to be at odds.
    """
    sizes = 1 / reciprocal(np.array([largest(c.columns * survey.units) for c in survey.charts]))
    if not sizes.size:
        return
    weightings = [np.ones(sizes.size)]
    if sizes.max() > _COMPARABLE * sizes.min():
        # One s for families of very different sizes drowns in the rounding of the largest. So
        # those far from a chosen size give in proportion, and at last each gives by its own.
        weightings = [
            np.clip(1.0, sizes / (size * _COMPARABLE), sizes / size * _COMPARABLE)
            for size in np.unique(sizes)[:3]
        ]
        weightings.append(sizes / sizes.max())
    for weights in weightings:
        with suppress(NoCommonPoint, Stuck):
            yield _least_slack(survey.problem, theta, seconds, floor, weights, suspects)


def _least_slack(
    problem: SemiInfiniteQP,
    start: Array,
    seconds: float,
    floor: float,
    weights: Array,
    suspects: Rows | None,
) -> Shortfall:
    """Minimise s >= floor subject to ``g <= weight * s``."""
    n, (lb, ub) = problem.q.size, problem._box()
    pairs = list(zip(problem._named_families(), weights, strict=True))
    parts = [
        (index, side, part)
        for index, (family, weight) in enumerate(pairs)
        for side, part in enumerate(_with_slack(family, n, weight))
    ]
    elastic = SemiInfiniteQP(
        None,
        np.append(np.zeros(n), 1.0),
        [part for _, _, part in parts],
        None if problem.G is None else _with_column(problem.G, 0.0),
        problem.h,
        None if problem.A is None else _with_column(problem.A, 0.0),
        problem.b,
        np.append(lb, floor),
        np.append(ub, np.inf),
    )
    excess = max([floor, *(f._values(start, f._domain.lattice(65)).max() / w for f, w in pairs)])
    start = np.append(start, excess)
    exchange = Exchange(relax(Survey.of(elastic, start), Settings(_TOL, Backend()), start))
    first = exchange.start(start)
    for number, (index, _, part) in enumerate(parts if suspects else ()):
        assert suspects is not None
        t = suspects.t[(suspects.family == index) & ~suspects.cut, : part._domain.dimension]
        first = replace(first, working=exchange.relaxation.add(first.working, number, t, np.inf))
    bounds: list[float] = []

    def has_settled(last: Iteration) -> bool:
        """Theta is seldom unique here, and may wander long after the amount is known."""
        bounds.append(last.lower_bound)
        return len(bounds) > _SETTLED and 0 < bounds[-1] <= bounds[-1 - _SETTLED] * (1 + _TOL)

    state = refine_to_tolerance(
        exchange,
        first,
        tol=_TOL,
        max_rounds=_MOST_ROUNDS,
        callback=has_settled,
        time_limit=max(seconds, 0.0) if np.isfinite(seconds) else None,
    ).state
    found = state.bound.measure or measure_of(exchange.relaxation, state.working)
    atoms = [
        one._replace(
            family=parts[one.family][0],
            side=np.full(len(one.t), parts[one.family][1]),
            anchor=None if one.anchor is None else one.anchor[:n],
        )
        for one in found.atoms
    ]
    ordinary = {k: w[:n] if k in ("lb", "ub") else w for k, w in found.ordinary.items()}
    seen = state.best or state.latest
    assert seen is not None
    measure = replace(found, centre=found.centre[:n], atoms=tuple(atoms), ordinary=ordinary)
    return Shortfall(float(seen.theta[n]), seen.theta[:n], measure)


def _with_column(rows: Matrix, value: float) -> Matrix:
    column = np.full((rows.shape[0], 1), value)
    return (
        sp.hstack([rows, column], format="csr") if sp.issparse(rows) else np.hstack([rows, column])
    )


def _with_slack(family: Family, n: int, weight: float) -> list[Family]:
    """Return ``g <= weight * s`` as one family in (theta, s) for each side."""
    if isinstance(family, NonlinearFamily):
        return [family._loosened(n, weight)]
    assert isinstance(family, AffineFamily)

    def side(sign: float, limit: Any) -> Family:
        def a(t: Array) -> Matrix:
            return _with_column(family._sample(t.reshape(len(t), -1), n).a, -sign * weight)

        upper, lower = (limit, None) if sign > 0 else (None, limit)
        part = AffineFamily(a, upper, family.domain, lower=lower, name=family.name)
        part._breaks = family._breaks
        return part

    return [side(sign, limit) for sign, _, limit in family._limits()]
