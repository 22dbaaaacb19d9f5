"""Taking a formula apart: single entries, nonlinear terms, sums of squares and matrices."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.linalg import Array, Matrix, dense, scale_rows, stack
from .calculus import derivative, gradients
from .graph import (
    Add,
    Apply,
    Constant,
    Entrywise,
    Gather,
    Integral,
    Maximum,
    Multiply,
    Node,
    Product,
    Supremum,
    Unknown,
    fold,
    gather,
    greatest,
    in_order,
    joined,
    ordered,
    product,
    rebuilt,
    substituted,
    zeros,
)
from .ranges import ranges
from .tape import Tape

_DEEPEST = 100  # of the nodes through which a selection is passed down
_ENTRIES_PER_CALL = 1 << 20
SPARSE_FROM, _SPARSE_SHARE = 300, 0.05  # unknowns, and the entries that are not zero


def entry(node: Node, position: int) -> Node:
    """Return one entry, computed from only those entries of its arguments that it needs."""
    known: dict[tuple[Node, int], Node] = {}

    def of(a: Node, i: int, depth: int) -> Node:
        if a.size == 1:
            return a
        if (a, i) not in known:
            known[a, i] = passed_down(a, i, depth + 1) if a.args and depth < _DEEPEST else a[i]
        return known[a, i]

    def passed_down(a: Node, i: int, depth: int) -> Node:
        if isinstance(a, Entrywise) or (isinstance(a, Apply) and a.function.size == 1):
            return a.on(*(of(b, i, depth) for b in a.args))
        if isinstance(a, Gather):
            which = int(np.searchsorted(a.ends, a.positions[i], "right"))
            return of(a.args[which], a.positions[i] - a.ends[which] + a.args[which].size, depth)
        if isinstance(a, Product):
            (_, n, p), (row, column) = a.shape, divmod(i, a.shape[2])
            return product(a.args[0][row * n : (row + 1) * n], a.args[1][column::p], (1, n, 1))
        return a[i]

    return of(node, position, 0)


def is_linear_step(node: Node) -> bool:
    """Tell whether a node is linear in those of its arguments that have unknowns."""
    is_scaling = isinstance(node, Multiply | Product) and not all(a.degree for a in node.args)
    return is_scaling or isinstance(node, Add | Gather)


def nonlinear_terms(node: Node) -> tuple[Node, list[tuple[Node, Node]]]:
    """Write one number as an affine part plus some ``weights @ term``, with fixed weights."""
    ends = {a for a in in_order([node]) if a.degree <= 1 or not is_linear_step(a)}
    terms = [a for a in in_order([node], ends) if a in ends and a.degree > 1]
    affine = substituted(node, {term: zeros(term.size) for term in terms})
    return affine, list(zip(gradients(node, terms), terms, strict=True))


def squared(term: Node) -> Node | None:
    """Return the affine formula whose square a term is, if any."""
    return term.args[0] if isinstance(term, Apply) and term.degree == 2 else None


def has_kinks(node: Node, moving: bool = False) -> bool:
    """Tell whether a formula may have a kink in the unknowns, or one ``moving`` with an index."""
    nodes = [a for a in in_order([node]) if a.degree and (a.indices or not moving)]
    rough = [a.args[0] for a in nodes if isinstance(a, Apply) and a.function.is_rough]
    spans = ranges(rough)
    reach_zero = (((spans[a].low <= 0) & (spans[a].high >= 0)).any() for a in rough)
    return any(isinstance(a, Maximum) for a in nodes) or any(reach_zero)


def index_factors(node: Node) -> list[Node]:
    """Return the largest parts of a formula that depend on indices alone."""
    ends = {a for a in in_order([node]) if not a.degree}
    return [a for a in in_order([node], ends) if a in ends and a.indices]


def without_suprema(node: Node, refusal: str) -> Node:
    """Return a formula with plain maxima for its suprema; raise if one is over an index."""
    suprema = [a for a in in_order([node]) if isinstance(a, Supremum)]
    if any(part.indices for a in suprema for part in a.parts):
        raise ValueError(refusal)
    plain = {a: without_suprema(greatest(joined(a.parts)), refusal) for a in suprema}
    return substituted(node, plain)


def unknowns_of(nodes: Iterable[Node]) -> tuple[Unknown, ...]:
    found: set[Node] = set()
    for node in in_order(nodes):
        if isinstance(node, Unknown):
            found.add(node)
        elif isinstance(node, Supremum | Integral):
            found.update(unknowns_of(node.parts))
    return ordered(found)


def with_values(node: Node, values: Mapping[Any, Array]) -> Node:
    """Return a formula with numbers for some unknowns, inside suprema and integrals too."""
    constants = {unknown: Constant(value) for unknown, value in values.items()}

    def rule(a: Node, *args: Node) -> Node:
        if isinstance(a, Supremum | Integral):
            return a.on(*(with_values(part, values) for part in a.parts))
        return rebuilt(a, *args)

    return fold([node], rule, constants)[node]


class Layout:
    """Some unknowns laid end to end in one vector, ``theta``."""

    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        ends = np.cumsum([0, *(unknown.size for unknown in unknowns)]).tolist()
        self.places = dict(zip(unknowns, map(slice, ends, ends[1:]), strict=True))
        self.size, self.theta = ends[-1], Unknown(max(ends[-1], 1))
        self._parts = {
            unknown: gather([self.theta], np.arange(place.start, place.stop))
            for unknown, place in self.places.items()
        }

    def on_theta(self, nodes: Sequence[Node]) -> list[Node]:
        """Return the formulas in terms of theta."""
        found = fold(nodes, rebuilt, self._parts)
        return [found[node] for node in nodes]

    def form(self, node: Node) -> tuple[Matrix, Array]:
        """Return the `affine_form` in theta of a formula in its unknowns."""
        return affine_form(self.on_theta([node])[0], self.theta)

    def hessian(self, quadratic: Node) -> Matrix:
        """Return that of a quadratic which has no index."""
        return affine_form(gradients(self.on_theta([quadratic])[0], [self.theta])[0], self.theta)[0]

    def split(self, theta: Array) -> dict[Unknown, Array]:
        return {unknown: theta[place] for unknown, place in self.places.items()}


class Slopes:
    """The derivative of a vector along each entry of theta, by forward differentiation."""

    def __init__(self, node: Node, theta: Unknown, defined: bool = False) -> None:
        self.theta, self.direction = theta, Unknown(theta.size)
        self.tape = Tape([derivative(node, theta, self.direction)], defined)
        self.size = node.size
        moving = fold(self.tape.outputs, lambda a, *args: any(args), {self.direction: True})
        self.width = max([a.size for a, moves in moving.items() if moves])

    def blocks(self, given: Mapping[Any, Array], points: int = 1) -> Iterable[Array]:
        """Yield the slopes for a few entries at a time, each block of shape (few, points, size)."""
        n = self.theta.size
        few = max(1, _ENTRIES_PER_CALL // (self.width * points))
        for start in range(0, n, few):
            directions = np.eye(min(few, n - start), n, start)[:, None]
            (slopes,) = self.tape({**given, self.direction: directions})
            yield np.broadcast_to(slopes, (len(directions), points, self.size))


def affine_form(node: Node, theta: Unknown) -> tuple[Matrix, Array]:
    """Return the matrix and the constant of an affine formula that has no index."""
    zero = {theta: np.zeros(theta.size)}
    if node.size == 1:
        row, constant = Tape([*gradients(node, [theta]), node])(zero)
        return thinned(row[None]), constant
    tape, n = Tape([node]), theta.size
    values = dict(zip(tape.nodes, tape.every(zero), strict=True))

    def rule(a: Node, *args: Matrix) -> Matrix:
        """Return the slopes of a node, or None if they are zero."""
        if not a.degree:
            return None
        if isinstance(a, Gather):
            blank = sp.csr_array if n > SPARSE_FROM else np.zeros
            parts = [
                blank((b.size, n)) if m is None else m for b, m in zip(a.args, args, strict=True)
            ]
            return stack(parts)[a.positions]
        if isinstance(a, Product):
            which, (m, inner, p) = int(args[0] is None), a.shape
            if which:
                left = values[a.args[0]].reshape(m, inner)
                return (left if p == 1 else sp.kron(left, sp.eye_array(p), "csr")) @ args[1]
            left = values[a.args[1]].reshape(inner, p).T
            return (left if m == 1 else sp.kron(sp.eye_array(m), left, "csr")) @ args[0]
        parts = [
            m if m.shape[0] == a.size else m[np.zeros(a.size, int)] for m in args if m is not None
        ]
        if isinstance(a, Add):
            return sum(parts[1:], parts[0])
        return scale_rows(parts[0], np.broadcast_to(values[a.args[args[1] is None]], a.size))

    first = sp.eye_array(n, format="csr") if n > SPARSE_FROM else np.eye(n)
    matrix = fold([node], rule, {theta: first})[node]
    return thinned(np.zeros((node.size, n)) if matrix is None else matrix), values[node]


def thinned(matrix: Matrix) -> Matrix:
    """Return a matrix as a sparse one if it is that and there are many unknowns, or else dense."""
    entries = matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)
    is_sparse = matrix.shape[1] > SPARSE_FROM and entries < _SPARSE_SHARE * np.prod(matrix.shape)
    return sp.csr_array(matrix) if is_sparse else dense(matrix)
