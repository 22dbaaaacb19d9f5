"""Expressions and constraints: what users write, through Python's operators and NumPy's calls."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from inspect import signature
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from .._core.arguments import count
from .._core.linalg import Array
from .._formula.calculus import derivative
from .._formula.graph import Constant, Coordinate, ordered, substituted
from .._formula.sampling import at_points
from . import text as texts
from .black_box import mapped
from .tensor import ExpressionError, Tensor, checked_size, rearranged, subtract
from .text import Text
from .vocabulary import FUNCTIONS, JOINING, UFUNCS

_SENSES = {"less_equal": "<=", "greater_equal": ">=", "equal": "=="}
_REMEDY = "A black box may be t.map(f) of an index alone, or a NonlinearFamily of the variables."


def _operator(name: str, reflected: bool = False) -> Callable[..., "Expression"]:
    def method(*operands: Any) -> "Expression":
        return _called(name, UFUNCS[name], operands[::-1] if reflected else operands)

    return method


def _method(function: Callable[..., Any]) -> Any:
    def method(self: "Expression", *args: Any, **options: Any) -> Any:
        return function(self, *args, **options)

    method.__doc__ = f"As ``np.{function.__name__}``."
    return method


def _refusal(message: str) -> Callable[..., NoReturn]:
    def method(self: Any, *args: Any) -> NoReturn:
        raise ExpressionError(message)

    return method


class Expression:
    """An array of formulas in variables and indices, which NumPy's functions accept.

    It comes from a `Variable` or an `Index`, by arithmetic. An index is one number at a time, so
    it adds no axis. Comparing by ``<=``, ``>=`` or ``==`` gives a `Constraint`.

    Attributes
    ----------
    shape : tuple of int

    Examples
    --------
    >>> t, x = Index(0, 1), Variable(3)
    >>> np.exp(-t) * (x @ t ** np.arange(3))
    Expression(exp(-t) * (x @ t**[...]), shape=())
    """

    def __init__(self, tensor: Tensor, text: Text, symbols: frozenset[Any]) -> None:
        self._tensor, self._symbols, self.shape = tensor, symbols, tensor.shape
        self._text = texts.shortened(text, (symbol.name for symbol in ordered(symbols)))

    def __repr__(self) -> str:
        return f"Expression({self}, shape={self.shape})"

    def __str__(self) -> str:
        return self._text.words

    @property
    def _indices(self) -> tuple[Coordinate, ...]:
        return ordered(symbol for symbol in self._symbols if isinstance(symbol, Coordinate))

    def diff(self, index: Any, order: int = 1) -> "Expression":
        """Return the derivative of that order along an `Index`, with the same shape."""
        leaf, tensor = _coordinate(index, "diff"), self._tensor
        for _ in range(count(order, "order")):
            tensor = tensor.each(lambda part: derivative(part, leaf))
        words = f".diff({index})" if order == 1 else f".diff({index}, {order})"
        return Expression(tensor, self._followed_by(words), self._symbols)

    def at(self, points: Mapping[Any, Any]) -> "Expression":
        """Return the expression with some indices fixed, as in ``p.diff(t).at({t: 0})``.

        If all its indices are given, they may be arrays. Those broadcast, and their axes lead.
        """
        fixed = index_values(points)
        for leaf, x in fixed.items():
            if (outside := ~(np.isfinite(x) & (leaf.lower <= x) & (x <= leaf.upper))).any():
                raise ValueError(
                    f"{leaf.name} must be finite and from {leaf.lower:g} to {leaf.upper:g}, not "
                    f"{x[outside].flat[0]:g}."
                )
        shape = next((x.shape for x in fixed.values()), ())
        if not shape:
            numbers = {leaf: Constant(x) for leaf, x in fixed.items()}
            tensor = self._tensor.each(lambda part: substituted(part, numbers))
        elif missing := [leaf.name for leaf in self._indices if leaf not in fixed]:
            raise ValueError(
                f"With arrays, at needs values for every index, and so for {missing[0]}."
            )
        else:
            checked_size(np.broadcast_to(0, shape + self.shape))
            columns = {leaf: x.reshape(-1, 1) for leaf, x in fixed.items()}
            tensor = self._tensor.each(lambda part: at_points(part, columns), shape + self.shape)
        words = ", ".join(f"{leaf.name}={texts.of_numbers(x).words}" for leaf, x in fixed.items())
        return Expression(tensor, self._followed_by(f".at({words})"), self._symbols - set(fixed))

    def map(self, function: Callable[[Any], Any]) -> "Expression":
        """Return a black box of this real number, which may depend on indices alone.

        ``function`` maps shape (k,) to real or complex values of shape (k, ...). A constraint that
        uses it is at best "checked".
        """
        name = getattr(function, "__name__", "f").replace("<lambda>", "f")
        text = texts.of_call(name, [self._text])
        return Expression(mapped(self._tensor, function, text.words), text, self._symbols)

    def _followed_by(self, words: str) -> Text:
        return Text(self._text.within(Text("").binding) + words)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def dtype(self) -> NoReturn:
        """:meta private:"""
        raise AttributeError(
            "An expression has no dtype. A sparse matrix M cannot stand on its left: write "
            "x @ M.T for M @ x."
        )

    @property
    def size(self) -> int:
        """The number of entries."""
        return self._tensor.size

    real, imag, T = (property(_method(one)) for one in (np.real, np.imag, np.transpose))
    sum, mean, max, min, dot = (_method(one) for one in (np.sum, np.mean, np.max, np.min, np.dot))
    conj = conjugate = _method(np.conj)
    ravel = flatten = _method(np.ravel)

    def reshape(self, *shape: Any) -> "Expression":
        """As ``np.reshape``."""
        return np.reshape(self, shape[0] if len(shape) == 1 else shape)  # type: ignore[call-overload]

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(f"{self} is one number, so it has no length.")
        return self.shape[0]

    def __iter__(self) -> Iterator["Expression"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> "Expression":
        if any(isinstance(one, Expression) for one in (key if isinstance(key, tuple) else [key])):
            raise ExpressionError("An expression cannot select entries: it is no whole number.")
        tensor = self._tensor.at(self._tensor.positions[key])
        return Expression(tensor, texts.of_entries(self._text, key), self._symbols)

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __matmul__, __rmatmul__ = _operator("matmul"), _operator("matmul", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("absolute")

    def __le__(self, other: Any) -> "Constraint":
        return Constraint.between(self, "<=", other)

    def __ge__(self, other: Any) -> "Constraint":
        return Constraint.between(self, ">=", other)

    def __eq__(self, other: Any) -> "Constraint":  # type: ignore[override]
        return Constraint.between(self, "==", other)

    __hash__ = object.__hash__
    __lt__ = __gt__ = __ne__ = _refusal(  # type: ignore[assignment]
        "A constraint cannot be strict: use <=, >= or ==. If this comparison is inside a function, "
        f"as in max or np.where, use np.maximum or np.sign. {_REMEDY}"
    )
    __float__ = __int__ = __complex__ = __bool__ = _refusal(
        "An expression has no value until it is solved, so `math`, `float` and `if` cannot take "
        f"it. Use NumPy's functions, or result[expression]. {_REMEDY}"
    )
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = _refusal(
        f"% and // are not supported in expressions. {_REMEDY}"
    )
    __array_priority__ = __pandas_priority__ = 10_000

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if options.get("out"):
            raise ExpressionError(
                "An array cannot hold an expression: write a = a + e, not a += e."
            )
        if name in ("less", "greater", "not_equal"):
            return self.__lt__(None)
        if name in _SENSES and method == "__call__":
            first, second = inputs
            if first is self:
                return Constraint.between(self, _SENSES[name], second)
            return Constraint.between(
                self, {"<=": ">=", ">=": "<="}.get(_SENSES[name], "=="), first
            )
        if name not in UFUNCS or method not in ("__call__", "outer") or options:
            _unsupported(name if method == "__call__" else f"{name}.{method}", options)
        if method == "outer":
            first, second = map(as_expression, inputs)
            inputs = first[(..., *[None] * second.ndim)], second
        return _called(name, UFUNCS[name], inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        name = function.__name__
        if name in ("shape", "ndim", "size"):
            return function(np.broadcast_to(0, self.shape), *args[1:], **options)
        if name not in FUNCTIONS or function is not getattr(np, name, np.linalg.norm):
            _unsupported(name, {})
        rule, arrays = FUNCTIONS[name]
        try:
            bound = signature(rule).bind(*args, **options)
        except TypeError:
            _unsupported(name, options or {"these arguments": None})
        args, options = bound.args, bound.kwargs
        if name in JOINING:
            return _called(name, lambda *parts: rule(parts, *args[1:], **options), list(args[0]))
        return _called(name, lambda *parts: rule(*parts, *args[arrays:], **options), args[:arrays])


def _unsupported(name: str, options: Mapping[str, Any]) -> NoReturn:
    how = f" with {', '.join(options)}" if options else ""
    raise ExpressionError(f"The function {name}{how} is not supported in expressions. {_REMEDY}")


def _coordinate(index: Any, operation: str) -> Coordinate:
    leaf = index._tensor.real if isinstance(index, Expression) else None
    if not isinstance(leaf, Coordinate):
        raise ValueError(f"{operation} needs an Index, not {index!r}.")
    return leaf


def index_values(points: Mapping[Any, Any]) -> dict[Coordinate, Array]:
    """Return the values of some indices, broadcast against each other."""
    if not isinstance(points, Mapping):
        raise ValueError(
            "The points must be a dict from each Index to its values, as in {t: grid}."
        )
    leaves = [_coordinate(index, "Each key of the points") for index in points]
    try:
        arrays = np.broadcast_arrays(*(np.asarray(x, float) for x in points.values()))
    except (TypeError, ValueError):
        raise ValueError(
            "The values of the indices must be real arrays that broadcast. For all pairs of two "
            "grids, give {u: first[:, None], v: second}."
        ) from None
    return dict(zip(leaves, arrays, strict=True))


def _called(name: str, rule: Callable[..., Tensor], operands: Sequence[Any]) -> Expression:
    """Apply a rule to the operands' tensors. An operand that is None is left out of the text."""
    args = [None if one is None and name == "clip" else as_expression(one) for one in operands]
    given = [one for one in args if one is not None]
    tensor = rule(*(None if one is None else one._tensor for one in args))
    symbols = frozenset().union(*(one._symbols for one in given))
    return Expression(tensor, texts.of_call(name, [one._text for one in given]), symbols)


