"""What composition rules show of a formula: signs, directions and convexity.

They are the rules of disciplined convex programming (Grant, Boyd and Ye, 2006). A function's own
direction and curvature are read off its derivatives, over the range that its argument has.
"""

from collections.abc import Callable, Collection, Hashable, Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._core.linalg import Array, dense
from .._core.tolerances import EPS
from .calculus import derivative
from .function import Function
from .graph import (
    Add,
    Apply,
    Gather,
    Maximum,
    Multiply,
    Node,
    Product,
    Supremum,
    Unknown,
    fold,
    in_order,
)
from .intervals import Interval
from .ranges import ranges
from .structure import Layout, is_linear_step, unknowns_of


class Signs(NamedTuple):
    """Marks the entries of something that may be negative, and those that may be positive."""

    negative: Array
    positive: Array

    @staticmethod
    def of(x: Interval) -> "Signs":
        return Signs(~(x.low >= 0), ~(x.high <= 0))

    @property
    def sign(self) -> int:
        """1 if none is negative, -1 if none is positive, and otherwise 0."""
        return 1 if not self.negative.any() else -1 if not self.positive.any() else 0


class Analysis:
    """Of one formula, for unknowns within ``bounds``.

    ``is_nonnegative`` looks more closely at a factor that depends on indices alone.
    """

    def __init__(
        self, root: Node, bounds: Mapping[Any, Interval], is_nonnegative: Callable[[Node], bool]
    ) -> None:
        self.root, self._bounds, self._is_nonnegative = root, bounds, is_nonnegative
        self._ranges: dict[Any, Interval] = dict(bounds)

    def range(self, node: Node) -> Interval:
        if node not in self._ranges:
            self._ranges = ranges([node], self._ranges)
        return self._ranges[node]

    def signs(self, node: Node) -> Signs:
        signs = Signs.of(self.range(node))
        if node.indices and not node.degree and (signs.negative & signs.positive).any():
            never = np.zeros(node.size, bool)
            if self._is_nonnegative(node):
                return Signs(never, signs.positive)
            if self._is_nonnegative(-node):
                return Signs(signs.negative, never)
        return signs

    def directions(self, ends: Collection[Node]) -> dict[Node, int]:
        """Return 1 where the root rises with a node, -1 where it falls, and otherwise 0.

        That stays true if any of the ``ends`` is replaced by a larger number.
        """
        if self.root in ends:
            return {self.root: 1}
        raised = {a: Interval(self.range(a).low, np.full(a.size, np.inf)) for a in ends}
        own = Analysis(self.root, {**self._bounds, **raised}, self._is_nonnegative)
        found = {self.root: 1}
        for node in reversed(in_order([self.root], ends)):
            for which, a in enumerate(node.args if node not in ends else ()):
                if a.degree > 1:
                    sign = found[node] and found[node] * own._direction(node, which)
                    found[a] = sign if found.get(a, sign) == sign else 0
        return found

    def _direction(self, node: Node, which: int) -> int:
        if isinstance(node, Multiply | Product):
            return self.signs(node.args[1 - which]).sign
        if isinstance(node, Apply):
            return _trend(node.function, self.range(node.args[0]))[0].sign
        return 1

    @cached_property
    def is_convex(self) -> bool:
        """Whether every entry is convex in the unknowns, wherever it is defined."""
        self._bends: dict[Node, Signs] = {}
        for node in in_order([self.root]):
            self._bends[node] = self._bend(node)
        return not self._closer(self.root).negative.any()

    def _bend(self, node: Node) -> Signs:
        """Return the signs that a node's second derivative may have, along any line."""
        never, always = np.zeros(node.size, bool), np.ones(node.size, bool)
        if node.degree <= 1:
            return Signs(never, never)
        if isinstance(node, Supremum) or not (is_linear_step(node) or _is_function(node)):
            return Signs(always, always)
        args = [self._closer(a) if node.degree > 2 else self._bends[a] for a in node.args]
        if isinstance(node, Maximum):
            return Signs(args[0].negative | args[1].negative | never, always)
        if not isinstance(node, Apply):
            return self._through(node, args)
        (inner,), function = args, node.function
        slope, bend = _trend(function, self.range(node.args[0]))
        negative = bend.negative | slope.negative & inner.positive | slope.positive & inner.negative
        positive = bend.positive | slope.negative & inner.negative | slope.positive & inner.positive
        if function.undoes is not None and negative.any():
            negative = negative & self._outside(function.undoes, node.args[0])
        return Signs(negative, positive)

    def _through(self, node: Node, args: list[Signs]) -> Signs:
        """Pass signs through a linear step."""

        def any_of(*marks: Array) -> Array:
            return node.value(*(mark * 1.0 for mark in marks)) > 0

        if isinstance(node, Add | Gather):
            return Signs(*(any_of(*marks) for marks in zip(*args, strict=True)))
        a, b = (own if x.degree else self.signs(x) for x, own in zip(node.args, args, strict=True))
        return Signs(
            any_of(a.negative, b.positive) | any_of(a.positive, b.negative),
            any_of(a.negative, b.negative) | any_of(a.positive, b.positive),
        )

    def _outside(self, kind: Hashable, root: Node) -> Array:
        """Mark the entries that are no sum of exponentials, or of powers, of convex functions."""

        def rule(node: Node, *args: Array) -> Array:
            if not node.degree:
                return Signs.of(self.range(node)).negative
            always = np.ones(node.size, bool)
            if node.args and is_linear_step(node):
                return self._through(node, [Signs(marks, marks | True) for marks in args]).negative
            if not isinstance(node, Apply) or node.function.makes != kind:
                return always
            inner = self._bends[node.args[0]]
            slope, bend = _trend(node.function, self.range(node.args[0]))
            return bend.negative | inner.negative | slope.negative & inner.positive

        return fold([root], rule)[root]

    def _closer(self, node: Node) -> Signs:
        """Return a node's bend, from its Hessian if it is a quadratic form that no rule covers."""
        signs = self._bends[node]
        if node.degree == 2 and node.size == 1 and not node.indices and all(signs):
            signs = _definiteness(dense(Layout(unknowns_of([node])).hessian(node)))
            self._bends[node] = signs
        return signs


def _is_function(node: Node) -> bool:
    return isinstance(node, Apply | Maximum)


def _definiteness(matrix: Array) -> Signs:
    """Eigenvalues at the level of rounding count as zero, once the diagonal is scaled to 1."""
    roots = np.sqrt(np.abs(matrix.diagonal()))
    if not np.isfinite(matrix).all() or matrix[roots == 0].any():
        return Signs(np.ones(1, bool), np.ones(1, bool))
    roots[roots == 0] = 1.0
    values = np.linalg.eigvalsh(matrix / np.outer(roots, roots))
    noise = 8 * len(values) * EPS * np.abs(values).max()
    return Signs(values[:1] < -noise, values[-1:] > noise)


@lru_cache(maxsize=256)
def _derivatives(function: Function) -> tuple[Node, Node, Node]:
    x = Unknown(1)
    slope = derivative(x.apply(function), x)
    return x, slope, derivative(slope, x)


def _trend(function: Function, x: Interval) -> tuple[Signs, Signs]:
    """Return the signs of a function's slope and of its curvature over a range."""
    argument, *derivatives = _derivatives(function)
    x = x.within(*function.domain)
    found = ranges(derivatives, {argument: x})
    with np.errstate(all="ignore"):
        unknown = function.passes_pole(x) | np.zeros(x.low.shape, bool)
    slope, bend = (Signs(*(mark | unknown for mark in Signs.of(found[d]))) for d in derivatives)
    return slope, bend
