"""Enclosures of a formula on cells: a Taylor model, and an interval that also holds it.

The model closes in on a smooth function at a high order. The interval survives where the model
fails, as at a kink or far out on a tail, and each tightens the other.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.clock import check_time
from .._core.linalg import Array
from .._core.tolerances import EPS
from .elementary import ABS
from .function import Function
from .graph import Add, Apply, Constant, Coordinate, Gather, Maximum, Node, Product, fold
from .intervals import Interval, outward
from .polynomials import ROUNDED_UP, Polynomial, union
from .ranges import span

_MOST_PRODUCTS = 1 << 18  # that the interval of a product of matrices is worth
_ONE = ((),)


class Enclosure(NamedTuple):
    """On each of k cells. The first monomial is the constant, and ends have shape (k, size)."""

    model: Polynomial
    span: Interval

    @staticmethod
    def of(x: Interval) -> "Enclosure":
        """Return an enclosure of any numbers in a range that is the same on every cell."""
        if x.low is x.high:
            exact = x.low[None]
            return Enclosure(Polynomial(_ONE, exact[None]), Interval(exact, exact))
        x = Interval(x.low[None], x.high[None])
        return Enclosure(_level(x), x)

    def upper_bound(self, dimension: int, target: Array) -> Array:
        """Bound each entry on each cell, as closely as a ``target`` (k, 1) calls for."""
        settled = np.where(self.span.high <= target, np.inf, target)
        return np.fmin(self.model.upper_bound(dimension, settled), self.span.high)


def enclose(
    outputs: Sequence[Node],
    given: Mapping[Any, Interval],
    indices: Sequence[Coordinate],
    low: Array,
    high: Array,
    order: int,
) -> list[Enclosure]:
    """Enclose formulas, wherever they are defined, on cells with the corners (k, d).

    ``given`` has the range of each unknown. Callers silence NumPy's warnings.
    """
    check_time()
    known = {symbol: Enclosure.of(x) for symbol, x in given.items()}
    for axis, index in enumerate(indices):
        x = Interval(low[:, axis, None], high[:, axis, None])
        middle = (x.low + x.high) / 2
        reach = np.maximum(x.high - middle, middle - x.low) * (1 + EPS)
        known[index] = Enclosure(Polynomial(((), (axis,)), np.array([middle, reach])), x)

    def rule(node: Node, *args: Enclosure) -> Enclosure:
        if isinstance(node, Constant):
            return Enclosure.of(Interval(node.numbers, node.numbers))
        if isinstance(node, Apply):
            return _composed(node.function, args[0], order)
        if isinstance(node, Maximum):
            return _greater(args[0], args[1], order)
        if isinstance(node, Gather):
            return _gathered(node, args)
        a, b = args
        if isinstance(node, Add):
            return _tightened(a.model.plus(b.model), a.span + b.span)
        if not isinstance(node, Product):
            return _tightened(a.model.times(b.model, order, np.multiply), a.span * b.span)
        cells = max(len(a.span.low), len(b.span.low))
        is_cheap = node.size == 1 or cells * np.prod(node.shape) <= _MOST_PRODUCTS
        plain = span(node, a.span, b.span) if is_cheap else Interval(-np.inf, np.inf)
        return _tightened(a.model.times(b.model, order, node.value, node.shape[1]), plain)

    found = fold(outputs, rule, known)
    return [found[output] for output in outputs]


def _level(x: Interval) -> Polynomial:
    """Return the constant model of an interval."""
    middle = (x.low + x.high) / 2
    middle = np.where(np.isfinite(middle), middle, 0.0)
    return Polynomial(_ONE, middle[None], np.maximum(x.high - middle, middle - x.low) * (1 + EPS))


def _tightened(model: Polynomial, x: Interval) -> Enclosure:
    """Narrow the interval by the model, and give up the model where it says less."""
    centre = model.coefficients[0]
    reach = (model.sizes[1:].sum(axis=0) + model.radius) * ROUNDED_UP
    own = outward(centre - reach, centre + reach)
    x = Interval(np.maximum(x.low, own.low), np.minimum(x.high, own.high))
    poor = ~((model.radius <= x.high - x.low) & (reach < np.inf) & np.isfinite(centre))
    if not poor.any():
        return Enclosure(model, x)
    level = _level(x)
    coefficients = np.where(poor, level.laid_out(model.monomials), model.coefficients)
    radius = np.where(poor, level.radius, model.radius)
    return Enclosure(Polynomial(model.monomials, coefficients, radius), x)


def _gathered(node: Gather, args: Sequence[Enclosure]) -> Enclosure:
    monomials = union(*{a.model.monomials for a in args})
    coefficients = node.value(*[a.model.laid_out(monomials) for a in args])
    radius = node.value(*[a.model.radius + np.zeros(a.model.norm.shape) for a in args])
    return Enclosure(
        Polynomial(monomials, coefficients, radius), span(node, *[a.span for a in args])
    )


def _composed(function: Function, a: Enclosure, order: int) -> Enclosure:
    """Put the argument's change into the function's Taylor series, with Lagrange's remainder."""
    x, model = a.span.within(*function.domain), a.model
    centre = np.clip(model.coefficients[0], x.low, x.high)
    is_level = len(model.monomials) == 1
    terms, errors, remainder, y, unit = function.expansion(centre, x, 0 if is_level else order)
    reach = np.maximum(x.high - centre, centre - x.low) * ((1 + EPS) / unit)
    # A function that is a polynomial has no remainder, however far its argument reaches.
    radius = np.where(remainder == 0, 0.0, remainder * reach) + errors[-1]
    for error in errors[-2::-1]:
        radius = radius * reach + error
    shape = np.broadcast_shapes(np.shape(terms[0]), centre.shape)
    powers = []
    if len(terms) > 1:
        moved = model.radius + np.abs(model.coefficients[0] - centre) * (1 + EPS)
        change = Polynomial(model.monomials[1:], model.coefficients[1:] / unit, moved / unit)
        if [len(monomial) for monomial in change.monomials] == [1]:
            return _tightened(_of_line(terms, change, radius, shape), y)
        powers = [change]
        while len(powers) < len(terms) - 1:
            powers.append(powers[-1].times(change, order, np.multiply))
    monomials = union(_ONE, *(one.monomials for one in powers))
    coefficients = np.zeros((len(monomials), *shape))
    coefficients[0] = terms[0]
    for term, one in zip(terms[1:], powers, strict=True):
        coefficients[one.places_in(monomials)] += term * one.coefficients
        radius = radius + np.abs(term) * (one.radius + order * EPS * one.norm)
    return _tightened(Polynomial(monomials, coefficients, radius * ROUNDED_UP), y)


