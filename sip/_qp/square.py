"""A linear program with hardly more rows than unknowns, solved by one LU factorisation."""

import numpy as np
from scipy.linalg import lapack

from .._core.linalg import Array, largest, reciprocal, row_norms
from .._core.tolerances import NOISE, ROUNDING
from .active_set import DiagonalQP, Point, polish


def solve_nearly_square(q: Array, G: Array, h: Array, deadline: float) -> Point | None:
    """Minimise ``q @ x`` subject to ``G x <= h``; None if no vertex is found to be optimal.

    The multipliers of the few spare rows fix those of all the others, so the dual problem has few
    unknowns. Its own multipliers are the slacks, from which x follows.
    """
    m, n = G.shape
    if m < n:
        return None
    lu, swaps, singular = lapack.dgetrf(G)
    if singular:
        return None
    order = lapack.dlaswp(np.arange(float(m))[:, None], swaps)[:, 0].astype(int)
    square, h, unchanged = np.asfortranarray(lu[:n]), h[order], np.arange(n, dtype=swaps.dtype)
    z, slack = np.zeros((2, m))
    z[:n] = -lapack.dgetrs(square, unchanged, q, trans=1)[0]
    if m > n:
        # Each spare row as a combination of the others, and so a move of z that q cannot see.
        shares = lapack.dtrtrs(square, lu[n:].T, lower=1, trans=1, unitdiag=1)[0]
        moves = np.vstack([-shares, np.eye(m - n)])
        factors = reciprocal(row_norms(moves))
        dual = DiagonalQP(
            np.zeros(m - n), h @ moves, -moves * factors[:, None], z * factors, largest(z)
        )
        with np.errstate(all="ignore"):  # it runs off if the rows conflict
            found = polish(dual, np.zeros(m - n), ROUNDING, deadline)
        if found is None or not largest(found.x) < largest(z) / NOISE:
            return None
        z, slack = z + moves @ found.x, found.z * factors
    x = lapack.dgetrs(square, unchanged, (h - slack)[:n])[0]
    if not (np.isfinite(x).all() and z.min() >= -NOISE * largest(z)):
        return None
    z[order] = z.clip(0) * (slack == 0)
    return Point(x, z)
