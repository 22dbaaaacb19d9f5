"""Polynomial and trigonometric families, which bound their own derivatives for a proof."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import chebyshev, polynomial

from .._base.checks import real_array
from .._base.linalg import Array, product
from .._base.tolerances import EPS, ROUNDING, WIDE_EPS
from .domain import Box, Domain
from .families import AffineFamily, Constant, Sample, chunks

_ROUNDED_UP = 1 + 10 * ROUNDING  # covers the rounding in a sum of positive terms
_FEW_ENTRIES = 10_000
_FEW_WAVES = 40  # with more, summing by steps rounds less than the plain sum is allowed to


class _Series(AffineFamily):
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
        super().__init__(self._rows, upper, domain, lower=lower, name=name, curvature=curvature)
        self._mu = float(self._derivative_bounds(coefficients, 1).sum())
        if not self._black_box_limit:
            self._mu_b = float(self._derivative_bounds(np.transpose(self._series_limits), 1).max())

    def _rows(self, t: Array) -> Array:
        return np.ascontiguousarray(self._functions(t) @ self._mixing)

    def _summed(self, series: Array, t: Array) -> Array:
        """Return series (K, ...) at the user's points, without forming the rows."""
        return self._functions(t) @ series

    def _sides(self, theta: Array, t: Array) -> Array:
        if self._black_box_limit or theta.size != self._coefficients.shape[1]:
            return super()._sides(theta, t)
        own, parts = self._mixing @ theta, []
        for chunk in chunks(self._domain.outward(t), own.size):
            parts.append(self._summed(np.transpose(own - np.array(self._series_limits)), chunk))
        sides = np.concatenate(parts) * self._signs
        return sides if np.isfinite(sides).all() else super()._sides(theta, t)  # which says why

    def _derivative_bounds(self, columns: Array, order: int) -> Array:
        """Bound that derivative of the series in each column, over the domain."""
        raise NotImplementedError

    def _errors(self) -> Array:
        """Bound, for each function, the rounding error that a unit coefficient brings."""
        raise NotImplementedError

    @property
    def _self_proving(self) -> bool:
        return not self._black_box_limit

    def _sizes(self, theta: Array) -> Array:
        """Return the size of each function's coefficient in g, were nothing to cancel."""
        limit = np.abs([np.zeros(len(self._coefficients)), *self._series_limits]).max(axis=0)
        return abs(self._mixing) @ np.abs(theta) + limit

    def _rounding(self, theta: Array) -> float:
        return float(self._errors() @ self._sizes(theta))

    def _term_sizes(self, theta: Array, t: Array) -> Array:
        return np.abs(self._functions(self._domain.outward(t))) @ self._sizes(theta)

    def _constants(self, theta: Array) -> tuple[float | None, float | None]:
        _, of_limit = super()._constants(theta)
        if self._black_box_limit and of_limit is None:
            return None, None
        return None, self._series_bound(theta, 2) + (of_limit or 0.0)

    def _smoothness(self, theta: Array, order: int) -> float:
        return np.inf if self._black_box_limit else self._series_bound(theta, order)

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


def _is_series(limit: Any) -> bool:
    return limit is not None and not callable(limit)


