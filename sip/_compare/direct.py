"""A uniform grid handed whole to a backend, as anyone without an exchange method would."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.linalg import dense, stack
from .._certify.grid import Grid, on_grids
from .._model.problem import SemiInfiniteQP
from .._qp.backends import Backend, solve_qp
from .._qp.calls import MOST_DENSE_ENTRIES
from .._qp.problem import FAIR, FiniteQP
from .isolation import apart

_MOST_ROWS = 500_000
_TOL = 1e-8  # the default of most backends


class WholeGrid(NamedTuple):
    """A problem with ``g <= -margin`` at the points of each family's grid."""

    problem: SemiInfiniteQP
    grids: Sequence[Grid]
    margin: float


def direct_seconds(whole: WholeGrid, backend: str | None, limit: float) -> tuple[float | None, str]:
    """Return the time to build and solve the whole QP, or None and the reason if it is news."""
    problem, grids, _ = whole
    rows = sum(g.size * f._signs.size for g, f in zip(grids, problem.families, strict=True))
    if problem._nonlinear or rows > _MOST_ROWS or rows * problem.q.size > MOST_DENSE_ENTRIES:
        return None, ""
    items, status, _ = apart(partial(_timed, whole, backend, limit), limit)
    seconds, solved = items[0] if items else (limit, False)
    if solved:
        return seconds, ""
    if status != "crashed" and seconds >= limit:
        return None, f"Given the whole grid, the backend had no answer in {limit:g} s."
    return None, f"Given the whole grid, the backend {status or 'failed'}."


def _timed(whole: WholeGrid, backend: str | None, limit: float) -> Iterator[tuple[float, bool]]:
    start, qp = time.perf_counter(), finite_qp(*whole)
    solution = solve_qp(qp, Backend(backend), tol=_TOL, seconds=limit)
    yield time.perf_counter() - start, solution.residual <= FAIR


def finite_qp(problem: SemiInfiniteQP, grids: Sequence[Grid], margin: float) -> FiniteQP:
    """Return the QP of a whole grid. Bounds are rows: some backends take no infinite ones."""
    finite, n, (lb, ub) = on_grids(problem, grids), problem.q.size, problem._box()
    G, h = (np.zeros((0, n)), np.zeros(0)) if finite.G is None else (finite.G, finite.h)
    h = h - margin * (np.arange(h.size) >= (0 if problem.h is None else problem.h.size))
    form = sp.csr_array if sp.issparse(G) else dense
    G = stack([G, form(sp.eye_array(n)), form(-sp.eye_array(n))])
    A = None if problem.A is None else form(problem.A)
    return FiniteQP(form(problem.P), problem.q, G, np.concatenate([h, ub, -lb]), A, problem.b)
