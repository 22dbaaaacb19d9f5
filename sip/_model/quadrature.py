"""Integrals as weighted sums, by Gauss's rule on cells that are halved until it is exact."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product as combinations
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._core.box import split_cells
from .._core.linalg import Array, largest
from .._core.linalg import product as grid
from .._core.tolerances import NOISE
from .._formula.calculus import derivative, gradients
from .._formula.elementary import ABS
from .._formula.graph import (
    Apply,
    Constant,
    Gather,
    Integral,
    Maximum,
    Node,
    Product,
    fold,
    gather,
    in_order,
    joined,
    product,
    totals,
)
from .._formula.structure import Layout, entry, has_kinks, unknowns_of
from .._formula.tape import Tape
from .infinity import on_bounded_range
from .region import Axis, Region
from .signs import is_defined, is_provable
from .tensor import MOST_ENTRIES

_POINTS = 4, 8, 16, 32  # in a cell
_MOST_CELLS, _MOST_HALVINGS = 4096, 300
_RESOLVED = 1e-6  # of an integrand's size: the remainder of a Taylor model that hides no spike
_OTHER_AXES = np.array([0.0617, 0.3541, 0.6883, 0.9719])  # where they are held, in turn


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


@cache
def _gauss(points: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(points)


@dataclass(eq=False)
class Piece:
    """An integrand on a bounded box, with the rule for each axis."""

    integrand: Node
    region: Region
    label: str
    rules: list[Rule] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.unknowns = unknowns_of([self.integrand])
        self.layout = Layout(self.unknowns)
        (self.on_theta,) = self.layout.on_theta([self.integrand])

    def fit(self, outputs: Sequence[Node], thetas: Sequence[Array]) -> bool:
        """Refine the rules until they integrate the outputs; tell whether they changed."""
        tape, before = Tape([joined(outputs)]), sum(rule.size for rule in self.rules)
        for axis, index in enumerate(self.region.indices):
            sampler = self._sampler(tape, thetas, axis)
            if len(self.rules) == axis:
                edges = _first_edges(self.integrand, self.region, axis)
                rules = (Rule(edges, points) for points in _POINTS[self._least_rule(edges) : -1])
                passing = (
                    r for r in rules if not _errors(r, sampler, edges[:-1], edges[1:])[0].any()
                )
                self.rules.append(next(passing, Rule(edges, _POINTS[-1])))
            self.rules[axis] = self._halved(self.rules[axis], sampler, axis, index.name)
        return sum(rule.size for rule in self.rules) > before

    def _least_rule(self, edges: Array) -> int:
        """What is not quadratic is not known until it is solved, so it starts with many points."""
        is_few = edges.size <= _POINTS[-1] and len(self.region.axes) <= 2
        return -1 if self.integrand.degree > 2 and is_few else 0

    def _sampler(self, tape: Tape, thetas: Sequence[Array], axis: int) -> Callable[..., Array]:
        d = len(self.region.axes)
        shares = [
            np.roll(np.resize(_OTHER_AXES, max(d, 4)), i)[:d] for i in range(1 if d == 1 else 4)
        ]

        def sample(x: Array, rounding: bool = False) -> Array:
            parts = []
            for share, theta in combinations(shares, thetas):
                t = np.where(np.arange(d) == axis, x[:, None], self.region.box.at(share))
                parts.append(
                    tape.at(self.region.given(t) | {self.layout.theta: theta}, len(t), rounding)[0]
                )
            return np.hstack(parts)

        return sample

    def _halved(self, rule: Rule, sampler: Callable[..., Array], axis: int, name: str) -> Rule:
        edges, low, high, size = rule.edges, rule.edges[:-1], rule.edges[1:], None
        for _ in range(_MOST_HALVINGS):
            poor, size = _errors(rule, sampler, low, high, size)
            if not poor.any():
                return Rule(edges, rule.points)
            low, high = low[poor], high[poor]
            middle = (low + high) / 2
            edges = np.union1d(edges, middle)
            if (
                edges.size > _MOST_CELLS + rule.edges.size
                or ((middle == low) | (middle == high)).any()
            ):
                break
            low, high = np.append(low, middle), np.append(middle, high)
        t = self.region.box.at(np.full(len(self.region.axes), 0.5))
        t[axis] = low[(high - low).argmin()]
        raise ValueError(
            f"{self.label} does not converge near {name} = {self.region.original(t[None])[0, axis]:.6g}: "
            "the integrand is undefined, singular or oscillates too fast there."
        )

    def summed(self) -> Node:
        """Return the weighted sum, as a formula without an index."""
        count = prod(rule.size for rule in self.rules)
        if count * max(self.layout.size, self.integrand.size) > MOST_ENTRIES:
            raise ValueError(
                f"{self.label} needs {count:,} points for {self.layout.size:,} unknowns, and their "
                f"product may be at most {MOST_ENTRIES:,}."
            )
        points, weights = zip(
            *(rule.on(rule.edges[:-1], rule.edges[1:]) for rule in self.rules), strict=True
        )
        t, weight = (
            grid([x.ravel() for x in points]),
            grid([w.ravel() for w in weights]).prod(axis=1),
        )
        return product(Constant(weight), self._at_points(t), (1, count, self.integrand.size))

    def _at_points(self, t: Array) -> Node:
        """Return the integrand at one point after another. Its affine parts become matrices."""
        k, given = (
            len(t),
            self.region.given(t) | {self.layout.theta: np.zeros(self.layout.theta.size)},
        )
        ends = {a for a in in_order([self.integrand]) if a.degree <= 1 or not a.indices}

        def repeated(a: Node, size: int, own: int) -> Node:
            return gather([a], (np.arange(k)[:, None] * own + np.arange(size) % own).ravel())

        def leaf(a: Node) -> Node:
            if not a.indices:
                return gather([a], np.tile(np.arange(a.size), k))
            (own,) = self.layout.on_theta([a])
            rows = [
                gradients(entry(own, i), [self.layout.theta])[0] for i in range(a.size * a.degree)
            ]
            constant, *matrix = Tape([own, *([joined(rows)] if rows else [])]).at(given, k)
            if not matrix:
                return Constant(constant)
            shape = k * a.size, self.layout.size, 1
            return product(Constant(matrix[0]), joined(self.unknowns), shape) + Constant(constant)

        def rule(node: Node, *args: Node) -> Node:
            if isinstance(node, Gather):
                sizes, ends = np.array([a.size for a in node.args]), np.array(node.ends)
                which = np.searchsorted(ends, node.positions, "right")
                first = node.positions + (k - 1) * (ends - sizes)[which]
                return gather(args, (first + np.arange(k)[:, None] * sizes[which]).ravel())
            if isinstance(node, Product):
                factors = node.written_out(*(Constant(np.arange(a.size)) for a in node.args))
                left, right = (
                    gather(
                        [a], (np.arange(k)[:, None] * (a.size // k) + p.value().astype(int)).ravel()
                    )
                    for a, p in zip(args, factors, strict=True)
                )
                return totals(left * right, k * node.size)
            return node.on(*(repeated(a, node.size, a.size // k) for a in args))

        leaves = {a: leaf(a) for a in in_order([self.integrand], ends) if a in ends}
        return fold([self.integrand], rule, leaves)[self.integrand]


def _errors(
    rule: Rule, sampler: Callable[..., Array], low: Array, high: Array, size: Array | None = None
) -> tuple[Array, Array]:
    """Mark the cells on which the rule differs from that on their halves by more than rounding.

    Also return the integral of each integrand's size, unless that is given.
    """
    middle = (low + high) / 2
    points, weights = rule.on(
        np.concatenate([low, low, middle]), np.concatenate([high, middle, high])
    )
    with np.errstate(all="ignore"):
        terms = sampler(points.ravel()).reshape(*points.shape, -1) * weights[..., None]
        whole, left, right = terms.sum(axis=1).reshape(3, low.size, -1)
        own = np.nan_to_num(np.abs(terms[low.size :]), posinf=0.0).sum(axis=(0, 1))
        size = own if size is None else np.maximum(size, own)
        error = np.abs(whole - left - right) - NOISE * size
        poor = ~(error <= 0).all(axis=1)
        if poor.any():
            some = points[: low.size][poor, 1::3]
            noise = sampler(some.ravel(), True).reshape(*some.shape, -1).mean(axis=1)
            poor[poor] = ~(error[poor] <= noise * (high - low)[poor, None]).all(axis=1)
    return poor, size


def _factors(integrand: Node) -> list[Node]:
    """Return the largest parts of an integrand that depend on indices alone."""
    ends = {a for a in in_order([integrand]) if not a.degree}
    return [a for a in in_order([integrand], ends) if a in ends and a.indices]


def _first_edges(integrand: Node, region: Region, axis: int) -> Array:
    """Return the ends, the knots and, on an interval, cells that resolve any narrow spike."""
    index, functions = (
        region.indices[axis],
        [a for a in in_order([integrand]) if isinstance(a, Apply)],
    )
    knots = np.concatenate([[], *(a.function.breaks for a in functions if a.args == (index,))])
    edges = np.union1d([index.lower, index.upper], knots.clip(index.lower, index.upper))
    edges = edges if edges.size > 1 else edges.repeat(2)
    is_plain = all(a.degree or a.function.term or a.function.breaks for a in functions)
    if is_plain or len(region.axes) > 1 or not is_provable([integrand]) or edges[0] == edges[-1]:
        return edges
    factors = joined(_factors(integrand))
    low, high = region.box.cells(16, knots)
    size = np.nan_to_num(np.abs(region.values(factors, (low + high) / 2)), posinf=0.0).max(axis=0)
    with np.errstate(all="ignore"):
        for depth in range(16):
            found = [
                one.model.radius + 0 * one.span.low.clip(0, 0)
                for _, (one,) in region.enclosures([factors], {}, low, high)
            ]
            size = np.fmax(
                size,
                np.nan_to_num(np.abs(region.values(factors, (low + high) / 2)), posinf=0.0).max(
                    axis=0
                ),
            )
            rough = ~(np.vstack(found) <= _RESOLVED * size).all(axis=1)
            if depth or rough.any():
                edges = np.union1d(edges, [low, high])
            if not 0 < rough.sum() <= _MOST_CELLS // 16:
                break
            low, high = split_cells(low[rough], high[rough], 4)
    return edges


def _pieces(integral: Integral, integrand: Node) -> Iterator[Piece]:
    """Yield the integrand on bounded boxes. It must be defined, and smooth in the unknowns."""
    if has_kinks(integrand, moving=True):
        raise ValueError(
            f"{integral.label} has a kink that moves with the variables, which no fixed rule "
            "integrates exactly. Square it, or sum over a grid of your own."
        )
    parts: list[tuple[Node, tuple[Axis, ...]]] = [(integrand, ())]
    for index in integral.over:
        if np.isfinite(index.upper - index.lower):
            parts = [(node, (*axes, Axis.of(index))) for node, axes in parts]
            continue
        parts = [
            (own * ABS(derivative(axis.original, axis.index)), (*axes, axis))
            for node, axes in parts
            for own, axis in on_bounded_range(node, index, {})
        ]
    for node, axes in parts:
        region = Region(axes)
        is_defined([node], region, integral.label, poles_at_ends=True)
        yield Piece(node, region, integral.label)


class Integrals:
    """The rule for each integral of a model. Those that are not quadratic may need refining."""

    def __init__(self) -> None:
        self._pieces: dict[Integral, list[Piece]] = {}

    def summed(self, integral: Integral, integrand: Node) -> Node:
        """Return an integral as a sum. ``integrand`` is its own, with no integral left inside."""
        if integral not in self._pieces:
            self._pieces[integral] = list(_pieces(integral, integrand))
            for piece in self._pieces[integral]:
                piece.fit(*_tests(piece))
        sums = [piece.summed() for piece in self._pieces[integral]]
        return sum(sums[1:], sums[0])

    @property
    def open_ended(self) -> list[Piece]:
        """The integrands that no rule integrates exactly for all unknowns."""
        return [
            piece
            for pieces in self._pieces.values()
            for piece in pieces
            if piece.integrand.degree > 2
        ]

    def refined_at(self, values: Mapping[Any, Array]) -> "Integrals | None":
        """Return rules that are exact at these values of the unknowns; None if these are."""
        finer = self._copy()
        changes = [
            piece.fit([piece.on_theta], [np.concatenate([values[x] for x in piece.unknowns])])
            for piece in finer.open_ended
        ]
        return finer if any(changes) else None

    def halved(self) -> "Integrals":
        """Return rules with twice the cells along each axis, where they are not known to be exact."""
        finer = self._copy()
        for piece in finer.open_ended:
            piece.rules = [Rule(np.union1d(x, (x[1:] + x[:-1]) / 2), n) for x, n in piece.rules]
        return finer

    def _copy(self) -> "Integrals":
        other = Integrals()
        for integral, pieces in self._pieces.items():
            other._pieces[integral] = [replace(piece, rules=list(piece.rules)) for piece in pieces]
        return other


def _tests(piece: Piece) -> tuple[list[Node], list[Array]]:
    """Return integrands to fit the rules to, and values of theta.

    A rule that is exact for a quadratic at a random theta is exact at all. Each unknown is scaled
    so that its terms are as large as the others'.
    """
    theta = np.random.default_rng(0).normal(size=piece.layout.theta.size)
    if piece.integrand.degree > 2:
        return piece.layout.on_theta(_factors(piece.integrand) or [Constant(1.0)]), [theta]
    if not piece.integrand.degree:
        return [piece.on_theta], [theta]
    t = piece.region.box.at(np.random.default_rng(0).random((16, len(piece.region.axes))))
    tape = Tape([piece.on_theta, *gradients(totals(piece.on_theta), [piece.layout.theta])])
    values, slopes = tape.at(piece.region.given(t) | {piece.layout.theta: theta}, len(t))
    sizes = np.nan_to_num(np.abs(slopes)).max(axis=0)
    scale = largest(np.nan_to_num(values)) / np.where(sizes > 0, sizes, np.inf)
    return [piece.on_theta], [theta * scale, 0 * theta]
