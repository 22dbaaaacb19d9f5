"""How far a Lagrangian can fall from a point at which its gradient r is not quite zero.

Write ``r = F' w + M' c``, where ``F' F`` is the cost's curvature and M are constraint rows. The
first part lets the cost fall by at most ``|w|^2 / 2``. The second is a correction c to the
weights. Where each corrected weight stays nonnegative it costs only that row's slack. Elsewhere it
costs the row's *reach*: how far its value at an optimum is taken to be from its value here.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._base.linalg import (
    Array,
    dense,
    full_svd,
    largest,
    reciprocal,
    scale_rows,
    unit_block,
    whitener,
)
from .._base.tolerances import BACKEND_ROUNDING, EPS, FEASIBILITY, NOISE
from .._model.families import AffineFamily, Sample
from .allowance import NEARBY
from .measure import Linear, Measure, linear, signed
from .survey import Chart, Survey

MOST_GROWTH = 100  # of theta over its natural size, beyond which its terms enlarge no scale

_NEGLIGIBLE = 1e-2  # of the gap that is asked for; a closer estimate is not worth its time
_PLAINLY_SEEN = 1e6  # a condition number at which no direction is near the noise
_CLEAN_GAP = 1e3  # how far above the noise a decay would have to land, had it gone on
_SPARSE_BALANCE = 10  # on FEASIBILITY, since an interior-point method leaves no exact zero


@dataclass(frozen=True, eq=False)
class Residual:
    """The gradient of the Lagrangian, and the size of the terms that cancelled in each entry."""

    survey: Survey
    measure: Measure
    own: Linear
    value: Array
    terms: Array
    curved: bool

    @staticmethod
    def of(
        survey: Survey,
        measure: Measure,
        own: Linear,
        gradient: Array,
        terms: Array,
        curved: bool = True,
    ) -> "Residual":
        value, terms = gradient + own.weight @ own.rows, terms + np.abs(own.weight) @ abs(own.rows)
        curved = curved and bool(survey.diagonal.any())
        return Residual(survey, measure, own, value, terms, curved)

    @cached_property
    def sizes(self) -> Array:
        """The size of each unknown, at the centre and at an optimum alike."""
        return np.abs(self.measure.centre) + self.survey.least

    @cached_property
    def scale(self) -> Array:
        """The terms; if those fall short, with what a vanishing row or slope hides of them."""
        if (np.abs(self.value) <= NOISE * self.terms).all():
            return self.terms
        survey, centre, scale = self.survey, self.measure.centre, self.terms.copy()
        if survey.large:
            return scale + _SPARSE_BALANCE * largest(scale * self.sizes) / self.sizes
        if self.curved:
            roots = np.sqrt(survey.diagonal.clip(0))
            scale += roots * largest(roots * self.sizes)
        for atoms in self.measure.atoms:
            chart = survey.charts[atoms.family]
            if isinstance(chart.family, AffineFamily):
                t = chart.family._domain.neighbours(atoms.t, NEARBY)
                rows = dense(chart.family._whole_sample(np.concatenate(t), centre.size).a)
                scale += atoms.weight @ np.abs(rows).reshape(*t.shape[:2], -1).max(axis=0)
            else:
                scale += atoms.weight.sum() * self._tangent_sizes(atoms.family)
        return scale

    def _tangent_sizes(self, family: int) -> Array:
        """A slope of g may vanish by symmetry, so each is sized by the steepest of them."""
        rows, steps = (
            self.own.rows[self.own.family == family],
            self.survey.steps(self.measure.centre),
        )
        return largest(rows * steps) / steps

    @property
    def balanced(self) -> bool:
        """Whether the weights cancel each entry of the cost's gradient, but for rounding."""
        return all((np.abs(r.value) <= FEASIBILITY * r.scale).all() for r in (self, self._nearer()))

    def _nearer(self) -> "Residual":
        """The same beside the terms of a modest theta, since a huge one must not hide a slope."""
        survey, centre = self.survey, self.measure.centre
        if not self.curved or survey.problem._factor is not None:  # no terms then grow unchecked
            return self
        growth = largest(centre / survey.units) / (MOST_GROWTH * survey.distances.max(initial=1.0))
        if growth <= 1:
            return self
        forces = np.abs(self.own.weight) @ abs(self.own.rows)
        return replace(
            self,
            measure=replace(self.measure, centre=centre / growth),
            value=np.abs(self.value) + EPS / 2 * self.terms,
            terms=survey.problem._gradient(centre / growth)[1] + forces,
        )

    @cached_property
    def widest(self) -> Array:
        """The most slack that each family has anywhere; inf where that says nothing, and last."""
        centre = self.measure.centre
        return np.array([*(_widest(chart, centre) for chart in self.survey.charts), np.inf])

    def reach(self, rows: Linear) -> tuple[Array, Array]:
        """Return the size of each row's terms, and its reach."""
        terms = abs(rows.rows) @ self.sizes + rows.limit
        moves = np.where(rows.equal, 0.0, np.minimum(terms, self.widest[rows.family]))
        return terms, np.abs(rows.slack) + moves


