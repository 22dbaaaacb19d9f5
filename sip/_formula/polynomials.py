"""Polynomials on the cube [-1, 1]^d with a remainder: the arithmetic of Taylor models.

Each stands for every function within ``radius`` of it. An operation adds to the radius the terms
that it drops and a bound on its own rounding (Makino and Berz, 2003).
"""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from math import comb
from typing import Any, TypeAlias

import numpy as np

from .._core.bernstein import upper_bound
from .._core.linalg import Array
from .._core.tolerances import EPS, ROUNDING

Monomials: TypeAlias = tuple[tuple[int, ...], ...]  # each as the sorted axes of its factors

ROUNDED_UP = 1 + 100 * ROUNDING  # covers the rounding in a radius, whose terms are all positive
_SWEEPS = 4  # of coordinate ascent


class Polynomial:
    """Coefficients (M, k, size) of M monomials on k cells; k or size may be 1 for all."""

    def __init__(self, monomials: Monomials, coefficients: Array, radius: Any = 0.0) -> None:
        self.monomials, self.coefficients, self.radius = monomials, coefficients, radius

    @cached_property
    def sizes(self) -> Array:
        return np.abs(self.coefficients)

    @cached_property
    def norm(self) -> Array:
        """A bound on its size, without the radius."""
        return self.sizes.sum(axis=0) if len(self.sizes) > 1 else self.sizes[0]

    def term(self, *axes: int) -> Any:
        """Return the coefficient of one monomial."""
        return self.coefficients[self.monomials.index(axes)] if axes in self.monomials else 0.0

    def laid_out(self, monomials: Monomials) -> Array:
        """Return the coefficients for a longer list of monomials."""
        if monomials == self.monomials:
            return self.coefficients
        table = np.zeros((len(monomials), *self.coefficients.shape[1:]))
        table[self.places_in(monomials)] = self.coefficients
        return table

    def places_in(self, monomials: Monomials) -> Any:
        """Return where its monomials are in a longer list."""
        return _places(self.monomials, monomials)

    def plus(self, other: "Polynomial") -> "Polynomial":
        monomials = union(self.monomials, other.monomials)
        total = Polynomial(monomials, self.laid_out(monomials) + other.laid_out(monomials))
        total.radius = (self.radius + other.radius + EPS / 2 * total.norm) * ROUNDED_UP
        return total

    def times(
        self, other: "Polynomial", order: int, product: Callable[..., Array], terms: int = 1
    ) -> "Polynomial":
        """Return a bilinear ``product``, each entry of which is a sum of so many ``terms``."""
        plan = _plan(self.monomials, other.monomials, order)
        monomials, first, second, sums, dropped, roundings = plan
        a, b = self.coefficients, other.coefficients
        if sums is None:  # one of them is a single monomial
            pairs = product(
                _single(a) if len(a) == 1 else a[first], _single(b) if len(b) == 1 else b[second]
            )
            pairs = pairs.reshape(len(monomials), -1, pairs.shape[-1])
        else:
            pairs = _combined(sums, product(a[first], b[second]))
        norm = _single(other.norm[None])
        radius = product(EPS / 2 * (roundings + terms - 1) * self.norm + self.radius, norm)
        if np.ndim(other.radius):
            radius = radius + product(self.norm + self.radius, other.radius + 0 * other.norm)
        if dropped is not None:
            radius = radius + product(self.sizes, _combined(dropped, other.sizes)).sum(axis=0)
        return Polynomial(monomials, pairs, radius * ROUNDED_UP)

    def upper_bound(self, dimension: int, target: Array) -> Array:
        """Bound it from above, shape (k, size), as closely as a ``target`` (k, 1) calls for."""
        radius = (
            self.radius + 2 * (len(self.monomials) + dimension) * EPS * self.norm
        ) * ROUNDED_UP
        shape = np.broadcast_shapes(self.norm.shape, np.shape(radius), target.shape)
        tops = self.term() + (self.norm - np.abs(self.term())) + radius + np.zeros(shape)
        doubtful = np.nonzero((tops > target) & (tops < np.inf))
        if doubtful[0].size and self.monomials != ((),):
            table = np.broadcast_to(self.coefficients, (len(self.monomials), *shape))
            radius = np.broadcast_to(radius, shape)[doubtful]
            table = table[:, doubtful[0], doubtful[1]]
            if dimension == 1:
                level = np.broadcast_to(target, shape)[doubtful] - radius
                closer = upper_bound(table.T @ _to_bernstein(self.monomials), level)
            else:
                closer = _by_concavity(Polynomial(self.monomials, table), dimension)
            tops[doubtful] = np.fmin(tops[doubtful], closer + radius)
        return np.fmin(tops, np.inf)


