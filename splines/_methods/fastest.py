"""The least time in which the goal is reached, between a proved plan and proved conflicts.

A conflict at one time says nothing of earlier ones, unless the system can wait. So a stretch of
arrival times is excluded by a system that can: it has one more input, which may cancel the rate at
the goal during that stretch. Whatever arrives within the stretch can then stay until its end.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sip import ConvergenceError, InfeasibleError
from sip._shared import FEASIBILITY, NOISE

from .._base.arrays import Floats
from .._base.words import refusal, words
from .._certify.barriers import unreachable
from .._certify.verdict import Verdict, earliest
from .._engine.feasible import any_trajectory
from .._engine.problem import Problem
from .._engine.settings import Settings
from .._engine.solver import solve
from .._model.levels import Level
from .._model.statement import Limit, Statement

_ANY_GAP = 0.5  # of the energy, which is not the cost here
_GROWTH = 4.0  # of the step, after each conflict
_CREEPING = 0.3  # of the shortfall before: a secant that gains less gives way to the middle
_SHORTEST = 1e-24  # of the first guess: a plan this fast shows that the limits allow any speed
_ROUGH = 0.3  # the relative gap at which a first sweep ends
_MOST_MISSED = 1e-6  # of the journey
_MOST_TRIALS = 120
_MOST_UNDECIDED = 6
_LONGEST = 300.0  # of the slowest rate that is not zero: by then each mode has done what it can

Trial = Verdict | InfeasibleError | None


def solve_fastest(
    stated: Callable[[float], Statement], start: Floats, goal: Floats, settings: Settings
) -> Verdict:
    """``stated(T)`` goes from ``start`` to ``goal`` by T. An error's ``best`` is a `Verdict`."""
    statement = stated(1.0)
    if error := _broken_at_an_end(statement, start, goal) or unreachable(statement, start, goal):
        raise error
    rates = np.abs(np.linalg.eigvals(statement.system.A))
    rates = rates[rates > NOISE**0.25 * rates.max()]
    guess, longest = (
        (1 / rates.max(), _LONGEST / rates.min()) if rates.size else (1.0, 1 / _SHORTEST)
    )
    search = _Search(stated, start, goal, settings, guess, longest)
    if any(_can_rest(statement, state) for state in (goal, start)):
        excluded, best = search.closed_in(0.0, None, settings.tol)
    else:
        excluded, best = search.swept(statement)
    if best is not None and excluded >= _time_of(best) * (1 - settings.tol):
        return earliest(_smoothed(best, settings), excluded)
    known = f"No input arrives before t = {excluded:.6g}, and "
    known += "no later arrival was found" if best is None else f"one does at {_time_of(best):.6g}"
    advice = "loosen the limits, or check x_end" if best is None else "raise <<tol>>"
    late = "The time limit ran out. " * (time.perf_counter() > settings.deadline)
    raise ConvergenceError(words(f"{late}{known}; {advice}."), best and earliest(best, excluded))


def _time_of(plan: Verdict | None) -> float:
    return np.inf if plan is None else plan.curve.statement.domain[1]


class _Search(NamedTuple):
    stated: Callable[[float], Statement]
    start: Floats
    goal: Floats
    settings: Settings
    guess: float
    longest: float

    def swept(self, statement: Statement) -> tuple[float, Verdict | None]:
        """A time before which nothing arrives, and the earliest plan, if the system cannot rest.

        Arrival may then be possible for a short while only, which a rough sweep cannot step over.
        """
        low, best, tol = 0.0, None, self.settings.tol
        if (resting := _input_at_the_goal(statement, self.goal, None)) is not None:
            low, best = self.closed_in(low, best, max(_ROUGH, tol), resting)
        # As a rule the earliest arrival is where conflicts end, so that is found and then shown.
        edge, best = self.closed_in(low, best, tol)
        if (
            best
            and edge
            and (resting := _input_at_the_goal(statement, self.goal, best)) is not None
        ):
            return self.closed_in(low, best, tol, resting)
        return low, best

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
            statement, found = self.stated(end), None
            if resting is not None:
                found = _trial(_able_to_wait(statement, low, self.goal, resting), self.settings)
            settled = isinstance(found, InfeasibleError) or end == last
            exact = None if settled else _trial(statement, self.settings)
            if isinstance(exact, Verdict) and self.arrives(exact):
                best = exact
            elif isinstance(found := found if waiting else exact, InfeasibleError):
                shortfalls.append((end, float(found.relaxation or 0.0)))
                low, step = end, _GROWTH * (end - low)
            else:
                step = (end - low) * (0.8 if end == last else 0.5)
                undecided += found is None or isinstance(exact, Verdict)
        return low, best

    def arrives(self, plan: Verdict) -> bool:
        """Over an astronomical time, the whole journey is lost in the rounding of the states."""
        frame, n = plan.curve.frame, len(self.goal)
        reached = plan.curve.trajectory.states[[0, -1]] * frame.scale[:n] + frame.offset[:n]
        journey, ends = np.abs(self.goal - self.start), np.array([self.start, self.goal])
        allowed = _MOST_MISSED * journey.max() + FEASIBILITY * np.abs(ends)
        return bool((np.abs(reached - ends) <= allowed)[:, journey > journey.max() / 2].all())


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