def _of_line(terms: list[Any], line: Polynomial, radius: Any, shape: Any) -> Polynomial:
    """Do the same for an argument that is linear in one index, where no power has a second term."""
    coefficients, step = np.empty((len(terms), *shape)), line.coefficients[0]
    moved = line.radius
    coefficients[0], power, slope, reach = terms[0], step, 0.0, np.abs(step) + moved
    for j in range(1, len(terms)):
        np.multiply(terms[j], power, out=coefficients[j])
        power = power * step
    for j in range(len(terms) - 1, 0, -1):
        slope = slope * reach + j * np.abs(terms[j])
    # The j-th coefficient has j roundings, which count as much as one in the step.
    radius = radius + slope * (moved + EPS * reach)
    monomials = tuple(line.monomials[0] * j for j in range(len(terms)))
    return Polynomial(monomials, coefficients, radius * ROUNDED_UP)


def _greater(a: Enclosure, b: Enclosure, order: int) -> Enclosure:
    """Use ``(a + b + |a - b|) / 2`` where neither is known to be the greater."""

    def scaled(model: Polynomial, factor: float) -> Polynomial:
        return Polynomial(model.monomials, factor * model.coefficients, abs(factor) * model.radius)

    difference = _tightened(a.model.plus(scaled(b.model, -1)), a.span - b.span)
    mixed = scaled(a.model.plus(b.model).plus(_composed(ABS, difference, order).model), 0.5)
    cases, monomials = [difference.span.low >= 0, difference.span.high <= 0], mixed.monomials
    coefficients = np.select(
        cases, [one.model.laid_out(monomials) for one in (a, b)], mixed.coefficients
    )
    radius = np.select(cases, [a.model.radius, b.model.radius], mixed.radius)
    x = Interval(np.maximum(a.span.low, b.span.low), np.maximum(a.span.high, b.span.high))
    return _tightened(Polynomial(monomials, coefficients, radius), x)
