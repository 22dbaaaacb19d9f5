"""How far a Lagrangian can fall from a point at which its gradient r is not quite zero.

Write ``r = F' w + M' c + rest``, where ``F' F`` is the cost's curvature and M are constraint rows.
The first part lets the cost fall by at most ``|w|^2 / 2``. The second corrects the weights by c
without making one negative, and costs the slack of those rows. The rest costs its product with the
distance to ``lb`` or ``ub``. Where a bound is missing, the rest must be mere rounding, and is
charged on trust as if each row's value at an optimum were within its *reach*: its own terms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._core.linalg import (
    Array,
    dense,
    full_svd,
    largest,
    reciprocal,
    scale_rows,
    whitener,
)
from .._core.tolerances import BACKEND_ROUNDING, EPS, FEASIBILITY, NOISE, ROUNDING
from .._problem.program import Program
from .measure import Cuts, Measure

_NEGLIGIBLE = 1e-2  # of the gap that is asked for; a closer estimate is not worth its time
_WELL_CONDITIONED = 1e6  # a condition number at which no direction is near the noise
_CLEAN_GAP = 1e3  # how far above the noise a decay would have to land, had it gone on
_ROUNDING_FACTOR = (
    10  # times the error of the rows: a residual this small is their solve's rounding
)
_NO_BOUND = 1e20  # as in other solvers, an lb or ub this large stands for none


@dataclass(frozen=True, eq=False)
class Residual:
    """The gradient of the Lagrangian, and the size of the terms that cancelled in each entry."""

    program: Program
    measure: Measure
    cuts: Cuts
    value: Array
    terms: Array
    has_cost: bool

    @staticmethod
    def of(
        program: Program, measure: Measure, cuts: Cuts, gradient: Array, terms: Array
    ) -> "Residual":
        value = (gradient + cuts.weight.astype(np.longdouble) @ cuts.rows).astype(float)
        forces = np.abs(cuts.weight) @ abs(cuts.rows)
        return Residual(program, measure, cuts, value, terms + forces, bool(terms.any()))

    @cached_property
    def curved(self) -> bool:
        return self.has_cost and bool(self.program.objective.diagonal.any())

    @cached_property
    def row_error(self) -> float:
        """The relative error of the least accurate rows."""
        return max([ROUNDING, *(family._row_error for family in self.program.families)])

    @cached_property
    def sizes(self) -> Array:
        """The size of each unknown: at the centre, plus the least move that any limit suggests."""
        centre = self.measure.centre
        theta = centre.clip(self.program.lb, self.program.ub)
        moves = np.array([0 * centre, *(family._moves(theta) for family in self.program.families)])
        least = np.where(moves > 0, moves, np.inf).min(axis=0)
        return np.abs(centre) + np.where(least < np.inf, least, 0.0)

    @cached_property
    def scale(self) -> Array:
        """What each entry of r is rounded against, were no term small by coincidence."""
        program, centre = self.program, self.measure.centre
        scale = np.abs(self.cuts.weight) @ abs(self.cuts.rows)
        if self.has_cost:
            scale += program.objective.gradient_scale(centre, self.sizes)
        if (np.abs(self.value) > NOISE * scale).any():
            for atoms in self.measure.atoms:
                scale += atoms.weight @ program.families[atoms.family]._row_sizes(atoms, centre)
        return scale

    def is_below(self, share: float, part: Array) -> bool:
        """Tell whether a part of r, with its rounding, is within that share of the scale."""
        return bool((np.abs(part) + EPS / 2 * self.terms <= share * self.scale).all())

    def fall_within_bounds(self, part: Array) -> tuple[float, bool]:
        """Return the fall that ``lb`` and ``ub`` leave to a part of r, and if they cover it all."""
        ends = np.where(part > 0, self.program.lb, self.program.ub)
        finite = np.abs(ends) < _NO_BOUND
        fall = np.abs(part[finite]) @ np.abs(ends - self.measure.centre)[finite]
        return float(fall), bool(finite.all())

    @cached_property
    def widest(self) -> Array:
        """The most slack that each family has anywhere, and last inf for the ordinary rows."""
        centre = self.measure.centre
        return np.array([*(f._widest_slack(centre) for f in self.program.families), np.inf])

    def row_terms(self, cuts: Cuts) -> Array:
        """Return the size of each row's terms."""
        return abs(cuts.rows) @ self.sizes + cuts.limit

    def reach(self, cuts: Cuts) -> Array:
        """Return the reach of each row."""
        moves = np.minimum(self.row_terms(cuts), self.widest[cuts.family])
        return np.abs(cuts.slack) + np.where(cuts.equal, 0.0, moves)


