"""Finite QPs, and the only module that talks to qpsolvers.

Every backend sees normalised, finite, contiguous copies, runs under an iteration limit, and has
its answer checked against the optimality conditions before it is believed.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.guests import interruptibly, quietly
from .._base.linalg import Array, Matrix, largest, row_sizes, scale_rows

LP_TOL = 1e-10  # the tightest that HiGHS accepts; it silently ignores less

_EASY_TOL = 1e-8  # the default of most backends, which they reach where a tighter one fails
_HIGHS_SMALLEST_ENTRY = 1e-12  # the least that it can be told to keep
_LEAST_SECONDS = 1e-3  # a limit of zero means none to some backends
_BRIEF = 30_000  # entries; within its iterations, any backend is through such a QP in a blink
_MOST_SIMPLEX_UNKNOWNS = 40  # beyond this, piqp is much faster on dense LPs


@dataclass(frozen=True)
class FiniteQP:
    """Minimise ``x P x / 2 + q x`` subject to ``G x <= h``, ``A x = b`` and ``lb <= x <= ub``.

    Matrices are dense or sparse. Rows and cost may have any scale; ``x`` should be of order 1.
    """

    P: Matrix
    q: Array
    G: Matrix | None = None
    h: Array | None = None
    A: Matrix | None = None
    b: Array | None = None
    lb: Array | None = None
    ub: Array | None = None


@dataclass(frozen=True)
class QPSolution:
    """A point and multipliers with ``P x + q + G' z + A' y + z_box = 0`` and ``z >= 0``.

    The arrays always have their full sizes. They hold the best iterate unless ``residual``, the
    worst relative error in the optimality conditions, is infinite: then they are zero.
    """

    x: Array
    z: Array
    y: Array
    z_box: Array
    residual: float = np.inf
    solved: bool = False


def installed_backends() -> list[str]:
    """Return the names of the backends that qpsolvers can use here."""
    import qpsolvers

    return sorted(qpsolvers.available_solvers)


def check_backend(name: str) -> str:
    """Return ``name`` if it is an installed backend."""
    installed = installed_backends()
    if not isinstance(name, str) or name not in installed:
        raise ValueError(
            f"backend {name!r} is unknown or not installed; choose one of {', '.join(installed)}."
        )
    return name


def choose_backend(qp: FiniteQP) -> str:
    """Return HiGHS for an LP that is sparse or small, and piqp for anything else."""
    suits_simplex = sp.issparse(qp.P) or qp.q.size <= _MOST_SIMPLEX_UNKNOWNS
    return "highs" if suits_simplex and not largest(qp.P) else "piqp"


def solve_qp(
    qp: FiniteQP, backend: str | None, *, tol: float, seconds: float = np.inf
) -> QPSolution:
    """Ask the backend for ``tol``, then for less if it fails, and measure what it returns."""
    deadline = time.perf_counter() + seconds
    unit, backend = _UnitQP(qp), check_backend(backend or choose_backend(qp))
    best = unit.nothing()
    for asked in () if unit.contradictory else (tol, max(100 * tol, _EASY_TOL)):
        attempt = unit.run(backend, asked, deadline - time.perf_counter())
        best = min(best, attempt, key=lambda solution: solution.residual)
        if best.residual <= max(1000 * tol, 10 * _EASY_TOL):
            return unit.restore(replace(best, solved=True))
        if time.perf_counter() >= deadline:
            break
    return unit.restore(best)


class _UnitRows:
    """A block of rows scaled to largest entry 1, without those that say nothing."""

    def __init__(self, matrix: Matrix | None, limit: Array | None, n: int, sparse: bool) -> None:
        if matrix is None or limit is None:
            matrix, limit = np.zeros((0, n)), np.zeros(0)
        matrix = sp.csr_array(matrix, dtype=float) if sparse else np.asarray(matrix, float)
        limit = np.asarray(limit, float)
        sizes = row_sizes(matrix)
        if not np.isfinite(sizes).all() or np.isnan(limit).any():
            raise ValueError("The rows of the finite QP hold NaN or infinity; check the data.")
        self.kept = (sizes > 0) & np.isfinite(limit)
        self.dropped_limits = limit[~self.kept]
        self.factor = 1 / sizes[self.kept]
        self.matrix = scale_rows(matrix if self.kept.all() else matrix[self.kept], self.factor)
        self.limit = limit[self.kept] * self.factor

    def restore(self, multipliers: Array) -> Array:
        full = np.zeros(self.kept.size)
        full[self.kept] = multipliers * self.factor
        return full


class _UnitQP:
    """A QP with its cost and each row scaled to largest entry 1."""

    def __init__(self, qp: FiniteQP) -> None:
        n = len(qp.q)
        self.sparse = any(sp.issparse(matrix) for matrix in (qp.P, qp.G, qp.A))
        P = sp.csr_array(qp.P, dtype=float) if self.sparse else np.asarray(qp.P, float)
        sizes = largest(P), largest(qp.q)
        if not np.isfinite(sizes).all():
            raise ValueError("The cost of the finite QP holds NaN or infinity; check the data.")
        self.cost_scale = max(sizes) or 1.0
        self.P, self.q = P / self.cost_scale, np.asarray(qp.q, float) / self.cost_scale
        self.below = _UnitRows(qp.G, qp.h, n, self.sparse)
        self.equal = _UnitRows(qp.A, qp.b, n, self.sparse)
        self.lb = np.full(n, -np.inf) if qp.lb is None else np.asarray(qp.lb, float)
        self.ub = np.full(n, np.inf) if qp.ub is None else np.asarray(qp.ub, float)
        self.contradictory = bool(
            (self.below.dropped_limits < 0).any()
            or self.equal.dropped_limits.any()
            or (self.lb > self.ub).any()
        )

    def nothing(self) -> QPSolution:
        n = self.q.size
        z, y = np.zeros_like(self.below.limit), np.zeros_like(self.equal.limit)
        return QPSolution(np.zeros(n), z, y, np.zeros(n))

    def restore(self, solution: QPSolution) -> QPSolution:
        return replace(
            solution,
            z=self.cost_scale * self.below.restore(solution.z),
            y=self.cost_scale * self.equal.restore(solution.y),
            z_box=self.cost_scale * solution.z_box,
        )

    def run(self, backend: str, tol: float, seconds: float) -> QPSolution:
        """Call the backend once and measure what it returns, whatever it claims."""
        import qpsolvers

        blank = self.nothing()
        options = _options(backend, tol, seconds, self.q.size + blank.z.size + blank.y.size)
        call = partial(
            qpsolvers.solve_problem,
            qpsolvers.Problem(*self._arguments(backend)),
            backend,
            **options,
        )
        brief = self.P.size + self.below.matrix.size + self.equal.matrix.size < _BRIEF
        try:
            with quietly():
                raw = call() if brief else interruptibly(call, time.perf_counter() + seconds)
        except Exception:  # each backend has exceptions of its own for "could not solve"
            return blank
        if getattr(raw.extras.get("info"), "status", None) == "interrupted":
            raise KeyboardInterrupt  # which OSQP has caught for itself
        if raw.x is None or np.shape(raw.x) != blank.x.shape:
            return blank
        x, z, y, z_box = (
            np.array(part, float) if np.asarray(part).shape == empty.shape else empty
            for part, empty in zip(
                (raw.x, raw.z, raw.y, raw.z_box),
                (blank.x, blank.z, blank.y, blank.z_box),
                strict=True,
            )
        )
        if not all(largest(part) < 1e100 for part in (x, z, y, z_box)):
            return blank
        z = np.maximum(z, 0)
        z_box[~np.isfinite(np.where(z_box < 0, self.lb, self.ub))] = 0
        return QPSolution(x, z, y, z_box, self._residual(x, z, y, z_box))

    def _arguments(self, backend: str) -> list[Any]:
        import qpsolvers

        sparse = backend in qpsolvers.sparse_solvers and (
            self.sparse
            or _BACKENDS.get(backend, _Backend()).sparse_only
            or backend not in qpsolvers.dense_solvers
        )

        def copy(matrix: Matrix) -> Matrix:
            if sparse:
                return sp.csc_matrix(matrix, copy=True)
            return np.array(matrix.toarray() if self.sparse else matrix, order="C")

        arguments = [copy(self.P), self.q.copy()]
        for rows in (self.below, self.equal):
            # Without any G, the Clarabel wrapper falls back on an unreliable least-squares solve.
            needed = rows.limit.size or (rows is self.below and backend == "clarabel")
            arguments += [copy(rows.matrix), rows.limit.copy()] if needed else [None, None]
        if np.isfinite(self.lb).any() or np.isfinite(self.ub).any():
            arguments += [self.lb.copy(), self.ub.copy()]
        return arguments

    def _residual(self, x: Array, z: Array, y: Array, z_box: Array) -> float:
        G, A = self.below.matrix, self.equal.matrix
        slack, mismatch = self.below.limit - G @ x, self.equal.limit - A @ x
        excess = np.concatenate([-slack, np.abs(mismatch), self.lb - x, x - self.ub])
        primal = excess.max(initial=0) / (1 + largest(x))
        # Relative to the terms and not to x, or a long step along a ray would pass as optimal.
        terms = [self.P @ x, self.q, G.T @ z, A.T @ y, z_box]
        dual = largest(sum(terms)) / (1 + max(map(largest, terms)))
        pressed = z_box != 0
        room = np.where(z_box < 0, self.lb, self.ub)[pressed] - x[pressed]
        gap = abs(z @ slack) + abs(z_box[pressed] @ room)
        return float(max(primal, dual, gap / (1 + abs(x @ terms[0]) + abs(x @ self.q))))


class _Backend(NamedTuple):
    """A backend's options for a tolerance and a number of iterations, and what else it takes."""

    options: Callable[[float, int], dict[str, Any]] = lambda *_: {}
    timed: bool = False
    sparse_only: bool = False


