"""The least time in which the goal is reached, between a proved plan and proved conflicts."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sip import ConvergenceError, InfeasibleError

from .._base.arrays import Floats
from .._base.tolerances import NOISE
from .._base.words import refusal, words
from .._check.arrival import able_to_wait, arrives, broken_at_an_end, can_rest, input_at_the_goal
from .._check.barriers import unreachable
from .._check.verdict import Verdict, earliest
from .._engine.settings import Settings
from .._model.problem import Problem
from .._model.system import Part
from .trials import Trials, as_one_plan, independent, smoothed

_GROWTH = 4.0  # of the step, after each conflict
_CREEPING = 0.3  # of the shortfall before: a secant that gains less gives way to the middle
_SHORTEST = 1e-24  # of the first guess: a plan this fast shows that the limits allow any speed
_SHORT = 1e-6  # of the first guess: no shorter time is tried in search of a slowest part
_ROUGH = 0.3  # the relative gap at which a first sweep ends
_ASIDE = 0.45  # of tol
_MOST_TRIALS = 120
_MOST_UNDECIDED = 6
_LONGEST = 300.0  # of the slowest rate that is not zero: by then each mode has done what it can


def solve_fastest(
    stated: Callable[[float], Problem], start: Floats, goal: Floats, settings: Settings
) -> Verdict:
    """``stated(T)`` goes from ``start`` to ``goal`` by T. An error's ``best`` is a `Verdict`."""
    problem = stated(1.0)
    if error := broken_at_an_end(problem, start, goal) or unreachable(problem, start, goal):
        raise error
    rates = np.abs(np.linalg.eigvals(problem.system.A))
    rates = rates[rates > NOISE**0.25 * rates.max()]
    guess, longest = (
        (1 / rates.max(), _LONGEST / rates.min()) if rates.size else (1.0, 1 / _SHORTEST)
    )
    search = _Search(stated, start, goal, settings, guess, longest)
    if any(can_rest(problem, state) for state in (goal, start)):
        excluded, best = search.by_parts(independent(problem))
    else:
        excluded, best = search.swept(problem)
    if best is not None and excluded >= _time_of(best) * (1 - settings.tol):
        return earliest(smoothed(best, settings), excluded)
    known = f"No input arrives before t = {excluded:.6g}, and "
    known += "no later arrival was found" if best is None else f"one does at {_time_of(best):.6g}"
    advice = "loosen the limits, or check x_end" if best is None else "raise <<tol>>"
    late = "The time limit ran out. " * (time.perf_counter() > settings.deadline)
    raise ConvergenceError(words(f"{late}{known}; {advice}."), best and earliest(best, excluded))


def _time_of(plan: Verdict | None) -> float:
    return np.inf if plan is None else plan.curve.problem.domain[1]


