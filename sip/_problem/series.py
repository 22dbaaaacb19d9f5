"""Families that are sums of known functions of t, and so can bound themselves on a cell."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.clock import check_time
from .._core.linalg import Array, Matrix
from .._core.tolerances import EPS, ROUNDING
from .affine import AffineFamily, Sample
from .cells import CellBound, affordable_cells, corner_values
from .family import Atoms, Constant, chunks
from .interpolation import NODES, ORDER, interpolated_bounds

ROUNDED_UP = 1 + 10 * ROUNDING  # covers the rounding in a sum of positive terms
_FEW_ENTRIES = 10_000
_SHORT_TABLE = 1 << 18  # of the functions at some points: it needs no chunks


class Series(AffineFamily):
    """A family whose rows and limits are combinations of K known functions of t.

    ``coefficients`` has shape (K, N), and each limit is a function or has shape (K,).
    """

    def __init__(
        self,
        functions: Callable[[Array], Array],
        coefficients: Array,
        limits: dict[str, Any],
        domain: Any,
        name: str | None,
        curvature: Constant,
    ) -> None:
        self._functions, self._coefficients = functions, coefficients
        self._series_limits = [c for c in limits.values() if isinstance(c, np.ndarray)]
        self._black_box_limit = any(callable(limit) for limit in limits.values())
        upper, lower = (
            partial(self._summed, limit) if isinstance(limit, np.ndarray) else limit
            for limit in (limits["b"], limits["lower"])
        )
        few = (
            coefficients.size > _FEW_ENTRIES
            and np.count_nonzero(coefficients) < coefficients.size / 30
        )
        self._mixing = sp.csr_array(coefficients) if few else coefficients
        self._selection = None  # the one function of each unknown and its factor, as in a filter
        if (np.count_nonzero(coefficients, axis=0) <= 1).all():
            self._selection = np.abs(coefficients).argmax(axis=0), coefficients.sum(axis=0)
        super().__init__(self._rows, upper, domain, lower=lower, name=name, curvature=curvature)
        limits_mu = None
        if not self._black_box_limit:
            limits_mu = float(self._derivative_bounds(np.transpose(self._series_limits), 1).max())
        self.slope_bounds = float(self._derivative_bounds(coefficients, 1).sum()), limits_mu

    def _rows(self, t: Array) -> Array:
        return self._mixed(self._functions(t))

    def _whole_sample(self, t: Array, n: int) -> Sample:
        is_short = len(t) * len(self._coefficients) < _SHORT_TABLE and not self._black_box_limit
        return self._sample(t, n) if is_short else super()._whole_sample(t, n)

    def _mixed(self, functions: Array) -> Array:
        """Return the rows, given the functions' values (k, K)."""
        if self._selection is None:
            return np.ascontiguousarray(functions @ self._mixing)
        rows = functions.take(self._selection[0], axis=1)
        rows *= self._selection[1]
        return rows

    def _sample(self, t: Array, n: int) -> Sample:
        if not self._black_box_limit and n == self._coefficients.shape[1]:
            check_time()
            with np.errstate(all="ignore"):
                sample = self._sample_of(self._functions(self._domain.outward(t)))
                if np.isfinite(sample.a.sum() + sample.limits.sum()):
                    return sample
        return super()._sample(t, n)  # which says what is wrong

    def _summed(self, series: Array, t: Array) -> Array:
        """Return series (K, ...) at the user's points, without forming the rows."""
        return self._functions(t) @ series

    def _sides(self, theta: Array, t: Array) -> Array:
        if self._black_box_limit or theta.size != self._coefficients.shape[1]:
            return super()._sides(theta, t)
        series, parts = self._side_series(theta), []
        for chunk in chunks(self._domain.outward(t), len(series)):
            check_time()
            parts.append(self._summed(series, chunk))
        sides = np.concatenate(parts)
        return sides if np.isfinite(sides).all() else super()._sides(theta, t)  # which says why

    def _side_series(self, theta: Array) -> Array:
        """Return the coefficients of g, shape (K, sides)."""
        return np.transpose(self._mixing @ theta - np.array(self._series_limits)) * self._signs

    def _functions_beside(self, t: Array, offsets: Array) -> Array:
        """Return the functions at ``t + offsets``, both (k, d), where no float need lie."""
        raise NotImplementedError

    def _sides_beside(self, theta: Array, t: Array, offsets: Array) -> Array:
        return self._functions_beside(t, offsets) @ self._side_series(theta)

    def _sample_of(self, functions: Array) -> Sample:
        """Return the rows and limits, given the functions' values (k, K)."""
        limits = functions @ np.transpose(self._series_limits) * self._signs
        return Sample(self._mixed(functions), limits, self._signs)

    def _cuts_between(self, atoms: Atoms, centre: Array) -> tuple[Matrix, Array]:
        if self._black_box_limit:
            return super()._cuts_between(atoms, centre)
        return self._sample_of(self._functions_beside(atoms.t, atoms.offset)).signed(atoms.side)

    def _derivative_bounds(self, columns: Array, order: int) -> Array:
        """Bound that derivative of the series in each column, over the domain."""
        raise NotImplementedError

    def _errors(self) -> Array:
        """Bound, for each function, the rounding error that a unit coefficient brings.

        It includes the effect of moving the point by one rounding.
        """
        raise NotImplementedError

    @property
    def _self_proving(self) -> bool:
        return not self._black_box_limit

    def _sizes(self, theta: Array) -> Array:
        """Return the size of each function's coefficient in g, were nothing to cancel."""
        coefficients, limit, _ = self._absolute
        return coefficients @ np.abs(theta) + limit

    @cached_property
    def _absolute(self) -> tuple[Matrix, Array, Array]:
        """The sizes of the coefficients, of those of the limits, and of the `_errors`."""
        limit = np.abs([np.zeros(len(self._coefficients)), *self._series_limits]).max(axis=0)
        return abs(self._mixing), limit, self._errors()

    def _rounding(self, theta: Array) -> float:
        _, _, errors = self._absolute
        return float(errors @ self._sizes(theta))

    def _rounding_on(self, theta: Array, low: Array, high: Array) -> Array | float:
        """Bound the rounding of g on each cell."""
        return self._rounding(theta)

    def _roundings(self, theta: Array, t: Array, terms: Array) -> Array:
        return 4 * EPS * terms + self._rounding_on(theta, t, t)

    def _hidden_terms(self, theta: Array, t: Array) -> Array:
        return np.abs(self._functions(self._domain.outward(t))) @ self._sizes(theta)

    def _constants(self, theta: Array) -> tuple[float | None, float | None]:
        _, of_limit = super()._constants(theta)
        if self._black_box_limit and of_limit is None:
            return None, None
        return None, self._series_bound(theta, 2) + (of_limit or 0.0)

    def _curvature_on(self, theta: Array, low: Array, high: Array) -> Array | float:
        """Bound the second derivative of g on each cell, where that beats the whole domain's."""
        return np.inf

    def _cell_bound(self, theta: Array, noise: float) -> CellBound | None:
        if self._black_box_limit:
            return super()._cell_bound(theta, noise)
        d = self._domain.dimension
        derivative = self._series_bound(theta, ORDER if d == 1 else 2)

        def on_intervals(low: Array, high: Array, target: Array) -> tuple[Array, Array]:
            offsets = ((high - low) * NODES).reshape(-1, 1)
            sides = self._sides_beside(theta, low.repeat(ORDER, axis=0), offsets)
            sides, rounding = (
                sides.reshape(len(low), ORDER, -1),
                self._rounding_on(theta, low, high),
            )
            bounds = interpolated_bounds(sides, (high - low)[:, 0], derivative, rounding, target)
            return bounds, sides[:, ORDER // 2].max(axis=1)

        def on_boxes(low: Array, high: Array, target: Array) -> tuple[Array, Array]:
            g, radius = corner_values(self, theta, low, high)
            bend = np.minimum(derivative, self._curvature_on(theta, low, high))
            bounds = g.max(axis=(1, 2)) + bend * radius**2 / 2 + self._rounding_on(theta, low, high)
            return bounds, g[:, 0].max(axis=1)

        if d == 1:
            return CellBound(on_intervals, "the series", affordable_cells(10 * ORDER, 1), ORDER)
        return CellBound(on_boxes, "the series", affordable_cells(2**d + 1, 1))

    def _series_bound(self, theta: Array, order: int) -> float:
        """Bound that derivative of all of g but a limit that is a function."""
        own = self._mixing @ theta
        sides = [own - limit for limit in self._series_limits] + [own] * self._black_box_limit
        # Cancellation in forming the sides may hide some of it, which this puts back.
        hidden = (theta.size + 2) * EPS * (abs(self._mixing) @ np.abs(theta))
        bounds = self._derivative_bounds(np.column_stack(sides), order)
        return float(hidden @ self._function_bounds(order) + bounds.max())

    def _function_bounds(self, order: int) -> Array:
        """Bound that derivative of each function."""
        return self._derivative_bounds(np.eye(len(self._coefficients)), order)


def is_series(limit: Any) -> bool:
    """Tell whether a limit is given by coefficients."""
    return limit is not None and not callable(limit)
