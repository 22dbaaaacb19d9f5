"""One call of a backend, and the only module that talks to qpsolvers."""

import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.linalg import Matrix, dense, largest
from .._core.threads import interruptibly, quietly
from .entries import entry
from .problem import QPSolution, UnitQP

MOST_DENSE_ENTRIES = 25_000_000  # 200 MB, of which a backend makes several copies

_BRIEF = 30_000  # entries; within its iterations, any backend is through such a QP in a blink
_ECOS_INTERRUPTED = -4
_ABSURD = 1e100


class Call(NamedTuple):
    """A backend's answer as it gave it, if any, with ``solved`` as it claims."""

    answer: QPSolution | None
    seconds: float
    error: Exception | None = None


def installed_backends() -> list[str]:
    """Return the names of the backends that qpsolvers can use here."""
    import qpsolvers

    return sorted(qpsolvers.available_solvers)


def is_dense_only(name: str) -> bool:
    """Tell whether a backend takes no sparse matrices."""
    import qpsolvers

    return name in qpsolvers.dense_solvers and name not in qpsolvers.sparse_solvers


def call(qp: UnitQP, name: str, options: dict[str, Any], seconds: float | None = None) -> Call:
    """Hand a backend finite, contiguous copies. Only its own call is timed.

    Given ``seconds``, a call that may be long is one that Ctrl-C or that limit can end.
    """
    import qpsolvers

    run = partial(qpsolvers.solve_problem, as_problem(qp, name), name, **options)
    brief = qp.entries < _BRIEF and entry(name).steps(1)
    start = time.perf_counter()
    try:
        with quietly():
            raw = run() if brief or seconds is None else interruptibly(run, start + seconds)
    except Exception as error:  # each backend has exceptions of its own for "could not solve"
        return Call(None, time.perf_counter() - start, error)
    seconds = time.perf_counter() - start
    status = str(getattr(raw.extras.get("info"), "status", raw.extras.get("status")))
    if status == "interrupted" or raw.extras.get("exitFlag") == _ECOS_INTERRUPTED:
        raise KeyboardInterrupt  # which OSQP, SCS and ECOS catch for themselves
    if status.endswith("INVALID_SETTINGS"):  # piqp's way of refusing a value
        return Call(None, seconds, ValueError("invalid settings"))
    if raw.x is None or np.shape(raw.x) != qp.q.shape:
        return Call(None, seconds)
    x, z, y, z_box = (
        np.array(part, float) if np.asarray(part).shape == like.shape else np.zeros(like.size)
        for part, like in ((raw.x, qp.q), (raw.z, qp.h), (raw.y, qp.b), (raw.z_box, qp.q))
    )
    sane = all(largest(part) < _ABSURD for part in (x, z, y, z_box))
    return Call(QPSolution(x, z, y, z_box, solved=bool(raw.found)) if sane else None, seconds)


def as_problem(qp: UnitQP, name: str | None = None) -> Any:
    """Return a ``qpsolvers.Problem``, in the form that the named backend takes."""
    import qpsolvers

    sparse, own = qp.sparse, entry(name or "")
    if name is not None:
        wants_sparse = sparse or own.sparse_only or name not in qpsolvers.dense_solvers
        sparse = wants_sparse and name in qpsolvers.sparse_solvers

    def copy(matrix: Matrix) -> Matrix:
        return sp.csc_matrix(matrix, copy=True) if sparse else np.array(dense(matrix), order="C")

    G, h = (
        (np.zeros((1, qp.q.size)), np.ones(1)) if own.needs_rows and not qp.h.size else (qp.G, qp.h)
    )
    return qpsolvers.Problem(
        copy(qp.P),
        qp.q.copy(),
        *((copy(G), h.copy()) if h.size else (None, None)),
        *((copy(qp.A), qp.b.copy()) if qp.b.size else (None, None)),
        *((qp.lb.copy(), qp.ub.copy()) if qp.boxed else ()),
    )
