"""Interval arithmetic on arrays, rounded outwards.

Rounding is relative, so a bound of zero stays zero and signs survive. An end that cannot be
computed is infinite. Callers silence NumPy's warnings about overflow.
"""

from functools import reduce
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.tolerances import EPS


class Arithmetic:
    """The operators that follow from ``+`` and ``*``, for anything that a slope is written in."""

    __array_ufunc__ = None

    def __add__(self, other: Any) -> Any:
        raise NotImplementedError

    def __mul__(self, other: Any) -> Any:
        raise NotImplementedError

    def apply(self, function: Any) -> Any:
        """Return a `Function` of this."""
        raise NotImplementedError

    def __radd__(self, other: Any) -> Any:
        return self + other

    def __rmul__(self, other: Any) -> Any:
        return self * other

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other


class Interval(Arithmetic):
    """The real numbers from ``low`` to ``high``, entry by entry."""

    def __init__(self, low: Any, high: Any) -> None:
        self.low, self.high = low, high

    @property
    def magnitude(self) -> Array:
        return np.maximum(-self.low, self.high)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __add__(self, other: Any) -> "Interval":
        other = other if isinstance(other, Interval) else Interval(other, other)
        return outward(self.low + other.low, self.high + other.high)

    def __mul__(self, other: Any) -> "Interval":
        if not isinstance(other, Interval):
            other = Interval(other, other)
        factors = (other.low,) if other.low is other.high else (other.low, other.high)
        # The numbers inside are finite, so zero times an infinite end is zero.
        ends = [_nan_to_zero(end * factor) for end in (self.low, self.high) for factor in factors]
        return outward(reduce(np.minimum, ends), reduce(np.maximum, ends))

    def apply(self, function: Any) -> "Interval":
        return function.span(self)

    def total(self, axis: int) -> "Interval":
        """Return the sum along an axis."""
        share = EPS * self.low.shape[axis]
        low, high = (
            (end + sign * share * np.abs(end)).sum(axis=axis)
            for end, sign in ((self.low, -1), (self.high, 1))
        )
        return outward(low, high)

    def within(self, low: Any, high: Any) -> "Interval":
        """Return the nearest part of another interval, which is known to hold the numbers too."""
        return Interval(*(np.fmin(np.fmax(end, low), high) for end in (self.low, self.high)))


def outward(low: Any, high: Any, roundings: Any = 1) -> Interval:
    """Return the interval between two computed ends, each of which may be so many roundings off."""
    share = roundings * EPS
    return Interval(
        np.fmax(low - share * np.abs(low), -np.inf), np.fmin(high + share * np.abs(high), np.inf)
    )


def _nan_to_zero(x: Any) -> Any:
    missing = np.isnan(x)
    return np.where(missing, 0.0, x) if missing.any() else x
