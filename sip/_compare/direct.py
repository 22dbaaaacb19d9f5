"""A uniform grid handed whole to a backend, as anyone without an exchange method would."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.linalg import dense, stack
from .._problem.family import Atoms
from .._problem.grid import Grid
from .._problem.program import Program
from .._qp.backends import Backend, solve_qp
from .._qp.calls import MOST_DENSE_ENTRIES
from .._qp.problem import FAIR, FiniteQP
from .isolation import apart

_MOST_ROWS = 500_000
_TOL = 1e-8  # the default of most backends


class WholeGrid(NamedTuple):
    """A problem with ``g <= -margin`` at the points of each family's grid."""

    program: Program
    grids: Sequence[Grid]
    margin: float


def direct_seconds(whole: WholeGrid, backend: str | None, limit: float) -> tuple[float | None, str]:
    """Return the time to build and solve the whole QP, or None and the reason if it is news."""
    program, grids, _ = whole
    rows = sum(g.size * f._signs.size for g, f in zip(grids, program.families, strict=True))
    if not program.affine or rows > _MOST_ROWS or rows * program.size > MOST_DENSE_ENTRIES:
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


def finite_qp(program: Program, grids: Sequence[Grid], margin: float) -> FiniteQP:
    """Return the QP of a whole grid. Bounds are rows: some backends take no infinite ones."""
    n, lb, ub = program.size, program.lb, program.ub
    blocks = [(np.zeros((0, n)), np.zeros(0)) if program.G is None else (program.G, program.h)]
    for index, (family, grid) in enumerate(zip(program.families, grids, strict=True)):
        t = np.concatenate(list(grid.chunks()))
        for side in range(family._signs.size):
            rows, limits = family._cuts(Atoms(index, t, np.full(len(t), side), 0 * t[:, 0]), lb)
            blocks.append((rows, limits - margin))
    G, h = (stack(part).astype(float, copy=False) for part in zip(*blocks, strict=True))
    form = sp.csr_array if sp.issparse(G) else dense
    G = stack([G, form(sp.eye_array(n)), form(-sp.eye_array(n))])
    A = None if program.A is None else form(program.A)
    return FiniteQP(
        form(program.objective.P),
        program.objective.q,
        G,
        np.concatenate([h, ub, -lb]),
        A,
        program.b,
    )