def hidden_fall(residual: Residual, gap: float) -> float:
    """Bound the fall, closely enough for a wanted ``gap``; inf if there is no evidence."""
    program, enough, rounding = residual.program, _NEGLIGIBLE * gap, EPS / 2 * residual.terms
    if not residual.terms.any():
        return 0.0
    if program.large:
        return _sparse_fall(residual, gap or ROUNDING * float(residual.terms @ residual.sizes))
    fall = np.inf
    if residual.curved and (W := program.objective.sure_inverse) is not None:
        w = np.abs(residual.value @ W) + rounding @ np.abs(W)
        fall = float(w @ w) / 2
    if fall > enough and residual.is_below(FEASIBILITY, residual.value):
        fall = min(fall, _split_fall(residual, residual.cuts, enough))
        if fall > enough:
            more = _with_reference_rows(residual)
            fall = min(fall, _split_fall(residual, more, enough), _fall_by_mass(residual))
    widths = program.ub - program.lb
    if fall > enough and (widths < _NO_BOUND).all():
        fall = min(fall, residual.fall_within_bounds(residual.value)[0] + rounding @ widths)
    return fall


def _split_fall(residual: Residual, cuts: Cuts, enough: float) -> float:
    """Split r along directions in which the cost and the rows are both diagonal."""
    value, rounding = residual.value, EPS / 2 * residual.terms
    factors = reciprocal(residual.row_terms(cuts))
    M = dense(scale_rows(cuts.rows, factors))
    F = residual.program.objective.sure_factor if residual.curved else M[:0]
    seen = np.vstack([F / (largest(np.linalg.norm(F, axis=0) * residual.sizes) or 1.0), M])
    if (axes := _visible_axes(seen, residual)) is None:
        return np.inf
    bends = np.zeros(axes.shape[1])
    if len(F) and bends.size:
        roots, turn = full_svd(F @ axes)
        axes = axes @ turn.T
        bends = (roots - 4 * EPS * np.linalg.norm(np.abs(F) @ np.abs(axes), axis=0)).clip(0) ** 2
    parts = np.abs(value @ axes) + rounding @ np.abs(axes)
    by_cost = np.divide(parts**2 / 2, bends, out=np.full(parts.size, np.inf), where=bends > 0)

    along = M @ axes
    strengths = (along**2).sum(axis=0)
    flat = (by_cost > enough / max(parts.size, 1)) & (strengths > NOISE)
    corrections = np.abs(along) * factors[:, None] * (flat * parts / strengths.clip(NOISE))
    exact = cuts.equal | (corrections.sum(axis=1) <= cuts.weight)
    prices = np.abs(cuts.slack)
    if not exact.all():
        prices = np.where(exact, prices, residual.reach(cuts))
    by_rows = np.where(flat, prices @ corrections, np.inf)
    fall = float(np.minimum(by_cost, by_rows).sum())

    sure = axes[:, (by_cost <= by_rows) | exact.all()]
    if sure.shape[1] == value.size:
        return fall
    rest = value - (seen @ sure) @ (value @ sure) @ seen
    if axes.shape[1] < value.size:  # an optimum may lie as far along the others as the centre
        fall += float(np.abs(value - (seen @ axes) @ (value @ axes) @ seen) @ residual.sizes)
    return fall + min(_fall_of_rest(residual, rest), _fall_of_rest(residual, value))


def _fall_of_rest(residual: Residual, rest: Array) -> float:
    fall, covered = residual.fall_within_bounds(rest)
    return (
        fall
        if covered or residual.is_below(_ROUNDING_FACTOR * residual.row_error, rest)
        else np.inf
    )