def _trial(statement: Statement, settings: Settings) -> Trial:
    try:
        return any_trajectory(Problem.of(statement), settings) or _gentlest(statement, settings)
    except InfeasibleError as error:
        return error


def _gentlest(statement: Statement, settings: Settings) -> Verdict | None:
    rough = replace(settings, tol=_ANY_GAP, patient=False)
    try:
        return solve(Problem.of(statement), np.ones(statement.system.inputs), rough)
    except ConvergenceError as error:
        return error.best if error.best is not None and error.best.curve.proved else None


def _smoothed(found: Verdict, settings: Settings) -> Verdict:
    """A vertex throws about whatever the time does not decide; little energy calms that."""
    if found.curve.statement.norms:  # that was no vertex
        return found
    near = replace(settings, start=found.curve.knots).briefly()
    with suppress(InfeasibleError):
        return _gentlest(found.curve.statement, near) or found
    return found


def _excess(statement: Statement, point: Floats) -> dict[Any, float]:
    """By how much (x, u) breaks each constraint, as a share of its terms."""
    excess: dict[Any, Any] = {
        x: x.sign
        * (x.signal @ point - level)
        / ((np.abs(x.signal) @ np.abs(point) + abs(level)) or 1.0)
        for x in statement.limits
        for level in [float(x.level.coefficients[0, 0])]
    }
    return excess | {x: np.linalg.norm(x.signals @ point) / x.upper - 1 for x in statement.norms}


def _broken_at_an_end(statement: Statement, start: Floats, goal: Floats) -> InfeasibleError | None:
    for name, state in (("x0", start), ("x_end", goal)):
        point = np.append(state, np.zeros(statement.system.inputs))
        for x, excess in _excess(statement, point).items():
            if excess > FEASIBILITY and not x.signals[:, len(state) :].any():
                message = f"{name} itself breaks {x.name}; loosen that, or move {name}."
                return InfeasibleError(message, conflict=((x.name, 0.0),))
    return None


def _holding(statement: Statement, state: Floats) -> Floats:
    system = statement.system
    return np.asarray(np.linalg.lstsq(system.B, -system.A @ state)[0], float)


def _can_rest(statement: Statement, state: Floats) -> bool:
    system, point = statement.system, np.append(state, _holding(statement, state))
    dynamics = np.hstack([system.A, system.B])
    still = (np.abs(dynamics @ point) <= NOISE * np.abs(dynamics) @ np.abs(point)).all()
    return bool(still) and max(_excess(statement, point).values(), default=0.0) <= NOISE


def _input_at_the_goal(statement: Statement, goal: Floats, best: Verdict | None) -> Floats | None:
    """One that keeps the limits. With the best plan's last, waiting gains the least."""
    holding = _holding(statement, goal)
    inputs = [holding * share for share in (1, 0.5, 0.1, 0)]
    if best is not None:
        last = best.curve.inputs(best.curve.knots[-1:])[0]
        inputs = [last, (1 - 1e-6) * last, *inputs]
    n, sides = len(goal), [x for x in statement.limits if x.signal[len(goal) :].any()]
    if sides:  # a point on each limit, and their mean
        on = [
            x.signal[n:]
            * (x.level.coefficients[0, 0] - x.signal[:n] @ goal)
            / (x.signal[n:] @ x.signal[n:])
            for x in sides
        ]
        inputs += [np.mean(on, axis=0), np.sum(on, axis=0) / 2, *on]
    kept = (
        u
        for u in inputs
        if max(_excess(statement, np.append(goal, u)).values(), default=0) <= NOISE
    )
    return next(kept, None)


def _able_to_wait(statement: Statement, since: float, goal: Floats, resting: Floats) -> Statement:
    """A last input from 0 to 1, which is 0 before ``since``, times the rate at the goal."""
    system, (_, end) = statement.system, statement.domain
    system = replace(system, B=np.column_stack([system.B, -system.A @ goal - system.B @ resting]))
    brake = np.eye(system.states + system.inputs)[-1]
    sides = [(-1.0, 0.0, (0.0, end)), (1.0, 1.0, (since, end)), (1.0, 0.0, (0.0, since))]
    limits = [
        Limit(
            "waiting",
            brake,
            sign,
            Level(np.array(window[:1]), np.array([[level]])),
            window,
            0,
            None,
        )
        for sign, level, window in sides
        if window[0] < window[1]
    ]
    wider = statement.with_columns(len(brake) - 1, 1)
    return replace(wider, system=system, limits=(*wider.limits, *limits))
