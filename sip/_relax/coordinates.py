"""The change of variables ``theta = origin + basis @ u`` in which the finite QPs are solved."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, qr

from .._base.linalg import (
    EPS,
    Array,
    Matrix,
    dense,
    largest,
    reciprocal,
    row_norms,
    row_sizes,
    scale_rows,
)
from .._certify.verify import Inspector
from .._model.families import AffineFamily
from .._model.problem import SemiInfiniteQP

_WELL_CONDITIONED = 300
_MOST_STRETCH = 1e6
_MOST_NONLINEAR_STRETCH = 10  # a Jacobian at the start says little about the solution


class NoCommonPoint(Exception):
    """The finite constraints seem to conflict; whether they do is for the caller to find out."""


class Coordinates:
    """Variables in natural units. Matrices stay sparse, and equalities stay constraints."""

    def __init__(self, problem: SemiInfiniteQP, inspector: Inspector) -> None:
        self.problem, self.units = problem, inspector.units
        self.origin = np.zeros(self.units.size)
        self.basis: Matrix = sp.diags_array(self.units, format="csr")
        self.hessian: Matrix = self.basis @ sp.csr_array(problem.P) @ self.basis
        self.curvature = self.hessian.diagonal()
        self.q, self.offset = problem.q * self.units, 0.0

    def theta(self, u: Array) -> Array:
        return np.clip(self.origin + self.basis @ u, *self.problem._box())

    def rows(self, a: Matrix) -> Matrix:
        """Express rows that act on theta as rows that act on u."""
        return sp.csr_array(a) @ self.basis

    def free_sizes(self, a: Matrix) -> Array:
        """Return how much each row can vary, in natural units, without breaking an equality."""
        return np.sqrt((a * a) @ self.units**2)

    def curved(self, u: Array) -> Array:
        """Return the Hessian times u."""
        return self.hessian @ u

    def value(self, u: Array) -> float:
        return float(self.offset + u @ (self.curved(u) / 2 + self.q))


class WhitenedCoordinates(Coordinates):
    """Dense variables that meet the equalities and make rows and cost together orthonormal.

    The Hessian is diagonal in them, and ``hessian`` holds only its diagonal.
    """

    def __init__(self, problem: SemiInfiniteQP, inspector: Inspector) -> None:
        self.problem, self.units = problem, inspector.units
        self.origin, self._free = _eliminate_equalities(problem, self.units)
        simple = _whiten_by_cost(problem, self.units) if self._free is None else None
        self.basis, self.hessian = simple or self._whiten(inspector)
        self.curvature, self.offset = self.hessian, problem.objective(self.origin)
        if problem._factor is None:
            self.q = (problem.P @ self.origin + problem.q) @ self.basis
        else:
            R, d = problem._factor
            self.q = (R @ self.origin - d) @ (R @ self.basis) * (self.hessian > 0)

    def _whiten(self, inspector: Inspector) -> tuple[Array, Array]:
        problem, factor = self.problem, _cost_factor(self.problem)
        # The cost's factor is never squared, so its small singular values keep their digits.
        seen = np.vstack([_unit(factor * self.units), *_sampled_rows(problem, inspector)])
        free = np.eye(self.units.size) if self._free is None else self._free
        _, sizes, axes = _full_svd(seen if self._free is None else seen @ free)
        most = _MOST_NONLINEAR_STRETCH if problem._nonlinear else _MOST_STRETCH
        stretch = np.where(sizes > 1e-12, 1 / np.maximum(sizes, 1 / most), 1.0)
        basis = self.units[:, None] * (free @ axes.T) * stretch
        _, roots, axes = _full_svd(factor @ basis)
        basis = basis @ axes.T
        rounding = 4 * EPS * np.linalg.norm(np.abs(factor) @ np.abs(basis), axis=0)
        return basis, np.where(roots > np.maximum(rounding, 4 * EPS * roots.max()), roots**2, 0)

    def rows(self, a: Matrix) -> Matrix:
        return a @ self.basis

    def free_sizes(self, a: Matrix) -> Array:
        if self._free is None:
            return super().free_sizes(a)
        return row_norms(a @ (self.units[:, None] * self._free))

    def curved(self, u: Array) -> Array:
        return self.hessian * u

    def nearest(self, theta: Array) -> Array:
        """Return the u that comes closest to theta."""
        scaled = self.basis / self.units[:, None]
        return np.linalg.lstsq(scaled, (theta - self.origin) / self.units, rcond=None)[0]


def _whiten_by_cost(problem: SemiInfiniteQP, units: Array) -> tuple[Array, Array] | None:
    """Return a basis and a Hessian from Cholesky's factor alone, if P is well conditioned."""
    P = dense(problem.P) * np.outer(units, units)
    top = P.diagonal().max()
    factor, failed = lapack.dpotrf(P / (top or 1.0))
    if failed or not np.linalg.norm(inverse := lapack.dtrtri(factor)[0]) < _WELL_CONDITIONED:
        return None
    return units[:, None] * inverse, np.full(units.size, top)