class _Search(NamedTuple):
    stated: Callable[[float], Problem]
    start: Floats
    goal: Floats
    settings: Settings
    guess: float
    longest: float

    def by_parts(self, parts: list[Part]) -> tuple[float, Verdict | None]:
        """A time before which nothing arrives, and the earliest plan, if the system can rest.

        The least time is then that of the slowest part, so only a part in conflict is searched.
        """
        low, end, tol, best = 0.0, self.guess, self.settings.tol, None
        plans: dict[int, Verdict] = {}
        for _ in range(_MOST_TRIALS if len(parts) > 1 else 0):
            problem = self.stated(end)
            trials = [Trials(self.settings) for _ in parts]
            found = [plans.get(i) or trials[i](problem.of_part(x)) for i, x in enumerate(parts)]
            if conflicts := [i for i, x in enumerate(found) if isinstance(x, InfeasibleError)]:
                slowest = max(conflicts, key=lambda i: trials[i].shortfall)
                low, own = self._of_part(parts[slowest]).closed_in(end, None, tol)
                if own is None:
                    break
                end, plans = _time_of(own), {slowest: own}
            elif not low and end > _SHORT * self.guess:
                end /= _GROWTH**2
            else:
                curves = [x.curve for x in found if isinstance(x, Verdict)]
                if len(curves) == len(parts):
                    best = as_one_plan(problem, list(zip(parts, curves, strict=True)))
                break
        return self.closed_in(
            low, best if best and arrives(best, self.start, self.goal) else None, tol
        )

    def _of_part(self, part: Part) -> "_Search":
        return self._replace(
            stated=lambda end: self.stated(end).of_part(part),
            start=self.start[part.states],
            goal=self.goal[part.states],
        )

    def swept(self, problem: Problem) -> tuple[float, Verdict | None]:
        """A time before which nothing arrives, and the earliest plan, if the system cannot rest.

        Arrival may then be possible for a short while only, which a rough sweep cannot step over.
        """
        low, best, tol = 0.0, None, self.settings.tol
        if (resting := input_at_the_goal(problem, self.goal, None)) is not None:
            low, best = self.closed_in(low, best, max(_ROUGH, tol), resting)
        # As a rule the earliest arrival is where conflicts end, so that is found and then shown.
        edge, best = self.closed_in(low, best, tol)
        resting = input_at_the_goal(problem, self.goal, best) if best and edge else None
        return (low, best) if resting is None else self.closed_in(low, best, tol, resting)

    def closed_in(
        self, low: float, best: Verdict | None, tol: float, resting: Floats | None = None
    ) -> tuple[float, Verdict | None]:
        """The last time from ``low`` on with a conflict, and the earliest plan.

        Given an input at the goal, as ``resting``, conflicts cover all times up to the last.
        """
        waiting, undecided = resting is not None, 0
        first = best if waiting else None
        last = _time_of(first) * (1 - 0.999 * tol)  # at which a conflict is known already
        step = np.inf if best else max(self.guess, low)
        shortfalls: list[tuple[float, float]] = []
        trial, waited, close = Trials(self.settings), Trials(self.settings), None
        for _ in range(_MOST_TRIALS):
            if (high := _time_of(best)) < _SHORTEST * self.guess:
                raise refusal(
                    "The limits allow any speed, so no time is the least; bound the inputs with a "
                    "<<Bound>> or a <<Norm>>."
                )
            late = time.perf_counter() > self.settings.deadline
            if low >= high * (1 - tol) or late or undecided > _MOST_UNDECIDED or low > self.longest:
                break
            end = _next_time(low, high, step, shortfalls, tol, self.guess)
            if best is first is not None:
                end = min(low + step, last)
            if close is not None:  # beside a time that was too close to call, both sides are clear
                end = close * (1 - _ASIDE * tol)
                end = end if end > low * (1 + 0.1 * tol) else close * (1 + _ASIDE * tol)
            problem, found = self.stated(end), None
            if resting is not None:
                found = waited(able_to_wait(problem, low, self.goal, resting))
            settled = isinstance(found, InfeasibleError) or end == last
            hasty = close is None and not waiting and high < np.inf
            exact, close = None if settled else trial(problem, hasty), None
            if isinstance(exact, Verdict) and arrives(exact, self.start, self.goal):
                best = min(exact, best or exact, key=_time_of)
            elif hasty and exact is None:
                close = end
            elif isinstance(found := found if waiting else exact, InfeasibleError):
                shortfalls.append((end, (waited if waiting else trial).shortfall))
                low, step = end, _GROWTH * (end - low)
            else:
                step = (end - low) * (0.8 if end == last else 0.5)
                undecided += found is None or isinstance(exact, Verdict)
        return low, best


def _next_time(
    low: float,
    high: float,
    step: float,
    shortfalls: list[tuple[float, float]],
    tol: float,
    guess: float,
) -> float:
    """Just to one side of where the conflict seems to end, or else the middle."""
    if high == np.inf:
        return low + step
    if not low:
        return min(step, high * min(1 / _GROWTH, high / guess))
    end = middle = min(np.sqrt(low * high), high * (1 - 0.95 * tol))
    if len(shortfalls) > 1 and shortfalls[-2][1] > shortfalls[-1][1] > 0:
        (a, before), (b, now) = shortfalls[-2:]
        if (root := b + (b - a) * now / (before - now)) < high:
            lean = max(0.4 * tol * root, 0.1 * (root - low))
            end = root - lean if root - low > 0.55 * tol * root else low * (1 + 0.95 * tol)
            end = middle if now > _CREEPING * before and root - low > 4 * tol * root else end
    return float(min(end, low + step))
