"""Families whose rows are sums of cosines and sines."""

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core.arguments import real_array
from .._core.linalg import Array, Matrix, largest
from .._core.tolerances import EPS
from .affine import Sample
from .domain import Domain
from .series import ROUNDED_UP, Series, is_series

_FAR_OFF = 8  # widths of the domain, from zero
_FEW_WAVES = 40  # with more, summing by steps rounds less than the plain sum is allowed to
_FEW_TERMS = 2000  # points times waves; with more, steps are quicker too
_FEW_POINTS, _MANY_POINTS = 200, 1000  # the temporaries of so many stay in the cache


class TrigonometricFamily(Series):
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
        self._many_harmonics = size > _FEW_WAVES and _are_harmonics(w)
        limits = {"b": b, "lower": lower}
        for key, limit in limits.items():
            if is_series(limit):
                series = np.zeros((2, size + 1))
                if np.iterable(limit):
                    series[:, :-1] = _pair(limit, f"The pair {key} = (cos, sin)", 1, size)
                else:
                    series[0, -1] = real_array(limit, key)
                limits[key] = series.ravel()
        a = np.pad(a, [(0, 0), (0, 1), (0, 0)]).reshape(2 * size + 2, -1)
        # Far from zero, w t has lost its last digits, so the waves are restated about the domain.
        low, high = (float(end[0]) for end in Domain(domain).hull)
        self._origin = low if abs(low) > _FAR_OFF * (high - low) else 0.0
        if self._origin:
            turned = partial(_turned, self._frequencies, self._origin)
            a = turned(a)
            limits = {key: turned(c) if is_series(c) else c for key, c in limits.items()}
        sines = a[size + 1 :].any() or any(
            c[size + 1 :].any() for c in limits.values() if is_series(c)
        )
        super().__init__(
            partial(_waves, self._frequencies, self._origin, bool(sines), self._many_harmonics),
            a,
            limits,
            domain,
            name,
            curvature,
        )

    @cached_property
    def _reference(self) -> Sample:
        """Few points show the size of every wave, though not how the waves differ."""
        return self._whole_sample(self._reference_points, self._lb.size)

    def _reference_rows(self, centre: Array) -> tuple[Matrix, Array, Array]:
        return self._spanning_rows().nearer_sides()

    def _widest_slack(self, theta: Array) -> float:
        return largest(self._sides(theta, self._domain.lattice(max(2 * theta.size, 65))))

    def _summed(self, series: Array, t: Array) -> Array:
        return self._summed_from_origin(series, np.subtract(t, self._origin))

    def _with_derivatives(self, series: Array) -> Callable[[Array], Array]:
        """Return a series (2 K,) and three derivatives as one function, (k,) to (k, 4)."""
        w, (cos, sin) = self._frequencies, series.reshape(2, -1, 1)
        turned = (cos - 1j * sin) * self._rates

        def derivatives(t: Array) -> Array:
            t = t - self._origin
            if t.size * w.size > _FEW_TERMS and self._many_harmonics:
                return _by_steps(w[0], turned[:-1], t) + turned[-1].real
            return np.asarray(np.exp(np.multiply.outer(1j * t, w)) @ turned).real

        return derivatives

    @cached_property
    def _rates(self) -> Array:
        return np.vander(1j * self._frequencies, 4, increasing=True)

    def _functions_beside(self, t: Array, offsets: Array) -> Array:
        return _waves(self._frequencies, 0.0, True, False, (t - self._origin + offsets)[:, 0])

    def _sides_beside(self, theta: Array, t: Array, offsets: Array) -> Array:
        from_origin = (t - self._origin + offsets)[:, 0]
        return self._summed_from_origin(self._side_series(theta), from_origin)

    def _summed_from_origin(self, series: Array, t: Array) -> Array:
        w, (cos, sin) = self._frequencies, series.reshape(2, len(series) // 2, -1)
        if self._many_harmonics and np.count_nonzero(series) > _FEW_WAVES:
            values = _by_steps(w[0], cos[:-1] - 1j * sin[:-1], t) + cos[-1]
        else:
            used = np.flatnonzero(cos.any(axis=1) | sin.any(axis=1))
            phases = np.multiply.outer(t, w[used])
            values = np.cos(phases) @ cos[used] + (np.sin(phases) @ sin[used] if sin.any() else 0)
        return values.reshape(len(t), *series.shape[1:])

    def _function_bounds(self, order: int) -> Array:
        return np.concatenate(2 * [np.abs(self._frequencies) ** order * ROUNDED_UP])

    def _errors(self) -> Array:
        phases = np.abs(self._frequencies) * largest(np.subtract(self._domain.hull, self._origin))
        roundings = sum(self._coefficients.shape) / 2 + (8 if self._origin else 0)
        return EPS * np.tile(1.5 * phases + roundings, 2)

    def _derivative_bounds(self, columns: Array, order: int) -> Array:
        sizes = np.hypot(*columns.reshape(2, len(columns) // 2, -1))
        return np.abs(self._frequencies) ** order @ sizes * ROUNDED_UP


def _pair(pair: Any, name: str, axes: int, size: int | None = None) -> Array:
    """Stack cosine and sine coefficients, either of which may be None."""
    given = [real_array(part, name) for part in pair if part is not None]
    shapes = {part.shape for part in given}
    shape = shapes.pop() if len(shapes) == 1 and len(pair) == 2 else ()
    if len(shape) != axes or 0 in shape or size not in (None, shape[0]):
        wanted = "(K, N)" if size is None else f"({size},)"
        raise ValueError(f"{name} must be two arrays of shape {wanted}; one may be None.")
    return np.array([np.zeros(shape) if part is None else part for part in pair], float)


def _turned(frequencies: Array, origin: float, series: Array) -> Array:
    """Return coefficients (2 K, ...) of the same sum as a function of ``t - origin``."""
    phases = frequencies * origin
    exact = [Fraction(w) * Fraction(origin) for w in frequencies.tolist()]
    lost = [float(whole - Fraction(phase)) for whole, phase in zip(exact, phases, strict=True)]
    cos, sin = np.split(series, 2)
    turned = ((cos - 1j * sin).T * np.exp(1j * phases) * np.exp(1j * np.array(lost))).T
    return np.concatenate([turned.real, -turned.imag])


def _waves(frequencies: Array, origin: float, sines: bool, harmonics: bool, t: Array) -> Array:
    """Return the cosines and then the sines, (k, 2 K). Sines that are not needed are zero."""
    count, t = frequencies.size, np.subtract(t, origin)
    waves = np.zeros((len(t), 2, count))
    if harmonics and len(t) * count > _FEW_TERMS:
        _fill_harmonics(waves[:, : 1 + sines, :-1], frequencies[:-1], t)
        waves[:, 0, -1] = 1.0
    else:
        phases = np.multiply.outer(t, frequencies)
        np.cos(phases, out=waves[:, 0])
        if sines:
            np.sin(phases, out=waves[:, 1])
    return waves.reshape(len(t), 2 * count)


def _fill_harmonics(waves: Array, w: Array, t: Array) -> None:
    """Write the cosines of w t, and the sines if there is room, by the addition theorems."""
    stride = int(len(w) ** 0.5) + 1
    baby, giant = (np.exp(1j * np.multiply.outer(t, x)) for x in (np.arange(stride), w[::stride]))
    pairs = baby.view(float).reshape(len(t), stride, 2).swapaxes(1, 2).copy()
    for part, turned in zip(waves.swapaxes(0, 1), (giant.conj(), 1j * giant.conj()), strict=False):
        products = turned.view(float).reshape(len(t), -1, 2) @ pairs
        part[:] = products.reshape(len(t), -1)[:, : len(w)]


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
    flat, values = table.swapaxes(1, 2).reshape(-1, stride), np.empty((len(t), columns))
    for start in range(0, len(t), _MANY_POINTS):
        own = t[start : start + _MANY_POINTS]
        inner = (flat @ _powers(0.0, 1, stride, own)).reshape(len(table), columns, len(own))
        inner *= _powers(first, stride, len(table), own)[:, None]
        values[start : start + _MANY_POINTS] = inner.sum(axis=0).real.T
    return values


def _powers(first: float, step: int, count: int, t: Array) -> Array:
    """Return ``exp(1j * (first + step * k) * t)`` for so many k, shape (count, len(t))."""
    powers, factor = np.empty((count, len(t)), complex), np.exp(1j * step * t)
    powers[0] = np.exp(1j * first * t) if first else 1.0
    if len(t) < _FEW_POINTS:
        powers[1:] = factor
        return np.multiply.accumulate(powers, out=powers)
    for k in range(1, count):  # the same products, in an order that suits long rows
        np.multiply(powers[k - 1], factor, out=powers[k])
    return powers
