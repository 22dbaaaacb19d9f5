"""A formula at fixed points of all its indices, as one vector that has no index."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.linalg import Array
from .calculus import gradients
from .graph import (
    Apply,
    Constant,
    Gather,
    Integral,
    Node,
    Product,
    Supremum,
    fold,
    gather,
    in_order,
    joined,
    product,
    totals,
)
from .structure import Layout, entry, unknowns_of
from .tape import Tape


def at_points(output: Node, points: Mapping[Any, Array]) -> Node:
    """Return the entries at one point after another, given each index's values of shape (k, 1).

    The affine parts become matrices.
    """
    k = len(next(iter(points.values())))

    def picked(a: Node, positions: Array) -> Node:
        """Return the same entries at each point."""
        return gather([a], (np.arange(k)[:, None] * (a.size // k) + positions).ravel())

    def leaf(a: Node) -> Node:
        if not a.indices:
            return gather([a], np.tile(np.arange(a.size), k))
        if not a.degree:
            return Constant(Tape([a]).at(points, k)[0])
        layout = Layout(unknowns_of([a]))
        (own,), given = layout.on_theta([a]), {**points, layout.theta: np.zeros(layout.size)}
        rows = [gradients(entry(own, i), [layout.theta])[0] for i in range(a.size)]
        constant, matrix = map(Constant, Tape([own, joined(rows)]).at(given, k))
        return product(matrix, joined([*layout.places]), (k * a.size, layout.size, 1)) + constant

    def rule(node: Node, *args: Node) -> Node:
        if isinstance(node, Gather):
            sizes, ends = np.array([a.size for a in node.args]), np.array(node.ends)
            which = np.searchsorted(ends, node.positions, "right")
            first = node.positions + (k - 1) * (ends - sizes)[which]
            return gather(args, (first + np.arange(k)[:, None] * sizes[which]).ravel())
        if isinstance(node, Product):
            left, right = map(picked, args, node.factors)
            return totals(left * right, k * node.size)
        if isinstance(node, Apply) and node.function.size > 1:  # with a constant for each entry
            return joined(
                [
                    node.on(one)
                    for one in map(args[0].__getitem__, np.arange(args[0].size).reshape(k, -1))
                ]
            )
        return node.on(*(picked(a, np.arange(node.size) % (a.size // k)) for a in args))

    unresolved = fold([output], lambda a, *args: isinstance(a, Integral | Supremum) or any(args))
    ends = {a for a, waits in unresolved.items() if not a.indices or (a.degree <= 1 and not waits)}
    leaves = {a: leaf(a) for a in in_order([output], ends) if a in ends}
    return fold([output], rule, leaves)[output]
