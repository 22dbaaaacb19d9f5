"""Candidates for a conflict, from phase I: the least amount by which the limits must give."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._check.conflict import conflict
from .._check.measure import Measure
from .._core.linalg import Array, largest, reciprocal, row_sizes, scale_rows, with_column
from .._problem.family import Atoms
from .._problem.objective import Objective
from .._problem.program import Program
from .._qp.backends import Backend
from .._qp.loosening import least_loosening
from .._search.coordinates import NoCommonPoint
from .._search.survey import Survey
from .exchange import AuxiliaryExchange, relax
from .multipliers import measure_of
from .relaxation import Settings
from .rows import Rows
from .run import Run
from .state import InfeasibleRelaxation, State

_COMPARABLE = 1e6  # families closer in size than this can share one slack
_TOL = 1e-7  # of the least slack, which is reported to six digits


class LeastViolation(NamedTuple):
    """The least s with ``g <= s`` for every family, a theta that attains it, and multipliers."""

    amount: float
    theta: Array
    measure: Measure


class _PhaseOne(AuxiliaryExchange):
    """Ends once the amount is known. Theta is seldom unique, and could wander long after that."""

    def refine(self, state: State) -> State | None:
        last, bound = state.last, state.bound
        amount, doubt = last.theta[-1], 10 * _TOL
        # A conflict needs only a positive bound. Its amount is the bound before any loss.
        shown = bound.value > 0 and bound.value + bound.loss >= amount * (1 - doubt)
        known = shown and last.max_violation <= doubt * amount
        return None if known else super().refine(state)


def raise_if_infeasible(
    survey: Survey, theta: Array, run: Run, suspects: Rows | None = None, words: str | None = None
) -> Array:
    """Raise InfeasibleError given evidence; otherwise return the most nearly feasible theta."""

    def offer(measure: Measure) -> None:
        if error := conflict(survey.program, measure, words=words):
            raise error from None

    for measure in _ordinary_conflicts(survey, run.deadline):
        offer(measure)
    for least in least_violations(survey, theta, run, suspects=suspects):
        offer(least.measure)
        theta = least.theta
    for measure in _crossed_limits(survey, theta):
        offer(measure)
    return theta


def _ordinary_conflicts(survey: Survey, deadline: float) -> Iterator[Measure]:
    """Yield measures on G, A, lb and ub alone: every row gives alike, then each by its size."""
    sides = [(b, sign) for b in survey.program.blocks for sign in ((1, -1) if b.equal else (1,))]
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


def _crossed_limits(survey: Survey, theta: Array) -> Iterator[Measure]:
    """Yield both sides of a family where they cross most, which conflict in any basis."""
    for index, chart in survey.affine.items():
        if chart.family._signs.size == 2:
            room = np.concatenate([sample.limits.sum(axis=1) for sample in chart.samples()])
            t = np.concatenate([region.t for region in chart.regions])[[room.argmin()] * 2]
            yield Measure(0 * theta, (Atoms(index, t, np.arange(2), np.ones(2)),), {})


def least_violations(
    survey: Survey, theta: Array, run: Run, floor: float = 0.0, suspects: Rows | None = None
) -> Iterator[LeastViolation]:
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
        with suppress(NoCommonPoint, InfeasibleRelaxation):
            yield _least_slack(survey.program, theta, run, floor, weights, suspects)


def _least_slack(
    program: Program,
    start: Array,
    run: Run,
    floor: float,
    weights: Array,
    suspects: Rows | None,
) -> LeastViolation:
    """Minimise s >= floor subject to ``g <= weight * s``."""
    n, pairs = program.size, list(zip(program.families, weights, strict=True))
    parts = [
        (index, side, part)
        for index, (family, weight) in enumerate(pairs)
        for side, part in enumerate(family._loosened(weight))
    ]
    elastic = Program(
        Objective(sp.csr_array((n + 1, n + 1)), np.append(np.zeros(n), 1.0)),
        tuple(part for _, _, part in parts),
        np.append(program.lb, floor),
        np.append(program.ub, np.inf),
        None if program.G is None else with_column(program.G, 0.0),
        program.h,
        None if program.A is None else with_column(program.A, 0.0),
        program.b,
    )
    excess = max([floor, *(f._values(start, f._domain.lattice(65)).max() / w for f, w in pairs)])
    start = np.append(start, excess)
    exchange = _PhaseOne(relax(Survey.of(elastic, start), Settings(_TOL, Backend()), start))
    first = exchange.start(start)
    for number, (index, _, part) in enumerate(parts if suspects else ()):
        assert suspects is not None
        t = suspects.t[(suspects.family == index) & ~suspects.cut, : part._domain.dimension]
        first = replace(first, working=exchange.relaxation.add(first.working, number, t, np.inf))
    state = run.refine_auxiliary(exchange, first)
    found = state.bound.measure or measure_of(exchange.relaxation, state.working)
    theta = (state.best or state.last).theta
    origins = [parts[one.family][:2] for one in found.atoms]
    return LeastViolation(float(theta[n]), theta[:n], _without_slack(found, origins))


def _without_slack(measure: Measure, origins: list[tuple[int, int]]) -> Measure:
    """Return a measure of phase I for the problem itself, given each atom's family and side."""
    atoms = [
        one._replace(
            family=family,
            side=np.full(len(one.t), side),
            anchor=None if one.anchor is None else one.anchor[:-1],
            steps=None if one.steps is None else one.steps[:-1],
        )
        for one, (family, side) in zip(measure.atoms, origins, strict=True)
    ]
    ordinary = {k: w[:-1] if k in ("lb", "ub") else w for k, w in measure.ordinary.items()}
    return Measure(measure.centre[:-1], tuple(atoms), ordinary)
