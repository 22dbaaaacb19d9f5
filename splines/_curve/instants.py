"""The input at a t where a window ends. It may jump there, yet every window holds its ends."""

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.tolerances import ROUNDING
from .._model.statement import Statement
from .frame import Frame
from .trajectory import Trajectory

_CLOSE_ENOUGH = 10 * ROUNDING  # of an input's natural size: the room that a solve leaves


def window_ends(statement: Statement, frame: Frame, path: Trajectory) -> tuple[Ints, Floats]:
    """The inner knots (k,) that end a window on an input, and (x, u) there, in the user's units.

    The input is that from just before, unless the one from just after keeps the limits better. If
    neither keeps them all, it is the nearest that does; one instant changes nothing else.
    """
    n = statement.system.states
    limits = [limit for limit in statement.limits if limit.signal[n:].any()]
    norms = [norm for norm in statement.norms if norm.signals[:, n:].any()]
    ends = [x.window[1] for x in limits] + [x.window[1] for x in norms]
    t = np.unique([end for end in ends if end < statement.span[1]])
    knots = np.searchsorted(path.knots, frame.scaled_time(t)).clip(1, len(path.knots) - 2)
    if not t.size:
        return knots, np.empty((0, len(frame.scale)))
    signals = np.array([limit.sign * limit.signal for limit in limits]).reshape(
        -1, len(frame.scale)
    )
    rows = (signals * frame.scale)[:, n:]
    sizes = np.linalg.norm(rows, axis=1)
    rows, states = rows / sizes[:, None], frame.offset[:n] + frame.scale[:n] * path.states[knots]
    inside = [(limit.window[0] <= t) & (t <= limit.window[1]) for limit in limits]
    room = (
        np.where(inside, [limit.sign * limit.level.at(t) for limit in limits], np.inf)
        .reshape(-1, len(t))
        .T
    )
    room = (room - states @ signals[:, :n].T) / sizes
    sides = np.array([path.inputs[knots - 1].sum(axis=1), path.inputs[knots, 0]])
    excess = (sides @ rows.T - room).max(axis=2, initial=_CLOSE_ENOUGH)
    beyond = excess.min(axis=0) > _CLOSE_ENOUGH
    for norm in norms:
        vectors = states @ norm.signals[:, :n].T + sides * frame.scale[n:] @ norm.signals[:, n:].T
        own = np.linalg.norm(vectors, axis=2) / norm.upper - 1
        excess = np.maximum(excess, own * ((norm.window[0] <= t) & (t <= norm.window[1])))
    inputs = sides[excess.argmin(axis=0), np.arange(len(t))]
    for i in np.flatnonzero(beyond):
        own = np.isfinite(room[i])
        inputs[i] += _least_step(
            rows[own], room[i, own] - rows[own] @ inputs[i] + _CLOSE_ENOUGH / 10
        )
    return knots, np.hstack([states, frame.scale[n:] * inputs])


def _least_step(rows: Floats, room: Floats) -> Floats:
    """The shortest d with ``rows @ d <= room``, by Lawson and Hanson's reduction; 0 if none."""
    from scipy.optimize import nnls

    size = -room.min()
    matrix, target = -np.vstack([rows.T, room / size]), np.eye(rows.shape[1] + 1)[-1]
    residual = matrix @ nnls(matrix, target)[0] - target
    return -size * residual[:-1] / residual[-1] if abs(residual[-1]) > ROUNDING else 0 * rows[0]
