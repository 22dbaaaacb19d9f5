"""The curve far beyond its data, where the cost is too small for the gap to decide its course."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sip import ConvergenceError, SIPError

from .._check.bound import LowerBound
from .._check.verdict import Verdict
from .._curve.curve import Curve
from .._curve.trajectory import Trajectory
from .._engine.scaled import Scaled
from .._engine.settings import Settings
from .._engine.solver import Solve
from .._model.problem import Problem
from .._model.requirements import Cone, Pin

_FAR = 0.5  # of the data's range: a shorter overhang has no room to drift
_ALL_BUT = 1e-5  # natural scales: the slack that an interior-point method leaves at a limit
_TAIL_TOL = 1e-10  # a slope is off by the root of this, and that grows with the distance


def with_tails(solve: Solve, scaled: Scaled, settings: Settings) -> Verdict:
    """Solve so that the curve goes on from its data with no more input than the limits demand."""
    problem = scaled.problem
    (start, end), (first, last) = problem.span, problem.data.extent or problem.span
    if not problem.data.count or max(first - start, end - last) <= _FAR * (last - first):
        return solve(scaled, settings)
    kept = [x for x in problem.convex if not isinstance(x, Cone)]
    t = np.concatenate([[first, last], *(x.times for x in kept)])
    first, last = float(t.min()), float(t.max())
    kept, every = kept + problem.soft_limits, problem.cones + problem.soft_limits
    tails = [
        (a, b, joint)
        for a, b, joint in ((start, first, first), (last, end, last))
        if any(x.window[0] < x.window[1] for x in _within(every, problem, a, b))
    ]
    if not tails:
        return solve(scaled, settings)

    def continued(curve: Curve, bound: LowerBound) -> Verdict | None:
        own = replace(scaled, frame=curve.frame)
        path = curve.trajectory.on(np.union1d(curve.trajectory.knots, own.needed_knots))
        with suppress(SIPError, ValueError):
            for tail in tails:
                path = _replanned(solve, own, path, settings, *tail)
            if (claim := own.judged(path, bound.carried_to(problem))).meets(settings.tol):
                return claim
        return None

    near = replace(
        scaled, problem=problem.requiring([*_within(problem.cones, problem, first, last), *kept])
    )
    closer = replace(settings, tol=settings.tol / 4)
    with suppress(SIPError, ValueError):  # fewer limits only lower the optimum, so its bound holds
        free = solve(near, closer)
        for curve in _settled(solve, near, free.curve, [joint for *_, joint in tails], closer):
            if claim := continued(curve, free.bound):
                return claim
    whole = solve(scaled, settings)
    return continued(whole.curve, whole.bound) or whole


def _settled(
    solve: Solve, scaled: Scaled, curve: Curve, joints: list[float], settings: Settings
) -> Iterator[Curve]:
    """The curve with derivatives that end all but at a limit put right on it; then as it is."""
    near, t, pins = scaled.problem, np.array(joints), []
    stretch = np.ptp(near.domain) / np.ptp(near.data.extent or near.span)
    for x in near.limits:
        if x.nu and not x.signal[near.system.states :].any() and np.isin(t, x.window).any():
            slack = x.level.at(t) - curve.evaluate(curve.polynomials(x.signals), t)[:, 0]
            close = np.abs(slack) < _ALL_BUT * scaled.natural_scale(x) * stretch**x.nu
            if (at := t[close & np.isin(t, x.window)]).size:
                pins.append(Pin(x.name, x.signal, x.nu, x.outputs, at, x.level.at(at)))
    if pins:
        with suppress(SIPError):
            pinned = replace(scaled, problem=near.requiring([*near.requirements, *pins]))
            yield solve(pinned, settings).curve
    yield curve


def _within(limits: list[Cone], problem: Problem, start: float, end: float) -> list[Cone]:
    """Some of the problem's limits, cut down to a stretch of t."""
    cones = []
    for x in limits:
        a, b = max(x.window[0], start), min(x.window[1], end)
        at_instants = x.price == np.inf and not x.signals[:, problem.system.states :].any()
        if a < b or (a == b and at_instants):
            cones.append(x.within(a, b))
    return cones


def _replanned(
    solve: Solve,
    scaled: Scaled,
    path: Trajectory,
    settings: Settings,
    start: float,
    end: float,
    joint: float,
) -> Trajectory:
    """The trajectory with a tail of least energy, found to a gap of that energy alone."""
    problem, frame, n = scaled.problem, scaled.frame, scaled.system.states
    edges = frame.scaled_time(np.array([start, end]))
    path = path.on(np.union1d(path.knots, edges))
    first, last = path.knots.searchsorted(edges)
    state = frame.offset[:n] + frame.scale[:n] * path.states[first if joint == start else last]
    rows = np.eye(n, len(frame.scale))
    pins = [Pin("x", rows[i], 0, None, np.array([joint]), state[i : i + 1]) for i in range(n)]
    own = replace(
        problem,
        terms=(problem.energy.within(start, end),),
        requirements=(*_within(problem.cones + problem.soft_limits, problem, start, end), *pins),
        domain=(start, end),
    )
    alone = replace(scaled, problem=own, frame=replace(frame, start=start, length=end - start))
    try:
        tail = solve(alone, replace(settings, tol=_TAIL_TOL, thorough=False)).curve
    except ConvergenceError as error:
        if error.best is None:
            raise
        tail = error.best.curve
    knots = frame.scaled_time(tail.frame.user_time(tail.trajectory.knots))
    needed = np.union1d(edges, scaled.needed_knots)
    needed = needed[(edges[0] <= needed) & (needed <= edges[1])]
    nearest = np.rint(np.interp(needed, knots, np.arange(len(knots)))).astype(np.intp)
    knots[nearest] = needed  # which rounding has moved
    pieces = [path.inputs[:first], tail.trajectory.inputs, path.inputs[last:]]
    terms = max(piece.shape[1] for piece in pieces)
    states = np.concatenate([path.states[:first], tail.trajectory.states, path.states[last + 1 :]])
    return Trajectory(
        path.system,
        np.concatenate([path.knots[:first], knots, path.knots[last + 1 :]]),
        states,
        np.concatenate([np.pad(x, [(0, 0), (0, terms - x.shape[1]), (0, 0)]) for x in pieces]),
        max(path.degree, tail.trajectory.degree),
    )
