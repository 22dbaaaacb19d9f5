"""The least time in which the goal is reached, between a proved plan and proved conflicts."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sip import ConvergenceError, InfeasibleError

from .._base.arrays import Floats
from .._base.tolerances import NOISE
from .._base.words import refusal, words
from .._check.arrival import able_to_wait, arrives, broken_at_an_end, can_rest, input_at_the_goal
from .._check.barriers import unreachable
from .._check.verdict import Verdict, earliest
from .._engine.feasible import any_trajectory
from .._engine.scaled import Scaled
from .._engine.settings import Settings
from .._engine.solver import solve
from .._model.problem import Problem

_ANY_GAP = 0.5  # of the energy, which is not the cost here
_GROWTH = 4.0  # of the step, after each conflict
_CREEPING = 0.3  # of the shortfall before: a secant that gains less gives way to the middle
_SHORTEST = 1e-24  # of the first guess: a plan this fast shows that the limits allow any speed
_ROUGH = 0.3  # the relative gap at which a first sweep ends
_MOST_TRIALS = 120
_MOST_UNDECIDED = 6
_LONGEST = 300.0  # of the slowest rate that is not zero: by then each mode has done what it can

Trial = Verdict | InfeasibleError | None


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
        excluded, best = search.closed_in(0.0, None, settings.tol)
    else:
        excluded, best = search.swept(problem)
    if best is not None and excluded >= _time_of(best) * (1 - settings.tol):
        return earliest(_smoothed(best, settings), excluded)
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
            problem, found = self.stated(end), None
            if resting is not None:
                found = _trial(able_to_wait(problem, low, self.goal, resting), self.settings)
            settled = isinstance(found, InfeasibleError) or end == last
            exact = None if settled else _trial(problem, self.settings)
            if isinstance(exact, Verdict) and arrives(exact, self.start, self.goal):
                best = exact
            elif isinstance(found := found if waiting else exact, InfeasibleError):
                shortfalls.append((end, float(found.relaxation or 0.0)))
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


def _trial(problem: Problem, settings: Settings) -> Trial:
    try:
        return any_trajectory(Scaled.of(problem), settings) or _gentlest(problem, settings)
    except InfeasibleError as error:
        return error


def _gentlest(problem: Problem, settings: Settings) -> Verdict | None:
    rough = replace(settings, tol=_ANY_GAP, thorough=False)
    try:
        return solve(Scaled.of(problem), rough)
    except ConvergenceError as error:
        return error.best if error.best is not None and error.best.curve.proved else None


def _smoothed(found: Verdict, settings: Settings) -> Verdict:
    """The optimum of the linear program is not unique. A small energy picks a smooth one."""
    if len(found.curve.problem.cones) > len(found.curve.problem.limits):  # with norms it was no LP
        return found
    near = replace(settings, start=found.curve.knots, thorough=False)
    with suppress(InfeasibleError):
        return _gentlest(found.curve.problem, near) or found
    return found
