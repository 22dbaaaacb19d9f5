"""A formula as a graph of real vectors. Shapes and complex numbers are the model's concern.

A node's value has its entries on the last axis, and any points on the axes before that. Nodes are
made by the functions at the end, which fold constants.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import count
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from .._core.linalg import Array
from .function import Function
from .intervals import Arithmetic

T = TypeVar("T")

MOST_ENTRIES = 50_000_000  # of any one node

NONLINEAR = 3
"""The ``degree`` of whatever is no polynomial of degree 2 or less in the unknowns."""

_serials = count()


class Node(Arithmetic):
    """A vector of ``size`` entries, that depends on ``indices`` and has a ``degree``."""

    is_zero = False
    order: list["Node"] | None = None  # what `in_order` has found for it

    def __init__(self, size: int, args: Sequence["Node"] = (), degree: int | None = None) -> None:
        self.size, self.args = size, tuple(args)
        self.degree: int = max([a.degree for a in args]) if degree is None else degree
        self.indices: frozenset[Coordinate] = frozenset().union(*[a.indices for a in args])
        self._applied: dict[Function, Node] = {}

    def value(self, *args: Array) -> Array:
        """Return its value, given those of its arguments."""
        raise NotImplementedError

    def on(self, *args: "Node") -> "Node":
        """Return the same operation on other arguments."""
        raise NotImplementedError

    def __add__(self, other: Any) -> "Node":
        return add(self, as_node(other))

    def __mul__(self, other: Any) -> "Node":
        return multiply(self, as_node(other))

    def apply(self, function: Function) -> "Node":
        if function not in self._applied:
            self._applied[function] = _folded(Apply(function, self))
        return self._applied[function]

    def __getitem__(self, positions: Any) -> "Node":
        return gather([self], np.atleast_1d(np.arange(self.size)[positions]))


class Constant(Node):
    def __init__(self, numbers: Any) -> None:
        self.numbers = np.asarray(numbers, float).ravel()
        super().__init__(self.numbers.size, degree=0)
        self.is_zero = not np.count_nonzero(self.numbers)

    def value(self, *args: Array) -> Array:
        return self.numbers


class Symbol(Node):
    """A leaf whose value is given. Symbols are ordered as they were made."""

    def __init__(self, size: int, degree: int, name: str) -> None:
        super().__init__(size, degree=degree)
        self.name, self.serial = name, next(_serials)


class Unknown(Symbol):
    """If it has twice the entries of its ``shape``, they are real and then imaginary parts."""

    def __init__(self, size: int, name: str = "", shape: tuple[int, ...] | None = None) -> None:
        super().__init__(size, 1, name)
        self.shape = (size,) if shape is None else shape
        self.key = uuid4().int  # which outlives a pickle


class Coordinate(Symbol):
    """An index, which runs over an interval."""

    def __init__(self, lower: float, upper: float, name: str) -> None:
        super().__init__(1, 0, name)
        self.lower, self.upper, self.indices = lower, upper, frozenset([self])


class Supremum(Node):
    """The greatest entry of some ``parts`` over all their indices. The model replaces it."""

    def __init__(self, parts: Sequence[Node], labels: Sequence[str]) -> None:
        super().__init__(1, degree=NONLINEAR if any(part.degree for part in parts) else 0)
        self.parts, self.labels = tuple(parts), tuple(labels)

    def on(self, *args: Node) -> Node:
        return Supremum(args, self.labels)


class Integral(Node):
    """The integral of each entry of its one part over these indices. The model replaces it."""

    def __init__(self, part: Node, over: Sequence[Coordinate], label: str) -> None:
        super().__init__(part.size, degree=part.degree)
        self.parts, self.over, self.label = (part,), tuple(over), label

    def on(self, *args: Node) -> Node:
        return Integral(args[0], self.over, self.label)


class Entrywise(Node):
    """An operation on vectors of one size, or of which one is a single number."""

    def __init__(self, a: Node, b: Node, degree: int | None = None) -> None:
        super().__init__(max(a.size, b.size), (a, b), degree)


class Add(Entrywise):
    value: Any = staticmethod(np.add)

    def on(self, *args: Node) -> Node:
        return add(*args)


class Multiply(Entrywise):
    value: Any = staticmethod(np.multiply)

    def on(self, *args: Node) -> Node:
        return multiply(*args)


class Maximum(Entrywise):
    value: Any = staticmethod(np.maximum)

    def on(self, *args: Node) -> Node:
        return maximum(*args)


class Apply(Node):
    def __init__(self, function: Function, a: Node) -> None:
        is_square = a.degree == 1 and function.makes == 2
        degree = 2 if is_square else NONLINEAR if a.degree else 0
        super().__init__(max(a.size, function.size), (a,), degree)
        self.function, self.value = function, function.value  # type: ignore[assignment,method-assign]

    def on(self, *args: Node) -> Node:
        return args[0].apply(self.function)


class Gather(Node):
    """The entries at ``positions`` of its arguments, laid end to end."""

    def __init__(self, args: Sequence[Node], positions: Array) -> None:
        super().__init__(positions.size, args)
        self.positions, self.ends = positions, np.cumsum([a.size for a in args]).tolist()
        is_run = positions[-1] - positions[0] == positions.size - 1 and _rises(positions)
        self._run = slice(positions[0], positions[-1] + 1) if is_run else None

    def value(self, *args: Array) -> Array:
        joined = args[0]
        if len(args) > 1:
            points = {a.shape[:-1] for a in args} - {()}
            shape = points.pop() if len(points) == 1 else np.broadcast_shapes(*points)
            joined = np.empty((*shape, self.ends[-1]))
            for a, start, end in zip(args, [0, *self.ends], self.ends, strict=False):
                joined[..., start:end] = a
        return joined.take(self.positions, axis=-1) if self._run is None else joined[..., self._run]

    def on(self, *args: Node) -> Node:
        return gather(args, self.positions)


class Product(Node):
    """The product of two matrices, of the shapes (m, n) and (n, p) and stored by rows."""

    def __init__(self, a: Node, b: Node, shape: tuple[int, int, int]) -> None:
        super().__init__(shape[0] * shape[2], (a, b), min(a.degree + b.degree, NONLINEAR))
        self.shape = shape

    def value(self, *args: Array) -> Array:
        (a, b), (m, n, p) = args, self.shape
        if b.ndim == 1:
            return (a.reshape(-1, n) @ b.reshape(n, p)).reshape(*a.shape[:-1], m * p)
        if a.ndim == 1 and p == 1:
            return (b.reshape(-1, n) @ a.reshape(m, n).T).reshape(*b.shape[:-1], m)
        if m == p == 1:
            return np.einsum("...i,...i->...", a, b)[..., None]
        both = a.reshape(*a.shape[:-1], m, n) @ b.reshape(*b.shape[:-1], n, p)
        return both.reshape(*both.shape[:-2], m * p)

    def on(self, *args: Node) -> Node:
        return product(args[0], args[1], self.shape)

    @property
    def factors(self) -> tuple[Array, Array]:
        """The positions of the factors in all m p n products, of which each n make one entry."""
        m, n, p = self.shape
        i, j, k = np.indices((m, p, n)).reshape(3, -1)
        return i * n + k, k * p + j


def _rises(positions: Array) -> bool:
    return positions.size == 1 or bool((positions[1:] > positions[:-1]).all())


def as_node(x: Any) -> Node:
    return x if isinstance(x, Node) else Constant(x)


def zeros(size: int) -> Node:
    return Constant(np.zeros(size))


def _folded(node: Node) -> Node:
    for a in node.args:
        if not isinstance(a, Constant):
            return node
    with np.errstate(all="ignore"):
        return Constant(node.value(*(a.value() for a in node.args)))


def stretched(a: Node, size: int) -> Node:
    """Return a vector of that size, which repeats a single number."""
    return a if a.size == size else gather([a], np.zeros(size, int))


def add(a: Node, b: Node) -> Node:
    if a.is_zero or b.is_zero:
        return stretched(b if a.is_zero else a, max(a.size, b.size))
    return _folded(Add(a, b))


def multiply(a: Node, b: Node) -> Node:
    size = max(a.size, b.size)
    if a.is_zero or b.is_zero:
        return zeros(size)
    a, b = (b, a) if isinstance(a, Constant) else (a, b)  # a constant factor comes second
    if isinstance(b, Constant) and b.size == 1:
        if b.numbers[0] == 1:
            return a
        if b.numbers[0] == -1 and isinstance(a, Multiply) and isinstance(a.args[1], Constant):
            return multiply(a.args[0], Constant(-a.args[1].numbers))
    return _folded(Multiply(a, b, min(a.degree + b.degree, NONLINEAR)))


def maximum(a: Node, b: Node) -> Node:
    return _folded(Maximum(a, b, NONLINEAR if a.degree or b.degree else 0))


def product(a: Node, b: Node, shape: tuple[int, int, int]) -> Node:
    m, n, p = shape
    if a.is_zero or b.is_zero:
        return zeros(m * p)
    return multiply(a, b) if n == 1 and 1 in (m, p) else _folded(Product(a, b, shape))


def totals(a: Node, count: int = 1) -> Node:
    """Return the sums of so many equal runs of entries."""
    return product(a, Constant(np.ones(a.size // count)), (count, a.size // count, 1))


def greatest(a: Node, rows: int = 1) -> Node:
    """Return the maximum of each of so many equal runs, by halving them."""
    while (n := a.size // rows) > 1:
        table = np.arange(a.size).reshape(rows, n)
        a = maximum(
            *(gather([a], part.ravel()) for part in (table[:, : -(n // 2)], table[:, n // 2 :]))
        )
    return a


def gather(args: Sequence[Node], positions: Array) -> Node:
    """Return entries of the arguments laid end to end. Arguments that give none are dropped."""
    if len(args) == 1:
        (a,) = args
        if positions.size == a.size and _rises(positions):
            return a
        if isinstance(a, Gather):
            return gather(a.args, a.positions[positions])
        return _folded(Gather(args, positions))
    sizes = np.array([a.size for a in args])
    owners = np.searchsorted(sizes.cumsum(), positions, "right")
    used = np.bincount(owners, minlength=sizes.size) > 0
    if used.all():
        return _folded(Gather(args, positions))
    kept = [a for a, is_used in zip(args, used, strict=True) if is_used]
    return gather(kept, positions - (sizes * ~used).cumsum()[owners])


def joined(args: Sequence[Node]) -> Node:
    return gather(args, np.arange(sum(a.size for a in args)))


def in_order(outputs: Iterable[Node], leaves: Collection[Node] = ()) -> list[Node]:
    """Return the nodes that the outputs need, each after its arguments. No depth is too great."""
    outputs = list(outputs)
    if len(outputs) != 1 or any(leaf.args for leaf in leaves):
        return _in_order(outputs, leaves)
    if outputs[0].order is None:
        outputs[0].order = _in_order(outputs, ())
    return outputs[0].order


def _in_order(outputs: list[Node], leaves: Collection[Node]) -> list[Node]:
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(node, False) for node in reversed(outputs)]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if node not in leaves:
                stack += [(a, False) for a in reversed(node.args)]
    return order


def fold(
    outputs: Iterable[Node], rule: Callable[..., T], given: Mapping[Any, Any] | None = None
) -> dict[Node, T]:
    """Return ``rule(node, *results of its arguments)`` for each node that is not ``given``."""
    results = dict(given or {})
    for node in in_order(outputs, results):
        if node not in results:
            results[node] = rule(node, *[results[a] for a in node.args])
    return results


def rebuilt(node: Node, *args: Node) -> Node:
    """Return the node itself if its arguments are unchanged."""
    return node if args == node.args else node.on(*args)


def substituted(node: Node, replacements: Mapping[Any, Node]) -> Node:
    return fold([node], rebuilt, replacements)[node]


def ordered(symbols: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(sorted(symbols, key=lambda symbol: symbol.serial))
