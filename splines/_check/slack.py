"""Where a limit on a derivative has no slack, by the mean value theorem and divided differences."""

from fractions import Fraction
from math import factorial
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import EPS
from .._model.levels import Level

_SAME = 8 * EPS  # of the terms of a difference


class RoundingConflict(Exception):
    """The stated numbers contradict each other, by no more than a rounding error."""


class Judge(NamedTuple):
    """Decides whether some room, which floats show to be about zero, is none."""

    exact: bool

    def is_none(self, room: Fraction) -> bool:
        if self.exact and room < 0:
            raise RoundingConflict
        return not (self.exact and room)

    def fixed(self, sides: Floats) -> np.ndarray:
        """Where a least and a greatest value (2, k) leave one."""
        close = near(*sides)
        if self.exact and (close & (sides[0] > sides[1])).any():
            raise RoundingConflict
        return close & (sides[0] == sides[1]) if self.exact else close

    def levels_meet(self, lower: Level, upper: Level, start: float, end: float) -> bool:
        """Polynomials were rounded when they were read, so they can agree only to rounding."""
        powers = np.zeros((2, max(lower.degree, upper.degree) + 1))
        for own, level in zip(powers, (lower, upper), strict=True):
            own[: level.degree + 1] = level.on_cells(np.array([start]), np.array([end - start]))
        if not powers[:, 1:].any():
            return bool(self.fixed(powers[:, :1])[0])
        sizes, differences = np.abs(powers).sum(axis=0), np.abs(powers[0] - powers[1])
        return bool(differences.sum() <= _SAME * sizes.sum())


class Facts(NamedTuple):
    """At times (k,), the least and the greatest value (orders, 2, k) of a signal's derivatives.

    ``values`` (2, k) has those of the signal itself as fractions, where floats would round them.
    """

    t: Floats
    ranges: Floats
    values: Any = None

    def within(self, start: float, end: float) -> "Facts":
        own = slice(self.t.searchsorted(start), self.t.searchsorted(end, "right"))
        values = None if self.values is None else self.values[:, own]
        return Facts(self.t[own], self.ranges[:, :, own], values)

    def signed(self, sign: float, orders: int) -> "Facts":
        """The first few orders, for the signal times a sign."""
        step = int(sign)
        values = None if self.values is None else step * self.values[::step]
        return Facts(self.t, step * self.ranges[:orders, ::step], values)

    def with_integral(self, known: dict[float, Any]) -> "Facts":
        """The facts of an antiderivative, given its range at some of the times."""
        values = np.repeat([[-np.inf], [np.inf]], len(self.t), axis=1).astype(object)
        values[:, self.t.searchsorted(list(known))] = np.array(list(known.values()), object).T
        return Facts(self.t, np.concatenate([values.astype(float)[None], self.ranges]), values)

    def exact(self, order: int, side: int, at: int) -> Fraction:
        own = self.ranges[order] if order or self.values is None else self.values
        return Fraction(own[side, at])


def near(a: Floats, b: Floats, terms: Any = 0.0) -> np.ndarray:
    finite = np.isfinite(a) & np.isfinite(b)
    a, b = np.where(finite, a, 0.0), np.where(finite, b, 0.0)
    return finite & (np.abs(a - b) <= _SAME * (np.abs(a) + np.abs(b) + terms))


def joined(starts: Floats, ends: Floats) -> list[tuple[float, float]]:
    """Stretches in order, with those that touch made one."""
    if not starts.size:
        return []
    apart = np.flatnonzero(starts[1:] > ends[:-1])
    return list(zip(starts[np.append(0, apart + 1)], ends[np.append(apart, -1)], strict=True))


def no_rise(facts: Facts, least: float, judge: Judge) -> tuple[Floats, Floats]:
    """Where a signal whose slope is at least ``least`` must end no higher than that takes it."""
    t, places = facts.t, np.arange(len(facts.t))
    if len(t) < 2 or not np.isfinite(facts.ranges[0]).any(axis=1).all():
        return t[:0], t[:0]
    low, high = facts.ranges[0] - least * (t - t[0])
    # For each gap, the highest floor before it and the lowest ceiling after it.
    before = np.maximum.accumulate(places * (low == np.maximum.accumulate(low)))[:-1]
    lowest = high == np.minimum.accumulate(high[::-1])[::-1]
    after = np.minimum.accumulate(np.where(lowest, places, len(t))[::-1])[::-1][1:]
    tight = near(low[before], high[after], 2 * abs(least) * np.abs(t).max())
    for gap in np.flatnonzero(tight).tolist() if judge.exact else ():
        i, j = before[gap], after[gap]
        rise = Fraction(least) * (Fraction(t[j]) - Fraction(t[i])) if least else 0
        tight[gap] = judge.is_none(facts.exact(0, 1, j) - facts.exact(0, 0, i) - rise)
    return t[:-1][tight], t[1:][tight]


def no_bend(facts: Facts, least: float, judge: Judge) -> tuple[Floats, Floats]:
    """Where a divided difference of order k is no more than the least k-th derivative gives.

    Its nodes are the times with known values, repeated for each known derivative. A bound will do
    in place of the first value or the last.
    """
    t, order = facts.t, len(facts.ranges)
    counts = np.cumprod([judge.fixed(one) for one in facts.ranges], axis=0).sum(axis=0)
    if not (fixed := np.flatnonzero(counts)).size:
        return t[:0], t[:0]
    sides = np.zeros(len(t), np.intp)
    ends = (1 - order % 2, np.arange(fixed[0])), (1, np.arange(len(t) - 1, fixed[-1], -1))
    for side, at in ends:
        at = at[np.isfinite(facts.ranges[0, side, at])][:1]
        counts[at], sides[at] = 1, side
    nodes = np.repeat(np.arange(len(t)), counts)
    if len(nodes) <= order:
        return t[:0], t[:0]
    x, taylor = t[nodes], facts.ranges[:, sides[nodes], nodes]
    values, terms = _divided_differences(x, taylor)
    tight = np.abs(values - least / factorial(order)) <= _SAME * terms
    for first in np.flatnonzero(tight).tolist() if judge.exact else ():
        own = nodes[first : first + order + 1]
        table = [
            [facts.exact(k, sides[i], i) if k < counts[i] else 0 for i in own] for k in range(order)
        ]
        times = np.array([Fraction(t[i]) for i in own])
        (value,), _ = _divided_differences(times, np.array(table, object))
        tight[first] = judge.is_none(value - Fraction(least) / factorial(order))
    return x[:-order][tight], x[order:][tight]


def _divided_differences(x: Any, derivatives: Any) -> tuple[Any, Any]:
    """Those of order k, given k derivatives (k, m) at nodes, and the size of their terms."""
    order, values = len(derivatives), derivatives[0]
    terms = np.abs(values)
    for k in range(1, order + 1):
        steps, repeated = x[k:] - x[:-k], x[k:] == x[:-k]
        steps[repeated] = 1
        given = derivatives[min(k, order - 1), k:] / factorial(k)
        values = np.where(repeated, given, np.diff(values) / steps)
        terms = (terms[1:] + terms[:-1] + np.abs(values) * (abs(x[k:]) + abs(x[:-k]))) / steps
        terms = np.where(repeated, np.abs(values), terms)
    return values, terms
