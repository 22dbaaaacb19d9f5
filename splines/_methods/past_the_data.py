"""The curve far beyond its data, where the cost is too small for the gap to decide its course."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sip import SIPError

from .._base.arrays import Floats
from .._certify.verdict import Verdict, judged
from .._curve.trajectory import Trajectory
from .._engine.problem import Problem
from .._engine.solver import Settings, solve
from .._model.data import Data
from .._model.statement import Limit, Pin, Statement

_FAR = 0.5  # of the data's range: a shorter overhang has no room to drift


def solve_and_continue(problem: Problem, lam: Floats, settings: Settings) -> Verdict:
    """Solve so that the curve goes on from its data with no more input than the limits demand."""
    statement = problem.statement
    (start, end), t = statement.span, statement.data.t
    if not t.size or max(t[0] - start, end - t[-1]) <= _FAR * (t[-1] - t[0]):
        return solve(problem, lam, settings)
    t = np.concatenate([t[[0, -1]], *(pin.t for pin in statement.pins)])
    first, last = float(t.min()), float(t.max())
    tails = [
        (a, b, joint)
        for a, b, joint in ((start, first, first), (last, end, last))
        if any(x.window[0] < x.window[1] for x in _within(statement, a, b))
    ]
    if not tails:
        return solve(problem, lam, settings)

    near = replace(statement, limits=_within(statement, first, last))
    with suppress(SIPError, ValueError):  # fewer limits only lower the optimum, so its bound holds
        free = solve(replace(problem, statement=near), lam, settings)
        path = free.curve.trajectory
        path = path.on(np.union1d(path.knots, problem.needed_knots))
        if (claim := judged(problem, path, lam, free.lower_bound)).meets(settings.tol):
            return claim
    claim = solve(problem, lam, settings)
    for tail in tails:
        with suppress(SIPError, ValueError):
            path = _replanned(problem, claim.curve.trajectory, lam, settings, *tail)
            if (better := judged(problem, path, lam, claim.lower_bound)).meets(settings.tol):
                claim = better
    return claim


def _within(statement: Statement, start: float, end: float) -> tuple[Limit, ...]:
    """The limits, cut down to a stretch of t."""
    limits = []
    for limit in statement.limits:
        a, b = max(limit.window[0], start), min(limit.window[1], end)
        if a < b or (a == b and not limit.signal[statement.system.states :].any()):
            limits.append(replace(limit, window=(a, b), level=limit.level.from_time(a, b)))
    return tuple(limits)


def _replanned(
    problem: Problem,
    path: Trajectory,
    lam: Floats,
    settings: Settings,
    start: float,
    end: float,
    joint: float,
) -> Trajectory:
    """The trajectory with a tail of least energy, found to a gap of that energy alone."""
    statement, frame, n = problem.statement, problem.frame, problem.system.states
    edges = frame.scaled_time(np.array([start, end]))
    path = path.on(np.union1d(path.knots, edges))
    first, last = path.knots.searchsorted(edges)
    state = frame.offset[:n] + frame.scale[:n] * path.states[first if joint == start else last]
    rows = np.eye(n, len(frame.scale))
    pins = [Pin("x", rows[i], np.array([joint]), state[i : i + 1], 0, None) for i in range(n)]
    own = replace(
        statement,
        data=Data.none(statement.system.outputs),
        domain=(start, end),
        limits=_within(statement, start, end),
        pins=tuple(pins),
    )
    tail = solve(Problem.of(own), lam / lam.max(), settings).curve
    knots = frame.scaled_time(tail.frame.user_time(tail.trajectory.knots))
    needed = np.union1d(edges, problem.needed_knots)
    needed = needed[(edges[0] <= needed) & (needed <= edges[1])]
    knots[np.abs(knots[:, None] - needed).argmin(axis=0)] = needed  # which rounding has moved
    ratio = tail.frame.scale / frame.scale
    states = (
        tail.trajectory.states * ratio[:n] + ((tail.frame.offset - frame.offset) / frame.scale)[:n]
    )
    pieces = [path.inputs[:first], tail.trajectory.inputs * ratio[n:], path.inputs[last:]]
    terms = max(piece.shape[1] for piece in pieces)
    return Trajectory(
        path.system,
        np.concatenate([path.knots[:first], knots, path.knots[last + 1 :]]),
        np.concatenate([path.states[:first], states, path.states[last + 1 :]]),
        np.concatenate([np.pad(x, [(0, 0), (0, terms - x.shape[1]), (0, 0)]) for x in pieces]),
        max(path.degree, tail.trajectory.degree),
    )