def hidden_fall(residual: Residual, gap: float) -> float:
    """Bound the fall, closely enough for a wanted ``gap``; inf if there is no evidence."""
    survey, enough = residual.survey, _NEGLIGIBLE * gap
    if not residual.terms.any():
        return 0.0
    if survey.large:
        return _sparse_fall(residual, gap) if residual.balanced else np.inf
    fall = np.inf
    if residual.curved and (W := survey.curvature.whitener) is not None:
        w = np.abs(residual.value @ W) + EPS / 2 * residual.terms @ np.abs(W)
        fall = float(w @ w) / 2
    if fall > enough and residual.balanced:
        fall = min(fall, _fall(residual, residual.own, enough))
        if fall > enough:
            fall = min(fall, _fall(residual, _with_samples(residual), enough), _by_mass(residual))
    return fall


def _fall(residual: Residual, rows: Linear, enough: float) -> float:
    """Split r along directions in which the cost and the rows are both diagonal."""
    survey, sizes = residual.survey, residual.sizes
    terms, reach = residual.reach(rows)
    factors = reciprocal(terms)
    M = dense(scale_rows(rows.rows, factors)) * sizes
    F = survey.curvature.factor * sizes if residual.curved else M[:0]
    value, rounding = residual.value * sizes, EPS / 2 * residual.terms * sizes

    axes, unseen = _axes(np.vstack([unit_block(F), M]), value, residual)
    if unseen == np.inf:
        return np.inf
    bends = np.zeros(axes.shape[1])
    if len(F) and bends.size:
        roots, turn = full_svd(F @ axes)
        axes = axes @ turn.T
        bends = (roots - 4 * EPS * np.linalg.norm(np.abs(F) @ np.abs(axes), axis=0)).clip(0) ** 2
    parts = np.abs(value @ axes) + rounding @ np.abs(axes)
    by_cost = np.divide(parts**2 / 2, bends, out=np.full(parts.size, np.inf), where=bends > 0)

    seen = M @ axes
    strengths = (seen**2).sum(axis=0)
    flat = (by_cost > enough / max(parts.size, 1)) & (strengths > NOISE)
    corrections = np.abs(seen[:, flat]) * factors[:, None] * (parts / strengths.clip(NOISE))[flat]
    exact = corrections.sum(axis=1) <= rows.weight
    by_rows = np.where(exact, np.abs(rows.slack), reach) @ corrections
    return unseen + float(by_cost[~flat].sum() + np.minimum(by_cost[flat], by_rows).sum())


def _axes(seen: Array, value: Array, residual: Residual) -> tuple[Array, float]:
    """Return directions that make ``seen`` orthonormal, and what r could gain along the others.

    A direction that nothing sees is harmless only if it is truly redundant. Singular values that
    decay steadily into the noise mean instead that the basis has run out of digits.
    """
    charts = residual.survey.charts
    differenced = any(
        c.derivatives is not None and c.derivatives.family.jac is None for c in charts
    )
    noise = 10 * BACKEND_ROUNDING if differenced else NOISE
    columns = reciprocal(np.linalg.norm(seen, axis=0))
    if (W := whitener(seen * columns, _PLAINLY_SEEN)) is not None:
        return columns[:, None] * W, 0.0
    strengths, axes = full_svd(seen * columns)
    axes, kept = columns[:, None] * axes.T, strengths > noise * strengths[0]
    gain = 0.0
    if not kept.all():
        decay = strengths[kept] / strengths[0] if kept.any() else np.ones(1)
        following = decay[-1] * (decay[1:] / decay[:-1]).min(initial=1.0)
        unseen, scale = axes[:, ~kept], residual.scale * residual.sizes
        if (
            following < _CLEAN_GAP * noise
            or (abs(value @ unseen) > noise * scale @ abs(unseen)).any()
        ):
            return axes, np.inf
        basis = np.linalg.qr(unseen)[0]  # an optimum may lie as far along these as the centre does
        gain = float(np.abs(basis @ (value @ basis)).sum())
    return axes[:, kept] / strengths[kept], gain


