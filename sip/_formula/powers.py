"""Powers with constant exponents."""

from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.tolerances import EPS
from .function import LIBRARY_ROUNDINGS, LINE, POSITIVE, Expansion, Function, power_of_two
from .intervals import Interval, outward

_QUICK: dict[float, Any] = {
    2.0: np.square,
    0.5: np.sqrt,
    -1.0: lambda x: 1 / x,
    1.0: lambda x: x,
    0.0: np.ones_like,
}
_MOST_PRODUCTS = 64  # a table of powers is quicker by products, and each loses half a rounding
_LONG_ROW = 150  # from so many points on, a call for each power beats one accumulation
_MOST_LOG = 750  # of any float


@dataclass(frozen=True, eq=False)
class _Power(Function):
    def span(self, x: Interval) -> Interval:
        return _span(x, self.homogeneity)

    def passes_pole(self, x: Interval) -> Any:
        return _across(x, self.homogeneity)

    def expansion(self, centre: Array, x: Interval, order: int) -> Expansion:
        p = np.atleast_1d(self.homogeneity)
        factors, exponents = _derivatives(tuple(p.tolist()), order)
        unit = power_of_two(x.magnitude)
        lowered, base, scale = exponents[:-1, None], centre / unit, np.power(unit, p)
        terms = factors[:-1, None] * _raised(base, lowered) * scale
        roundings = LIBRARY_ROUNDINGS + 2 * np.arange(len(terms))[:, None, None]
        if (p != np.round(p)).any():  # such an exponent may have been rounded on its way down
            lost = np.abs(lowered * np.log(np.abs(base))) * (lowered != p)
            roundings = roundings + LIBRARY_ROUNDINGS + lost
        last = np.abs(factors[-1]) * (1 + 4 * _MOST_LOG * EPS)
        if last.any():
            last = last * _span(x * (1 / unit), exponents[-1]).magnitude * scale
        return Expansion(
            list(terms), list(EPS * roundings * np.abs(terms)), last, self.span(x), unit
        )


@lru_cache(maxsize=256)
def _derivatives(exponents: tuple[float, ...], order: int) -> tuple[Array, Array]:
    """Return the factors and exponents of Taylor's terms and remainder, until they vanish."""
    p, j = np.array(exponents), np.arange(order + 2)[:, None]
    factors = np.ones((order + 2, p.size))
    for i in range(order + 1):
        factors[i + 1] = factors[i] * (p - i) / (i + 1)
    kept = factors.any(axis=1).sum() + 1
    return factors[:kept], np.where(factors == 0, 0.0, p - j)[:kept]


def _raised(x: Array, p: Any) -> Array:
    """Return a power of numbers in its domain. NumPy's own is far slower for negative ones."""
    y = np.power(np.abs(x), p)
    return np.copysign(y, x, out=y, where=p % 2 == 1)


def _across(x: Interval, p: Any) -> Any:
    return (p < 0) & (p == np.round(p)) & (x.low < 0) & (x.high > 0)


def _span(x: Interval, p: Any) -> Interval:
    """A power is monotone on each side of zero, and one that is no whole number has one side."""
    floor = np.where(p == np.round(p), -np.inf, 0.0)
    low, high = np.maximum(x.low, floor), np.maximum(x.high, floor)
    # The sign of a zero decides that of the infinity at a pole.
    low, high = low + 0.0, np.where(low < 0, -(0.0 - high), high + 0.0)
    first, last = _raised(low, p), _raised(high, p)
    least, most = np.minimum(first, last), np.maximum(first, last)
    least = np.where((low < 0) & (high > 0) & (p > 0), np.minimum(least, 0.0), least)
    if np.any(p < 0):
        across = _across(x, p)
        least, most = np.where(across, -np.inf, least), np.where(across, np.inf, most)
    return outward(least, most, LIBRARY_ROUNDINGS + 1)


def power(exponents: Any, *, flat: bool = False) -> Function:
    """Return the power with one exponent, or with one for each entry.

    The root in a norm is ``flat``: at zero its slope counts as zero, which is a subgradient.
    """
    p = np.asarray(exponents, float).ravel()
    return _one_power(float(p[0]), flat) if (p == p[0]).all() else _powers(p)


@cache
def _one_power(p: float, flat: bool) -> Function:
    def value(x: Array) -> Array:
        y = _QUICK[p](x) if p in _QUICK else np.power(x, p)
        return np.where(x == 0, 0.0, y) if flat and p < 0 else y

    def slope(x: Any, y: Any) -> Any:
        if p < 0 and not flat:  # no higher power is formed, which could underflow
            return y * (y if p == -1 else RECIPROCAL(x)) * p
        return 0.0 if not p else (x if p == 2 else _one_power(p - 1, flat)(x)) * p

    return _Power(
        "sqrt" if p == 0.5 else f"the power {p:g}",
        value,
        slope,
        LINE if p.is_integer() else POSITIVE,
        pole=(lambda x: x) if p < 0 else None,
        roundings=lambda x: 0.5 if p in _QUICK else LIBRARY_ROUNDINGS,
        homogeneity=p,
        term=("power", p) if p >= 0 and p.is_integer() else None,
        is_rough=flat,
        makes=p if p > 1 else None,
        undoes=1 / p if 0 < p < 1 else None,
    )


def _powers(p: Array) -> Function:
    """Exponents must be all whole or all not, and all negative or all not: see `kinds`."""
    whole = bool((p == np.round(p)).all())
    natural = whole and p.min() >= 0
    tabled = natural and p.max() <= min(_MOST_PRODUCTS, 2 * p.size)
    roundings = np.maximum(p / 2, LIBRARY_ROUNDINGS) if tabled else LIBRARY_ROUNDINGS
    lowered: list[Function] = []

    def slope(x: Any, y: Any) -> Any:
        if not lowered:
            lowered.append(power(np.where(p == 0, 0.0, p - 1)))
        return lowered[0](x) * p

    return _Power(
        "a power",
        partial(_table, p.astype(int), int(p.max())) if tabled else lambda x: np.power(x, p),
        slope,
        LINE if whole else POSITIVE,
        pole=(lambda x: x) if p.min() < 0 else None,
        roundings=lambda x: roundings,
        size=p.size,
        homogeneity=p,
        term=("power", p) if natural else None,
    )


def _table(p: Array, degree: int, x: Array) -> Array:
    if x.shape[-1] > 1:
        return np.power(x, p)
    table = np.empty((degree + 1, x.size))
    table[0], table[1:] = 1.0, x.ravel()
    if x.size < _LONG_ROW:
        np.multiply.accumulate(table, out=table)
    else:
        for before, row in pairwise(table[1:]):
            row *= before
    return table[p].T.reshape(*x.shape[:-1], p.size)


def kinds(exponents: Array) -> Array:
    """Label exponents alike if their powers have one domain."""
    return 2 * (exponents == np.round(exponents)) + (exponents < 0)


SQUARE, SQRT, RECIPROCAL = power(2), power(0.5), power(-1)
