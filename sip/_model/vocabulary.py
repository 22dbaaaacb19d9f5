"""What NumPy's and SciPy's functions mean for a `Tensor`, by their names."""

from collections.abc import Callable
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np

from .._formula import elementary as f
from .._formula.function import Function
from .._formula.graph import Supremum, greatest, totals
from . import tensor as x
from .tensor import ExpressionError, Tensor, add, applied, multiply, negative, rearranged, subtract

Rule = Callable[..., Tensor]


def _number(value: complex) -> Tensor:
    return Tensor.of(np.asarray(value))


def _times(a: Tensor, value: complex) -> Tensor:
    return multiply(a, _number(value))


def _by_exponentials(function: Function, turn: complex, first: complex, second: complex) -> Rule:
    """Extend a function to complex arguments, as ``first e^(turn z) + second e^(-turn z)``."""

    def rule(a: Tensor) -> Tensor:
        if a.imag is None:
            return applied(function, a)
        return add(_times(x.exp(_times(a, turn)), first), _times(x.exp(_times(a, -turn)), second))

    return rule


def _logaddexp(a: Tensor, b: Tensor) -> Tensor:
    a, b = (a, b) if a.real.degree <= b.real.degree else (b, a)
    return add(a, applied(f.SOFTPLUS, subtract(b, a)))


def _xlogy(a: Tensor, b: Tensor) -> Tensor:
    is_same = a.real is b.real and a.shape == b.shape
    return negative(applied(f.ENTR, a)) if is_same else multiply(a, applied(f.LOG, b))


def _rel_entr(a: Tensor, b: Tensor) -> Tensor:
    return subtract(_xlogy(a, a), _xlogy(a, b))


def _hypot(a: Tensor, b: Tensor) -> Tensor:
    a, b, shape = x.broadcast(a, b)
    return Tensor(x.root(x.squared_modulus(a) + x.squared_modulus(b)), None, shape)


def _lesser(a: Tensor, b: Tensor) -> Tensor:
    return negative(x.greater(negative(a), negative(b)))


_PLAIN = (
    *(f.EXPM1, f.LOG, f.LOG1P, f.TAN, f.ARCSIN, f.ARCCOS, f.ARCTAN, f.TANH, f.ARCSINH, f.ARCCOSH),
    *(f.ARCTANH, f.SIGN, f.ERF, f.ERFC, f.EXPIT, f.ENTR, f.bessel(0), f.bessel(1)),
)

UFUNCS: dict[str, Rule] = {function.name: partial(applied, function) for function in _PLAIN} | {
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": x.divide,
    "matmul": x.matmul,
    "power": x.raised,
    "float_power": x.raised,
    "negative": negative,
    "positive": lambda a: a,
    "conjugate": x.conjugate,
    "absolute": x.absolute,
    "fabs": x.absolute,
    "reciprocal": x.reciprocal,
    "square": lambda a: multiply(a, a),
    "sqrt": x.sqrt,
    "hypot": _hypot,
    "maximum": x.greater,
    "minimum": _lesser,
    "exp": x.exp,
    "exp2": lambda a: x.exp(_times(a, np.log(2))),
    "log2": lambda a: _times(applied(f.LOG, a), 1 / np.log(2)),
    "log10": lambda a: _times(applied(f.LOG, a), 1 / np.log(10)),
    "cos": _by_exponentials(f.COS, 1j, 0.5, 0.5),
    "sin": _by_exponentials(f.SIN, 1j, -0.5j, 0.5j),
    "cosh": _by_exponentials(f.COSH, 1, 0.5, 0.5),
    "sinh": _by_exponentials(f.SINH, 1, 0.5, -0.5),
    "deg2rad": lambda a: _times(a, np.pi / 180),
    "radians": lambda a: _times(a, np.pi / 180),
    "logaddexp": _logaddexp,
    "log_expit": lambda a: negative(applied(f.SOFTPLUS, negative(a))),
    "ndtr": lambda a: _times(applied(f.ERFC, _times(a, -(0.5**0.5))), 0.5),
    "xlogy": _xlogy,
    "rel_entr": _rel_entr,
    "kl_div": lambda a, b: add(_rel_entr(a, b), subtract(b, a)),
}


def _mean(a: Tensor, axis: Any = None, *, keepdims: bool = False) -> Tensor:
    sums = x.total(a, axis, keepdims)
    return _times(sums, sums.size / a.size)


def _prod(a: Tensor, axis: Any = None, *, keepdims: bool = False) -> Tensor:
    table, shape = x.grouped(a, axis, keepdims)
    return reduce(multiply, (a.at(column.reshape(shape)) for column in table.T))


def _max(a: Tensor, axis: Any = None, *, keepdims: bool = False) -> Tensor:
    table, shape = x.grouped(a, axis, keepdims)
    entries = a.at(table).as_real("A maximum")
    if len(table) == 1 and entries.degree and not entries.indices:
        return Tensor(Supremum([entries], [""]), None, shape)
    return Tensor(greatest(entries, len(table)), None, shape)


def _min(a: Tensor, axis: Any = None, *, keepdims: bool = False) -> Tensor:
    return negative(_max(negative(a), axis, keepdims=keepdims))


