"""The input at a t where a window ends. It may jump there, yet every window holds its ends."""

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.tolerances import FEASIBILITY, ROUNDING, TINY
from .._model.problem import Problem
from .frame import Frame
from .trajectory import Trajectory

_CLOSE_ENOUGH = 10 * ROUNDING  # of an input's natural size: the room that a solve leaves
_MOST_CUTS = 50


def window_ends(problem: Problem, frame: Frame, path: Trajectory) -> tuple[Ints, Floats]:
    """The inner knots (k,) that end a window on an input, and (x, u) there, in the user's units.

    The input is that from just before, unless the one from just after keeps the limits better. If
    neither keeps them all, it is the nearest that does; one instant changes nothing else.
    """
    n = problem.system.states
    envelopes = [x for x in problem.envelopes if x.may_jump(n)]
    ends = [source.window[1] for x in envelopes for source in x.sources]
    t = np.unique([end for end in ends if end < problem.span[1]])
    knots = np.searchsorted(path.knots, frame.scaled_time(t)).clip(1, len(path.knots) - 2)
    if not t.size:
        return knots, np.empty((0, len(frame.scale)))
    # Limits that move are one envelope each, so those on one signal share a column here.
    levels: dict[bytes, tuple[Floats, Floats, Floats]] = {}
    for x in envelopes:
        key, unlimited = x.signals.tobytes() + x.centre.tobytes(), np.full(len(t), np.inf)
        level = levels.setdefault(key, (x.signals, unlimited, x.centre))[1]
        own = slice(t.searchsorted(x.starts.min()), t.searchsorted(x.ends.max(), "right"))
        level[own] = np.minimum(level[own], x.at(t[own]))
    limits = [x[:2] for x in levels.values() if len(x[0]) == 1]
    signals = np.reshape([x for x, _ in limits], (-1, len(frame.scale)))
    rows = (signals * frame.scale)[:, n:]
    sizes = np.linalg.norm(rows, axis=1)
    rows, states = rows / sizes[:, None], frame.offset[:n] + frame.scale[:n] * path.states[knots]
    room = (np.reshape([x for _, x in limits], (-1, len(t))).T - states @ signals[:, :n].T) / sizes
    sides = np.array([path.inputs[knots - 1].sum(axis=1), path.inputs[knots, 0]])
    # The allowance of a limit of zero is a share of its signal, however small that is.
    seen = np.abs(path.inputs @ rows.T).max(axis=(0, 1))
    seen = np.where((seen > 0) & (seen < 1), seen, 1.0)
    excess = ((sides @ rows.T - room) / seen).max(axis=2, initial=0.0)
    norms = [x for x in levels.values() if len(x[0]) > 1]
    for norm, level, centre in norms:
        vectors = states @ norm[:, :n].T + sides * frame.scale[n:] @ norm[:, n:].T - centre
        excess = np.maximum(excess, np.linalg.norm(vectors, axis=2) / level.clip(TINY) - 1)
    excess *= excess > np.minimum(_CLOSE_ENOUGH, FEASIBILITY * np.abs(sides).max(axis=2))
    inputs = sides[excess.argmin(axis=0), np.arange(len(t))]
    for i in np.flatnonzero(excess.min(axis=0) > _CLOSE_ENOUGH):
        balls = [
            (x[:, n:] * frame.scale[n:] / level[i], (x[:, :n] @ states[i] - centre) / level[i])
            for x, level, centre in norms
            if 0 < level[i] < np.inf
        ]
        own = np.isfinite(room[i])
        loose = room[i] + seen * _CLOSE_ENOUGH / 10
        inputs[i] = _nearest(inputs[i], rows[own], loose[own], balls)
    return knots, np.hstack([states, frame.scale[n:] * inputs])


def _nearest(
    given: Floats, rows: Floats, room: Floats, balls: list[tuple[Floats, Floats]]
) -> Floats:
    """A point near this one with ``rows @ u <= room`` and each ``|matrix @ u + centre| <= 1``."""
    point = given
    for _ in range(_MOST_CUTS):
        if (slack := room - rows @ point).min(initial=0.0) < 0:
            point = point + _least_step(rows, slack)
        vectors = [(matrix, matrix @ point + centre) for matrix, centre in balls]
        outside = [(m, v / size, size) for m, v in vectors if (size := np.linalg.norm(v)) > 1]
        for matrix, direction, size in outside:  # cut each ball by its tangent, a little inside
            rows = np.vstack([rows, direction @ matrix])
            room = np.append(room, rows[-1] @ point + 1 - size - FEASIBILITY / 10)
        if not outside:
            break
    return point


def _least_step(rows: Floats, room: Floats) -> Floats:
    """The shortest d with ``rows @ d <= room``, by Lawson and Hanson's reduction; 0 if none."""
    from scipy.optimize import nnls

    size = -room.min()
    matrix, target = -np.vstack([rows.T, room / size]), np.eye(rows.shape[1] + 1)[-1]
    residual = matrix @ nnls(matrix, target)[0] - target
    return -size * residual[:-1] / residual[-1] if abs(residual[-1]) > ROUNDING else 0 * rows[0]
