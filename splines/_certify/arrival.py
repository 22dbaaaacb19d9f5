"""What counts as an arrival, and when a conflict excludes earlier ones.

A conflict at one time says nothing of earlier ones, unless the system can wait. So a stretch of
arrival times is excluded by a system that can: it has one more input, which may cancel the rate at
the goal during that stretch. Whatever arrives within the stretch can then stay until its end.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sip import InfeasibleError

from .._base.arrays import Floats
from .._base.tolerances import FEASIBILITY, NOISE
from .._model.levels import Level
from .._model.statement import Limit, Statement
from .verdict import Verdict

_MOST_MISSED = 1e-6  # of the journey


def arrives(plan: Verdict, start: Floats, goal: Floats) -> bool:
    """Over an astronomical time, the whole journey is lost in the rounding of the states."""
    frame, n = plan.curve.frame, len(goal)
    reached = plan.curve.trajectory.states[[0, -1]] * frame.scale[:n] + frame.offset[:n]
    journey, ends = np.abs(goal - start), np.array([start, goal])
    allowed = _MOST_MISSED * journey.max() + FEASIBILITY * np.abs(ends)
    return bool((np.abs(reached - ends) <= allowed)[:, journey > journey.max() / 2].all())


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


def broken_at_an_end(statement: Statement, start: Floats, goal: Floats) -> InfeasibleError | None:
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


def can_rest(statement: Statement, state: Floats) -> bool:
    system, point = statement.system, np.append(state, _holding(statement, state))
    dynamics = np.hstack([system.A, system.B])
    still = (np.abs(dynamics @ point) <= NOISE * np.abs(dynamics) @ np.abs(point)).all()
    return bool(still) and max(_excess(statement, point).values(), default=0.0) <= NOISE


def input_at_the_goal(statement: Statement, goal: Floats, best: Verdict | None) -> Floats | None:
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


def able_to_wait(statement: Statement, since: float, goal: Floats, resting: Floats) -> Statement:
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
