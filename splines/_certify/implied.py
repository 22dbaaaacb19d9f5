"""Equalities that limits imply where they leave no room.

Left unsaid, the tolerance on a signal would pass to its derivatives as a root, and lower the cost.
Each rule below holds for every feasible curve, so the checker may lean on what it finds. Numbers
that agree to rounding count as equal.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import factorial
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import EPS
from .._model.statement import Limit, Pin, Statement, multiple_of
from .._model.system import LinearSystem

_SAME = 8 * EPS  # of the terms of a difference

Constraint = Limit | Pin


def with_implied(statement: Statement) -> Statement:
    """The same problem, with the equalities that it implies stated as well."""
    if not statement.limits or len(statement.limits) + len(statement.pins) < 2:
        return statement
    known, added = _Known(statement.system), []
    for constraint in statement.limits + statement.pins:
        if constraint.signal.any():
            known.add(constraint)
    while fresh := [x for found in list(_deductions(known)) for x in known.learn(found)]:
        added += fresh
    if not added:
        return statement
    limits = [x for x in added if isinstance(x, Limit)]
    pins = [x for x in added if isinstance(x, Pin)]
    return replace(statement, limits=(*statement.limits, *limits), pins=(*statement.pins, *pins))


class _Line:
    """One signal, with the constraints on all its multiples restated as constraints on it."""

    def __init__(self, signal: Floats) -> None:
        self.signal = signal
        self.limits: list[Limit] = []
        self.pins: list[Pin] = []
        self.held: list[tuple[float, float]] = []

    def range_at(self, t: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value that it may have at increasing times."""
        low, high = np.full(len(t), -np.inf), np.full(len(t), np.inf)
        for limit in self.limits:
            own = slice(t.searchsorted(limit.window[0]), t.searchsorted(limit.window[1], "right"))
            side, tighter = (high, np.minimum) if limit.sign > 0 else (low, np.maximum)
            side[own] = tighter(side[own], limit.level.at(t[own]))
        for pin in self.pins:
            at = t.searchsorted(pin.t).clip(0, len(t) - 1)
            found = t[at] == pin.t
            low[at[found]] = high[at[found]] = pin.value[found]
        return low, high

    def times(self) -> Floats:
        """Where what is known of it changes."""
        return np.concatenate(
            [np.ravel([x.window for x in self.limits]), *(x.t for x in self.pins)]
        )


class _Hold(NamedTuple):
    """A limit that is met exactly throughout ``[start, end]``."""

    limit: Limit
    start: float
    end: float


class _Known:
    """The lines of a statement, to which each deduction is added."""

    def __init__(self, system: LinearSystem) -> None:
        self.system = system
        self.lines: list[_Line] = []
        self._found: dict[bytes, tuple[_Line, float]] = {}

    def line_of(self, signal: Floats) -> tuple[_Line, float]:
        """The line of which a signal is a multiple, and the factor."""
        if (key := signal.tobytes()) not in self._found:
            ratios = ((line, multiple_of(signal, line.signal)) for line in self.lines)
            self._found[key] = next((x for x in ratios if x[1]), (_Line(signal), 1.0))
            if self._found[key][0] not in self.lines:
                self.lines.append(self._found[key][0])
        return self._found[key]

    def add(self, x: Constraint) -> None:
        line, ratio = self.line_of(x.signal)
        outputs = None if x.outputs is None else x.outputs / ratio
        x = replace(x, signal=line.signal, outputs=outputs)
        if isinstance(x, Pin):
            line.pins.append(replace(x, value=x.value / ratio))
        else:
            level = x.level.rescaled(0.0, 1.0, 0.0, 1 / ratio)
            line.limits.append(replace(x, level=level, sign=x.sign * np.sign(ratio)))

    def derivatives(self, signal: Floats) -> list[Floats]:
        """A signal and its derivatives, up to the first that holds an input."""
        chain, n = [signal], self.system.states
        while not chain[-1][n:].any() and len(chain) <= n:
            chain.append(self.system.derivative(chain[-1], 1, "nu"))
        return [one for one in chain if one.any()]

    def learn(self, found: _Hold | Pin) -> Iterator[Constraint]:
        """Take in a deduction, and yield the constraints that say it, if it is new."""
        if isinstance(found, Pin):
            self.add(found)
            yield found
            return
        limit, start, end = found
        level, name = limit.level.from_time(start, end), f"what {limit.name} implies"
        for order, signal in enumerate(self.derivatives(limit.signal)):
            held = self.line_of(signal)[0].held
            if any(a <= start and end <= b for a, b in held):
                return
            held.append((start, end))
            one = replace(
                limit, signal=signal, level=level, window=(start, end), nu=limit.nu + order
            )
            pair = [replace(one, name=name, sign=sign) for sign in (-1.0, 1.0)]
            for side in pair:
                self.add(side)
            if signal[self.system.states :].any():
                yield from pair
            else:
                value = level.coefficients[0, :1]
                yield Pin(name, signal, np.array([start]), value, one.nu, limit.outputs)
            level = level.derivative()


