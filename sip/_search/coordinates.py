"""The change of variables ``theta = origin + basis @ u`` in which the finite QPs are solved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from .._core.linalg import (
    Array,
    Matrix,
    dense,
    full_svd,
    largest,
    reciprocal,
    row_norms,
    row_sizes,
    scale_rows,
    unit_block,
)
from .._core.tolerances import EPS, NOISE, ROUNDING
from .._problem.program import Program
from .survey import Survey

_WELL_CONDITIONED = 300
_MOST_STRETCH = 1e6  # of a direction that is hardly seen, so that theta keeps ten digits
_NULL_DIRECTION = 1e-12  # a direction seen less than this is not stretched at all


class NoCommonPoint(Exception):
    """The finite constraints seem to conflict; whether they do is for the caller to find out."""


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The cost is ``offset + q @ u + u @ hessian @ u / 2``; a vector is a diagonal ``hessian``.

    ``free`` spans, in ``units``, the moves that keep the equalities; None if all moves count.
    """

    program: Program
    units: Array
    origin: Array
    basis: Matrix
    hessian: Matrix
    q: Array
    offset: float
    free: Array | None = None

    @property
    def curvature(self) -> Array:
        return self.hessian.diagonal() if sp.issparse(self.hessian) else self.hessian

    def theta(self, u: Array) -> Array:
        """Return the user's unknowns."""
        theta = self.origin + self.basis @ u
        # An ordinary row with a limit of zero excuses no noise where its unknowns should be zero.
        theta[np.abs(theta) < self._noise_in_homogeneous_rows * largest(u)] = 0.0
        return theta.clip(self.program.lb, self.program.ub)

    @cached_property
    def _noise_in_homogeneous_rows(self) -> Array:
        """The rounding of each unknown for a u of size 1; zero unless such a row holds it."""
        blocks = [block for block in self.program.blocks if block.name in ("G", "A")]
        if not blocks:
            return np.zeros(self.units.size)
        held = sum((block.limits == 0) @ abs(block.rows) for block in blocks) > 0
        return 4 * EPS * held * (abs(self.basis) @ np.ones(self.q.size))

    @cached_property
    def natural_axes(self) -> tuple[Array, Array]:
        """Rows of unit length that measure each unknown in its natural unit, and their factors."""
        rows = self.basis / self.units[:, None]
        lengths = row_norms(rows)
        moves = lengths > NOISE * largest(lengths)
        return rows[moves] / lengths[moves, None], 1 / lengths[moves]

    def nearest(self, theta: Array) -> Array:
        """Return the u that comes closest to theta."""
        scaled = self.basis / self.units[:, None]
        return np.linalg.lstsq(scaled, (theta - self.origin) / self.units, rcond=None)[0]

    def rows(self, a: Matrix) -> Matrix:
        """Express rows that act on theta as rows that act on u."""
        return (sp.csr_array(a) if sp.issparse(self.basis) else a) @ self.basis

    def sizes(self, a: Matrix) -> Array:
        """Return how much each row can vary, in natural units."""
        return np.sqrt((a * a) @ self.units**2)

    def free_sizes(self, a: Matrix) -> Array:
        """Return how much each row can vary without breaking an equality."""
        return (
            self.sizes(a) if self.free is None else row_norms(a @ (self.units[:, None] * self.free))
        )

    def curved(self, u: Array) -> Array:
        """Return the Hessian times u."""
        return self.hessian @ u if sp.issparse(self.hessian) else self.hessian * u

    def gradient(self, u: Array) -> Array:
        return self.curved(u) + self.q

    def value(self, u: Array) -> float:
        return float(self.offset + u @ (self.curved(u) / 2 + self.q))


class _InUnits(Coordinates):
    """A diagonal basis, with dense rows."""

    def rows(self, a: Matrix) -> Matrix:
        return dense(a) * self.units


