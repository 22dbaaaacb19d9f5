"""Equalities that limits imply where they leave no room.

Such a problem has no finite multipliers until these are stated. Floats only find the places to
look: each rule is confirmed in exact arithmetic, so it holds for every feasible curve. If the
numbers contradict each other by a rounding error, then no curve is feasible and every bound is
true, and numbers that agree to rounding are read as equal.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._base.arrays import Floats
from .._model.envelope import Envelope, envelopes
from .._model.problem import Problem
from .._model.requirements import Limit, Pin, Range, Requirement, multiple_of
from .slack import Facts, Judge, RoundingConflict, joined, near, no_bend, no_rise

# For as long as each problem lives, since it is read again in every frame.
_KNOWN: WeakKeyDictionary[Problem, list[Requirement]] = WeakKeyDictionary()


def implied(problem: Problem) -> list[Requirement]:
    """Limits and pins that every feasible curve keeps, beyond those that are stated."""
    if not problem.limits or len(problem.convex) < 2:
        return []
    if problem not in _KNOWN:
        try:
            _KNOWN[problem] = _Deduction(problem, Judge(exact=True)).run()
        except RoundingConflict:
            _KNOWN[problem] = _Deduction(problem, Judge(exact=False)).run()
    return _KNOWN[problem]


class _Hold(NamedTuple):
    """A limit that is met exactly throughout ``[start, end]``."""

    limit: Limit
    start: float
    end: float


class _Line:
    """One signal, with the requirements on all its multiples restated for it."""

    def __init__(self, signal: Floats) -> None:
        self.signal = signal
        self.limits: list[Limit] = []  # as stated
        self.holds: list[Limit] = []
        self.pins: list[Pin] = []
        self._envelopes: tuple[int, list[Envelope]] = 0, []  # of so many limits
        self._held: list[float] = []  # the edges of the stretches that are held, in order

    def hold(self, start: float, end: float) -> bool:
        """Note a stretch as held, and tell whether any of it is new."""
        if (at := bisect_right(self._held, start)) % 2 and end <= self._held[at]:
            return False
        first, last = bisect_left(self._held, start), bisect_right(self._held, end)
        self._held[first:last] = [start] * (1 - first % 2) + [end] * (1 - last % 2)
        return True

    def range_at(self, t: Floats) -> Floats:
        """The least and the greatest value (2, k) that it may have at increasing times."""
        sides = np.full((2, len(t)), np.inf)
        if self._envelopes[0] != (count := len(self.limits) + len(self.holds)):
            self._envelopes = count, envelopes(self.limits + self.holds)
        for x in self._envelopes[1]:
            own = slice(t.searchsorted(x.starts.min()), t.searchsorted(x.ends.max(), "right"))
            side = sides[int(x.sources[0].sign > 0)]
            side[own] = np.minimum(side[own], x.at(t[own]))
        sides[0] *= -1
        if self.pins:
            times, values = (
                np.concatenate([getattr(x, k) for x in self.pins]) for k in ("t", "value")
            )
            at = t.searchsorted(times).clip(0, len(t) - 1)
            sides[:, at[t[at] == times]] = values[t[at] == times]
        return sides

    def times(self) -> Floats:
        """Where what is known of it changes."""
        windows = np.ravel([x.window for x in self.limits + self.holds])
        return np.concatenate([windows, *(x.t for x in self.pins)])


class _Deduction:
    """The lines of a problem, to which each finding is added until there is no new one."""

    def __init__(self, problem: Problem, judge: Judge) -> None:
        self.problem, self.judge, self.states = problem, judge, problem.system.states
        self.lines: list[_Line] = []
        self._lines: dict[bytes, tuple[_Line, float]] = {}
        self._chains: dict[bytes, list[Floats]] = {}
        for x in problem.limits:
            if x.signal.any():
                self._line_of(x.signal)[0].limits.append(self._restated(x))
        for pin in problem.pins:
            if pin.signal.any():
                self._add_pin(pin)

    def run(self) -> list[Requirement]:
        found: list[_Hold | Pin] = [x for line in self.lines for x in self._bounds_that_meet(line)]
        added: list[Requirement] = [x for one in found for x in self._learn(one)]
        while True:
            found = [x for line in list(self.lines) for x in self._of_line(line)]
            found += [x for one in self.problem.ranges for x in self._of_totals(one)]
            if not (fresh := [x for one in found for x in self._learn(one)]):
                return added
            added += fresh

    def _line_of(self, signal: Floats) -> tuple[_Line, float]:
        """The line of which a signal is a multiple, and the factor."""
        if (key := signal.tobytes()) not in self._lines:
            ratios = ((line, multiple_of(signal, line.signal)) for line in self.lines)
            self._lines[key] = next((x for x in ratios if x[1]), (_Line(signal), 1.0))
            if self._lines[key][0] not in self.lines:
                self.lines.append(self._lines[key][0])
        return self._lines[key]

    def _restated(self, x: Limit) -> Limit:
        line, ratio = self._line_of(x.signal)
        if ratio == 1:
            return x
        outputs = None if x.outputs is None else x.outputs / ratio
        level = replace(x.level, coefficients=x.level.coefficients / ratio)
        sign = x.sign * np.sign(ratio)
        return replace(x, signal=line.signal, outputs=outputs, level=level, sign=sign)

    def _add_pin(self, x: Pin) -> None:
        line, ratio = self._line_of(x.signal)
        line.pins.append(x if ratio == 1 else replace(x, value=x.value / ratio))

    def _derivatives(self, signal: Floats) -> list[Floats]:
        """A signal and its derivatives, up to the first that holds an input."""
        if (key := signal.tobytes()) not in self._chains:
            chain = [signal]
            while not chain[-1][self.states :].any() and len(chain) <= self.states:
                chain.append(self.problem.system.derivative(chain[-1], 1, "nu"))
            self._chains[key] = [one for one in chain if one.any()]
        return self._chains[key]

    def _learn(self, found: _Hold | Pin) -> Iterator[Requirement]:
        """Take in a finding, and yield the requirements that say it, if it is new."""
        if isinstance(found, Pin):
            self._add_pin(found)
            yield found
            return
        limit, start, end = found
        level, name = None, f"what {limit.name} implies"
        for nu, signal in enumerate(self._derivatives(limit.signal), limit.nu):
            line = self._line_of(signal)[0]
            if not line.hold(start, end):
                return
            level = limit.level.from_time(start, end) if level is None else level.derivative()
            pair = [Limit(name, signal, nu, limit.outputs, level, (start, end), s) for s in (-1, 1)]
            line.holds += map(self._restated, pair)
            if signal[self.states :].any():
                yield from pair
            else:
                value = level.coefficients[0, :1]
                yield Pin(name, signal, nu, limit.outputs, np.array([start]), value)

    def _bounds_that_meet(self, line: _Line) -> Iterator[_Hold]:
        """Where the sides agree in the middle of a stretch, compare their polynomials."""
        if len({x.sign for x in line.limits}) < 2:
            return
        t = np.unique(np.concatenate([x.times for x in line.limits]))
        middles = t[:-1] + np.diff(t) / 2
        starts, ends = np.transpose([x.window for x in line.limits])
        met: dict[Limit, list[int]] = {}
        for i in np.flatnonzero(near(*line.range_at(middles))).tolist():
            own = [line.limits[j] for j in np.flatnonzero((starts <= t[i]) & (t[i + 1] <= ends))]
            lower, upper = (
                min(
                    (x for x in own if x.sign == sign),
                    key=lambda x: sign * x.level.at(middles[i : i + 1]),
                    default=None,
                )
                for sign in (-1, 1)
            )
            if lower and upper and self.judge.levels_meet(lower.level, upper.level, *t[i : i + 2]):
                met.setdefault(lower, []).append(i)
        for limit, cells in met.items():
            yield from (_Hold(limit, a, b) for a, b in joined(t[cells], t[1:][cells]))

    def _facts(self, signal: Floats, more: Floats) -> tuple[list[tuple[_Line, float]], Facts]:
        """The lines of a signal and its derivatives, and what is known of each, at ``more`` too."""
        chain = [self._line_of(one) for one in self._derivatives(signal)]
        t = np.unique(np.concatenate([more, *(line.times() for line, _ in chain)]))
        ranges = [ratio * line.range_at(t)[:: int(np.sign(ratio))] for line, ratio in chain]
        return chain, Facts(t, np.array(ranges))

    def _of_line(self, line: _Line) -> Iterator[_Hold | Pin]:
        if len(self._derivatives(line.signal)) > 1 and line.times().size:
            chain, facts = self._facts(line.signal, np.empty(0))
            slope = chain[1][0].signal * chain[1][1]
            if not slope[self.states :].any():
                yield from self._tangents(line, slope, facts)
            yield from self._holds(_steady(chain[1:]), facts)

    def _holds(self, limits: list[tuple[int, float, Limit]], facts: Facts) -> Iterator[_Hold]:
        """Where a limit on a derivative is needed in full, to get from one value to another."""
        for order, ratio, limit in limits:
            sign = -limit.sign * np.sign(ratio)  # with which the derivative is at least `least`
            least = sign * ratio * limit.level.coefficients[0, 0]
            own = facts.within(*limit.window).signed(sign, order)
            stretches = (no_rise if order == 1 else no_bend)(own, least, self.judge)
            yield from (_Hold(limit, a, b) for a, b in joined(*stretches))

    def _tangents(self, line: _Line, slope: Floats, facts: Facts) -> Iterator[Pin]:
        """A smooth signal that is held at its limit inside the window has the limit's slope."""
        fixed = self.judge.fixed(facts.ranges[0]) & ~self.judge.fixed(facts.ranges[1])
        t, values = facts.t[fixed], facts.ranges[0, 0, fixed]
        waiting = np.ones(len(t), bool)
        for limit in line.limits if t.size else ():
            own = slice(t.searchsorted(limit.window[0], "right"), t.searchsorted(limit.window[1]))
            if own.start >= own.stop:
                continue
            sides = np.array([values[own], limit.level.at(t[own])])[:: int(limit.sign)]
            at = waiting[own] & self.judge.fixed(sides) & ~np.isin(t[own], limit.level.starts)
            if at.any():
                waiting[own] &= ~at
                name, value = f"what {limit.name} implies", limit.level.derivative().at(t[own][at])
                yield Pin(name, slope, limit.nu + 1, limit.outputs, t[own][at], value)

    def _of_totals(self, totals: Range) -> Iterator[_Hold]:
        """The same rules for the signal's antiderivative, whose values follow from the totals."""
        if not (totals.functionals.has_areas and totals.signal.any()):
            return
        chain, facts = self._facts(totals.signal, totals.functionals.extents.ravel())
        limits = _steady(chain)
        if totals.functionals.logarithmic:  # the integral is by another t, so only signs carry over
            limits = [x for x in limits if x[0] == 1 and not x[2].level.coefficients.any()]
        starts, ends = np.reshape([x.window for *_, x in limits], (-1, 2)).T
        levels = np.sort([ratio * x.level.coefficients[0, 0] for k, ratio, x in limits if k == 1])
        for known in _running_totals(totals) if limits else ():
            first, last = min(known), max(known)
            if len(known) == 2 and not _may_use_all(known[last], first, last, levels):
                continue
            own = facts.within(first, last).with_integral(known)
            overlap = np.flatnonzero((starts < last) & (first < ends))
            yield from self._holds([limits[i] for i in overlap], own)