def _visible_axes(seen: Array, residual: Residual) -> Array | None:
    """Return directions that make ``seen`` orthonormal; None if others cannot be left out.

    A direction that nothing sees is harmless only if it is truly redundant. Singular values that
    decay steadily into the noise mean instead that the basis has run out of digits.
    """
    noise = residual.row_error if residual.row_error > BACKEND_ROUNDING else NOISE
    columns = reciprocal(np.linalg.norm(seen, axis=0))
    if (W := whitener(seen * columns, _WELL_CONDITIONED)) is not None:
        return columns[:, None] * W
    strengths, axes = full_svd(seen * columns)
    axes, kept = columns[:, None] * axes.T, strengths > noise * strengths[0]
    if not kept.all():
        decay = strengths[kept] / strengths[0] if kept.any() else np.ones(1)
        following = decay[-1] * (decay[1:] / decay[:-1]).min(initial=1.0)
        unseen = axes[:, ~kept]
        sloped = abs(residual.value @ unseen) > noise * residual.scale @ abs(unseen)
        if following < _CLEAN_GAP * noise or sloped.any():
            return None
    return axes[:, kept] / strengths[kept]


def _fall_by_mass(residual: Residual) -> float:
    """Bound the fall of an affine LP, on trust that its true multipliers weigh as much as these.

    Wherever they lie, they gain no more than the widest slack. So a family that is met almost
    exactly at every t needs no digits of its basis.
    """
    cuts = residual.cuts
    if residual.curved or not residual.program.affine:
        return np.inf
    if not residual.is_below(_ROUNDING_FACTOR * residual.row_error, residual.value):
        return np.inf
    slack = np.where(cuts.family < 0, np.abs(cuts.slack), residual.widest[cuts.family])
    fall = float(np.abs(cuts.weight) @ slack) or np.inf
    return fall + residual.fall_within_bounds(residual.value)[0]


def _sparse_fall(residual: Residual, gap: float) -> float:
    """Split r by one sparse solve, in which the rows are as stiff as ``gap`` can afford.

    A backend's errors are even over all entries, so each is held against the largest force.
    """
    from scipy.sparse.linalg import splu

    sizes = np.where(residual.sizes > 0, residual.sizes, largest(residual.sizes) or 1.0)
    value, force = residual.value * sizes, largest(residual.terms * sizes)
    if largest(value) > 10 * FEASIBILITY * force:
        return np.inf
    cuts, scaling = _with_reference_rows(residual), sp.diags_array(sizes)
    terms, reach = residual.row_terms(cuts), residual.reach(cuts)
    M = sp.csr_array(scale_rows(cuts.rows, reciprocal(terms))) @ scaling
    P = scaling @ sp.csr_array(residual.program.objective.P) @ scaling * residual.curved
    stiffness = (gap or ROUNDING * force) / max(M.shape[0], 1)
    both = P + stiffness * (M.T @ M)
    ridge = NOISE * np.where(both.diagonal() > 0, both.diagonal(), stiffness)
    step = splu(sp.csc_matrix(both + sp.diags_array(ridge))).solve(value)
    by_rows = stiffness * np.abs(M @ step) @ (reach * reciprocal(terms))
    rest = value - P @ step
    by_bounds, _ = residual.fall_within_bounds(
        rest * (np.abs(rest) > 10 * ROUNDING * force) / sizes
    )
    return float(step @ (P @ step) / 2 + by_rows + ridge @ np.abs(step) + by_bounds)


def _with_reference_rows(residual: Residual) -> Cuts:
    """Return the measure's own rows, and others of no weight that see theta as the problem does."""
    centre, parts = residual.measure.centre, [residual.cuts]
    for index, family in enumerate(residual.program.families):
        rows, limits, sizes = family._reference_rows(centre)
        parts.append(
            Cuts.of(rows, limits, centre, np.zeros(len(sizes)), index)._replace(limit=sizes)
        )
    for block in residual.program.blocks:
        if not block.equal:
            finite = np.isfinite(block.limits)
            rows, limits = block.rows[finite], block.limits[finite]
            parts.append(Cuts.of(rows, limits, centre, np.zeros(len(limits)), -1))
    return Cuts.join(parts)
