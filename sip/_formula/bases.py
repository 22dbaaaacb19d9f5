"""Functions of one number with many values: Chebyshev polynomials, B-splines and black boxes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from math import factorial
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebder

from .._core.linalg import Array
from .._core.tolerances import EPS
from .function import LIBRARY_ROUNDINGS, Expansion, Function
from .intervals import Interval, outward


@dataclass(frozen=True, eq=False)
class _Basis(Function):
    """One derivative of a basis, whose next derivative is known and bounded."""

    is_basis: bool = True
    next: Callable[[], "_Basis"] = field(kw_only=True)
    bound: Callable[[Interval], Array] = field(kw_only=True)  # on the size of its values
    noise: Any = field(kw_only=True)  # the error of its values

    def error(self, x: Array, y: Array) -> Any:
        return self.noise

    def span(self, x: Interval) -> Interval:
        x = x.within(*self.domain)
        middle, most = (x.low + x.high) / 2, self.bound(x)
        radius = np.maximum(x.high - middle, middle - x.low) * (1 + EPS)
        y, reach = self.value(middle), radius * self.next().bound(x) + self.noise
        return outward(y - reach, y + reach).within(np.maximum(-most, self.limits[0]), most)

    def expansion(self, centre: Array, x: Interval, order: int) -> Expansion:
        chain = [self]
        while len(chain) <= order and chain[-1].next().bound(x).any():
            chain.append(chain[-1].next())
        # Across a knot, the first derivative that jumps ends the series.
        steps = enumerate(chain)
        terms = [(one.value(centre) / factorial(j), one.noise / factorial(j)) for j, one in steps]
        last = chain[-1].next().bound(x) / factorial(len(chain))
        coefficients, errors = map(list, zip(*terms, strict=True))
        return Expansion(coefficients, errors, last, self.span(x))


@lru_cache(maxsize=64)
def chebyshev(n: int, order: int = 0) -> _Basis:
    """Return that derivative of the first n Chebyshev polynomials, on [-1, 1]."""
    k = np.arange(float(n))
    at_end = np.prod([(k**2 - i**2).clip(0) / (2 * i + 1) for i in range(order)] or [k**0], axis=0)
    mixing = chebder(np.eye(n), order) if order else None

    def value(x: Array) -> Array:
        table = np.cos(np.arccos(np.clip(x, -1, 1)) * k)
        return table if mixing is None else table[..., : len(mixing)] @ mixing

    def bound(x: Interval) -> Array:
        """Markov's inequality and, inside, Bernstein's on nested intervals."""
        room = ((1 - x.magnitude) * (1 + x.magnitude)).clip(0)
        return np.fmin(at_end, (k * np.sqrt(order / room)) ** order) * (1 + 8 * order * EPS)

    # The mixing has no negative entry, so each sum of its entries is the value at 1.
    roundings = (np.pi * k + 1) * (LIBRARY_ROUNDINGS + 1) + (k + 4 * order) * bool(order)
    return _Basis(
        "chebyshev",
        value,
        lambda x, y: chebyshev(n, order + 1)(x),
        (-1.0, 1.0),
        size=n,
        term=("chebyshev", np.eye(n) if mixing is None else mixing),
        next=lambda: chebyshev(n, order + 1),
        bound=bound,
        noise=EPS * roundings * at_end,
    )


@dataclass(frozen=True, eq=False)
class _BSplines(_Basis):
    """Polynomials on each cell. Past a knot they differ by their highest derivative's jump."""

    degree: int = field(kw_only=True)  # of this derivative

    def expansion(self, centre: Array, x: Interval, order: int) -> Expansion:
        if order < self.degree or self.degree < 0:
            return super().expansion(centre, x, order)
        chain: list[_Basis] = [self]
        while len(chain) <= self.degree:
            chain.append(chain[-1].next())
        coefficients = [one.value(centre) / factorial(j) for j, one in enumerate(chain)]
        errors = [one.noise / factorial(j) for j, one in enumerate(chain)]
        knots = np.array([-np.inf, *self.breaks, np.inf])
        cell = np.searchsorted(knots, centre, "right")
        beyond = np.maximum(knots[cell - 1] - x.low, x.high - knots[cell]) * (1 + EPS)
        jump = 2 * chain[-1].bound(x) / factorial(self.degree)
        errors[0] = errors[0] + np.where(beyond > 0, beyond**self.degree, 0.0) * jump
        return Expansion(coefficients, errors, 0.0, self.span(x))


def bsplines(n: int, degree: int, low: float, high: float) -> Function:
    """Return n B-splines on equal cells of an interval."""
    from scipy.interpolate import BSpline

    edges = np.linspace(low, high, n - degree + 1)
    knots, width = np.pad(edges, degree, "edge"), np.diff(edges).min()

    def design(x: Array, order: int) -> Array:
        """The derivative of a B-spline is a difference of two of the next lower degree."""
        own = knots[order : knots.size - order]
        points = np.nan_to_num(x.ravel()).clip(low, high)
        table = BSpline.design_matrix(points, own, degree - order, extrapolate=True).toarray()
        for lower in range(degree - order + 1, degree + 1):
            own = knots[degree - lower + 1 : knots.size - degree + lower - 1]
            table *= lower / (own[lower:] - own[:-lower])
            table = -np.diff(table, axis=1, prepend=0.0, append=0.0)
        return table.reshape(*x.shape[:-1], n)

    def derivative(order: int) -> _Basis:
        smooth = order <= degree
        most = (2 * degree / width) ** order * (1 + 8 * order * EPS) if smooth else 0.0

        def bound(x: Interval) -> Array:
            support = (x.high >= knots[:n]) & (x.low <= knots[degree + 1 :])
            if smooth:
                return most * support
            jumps = np.searchsorted(edges[1:-1], x.high, "right") > np.searchsorted(
                edges[1:-1], x.low, "right"
            )
            return np.where(support & jumps, np.inf, 0.0)

        return _BSplines(
            "bsplines",
            lambda x: design(x, order) if smooth else np.zeros((*x.shape[:-1], n)),
            lambda x, y: derivative(order + 1)(x),
            (low, high),
            (0.0, 1.0) if not order else (-np.inf, np.inf),
            size=n,
            breaks=tuple(edges[1:-1]),
            term=("spline", max(degree - order, 0)),
            next=lambda: derivative(order + 1),
            bound=bound,
            noise=4 * (degree + 1) * EPS * most,
            degree=degree - order,
        )

    return derivative(0)


@dataclass(frozen=True, eq=False)
class _BlackBox(Function):
    def span(self, x: Interval) -> Interval:
        return Interval(*(np.full((*np.shape(x.low)[:-1], self.size), end) for end in self.limits))


def black_box(name: str, value: Callable[[Array], Array], size: int) -> Function:
    """Return a function of which only values are known."""

    def slope(x: Any, y: Any) -> Any:
        raise ValueError(
            f"{name} is a black box, so it has no derivative. Map its derivative instead, or "
            "write it with NumPy's functions."
        )

    return _BlackBox(name, value, slope, size=size, provable=False)
