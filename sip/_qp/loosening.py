"""The least loosening of some rows that admits a point. Its multipliers name a conflict."""

import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.linalg import Array, Matrix
from .backends import Backend, solve_qp
from .entries import LP_TOL
from .problem import FiniteQP

_SECONDS_PER_ENTRY = 1e-4  # far more than either backend needs unless it is going in circles


class Loosening(NamedTuple):
    """The amount, a point that needs no more, and multipliers with ``G' z + A' y = 0``."""

    amount: float
    x: Array
    z: Array
    y: Array


def least_loosening(
    G: Matrix,
    h: Array,
    give: Array,
    A: Matrix | None = None,
    b: Array | None = None,
    deadline: float = np.inf,
) -> Loosening | None:
    """Minimise s >= 0 subject to ``G x <= h + give * s`` and ``A x = b``.

    Parameters
    ----------
    G, h, give : shapes (m, N), (m,) and (m,)
    A, b : shapes (p, N) and (p,), optional
    deadline : float
        On `time.perf_counter`.

    Returns
    -------
    (amount, x, z, y) or None
        The least s, a point that attains it, and multipliers with ``G' z + A' y = 0``, as a
        named tuple. None if the LP could not be solved.

    Examples
    --------
    >>> G, h = np.array([[1.0], [-1.0]]), np.array([0.0, -1.0])  # x <= 0 and x >= 1
    >>> round(toolkit.least_loosening(G, h, np.ones(2)).amount, 6)
    0.5
    """
    n = G.shape[1]
    lp = FiniteQP(
        sp.csr_array((n + 1, n + 1)),
        np.append(np.zeros(n), 1.0),
        sp.hstack([sp.csr_array(G), sp.csr_array(-give[:, None])], format="csr"),
        h,
        None if A is None else sp.hstack([A, sp.csr_array((A.shape[0], 1))], format="csr"),
        b,
        lb=np.append(np.full(n, -np.inf), 0.0),
    )
    patience = 1 + _SECONDS_PER_ENTRY * sum(rows.size for rows in (lp.G, lp.A) if rows is not None)
    for backend in ("highs", "piqp"):  # a vertex's multipliers cancel best
        seconds = min(patience, deadline - time.perf_counter())
        solution = solve_qp(lp, Backend(backend), tol=LP_TOL, seconds=seconds)
        if solution.solved:
            return Loosening(float(solution.x[-1]), solution.x[:-1], solution.z, solution.y)
    return None