def _single(table: Array) -> Array:
    """Return a table's one monomial, as a plain vector if it is the same on every cell."""
    return table[0, 0] if table.shape[1] == 1 else table[0]


def _combined(matrix: Array, table: Array) -> Array:
    return (matrix @ table.reshape(len(table), -1)).reshape(len(matrix), *table.shape[1:])


@lru_cache(maxsize=4096)
def union(*lists: Monomials) -> Monomials:
    return tuple(sorted(set().union(*lists), key=lambda monomial: (len(monomial), monomial)))


@lru_cache(maxsize=4096)
def _places(some: Monomials, among: Monomials) -> Array | slice:
    places = [among.index(monomial) for monomial in some]
    is_run = places[-1] - places[0] == len(places) - 1
    return slice(places[0], places[-1] + 1) if is_run else np.array(places)


@lru_cache(maxsize=4096)
def _plan(left: Monomials, right: Monomials, order: int) -> tuple[Any, ...]:
    """Return the monomials of a product, the pairs that make them, and those of higher order."""
    table = [[tuple(sorted(a + b)) for b in right] for a in left]
    dropped = np.array([[len(monomial) > order for monomial in row] for row in table])
    first, second = np.nonzero(~dropped)
    made = [table[i][j] for i, j in zip(first, second, strict=True)]
    monomials = union(tuple(made))
    sums = np.array([[monomial == one for one in made] for monomial in monomials], float)
    roundings = sums.sum(axis=1).max()
    is_plain = min(len(left), len(right)) == 1 and list(monomials) == made
    if is_plain and not dropped.any():
        return monomials, slice(None), slice(None), None, None, roundings
    return monomials, first, second, sums, dropped * 1.0 if dropped.any() else None, roundings


@cache
def _to_bernstein(monomials: Monomials) -> Array:
    """Return the Bernstein coefficients on [-1, 1] of each power. None is above 1 in size."""
    n = len(monomials[-1])

    def coefficient(power: int, i: int) -> float:
        ways = (comb(i, j) * comb(n - i, power - j) * (-1) ** (power - j) for j in range(power + 1))
        return sum(ways) / comb(n, power)

    return np.array([[coefficient(len(one), i) for i in range(n + 1)] for one in monomials])


def _by_concavity(p: Polynomial, d: int) -> Array:
    """Bound polynomials with coefficients (M, k) on the cube.

    Adding a multiple of ``1 - s**2`` for each axis makes the quadratic part concave. It then lies
    below its tangent plane at any point, and closest near its maximum.
    """
    k = p.coefficients.shape[1]
    slope, bend = np.zeros((k, d)), np.zeros((k, d, d))
    for monomial, values in zip(p.monomials, p.coefficients, strict=True):
        if len(monomial) == 1:
            slope[:, monomial[0]] = values
        elif len(monomial) == 2:
            bend[:, monomial[0], monomial[1]] += values
            bend[:, monomial[1], monomial[0]] += values
    higher = p.sizes[[len(monomial) > 2 for monomial in p.monomials]].sum(axis=0)
    size = np.abs(bend).sum(axis=(1, 2))
    shift = (np.linalg.eigvalsh(bend)[:, -1] + 8 * d * EPS * size).clip(0)
    bend -= shift[:, None, None] * np.eye(d)
    s = np.zeros((k, d))
    for axis in list(range(d)) * _SWEEPS:
        pull = slope[:, axis] + (bend[:, axis] * s).sum(axis=1)
        s[:, axis] = np.nan_to_num(s[:, axis] + pull / np.abs(bend[:, axis, axis])).clip(-1, 1)
    turn = np.einsum("kij,kj->ki", bend, s)
    plane = np.abs(slope + turn).sum(axis=1) - (turn * s).sum(axis=1) / 2
    return p.term() + (plane + d * shift / 2 + higher) + 8 * d * EPS * (size + d * shift)
