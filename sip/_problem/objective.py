"""Convex objectives: their value and gradient, a quadratic model, and their sure curvature."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, qr

from .._core.linalg import Array, Matrix, dense, largest, reciprocal
from .._core.tolerances import BACKEND_ROUNDING, EPS, NOISE, ROUNDING

_EIGENVALUE_ERROR = 8 * EPS  # of the largest, for a symmetric matrix with unit diagonal
_MOST_CANCELLATION = 1e3  # in P @ theta, beyond which its terms excuse no larger residual


@dataclass(frozen=True, eq=False)
class Objective:
    """``theta @ P @ theta / 2 + q @ theta + offset``. Other objectives have this as their model."""

    P: Matrix
    q: Array
    offset: float = field(default=0.0, kw_only=True)

    @property
    def constant(self) -> float:
        """What the cost has beyond the objective."""
        return 0.0

    @property
    def floor(self) -> float:
        """A value that the objective never falls below."""
        return -np.inf

    @property
    def curved_rows(self) -> Matrix:
        """Rows whose null space holds the directions without curvature."""
        return self.P

    @property
    def bare_slope(self) -> Array:
        """The part of q that may act where there is no curvature."""
        return self.q

    def value(self, theta: Array) -> float:
        return float(
            theta @ (self.q if self.is_linear else self.P @ theta / 2 + self.q) + self.offset
        )

    def level(self, theta: Array) -> float:
        """Return the size of those terms of the value that its gradient does not show."""
        return abs(self.offset)

    def cost(self, theta: Array) -> float:
        """Return the value with its constant, without the cancellation of adding the two."""
        return self.value(theta)

    def gradient(self, theta: Array) -> tuple[Array, Array]:
        """Return the gradient, and the size of the terms of each entry."""
        if self.is_linear:
            return self.q.astype(theta.dtype), np.abs(self.q)
        terms = abs(self.P) @ np.abs(theta).astype(float) + np.abs(self.q)
        return self.P @ theta + self.q, terms

    def gradient_scale(self, theta: Array, sizes: Array) -> Array:
        """Return what the gradient is rounded against. A huge theta must not hide a slope."""
        roots = np.sqrt(self.diagonal.clip(0))
        slopes = (np.abs(self.q) + np.abs(self.P @ theta)) * reciprocal(roots) * (roots > 0)
        size = min(float(roots @ sizes), _MOST_CANCELLATION * largest(slopes))
        return np.abs(self.q) + roots * size

    def slope_along(self, origin: Array, basis: Array, curvature: Array) -> Array:
        """Return the slope at ``origin`` along columns that have this curvature."""
        return (self.P @ origin + self.q) @ basis

    def gap_sizes(self, theta: Array, tol: float) -> tuple[float, float]:
        """Return what ``tol`` is relative to, and a ceiling on the terms that excuse a gap."""
        value = self.value(theta)
        return min(abs(value), abs(value - self.offset)), np.inf

    def cost_scale(self, theta: Array, tol: float) -> float:
        """Return what ``tol`` is relative to in `cost`, if that is finer than in `value`."""
        return np.inf

    @cached_property
    def is_linear(self) -> bool:
        return not largest(self.P)

    @cached_property
    def diagonal(self) -> Array:
        return self.P.diagonal()

    def _unit_hessian(self) -> tuple[Array, Array, Array]:
        """Return the curved unknowns, the roots of their diagonal, and P scaled by those."""
        curved = np.flatnonzero(self.diagonal > 0)
        roots = np.sqrt(self.diagonal[curved])
        block = dense(self.P)[np.ix_(curved, curved)] if curved.size else np.zeros((0, 0))
        return curved, roots, block / np.outer(roots, roots)

    def model_factor(self) -> tuple[Array, float]:
        """Return an R with ``R.T @ R`` about P for a solver, and the accuracy of its null space."""
        curved, roots, unit = self._unit_hessian()
        values, vectors = np.linalg.eigh(unit)
        values[values < _EIGENVALUE_ERROR * values.max(initial=0.0)] = 0
        factor = np.zeros((values.size, self.q.size))
        factor[:, curved] = np.sqrt(values)[:, None] * vectors.T * roots
        return factor, BACKEND_ROUNDING

    @cached_property
    def sure_factor(self) -> Array:
        """An F with ``F.T @ F <= P`` whatever the rounding, of shape (rank, N)."""
        curved, roots, unit = self._unit_hessian()
        if not curved.size:
            return np.zeros((0, self.q.size))
        doubt = _EIGENVALUE_ERROR * np.abs(unit).sum(axis=1).max()
        part, failed = lapack.dpotrf(unit - doubt * np.eye(curved.size))
        if failed:
            values, vectors = np.linalg.eigh(unit)
            part = (np.sqrt((values - doubt).clip(0))[:, None] * vectors.T)[values > doubt]
        factor = np.zeros((len(part), self.q.size))
        factor[:, curved] = part * roots
        return factor

    @cached_property
    def sure_inverse(self) -> Array | None:
        """The inverse of `sure_factor`, if the cost is curved in every direction."""
        F = self.sure_factor
        if F.shape[0] < F.shape[1] or np.tril(F, -1).any():
            return None
        scale = reciprocal(np.linalg.norm(F, axis=0))
        inverse, failed = lapack.dtrtri(F * scale)
        return None if failed or not np.abs(inverse).max() < 1 / NOISE else scale[:, None] * inverse


@dataclass(frozen=True, eq=False)
class LeastSquares(Objective):
    """``|R @ theta - d|**2 / 2`` less its constant. It works on R, which is never squared."""

    R: Matrix
    d: Array

    @property
    def constant(self) -> float:
        return float(self.d @ self.d) / 2

    @property
    def floor(self) -> float:
        return -self.constant

    @property
    def curved_rows(self) -> Matrix:
        return self.R

    @property
    def bare_slope(self) -> Array:
        return 0 * self.q

    def value(self, theta: Array) -> float:
        fitted = self.R @ theta
        return float(fitted @ (fitted / 2 - self.d))

    def cost(self, theta: Array) -> float:
        misfit = self.R @ theta - self.d
        return float(misfit @ misfit) / 2

    def gradient(self, theta: Array) -> tuple[Array, Array]:
        # Any vector may stand for the misfit, so its own rounding counts only to second order.
        misfit = self.R @ theta - self.d
        return misfit @ self.R, np.abs(misfit).astype(float) @ abs(self.R)

    def gradient_scale(self, theta: Array, sizes: Array) -> Array:
        roots = np.sqrt(self.diagonal.clip(0))
        return self.gradient(theta)[1] + roots * float(roots @ sizes)

    def slope_along(self, origin: Array, basis: Array, curvature: Array) -> Array:
        return (self.R @ origin - self.d) @ (self.R @ basis) * (curvature > 0)

    def gap_sizes(self, theta: Array, tol: float) -> tuple[float, float]:
        """Where rounding allows, the misfit meets ``tol`` as well as the objective."""
        misfit = self.R @ theta - self.d
        rounding = 4 * EPS * np.abs(misfit) @ (abs(self.R) @ np.abs(theta))
        size = min(abs(self.value(theta)), max(misfit @ misfit / 2, rounding / tol))
        return size, 4 * self.constant or np.inf

    def cost_scale(self, theta: Array, tol: float) -> float:
        terms = float(self.gradient(theta)[1] @ np.abs(theta))
        return max(self.cost(theta), ROUNDING / tol * terms) or np.inf

    def model_factor(self) -> tuple[Array, float]:
        return dense(self.R), 4 * EPS

    @cached_property
    def sure_factor(self) -> Array:
        return qr(dense(self.R), mode="r")[0][: self.q.size]


@dataclass(frozen=True, eq=False)
class SumOfSquares(LeastSquares):
    """``|R @ theta - d|**2 / 2 + slope @ theta + offset``, with nothing left out."""

    slope: Array

    @property
    def constant(self) -> float:
        return 0.0

    @property
    def floor(self) -> float:
        return -np.inf if self.slope.any() else self.offset

    @property
    def bare_slope(self) -> Array:
        return self.slope

    def value(self, theta: Array) -> float:
        misfit = self.R @ theta - self.d
        return float(misfit @ misfit / 2 + self.slope @ theta + self.offset)

    cost = value

    def level(self, theta: Array) -> float:
        misfit = np.abs(self.R @ theta - self.d)
        return float(misfit @ (misfit + np.abs(self.d))) + abs(self.offset)

    def gradient(self, theta: Array) -> tuple[Array, Array]:
        gradient, terms = super().gradient(theta)
        return gradient + self.slope, terms + np.abs(self.slope)

    def slope_along(self, origin: Array, basis: Array, curvature: Array) -> Array:
        return super().slope_along(origin, basis, curvature) + self.slope @ basis

    def gap_sizes(self, theta: Array, tol: float) -> tuple[float, float]:
        size, _ = Objective.gap_sizes(self, theta, tol)
        # The terms that are rounded are those of the misfit, unless that is nothing but rounding.
        terms = self.level(theta) + float(self.gradient(theta)[1] @ np.abs(theta))
        return size, terms + BACKEND_ROUNDING * float(self.d @ self.d) or np.inf

    def cost_scale(self, theta: Array, tol: float) -> float:
        return np.inf
