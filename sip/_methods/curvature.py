"""The curvature of each nonlinear family: sampled once, and then corrected by secants."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from .._core.linalg import Array, row_norms
from .._core.tolerances import BACKEND_ROUNDING, ROUNDING
from .rows import Rows

Hessians: TypeAlias = Mapping[int, Array]  # by family, each for multipliers that sum to one

_WRONG = 0.25  # the relative error beyond which a Hessian is sampled again
_PLAIN_TURN = 1e-6  # of a tangent: the noise of differences turns it by less
_LEAST_COSINE = 1e-3  # between a step and the error of its model, for a stable update


def weighted(hessians: Hessians, rows: Rows, z: Array) -> Array | float:
    """Return the Hessian of the constraints under these multipliers."""
    return sum(z[rows.moving & (rows.family == i)].sum() * own for i, own in hessians.items())


def corrected(hessians: Hessians, before: Rows, now: Rows, z: Array) -> Hessians:
    """Learn from how the binding tangents have turned, and drop a Hessian that this refutes."""
    kept = dict(hessians)
    for index, hessian in hessians.items():
        own = (z > 0) & now.moving & (now.family == index)
        if len(starts := set(before.anchor[own])) != 1:
            continue
        start, end = starts.pop(), now.anchor[own][0]
        if start.rough != end.rough:
            continue
        shares, step = z[own] / z[own].sum(), end.u - start.u
        miss = shares @ (now.G[own] - before.G[own]) - hessian @ step
        size, slope = np.linalg.norm(miss), shares @ row_norms(now.G[own])
        if size > max(_WRONG * np.linalg.norm(hessian) * np.linalg.norm(step), _PLAIN_TURN * slope):
            del kept[index]
        elif size > (100 * BACKEND_ROUNDING if end.rough else 10 * ROUNDING) * slope:
            kept[index] = hessian + _rank_one(step, miss)
    return kept


def _rank_one(step: Array, miss: Array) -> Array | float:
    """Return the symmetric update that mends a miss along a step, if that is stable.

    A sampled Hessian errs by more than the curvature of the flattest directions, which only steps
    along them reveal.
    """
    along = miss @ step
    if abs(along) <= _LEAST_COSINE * np.linalg.norm(miss) * np.linalg.norm(step):
        return 0.0
    return np.outer(miss, miss / along)
