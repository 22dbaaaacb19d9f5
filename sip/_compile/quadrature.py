"""Gauss's rule for one integrand.

It is exact for polynomials, splines and waves. Any other part is first cut into cells on which its
Taylor model shows it to be a polynomial, to rounding. Where that fails the rule is an estimate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from .._core.box import split_cells
from .._core.linalg import Array
from .._core.tolerances import NOISE, ROUNDING
from .._formula.calculus import gradients
from .._formula.graph import (
    Apply,
    Constant,
    Coordinate,
    Maximum,
    Node,
    in_order,
    joined,
    substituted,
    totals,
)
from .._formula.structure import Layout, index_factors
from .._formula.tape import Tape
from .region import Axis, Region
from .series import degree_and_frequency
from .signs import is_provable

_MOST_CELLS, _MOST_HALVINGS = 4096, 300  # along one axis
_MOST_RADIANS, _MOST_DEGREE = 300, 1000  # in half a cell
_MODEL_DEGREE = 7  # of a Taylor model on an interval
_OPEN_DEGREE, _OPEN_CELLS = 15, 16  # for an integrand that is no polynomial in its parts
_FIRST_CELLS, _MOST_DEPTH = 16, 24  # along each axis; and times that a cell is cut
_JOINT_ERROR, _MOST_ROUGH = 1e-4, 1024  # of a part with several indices: of its size, and in cells
_OTHER_AXES = np.array([0.0617, 0.3541, 0.6883, 0.9719])  # shares at which they are held, in turn
_MOST_HELD = 8  # further such points, where the integrand is hardest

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

    def with_edges(self, more: Array) -> "Rule":
        return Rule(np.union1d(self.edges, more), self.points) if more.size else self

    def halved(self) -> "Rule":
        return self.with_edges((self.edges[1:] + self.edges[:-1]) / 2)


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
    is_estimate: bool = False
    hardest: Sequence[Array] = field(default_factory=list)  # points of the box

    @property
    def is_open_ended(self) -> bool:
        """Whether the rule that it needs depends on the unknowns."""
        return self.integrand.degree > 2

    def with_first_rules(self) -> "Quadrature":
        parts = _rough_parts(self.integrand)
        own = replace(self, rules=tuple(self._rule(index, parts) for index in self.region.indices))
        if not parts or self.is_open_ended:  # which is tested at the solution
            return own._resolving(parts)
        (whole,), theta = self.layout.on_theta([self.integrand]), self.layout.theta
        # A rule that is exact for a quadratic's value and slopes at a random theta is exact at all.
        trials = [whole, substituted(whole, {theta: 0 * theta}), *gradients(totals(whole), [theta])]
        random = np.random.default_rng(0).normal(size=theta.size)
        return own._resolving(parts)._tested(Tape([joined(trials)]), random)

    def refined_at(self, theta: Array) -> "Quadrature":
        """Return it with rules that are exact at this theta; itself, if its own are."""
        (whole,) = self.layout.on_theta([self.integrand])
        fixed = substituted(whole, {self.layout.theta: Constant(theta)})
        finer = self._resolving(_rough_parts(fixed))._tested(Tape([whole]), theta)
        return finer if [r.size for r in finer.rules] != [r.size for r in self.rules] else self

    def _rule(self, index: Coordinate, parts: Sequence[Node]) -> Rule:
        """Return the rule that is exact if the rough parts are polynomials.

        With n points the error is zero below the degree 2 n. For a wave of w radians in half a
        cell it is about the Bessel function J(2 n, w): below rounding from w + 12 w**(1/3) + 4 on.
        """
        functions = [a for a in in_order([self.integrand]) if isinstance(a, Apply)]
        knots = np.concatenate([[], *(a.function.breaks for a in functions if a.args == (index,))])
        edges = np.array([index.lower, *np.unique(knots), index.upper])
        found = degree_and_frequency(self.integrand, index, dict.fromkeys(parts, _MODEL_DEGREE))
        degree, frequency = found or (_OPEN_DEGREE, 0.0)
        radians = frequency * np.diff(edges).max() / 2
        count = int(radians / _MOST_RADIANS) + 1
        if found is None and edges.size == 2:
            count = max(_OPEN_CELLS // len(self.region.axes) ** 2, 1)
        if degree > _MOST_DEGREE or (count - 1) * edges.size > _MOST_CELLS:
            raise ValueError(f"{self.label} has too high a degree or frequency to be integrated.")
        if radians:
            degree += radians / count + 12 * (radians / count) ** (1 / 3) + 4
        inner = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(count) / count
        return Rule(np.append(inner, edges[-1]), int(degree / 2) + 1)

    def _resolving(self, parts: Sequence[Node]) -> "Quadrature":
        """Return it with cells on which enclosures show the parts to be polynomials."""
        if not parts:
            return self
        region, rules, hardest = self.region, list(self.rules), self.hardest
        is_shown = region.is_bounded and is_provable(parts)
        if not region.is_bounded:  # parts may then be unbounded whose product is not
            parts = [*parts, *index_factors(self.integrand)]
        parts = [part for part in parts if is_provable([part])]
        for i, index in enumerate(region.indices):
            own = [part for part in parts if part.indices == {index}]
            if own and index.lower < index.upper:
                edges, settled = _cells_on_a_line(joined(own), index)
                rules[i], is_shown = rules[i].with_edges(edges), is_shown and settled
        if joint := [part for part in parts if len(part.indices) > 1]:
            corners, hardest = self._cells_in_a_box(joined(joint))
            rules, is_shown = (
                [r.with_edges(x) for r, x in zip(rules, corners.T, strict=True)],
                False,
            )
        is_estimate = self.is_estimate or not is_shown
        return replace(self, rules=tuple(rules), is_estimate=is_estimate, hardest=hardest)

    def _cells_in_a_box(self, node: Node) -> tuple[Array, list[Array]]:
        """Return the corners (k, d) of cells that hide nothing, and points in the finest."""
        region, d, size = self.region, len(self.region.axes), np.zeros(1)
        low, high = region.box.cells(min(_FIRST_CELLS**d, _MOST_ROUGH), np.zeros(0))
        corners, hardest = [low[:0]], low[:0]
        for _ in range(2 * _MOST_DEPTH):
            values, radii = _values_and_radii(node, region, low, high)
            size = np.maximum(size, values.max(axis=0))
            if not (rough := ~(radii <= _JOINT_ERROR * size).all(axis=1)).any():
                break
            low, high = low[rough], high[rough]
            corners += [low, high, hardest := (low + high) / 2]
            if len(low) > _MOST_ROUGH:
                inner = ((low > region.box.low) & (high < region.box.high)).all(axis=1)
                if inner.sum() > _MOST_ROUGH / 2:
                    place = region.words(region.original(hardest[inner][:1])[0])
                    raise ValueError(
                        f"{self.label} is too rough near {place}, as where a kink runs across "
                        "the box. Split it, or sum over a grid of your own."
                    )
                break
            low, high = split_cells(low, high, 2)
        return np.vstack(corners), list(hardest[:: len(hardest) // _MOST_HELD + 1])

    def _tested(self, tape: Tape, theta: Array) -> "Quadrature":
        """Return it with cells halved until the rule agrees with that on their halves."""
        d, box = len(self.region.axes), self.region.box
        held = [box.at(np.resize(np.roll(_OTHER_AXES, i), d)) for i in range(4 if d > 1 else 1)]

        def sampler(axis: int) -> Sampler:
            def sample(x: Array, rounding: bool) -> Array:
                lines = (
                    np.where(np.arange(d) == axis, x[:, None], p) for p in [*held, *self.hardest]
                )
                given = (self.region.given(t) | {self.layout.theta: theta} for t in lines)
                return np.hstack([tape.at(one, len(x), rounding)[0] for one in given])

            return sample

        rules = (self._halved_where_poor(rule, sampler(i), i) for i, rule in enumerate(self.rules))
        return replace(self, rules=tuple(rules))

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


def _rough_parts(integrand: Node) -> list[Node]:
    """Return the functions of indices alone that are no polynomial, spline or wave."""

    def is_rough(node: Node) -> bool:
        if node.degree or not isinstance(node, Apply | Maximum):
            return False
        if isinstance(node, Apply) and node.function.term and node.function.term[0] == "power":
            return False
        return any(degree_and_frequency(node, index) is None for index in node.indices)

    ends = set(filter(is_rough, in_order([integrand])))
    return [node for node in in_order([integrand], ends) if node in ends]


def _values_and_radii(node: Node, region: Region, low: Array, high: Array) -> tuple[Array, Array]:
    """Return a formula's size at the centre of each cell, and how far it is from a polynomial."""
    values = np.nan_to_num(np.abs(region.values(node, (low + high) / 2)), posinf=0.0)
    with np.errstate(all="ignore"):
        models = [one.model for _, (one,) in region.enclosures([node], {}, low, high)]
        return values, np.vstack([model.radius + 0 * model.norm for model in models])


def _cells_on_a_line(node: Node, index: Coordinate) -> tuple[Array, bool]:
    """Return edges between which a formula is a polynomial to rounding, and whether all are so."""
    region = Region((Axis.of(index),))
    low, high = region.box.cells(_FIRST_CELLS, np.zeros(0))
    edges, settled = np.union1d(low, high), np.zeros(1)
    for _ in range(_MOST_DEPTH):
        values, radii = (part * (high - low) for part in _values_and_radii(node, region, low, high))
        rough = ~(radii <= ROUNDING * (settled + values.sum(axis=0))).all(axis=1)
        if not rough.any():
            return edges, True
        if edges.size + 3 * rough.sum() > _MOST_CELLS:
            break
        settled = settled + values[~rough].sum(axis=0)
        low, high = split_cells(low[rough], high[rough], 4)
        edges = np.union1d(edges, low)
    return edges, False


def _poor_cells(
    rule: Rule, sampler: Sampler, low: Array, high: Array, size: Array | None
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
            some = points[:k][poor, ::3]
            noise = sampler(some.ravel(), True).reshape(*some.shape, -1).mean(axis=1)
            poor[poor] = ~(error[poor] <= noise * (high - low)[poor, None]).all(axis=1)
    return poor, size
