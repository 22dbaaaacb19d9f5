"""Uncoupled parts of a system: their statements, and their curves taken apart and joined."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from .._base.arrays import Ints
from .._model.data import Data
from .._model.levels import Level
from .._model.statement import Limit, Pin, Statement
from .._model.system import LinearSystem
from .curve import Curve
from .frame import Frame
from .trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Part:
    """The indices of some states, inputs and outputs, and those of the first two within (x, u)."""

    states: Ints
    inputs: Ints
    outputs: Ints
    columns: Ints

    @staticmethod
    def union(parts: Sequence["Part"]) -> "Part":
        names = "states", "inputs", "outputs", "columns"
        return Part(*(np.sort(np.concatenate([getattr(p, name) for p in parts])) for name in names))

    def feels(self, constraint: Limit | Pin) -> bool:
        return bool(constraint.signal[self.columns].any())

    def holds(self, constraint: Limit | Pin) -> bool:
        return np.count_nonzero(constraint.signal[self.columns]) == np.count_nonzero(
            constraint.signal
        )


def uncoupled(system: LinearSystem) -> list[Part]:
    """The most parts that share no dynamics and have an input and an output each."""
    n, p = system.states, system.inputs
    labels = np.zeros(n + p + system.outputs, int)
    if min(p, system.outputs) > 1:
        from scipy.sparse.csgraph import connected_components

        links = np.zeros((len(labels),) * 2, bool)
        links[:n, :n], links[:n, n : n + p], links[n + p :, :n] = system.A, system.B, system.C
        labels = connected_components(links, directed=False)[1]
        whole = np.intersect1d(labels[n : n + p], labels[n + p :])
        labels[~np.isin(labels, whole)] = whole[0] if whole.size else 0
    members = (labels == label for label in np.unique(labels))
    return [
        Part(*map(np.flatnonzero, (*np.split(own, [n, n + p]), own[: n + p]))) for own in members
    ]


def statement_of(part: Part, whole: Statement, others: Curve | None = None) -> Statement:
    """A part's own problem. Links to other parts are dropped, or else kept with those fixed."""
    A, B, C = whole.system.A, whole.system.B, whole.system.C
    states = part.states
    system = LinearSystem(
        A[np.ix_(states, states)], B[np.ix_(states, part.inputs)], C[np.ix_(part.outputs, states)]
    )
    data = whole.data
    rows = np.asarray(data.weights[:, part.outputs].any(axis=1))
    rows[:1] = rows[-1:] = True  # every part has the whole's span
    y, weights = data.y[rows][:, part.outputs], data.weights[rows][:, part.outputs]
    losses = tuple(map(data.loss, part.outputs)) if data.losses else ()
    data = Data(data.t[rows], y, weights, losses=losses)

    def own(constraints: Sequence[Any]) -> tuple[Any, ...]:
        kept = [x for x in constraints if part.holds(x) or (others and part.feels(x))]
        return tuple(
            replace(
                x if part.holds(x) or others is None else _with_rest_fixed(x, part, others),
                signal=x.signal[part.columns],
                outputs=None
                if x.outputs is None or not x.outputs[part.outputs].any()
                else x.outputs[part.outputs],
            )
            for x in kept
        )

    return Statement(
        system,
        data,
        whole.axis,
        whole.domain,
        own(whole.limits),
        own(whole.pins),
        price=whole.price,
    )


def _with_rest_fixed(constraint: Limit | Pin, part: Part, others: Curve) -> Limit | Pin:
    rest = constraint.signal.copy()
    rest[part.columns] = 0
    powers = others.polynomials(rest[None])
    if isinstance(constraint, Pin):
        return replace(
            constraint, value=constraint.value - others.evaluate(powers, constraint.t)[:, 0]
        )
    start, end = constraint.window
    if start == end:
        value = constraint.level.coefficients[:, :1] - others.evaluate(powers, np.array([start]))
        return replace(constraint, level=Level(constraint.level.starts, value))
    first, last = np.searchsorted(
        others.trajectory.knots, others.frame.scaled_time(np.array([start, end]))
    )
    starts, widths = others.knots[first:last].copy(), np.diff(others.knots[first : last + 1])
    starts[0] = start
    level = Level.from_cells(starts, widths, -powers[first:last, :, 0]).plus(constraint.level)
    return replace(constraint, level=level)


def curve_of(part: Part, whole: Curve, statement: Statement) -> Curve:
    """A part of a curve, as an answer to ``statement``. Nothing is proved of it yet."""
    frame, path = whole.frame, whole.trajectory
    frame = replace(frame, offset=frame.offset[part.columns], scale=frame.scale[part.columns])
    states, inputs = path.states.take(part.states, axis=1), path.inputs.take(part.inputs, axis=2)
    system = frame.scaled_system(statement.system)
    return Curve(statement, frame, Trajectory(system, path.knots, states, inputs, path.degree))


def joined(statement: Statement, pieces: Sequence[tuple[Part, Curve]]) -> Curve:
    """One curve from its parts, on all their knots. Nothing is proved of it yet."""
    system, paths = statement.system, [curve.trajectory for _, curve in pieces]
    knots = reduce(np.union1d, [path.knots for path in paths])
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
        statement, frame, Trajectory(frame.scaled_system(system), knots, states, inputs, degree)
    )