def _unit(block: Array) -> Array:
    return block / (np.linalg.norm(block, axis=0).max(initial=0.0) or 1.0)


def _full_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return an SVD with a singular value for every column."""
    m, n = matrix.shape
    if m > 2 * n:
        matrix = qr(matrix, mode="r", check_finite=False)[0][:n]
    padding = np.zeros((max(n - m, 0), n))
    return np.linalg.svd(np.vstack([matrix, padding]), full_matrices=False)


def _eliminate_equalities(problem: SemiInfiniteQP, units: Array) -> tuple[Array, Array | None]:
    """Return a solution of the equalities and, in natural units, a basis of their null space."""
    lb, ub = problem._box()
    rows, limits = np.eye(units.size)[lb == ub], lb[lb == ub]
    if problem.A is not None:
        rows, limits = np.vstack([rows, dense(problem.A)]), np.concatenate([limits, problem.b])
    if not limits.size:
        return np.zeros(units.size), None
    factors = reciprocal(row_sizes(rows * units))
    rows, limits = scale_rows(rows * units, factors), limits * factors
    left, sizes, right = np.linalg.svd(rows, full_matrices=len(rows) < units.size)
    rank = int((sizes > 1e-14 * sizes.max()).sum())
    inverse = (right[:rank].T / sizes[:rank]) @ left[:, :rank].T
    origin = inverse @ limits
    origin += inverse @ (limits - rows @ origin)
    if largest(rows @ origin - limits) > 1e-12 * (largest(origin) + largest(limits)):
        raise NoCommonPoint
    # With nothing left free, one idle variable saves every later step a special case.
    return origin * units, right[rank:].T if rank < units.size else np.zeros((units.size, 1))


def _cost_factor(problem: SemiInfiniteQP) -> Array:
    """Return an R with ``R.T @ R == P``."""
    if problem._factor is not None:
        return dense(problem._factor[0])
    P = dense(problem.P)
    curved = P.diagonal() > 0
    roots = np.sqrt(P.diagonal()[curved])
    values, vectors = np.linalg.eigh(P[np.ix_(curved, curved)] / np.outer(roots, roots))
    top = values.max(initial=0.0)
    lost = values < 8 * EPS * top
    # Eigenvalues far below all the others are true zeros. Those at the end of a steady decay have
    # only drowned in rounding, and calling them zero would let theta grow without cost.
    values[lost] = EPS * top if (values[~lost] < 1e-11 * top).any() else 0
    factor = np.zeros((values.size, curved.size))
    factor[:, curved] = np.sqrt(values)[:, None] * vectors.T * roots
    return factor


def _sampled_rows(problem: SemiInfiniteQP, inspector: Inspector) -> list[Array]:
    """Return blocks of unit size that together see theta as the constraints and q do."""
    units, n = inspector.units, inspector.units.size
    blocks = []
    for watch in inspector.watches:
        if not isinstance(watch.family, AffineFamily):
            blocks.append(_unit(np.diag(watch.columns * units)))
            continue
        wanted = max(8, (2 * n + 50) // len(inspector.watches))
        stride = max(1, sum(len(region.sampled.t) for region in watch.regions) // wanted)
        if watch.family._domain.dimension > 1:
            stride = max(1, stride // 8) | 1
        samples = [sample for region in watch.regions for sample in region.sampled.samples()]
        # An even grid alone misses how polynomials of high degree swing near the ends.
        ends = watch.family._samples(watch.family._domain.lattice(wanted), n)
        block = np.vstack(
            [dense(s.a[::stride]) for s in samples] + [dense(s.a).copy() for s in ends]
        )
        missed = row_sizes(block.T) < 1e-3 * watch.columns  # columns with narrow support
        blocks.append(_unit(np.vstack([block, np.diag(watch.columns)[missed]]) * units))
    if problem.G is not None:
        G = dense(problem.G) * units
        blocks.append(_unit(scale_rows(G, reciprocal(row_sizes(G)))))
    nearest_bound = np.minimum(*np.abs(problem._box())) / units
    bounded = np.isfinite(nearest_bound)
    blocks.append(np.diag(1 / nearest_bound.clip(1, 1e8))[bounded])
    if problem._factor is None:
        blocks.append(_unit(problem.q[None] * units) / np.sqrt(n))
    return blocks
