"""Derivatives of a formula, as formulas."""

from collections.abc import Sequence

import numpy as np

from .elementary import SIGN
from .graph import (
    Add,
    Apply,
    Constant,
    Gather,
    Maximum,
    Multiply,
    Node,
    Product,
    as_node,
    fold,
    gather,
    in_order,
    product,
    stretched,
    totals,
    zeros,
)


def derivative(output: Node, leaf: Node, direction: Node | None = None) -> Node:
    """Return the derivative of every entry along a ``direction`` of a leaf, by default 1."""

    def rule(node: Node, *changes: Node | None) -> Node | None:
        if not any(change is not None for change in changes):
            return None
        given = [zeros(a.size) if c is None else c for a, c in zip(node.args, changes, strict=True)]
        if isinstance(node, Add | Gather):
            return node.on(*given)
        if isinstance(node, Multiply | Product):
            return node.on(given[0], node.args[1]) + node.on(node.args[0], given[1])
        terms = [slope * change for slope, change in zip(_slopes(node), given, strict=True)]
        return stretched(sum(terms[1:], terms[0]), node.size)

    change = fold([output], rule, {leaf: direction or Constant(1.0)})[output]
    return change or zeros(output.size)


def gradients(output: Node, leaves: Sequence[Node]) -> list[Node]:
    """Return the gradient of one number in each of some nodes that depend on unknowns."""
    shares: dict[Node, list[tuple[Node, np.ndarray | None]]] = {output: [(Constant(1.0), None)]}
    ends = set(leaves)
    found = {}
    for node in reversed(in_order([output], ends)):
        if node not in shares:
            continue
        found[node] = weight = _collected(shares.pop(node), node.size)
        if node in ends:
            continue
        for which, a in enumerate(node.args):
            if a.degree:
                shares.setdefault(a, []).append(_share(node, which, weight))
    return [found.get(leaf) or zeros(leaf.size) for leaf in leaves]


def _slopes(node: Node) -> list[Node]:
    """Return the slope of an entrywise function in each argument."""
    if isinstance(node, Apply):
        return [as_node(node.function.slope(node.args[0], node))]
    assert isinstance(node, Maximum)
    half = SIGN(node.args[0] - node.args[1]) * 0.5
    return [half + 0.5, 0.5 - half]


def _share(node: Node, which: int, weight: Node) -> tuple[Node, np.ndarray | None]:
    """Return what an argument gets of a node's weight, and on which of its entries if not all."""
    a = node.args[which]
    if isinstance(node, Gather):
        positions = node.positions - (node.ends[which] - a.size)
        own = np.flatnonzero((positions >= 0) & (positions < a.size))
        return gather([weight], own), positions[own]
    if isinstance(node, Product):
        (m, n, p), other = node.shape, node.args[1 - which]
        if which == 0:
            if m == 1:
                return product(other, weight, (n, p, 1)), None
            return product(weight, _transposed(other, n, p), (m, p, n)), None
        if p == 1:
            return product(weight, other, (1, m, n)), None
        return product(_transposed(other, m, n), weight, (n, m, p)), None
    if isinstance(node, Multiply):
        weight = weight * node.args[1 - which]
    elif not isinstance(node, Add):
        weight = weight * _slopes(node)[which]
    return weight if weight.size == a.size else totals(weight), None


def _transposed(a: Node, rows: int, columns: int) -> Node:
    return gather([a], np.arange(a.size).reshape(rows, columns).T.ravel())


def _collected(shares: list[tuple[Node, np.ndarray | None]], size: int) -> Node:
    """Add up the shares. Those on some entries are laid out together, in one step."""
    whole = [share for share, positions in shares if positions is None]
    parts = [share for share, positions in shares if positions is not None]
    if parts:
        targets = np.concatenate([positions for _, positions in shares if positions is not None])
        order, counts = np.argsort(targets, kind="stable"), np.bincount(targets, minlength=size)
        table = np.full((size, counts.max()), targets.size)  # the place of a zero
        table[np.arange(counts.max()) < counts[:, None]] = order
        layers = [*parts, zeros(1)]
        if table.shape[1] == 2:
            whole += [gather(layers, column) for column in table.T]
        else:
            whole.append(totals(gather(layers, table.ravel()), size))
    return sum(whole[1:], whole[0])
