"""Families whose rows are polynomials in t."""

from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._core.arguments import real_array
from .._core.box import Box
from .._core.linalg import Array, Matrix, product
from .._core.tolerances import EPS, WIDE_EPS
from .domain import Domain
from .family import Atoms
from .series import ROUNDED_UP, Series, is_series


class PolynomialFamily(Series):
    """An `AffineFamily` whose rows are polynomials in t. Its results are proved.

    On a box, a g that is zero along a whole curve can leave the proof no room. The result is then
    checked, and its ``reason`` says so.

    Parameters
    ----------
    a : array, shape (degree + 1, N)
        ``a[k]`` is the coefficient of ``t**k``. On a box the shape has one such axis for each
        coordinate: ``a[i, j]`` is the coefficient of ``t[0]**i * t[1]**j``.
    b : float, array, callable or None
        The upper limit: a number, coefficients laid out like ``a[..., 0]`` but of any degree, or
        a function of t.
    domain : (low, high), list of (low, high), or Union
    lower : float, array or callable, optional
        The lower limit.
    basis : {"power", "chebyshev"}
        Powers of t, or Chebyshev polynomials scaled to the range of the domain, which stay well
        conditioned at high degree.
    name : str, optional
    curvature : float, optional
        A bound on the second derivative of a limit that is a function. Without it, such a limit
        is a black box and results are only checked.

    Raises
    ------
    ValueError
        If the coefficients, the limits or the domain have the wrong shape.

    Examples
    --------
    ``theta[0] + theta[1] t >= t**2`` on [0, 1]:

    >>> above = PolynomialFamily(np.eye(2), None, (0, 1), lower=[0, 0, 1])
    """

    def __init__(
        self,
        a: Any,
        b: Any,
        domain: Any = (0, 1),
        *,
        lower: Any = None,
        basis: str = "power",
        name: str | None = None,
        curvature: float | None = None,
    ) -> None:
        if basis not in ("power", "chebyshev"):
            raise ValueError(f"basis must be 'power' or 'chebyshev', not {basis!r}.")
        parsed = Domain(domain)
        d, a = parsed.dimension, real_array(a, "a")
        if a.ndim != d + 1 or not a.size:
            raise ValueError(
                f"a must have {d + 1} axes, one of coefficients for each coordinate of t and a "
                f"last one for the unknowns; its shape is {a.shape}."
            )
        limits = {"b": b, "lower": lower}
        series = {key: real_array(c, key) for key, c in limits.items() if is_series(c)}
        for key, c in series.items():
            if c.ndim not in (0, d) or not c.size:
                raise ValueError(f"{key} must be a number or have {d} axes, not shape {c.shape}.")
            series[key] = c.reshape(c.shape or (1,) * d)
        self._shape = tuple(np.max([c.shape[:d] for c in (a, *series.values())], axis=0))
        self._basis = basis
        functions = partial(_polynomials, self._shape, basis, parsed.hull, parsed.widths)

        def padded(c: Array) -> Array:
            room = [(0, full - size) for full, size in zip(self._shape, c.shape, strict=False)]
            return np.pad(c, room + [(0, 0)] * (c.ndim - d)).reshape(-1, *c.shape[d:])

        limits |= {key: padded(c) for key, c in series.items()}
        super().__init__(functions, padded(a), limits, domain, name, curvature)

    def _errors(self) -> Array:
        degrees = product([np.arange(size) for size in self._shape])
        terms = len(degrees) + self._coefficients.shape[1]
        hull = self._domain.hull
        if self._basis == "chebyshev":  # whose slope at the ends is the degree squared
            return EPS * (terms + 3 * (degrees**2).sum(axis=1))
        return (
            EPS
            * (terms + 2 * sum(self._shape))
            * (np.abs(hull).max(axis=0) ** degrees).prod(axis=1)
        )

    @property
    def _cancels(self) -> bool:
        """Whether g may be far smaller than its terms, all of which are ours to evaluate."""
        return self._basis == "power" and not self._black_box_limit

    def _cuts(self, atoms: Atoms, centre: Array) -> tuple[Matrix, Array]:
        if not self._cancels:
            return super()._cuts(atoms, centre)
        return self._sample_of(self._functions(atoms.t.astype(np.longdouble))).signed(atoms.side)

    def _hidden_terms(self, theta: Array, t: Array) -> Array:
        roundings = 2 * (len(self._coefficients) + sum(self._shape))
        share = min(roundings * WIDE_EPS / EPS, 1.0) if self._cancels else 1.0
        return share * super()._hidden_terms(theta, t)

    def _functions_beside(self, t: Array, offsets: Array) -> Array:
        if self._basis == "power":
            return self._functions(t.astype(np.longdouble) + offsets)
        # Measured from the domain's own end, a point keeps its digits however far off that lies.
        widths, from_end = self._domain.widths, (t - self._domain.hull.low) + offsets
        return _polynomials(self._shape, self._basis, Box(0 * widths, widths), widths, from_end)

    def _sides_beside(self, theta: Array, t: Array, offsets: Array) -> Array:
        if self._basis == "power":
            return self._sides(theta, t + offsets)
        return super()._sides_beside(theta, t, offsets)

    def _coefficient_errors(self, theta: Array) -> Array:
        roundings = len(self._coefficients) + theta.size + 2 * sum(self._shape)
        return EPS * roundings * self._sizes(theta)

    def _greatest_powers(self, low: Array, high: Array) -> Array:
        """Every power is greatest at the corner of a cell that is farthest from the origin."""
        return self._functions(np.maximum(np.abs(low), np.abs(high)))

    def _rounding_on(self, theta: Array, low: Array, high: Array) -> Array | float:
        if self._basis != "power":
            return super()._rounding_on(theta, low, high)
        return self._greatest_powers(low, high) @ self._coefficient_errors(theta)

    def _curvature_on(self, theta: Array, low: Array, high: Array) -> Array | float:
        if self._basis != "power":
            return super()._curvature_on(theta, low, high)
        sizes = np.abs(self._side_series(theta)).max(axis=1) + self._coefficient_errors(theta)
        sizes, bends = sizes.reshape(self._shape), np.zeros(self._shape)
        for first, second in product([np.arange(sizes.ndim)] * 2):
            bend = polynomial.polyder(polynomial.polyder(sizes, axis=first), axis=second)
            bends[tuple(map(slice, bend.shape))] += bend
        return self._greatest_powers(low, high) @ bends.ravel() * ROUNDED_UP

    def _derivative_bounds(self, columns: Array, order: int) -> Array:
        # A polynomial is at most the sum of the sizes of its Chebyshev coefficients.
        series, bounds = columns.reshape(*self._shape, -1), np.zeros(columns.shape[1])
        (low, _), widths, d = self._domain.hull, self._domain.widths, len(self._shape)
        for axes in product([np.arange(d)] * order):
            derivative, rounding = series, np.abs(series)
            for axis, size in enumerate(self._shape):
                times = int((axes == axis).sum())
                change = np.eye(size)
                if self._basis == "power":
                    change = _power_to_chebyshev(size, low[axis], widths[axis])
                slope = chebyshev.chebder(np.eye(size), times, 2 / widths[axis])
                derivative = _along(slope @ change, derivative, axis)
                rounding = _along(slope @ np.abs(change), rounding, axis)
            total = np.abs(derivative) + 8 * sum(self._shape) * EPS * rounding
            bounds = np.hypot(bounds, total.reshape(-1, bounds.size).sum(axis=0))
        return bounds