def _highs(tol: float, iterations: int) -> dict[str, Any]:
    return {
        "primal_feasibility_tolerance": max(tol, LP_TOL),
        "dual_feasibility_tolerance": max(tol, LP_TOL),
        "qp_regularization_value": tol,
        "small_matrix_value": _HIGHS_SMALLEST_ENTRY,
        "qp_iteration_limit": iterations,
        "simplex_iteration_limit": 10 * iterations,
    }


def _each(names: str, **fixed: Any) -> Callable[[float, int], dict[str, Any]]:
    return lambda tol, _: dict.fromkeys(names.split(), tol) | fixed


_BACKENDS = {
    "piqp": _Backend(
        _each("eps_abs eps_rel eps_duality_gap_abs eps_duality_gap_rel", max_iter=150)
    ),
    "highs": _Backend(_highs, timed=True, sparse_only=True),
    "daqp": _Backend(lambda tol, steps: {"primal_tol": tol, "iter_limit": steps}, timed=True),
    "clarabel": _Backend(_each("tol_feas tol_gap_abs tol_gap_rel"), timed=True, sparse_only=True),
    "osqp": _Backend(_each("eps_abs eps_rel", max_iter=20_000), timed=True, sparse_only=True),
}


def _options(name: str, tol: float, seconds: float, size: int) -> dict[str, Any]:
    """Return tolerances and limits under the names that the backend knows."""
    backend = _BACKENDS.get(name, _Backend())
    options = backend.options(tol, 1000 + 10 * size)
    if backend.timed and np.isfinite(seconds):
        options["time_limit"] = max(seconds, _LEAST_SECONDS)
    return options
