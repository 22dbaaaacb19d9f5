"""Recognising polynomials and sums of waves in one index, whose families have quicker methods."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._core.linalg import Array
from .._core.tolerances import EPS
from .._formula.calculus import derivative, gradients
from .._formula.graph import (
    Add,
    Apply,
    Constant,
    Coordinate,
    Gather,
    Multiply,
    Node,
    Product,
    fold,
    joined,
)
from .._formula.ranges import ranges
from .._problem.family import Family
from .._problem.polynomial import PolynomialFamily
from .._problem.trigonometric import TrigonometricFamily
from .bounded import Bounded
from .interpolant import chebyshev_table
from .region import Axis, Region

_MOST_TERMS = 4_000_000
_MOST_CANCELLATION = 100
_MOST_DECADES = 100  # that the highest power may be from 1, far short of overflow
_NEAR = 2  # widths of the range from zero; farther out, powers and phases would lose digits


class _NoSeries(Exception):
    """The formula is not of this form, or would be longer or less accurate in it."""


class _Terms(NamedTuple):
    """A vector, whose entry ``owner[i]`` has a term ``factor[i]`` times the function ``key[i]``.

    Keys are exponents of t, frequencies of ``exp(1j * key * t)``, or degrees of Chebyshev's.
    """

    kind: str | None  # None for constants
    size: int
    owner: Array
    key: Array
    factor: Array

    def of_entries(self, entries: Array) -> tuple[Array, Array]:
        """Return the terms of each of some entries in turn, and which of those each belongs to."""
        counts = np.bincount(self.owner, minlength=self.size)
        wanted = counts[entries]
        if wanted.sum() > _MOST_TERMS:
            raise _NoSeries
        which = np.arange(entries.size).repeat(wanted)
        starts = (counts.cumsum() - counts)[entries] - (wanted.cumsum() - wanted)
        return np.argsort(self.owner, kind="stable")[starts[which] + np.arange(which.size)], which

    def at(self, entries: Array) -> "_Terms":
        terms, owner = self.of_entries(entries)
        return _Terms(self.kind, entries.size, owner, self.key[terms], self.factor[terms])

    def stretched(self, size: int) -> "_Terms":
        return self if self.size == size else self.at(np.zeros(size, int))

    def table(self, keys: Array) -> Array:
        """Return the factors by key and by entry, for sorted keys that include its own."""
        table = np.zeros((keys.size, self.size), self.factor.dtype)
        np.add.at(table, (np.searchsorted(keys, self.key), self.owner), self.factor)
        return table


def _kind(parts: list[_Terms]) -> str | None:
    if len(kinds := {part.kind for part in parts} - {None}) > 1:
        raise _NoSeries
    return kinds.pop() if kinds else None


def _together(parts: list[_Terms], size: int, offsets: list[int]) -> _Terms:
    owner = np.concatenate([p.owner + offset for p, offset in zip(parts, offsets, strict=False)])
    key, factor = (np.concatenate([part[i] for part in parts]) for i in (3, 4))
    return _Terms(_kind(parts), size, owner, key, factor)


def _merged(terms: _Terms) -> _Terms:
    """Add up like terms, of which a recurrence would otherwise make exponentially many."""
    order = np.lexsort((terms.key, terms.owner))
    owner, key = terms.owner[order], terms.key[order]
    starts = np.flatnonzero(np.diff(owner, prepend=-1) | (np.diff(key, prepend=0.0) != 0))
    factor = np.add.reduceat(terms.factor[order], starts) if starts.size else terms.factor
    return terms._replace(owner=owner[starts], key=key[starts], factor=factor)


def _times(a: _Terms, b: _Terms) -> _Terms:
    """Keys add. A product of two sums of powers is not expanded, since its terms could cancel."""
    kind, (terms, which) = _kind([a, b]), b.of_entries(a.owner)
    sums = all(np.bincount(one.owner, minlength=1).max() > 1 for one in (a, b))
    if a.kind and b.kind and (kind == "chebyshev" or (kind == "power" and sums)):
        raise _NoSeries
    return _Terms(
        kind, a.size, a.owner[which], a.key[which] + b.key[terms], a.factor[which] * b.factor[terms]
    )


def _applied(node: Apply, x: _Terms | None, width: float) -> _Terms:
    if node.function.term is None or x is None or x.kind != "power":
        raise _NoSeries
    (kind, detail), x = node.function.term, x.stretched(node.size)
    if kind == "chebyshev":  # whose argument is always the index, moved to [-1, 1]
        key, owner = np.nonzero(detail)
        return _Terms(kind, node.size, owner, key * 1.0, detail[key, owner])
    if kind == "power":
        if np.bincount(x.owner, minlength=node.size).tolist() != [1] * node.size:
            raise _NoSeries
        p = np.broadcast_to(detail, node.size)[x.owner]
        return x._replace(key=x.key * p, factor=x.factor**p)
    if kind != "wave" or (x.key > 1).any():
        raise _NoSeries
    phase, rate = x.table(np.arange(2.0))
    if (np.abs(phase) > 2 * np.pi + _NEAR * width * np.abs(rate)).any():
        raise _NoSeries
    half, owner = detail * np.exp(1j * phase) / 2, np.tile(np.arange(node.size), 2)
    return _Terms(kind, node.size, owner, np.append(rate, -rate), np.append(half, half.conj()))


def _terms_of(output: Node, index: Coordinate) -> _Terms:
    def rule(node: Node, *args: _Terms) -> _Terms:
        if isinstance(node, Constant):
            owner = np.flatnonzero(node.numbers)
            return _Terms(None, node.size, owner, np.zeros(owner.size), node.numbers[owner])
        if isinstance(node, Apply):
            return _applied(node, args[0], index.upper - index.lower)
        if isinstance(node, Gather):
            return _together(list(args), node.ends[-1], [0, *node.ends]).at(node.positions)
        if isinstance(node, Add):
            return _merged(_together([a.stretched(node.size) for a in args], node.size, [0, 0]))
        if isinstance(node, Multiply):
            return _times(*(a.stretched(node.size) for a in args))
        if not isinstance(node, Product) or np.prod(node.shape) > _MOST_TERMS:
            raise _NoSeries
        both = _times(*(a.at(positions) for a, positions in zip(args, node.factors, strict=True)))
        return both._replace(size=node.size, owner=both.owner // node.shape[1])

    first = _Terms("power", 1, np.zeros(1, int), np.ones(1), np.ones(1))
    return fold([output], rule, {index: first})[output]


def as_series(formula: Bounded, name: str) -> Family | None:
    """Return an affine constraint as a polynomial or trigonometric family, if it is one."""
    region, n = formula.region, formula.theta.size
    if len(region.axes) != 1 or not region.is_box or region.box.low == region.box.high:
        return None
    (index,), (rows,) = region.indices, gradients(formula.sides[0], [formula.theta])
    both, sides = joined([formula.limits, rows]), len(formula.sides)
    if (found := degree_and_frequency(both, index)) is None or found[0] * n > _MOST_TERMS:
        return None
    table, basis = None, "chebyshev"
    with suppress(_NoSeries):
        if (terms := _terms_of(both, index)).kind == "wave":
            return _waves(terms, sides, index, name)
        table = terms.table(np.arange(terms.key.max(initial=0) + 1))
        if terms.kind != "chebyshev":
            table, basis = (table, "power") if _keeps_its_digits(table, index) else (None, basis)
    if table is None and (table := chebyshev_table(both, index, int(found[0]))) is None:
        return None
    lower, ends = -table[:, 1] if sides > 1 else None, (index.lower, index.upper)
    family = PolynomialFamily(
        table[:, sides:], table[:, 0], ends, lower=lower, basis=basis, name=name
    )
    family._domain = region.domain
    return family


def _keeps_its_digits(table: Array, index: Coordinate) -> bool:
    """Tell whether the powers in each column neither overflow nor cancel much."""
    size, degree = max(abs(index.lower), abs(index.upper)), len(table) - 1
    if size > _NEAR * (index.upper - index.lower) or degree * abs(np.log10(size)) > _MOST_DECADES:
        return False
    powers = np.vander(np.linspace(index.lower, index.upper, 8), degree + 1, increasing=True)
    terms = (np.abs(powers) @ np.abs(table)).max(axis=0)
    return bool((terms <= _MOST_CANCELLATION * np.abs(powers @ table).max(axis=0)).all())


def _waves(terms: _Terms, sides: int, index: Coordinate, name: str) -> Family:
    """Frequencies that are multiples of one are made whole, by stretching the index."""
    factor = np.where(terms.key < 0, np.conj(terms.factor), terms.factor)
    key, unit = np.abs(terms.key), 1.0
    frequencies = np.unique(key)
    if frequencies.size > 2:
        steps = np.round(frequencies[-1] / np.diff(frequencies).max())
        whole = np.round(key * (steps / frequencies[-1]))
        fits = np.abs(whole * (frequencies[-1] / steps) - key) <= 2 * EPS * key
        if fits.all() and steps < 2 * frequencies.size:
            key, unit, frequencies = whole, frequencies[-1] / steps, np.arange(steps + 1)
    cos, sin = (
        terms._replace(key=key, factor=part).table(frequencies)
        for part in (factor.real, -factor.imag)
    )
    limits = [(sign * cos[:, i], sign * sin[:, i]) for i, sign in enumerate((1, -1)[:sides])]
    stretched = Coordinate(index.lower * unit, index.upper * unit, index.name)
    family = TrigonometricFamily(
        cos[:, sides:],
        sin[:, sides:] if sin.any() else None,
        limits[0],
        (stretched.lower, stretched.upper),
        lower=limits[1] if sides > 1 else None,
        frequencies=frequencies,
        name=name,
    )
    family._domain = Region((Axis(stretched, stretched * (1 / unit)),)).domain
    return family


def degree_and_frequency(
    output: Node, index: Coordinate, degrees: Mapping[Node, int] | None = None
) -> tuple[float, float] | None:
    """Return the most that a sum of polynomials times waves has of each; None for anything else.

    A spline counts as a polynomial, and so do any nodes whose ``degrees`` are given.
    """

    def rule(node: Node, *args: Array) -> Array:
        if index not in node.indices:
            return np.zeros(2)
        if isinstance(node, Add | Gather):
            return np.max(args, axis=0)
        if isinstance(node, Multiply | Product):
            return args[0] + args[1]
        if not isinstance(node, Apply) or node.function.term is None:
            raise _NoSeries
        kind, detail = node.function.term
        if kind != "wave":
            return args[0] * (len(detail) - 1 if kind == "chebyshev" else np.max(detail))
        rate = derivative(node.args[0], index)
        if rate.degree or index in rate.indices:
            raise _NoSeries
        return np.array([0.0, ranges([rate])[rate].magnitude.max()])

    known = {
        a: np.array([n * (index in a.indices), 0.0])
        for a, n in {index: 1, **(degrees or {})}.items()
    }
    try:
        degree, frequency = fold([output], rule, known)[output]
    except _NoSeries:
        return None
    return (degree, frequency) if np.isfinite(frequency) else None
