"""The curvature of each nonlinear family: sampled once, and then corrected by secants."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._core.linalg import Array, row_norms
from .._core.tolerances import BACKEND_ROUNDING, ROUNDING
from .rows import Rows

_WRONG = 0.5  # the relative error along a step beyond which a Hessian is sampled again
_SAMPLING_ERROR = 1e-3  # of its norm, at most
_PLAIN_TURN = 1e-6  # of a tangent: the noise of differences turns it by less


class Hessian(NamedTuple):
    """Of one family, for multipliers that sum to one. A ``fresh`` one has served no step yet."""

    matrix: Array
    fresh: bool = True


def weighted(hessians: Mapping[int, Hessian], rows: Rows, z: Array) -> Array | float:
    """Return the Hessian of the constraints under these multipliers."""
    return sum(z[rows.moving & (rows.family == i)].sum() * h.matrix for i, h in hessians.items())


def corrected(
    hessians: Mapping[int, Hessian], before: Rows, now: Rows, z: Array
) -> dict[int, Hessian]:
    """Learn from how the binding tangents have turned, and drop a Hessian that has gone stale."""
    kept = dict(hessians)
    for index, hessian in hessians.items():
        own = (z > 0) & now.moving & (now.family == index)
        if len(starts := set(before.anchor[own])) != 1:
            continue
        start, end = starts.pop(), now.anchor[own][0]
        if start.rough == end.rough and (step := end.u - start.u).any():
            shares = z[own] / z[own].sum()
            turn, slope = shares @ (now.G[own] - before.G[own]), shares @ row_norms(now.G[own])
            noise = (100 * BACKEND_ROUNDING if end.rough else 10 * ROUNDING) * slope
            if (matrix := _learnt(hessian, step, turn, slope, noise)) is None:
                del kept[index]
            else:
                kept[index] = Hessian(matrix, fresh=False)
    return kept


def _learnt(hessian: Hessian, step: Array, turn: Array, slope: float, noise: float) -> Array | None:
    """Return the symmetric rank-one update, or None if sampling again would do better.

    A sampled Hessian errs by more than the curvature of the flattest directions, which only steps
    along them reveal. And one that fails on its first step shows that g is far from quadratic.
    """
    matrix, miss = hessian.matrix, turn - hessian.matrix @ step
    size, length, usual = np.linalg.norm(miss), np.linalg.norm(step), np.linalg.norm(matrix)
    doubt = _WRONG * np.linalg.norm(turn - miss) + _SAMPLING_ERROR * usual * length
    if not hessian.fresh and size > max(doubt, _PLAIN_TURN * slope):
        return None
    # The update is far larger than the error that it mends, if that lies across the step.
    stable = size**2 < abs(miss @ step) * max(_WRONG * usual, 2 * size / length)
    return matrix + np.outer(miss, miss / (miss @ step)) if stable and size > noise else matrix