def as_expression(value: Any, *, infinite: bool = False) -> Expression:
    """Return numbers, or a list or an array of expressions, as an expression."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, Constraint):
        raise ExpressionError(
            f"The constraint {value} is used as a number. To limit another constraint to where "
            "it holds, use (a <= b).where(condition)."
        )
    if _holds_expressions(value):
        if isinstance(value, np.ndarray) and not value.ndim:
            return as_expression(value.item())
        return _called(
            "array", lambda *parts: rearranged(lambda *p: np.stack(p), parts), list(value)
        )
    if sp.issparse(value):
        checked_size(np.broadcast_to(0, value.shape))
        value = value.toarray()
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "biufc":
        try:
            numbers = np.vectorize(lambda one: float(one + 0), otypes=[float])(numbers)
        except (TypeError, ValueError):
            raise ExpressionError(f"An expression takes numbers, not {value!r}.") from None
    numbers = checked_size(numbers).astype(complex if numbers.dtype.kind == "c" else float)
    if not np.isfinite(numbers).all() and (not infinite or np.isnan(numbers).any()):
        raise ValueError("A constant holds NaN or infinity; remove or replace those entries.")
    return Expression(Tensor.of(numbers), texts.of_numbers(numbers), frozenset())


def _holds_expressions(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(one, Expression) for one in value.flat)
    if not isinstance(value, list | tuple):
        return False
    return any(isinstance(one, Expression) or _holds_expressions(one) for one in value)


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """A comparison of two expressions, which holds for each entry and all values of their indices.

    Examples
    --------
    >>> u, v, c = Index(0, 1, name="u"), Index(0, 1, name="v"), Variable(name="c")
    >>> (c >= u * v).where(u + v <= 1)
    Constraint(c >= u * v where u + v <= 1)
    """

    _left: Expression
    _sense: str
    _right: Expression
    _excess: Tensor  # at most zero, or zero
    _conditions: tuple["Constraint", ...] = ()

    @staticmethod
    def between(left: Expression, sense: str, other: Any) -> "Constraint":
        """:meta private:"""
        right = as_expression(other, infinite=sense != "==")
        sides = [left._tensor, right._tensor][:: -1 if sense == ">=" else 1]
        constraint = Constraint(left, sense, right, subtract(*sides))
        if sense != "==":
            constraint._excess.as_real(f"The inequality {constraint}")
        elif indices := constraint._indices:
            raise ValueError(
                f"The equality {constraint} would have to hold for every {indices[0].name}, which "
                "leaves no room. Bound the difference by abs(a - b) <= tol, or fix the index by "
                "a.at({t: value})."
            )
        limits = right._tensor.numbers
        if limits is not None and (limits == (np.inf if sense == ">=" else -np.inf)).any():
            raise ValueError(f"Nothing can meet the infinite limit in {constraint}.")
        return constraint

    def where(self, *conditions: "Constraint") -> "Constraint":
        """Return the constraint for only those values of the indices that keep the conditions.

        Each condition is an inequality in indices alone, such as ``u**2 + v**2 <= 1``.
        """
        for condition in conditions:
            if not isinstance(condition, Constraint) or condition._conditions:
                raise ValueError(f"where takes inequalities in the indices, not {condition!r}.")
            if condition._excess.real.degree or not condition._excess.real.indices:
                raise ValueError(
                    f"The condition {condition} must depend on an index, and on no variable."
                )
            if condition._excess.size > 1 < self._excess.size:
                raise ValueError(
                    f"Every entry of {condition} would apply to every entry of {self}. For that, "
                    "pass one condition for each entry; otherwise, state each entry apart."
                )
        if conditions and not self._indices:
            raise ValueError(
                f"{self} has no index for where to limit: those of a sup or an integral are used "
                "up. Write (e <= z).where(...) for a sup."
            )
        return replace(self, _conditions=self._conditions + conditions)

    @property
    def _symbols(self) -> frozenset[Any]:
        own = self._left._symbols | self._right._symbols
        return own.union(*(condition._symbols for condition in self._conditions))

    @property
    def _indices(self) -> tuple[Coordinate, ...]:
        return ordered(symbol for symbol in self._symbols if isinstance(symbol, Coordinate))

    def __str__(self) -> str:
        where = " and ".join(map(str, self._conditions))
        return f"{self._left} {self._sense} {self._right}" + f" where {where}" * bool(where)

    def __repr__(self) -> str:
        return f"Constraint({self})"

    def __bool__(self) -> NoReturn:
        raise ExpressionError(
            f"The constraint {self} is neither true nor false. Split a chained comparison such as "
            "a <= x <= b into two constraints. Use np.maximum for max, and t.map(f) for np.where."
        )

    __le__ = __ge__ = __lt__ = __gt__ = lambda self, other: bool(self)
    __and__ = __or__ = _refusal(
        "Constraints cannot be joined by & or |. List them, as in where(a, b) for both conditions."
    )
