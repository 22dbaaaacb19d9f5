"""The earliest arrival of one journey from some time on, between proved conflicts and a plan."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sip import InfeasibleError

from .._base.tolerances import NOISE
from .._base.words import refusal
from .._check.arrival import Endurance, Excluded, arrives
from .._check.verdict import Verdict
from .._engine.infeasible import refutation_of
from .._engine.scaled import MAX_RATE
from .._engine.settings import Settings
from .._model.journey import Journey
from .trials import Trial, Trials

_GROWTH = 4.0  # of the step, after each conflict
_PAST = 1.1  # times the step at which the shortfall seems to vanish
_SHORTEST = 1e-24  # of the first guess: a plan this fast shows that the limits allow any speed
_ASIDE = 0.45  # of tol: a trial so far from the least time is not too close to call
_MOST_TRIALS = 150
_MOST_UNDECIDED = 6
_SETTLED = 300.0  # over the slowest rate that is not zero: by then each such mode has done its part
_FALLING = 0.9  # of the shortfall before
_PATIENCE = 4  # conflicts between refutations: a shortfall may fall for ever and never vanish
_STALLED = 1e-3  # of the stretch before: one so short ends at the edge of a window
_MOST_AIMS = 5


class Miss(NamedTuple):
    """A time that is too early or too late, and by about how much the limits would have to give."""

    time: float
    shortfall: float


def time_of(plan: Verdict | None) -> float:
    return np.inf if plan is None else plan.curve.problem.domain[1]


@dataclass(eq=False)
class Sweep:
    """Only ``excluded`` and ``best`` are claims. The rest steers."""

    journey: Journey
    settings: Settings
    excluded: Excluded
    best: Verdict | None = None
    misses: list[Miss] = field(default_factory=list)  # of the problem itself, in order of time
    undecided: int = 0
    count: int = 0  # of trials

    def __post_init__(self) -> None:
        self._trials = Trials(self.settings)
        rates = np.abs(np.linalg.eigvals(self.journey.limits.system.A))
        rates = rates[rates > NOISE**0.25 * rates.max()]
        self.guess = 1 / rates.max() if rates.size else 1.0
        self._settled = _SETTLED / rates.min() if rates.size else 1 / _SHORTEST
        self._longest = 0.99 * MAX_RATE / rates.max() if rates.size else 1 / _SHORTEST

    def attempt(self, end: float, hasty: bool = False, firmly: bool = False) -> Trial:
        """Try to arrive at that time, and keep what follows. None if it is too close to call."""
        self.count += 1
        found = self._trials(self.journey.problem(end), hasty, firmly)
        if isinstance(found, Verdict):
            if not arrives(self.journey, found):
                return None
            self.best = min(found, self.best or found, key=time_of)
        elif found is not None:
            self.misses = sorted([*self.misses, Miss(end, self._trials.shortfall)])
            if refutation := refutation_of(found):
                self.excluded = self.excluded.extended(self.journey, refutation)
        return found

    def close_in(self, tol: float, proved: bool = True) -> None:
        """Bring a plan within ``tol`` of the last conflict or, if ``proved``, of ``excluded``."""
        self._grow()
        while self.best is not None and self._goes_on():
            if self._edge(tol) < time_of(self.best) * (1 - tol) or not proved:
                return
            high = time_of(self.best)
            self._fill(high * (1 - tol))
            if time_of(self.best) == high:
                return

    def _grow(self) -> None:
        """Try ever later times until one has a plan, or more time has stopped helping."""
        end, tried = max([self.excluded.time, *(x.time for x in self.misses)]), self.misses[-1:]
        step, lacks = max(self.guess, end), 0.0
        while self.best is None and end < self._longest and self._goes_on():
            end = min(end + step, self._longest)
            if not isinstance(found := self.attempt(end), InfeasibleError):
                self.undecided += found is None
                continue
            tried.append(Miss(end, self._trials.shortfall))
            # The shortfall is in units that change with the time; the relaxation is in the user's.
            before, lacks = lacks, found.relaxation or np.inf
            is_falling = len(tried) < 2 or tried[-1].shortfall < _FALLING * tried[-2].shortfall
            self._fill(end)  # a window may have been stepped over
            has_stalled = not (is_falling or lacks < _FALLING * before)
            if self.best is None and (has_stalled or len(tried) % _PATIENCE == 0):
                self.refute()
                if has_stalled and end > self._settled:
                    return
            step = min(_GROWTH * step, max(_PAST * (_root(tried) - end), step))

    def _fill(self, end: float) -> None:
        """Exclude all times up to this one, from above, unless a plan turns up among them.

        The stretches shrink like Newton's steps towards the last instant of any window of arrival.
        """
        high = time_of(self.best)
        last = max(end - self.excluded.next_start, 0.0)  # the length of the last stretch
        while self.excluded.time < end and time_of(self.best) == high and self._goes_on():
            top = min(self.excluded.next_start, end)
            self.attempt(top, hasty=last > 0, firmly=True)
            if time_of(self.best) < high or self.excluded.time >= top:
                continue
            gained = max(top - self.excluded.next_start, 0.0)
            last = last or (0.0 if gained else top)
            if gained < last / 2:  # the stretches shrink, and may be closing in on a window
                self.attempt(top - min(max(2 * gained, last / 100), top / 2), hasty=True)
            if gained < _STALLED * last and time_of(self.best) == high:
                self._aim(top, last)
                self.undecided += time_of(self.best) == high
            last = gained

    def _aim(self, top: float, stretch: float) -> None:
        """Seek a window just before a time, however narrow, by a secant from its other side."""
        end = top - _STALLED * stretch / 100
        for _ in range(_MOST_AIMS):
            misses = [x for x in self.misses if x.time < top]
            if not end < top or not self._goes_on() or isinstance(self.attempt(end, True), Verdict):
                return
            if misses == (now := [x for x in self.misses if x.time < top]) and misses:
                end += (end - misses[-1].time) / 100  # it is at the edge, so the inside is near
            else:
                end = _root(now)

    def _goes_on(self) -> bool:
        if time_of(self.best) < _SHORTEST * self.guess:
            raise refusal(
                "The limits allow any speed, so no time is the least; bound the inputs with a "
                "<<Bound>> or a <<Norm>>."
            )
        in_time = time.perf_counter() < self.settings.deadline
        return in_time and self.undecided <= _MOST_UNDECIDED and self.count < _MOST_TRIALS

    def _edge(self, tol: float) -> float:
        """The last conflict before the plan, once the two are within ``tol``, by a secant."""
        close, secants = None, list[float]()
        while True:
            high = time_of(self.best)
            misses = [x for x in self.misses if x.time < high]
            low = max(self.excluded.time, misses[-1].time if misses else 0.0)
            if low >= high * (1 - tol) or not self._goes_on():
                return low
            if close is not None:  # beside a time that was too close to call, both sides are clear
                end = close * (1 - _ASIDE * tol)
                end = end if end > low * (1 + 0.1 * tol) else close * (1 + _ASIDE * tol)
            elif not low:
                end = high * min(1 / _GROWTH, high / self.guess)
            else:
                # A secant that has not halved the bracket in three trials gives way to the middle.
                secants.append(np.log(high / low))
                creeps = len(secants) > 3 and secants[-1] > secants[-4] / 2 and _is_slow(misses)
                end = _next_time(low, high, [] if creeps else misses, tol)
            if self.attempt(end, hasty=close is None) is not None:
                close = None
            else:
                self.undecided += close is not None
                close = end

    def refute(self) -> None:
        """Raise if the limits cannot be kept for as long as is excluded."""
        for from_start in (True, False) if self.excluded.time else ():
            if time.perf_counter() > self.settings.deadline:
                return
            endurance = Endurance(self.journey, from_start, self.excluded.time)
            with suppress(ValueError):  # nothing may fix the first state
                found = Trials(self.settings)(endurance.problem, hasty=True)
                if isinstance(found, InfeasibleError) and (refutation := refutation_of(found)):
                    raise self.excluded.for_ever(endurance, refutation, found)


def _is_slow(misses: list[Miss]) -> bool:
    return len(misses) < 2 or misses[-1].shortfall > misses[-2].shortfall / 2


def _root(misses: list[Miss]) -> float:
    """Where the last two shortfalls, if they fall, would come to zero."""
    if len(misses) < 2 or not misses[-2].shortfall > misses[-1].shortfall > 0:
        return np.inf
    (a, before), (b, now) = misses[-2:]
    return b + (b - a) * now / (before - now)


def _next_time(low: float, high: float, misses: list[Miss], tol: float) -> float:
    """Just to one side of where the conflict seems to end, or else the middle."""
    last = high * (1 - 0.95 * tol)
    if not low < (root := _root(misses)) < high * (1 + _ASIDE * tol):
        return float(min(np.sqrt(low * high), last))
    if root - low < 0.6 * tol * root:
        return float(min(low * (1 + 0.95 * tol), last))
    return float(min(root - max(_ASIDE * tol * root, 0.03 * (root - low)), last))
