"""Finite QPs, and the only module that talks to qpsolvers.

Every backend sees normalised, finite, contiguous copies, runs under an iteration limit, and has
its answer checked against the optimality conditions before it is believed.
"""

import time
import warnings
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.linalg import Array, Matrix, largest, row_sizes, scale_rows

_SPARSE_ONLY = ("highs", "clarabel", "osqp")
_LP_TOL = 1e-10  # the tightest that HiGHS accepts; it silently ignores less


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


class QPStatus(Enum):
    """How a finite solve ended."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


@dataclass(frozen=True)
class QPSolution:
    """A point and multipliers with ``P x + q + G' z + A' y + z_box = 0`` and ``z >= 0``.

    The arrays always have their full sizes. They hold the best iterate unless ``residual``, the
    worst relative error in the optimality conditions, is infinite: then they are zero.
    """

    status: QPStatus
    x: Array
    z: Array
    y: Array
    z_box: Array
    residual: float = np.inf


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


def solve_qp(
    qp: FiniteQP,
    backend: str | None,
    *,
    tol: float,
    seconds: float = np.inf,
    diagnose: bool = True,
) -> QPSolution:
    """Solve ``qp``, by default with HiGHS if it is an LP and with piqp if not.

    The backend is asked for ``tol``, then for less if it fails; SOLVED means a checked residual
    of at most ``max(1000 tol, 1e-7)``. With ``diagnose``, auxiliary LPs decide whether a failure
    is infeasibility or unboundedness.
    """
    deadline = time.perf_counter() + seconds
    unit = _UnitQP(qp)
    if backend is None:
        backend = "piqp" if largest(unit.P) else "highs"
    check_backend(backend)
    best = unit.nothing(QPStatus.INFEASIBLE if unit.contradictory else QPStatus.FAILED)
    if unit.contradictory:
        return unit.restore(best)
    for asked in (tol, max(100 * tol, 1e-8)):
        attempt = unit.run(backend, asked, deadline - time.perf_counter())
        best = min(best, attempt, key=lambda solution: solution.residual)
        if best.residual <= max(1000 * tol, 1e-7):
            return unit.restore(replace(best, status=QPStatus.SOLVED))
        if time.perf_counter() >= deadline:
            return unit.restore(best)
    if diagnose:
        best = replace(best, status=_diagnose(unit, deadline))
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

    def nothing(self, status: QPStatus) -> QPSolution:
        n = self.q.size
        z, y = np.zeros_like(self.below.limit), np.zeros_like(self.equal.limit)
        return QPSolution(status, np.zeros(n), z, y, np.zeros(n))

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

        blank = self.nothing(QPStatus.FAILED)
        options = _options(backend, tol, seconds, self.q.size + blank.z.size + blank.y.size)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                raw = qpsolvers.solve_problem(
                    qpsolvers.Problem(*self._arguments(backend)), backend, **options
                )
            except Exception:  # each backend has exceptions of its own for "could not solve"
                return blank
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
        return QPSolution(QPStatus.FAILED, x, z, y, z_box, self._residual(x, z, y, z_box))

    def _arguments(self, backend: str) -> list[Any]:
        import qpsolvers

        sparse = backend in qpsolvers.sparse_solvers and (
            self.sparse or backend in _SPARSE_ONLY or backend not in qpsolvers.dense_solvers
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


def _options(backend: str, tol: float, seconds: float, size: int) -> dict[str, Any]:
    """Return tolerances and limits under the names that ``backend`` knows."""
    limit = {"time_limit": max(seconds, 1e-3)} if np.isfinite(seconds) else {}
    iterations = 1000 + 10 * size
    if backend == "piqp":
        names = ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel")
        return dict.fromkeys(names, tol) | {"max_iter": 150}
    if backend == "highs":
        return limit | {
            "primal_feasibility_tolerance": max(tol, _LP_TOL),
            "dual_feasibility_tolerance": max(tol, _LP_TOL),
            "qp_regularization_value": min(tol, 1e-7),
            "small_matrix_value": 1e-12,
            "qp_iteration_limit": iterations,
            "simplex_iteration_limit": 10 * iterations,
        }
    if backend == "daqp":
        return limit | {"primal_tol": tol, "iter_limit": iterations}
    if backend == "clarabel":
        return limit | dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), tol)
    if backend == "osqp":
        return limit | {"eps_abs": tol, "eps_rel": tol, "max_iter": 20_000}
    return {}


def _diagnose(unit: _UnitQP, deadline: float) -> QPStatus:
    """Tell infeasible from unbounded from a mere failure, by two LPs that always have answers."""
    n = unit.q.size
    G, A = sp.csr_array(unit.below.matrix), sp.csr_array(unit.equal.matrix)

    def solve_lp(cost: Array, **constraints: Any) -> QPSolution:
        lp = FiniteQP(sp.csr_array((cost.size, cost.size)), cost, **constraints)
        seconds = deadline - time.perf_counter()
        return solve_qp(lp, "highs", tol=_LP_TOL, seconds=seconds, diagnose=False)

    rows = sp.vstack([G, A, -A])
    least = solve_lp(
        np.append(np.zeros(n), 1.0),
        G=sp.hstack([rows, sp.csr_array(-np.ones((rows.shape[0], 1)))]),
        h=np.concatenate([unit.below.limit, unit.equal.limit, -unit.equal.limit]),
        lb=np.append(unit.lb, 0.0),
        ub=np.append(unit.ub, np.inf),
    )
    if least.status is not QPStatus.SOLVED:
        return QPStatus.FAILED
    if least.x[-1] > 5 * _LP_TOL:
        return QPStatus.INFEASIBLE
    flat = sp.vstack([A, sp.csr_array(unit.P)])
    ray = solve_lp(
        unit.q,
        G=G,
        h=np.zeros(G.shape[0]),
        A=flat,
        b=np.zeros(flat.shape[0]),
        lb=np.where(np.isfinite(unit.lb), 0.0, -1.0),
        ub=np.where(np.isfinite(unit.ub), 0.0, 1.0),
    )
    descends = ray.status is QPStatus.SOLVED and unit.q @ ray.x < -1e-7 * largest(unit.q)
    return QPStatus.UNBOUNDED if descends else QPStatus.FAILED
