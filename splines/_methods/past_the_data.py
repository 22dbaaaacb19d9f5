"""The curve far beyond its data, where the cost is too small for the gap to decide its course."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sip import ConvergenceError, SIPError

from .._base.arrays import Floats
from .._certify.verdict import Verdict, judged
from .._curve.curve import Curve
from .._curve.trajectory import Trajectory
from .._engine.problem import Problem
from .._engine.settings import Settings
from .._engine.solver import solve
from .._model.data import Data
from .._model.statement import Limit, Pin, Statement

_FAR = 0.5  # of the data's range: a shorter overhang has no room to drift
_ALL_BUT = 1e-5  # natural scales: the slack that an interior-point method leaves at a limit
_TAIL_TOL = 1e-10  # a slope is off by the root of this, and that grows with the distance


def solve_and_continue(problem: Problem, lam: Floats, settings: Settings) -> Verdict:
    """Solve so that the curve goes on from its data with no more input than the limits demand."""
    statement = problem.statement
    (start, end), t = statement.span, statement.data.t
    if (
        not t.size
        or statement.hidden
        or statement.norms
        or max(t[0] - start, end - t[-1]) <= _FAR * (t[-1] - t[0])
    ):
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

    def continued(path: Trajectory, bound: float) -> Verdict | None:
        path = path.on(np.union1d(path.knots, problem.needed_knots))
        with suppress(SIPError, ValueError):
            for tail in tails:
                path = _replanned(problem, path, lam, settings, *tail)
            if (claim := judged(problem, path, lam, bound)).meets(settings.tol):
                return claim
        return None

    near = replace(problem, statement=replace(statement, limits=_within(statement, first, last)))
    closer = replace(settings, tol=settings.tol / 4)
    with suppress(SIPError, ValueError):  # fewer limits only lower the optimum, so its bound holds
        free = solve(near, lam, closer)
        for path in _settled(problem, free.curve, [joint for *_, joint in tails], lam, closer):
            if claim := continued(path, free.lower_bound):
                return claim
    whole = solve(problem, lam, settings)
    return continued(whole.curve.trajectory, whole.lower_bound) or whole


def _settled(
    problem: Problem, curve: Curve, joints: list[float], lam: Floats, settings: Settings
) -> Iterator[Trajectory]:
    """The curve with derivatives that end all but at a limit put right on it; then as it is."""
    near, t, pins = curve.statement, np.array(joints), []
    stretch = np.ptp(near.domain) / (near.data.t[-1] - near.data.t[0])
    for x in near.limits:
        if x.nu and not x.signal[near.system.states :].any():
            slack = x.level.at(t) - curve.evaluate(curve.polynomials(x.signal[None]), t)[:, 0]
            close = np.abs(slack) < _ALL_BUT * problem.natural_scale(x) * stretch**x.nu
            if (at := t[close & np.isin(t, x.window)]).size:
                pins.append(Pin(x.name, x.signal, at, x.level.at(at), x.nu, x.outputs))
    if pins:
        with suppress(SIPError):
            pinned = replace(problem, statement=replace(near, pins=(*near.pins, *pins)))
            yield solve(pinned, lam, settings).curve.trajectory
    yield curve.trajectory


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
    alone = replace(problem, statement=own, frame=replace(frame, start=start, length=end - start))
    try:
        tail = solve(alone, lam / lam.max(), replace(settings, tol=_TAIL_TOL, patient=False)).curve
    except ConvergenceError as error:
        if error.best is None:
            raise
        tail = error.best.curve
    knots = frame.scaled_time(tail.frame.user_time(tail.trajectory.knots))
    needed = np.union1d(edges, problem.needed_knots)
    needed = needed[(edges[0] <= needed) & (needed <= edges[1])]
    knots[np.abs(knots[:, None] - needed).argmin(axis=0)] = needed  # which rounding has moved
    pieces = [path.inputs[:first], tail.trajectory.inputs, path.inputs[last:]]
    terms = max(piece.shape[1] for piece in pieces)
    return Trajectory(
        path.system,
        np.concatenate([path.knots[:first], knots, path.knots[last + 1 :]]),
        np.concatenate([path.states[:first], tail.trajectory.states, path.states[last + 1 :]]),
        np.concatenate([np.pad(x, [(0, 0), (0, terms - x.shape[1]), (0, 0)]) for x in pieces]),
        max(path.degree, tail.trajectory.degree),
    )
