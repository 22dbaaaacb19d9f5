"""A QP restated as a projection, for backends that want no equalities and a definite cost."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._core.linalg import dense, largest, reciprocal, row_norms
from .._core.tolerances import FEASIBILITY, NOISE, ROUNDING
from .problem import FiniteQP, QPSolution, Scaling, UnitQP

MOST_CONDENSED = 2_000  # unknowns; the work grows with their cube


def solve_condensed(qp: UnitQP, solve: Callable[[UnitQP], QPSolution]) -> QPSolution:
    """Minimise ``|u|^2`` under rows alone, with ``x = free + stretch @ u``.

    Where the cost is flat, a trace of curvature is added; the residual shows what that cost.
    """
    Q, R, order = qr(dense(qp.A).T, pivoting=True, check_finite=False)
    rank = int((np.abs(R.diagonal()) > ROUNDING).sum())
    across, along, R, order = Q[:, :rank], Q[:, rank:], R[:rank, :rank], order[:rank]
    start = across @ solve_triangular(R, qp.b[order], trans="T")
    bends, axes = np.linalg.eigh(along.T @ (qp.P @ along))
    least = NOISE * largest(bends) or FEASIBILITY
    stretch = along @ axes / np.sqrt(bends.clip(least))
    free = start - stretch @ ((qp.P @ start + qp.q) @ stretch)

    upper, lower = np.flatnonzero(np.isfinite(qp.ub)), np.flatnonzero(np.isfinite(qp.lb))
    room = np.concatenate([qp.h - qp.G @ free, (qp.ub - free)[upper], (free - qp.lb)[lower]])
    rows, moved = (np.vstack([qp.G @ M, M[upper], -M[lower]]) for M in (stretch, along))
    room[row_norms(moved) < ROUNDING] = np.inf  # the equalities decide such a row
    size = (-room * reciprocal(row_norms(rows))).max(initial=0.0)
    x, z = free, np.zeros(room.size)
    if size > 0:
        n = stretch.shape[1]
        scaling = Scaling(FiniteQP(np.eye(n), np.zeros(n), rows, room / size))
        found = scaling.restore(solve(scaling.unit))
        x, z = free + size * stretch @ found.x, size * found.z

    z, above, below = np.split(z, np.cumsum([qp.h.size, upper.size]))
    answer = replace(qp.nothing(), x=x, z=z)
    answer.z_box[upper] += above
    answer.z_box[lower] -= below
    force = qp.P @ x + qp.q + qp.G.T @ z + answer.z_box
    answer.y[order] = -solve_triangular(R, force @ across)
    return qp.measured(answer)