def _deductions(known: _Known) -> Iterator[_Hold | Pin]:
    for line in list(known.lines):
        yield from _bounds_that_meet(line)
        chain = [known.line_of(signal) for signal in known.derivatives(line.signal)]
        if len(chain) == 1 or not line.times().size:
            continue
        t = np.unique(np.concatenate([one.times() for one, _ in chain]))
        ranges = [ratio * np.array(one.range_at(t)[:: int(np.sign(ratio))]) for one, ratio in chain]
        if not chain[1][0].signal[known.system.states :].any():
            yield from _tangents(line, chain[1][0].signal * chain[1][1], t, ranges)
        for order, (above, ratio) in list(enumerate(chain))[1:]:
            for limit in (x for x in above.limits if x.level.is_constant):
                own = (limit.window[0] <= t) & (t <= limit.window[1])
                # With these signs the derivative is at least `least`.
                sign = -limit.sign * np.sign(ratio)
                least = sign * ratio * limit.level.coefficients[0, 0]
                facts = [sign * one[:: int(sign), own] for one in ranges[:order]]
                rule = _no_rise if order == 1 else _no_bend
                yield from (_Hold(limit, a, b) for a, b in _joined(*rule(t[own], facts, least)))


def _same(a: Floats, b: Floats) -> np.ndarray:
    finite = np.isfinite(a) & np.isfinite(b)
    a, b = np.where(finite, a, 0.0), np.where(finite, b, 0.0)
    return finite & (np.abs(a - b) <= _SAME * (np.abs(a) + np.abs(b)))


def _joined(starts: Floats, ends: Floats) -> list[tuple[float, float]]:
    """Stretches in order, with those that touch made one."""
    if not starts.size:
        return []
    apart = np.flatnonzero(starts[1:] > ends[:-1])
    return list(zip(starts[np.append(0, apart + 1)], ends[np.append(apart, -1)], strict=True))


def _bounds_that_meet(line: _Line) -> Iterator[_Hold]:
    lowers, uppers = ([x for x in line.limits if x.sign == sign] for sign in (-1, 1))
    for lower, upper in product(lowers, uppers):
        start, end = max(lower.window[0], upper.window[0]), min(lower.window[1], upper.window[1])
        if start < end:
            breaks = np.concatenate([[start, end], lower.level.starts, upper.level.starts])
            t = np.unique(breaks.clip(start, end))
            powers = np.zeros((2, len(t) - 1, max(lower.level.degree, upper.level.degree) + 1))
            for own, x in zip(powers, (lower, upper), strict=True):
                own[:, : x.level.degree + 1] = x.level.on_cells(t[:-1], np.diff(t))
            meet = np.abs(powers[0] - powers[1]).sum(axis=1) <= _SAME * abs(powers).sum(axis=(0, 2))
            yield from (_Hold(lower, a, b) for a, b in _joined(t[:-1][meet], t[1:][meet]))


def _tangents(line: _Line, slope: Floats, t: Floats, ranges: list[Floats]) -> Iterator[Pin]:
    """A smooth signal that is held at its limit inside the window has the limit's slope there."""
    fixed = _same(*ranges[0]) & ~_same(*ranges[1])
    for limit in line.limits if fixed.any() else ():
        inside = fixed & (limit.window[0] < t) & (t < limit.window[1])
        inside &= ~np.isin(t, limit.level.starts) & _same(limit.level.at(t), ranges[0][0])
        if inside.any():
            value, fixed = limit.level.derivative().at(t[inside]), fixed & ~inside
            name = f"what {limit.name} implies"
            yield Pin(name, slope, t[inside], value, limit.nu + 1, limit.outputs)


def _no_rise(t: Floats, facts: list[Floats], least: float) -> tuple[Floats, Floats]:
    """Where a signal whose slope is at least ``least`` must end no higher than that takes it."""
    low, high = facts[0] - least * (t - t[0])
    low, high = np.maximum.accumulate(low)[:-1], np.minimum.accumulate(high[::-1])[::-1][1:]
    terms = abs(least) * np.abs(t).max()
    level = _same(low + np.copysign(terms, low), high + np.copysign(terms, low))
    return t[:-1][level], t[1:][level]


def _no_bend(t: Floats, facts: list[Floats], least: float) -> tuple[Floats, Floats]:
    """Where a divided difference of order k is no more than the least k-th derivative gives.

    Its nodes are the times with known values, repeated for each known derivative. A bound will do
    in place of the first value or the last.
    """
    order, (low, high) = len(facts), facts[0]
    counts = np.cumprod([_same(*one) for one in facts], axis=0).sum(axis=0)
    taylor = np.array([one[0] / factorial(k) for k, one in enumerate(facts)])
    if (fixed := np.flatnonzero(counts)).size:
        first = low if order % 2 else high
        for side, at in (
            (first, np.arange(fixed[0])),
            (high, np.arange(len(t) - 1, fixed[-1], -1)),
        ):
            at = at[np.isfinite(side[at])][:1]
            counts[at], taylor[0, at] = 1, side[at]
    nodes = np.repeat(np.arange(len(t)), counts)
    if len(nodes) <= order:
        return t[:0], t[:0]
    x, values = t[nodes], taylor[0, nodes]
    terms = np.abs(values)
    for k in range(1, order + 1):
        steps, repeated = x[k:] - x[:-k], x[k:] == x[:-k]
        steps[repeated] = 1.0
        given = taylor[min(k, order - 1), nodes[k:]]
        values = np.where(repeated, given, np.diff(values) / steps)
        terms = (terms[1:] + terms[:-1] + np.abs(values) * (abs(x[k:]) + abs(x[:-k]))) / steps
        terms = np.where(repeated, np.abs(values), terms)
    level = np.abs(values - least / factorial(order)) <= _SAME * terms
    return x[:-order][level], x[order:][level]
