"""What counts as an arrival, and when a conflict excludes earlier ones.

A conflict at one time says nothing of earlier ones, unless the system can wait. So a stretch of
arrival times is excluded by a system that can: it has one more input, which may cancel the rate at
the goal during that stretch. Whatever arrives within the stretch can then stay until its end.
"""

from dataclasses import replace

import numpy as np

from sip import InfeasibleError

from .._base.arrays import Floats
from .._base.tolerances import FEASIBILITY, NOISE
from .._model.levels import Level
from .._model.problem import Problem
from .._model.requirements import Cone, Limit, NormLimit
from .._model.terms import Energy
from .verdict import Verdict

_MOST_MISSED = 1e-6  # of the journey


def arrives(plan: Verdict, start: Floats, goal: Floats) -> bool:
    """Over an astronomical time, the whole journey is lost in the rounding of the states."""
    frame, n = plan.curve.frame, len(goal)
    reached = plan.curve.trajectory.states[[0, -1]] * frame.scale[:n] + frame.offset[:n]
    journey, ends = np.abs(goal - start), np.array([start, goal])
    allowed = _MOST_MISSED * journey.max() + FEASIBILITY * np.abs(ends)
    return bool((np.abs(reached - ends) <= allowed)[:, journey > journey.max() / 2].all())


def _excess(problem: Problem, point: Floats) -> dict[Cone, float]:
    """By how much (x, u) breaks each limit, as a share of its terms."""
    excess: dict[Cone, float] = {}
    for x in problem.cones:
        level = float(x.level.coefficients[0, 0])
        if isinstance(x, NormLimit):
            excess[x] = float(np.linalg.norm(x.signals @ point - x.origin)) / level - 1
        else:
            terms = np.abs(x.signal) @ np.abs(point) + abs(level)
            excess[x] = float(x.sign * (x.signal @ point - level) / (terms or 1.0))
    return excess


def broken_at_an_end(problem: Problem, start: Floats, goal: Floats) -> InfeasibleError | None:
    for name, state in (("x0", start), ("x_end", goal)):
        point = np.append(state, np.zeros(problem.system.inputs))
        for x, excess in _excess(problem, point).items():
            if excess > FEASIBILITY and not x.signals[:, len(state) :].any():
                message = f"{name} itself breaks {x.name}; loosen that, or move {name}."
                return InfeasibleError(message, conflict=((x.name, 0.0),))
    return None


def _holding(problem: Problem, state: Floats) -> Floats:
    system = problem.system
    return np.asarray(np.linalg.lstsq(system.B, -system.A @ state)[0], float)


def can_rest(problem: Problem, state: Floats) -> bool:
    system, point = problem.system, np.append(state, _holding(problem, state))
    dynamics = system.dynamics
    still = (np.abs(dynamics @ point) <= NOISE * np.abs(dynamics) @ np.abs(point)).all()
    return bool(still) and max(_excess(problem, point).values(), default=0.0) <= NOISE


def input_at_the_goal(problem: Problem, goal: Floats, best: Verdict | None) -> Floats | None:
    """One that keeps the limits. With the best plan's last, waiting gains the least."""
    holding = _holding(problem, goal)
    inputs = [holding * share for share in (1, 0.5, 0.1, 0)]
    if best is not None:
        last = best.curve.inputs(best.curve.knots[-1:])[0]
        inputs = [last, (1 - 1e-6) * last, *inputs]
    n, sides = len(goal), [x for x in problem.limits if x.signal[len(goal) :].any()]
    if sides:  # a point on each limit, and their mean
        on = [
            x.signal[n:]
            * (x.level.coefficients[0, 0] - x.signal[:n] @ goal)
            / (x.signal[n:] @ x.signal[n:])
            for x in sides
        ]
        inputs += [np.mean(on, axis=0), np.sum(on, axis=0) / 2, *on]
    kept = (
        u for u in inputs if max(_excess(problem, np.append(goal, u)).values(), default=0) <= NOISE
    )
    return next(kept, None)


def able_to_wait(problem: Problem, since: float, goal: Floats, resting: Floats) -> Problem:
    """A last input from 0 to 1, which is 0 before ``since``, times the rate at the goal."""
    system, (_, end) = problem.system, problem.domain
    system = replace(system, B=np.column_stack([system.B, -system.A @ goal - system.B @ resting]))
    brake = np.eye(system.states + system.inputs)[-1]
    sides = [(-1.0, 0.0, (0.0, end)), (1.0, 1.0, (since, end)), (1.0, 0.0, (0.0, since))]
    limits = [
        Limit("waiting", brake, 0, None, Level.constant(level, window[0]), window, sign)
        for sign, level, window in sides
        if window[0] < window[1]
    ]
    maps = np.eye(len(brake) - 1, len(brake)), np.eye(system.outputs)
    wider = [x.mapped(*maps) for x in problem.requirements]
    return (
        replace(problem, system=system)
        .with_term(Energy(np.ones(system.inputs)))
        .requiring(wider + limits)
    )