def unwhitened(survey: Survey) -> Coordinates:
    """Return variables for an LP that is solved by elimination, which any basis suits."""
    program, units = survey.program, survey.units
    if program.A is not None or (program.lb == program.ub).any():
        return whitened(survey)
    places, zero = np.arange(units.size + 1), np.zeros(units.size)
    basis = sp.csr_array((units, places[:-1], places))
    offset = program.objective.value(zero)
    return _InUnits(program, units, zero, basis, zero, program.objective.q * units, offset)


def in_units(survey: Survey) -> Coordinates:
    """Return variables in natural units. Matrices stay sparse, and equalities stay constraints."""
    program, units = survey.program, survey.units
    basis = sp.diags_array(units, format="csr")
    hessian = basis @ sp.csr_array(program.objective.P) @ basis
    zero, objective = np.zeros(units.size), program.objective
    return Coordinates(
        program, units, zero, basis, hessian, objective.q * units, objective.value(zero)
    )


def whitened(survey: Survey, units: Array | None = None, focus: Array | None = None) -> Coordinates:
    """Return dense variables that meet the equalities and make rows and cost orthonormal.

    The rows are samples of each family, or else the rows (k, N) in ``focus``.
    """
    program, units = survey.program, survey.units if units is None else units
    origin, free = _eliminate_equalities(program, units)
    simple = _whiten_by_cost(program, units) if free is None else None
    basis, hessian = simple or _whiten(survey, units, free, focus)
    q = program.objective.slope_along(origin, basis, hessian)
    if free is not None and _is_balanced(program, units, origin):
        q = 0 * q  # this is only the rounding of the null space
    elif hessian.any() and _has_minimum(program, origin, basis, hessian, q):
        q = q * (hessian > 0)  # or else the rounding of a slope would lead to the box
    offset = program.objective.value(origin)
    return Coordinates(program, units, origin, basis, hessian, q, offset, free)


def _has_minimum(program: Program, origin: Array, basis: Array, hessian: Array, q: Array) -> bool:
    """Tell whether the cost is level, to rounding, along every direction without curvature."""
    if (curved := hessian > 0).all():
        return True
    bottom = origin - basis[:, curved] @ (q[curved] / hessian[curved])
    rounding = NOISE * program.objective.gradient_scale(bottom, np.abs(bottom)) @ np.abs(basis)
    return bool((np.abs(q) <= rounding)[~curved].all())


def _is_balanced(program: Program, units: Array, theta: Array) -> bool:
    """Tell whether the equalities alone balance the cost's gradient, entry by entry."""
    gradient, terms = program.objective.gradient(theta)
    rows, y = equalities(program)[0], equality_multipliers(program, units, gradient)
    return bool((np.abs(gradient + y @ rows) <= NOISE * (terms + np.abs(y) @ np.abs(rows))).all())


def equality_multipliers(program: Program, units: Array, gradient: Array) -> Array:
    """Return the weights on the `equalities` that cancel the most of a gradient."""
    rows, gradient = equalities(program)[0] * units, gradient * units
    factors = reciprocal(row_norms(rows))
    inverse = factors[:, None] * np.linalg.pinv(rows.T * factors, NOISE)
    y = -inverse @ gradient
    return y - inverse @ (gradient + y @ rows)


def condition_number(survey: Survey) -> float:
    """Return how nearly dependent the unknowns are, as the cost and the constraints see them.

    Directions that are lost in rounding are left out: they may be truly redundant.
    """
    program, units = survey.program, survey.units
    cost = unit_block(program.objective.model_factor()[0] * units)
    rows = np.vstack([*_sampled_rows(survey, units), *_ordinary_rows(program, units), cost])
    sizes = full_svd(rows)[0]
    return float(sizes[0] / sizes[sizes > NOISE * sizes[0]][-1]) if sizes[0] else 1.0


