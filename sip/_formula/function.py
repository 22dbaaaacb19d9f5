"""The one protocol that every function of one real variable answers.

An entry gives its value, its slope and where it turns. Its Taylor series, its direction and its
curvature all follow from the slope, which is written once for numbers, intervals, series and nodes.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._core.linalg import Array
from .._core.tolerances import EPS
from .intervals import Arithmetic, Interval, outward

LINE, POSITIVE = (-np.inf, np.inf), (0.0, np.inf)

LIBRARY_ROUNDINGS = 5
"""The relative error allowed to the math library, in units of 2**-52. NumPy aims at 4 or less."""

_LARGEST = 1e70  # argument, beyond which a slope could underflow and yet matter


class Expansion(NamedTuple):
    """A function near a centre: Taylor coefficients, each within its error, and its range.

    ``remainder`` bounds the size of the next coefficient anywhere in the interval. The powers are
    those of the distance from the centre over ``unit``, which keeps them from underflow.
    """

    coefficients: list[Any]
    errors: list[Any]
    remainder: Any
    span: Interval
    unit: Any = 1.0


def power_of_two(size: Array) -> Array:
    """Return the next power of two, by which a division is exact; 1 for zero or infinity."""
    return np.ldexp(1.0, np.frexp(size)[1])


@dataclass(frozen=True, eq=False)
class Function:
    """A function that acts on each entry. With a ``size``, it maps one number to so many."""

    name: str
    value: Callable[[Array], Array]
    slope: Callable[[Any, Any], Any]  # of the argument and the value
    domain: tuple[float, float] = LINE
    limits: tuple[float, float] = LINE  # of its values
    turns: tuple[float, ...] = ()  # it is monotone between these points
    pole: Callable[[Any], Any] | None = None  # a function of the argument that is zero at its poles
    roundings: Callable[[Array], Any] = lambda x: LIBRARY_ROUNDINGS
    size: int = 1
    breaks: tuple[float, ...] = ()  # knots, at which cells should end
    pieces: tuple[float, ...] = ()  # it is the greatest of these multiples of its argument
    homogeneity: Any = None  # f(c x) is c to this power times f(x), for every c > 0
    term: tuple[str, Any] | None = None  # which terms of a series it is
    # Sums of exponentials of convex functions have a convex logarithm, and likewise for powers.
    makes: Hashable = None
    undoes: Hashable = None
    is_rough: bool = False  # whether it has a kink or a jump at zero
    is_basis: bool = False  # whether its argument is always within its domain, as an index is
    provable: bool = True

    def __call__(self, x: Any) -> Any:
        return x.apply(self) if isinstance(x, Arithmetic) else self.value(x)

    def error(self, x: Array, y: Array) -> Any:
        """Bound the error in the computed value y at x."""
        return EPS * self.roundings(x) * np.abs(y)

    def span(self, x: Interval) -> Interval:
        """Enclose its values on an interval, wherever it is defined."""
        x = x if self.domain is LINE else x.within(*self.domain)
        points = [x.low, x.high, *(np.clip(turn, x.low, x.high) for turn in self.turns)]
        values = [self.value(point) for point in points]
        low, high = reduce(np.minimum, values), reduce(np.maximum, values)
        if self.pole is not None:
            across = self.passes_pole(x)
            low, high = np.where(across, -np.inf, low), np.where(across, np.inf, high)
        y = outward(low, high, self.roundings(x.magnitude) + 1)
        return y if self.limits is LINE else y.within(*self.limits)

    def passes_pole(self, x: Interval) -> Any:
        """Mark the intervals that may have a pole inside."""
        if self.pole is None:
            return np.False_
        distance = self.pole(x.within(*self.domain))
        return (distance.low < 0) & (distance.high > 0)

    def expansion(self, centre: Array, x: Interval, order: int) -> Expansion:
        """Expand about a centre that lies in the interval, to that order."""
        both = Interval(*(np.stack(np.broadcast_arrays(centre, end)) for end in (x.low, x.high)))
        unit = power_of_two(x.high - x.low)
        series = _Series({0: both, 1: Interval(unit, unit)}.get).apply(self)
        coefficients, errors = [], []
        for j in range(order + 1):
            if (known := series[j]) is not None:
                low, high = (_leading(end, 0) for end in (known.low, known.high))
                coefficients.append((low + high) / 2)
                errors.append((high - low) / 2 + EPS * np.abs(high))
            else:
                coefficients.append(0.0)
                errors.append(0.0)
        last, first = series[order + 1], series[0]
        assert first is not None
        remainder = 0.0 if last is None else _leading(last.magnitude, 1)
        remainder = np.where(x.magnitude < _LARGEST, remainder, np.inf)
        return Expansion(
            coefficients, errors, remainder, Interval(first.low[1], first.high[1]), unit
        )


def _leading(stacked: Any, which: int) -> Any:
    """Return the part for the centre (0) or for the interval (1). A constant serves both."""
    return stacked[which] if np.ndim(stacked) > 2 else stacked


class _Series(Arithmetic):
    """A power series with intervals as coefficients, each worked out when first asked for.

    None stands for zero. The recurrences are those of Moore's Interval Analysis (1966).
    """

    def __init__(self, rule: Callable[[int], Interval | None]) -> None:
        self._rule = rule
        self._known: dict[int, Interval | None] = {}
        self._applied: dict[Function, _Series] = {}

    def __getitem__(self, j: int) -> Interval | None:
        if j not in self._known:
            self._known[j] = self._rule(j)
        return self._known[j]

    def __add__(self, other: Any) -> "_Series":
        other = _as_series(other)
        return _Series(lambda j: _sum([self[j], other[j]]))

    def __mul__(self, other: Any) -> "_Series":
        other = _as_series(other)
        return _Series(lambda j: _sum([_product(other, i, self, j - i) for i in range(j + 1)]))

    def apply(self, function: Function) -> "_Series":
        """The derivative of y = f(x) is the slope times that of x, which gives y term by term."""
        if function in self._applied:
            return self._applied[function]
        change: list[_Series] = []

        def rule(j: int) -> Interval | None:
            if not j:
                return function.span(self[0] or Interval(_ZERO, _ZERO))
            if not change:
                rate = _Series(lambda i: _scaled(self[i + 1], i + 1))
                change.append(_as_series(function.slope(self, y)) * rate)
            return _scaled(change[0][j - 1], 1 / j)

        y = self._applied[function] = _Series(rule)
        return y


_ZERO = np.zeros(1)


def _as_series(x: Any) -> _Series:
    if isinstance(x, _Series):
        return x
    x = np.atleast_1d(x)
    # A constant in a slope, such as 2 / sqrt(pi), is itself rounded unless it is whole.
    number = Interval(x, x) if (x == np.round(x)).all() else outward(x, x, 2)
    return _Series({0: number if x.any() else None}.get)


def _scaled(x: Interval | None, factor: float) -> Interval | None:
    return x if x is None or factor == 1 else outward(x.low * factor, x.high * factor, 2)


def _product(first: _Series, i: int, second: _Series, j: int) -> Interval | None:
    if (a := first[i]) is None or (b := second[j]) is None:
        return None
    return b * a


def _sum(terms: list[Interval | None]) -> Interval | None:
    present = [term for term in terms if term is not None]
    return reduce(Interval.__add__, present) if present else None
