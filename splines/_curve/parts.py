"""Uncoupled parts of a system: their problems, and their curves taken apart and joined."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from .._model.levels import Level
from .._model.problem import Problem
from .._model.requirements import Limit, Pin, Range, Requirement, SoftLimit
from .._model.system import Part
from .._model.turns import Turn
from .curve import Curve
from .frame import Frame
from .trajectory import Trajectory


def uncoupled(problem: Problem) -> list[Part]:
    """The most parts that share no dynamics and no term, and have an input and an output each."""
    system = problem.system
    n, p = system.states, system.inputs
    if min(p, system.outputs) == 1:
        return [Part(*map(np.arange, (n, p, system.outputs, n + p)))]
    from scipy.sparse.csgraph import connected_components

    links = np.zeros((n + p + system.outputs,) * 2, bool)
    links[:n, :n], links[:n, n : n + p], links[n + p :, :n] = system.A, system.B, system.C
    for term in problem.costs:
        links[: n + p, : n + p] |= (term.signals != 0).T @ (term.signals != 0)
    labels = connected_components(links, directed=False)[1]
    whole = np.intersect1d(labels[n : n + p], labels[n + p :])
    labels[~np.isin(labels, whole)] = whole[0] if whole.size else 0
    members = (labels == label for label in np.unique(labels))
    return [
        Part(*map(np.flatnonzero, (*np.split(own, [n, n + p]), own[: n + p]))) for own in members
    ]


def beside_the_rest(part: Part, whole: Problem, others: Curve) -> Problem:
    """A part's own problem, with its links to the other parts kept as those run in a curve."""
    own, maps = whole.of_part(part), part.selections(whole.system)
    links = [x for x in whole.convex if part.feels(x.signal) and not part.holds(x.signal)]
    fixed = [_with_rest_fixed(x, part, others).mapped(*maps) for x in links]
    return own.requiring([*own.requirements, *fixed])


def _with_rest_fixed(link: Requirement, part: Part, others: Curve) -> Requirement:
    rest = link.signal.copy()
    rest[..., part.columns] = 0
    if isinstance(link, Range):
        own = link.functionals
        taken = others.read(own, rest) + own.masses * (rest @ others.frame.offset)
        return replace(link, lower=link.lower - taken, upper=link.upper - taken)
    if not isinstance(link, Limit | SoftLimit | Pin):
        raise ValueError(f"{link.name} cannot be stated for one part alone.")
    powers = others.polynomials(rest[None])
    if isinstance(link, Pin):
        return replace(link, value=link.value - others.evaluate(powers, link.t)[:, 0])
    start, end = link.window
    if start == end:
        value = link.level.coefficients[:, :1] - others.evaluate(powers, np.array([start]))
        return replace(link, level=Level(link.level.starts, value))
    first, last = np.searchsorted(
        others.trajectory.knots, others.frame.scaled_time(np.array([start, end]))
    )
    starts, widths = others.knots[first:last].copy(), np.diff(others.knots[first : last + 1])
    starts[0] = start
    level = Level.from_cells(starts, widths, -powers[first:last, :, 0]).plus(link.level)
    return replace(link, level=level)


def located(problem: Problem, turns: Sequence[Turn]) -> Problem:
    """The problem with its turns where these are, which are the same ones in any coordinates."""
    pairs = zip(problem.turns, turns, strict=True)
    narrowed = [replace(own, windows=x.windows, flipped=x.flipped) for own, x in pairs]
    return problem.with_turns(narrowed) if narrowed else problem


def curve_of(part: Part, whole: Curve, problem: Problem) -> Curve:
    """A part of a curve, as an answer to ``problem``. Nothing is proved of it yet."""
    frame, path = whole.frame, whole.trajectory
    frame = replace(frame, offset=frame.offset[part.columns], scale=frame.scale[part.columns])
    states, inputs = path.states.take(part.states, axis=1), path.inputs.take(part.inputs, axis=2)
    system = frame.scaled_system(problem.system)
    problem = located(problem, [x for x in whole.problem.turns if part.holds(x.signal)])
    return Curve(problem, frame, Trajectory(system, path.knots, states, inputs, path.degree))


def joined(problem: Problem, pieces: Sequence[tuple[Part, Curve]]) -> Curve:
    """One curve from its parts, on all their knots. Nothing is proved of it yet."""
    system, paths = problem.system, [curve.trajectory for _, curve in pieces]
    waiting = [(part, iter(curve.problem.turns)) for part, curve in pieces]
    turns = [next(own) for x in problem.turns for part, own in waiting if part.holds(x.signal)]
    problem = located(problem, turns)
    needed = pieces[0][1].frame.scaled_time(problem.times)
    knots = reduce(np.union1d, [path.knots for path in paths], needed)
    offset, scale = np.zeros((2, system.states + system.inputs))
    states = np.zeros((len(knots), system.states))
    inputs = np.zeros((len(knots) - 1, max(path.inputs.shape[1] for path in paths), system.inputs))
    for part, curve in pieces:
        path = curve.trajectory.on(knots)
        offset[part.columns], scale[part.columns] = curve.frame.offset, curve.frame.scale
        states[:, part.states], inputs[:, : path.inputs.shape[1], part.inputs] = (
            path.states,
            path.inputs,
        )
    frame = Frame(pieces[0][1].frame.start, pieces[0][1].frame.length, offset, scale)
    degree = max(path.degree for path in paths)
    return Curve(
        problem, frame, Trajectory(frame.scaled_system(system), knots, states, inputs, degree)
    )
