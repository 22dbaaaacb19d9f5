"""The least time in which the goal is reached, between a proved plan and proved conflicts.

Parts of the system that run alone are searched one at a time. The slowest decides, and the others
need only be able to arrive when it does.
"""

import time

from sip import ConvergenceError, InfeasibleError

from .._base.words import words
from .._check.arrival import Excluded, arrives
from .._check.barriers import broken_at_an_end, unreachable
from .._check.verdict import Verdict
from .._engine.settings import Settings
from .._model.journey import Journey
from .._model.system import Part
from .sweep import Sweep, time_of
from .trials import as_one_plan, independent, smoothed

_ROUGH = 0.1  # the relative gap to which a part is searched until it seems to be the slowest
_MOST_CHANGES = 100  # times that another part may turn out to be the slowest


def solve_fastest(journey: Journey, settings: Settings) -> Verdict:
    """An error's ``best`` is a `Verdict`."""
    if error := broken_at_an_end(journey) or unreachable(journey):
        raise error
    parts = independent(journey.problem(1.0))
    journeys = [journey.of_part(x) for x in parts] if len(parts) > 1 else [journey]
    excluded, plans = _searched(journeys, Excluded(journey), settings)
    best = _joined(journey, parts, plans, settings) if plans else None
    if best is not None and excluded.time >= time_of(best) * (1 - settings.tol):
        return excluded.with_plan(best)
    known = f"No input arrives before t = {excluded.time:.6g}, and "
    known += "no later arrival was found" if best is None else f"one does at {time_of(best):.6g}"
    advice = "loosen the limits, or check x_end" if best is None else "raise <<tol>>"
    late = "The time limit ran out. " * (time.perf_counter() > settings.deadline)
    if not any(x.signals[:, len(journey.start) :].any() for x in journey.limits.cones):
        advice = "no limit holds the input, and without one a least time seldom exists"
    elif late:
        advice = f"raise <<time_limit>>, or {advice}"
    raise ConvergenceError(words(f"{late}{known}; {advice}."), best and excluded.with_plan(best))


def _searched(
    journeys: list[Journey], excluded: Excluded, settings: Settings
) -> tuple[Excluded, list[Verdict]]:
    """The time that is excluded, and any plans of all the parts for one time."""
    waiting = [x for x in journeys if (x.rows @ x.start != x.values).any()] or journeys[:1]
    sweep = Sweep(waiting.pop(0), settings, excluded)
    while waiting:
        sweep.close_in(max(_ROUGH, settings.tol), proved=False)
        if sweep.best is None:
            break
        other = Sweep(waiting.pop(0), settings, sweep.excluded)
        if isinstance(other.attempt(time_of(sweep.best)), InfeasibleError):
            sweep = other
    for _ in range(_MOST_CHANGES):
        sweep.close_in(settings.tol)
        if sweep.best is None:
            sweep.refute()
            break
        plans, end = [], time_of(sweep.best)
        for x in journeys:
            other = Sweep(x, settings, sweep.excluded)
            plans.append(sweep.best if x is sweep.journey else other.attempt(end))
            if not isinstance(plans[-1], Verdict):
                break
        else:
            return sweep.excluded, [x for x in plans if isinstance(x, Verdict)]
        if time.perf_counter() > settings.deadline:
            break
        sweep = other
    return sweep.excluded, []


def _joined(
    journey: Journey, parts: list[Part], plans: list[Verdict], settings: Settings
) -> Verdict | None:
    """One plan from those of the parts: smooth ones, if the checker takes them."""
    problem = journey.problem(time_of(plans[0]))
    for own in ([smoothed(x, settings) for x in plans], plans):
        curves = [(part, x.curve) for part, x in zip(parts, own, strict=True)]
        plan = own[0] if len(own) == 1 else as_one_plan(problem, curves)
        if plan is not None and arrives(journey, plan):
            return plan
    return None
