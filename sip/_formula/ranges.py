"""The range of each node, by plain interval arithmetic."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .graph import (
    Add,
    Apply,
    Constant,
    Coordinate,
    Gather,
    Maximum,
    Multiply,
    Node,
    Product,
    Supremum,
    fold,
)
from .intervals import Interval


def ranges(
    outputs: Iterable[Node], given: Mapping[Any, Interval] | None = None
) -> dict[Node, Interval]:
    """Enclose every node. An index that is not ``given`` has its own range, an unknown any."""

    def rule(node: Node, *args: Interval) -> Interval:
        if node.args:
            return span(node, *args)
        if isinstance(node, Constant):
            return Interval(node.numbers, node.numbers)
        if isinstance(node, Coordinate):
            return Interval(np.array([node.lower]), np.array([node.upper]))
        least = -np.inf
        if isinstance(node, Supremum):
            inner = ranges(node.parts, given)
            least = max(inner[part].low.max() for part in node.parts)
        return Interval(np.full(node.size, least), np.full(node.size, np.inf))

    with np.errstate(all="ignore"):
        return fold(outputs, rule, given)


def span(node: Node, *args: Interval) -> Interval:
    """Enclose one operation, given the ranges of its arguments."""
    if isinstance(node, Add):
        return args[0] + args[1]
    if isinstance(node, Multiply):
        return args[0] * args[1]
    if isinstance(node, Apply):
        return args[0].apply(node.function)
    if isinstance(node, Gather | Maximum):
        return Interval(node.value(*[a.low for a in args]), node.value(*[a.high for a in args]))
    assert isinstance(node, Product)
    m, n, p = node.shape
    sums = (_shaped(args[0], (m, n, 1)) * _shaped(args[1], (1, n, p))).total(-2)
    return Interval(*(end.reshape(*end.shape[:-2], m * p) for end in (sums.low, sums.high)))


def _shaped(x: Interval, shape: tuple[int, ...]) -> Interval:
    low = x.low.reshape(*x.low.shape[:-1], *shape)
    return Interval(low, low if x.low is x.high else x.high.reshape(*x.high.shape[:-1], *shape))
