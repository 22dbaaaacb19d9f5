"""How far above zero g may be and still count as rounding.

Two things limit it. One is the rounding that g really has at theta. The other is a ceiling that
the problem's data set, so that a huge theta cannot excuse a violation: where its rounding passes
the ceiling, the allowance is negative and g must be below zero by the difference.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.linalg import Array, largest, reciprocal
from .._base.tolerances import BACKEND_ROUNDING, EPS, FEASIBILITY, NOISE, ROUNDING, TINY
from .._model.families import AffineFamily, greatest_side
from .peaks import Precision
from .search import Line
from .survey import Block, Chart, Survey

_BESIDE = 1e-6  # of the domain: FEASIBILITY of the terms that close is the rounding of t itself
NEARBY = 1e-3  # of the domain: the width of a dip that may be a zero
_DEEPEST_DIP = 1e-10  # a zero of third order falls to this within NEARBY
_CANCELLED = 1e-3  # a row this far below its terms is small by cancellation, not by a weight


@dataclass(frozen=True, eq=False)
class Allowance:
    """For one family at one theta; ``size`` is that of the terms which g compares."""

    survey: Survey
    chart: Chart
    scale: float  # natural, from the data
    theta: Array
    size: float

    @cached_property
    def noise(self) -> float:
        """The likely rounding error of g where its terms are largest."""
        typical = np.maximum(self.survey.typical(self.theta), self.survey.least)
        return EPS * (float(self.chart.columns @ typical) + 4 * self.chart.small_limit)

    @cached_property
    def rounding(self) -> float:
        """The most that rounding could explain anywhere, were there no ceiling."""
        own = self.chart.family._rounding(self.theta)
        return max(ROUNDING * self.size + 16 * self.noise + 3 * own, self._blurred)

    @cached_property
    def most(self) -> float:
        """The allowance where the terms are largest."""
        relative = max(FEASIBILITY * max(self.size, self.chart.usual_limit), self._blurred)
        return min(self.rounding, relative, FEASIBILITY * self.scale)

    @cached_property
    def _blur(self) -> Array:
        """The rounding of an entry of theta that should have been zero."""
        return ROUNDING * self.survey.least.clip(0, largest(self.theta))

    @cached_property
    def _blurred(self) -> float:
        return float(self.chart.columns @ self._blur)

    def at(self, t: Array) -> Array:
        """Return the allowance at each of the points (k, d)."""
        own, ceiling = self.parts(t)
        return np.minimum(own.clip(None, max(self.most, TINY)), ceiling)

    def parts(self, t: Array) -> tuple[Array, Array]:
        """Return what rounding could explain at each point, and the ceiling less that rounding."""
        chart, theta, most = self.chart, self.theta, max(self.rounding, TINY)
        if chart.derivatives is not None:
            sizes = np.minimum(self.survey.typical(theta), largest(theta))
            terms = chart.derivatives.terms(theta, t, sizes if sizes.any() else self.survey.least)
            ceiling = FEASIBILITY * self.scale - EPS * chart.derivatives.terms(theta, t, abs(theta))
            return np.where(terms > 0, FEASIBILITY * terms, most).clip(TINY, most), ceiling
        row, fitted, natural, blurred, limit = sizes_around(
            chart, t, _BESIDE, np.abs(theta), self.survey.units, self._blur
        )
        own = FEASIBILITY * (fitted + limit).max(axis=0) + blurred[0] * (limit[0] == 0)
        ceiling = FEASIBILITY * (natural + limit).max(axis=0)
        doubtful = np.flatnonzero((np.minimum(own, ceiling) < self.most) & (row[0] < 0.1))
        if doubtful.size:
            zeros = doubtful[vanishes(chart, t[doubtful])]
            own[zeros], ceiling[zeros] = most, FEASIBILITY * self.scale
        return own.clip(TINY, most), ceiling - EPS * fitted[0]

    def is_uneven(self) -> bool:
        """Tell from the search grid whether some t has a smaller allowance than `most`."""
        least = self.rounding / FEASIBILITY
        if self.chart.derivatives is not None:
            return self.chart.least_terms < least or self.most < self.noise
        sizes = np.minimum(np.abs(self.theta), self.survey.units)
        for region in self.chart.regions:
            samples = region.sampled.samples()
            terms = [abs(s.a) @ sizes - greatest_side(-np.abs(s.limits)) for s in samples]
            t = region.sampled.t[np.concatenate(terms) < least]
            if len(t) and (self.most < self.noise or self.at(t).min() < self.most):
                return True
        return False


def ordinary_excess(survey: Survey, block: Block, theta: Array) -> tuple[Array, Array]:
    """Return by how much theta misses each ordinary row, and whether that is beyond rounding."""
    excess, sizes = block.rows @ theta - block.limits, abs(block.rows)
    excess = np.abs(excess) if block.equal else excess
    terms, typical = sizes @ np.abs(theta), np.maximum(survey.typical(theta), survey.least)
    ceiling = FEASIBILITY * (sizes @ survey.units + np.abs(block.limits))
    if block.name in ("G", "A"):  # a bound is compared without any arithmetic
        ceiling = ceiling - EPS * terms
    own = BACKEND_ROUNDING * terms + ROUNDING * (sizes @ typical)
    return excess, excess > np.minimum(own, ceiling)


def vanishes(chart: Chart, t: Array) -> Array:
    """Mark the points at a zero of an affine row and its limit, where rounding is all there is."""
    family = chart.family
    assert isinstance(family, AffineFamily)
    row, limit = sizes_around(chart, t, NEARBY)
    # A small weight changes slowly. A zero is a narrow dip, and noise jumps.
    around, tiny = row.max(axis=0), row[0] <= NOISE
    marks = (row[0] <= around / 10) & (around > _DEEPEST_DIP)
    if (marks & ~tiny).any():
        distance = np.abs(t[:, :1] - _zeros(chart)).min(axis=1, initial=np.inf)
        marks &= tiny | (distance <= NEARBY * family._domain.widths[0])
    if tiny.any():
        marks[tiny] |= np.ptp(sizes_around(chart, t[tiny], _BESIDE)[0], axis=0) >= row[0, tiny] / 10
    uncancelled = family._uncancelled_rows(t)
    if uncancelled is not None:
        marks &= row[0] < _CANCELLED * (uncancelled @ reciprocal(chart.columns))
    return (marks | (around == 0)) & (limit[0] <= limit.max(axis=0) / 10)


def _zeros(chart: Chart) -> Array:
    """Return the points of intervals at which the row dips to rounding."""

    def depth(t: Array) -> Array:
        return -(_sizes(chart, t)[0] ** 2)

    zeros = [np.zeros(0)]
    for line in chart.regions:
        if isinstance(line, Line):
            dips = line.peaks(depth, depth(line.sampled.t), Precision(0.1, EPS**2), 0)
            zeros.append(dips.t[dips.value >= -(NOISE**2), 0])
    return np.concatenate(zeros)


def sizes_around(chart: Chart, t: Array, share: float, *vectors: Array) -> Array:
    """Return `_sizes` at t and a step each way along each axis, shape (sizes, 2 d + 1, k)."""
    points = chart.family._domain.neighbours(t, share)
    return _sizes(chart, points.reshape(-1, t.shape[1]), *vectors).reshape(-1, *points.shape[:2])


def _sizes(chart: Chart, t: Array, *vectors: Array) -> Array:
    """Return the relative size of each row, ``|a| @ vector`` for each, and the least limit."""
    assert isinstance(chart.family, AffineFamily)
    weights = np.column_stack([reciprocal(chart.columns), *vectors])
    parts = [
        np.column_stack([abs(sample.a) @ weights, np.abs(sample.limits).min(axis=1)])
        for sample in chart.family._samples(t, chart.columns.size)
    ]
    return np.concatenate(parts).T
