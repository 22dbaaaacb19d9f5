"""The families that a model's constraints become. Each proves itself from its formula."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.arguments import NotFiniteError
from .._core.linalg import Array, Matrix, dense, largest
from .._core.tolerances import BACKEND_ROUNDING, EPS
from .._formula.calculus import gradients
from .._formula.graph import Node, Unknown, joined, substituted
from .._formula.structure import SPARSE_FROM, Slopes, affine_form, entry, has_kinks, thinned
from .._problem.affine import AffineFamily, Sample
from .._problem.cells import CellBound
from .._problem.derivatives import Derivatives
from .._problem.family import Family
from .._problem.lipschitz import Slope
from .._problem.norms import NormFamily
from .bounded import Bounded
from .infinity import rays, sinks_into_rounding

_STEEPEST = 1e100  # stands in for an infinite curvature, as on the edge of a function's domain


class _Stated(Family):
    """What all three kinds take from their formula."""

    formula: Bounded
    _convexity_is_derived = True

    def _adopt(self, formula: Bounded) -> None:
        self.formula, self._domain, self.breaks = formula, formula.region.domain, formula.breaks
        # The checker asks for the same rounding several times in a row.
        self._last_rounding: tuple[Any, float] = None, 0.0
        self._last_roundings: tuple[Any, Array] = None, np.zeros(0)

    def _finite(self, values: Array, t: Array, what: str = "") -> Array:
        """Return values with a row for each point, or say where they are not finite."""
        if not np.isfinite(values).all():
            bad = t[np.isfinite(values).reshape(len(t), -1).all(axis=1).argmin()]
            point = self._domain.point(bad)
            where = "" if point is None else f" at {self._domain.words(point)}"
            remedy = "Shrink the range of the index" if self._affine else "Give theta0 or bounds"
            raise NotFiniteError(
                f"{what}{self.name} is NaN or infinite{where}. {remedy} to avoid it."
            )
        return values

    def _sides(self, theta: Array, t: Array) -> Array:
        return self._finite(self.formula.values(theta, t), t)

    @property
    def _self_proving(self) -> bool:
        return self.formula.doubt is None

    @property
    def _why_unproved(self) -> str:
        return f"{self.name} {self.formula.doubt}"

    def _blind_spot(self, theta: Array, allowance: Callable[[Array], Array]) -> str | None:
        formula = self.formula
        for t, weight in rays(formula.region):
            blur = np.fmax(allowance(t), formula.rounding(theta, t))
            slacks, terms = -formula.values(theta, t).T, self._terms(theta, t)
            if sinks_into_rounding(slacks / weight, blur / weight, terms / weight):
                return (
                    f"{self.name} nears its limit far out, where its leading terms cancel and "
                    "their rounding could hide a violation; cancel them by hand"
                )
        return None

    def _cell_bound(self, theta: Array, noise: float) -> CellBound | None:
        return self.formula.cell_bound(theta) if self._self_proving else None

    def _errors(self, theta: Array, t: Array, terms: Array) -> Array:
        """Rounding beyond a share of the terms is no excuse for a violation."""
        return np.fmin(self.formula.rounding(theta, t), BACKEND_ROUNDING * terms)

    def _rounding(self, theta: Array) -> float:
        if (key := theta.tobytes()) != self._last_rounding[0]:
            terms = np.asarray(self._extent(theta).terms)
            self._last_rounding = key, largest(self._errors(theta, self._reference_points, terms))
        return self._last_rounding[1]

    def _roundings(self, theta: Array, t: Array, terms: Array) -> Array:
        if (key := (theta.tobytes(), t.tobytes())) != self._last_roundings[0]:
            errors = np.fmin(self.formula.rounding(theta, t), self._rounding(theta))
            self._last_roundings = key, errors
        return 4 * EPS * terms + self._last_roundings[1]

    def _hidden_terms(self, theta: Array, t: Array) -> Array:
        return 2 / EPS * self.formula.rounding(theta.clip(self._lb, self._ub), t)

    def _slope_bound(self, r: float, mu: float | None, mu_b: float | None) -> Slope:
        if not self.formula.region.axes:
            return Slope(0.0, True)
        if mu is None and mu_b is None and (known := self._greatest_slope()) < np.inf:
            return Slope(known, self.formula.region.conditions is None)
        # Samples need finite bounds, and a constant that is given is for the user's own index.
        is_boxed, boxed = np.isfinite(self._ub - self._lb), copy(self)
        boxed._lb, boxed._ub = (
            np.where(is_boxed, end, self._lb.clip(0)) for end in (self._lb, self._ub)
        )
        found = super(_Stated, boxed)._slope_bound(r, mu, mu_b)
        return Slope(found.value, found.certain and self.formula.region.is_box)

    def _greatest_slope(self) -> float:
        return max(self.formula.slope(side, self._lb, self._ub) for side in self.formula.sides)


class AffineFormula(_Stated, AffineFamily):
    """One side, or two that differ only in their sign and limit."""

    def __init__(self, formula: Bounded, name: str) -> None:
        def limit(side: int) -> Any:
            return lambda t: (1 - 2 * side) * self._at(t).limits[:, side]

        lower = limit(1) if len(formula.sides) > 1 else None
        super().__init__(lambda t: self._at(t).a, limit(0), formula.domain, lower=lower, name=name)
        self._adopt(formula)
        self._table = formula.tape([*gradients(formula.sides[0], [formula.theta]), formula.limits])

    def _at(self, t: Array) -> Sample:
        return self._sample(np.reshape(t, (len(t), -1)), self.formula.theta.size)

    def _sample(self, t: Array, n: int) -> Sample:
        rows, limits = (self._finite(part, t) for part in self.formula.run(self._table, None, t))
        return Sample(sp.csr_array(rows) if self._is_sparse else rows, limits, self._signs)

    @cached_property
    def _reference_errors(self) -> list[Array]:
        """The rounding of the rows and the limits at the reference points, and of their sum."""
        t, share = self._reference_points, EPS / 2 * self.formula.theta.size**0.5
        pairs = zip(
            *(self.formula.run(self._table, None, t, flag) for flag in (False, True)), strict=True
        )
        return [np.nan_to_num(error, posinf=0.0) + share * np.abs(value) for value, error in pairs]

    def _rounding(self, theta: Array) -> float:
        rows, limits = self._reference_errors
        error = largest(rows @ np.abs(theta) + limits.max(axis=1))
        return min(error, BACKEND_ROUNDING * largest(self._reference.terms(theta)))

    @cached_property
    def _is_sparse(self) -> bool:
        if self.formula.theta.size <= SPARSE_FROM:
            return False
        return sp.issparse(thinned(self.formula.run(self._table, None, self._domain.lattice(9))[0]))


class SmoothFormula(_Stated):
    """Any g, with exact first and second derivatives in theta."""

    def __init__(self, formula: Bounded, name: str, convex: bool) -> None:
        super().__init__(formula.domain, name)
        self._adopt(formula)
        self.convex, (self._gradient,) = convex, gradients(formula.sides[0], [formula.theta])
        self._exact_curvature = not has_kinks(formula.g)
        self._first_order = formula.tape([formula.sides[0], self._gradient])

    def evaluate(self, theta: Array, t: Array) -> Array:
        return self.formula.values(theta, t.reshape(len(t), -1))[:, 0]

    def jacobian(self, theta: Array, t: Array) -> Array:
        return self.formula.run(self._first_order, theta, t.reshape(len(t), -1))[1]

    def _derivatives(self) -> Derivatives:
        return _ExactDerivatives(self, self._lb, self._ub)

    def _loosened(self, weight: float) -> list[Family]:
        theta, n = Unknown(self.formula.theta.size + 1), self.formula.theta.size
        g = substituted(self.formula.g, {self.formula.theta: theta[:n]}) - theta[n] * weight
        return [
            SmoothFormula(
                replace(self.formula, sides=(g,), theta=theta), str(self.name), self.convex
            )
        ]

    def _tangents(self, theta: Array, t: Array) -> tuple[Array, Array]:
        g, slopes = self.formula.run(self._first_order, theta, t)
        return self._finite(g, t)[:, 0], self._finite(slopes, t, "The slope of ")

    @cached_property
    def _second_order(self) -> Slopes:
        return Slopes(self._gradient, self.formula.theta, defined=True)

    def _curvatures(self, theta: Array, t: Array, weights: Array) -> Array:
        given = self.formula.given(theta, t)
        with np.errstate(all="ignore"):
            hessian = np.vstack([weights @ one for one in self._second_order.blocks(given, len(t))])
        if not np.isfinite(hessian).all():
            hessian = np.nan_to_num(hessian, posinf=_STEEPEST, neginf=-_STEEPEST)
        return (hessian + hessian.T) / 2


@dataclass(frozen=True, eq=False)
class _ExactDerivatives(Derivatives):
    family: SmoothFormula

    def jacobian(
        self, theta: Array, t: Array, typical: Array, margin: float = np.inf
    ) -> tuple[Array, Array, Array]:
        return *self.family._tangents(theta, t), np.zeros(len(t))

    def check_jacobian(self, theta: Array, t: Array, typical: Array) -> None:
        """The formula is our own."""

    def terms(self, theta: Array, t: Array) -> Array:
        g, slopes = self.family._tangents(theta, t)
        return np.abs(g) + np.abs(slopes) @ np.abs(theta)

    def steepness(self, theta: Array, t: Array, size: float) -> Array:
        """Use slopes and curvatures, and secants only where both vanish."""
        g, slopes = self.family._tangents(theta, t)
        few = t[:: -(-len(t) // 5)]
        bends = np.abs(
            self.family._curvatures(theta, few, np.full(len(few), 1 / len(few))).diagonal()
        )
        steepness = np.abs(slopes).max(axis=0) + np.sqrt(
            bends * (bends < _STEEPEST**0.5) * size / 2
        )
        for j in np.flatnonzero(self.family.formula.seen & (steepness == 0)).tolist():
            steepness[j] = self._steepness(theta, j, t, g, size)
        return steepness

    def hessian(self, theta: Array, t: Array, weights: Array, typical: Array) -> Array:
        return self.family._curvatures(theta, t, weights)


class NormFormula(_Stated, NormFamily):
    """``norm(residual) + rest <= 0``, where both are affine."""

    def __init__(self, formula: Bounded, name: str, residual: Node, rest: Node) -> None:
        super().__init__(lambda t: None, 0, 0, formula.domain, name=name)
        self._adopt(formula)
        self._cone, self._fixed = (residual, rest), not residual.indices
        parts: Sequence[Node] = [rest, *(() if self._fixed else _entries(residual))]
        rows = [gradients(part, [formula.theta])[0] for part in parts]
        self._table = formula.tape([joined([formula.at_zero(part) for part in parts]), *rows])
        if self._fixed:
            matrix, constant = affine_form(residual, formula.theta)
            self._residual: tuple[Matrix, Array] = dense(matrix), constant

    def _as_given(self, t: Array, n: int) -> tuple[Array, Array, Array, Array]:
        t = t.reshape(len(t), -1)
        constants, c, *rows = self.formula.run(self._table, None, t)
        if self._fixed:
            a, b = (np.broadcast_to(x, (len(t), *x.shape)) for x in self._residual)
        else:
            a, b = np.stack(rows, axis=1), constants[:, 1:]
        return a, -self._finite(b, t), -self._finite(constants[:, 0], t), -self._finite(c, t)

    def _greatest_slope(self) -> float:
        return sum(self.formula.slope(part, self._lb, self._ub) for part in self._cone)

    def _excess(self, theta: Array, t: Array) -> Array:
        return self.formula.values(theta, t.reshape(len(t), -1))[:, 0]


def _entries(node: Node) -> list[Node]:
    return [entry(node, i) for i in range(node.size)]
