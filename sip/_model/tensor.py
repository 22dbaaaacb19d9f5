"""Real or complex arrays of formulas, with NumPy's shapes and arithmetic."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._formula import elementary as f
from .._formula.function import Function
from .._formula.graph import (
    MOST_ENTRIES,
    Apply,
    Constant,
    Multiply,
    Node,
    gather,
    joined,
    maximum,
    product,
    stretched,
    totals,
    zeros,
)
from .._formula.powers import RECIPROCAL, SQRT, SQUARE, kinds, power
from .._formula.ranges import ranges

_ROOT = power(0.5, flat=True)


class ExpressionError(TypeError, ValueError):
    """An operation that expressions do not have: a TypeError to NumPy, and bad input to us."""


@dataclass(frozen=True, eq=False)
class Tensor:
    """The entries by rows. The ``exponent`` of a complex exponential keeps its powers simple."""

    real: Node
    imag: Node | None
    shape: tuple[int, ...]
    exponent: "Tensor | None" = None

    @staticmethod
    def of(numbers: Array) -> "Tensor":
        imag = Constant(numbers.imag) if np.iscomplexobj(numbers) else None
        return Tensor(Constant(numbers.real), imag, numbers.shape)

    @property
    def size(self) -> int:
        return self.real.size

    @property
    def parts(self) -> tuple[Node, ...]:
        return (self.real,) if self.imag is None else (self.real, self.imag)

    @property
    def positions(self) -> Array:
        return np.arange(self.size).reshape(self.shape)

    @property
    def numbers(self) -> Array | None:
        """Its value, if it is a constant."""
        if not all(isinstance(part, Constant) for part in self.parts):
            return None
        value = self.real.value() + (0 if self.imag is None else 1j * self.imag.value())
        return value.reshape(self.shape)

    def each(self, change: Callable[[Node], Node], shape: Any = None) -> "Tensor":
        """Apply one linear map to the real and the imaginary part."""
        imag = None if self.imag is None else change(self.imag)
        return Tensor(change(self.real), imag, self.shape if shape is None else tuple(shape))

    def at(self, positions: Any) -> "Tensor":
        """Return the entries at an array of positions, in the shape of that array."""
        flat = checked_size(np.asarray(positions)).ravel()
        return self.each(lambda part: gather([part], flat), np.shape(positions))

    def as_real(self, operation: str) -> Node:
        if self.imag is not None and not self.imag.is_zero:
            raise ExpressionError(
                f"{operation} needs a real expression. Take .real, .imag or abs() of it first."
            )
        return self.real


def checked_size(array: Array) -> Array:
    if not 0 < array.size <= MOST_ENTRIES:
        raise ValueError(
            f"An expression must have from 1 to {MOST_ENTRIES:,} entries, not shape {array.shape}."
        )
    return array


def rearranged(arrange: Callable[..., Any], tensors: Sequence[Tensor]) -> Tensor:
    """Move entries as ``arrange`` moves those of arrays. Any that it adds must be zero."""
    ends = np.cumsum([1, *(x.size for x in tensors)])
    table = arrange(*(x.positions + end for x, end in zip(tensors, ends, strict=False)))
    flat = checked_size(np.asarray(table)).ravel()
    real, imag = gather([zeros(1), *(x.real for x in tensors)], flat), None
    if any(x.imag is not None for x in tensors):
        imag = gather([zeros(1), *(x.imag or zeros(x.size) for x in tensors)], flat)
    return Tensor(real, imag, np.shape(table))


def broadcast(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor, tuple[int, ...]]:
    """Return both with all the entries of their common shape, or with their only one."""
    if a.shape == b.shape:
        return a, b, a.shape
    try:
        shape = np.broadcast_shapes(a.shape, b.shape)
    except ValueError:
        raise ValueError(f"The shapes {a.shape} and {b.shape} do not broadcast.") from None
    a, b = (
        x if x.size in (1, prod(shape)) else x.at(np.broadcast_to(x.positions, shape))
        for x in (a, b)
    )
    return a, b, shape


def add(a: Tensor, b: Tensor) -> Tensor:
    a, b, shape = broadcast(a, b)
    imag = a.imag + b.imag if a.imag and b.imag else a.imag or b.imag
    return Tensor(a.real + b.real, imag and stretched(imag, prod(shape)), shape)


def negative(a: Tensor) -> Tensor:
    return a.each(Node.__neg__)


def subtract(a: Tensor, b: Tensor) -> Tensor:
    return add(a, negative(b))


def conjugate(a: Tensor) -> Tensor:
    return Tensor(a.real, a.imag and -a.imag, a.shape)


def _bilinear(a: Tensor, b: Tensor, times: Callable[[Node, Node], Node], shape: Any) -> Tensor:
    if a.imag is None:
        return b.each(lambda part: times(a.real, part), shape)
    if b.imag is None:
        return a.each(lambda part: times(part, b.real), shape)
    real = times(a.real, b.real) - times(a.imag, b.imag)
    return Tensor(real, times(a.real, b.imag) + times(a.imag, b.real), shape)


def _are_conjugates(a: Tensor, b: Tensor) -> bool:
    if a.imag is None or b.imag is None or a.real is not b.real:
        return False
    (first, factor), (second, other) = _scaling(a.imag), _scaling(b.imag)
    return first is second and factor == -other


def _scaling(a: Node) -> tuple[Node, float]:
    """Return what a node is a constant multiple of, and the constant."""
    if isinstance(a, Multiply) and isinstance(a.args[1], Constant) and a.args[1].size == 1:
        return a.args[0], float(a.args[1].numbers[0])
    return a, 1.0


def _as_one_function(a: Node, b: Node) -> Node | None:
    """Return ``x * x`` and ``x * log(x)`` as functions of x, whose curvature is then known."""
    (first, factor), (second, other) = _scaling(a), _scaling(b)
    if first is second:
        return _square(first) * (factor * other)
    for x, y in ((first, second), (second, first)):
        if isinstance(y, Apply) and y.function is f.LOG and y.args[0] is x:
            return f.ENTR(x) * -(factor * other)
    return None


def _square(a: Node) -> Node:
    if isinstance(a, Apply) and a.function is _ROOT:
        return a.args[0]
    return SQUARE(a.args[0] if isinstance(a, Apply) and a.function is f.ABS else a)


def multiply(a: Tensor, b: Tensor) -> Tensor:
    a, b, shape = broadcast(a, b)
    if _are_conjugates(a, b):
        return Tensor(squared_modulus(a), None, shape)
    return _bilinear(a, b, lambda x, y: _as_one_function(x, y) or x * y, shape)


def reciprocal(a: Tensor) -> Tensor:
    if (numbers := a.numbers) is not None:
        if not numbers.all():
            raise ValueError("An expression is divided by zero.")
        return Tensor.of(1 / numbers)
    if a.imag is None:
        return Tensor(RECIPROCAL(a.real), None, a.shape)
    if a.real.is_zero:
        return Tensor(a.real, -RECIPROCAL(a.imag), a.shape)
    scale = RECIPROCAL(squared_modulus(a))
    return conjugate(a).each(lambda part: part * scale)


def divide(a: Tensor, b: Tensor) -> Tensor:
    return multiply(a, reciprocal(b))


def matmul(a: Tensor, b: Tensor) -> Tensor:
    if not (a.shape and b.shape) or a.shape[-1] != b.shape[-min(2, len(b.shape))]:
        raise ValueError(f"The shapes {a.shape} and {b.shape} do not fit a matrix product.")
    if len(b.shape) > 2:
        rows, columns = a.at(a.positions[..., None]), b
        if len(a.shape) > 1:
            columns = b.at(b.positions[..., None, :, :])
        return total(multiply(rows, columns), -2)
    n = a.shape[-1]
    sizes = a.size // n, n, b.size // n
    if sizes == (1, n, 1) and _are_conjugates(a, b):
        return Tensor(totals(squared_modulus(a)), None, a.shape[:-1] + b.shape[1:])

    def times(x: Node, y: Node) -> Node:
        both = _as_one_function(x, y) if sizes == (1, n, 1) else None
        return product(x, y, sizes) if both is None else totals(both)

    return _bilinear(a, b, times, a.shape[:-1] + b.shape[1:])


def grouped(a: Tensor, axis: Any, keepdims: bool) -> tuple[Array, tuple[int, ...]]:
    """Return a row of positions for each entry of a reduction, and the shape of that."""
    count = len(a.shape)
    axes = np.lib.array_utils.normalize_axis_tuple(range(count) if axis is None else axis, count)
    shape = tuple(1 if i in axes else n for i, n in enumerate(a.shape) if keepdims or i not in axes)
    return np.moveaxis(a.positions, axes, range(-len(axes), 0)).reshape(prod(shape), -1), shape


def total(a: Tensor, axis: Any = None, keepdims: bool = False) -> Tensor:
    table, shape = grouped(a, axis, keepdims)
    return a.at(table).each(lambda part: totals(part, len(table)), shape)


def greater(a: Tensor, b: Tensor) -> Tensor:
    a, b, shape = broadcast(a, b)
    return Tensor(maximum(a.as_real("A maximum"), b.as_real("A maximum")), None, shape)


def squared_modulus(a: Tensor) -> Node:
    return reduce(Node.__add__, map(_square, a.parts))


def absolute(a: Tensor) -> Tensor:
    parts = [part for part in a.parts if not part.is_zero] or [a.real]
    return Tensor(f.ABS(parts[0]) if len(parts) == 1 else root(squared_modulus(a)), None, a.shape)


def root(a: Node) -> Node:
    """Return the square root of a sum of squares, which has a subgradient at zero."""
    return _ROOT(a)


def sqrt(a: Tensor) -> Tensor:
    x = a.as_real("A power that is no whole number")
    is_norm = x.degree == 2 and (ranges([x])[x].low >= 0).all()
    return Tensor(root(x) if is_norm else SQRT(x), None, a.shape)


def applied(function: Function, a: Tensor) -> Tensor:
    return Tensor(function(a.as_real(function.name)), None, a.shape)


def exp(a: Tensor) -> Tensor:
    if a.imag is None:
        return applied(f.EXP, a)
    size = Constant(1.0) if a.real.is_zero else f.EXP(a.real)
    return Tensor(f.COS(a.imag) * size, f.SIN(a.imag) * size, a.shape, exponent=a)


def raised(base: Tensor, exponent: Tensor) -> Tensor:
    p, numbers = exponent.numbers, base.numbers
    if p is None or np.iscomplexobj(p):
        if numbers is not None and not (np.iscomplexobj(numbers) or (numbers > 0).all()):
            raise ValueError("The base of a power with a variable exponent must be positive.")
        logarithm = applied(f.LOG, base) if numbers is None else Tensor.of(np.log(numbers))
        return exp(multiply(exponent, logarithm))
    if base.imag is not None and not base.imag.is_zero:
        return _complex_power(base, p)
    base, exponent, shape = broadcast(replace(base, imag=None), exponent)
    p = exponent.real.value()
    # Powers of unknowns are told apart, since each has its own degree and curvature.
    labels = p if base.real.degree else kinds(p)
    if (labels == labels[0]).all():
        return Tensor(stretched(_real_power(base.real, p), prod(shape)), None, shape)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    parts = [
        stretched(_real_power(base.real if base.size == 1 else base.real[own], p[own]), own.size)
        for own in groups
    ]
    return Tensor(joined(parts)[np.argsort(np.concatenate(groups))], None, shape)


def _real_power(a: Node, p: Array) -> Node:
    if (p != p[0]).any() or p[0] not in (0, 0.5, 1, 2):
        return power(p)(a)
    if p[0] == 0.5:
        return sqrt(Tensor(a, None, (a.size,))).real
    return _square(a) if p[0] == 2 else a if p[0] else Constant(1.0)


def _complex_power(base: Tensor, p: Array) -> Tensor:
    assert base.imag is not None
    if (p != np.round(p)).any():
        raise ExpressionError(
            "A complex expression can be raised only to whole powers. Write others with np.exp, "
            "or as a black box with t.map(f)."
        )
    if base.exponent is not None:
        return exp(multiply(base.exponent, Tensor.of(p)))
    if base.real.is_zero:
        turns = np.array([1, 1j, -1, -1j])[p.astype(int) % 4]
        return multiply(raised(Tensor(base.imag, None, base.shape), Tensor.of(p)), Tensor.of(turns))
    known = {0: Tensor.of(np.ones(base.shape)), 1: base}

    def whole(k: int) -> Tensor:
        if k not in known:
            known[k] = (
                reciprocal(whole(-k)) if k < 0 else multiply(whole(k // 2), whole(k - k // 2))
            )
        return known[k]

    distinct, which = np.unique(p.astype(int), return_inverse=True)
    broadcast(base, Tensor.of(p))  # which says so if the shapes do not fit
    positions = which.reshape(p.shape) * base.size + base.positions
    return rearranged(lambda *powers: np.ravel(powers)[positions], [*map(whole, distinct.tolist())])