def _along(matrix: Array, series: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, series, (1, axis)), 0, axis)


def _power_to_chebyshev(size: int, low: float, width: float) -> Array:
    """Return the Chebyshev coefficients on [low, low + width] of each power, as columns."""
    change = np.zeros((size, size))
    power: Array = np.ones(1)
    for k in range(size):
        change[: power.size, k] = power
        power = chebyshev.chebmul(power, [low + width / 2, width / 2])
    return change


def _polynomials(shape: tuple[int, ...], basis: str, hull: Box, widths: Array, t: Array) -> Array:
    t = np.reshape(t, (len(t), -1))
    if basis == "power" and len(shape) == 1:
        return np.vander(t[:, 0], shape[0], increasing=True)
    values = np.ones((1, len(t)))  # with the points along the last axis, the loops are long
    for axis, size in enumerate(shape):
        if basis == "power":
            factor = np.ones((size, len(t)), np.result_type(t, float))
            for power in range(1, size):
                np.multiply(factor[power - 1], t[:, axis], out=factor[power])
        else:
            scaled = 2 * (t[:, axis] - hull.low[axis]) / widths[axis] - 1
            factor = chebyshev.chebvander(scaled, size - 1).T
        values = (values[:, None] * factor).reshape(len(values) * size, len(t))
    return values.T