def _whiten(
    survey: Survey, units: Array, free: Array | None, focus: Array | None
) -> tuple[Array, Array]:
    factor, accuracy = survey.program.objective.model_factor()
    blocks = _sampled_rows(survey, units) if focus is None else [_unit_rows(focus * units)]
    # The cost's factor is never squared, so its small singular values keep their digits.
    seen = np.vstack([unit_block(factor * units), *blocks, *_ordinary_rows(survey.program, units)])
    sizes, axes = full_svd(seen if free is None else seen @ free)
    stretch = np.where(sizes > _NULL_DIRECTION, 1 / np.maximum(sizes, 1 / _MOST_STRETCH), 1.0)
    basis = units[:, None] * (axes.T if free is None else free @ axes.T) * stretch
    if not factor.any():
        return basis, np.zeros(basis.shape[1])
    roots, axes = full_svd(factor @ basis)
    basis = basis @ axes.T
    rounding = accuracy * np.linalg.norm(np.abs(factor) @ np.abs(basis), axis=0)
    return basis, np.where(roots > np.maximum(rounding, 4 * EPS * roots.max()), roots**2, 0)


def _whiten_by_cost(program: Program, units: Array) -> tuple[Array, Array] | None:
    """Return a basis and a Hessian from Cholesky's factor alone, if P is well conditioned."""
    P = dense(program.objective.P) * np.outer(units, units)
    top = P.diagonal().max()
    factor, failed = lapack.dpotrf(P / (top or 1.0))
    if failed or not np.linalg.norm(inverse := lapack.dtrtri(factor)[0]) < _WELL_CONDITIONED:
        return None
    return units[:, None] * inverse, np.full(units.size, top)


def _eliminate_equalities(program: Program, units: Array) -> tuple[Array, Array | None]:
    """Return a solution of the equalities and, in natural units, a basis of their null space."""
    rows, limits = equalities(program)
    if not limits.size:
        return np.zeros(units.size), None
    factors = reciprocal(row_sizes(rows * units))
    rows, limits = scale_rows(rows * units, factors), limits * factors
    left, sizes, right = np.linalg.svd(rows, full_matrices=len(rows) < units.size)
    rank = int((sizes > NOISE * sizes.max()).sum())
    inverse = (right[:rank].T / sizes[:rank]) @ left[:, :rank].T
    origin = inverse @ limits
    origin += inverse @ (limits - rows @ origin)
    if largest(rows @ origin - limits) > 10 * ROUNDING * (largest(origin) + largest(limits)):
        raise NoCommonPoint
    # With nothing left free, one idle variable saves every later step a special case.
    return origin * units, right[rank:].T if rank < units.size else np.zeros((units.size, 1))


def equalities(program: Program) -> tuple[Array, Array]:
    """Return dense rows and values: one for each unknown that its bounds fix, then A and b."""
    lb, ub = program.lb, program.ub
    rows, limits = 1.0 * (np.flatnonzero(lb == ub)[:, None] == np.arange(lb.size)), lb[lb == ub]
    if program.A is None:
        return rows, limits
    return np.vstack([rows, dense(program.A)]), np.concatenate([limits, program.b])


def _unit_rows(rows: Array) -> Array:
    return unit_block(scale_rows(rows, reciprocal(row_sizes(rows))))


def _sampled_rows(survey: Survey, units: Array) -> list[Array]:
    """Return a block of unit size for each family, that sees theta as the family does."""
    wanted = max(8, (2 * units.size + 50) // max(len(survey.charts), 1))
    return [unit_block(chart.spread(wanted) * units) for chart in survey.charts]


def _ordinary_rows(program: Program, units: Array) -> list[Array]:
    """Return blocks of unit size that see theta as G, the bounds and q do."""
    nearest_bound = np.minimum(np.abs(program.lb), np.abs(program.ub)) / units
    blocks = [np.diag(1 / nearest_bound.clip(1))[np.isfinite(nearest_bound)]]
    if program.G is not None:
        blocks.append(_unit_rows(dense(program.G) * units))
    blocks.append(unit_block(program.objective.bare_slope[None] * units) / np.sqrt(units.size))
    return blocks
