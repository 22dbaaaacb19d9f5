"""Gauss's rule for one integrand: known to be exact, or halved until it is seen to be."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from .._core.box import split_cells
from .._core.linalg import Array, largest
from .._core.tolerances import NOISE
from .._formula.calculus import gradients
from .._formula.graph import Apply, Constant, Coordinate, Node, in_order, joined, totals
from .._formula.structure import Layout, index_factors
from .._formula.tape import Tape
from .landmarks import landmarks
from .region import Region
from .series import degree_and_frequency
from .signs import is_provable

_POINTS = 4, 8, 16, 32  # in a cell
_MOST_CELLS, _MOST_HALVINGS = 4096, 300
_MOST_RADIANS, _MOST_DEGREE = 300, 1000  # in half a cell
_RESOLVED = 1e-6  # of an integrand's size: the remainder of a Taylor model that hides no spike
_SPIKE_CELLS, _SPIKE_DEPTH = 16, 16
_TOWARDS_SPIKE = 8.0 ** -np.arange(1, 10)  # of an axis: the edges of cells around one
_OTHER_AXES = np.array([0.0617, 0.3541, 0.6883, 0.9719])  # shares at which they are held, in turn

Sampler = Callable[[Array, bool], Array]  # points of one axis to values, or to their rounding


class Rule(NamedTuple):
    """So many of Gauss's points in each cell of one axis."""

    edges: Array
    points: int

    def on(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the points and the weights of some cells, each of shape (cells, points)."""
        (nodes, weights), half = _gauss(self.points), (high - low)[:, None] / 2
        return low[:, None] + half * (nodes + 1), half * weights

    @property
    def size(self) -> int:
        return (self.edges.size - 1) * self.points

    def halved(self) -> "Rule":
        return Rule(np.union1d(self.edges, (self.edges[1:] + self.edges[:-1]) / 2), self.points)


@cache
def _gauss(points: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(points)


@dataclass(frozen=True, eq=False)
class Quadrature:
    """An integrand on a bounded box, with a rule for each axis."""

    integrand: Node
    region: Region
    label: str
    layout: Layout  # of its own unknowns
    rules: tuple[Rule, ...] = ()

    @cached_property
    def spikes(self) -> Array:
        """Points (k, d) of a box where the integrand is far larger than a grid shows."""
        d = len(self.region.axes)
        return landmarks(self.integrand, self.region) if d > 1 else np.zeros((0, 1))

    @property
    def is_open_ended(self) -> bool:
        """Whether the rule that it needs depends on the unknowns."""
        return self.integrand.degree > 2

    def with_first_rules(self) -> "Quadrature":
        rules = [_exact_rule(self.integrand, index) for index in self.region.indices]
        if all(rules):
            return replace(self, rules=tuple(filter(None, rules)))
        tape, theta = self._trial()
        first = [self._first_rule(self._sampler(tape, theta, i), i) for i in range(len(rules))]
        return replace(self, rules=tuple(first))._refined(tape, theta)

    def refined_at(self, theta: Array) -> "Quadrature":
        """Return it with rules that are exact at these values of its unknowns."""
        return self._refined(Tape(self.layout.on_theta([self.integrand])), theta)

    def _trial(self) -> tuple[Tape, Array]:
        """Return integrands to fit the rules to, and a theta.

        A rule that is exact for a quadratic at a random theta is exact at all. Each unknown is
        scaled so that its terms are as large as the others'.
        """
        random, (whole,) = np.random.default_rng(0), self.layout.on_theta([self.integrand])
        theta = random.normal(size=self.layout.theta.size)
        if self.is_open_ended:
            return Tape([joined(index_factors(whole) or [Constant(1.0)])]), theta
        if whole.degree:
            t = self.region.box.at(random.random((16, len(self.region.axes))))
            tape = Tape([whole, *gradients(totals(whole), [self.layout.theta])])
            given = self.region.given(t) | {self.layout.theta: theta}
            values, slopes = map(np.nan_to_num, tape.at(given, len(t)))
            sizes = np.abs(slopes).max(axis=0)
            theta *= largest(values) / np.where(sizes > 0, sizes, np.inf)
        return Tape([whole]), theta

    def _sampler(self, tape: Tape, theta: Array, axis: int) -> Sampler:
        d, box = len(self.region.axes), self.region.box
        held = [box.at(np.resize(np.roll(_OTHER_AXES, i), d)) for i in range(4 if d > 1 else 1)]
        held += [*self.spikes]

        def sample(x: Array, rounding: bool) -> Array:
            lines = (np.where(np.arange(d) == axis, x[:, None], point) for point in held)
            given = (self.region.given(t) | {self.layout.theta: theta} for t in lines)
            return np.hstack([tape.at(one, len(x), rounding)[0] for one in given])

        return sample

    def _first_rule(self, sampler: Sampler, axis: int) -> Rule:
        """Return the fewest points that need no halving, or many if the integrand is still open."""
        edges = _first_edges(self.integrand, self.region, axis)
        steps = np.append(-_TOWARDS_SPIKE, _TOWARDS_SPIKE) * (edges[-1] - edges[0])
        edges = (
            np.union1d(edges, (self.spikes[:, [axis]] + steps).clip(*edges[[0, -1]]))
            if len(self.spikes)
            else edges
        )
        is_small = edges.size <= _POINTS[-1] and len(self.region.axes) <= 2
        for points in () if self.is_open_ended and is_small else _POINTS[:-1]:
            if not _poor_cells(rule := Rule(edges, points), sampler, edges[:-1], edges[1:])[
                0
            ].any():
                return rule
        return Rule(edges, _POINTS[-1])

    def _refined(self, tape: Tape, theta: Array) -> "Quadrature":
        rules = [
            self._halved_where_poor(rule, self._sampler(tape, theta, axis), axis)
            for axis, rule in enumerate(self.rules)
        ]
        is_same = [rule.size for rule in rules] == [rule.size for rule in self.rules]
        return self if is_same else replace(self, rules=tuple(rules))

    def _halved_where_poor(self, rule: Rule, sampler: Sampler, axis: int) -> Rule:
        edges, low, high, size = rule.edges, rule.edges[:-1], rule.edges[1:], None
        for _ in range(_MOST_HALVINGS):
            poor, size = _poor_cells(rule, sampler, low, high, size)
            if not poor.any():
                return Rule(edges, rule.points)
            low, high = low[poor], high[poor]
            middle, before = (low + high) / 2, edges.size
            edges = np.union1d(edges, middle)
            if not before + middle.size == edges.size <= rule.edges.size + _MOST_CELLS:
                break
            low, high = np.append(low, middle), np.append(middle, high)
        t = self.region.box.at(np.array(0.5))
        t[axis] = low[(high - low).argmin()]
        place = f"{self.region.indices[axis].name} = {self.region.original(t[None])[0, axis]:.6g}"
        raise ValueError(
            f"{self.label} does not converge near {place}: the integrand is undefined or singular "
            "there, or oscillates too fast."
        )


def _poor_cells(
    rule: Rule, sampler: Sampler, low: Array, high: Array, size: Array | None = None
) -> tuple[Array, Array]:
    """Mark the cells on which the rule differs from that on their halves by more than rounding.

    Also return the integral of each integrand's size, which is at least the one given.
    """
    middle, k = (low + high) / 2, low.size
    points, weights = rule.on(np.hstack([low, low, middle]), np.hstack([high, middle, high]))
    with np.errstate(all="ignore"):
        terms = sampler(points.ravel(), False).reshape(*points.shape, -1) * weights[..., None]
        whole, left, right = terms.sum(axis=1).reshape(3, k, -1)
        own = np.nan_to_num(np.abs(terms[k:]), posinf=0.0).sum(axis=(0, 1))
        size = own if size is None else np.maximum(size, own)
        error = np.abs(whole - left - right) - NOISE * size
        poor = ~(error <= 0).all(axis=1)
        if poor.any():
            some = points[:k][poor, 1::3]
            noise = sampler(some.ravel(), True).reshape(*some.shape, -1).mean(axis=1)
            poor[poor] = ~(error[poor] <= noise * (high - low)[poor, None]).all(axis=1)
    return poor, size


def _knots(integrand: Node, index: Coordinate) -> Array:
    """Return the ends of an index, and between them the knots of its splines."""
    functions = (a for a in in_order([integrand]) if isinstance(a, Apply) and a.args == (index,))
    inner = np.unique(np.concatenate([[], *(a.function.breaks for a in functions)]))
    return np.array([index.lower, *inner, index.upper])


def _exact_rule(integrand: Node, index: Coordinate) -> Rule | None:
    """Return the rule for polynomials, splines and waves, which needs no trial.

    With n points the error is zero below the degree 2 n. For a wave of w radians in half a cell
    it is about the Bessel function J(2 n, w), which is below rounding from w + 12 w**(1/3) + 4 on.
    """
    if (found := degree_and_frequency(integrand, index)) is None:
        return None
    (degree, frequency), edges = found, _knots(integrand, index)
    radians = frequency * np.diff(edges).max() / 2
    parts = int(radians / _MOST_RADIANS) + 1
    if degree > _MOST_DEGREE or (parts - 1) * edges.size > _MOST_CELLS:
        return None
    inner = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(parts) / parts
    if radians:
        degree += radians / parts + 12 * (radians / parts) ** (1 / 3) + 4
    return Rule(np.append(inner, edges[-1]), int(degree / 2) + 1)


def _first_edges(integrand: Node, region: Region, axis: int) -> Array:
    """Return the knots, and on an interval cells that resolve any spike that enclosures show."""
    edges, factors = _knots(integrand, region.indices[axis]), index_factors(integrand)
    if not (factors and is_provable(factors) and edges[0] < edges[-1]):
        return edges
    if len(region.axes) > 1:
        return edges
    node, size = joined(factors), np.zeros(1)
    low, high = region.box.cells(_SPIKE_CELLS, edges)
    for depth in range(_SPIKE_DEPTH):
        values = np.nan_to_num(region.values(node, (low + high) / 2), posinf=0.0, neginf=0.0)
        size = np.maximum(size, np.abs(values).max(axis=0))
        with np.errstate(all="ignore"):
            radii = [
                one.model.radius + 0 * one.model.norm
                for _, (one,) in region.enclosures([node], {}, low, high)
            ]
        rough = ~(np.vstack(radii) <= _RESOLVED * size).all(axis=1)
        if depth or rough.any():
            edges = np.union1d(edges, [low, high])
        if not 0 < rough.sum() <= _MOST_CELLS // 16:
            break
        low, high = split_cells(low[rough], high[rough], 4)
    return edges