class PolynomialFamily(_Series):
    """An `AffineFamily` whose rows are polynomials in t. Its results are proved.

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
        series = {key: real_array(c, key) for key, c in limits.items() if _is_series(c)}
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
            EPS * (terms + degrees.sum(axis=1)) * (np.abs(hull).max(axis=0) ** degrees).prod(axis=1)
        )

    @property
    def _cancels(self) -> bool:
        """Whether g may be far smaller than its terms, all of which are ours to evaluate."""
        return self._basis == "power" and not self._black_box_limit

    def _sharp_sample(self, t: Array, n: int) -> Sample:
        if not self._cancels:
            return super()._sharp_sample(t, n)
        powers = self._functions(t.astype(np.longdouble))
        limits = powers @ np.transpose(self._series_limits) * self._signs
        return Sample(powers @ self._coefficients, limits, self._signs)

    def _term_sizes(self, theta: Array, t: Array) -> Array:
        roundings = 2 * (len(self._coefficients) + sum(self._shape))
        share = min(roundings * WIDE_EPS / EPS, 1.0) if self._cancels else 1.0
        return share * super()._term_sizes(theta, t)

    def _uncancelled_rows(self, t: Array) -> Array | None:
        if self._basis != "power":
            return None
        return self._functions(np.abs(t)) @ np.abs(self._coefficients)

    def _cell_constants(self, theta: Array, low: Array, high: Array) -> tuple[Array, Array] | None:
        if self._basis != "power" or self._black_box_limit:
            return None
        # Every power is greatest at the corner farthest from the origin.
        powers = self._functions(np.maximum(np.abs(low), np.abs(high)))
        own, limits = self._coefficients @ theta, np.array(self._series_limits)
        errors = EPS * (own.size + theta.size + sum(self._shape)) * self._sizes(theta)
        sizes = (np.abs(own - limits).max(axis=0) + errors).reshape(self._shape)
        bends = np.zeros(self._shape)
        for first, second in product([np.arange(sizes.ndim)] * 2):
            bend = polynomial.polyder(polynomial.polyder(sizes, axis=first), axis=second)
            bends[tuple(map(slice, bend.shape))] += bend
        return powers @ bends.ravel() * _ROUNDED_UP, powers @ errors

    def _derivative_bounds(self, columns: Array, order: int) -> Array:
        # A polynomial is at most the sum of the sizes of its Chebyshev coefficients.
        series, squares = columns.reshape(*self._shape, -1), np.zeros(columns.shape[1])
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
            squares += total.reshape(-1, squares.size).sum(axis=0) ** 2
        return np.sqrt(squares)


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
    values = np.ones((len(t), 1))
    for axis, size in enumerate(shape):
        if basis == "power":
            factor = polynomial.polyvander(t[:, axis], size - 1)
        else:
            factor = chebyshev.chebvander(
                2 * (t[:, axis] - hull.low[axis]) / widths[axis] - 1, size - 1
            )
        values = (values[:, :, None] * factor[:, None, :]).reshape(len(t), -1)
    return values


class TrigonometricFamily(_Series):
    """An `AffineFamily` whose rows are sums of cosines and sines. Its results are proved.

    The row at t is the sum over k of ``cos[k] * cos(w[k] t) + sin[k] * sin(w[k] t)``.

    Parameters
    ----------
    cos, sin : array of shape (K, N), or None
        The coefficients; None means zero.
    b : float, (cos, sin), callable or None
        The upper limit: a number, a pair of coefficient arrays of shape (K,), or a function of t.
    domain : (low, high), or a Union of intervals
    lower : float, (cos, sin) or callable, optional
        The lower limit.
    frequencies : array, shape (K,), optional
        The w, which may be any real numbers. By default 0, 1, ..., K - 1.
    name, curvature
        As for `PolynomialFamily`.

    Raises
    ------
    ValueError
        If the coefficients, the limits or the domain have the wrong shape.

    Examples
    --------
    ``|theta[0] + theta[1] cos t + theta[2] cos 2t| <= 0.1`` on [2, pi]:

    >>> stop_band = TrigonometricFamily(np.eye(3), None, 0.1, (2, np.pi), lower=-0.1)
    """

    def __init__(
        self,
        cos: Any,
        sin: Any,
        b: Any,
        domain: Any = (0, 2 * np.pi),
        *,
        lower: Any = None,
        frequencies: Any = None,
        name: str | None = None,
        curvature: float | None = None,
    ) -> None:
        if not Domain(domain).scalar:
            raise ValueError("domain must be an interval or a Union of intervals, not a box.")
        a = _pair((cos, sin), "cos and sin", 2)
        size = a.shape[1]
        w = np.arange(size) if frequencies is None else real_array(frequencies, "frequencies")
        if w.shape != (size,):
            raise ValueError(f"frequencies must have shape ({size},) to match cos and sin.")
        self._frequencies = np.append(w, 0.0)  # the last carries limits that are numbers
        limits = {"b": b, "lower": lower}
        for key, limit in limits.items():
            if _is_series(limit):
                series = np.zeros((2, size + 1))
                if np.iterable(limit):
                    series[:, :-1] = _pair(limit, f"The pair {key} = (cos, sin)", 1, size)
                else:
                    series[0, -1] = real_array(limit, key)
                limits[key] = series.ravel()
        a = np.pad(a, [(0, 0), (0, 1), (0, 0)]).reshape(2 * size + 2, -1)
        sines = a[size + 1 :].any() or any(
            c[size + 1 :].any() for c in limits.values() if _is_series(c)
        )
        super().__init__(
            partial(_waves, self._frequencies, bool(sines)), a, limits, domain, name, curvature
        )

    def _summed(self, series: Array, t: Array) -> Array:
        w, (cos, sin) = self._frequencies, series.reshape(2, len(series) // 2, -1)
        used = np.flatnonzero(cos.any(axis=1) | sin.any(axis=1))
        if len(used) > _FEW_WAVES and _are_harmonics(w[:-1]):
            values = _by_steps(w[0], cos[:-1] - 1j * sin[:-1], t) + cos[-1]
        else:
            phases = np.multiply.outer(t, w[used])
            values = np.cos(phases) @ cos[used] + (np.sin(phases) @ sin[used] if sin.any() else 0)
        return values.reshape(len(t), *series.shape[1:])

    def _function_bounds(self, order: int) -> Array:
        return np.concatenate(2 * [np.abs(self._frequencies) ** order * _ROUNDED_UP])

    def _errors(self) -> Array:
        phases = np.abs(self._frequencies) * np.abs(self._domain.hull).max()
        return EPS * np.tile(phases + sum(self._coefficients.shape) / 2, 2)

    def _derivative_bounds(self, columns: Array, order: int) -> Array:
        sizes = np.hypot(*columns.reshape(2, len(columns) // 2, -1))
        return np.abs(self._frequencies) ** order @ sizes * _ROUNDED_UP


def _pair(pair: Any, name: str, axes: int, size: int | None = None) -> Array:
    """Stack cosine and sine coefficients, either of which may be None."""
    given = [real_array(part, name) for part in pair if part is not None]
    shapes = {part.shape for part in given}
    shape = shapes.pop() if len(shapes) == 1 and len(pair) == 2 else ()
    if len(shape) != axes or 0 in shape or size not in (None, shape[0]):
        wanted = "(K, N)" if size is None else f"({size},)"
        raise ValueError(f"{name} must be two arrays of shape {wanted}; one may be None.")
    return np.array([np.zeros(shape) if part is None else part for part in pair], float)


def _waves(frequencies: Array, sines: bool, t: Array) -> Array:
    phases = np.multiply.outer(frequencies, t)
    waves = np.zeros((2 * frequencies.size, len(t)))  # as a sparse product reads them
    np.cos(phases, out=waves[: frequencies.size])
    if sines:
        np.sin(phases, out=waves[frequencies.size :])
    return waves.T


def _are_harmonics(w: Array) -> bool:
    """Tell whether they rise by ones from a whole or a half, so that sums of them are exact."""
    return bool(w[0] >= 0 and 2 * w[0] % 1 == 0 and (np.diff(w) == 1).all())


def _by_steps(first: float, series: Array, t: Array) -> Array:
    """Return the real part of ``sum(series[k] * exp(1j * (first + k) * t))``, for series (K, r).

    Each frequency is a giant step and a baby step, so a point takes twice the root of K products.
    Those and the sums lose under ``(5.5 sqrt(K) + 5) EPS`` of the terms.
    """
    (count, columns), stride = series.shape, int(len(series) ** 0.5) + 1
    table = np.zeros((-(-count // stride), stride, columns), complex)
    table.reshape(-1, columns)[:count] = series
    baby, giant = _powers(0.0, 1, stride, t), _powers(first, stride, len(table), t)
    inner = (table.swapaxes(1, 2).reshape(-1, stride) @ baby).reshape(len(table), columns, len(t))
    return (giant[:, None] * inner).real.sum(axis=0).T


def _powers(first: float, step: int, count: int, t: Array) -> Array:
    """Return ``exp(1j * (first + step * k) * t)`` for so many k, shape (count, len(t))."""
    powers, factor = np.empty((count, len(t)), complex), np.exp(1j * step * t)
    powers[0] = np.exp(1j * first * t) if first else 1.0
    for k in range(1, count):
        np.multiply(powers[k - 1], factor, out=powers[k])
    return powers