def _norm(a: Tensor, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Tensor:
    table, shape = x.grouped(a, axis, keepdims)
    of_vectors = len(a.shape) <= 1 if axis is None else np.size(axis) == 1
    if ord in (None, "fro") or (of_vectors and ord == 2):
        return Tensor(x.root(totals(x.squared_modulus(a.at(table)), len(table))), None, shape)
    if not of_vectors or isinstance(ord, str) or not ord >= 1:
        raise ExpressionError(
            f"The norm of order {ord!r} of shape {a.shape} is not supported. A vector may have "
            "any order from 1 to inf, and a matrix has the Frobenius norm."
        )
    if ord == np.inf:
        return _max(x.absolute(a), axis, keepdims=keepdims)
    sums = x.total(x.raised(x.absolute(a), _number(ord)), axis, keepdims)
    return x.raised(sums, _number(1 / ord))


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return _tensordot(a, b, (-1, -min(2, len(b.shape)))) if a.shape and b.shape else multiply(a, b)


def _tensordot(a: Tensor, b: Tensor, axes: Any = 2) -> Tensor:
    first, second = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    (rows, left), (columns, right) = x.grouped(a, first, False), x.grouped(b, second, False)
    both = x.matmul(a.at(rows), b.at(columns.T))
    return both.at(both.positions.reshape(left + right))


def _flat(a: Tensor) -> Tensor:
    return a.at(a.positions.ravel())


def _kron(a: Tensor, b: Tensor) -> Tensor:
    left = np.kron(a.positions, np.ones(b.shape, int))
    return multiply(a.at(left), b.at(np.kron(np.ones(a.shape, int), b.positions)))


def _diff(a: Tensor, n: int = 1, axis: int = -1) -> Tensor:
    for _ in range(n):
        table = a.positions
        a = subtract(a.at(np.delete(table, 0, axis)), a.at(np.delete(table, -1, axis)))
    return a


def _cumsum(a: Tensor, axis: int | None = None) -> Tensor:
    a, axis = (_flat(a), 0) if axis is None else (a, axis)
    sums = _tensordot(a, Tensor.of(np.tri(a.shape[axis])), (axis, 1))
    return sums.at(np.moveaxis(sums.positions, -1, axis))


def _convolve(a: Tensor, b: Tensor) -> Tensor:
    a, b = (a, b) if a.real.degree <= b.real.degree else (b, a)
    lags = np.subtract.outer(np.arange(a.size + b.size - 1), np.arange(b.size))
    return x.matmul(rearranged(lambda p: np.pad(p, (0, b.size))[lags], [_flat(a)]), _flat(b))


def _vander(a: Tensor, N: int | None = None, increasing: bool = False) -> Tensor:
    orders = np.arange(a.size if N is None else N)
    return x.raised(a.at(a.positions[..., None]), Tensor.of(orders[:: 1 if increasing else -1]))


def _polyval(p: Tensor, a: Tensor) -> Tensor:
    return x.matmul(_vander(a, prod(p.shape[:1])), p)


def _clip(a: Tensor, low: Tensor | None = None, high: Tensor | None = None) -> Tensor:
    a = a if low is None else x.greater(a, low)
    return a if high is None else _lesser(a, high)


def _moving(function: Callable[..., Any]) -> Rule:
    return lambda a, *more, **options: rearranged(lambda p: function(p, *more, **options), [a])


def _joining(function: Callable[..., Any]) -> Rule:
    return lambda parts, *more, **options: rearranged(
        lambda *p: function(p, *more, **options), parts
    )


_MOVING = (
    "reshape ravel transpose moveaxis swapaxes squeeze expand_dims broadcast_to atleast_1d "
    "atleast_2d flip fliplr flipud roll tile repeat take delete diag diagonal tril triu"
)
JOINING = ("stack", "concatenate", "hstack", "vstack", "column_stack")

# Each with the number of its leading arguments that are arrays.
FUNCTIONS: dict[str, tuple[Rule, int]] = {
    **{name: (_moving(getattr(np, name)), 1) for name in _MOVING.split()},
    **{name: (_joining(getattr(np, name)), 1) for name in JOINING},
    "pad": (lambda a, pad_width: _moving(np.pad)(a, pad_width), 1),
    "append": (lambda a, b, axis=None: rearranged(partial(np.append, axis=axis), [a, b]), 2),
    "real": (lambda a: Tensor(a.real, None, a.shape), 1),
    "imag": (lambda a: Tensor(a.imag or 0 * a.real, None, a.shape), 1),
    "sum": (lambda a, axis=None, *, keepdims=False: x.total(a, axis, keepdims), 1),
    "mean": (_mean, 1),
    "prod": (_prod, 1),
    "max": (_max, 1),
    "amax": (_max, 1),
    "min": (_min, 1),
    "amin": (_min, 1),
    "norm": (_norm, 1),
    "trace": (lambda a: x.total(a.at(np.diagonal(a.positions)), -1), 1),
    "diff": (_diff, 1),
    "cumsum": (_cumsum, 1),
    "dot": (_dot, 2),
    "vdot": (lambda a, b: x.matmul(x.conjugate(_flat(a)), _flat(b)), 2),
    "inner": (lambda a, b: _tensordot(a, b, (-1, -1) if a.shape and b.shape else 0), 2),
    "tensordot": (_tensordot, 2),
    "outer": (lambda a, b: multiply(a.at(a.positions.reshape(-1, 1)), _flat(b)), 2),
    "kron": (_kron, 2),
    "convolve": (_convolve, 2),
    "vander": (_vander, 1),
    "polyval": (_polyval, 2),
    "clip": (_clip, 3),
    "sinc": (lambda a: applied(f.spherical_bessel(0), _times(a, np.pi)), 1),
}