def _steady(chain: list[tuple[_Line, float]]) -> list[tuple[int, float, Limit]]:
    """The constant limits on these derivatives, each with its order from 1 and its factor."""
    return [
        (order, ratio, x)
        for order, (line, ratio) in enumerate(chain, 1)
        for x in line.limits
        if x.level.is_constant
    ]


Sides = tuple[Any, Any]  # fractions, or infinite


def _running_totals(totals: Range) -> list[dict[float, Sides]]:
    """The range of an antiderivative, along each chain of windows that start where it is known."""
    starts, ends = totals.functionals.extents.tolist()
    chains: list[dict[float, Sides]] = []
    lower, upper = totals.lower.tolist(), totals.upper.tolist()
    plain = totals.functionals.summed(np.abs(totals.functionals.values)) == 0
    chain_at: dict[float, dict[float, Sides]] = {}
    for i in np.lexsort((ends, starts, totals.lower < totals.upper)).tolist():
        if not plain[i] or starts[i] not in chain_at:
            chains.append({starts[i]: (Fraction(0), Fraction(0))})
        chain = chain_at.setdefault(starts[i], chains[-1]) if plain[i] else chains[-1]
        if ends[i] not in chain:
            low, high = (
                x if np.isinf(x) else chain[starts[i]][0] + Fraction(x)
                for x in (lower[i], upper[i])
            )
            chain[ends[i]] = low, high
            if plain[i] and low == high:
                chain_at.setdefault(ends[i], chain)
    return chains


def _may_use_all(sides: Sides, start: float, end: float, levels: Floats) -> bool:
    """Whether a lone total is about what one of the increasing levels gives over its window."""
    blur = 1e-9 + 1e-14 * max(abs(start), abs(end)) / (end - start)
    for mean in (float(side) / (end - start) for side in sides if abs(side) < np.inf):
        if bisect_left(levels, mean - blur * abs(mean)) < bisect_right(
            levels, mean + blur * abs(mean)
        ):
            return True
    return False
