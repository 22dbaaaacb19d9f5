"""A finite QP, its answer, and how far that answer is from optimal."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.linalg import Array, Matrix, largest, row_sizes, scale_rows

FAIR = 1e-5  # an answer with this relative residual lacks only its last digits


@dataclass(frozen=True, eq=False)
class FiniteQP:
    """Minimise ``x P x / 2 + q x`` subject to ``G x <= h``, ``A x = b`` and ``lb <= x <= ub``.

    Matrices are dense or sparse. Rows and cost may have any scale; ``x`` should be of order 1.
    ``stages`` gives the controls and states of each stage, if x is a chain of such stages.

    Examples
    --------
    >>> toolkit.FiniteQP(np.eye(2), -np.ones(2), G=np.ones((1, 2)), h=np.ones(1)).sparse
    False
    """

    P: Matrix
    q: Array
    G: Matrix | None = None
    h: Array | None = None
    A: Matrix | None = None
    b: Array | None = None
    lb: Array | None = None
    ub: Array | None = None
    stages: tuple[int, int] | None = None

    @property
    def sparse(self) -> bool:
        """Whether any of its matrices is sparse."""
        return any(sp.issparse(matrix) for matrix in (self.P, self.G, self.A))


@dataclass(frozen=True, eq=False)
class QPSolution:
    """A point and multipliers with ``P x + q + G' z + A' y + z_box = 0`` and ``z >= 0``.

    The arrays always have their full sizes. They hold the best iterate unless ``residual``, the
    worst relative error in the optimality conditions, is infinite: then they are zero.

    Examples
    --------
    >>> qp = toolkit.FiniteQP(np.eye(1), -np.ones(1), G=np.eye(1), h=np.zeros(1))
    >>> solution = toolkit.solve_qp(qp, toolkit.Backend(), tol=1e-9)
    >>> solution.solved, solution.z.round(6)
    (True, array([1.]))
    """

    x: Array
    z: Array
    y: Array
    z_box: Array
    residual: float = np.inf
    solved: bool = False


class Residuals(NamedTuple):
    """The absolute errors in the optimality conditions, as qpbenchmark defines them."""

    primal_residual: float
    dual_residual: float
    duality_gap: float


@dataclass(frozen=True, eq=False)
class UnitQP:
    """A QP as backends get it: all parts present, and the cost and each row of largest entry 1."""

    P: Matrix
    q: Array
    G: Matrix
    h: Array
    A: Matrix
    b: Array
    lb: Array
    ub: Array
    stages: tuple[int, int] | None = None

    @property
    def sparse(self) -> bool:
        return bool(sp.issparse(self.P))

    @property
    def boxed(self) -> bool:
        return bool(np.isfinite(self.lb).any() or np.isfinite(self.ub).any())

    @property
    def entries(self) -> int:
        return int(self.P.size + self.G.size + self.A.size)

    @property
    def dense_entries(self) -> int:
        return self.q.size * (self.q.size + self.h.size + self.b.size)

    def nothing(self) -> QPSolution:
        x, z, y, z_box = (np.zeros(part.size) for part in (self.q, self.h, self.b, self.q))
        return QPSolution(x, z, y, z_box)

    def measured(self, answer: QPSolution) -> QPSolution:
        """Return the answer with multipliers of the right sign, and its relative residual."""
        x, z, y = answer.x, np.maximum(answer.z, 0), answer.y
        z_box = answer.z_box * np.isfinite(np.where(answer.z_box < 0, self.lb, self.ub))
        slack, pressed = self.h - self.G @ x, z_box != 0
        # Relative to the terms and not to x, or a long step along a ray would pass as optimal.
        terms = [self.P @ x, self.q, self.G.T @ z, self.A.T @ y, z_box]
        dual = largest(sum(terms)) / (1 + max(map(largest, terms)))
        room = np.where(z_box < 0, self.lb, self.ub)[pressed] - x[pressed]
        gap = abs(z @ slack) + abs(z_box[pressed] @ room)
        gap /= 1 + abs(x @ terms[0]) + abs(x @ self.q)
        primal = self._excess(x, slack) / (1 + largest(x))
        return QPSolution(x, z, y, z_box, float(max(primal, dual, gap)))

    def residuals(self, answer: QPSolution) -> Residuals:
        """Return the errors of an answer as it stands. A multiplier of the wrong sign is one."""
        x, z, y, z_box = answer.x, answer.z, answer.y, answer.z_box
        bend, limits = self.P @ x, np.where(z_box < 0, self.lb, self.ub)
        pressed = np.isfinite(limits)
        dual = largest(bend + self.q + self.G.T @ z + self.A.T @ y + z_box)
        dual = max(dual, -z.min(initial=0.0), largest(z_box[~pressed]))
        gap = x @ (bend + self.q) + self.h @ z + self.b @ y + limits[pressed] @ z_box[pressed]
        return Residuals(self._excess(x, self.h - self.G @ x), float(dual), abs(float(gap)))

    def _excess(self, x: Array, slack: Array) -> float:
        parts = [-slack, np.abs(self.b - self.A @ x), self.lb - x, x - self.ub]
        return float(np.concatenate(parts).max(initial=0.0))


class Scaling:
    """From a QP to its ``unit`` form, and from that form's answer back."""

    def __init__(self, qp: FiniteQP) -> None:
        n, sparse = len(qp.q), qp.sparse
        P = sp.csr_array(qp.P, dtype=float) if sparse else np.asarray(qp.P, float)
        sizes = largest(P), largest(qp.q)
        if not np.isfinite(sizes).all():
            raise ValueError("The cost of the finite QP holds NaN or infinity; check the data.")
        self._cost = cost = max(sizes) or 1.0
        self._below = below = _UnitRows(qp.G, qp.h, n, sparse)
        self._equal = equal = _UnitRows(qp.A, qp.b, n, sparse)
        lb = np.full(n, -np.inf) if qp.lb is None else np.asarray(qp.lb, float)
        ub = np.full(n, np.inf) if qp.ub is None else np.asarray(qp.ub, float)
        rows = below.matrix, below.limit, equal.matrix, equal.limit
        self.unit = UnitQP(P / cost, np.asarray(qp.q, float) / cost, *rows, lb, ub, qp.stages)
        self.contradictory = bool(
            (below.dropped_limits < 0).any() or equal.dropped_limits.any() or (lb > ub).any()
        )

    def restore(self, solution: QPSolution) -> QPSolution:
        return replace(
            solution,
            z=self._cost * self._below.restore(solution.z),
            y=self._cost * self._equal.restore(solution.y),
            z_box=self._cost * solution.z_box,
        )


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
