"""Random expressions against mpmath: enclosures, derivatives, convexity and proved suprema."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import numpy as np
from scipy import special

import sip
from sip._compile.region import Axis, Region
from sip._formula.calculus import gradients
from sip._formula.convexity import Analysis
from sip._formula.intervals import Interval
from sip._formula.structure import Slopes
from sip._formula.tape import Tape

DIGITS = 60


def _power(p):
    return (lambda x: x**p), (lambda x: mp.power(x, p))


def _sinc(x):
    return mp.sinc(x * mp.mpf(np.pi))


UNARY = {
    "exp": (np.exp, mp.exp),
    "expm1": (np.expm1, mp.expm1),
    "log": (np.log, mp.log),
    "log1p": (np.log1p, mp.log1p),
    "sqrt": (np.sqrt, mp.sqrt),
    "cos": (np.cos, mp.cos),
    "sin": (np.sin, mp.sin),
    "tan": (np.tan, mp.tan),
    "arcsin": (np.arcsin, mp.asin),
    "arccos": (np.arccos, mp.acos),
    "arctan": (np.arctan, mp.atan),
    "sinh": (np.sinh, mp.sinh),
    "cosh": (np.cosh, mp.cosh),
    "tanh": (np.tanh, mp.tanh),
    "arcsinh": (np.arcsinh, mp.asinh),
    "arccosh": (np.arccosh, mp.acosh),
    "arctanh": (np.arctanh, mp.atanh),
    "abs": (abs, abs),
    "sign": (np.sign, mp.sign),
    "erf": (special.erf, mp.erf),
    "erfc": (special.erfc, mp.erfc),
    "expit": (special.expit, mp.sigmoid),
    "softplus": (lambda x: np.logaddexp(0, x), lambda x: mp.log1p(mp.exp(x))),
    "entr": (special.entr, lambda x: -x * mp.log(x) if x else x),
    "sinc": (np.sinc, _sinc),
    "j0": (special.j0, lambda x: mp.besselj(0, x)),
    "j1": (special.j1, lambda x: mp.besselj(1, x)),
    # Their Taylor coefficients are far outside the range of floats.
    "huge pole": (lambda x: 1e38 / (1e38 * x), lambda x: 1 / x),
    "huge log": (lambda x: np.log(1e39 * x), lambda x: mp.log(1e39 * x)),
    "tiny root": (lambda x: 1e30 * np.sqrt(1e-60 * x), lambda x: 1e30 * mp.sqrt(1e-60 * x)),
    **{f"**{p}": _power(p) for p in (2, 3, 4, 7, -1, -2, 1.5, 0.3, -0.5)},
}
BINARY = {
    "+": (lambda a, b: a + b,) * 2,
    "-": (lambda a, b: a - b,) * 2,
    "*": (lambda a, b: a * b,) * 2,
    "/": (lambda a, b: a / b,) * 2,
    "max": (np.maximum, max),
    "min": (np.minimum, min),
    "hypot": (np.hypot, mp.hypot),
    "turn": (
        lambda a, b: (np.exp(1j * a) * (b + 2j)).imag,
        lambda a, b: b * mp.sin(a) + 2 * mp.cos(a),
    ),
}


class Undefined(Exception):
    pass


def real(x):
    if not (isinstance(x, mp.mpf) and abs(x) < 1e12):
        raise Undefined
    return x


@dataclass(frozen=True)
class Case:
    seed: int
    indices: list
    x: Any
    expression: Any
    exact: Any  # of the indices and then the unknowns, in mpmath
    theta: Any

    def value(self, *point):
        try:
            return real(self.exact([mp.mpf(one) for one in point]))
        except (ZeroDivisionError, ValueError, OverflowError):
            raise Undefined from None


def _basis(rng, t, axis):
    """A random sum of powers, waves, Chebyshev polynomials or B-splines."""
    n, kind = int(rng.integers(4, 12)), rng.integers(4)
    c, k = rng.normal(size=n), np.arange(n)
    if kind == 0:
        return t**k @ c, lambda p: mp.fdot(c, [p[axis] ** int(j) for j in k])
    if kind == 1:
        return c @ np.cos(k * t), lambda p: mp.fdot(c, [mp.cos(int(j) * p[axis]) for j in k])
    if kind == 2:
        scale = 2 / (t.upper - t.lower)
        return t.chebyshev(n) @ c, lambda p: mp.fdot(
            c, [mp.chebyt(int(j), (p[axis] - t.lower) * scale - 1) for j in k]
        )
    degree = int(rng.integers(1, 4))
    knots = np.pad(np.linspace(t.lower, t.upper, n - degree + 1), degree, "edge")

    def de_boor(p):
        cell = min(max(i for i in range(len(knots)) if knots[i] <= p[axis] or i <= degree), n - 1)
        d = [mp.mpf(one) for one in c[cell - degree : cell + 1]]
        for r in range(1, degree + 1):
            for j in range(degree, r - 1, -1):
                low, high = mp.mpf(knots[j + cell - degree]), knots[j + 1 + cell - r]
                d[j] = d[j - 1] + (p[axis] - low) / (high - low) * (d[j] - d[j - 1])
        return d[degree]

    return t.bsplines(n, degree) @ c, de_boor


def _grown(rng, indices, x, depth):
    if not depth:
        leaves, which = [*indices, *x], int(rng.integers(len(indices) + x.size))
        which = which if rng.random() < 0.7 else int(rng.integers(len(indices)))
        if which < len(indices) and rng.random() < 0.25:
            return _basis(rng, indices[which], which)
        a, b = rng.choice([1, -1, rng.normal(), 5 * rng.normal()]), rng.choice([0, 1, rng.normal()])
        return leaves[which] * a + b, lambda p: p[which] * mp.mpf(a) + b
    first, f = _grown(rng, indices, x, depth - 1)
    if rng.random() < 0.55:
        ours, theirs = UNARY[rng.choice(list(UNARY))]
        return ours(first), lambda p: real(theirs(f(p)))
    second, g = _grown(rng, indices, x, int(rng.integers(depth)))
    ours, theirs = BINARY[rng.choice(list(BINARY), p=np.array([3, 2, 3, 1, 1, 1, 1, 1]) / 13)]
    return ours(first, second), lambda p: real(theirs(f(p), g(p)))


def generate(seed):
    rng = np.random.default_rng([8, seed])
    while True:
        lows = rng.choice([0, -1, 0.25, rng.normal()], rng.choice([1, 1, 2, 3]))
        indices = [sip.Index(low, low + rng.choice([0.5, 1, 2])) for low in lows]
        x = sip.Variable(2)
        case = Case(
            seed, indices, x, *_grown(rng, indices, x, rng.integers(1, 5)), rng.normal(size=2)
        )
        with suppress(Undefined), mp.workdps(DIGITS):
            case.value(*(t.lower + 0.37 * (t.upper - t.lower) for t in indices), *case.theta)
            return case


def solvers(case):
    """The least z above the expression, with the unknowns held."""

    def solve():
        z = sip.Variable()
        try:
            model = sip.Model(z, [case.expression <= z, case.x == case.theta])
            return sip.verify(model, {case.x: case.theta, z: 0.0})
        except ValueError as error:  # a pole or an undefined value
            return error

    return [solve]


def _leaves(case):
    return [t._tensor.real for t in case.indices], case.x._tensor.real


def _points(case, rng, count):
    low, high = np.transpose([(t.lower, t.upper) for t in case.indices])
    return low + (high - low) * rng.random((count, low.size)), low, high


def broken_enclosure(case):
    """On cells of every width, also at the ends, the exact value lies within the bounds."""
    rng, (leaves, x) = np.random.default_rng(case.seed), _leaves(case)
    region, node = Region(tuple(map(Axis.of, leaves))), case.expression._tensor.real
    centres, first, last = _points(case, rng, 12)
    centres[:2], widths = [first, last], 10 ** rng.uniform(-9, 0.3, (12, 1))
    widths[::2] **= 0.25
    low, high = (centres - widths).clip(first, last), (centres + widths).clip(first, last)
    samples = [
        [a, b, *(a + (b - a) * rng.random((3, a.size))).clip(a, b)]
        for a, b in zip(low, high, strict=True)
    ]
    values = [[] for _ in samples]
    for own, points in zip(values, samples, strict=True):
        for t in points:
            with suppress(Undefined):
                own.append(case.value(*t, *case.theta))
    for sign in (1, -1):
        tops = [max((sign * value for value in own), default=-mp.inf) for own in values]
        # The greatest sample as the target makes each bound as tight as it can be.
        target = np.array([float(top) for top in tops])
        bounds = region.upper_bounds(
            node * sign, {x: Interval(case.theta, case.theta)}, low, high, target
        )
        for top, bound, a, b in zip(tops, bounds, low, high, strict=True):
            if not top <= bound + mp.mpf("1e-300"):
                return f"{sign} * {case.expression} is {top} on {a}, {b}, above its bound {bound!r}"
    return None


def wrong_derivative(case):
    """Along each index to second order, and the gradient and the Hessian in the unknowns."""
    rng, (leaves, x) = np.random.default_rng(case.seed), _leaves(case)
    (t,), d = _points(case, rng, 1)[0], len(leaves)
    point, given = (
        [*t, *case.theta],
        {x: case.theta} | {a: t[None, i : i + 1] for i, a in enumerate(leaves)},
    )
    (gradient,) = gradients(case.expression._tensor.real, [x])
    hessian = np.vstack(list(Slopes(gradient, x).blocks(given)))[:, 0]
    slopes = [case.expression.diff(index)._tensor.real for index in case.indices]
    if any(np.isinf(value).any() for value in Tape([gradient, *slopes]).every(given)):
        return None  # the chain rule has met a slope that is infinite in floats, as a root's at 0
    found = {(d + i,): slope for i, slope in enumerate(Tape([gradient]).at(given, 1)[0][0])}
    found |= {(d + i, d + j): hessian[i, j] for i in range(2) for j in range(2)}
    for i, index in enumerate(case.indices):
        for order in (1, 2):
            node = case.expression.diff(index, order)._tensor.real
            found[(i,) * order] = Tape([node]).at(given, 1)[0][0, 0]
    with suppress(Undefined):
        size = abs(case.value(*point))
        exact = {
            key: mp.diff(case.value, point, tuple(np.bincount(key, minlength=d + 2).tolist()))
            for key in found
        }
        size += max(map(abs, exact.values()))
        (noise,) = Tape([case.expression._tensor.real]).at(given, 1, rounding=True)[0][0]
        share = 1e-7 + 1e3 * noise / (abs(case.value(*point)) + 1e-300)
        for key, value in found.items():
            if not abs(value - exact[key]) <= share * size + 1e-12:
                return f"the derivative {key} of {case.expression} is {exact[key]}, not {value}"
    return None


def false_convexity(case):
    """What the rules call convex lies below its chords."""
    rng, (_, x) = np.random.default_rng(case.seed), _leaves(case)
    low = np.where(rng.random(2) < 0.5, case.theta - rng.random(2), -np.inf)
    high = np.where(rng.random(2) < 0.5, case.theta + rng.random(2), np.inf)
    for sign in (1, -1):
        node = case.expression._tensor.real * sign
        if node.degree > 1 and Analysis(node, {x: Interval(low, high)}, lambda _: False).is_convex:
            for t in _points(case, rng, 12)[0]:
                a, b = (case.theta + rng.normal(size=(2, 2)) * 3 * rng.random()).clip(low, high)
                middle = [(mp.mpf(p) + q) / 2 for p, q in zip(a, b, strict=True)]
                with suppress(Undefined):
                    chord = (case.value(*t, *a) + case.value(*t, *b)) / 2
                    if sign * (case.value(*t, *middle) - chord) > 1e-40:
                        return f"{sign} * {case.expression} is not convex"
    return None


def false_claim(case, answers):
    with mp.workdps(DIGITS):
        if (
            isinstance(found := answers[0], sip.Verification)
            and case.expression._tensor.real.indices
        ):
            for t in _points(case, np.random.default_rng(case.seed), 20)[0]:
                with suppress(Undefined):
                    if (value := case.value(*t, *case.theta)) > found.violation_bound + 1e-300:
                        return f"{case.expression} is {value}, above {found.violation_bound}"
        return broken_enclosure(case) or wrong_derivative(case) or false_convexity(case)