def _by_mass(residual: Residual) -> float:
    """Bound the fall of an affine LP whose true multipliers weigh as much as these.

    Wherever they lie, they gain no more than the widest slack. So a family that is met almost
    exactly at every t needs no digits of its basis.
    """
    own = residual.own
    if residual.curved or residual.survey.problem._nonlinear:
        return np.inf
    slack = np.where(own.family < 0, np.abs(own.slack), residual.widest[own.family])
    return float(np.abs(own.weight) @ slack) or np.inf


def _sparse_fall(residual: Residual, gap: float) -> float:
    """Split r by one sparse solve, in which the rows are as stiff as ``gap`` can afford."""
    from scipy.sparse.linalg import splu

    rows, sizes = _with_samples(residual), sp.diags_array(residual.sizes)
    terms, reach = residual.reach(rows)
    M = sp.csr_array(scale_rows(rows.rows, reciprocal(terms))) @ sizes
    P = sizes @ sp.csr_array(residual.survey.problem.P) @ sizes * residual.curved
    stiffness = gap / max(M.shape[0], 1)
    both = P + stiffness * (M.T @ M)
    ridge = NOISE * np.where(both.diagonal() > 0, both.diagonal(), stiffness)
    step = splu(sp.csc_matrix(both + sp.diags_array(ridge))).solve(residual.value * residual.sizes)
    by_rows = stiffness * np.abs(M @ step) @ (reach * reciprocal(terms))
    return float(step @ (P @ step) / 2 + by_rows + ridge @ np.abs(step))


def _widest(chart: Chart, centre: Array) -> float:
    if chart.derivatives is not None:
        return np.inf
    return max(largest(region.sampled.sides(centre)[0]) for region in chart.regions)


def _with_samples(residual: Residual) -> Linear:
    """Return the measure's own rows, and others of no weight that see theta as the problem does."""
    survey, centre, parts = residual.survey, residual.measure.centre, [residual.own]
    wanted = max(8, (2 * centre.size + 50) // max(len(survey.charts), 1))

    def add(rows: Array, limits: Array, family: int) -> None:
        parts.append(linear(rows, limits, centre, np.zeros(len(limits)), family))

    for index, chart in enumerate(survey.charts):
        if chart.derivatives is not None:
            rows = _responses(residual, chart, wanted)
            add(rows, rows @ centre, index)
            # All share the terms of the largest, so that a weak direction stays weak.
            terms = np.full(len(rows), (np.abs(rows) @ residual.sizes).max())
            parts[-1] = parts[-1]._replace(limit=terms)
            continue
        samples: list[Sample] = chart.samples() if survey.large else [chart.spread(wanted)]
        for sample in samples:
            add(*signed(sample, np.abs(sample.limits).argmin(axis=1)), index)
    for block in survey.blocks:
        if not block.equal:
            finite = np.isfinite(block.limits)
            add(block.rows[finite], block.limits[finite], -1)
    return Linear.join(parts)


def _responses(residual: Residual, chart: Chart, wanted: int) -> Array:
    """Return the tangents of a nonlinear family, and secants along what they miss."""
    assert chart.derivatives is not None
    centre = residual.measure.centre.clip(*residual.survey.problem._box())
    t, steps = chart.family._domain.lattice(wanted), residual.survey.steps(centre)
    _, jacobian, _ = chart.derivatives.jacobian(centre, t, steps)
    _, axes = full_svd(jacobian * steps)
    slopes = np.array([chart.derivatives.secant(centre, t, axis * steps) for axis in axes])
    return np.vstack([jacobian, slopes[:, None] * axes / steps])
