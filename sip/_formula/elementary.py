"""The functions that a formula may use, one entry each."""

from dataclasses import dataclass, replace
from functools import cache
from math import factorial
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.tolerances import EPS, TINY
from .function import LIBRARY_ROUNDINGS, LINE, POSITIVE, Expansion, Function
from .intervals import Interval, outward
from .powers import RECIPROCAL, SQUARE, power

UNIT = (-1.0, 1.0)
_TURN = 2 * np.pi


@dataclass(frozen=True, eq=False)
class _Wave(Function):
    """The cosine, delayed by so many quarters of a turn."""

    quarters: int = 0

    def span(self, x: Interval) -> Interval:
        first, last = self.value(x.low), self.value(x.high)
        y = outward(np.minimum(first, last), np.maximum(first, last), LIBRARY_ROUNDINGS + 1)
        turns = outward(x.low / _TURN, x.high / _TURN, 4) - self.quarters / 4
        crest, trough = (np.floor(z.high) >= z.low for z in (turns, turns - 0.5))
        return Interval(np.where(trough, -1.0, y.low), np.where(crest, 1.0, y.high)).within(*UNIT)

    def expansion(self, centre: Array, x: Interval, order: int) -> Expansion:
        cycle = np.cos(centre), np.sin(centre)
        sizes = [EPS * (LIBRARY_ROUNDINGS + 1) * np.abs(wave) for wave in cycle]
        phases = [(self.quarters - j) % 4 for j in range(order + 1)]
        coefficients = [
            cycle[p % 2] * ((-1) ** (p // 2) / factorial(j)) for j, p in enumerate(phases)
        ]
        # The later coefficients are small, so one number covers the error of each.
        errors = [EPS * (LIBRARY_ROUNDINGS + 2) / factorial(j) for j in range(1, order + 1)]
        return Expansion(
            coefficients, [sizes[phases[0] % 2], *errors], 1 / factorial(order + 1), Interval(*UNIT)
        )


@dataclass(frozen=True, eq=False)
class _Impulse(Function):
    """The slope of a jump: zero, except that it takes any value in its limits at zero."""

    def span(self, x: Interval) -> Interval:
        there = (x.low <= 0) & (x.high >= 0)
        return Interval(*(np.where(there, limit, 0.0) for limit in self.limits))


@dataclass(frozen=True, eq=False)
class _Bessel(Function):
    """It and its slope are at most 1 in size, and its error is absolute."""

    def error(self, x: Array, y: Array) -> Any:
        return EPS * (4 * LIBRARY_ROUNDINGS + np.abs(x) ** 0.5)

    def span(self, x: Interval) -> Interval:
        middle = (x.low + x.high) / 2
        y = self.value(middle)
        reach = np.maximum(x.high - middle, middle - x.low) * (1 + EPS) + self.error(middle, y)
        return outward(y - reach, y + reach).within(*UNIT)


def _special(name: str) -> Any:
    def value(*arguments: Any) -> Array:
        from scipy import special

        return getattr(special, name)(*arguments)

    return value


@cache
def bessel(n: int) -> Function:
    """Return the Bessel function of the first kind, of a whole order."""

    def slope(x: Any, y: Any) -> Any:
        return (bessel(n - 1)(x) - bessel(n + 1)(x)) * 0.5 if n else -bessel(1)(x)

    return _Bessel(f"j{n}", lambda x: _special("jv")(n, x), slope)


@cache
def spherical_bessel(n: int) -> Function:
    """Return the spherical one, which for the order 0 is ``sin(x) / x`` without its hole."""

    def value(x: Array) -> Array:
        return _special("spherical_jn")(n, np.abs(x)) * (np.sign(x) if n % 2 else 1.0)

    def slope(x: Any, y: Any) -> Any:
        above = spherical_bessel(n + 1)(x) * (-(n + 1) / (2 * n + 1))
        return above + spherical_bessel(n - 1)(x) * (n / (2 * n + 1)) if n else above

    return _Bessel("sinc", value, slope)


def _exact(x: Array) -> int:
    return 0


def _log(x: Array) -> Array:
    """A number that has underflowed has lost its digits, and counts as zero."""
    return np.log(x * (np.abs(x) >= np.finfo(float).tiny))


def _gauss(x: Any) -> Any:
    return EXP(-SQUARE(x)) * (2 / np.pi**0.5)


_OVER_ROOT = power(-0.5)
_DOUBLET: Function = _Impulse("0", np.zeros_like, lambda x, y: y)
_IMPULSE = _Impulse("0", np.zeros_like, lambda x, y: _DOUBLET(x), limits=POSITIVE)

SIGN = Function(
    "sign", np.sign, lambda x, y: _IMPULSE(x), roundings=_exact, homogeneity=0.0, is_rough=True
)
ABS = Function(
    "abs",
    np.abs,
    lambda x, y: SIGN(x),
    turns=(0.0,),
    roundings=_exact,
    breaks=(0.0,),
    pieces=(1.0, -1.0),
    homogeneity=1.0,
    is_rough=True,
)
EXP = Function("exp", np.exp, lambda x, y: y, limits=POSITIVE, makes="exp")
EXPM1 = Function("expm1", np.expm1, lambda x, y: EXP(x), limits=(-1.0, np.inf))
LOG = Function("log", _log, lambda x, y: RECIPROCAL(x), POSITIVE, pole=lambda x: x, undoes="exp")
LOG1P = Function(
    "log1p", np.log1p, lambda x, y: RECIPROCAL(x + 1), (-1.0, np.inf), pole=lambda x: x + 1
)
COS: Function = _Wave("cos", np.cos, lambda x, y: -SIN(x), term=("wave", 1.0))
SIN: Function = _Wave("sin", np.sin, lambda x, y: COS(x), term=("wave", -1j), quarters=1)
TAN = Function("tan", np.tan, lambda x, y: SQUARE(y) + 1, pole=COS)
ARCSIN = Function("arcsin", np.arcsin, lambda x, y: _OVER_ROOT((1 - x) * (1 + x)), UNIT)
ARCCOS = Function("arccos", np.arccos, lambda x, y: -_OVER_ROOT((1 - x) * (1 + x)), UNIT)
ARCTAN = Function("arctan", np.arctan, lambda x, y: RECIPROCAL(SQUARE(x) + 1))
SINH: Function = Function("sinh", np.sinh, lambda x, y: COSH(x))
COSH: Function = Function(
    "cosh", np.cosh, lambda x, y: SINH(x), limits=(1.0, np.inf), turns=(0.0,), makes="exp"
)
TANH = Function("tanh", np.tanh, lambda x, y: (1 - y) * (1 + y), limits=UNIT)
ARCSINH = Function("arcsinh", np.arcsinh, lambda x, y: _OVER_ROOT(SQUARE(x) + 1))
ARCCOSH = Function("arccosh", np.arccosh, lambda x, y: _OVER_ROOT((x - 1) * (x + 1)), (1.0, np.inf))
ARCTANH = Function(
    "arctanh",
    np.arctanh,
    lambda x, y: RECIPROCAL((1 - x) * (1 + x)),
    UNIT,
    pole=lambda x: (1 - x) * (1 + x),
)
ERF = Function("erf", _special("erf"), lambda x, y: _gauss(x), limits=UNIT)
ERFC = Function(
    "erfc",
    _special("erfc"),
    lambda x, y: -_gauss(x),
    limits=(0.0, 2.0),
    roundings=lambda x: 4 * LIBRARY_ROUNDINGS + np.minimum(x * x, 1e3),  # it takes exp(-x * x)
)
EXPIT: Function = Function("expit", _special("expit"), lambda x, y: y * EXPIT(-x), LINE, (0.0, 1.0))
SOFTPLUS = Function("softplus", lambda x: np.logaddexp(0, x), lambda x, y: EXPIT(x), LINE, POSITIVE)

# At zero the slope of the entropy is infinite. The tangent at TINY serves, and is true to TINY.
_FINITE_LOG = replace(LOG, value=lambda x: np.log(np.maximum(x, TINY)))
ENTR = Function(
    "entr", _special("entr"), lambda x, y: -_FINITE_LOG(x) - 1, POSITIVE, turns=(np.exp(-1),)
)
