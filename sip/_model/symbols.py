"""What every expression starts from, and the two operations that use up an index."""

from math import prod
from numbers import Real
from typing import Any

import numpy as np

from .._core.arguments import count
from .._formula.bases import bsplines, chebyshev
from .._formula.function import Function
from .._formula.graph import Coordinate, Integral, Node, Supremum, Unknown
from . import text as texts
from .expression import Expression, as_expression
from .tensor import Tensor
from .text import Text

MOST_UNKNOWNS = 20_000


class Variable(Expression):
    """An array of unknowns.

    Parameters
    ----------
    shape : int or tuple of int
    complex : bool
        Whether the entries are complex.
    name : str, optional
        Used in results, errors and plots. By default "x".

    Raises
    ------
    ValueError
        If the shape is malformed, or makes more than 20,000 real unknowns.

    Examples
    --------
    >>> gain = Variable(name="gain")
    >>> result = solve_exchange(Model(gain, [gain >= np.sin(Index(0, 2))]))
    >>> round(result[gain], 6)
    1.0
    """

    def __init__(self, shape: Any = (), *, complex: bool = False, name: str | None = None) -> None:
        sizes = shape if isinstance(shape, tuple | list) else [shape]
        shape = tuple(count(size, "Each entry of shape") for size in sizes)
        if not isinstance(complex, bool | np.bool_):
            raise ValueError(f"complex must be True or False, not {complex!r}.")
        size, self.name = prod(shape), _name(name, "x")
        if size * (1 + complex) > MOST_UNKNOWNS:
            raise ValueError(
                f"The shape {shape} is beyond the limit of {MOST_UNKNOWNS:,} unknowns."
            )
        unknown = Unknown(size * (1 + complex), self.name, shape)
        tensor = Tensor(unknown[:size], unknown[size:] if complex else None, shape)
        super().__init__(tensor, Text(self.name), frozenset([unknown]))

    def __repr__(self) -> str:
        is_complex = ", complex=True" * (self._tensor.imag is not None)
        return f"Variable({self.shape}{is_complex}, name={self.name!r})"


class Index(Expression):
    """A number that runs over an interval. A constraint holds for all values of each index in it.

    Parameters
    ----------
    lower, upper : float
        The ends, which are included. Either may be infinite, and then the limit there is included.
    name : str, optional
        Used in results, errors and plots. By default "t".

    Raises
    ------
    ValueError
        If the ends are no interval.

    Examples
    --------
    The least c with ``c * (1 + t**2) >= t`` for every positive t:

    >>> t, c = Index(0, np.inf), Variable()
    >>> result = solve_exchange(Model(c, [c * (1 + t**2) >= t]))
    >>> print(result.guarantee, round(result.objective, 6))
    proved 0.5
    """

    def __init__(self, lower: float, upper: float, *, name: str | None = None) -> None:
        ends = [
            end.item() if isinstance(end, np.ndarray) and not end.ndim else end
            for end in (lower, upper)
        ]
        are_numbers = all(isinstance(end, Real) for end in ends)
        if not (are_numbers and lower <= upper and lower < np.inf and upper > -np.inf):
            raise ValueError(
                f"An Index needs two numbers with lower <= upper, not {lower!r} and {upper!r}. "
                "For an end that depends on another index, use (a <= b).where(condition)."
            )
        self.lower, self.upper, self.name = float(lower), float(upper), _name(name, "t")
        leaf = Coordinate(self.lower, self.upper, self.name)
        super().__init__(Tensor(leaf, None, ()), Text(self.name), frozenset([leaf]))

    def __repr__(self) -> str:
        return f"Index({self.lower:g}, {self.upper:g}, name={self.name!r})"

    def chebyshev(self, n: int) -> Expression:
        """Return the Chebyshev polynomials of degree 0 to n - 1 on its interval, shape (n,)."""
        n, width = self._basis_size(n, "chebyshev"), self.upper - self.lower
        unit = (self._tensor.real - self.lower) * (2 / width) - 1
        return self._basis(chebyshev(n), unit)

    def bsplines(self, n: int, degree: int = 3) -> Expression:
        """Return n B-splines on equal cells of its interval, shape (n,). They sum to one."""
        n = self._basis_size(n, "bsplines")
        if not isinstance(degree, int | np.integer) or not 0 <= degree < n:
            raise ValueError(f"degree must be a whole number from 0 to n - 1, not {degree!r}.")
        return self._basis(bsplines(n, int(degree), self.lower, self.upper), self._tensor.real)

    def _basis_size(self, n: int, kind: str) -> int:
        if not 0 < self.upper - self.lower < np.inf:
            raise ValueError(f"{kind} needs an interval of finite width, not {self!r}.")
        if count(n, "n") > MOST_UNKNOWNS:
            raise ValueError(f"n is {n:,}, and the limit is {MOST_UNKNOWNS:,}.")
        return int(n)

    def _basis(self, function: Function, argument: Node) -> Expression:
        text = self._followed_by(f".{function.name}({function.size})")
        return Expression(Tensor(function(argument), None, (function.size,)), text, self._symbols)


def _name(name: Any, default: str) -> str:
    if name is not None and not isinstance(name, str):
        raise ValueError(f"name must be a string, not {name!r}.")
    return name or default


def _variables(expressions: list[Expression]) -> frozenset[Any]:
    return frozenset(s for one in expressions for s in one._symbols if isinstance(s, Unknown))


def sup(*expressions: Any) -> Expression:
    """Return the largest value of some real expressions, over all their indices and entries.

    In a model it may be minimised or bounded from above.

    Parameters
    ----------
    *expressions : Expression, of any shape

    Returns
    -------
    Expression, shape ()

    Examples
    --------
    The line nearest to ``t**2`` on [0, 1]:

    >>> t, x = Index(0, 1), Variable(2)
    >>> round(solve_exchange(Model(sup(abs(x[0] + x[1] * t - t**2)))).objective, 6)
    0.125
    """
    if len(expressions) == 1 and not isinstance(expressions[0], Expression | np.ndarray | Real):
        expressions = tuple(expressions[0])
    if not (parts := [as_expression(one) for one in expressions]):
        raise ValueError("sup needs at least one expression.")
    if len(parts) > 1 and isinstance(parts[-1], Index):
        raise ValueError(
            f"sup runs over all the indices of its arguments, so leave out {parts[-1]}. To take "
            "that index itself as an argument, put it first."
        )
    node = Supremum([part._tensor.as_real("sup") for part in parts], [*map(str, parts)])
    text = texts.of_call("sup", [part._text for part in parts])
    return Expression(Tensor(node, None, ()), text, _variables(parts))


def integral(expression: Any) -> Expression:
    """Return the integral of an expression over the whole range of each of its indices.

    Gauss's rule stands in for it, on cells that are halved until only rounding is left.

    Parameters
    ----------
    expression : Expression
        It must be smooth in the variables.

    Returns
    -------
    Expression, of the same shape

    Examples
    --------
    The constant nearest to ``sin t`` on [0, pi], in the least-squares sense:

    >>> t, c = Index(0, np.pi), Variable()
    >>> round(solve_exchange(Model(integral((c - np.sin(t)) ** 2)))[c] * np.pi, 6)
    2.0
    """
    inner = as_expression(expression)
    if not (over := inner._indices):
        raise ValueError(f"integral needs an expression with an index, and {inner} has none.")
    text = texts.of_call("integral", [inner._text])
    tensor = inner._tensor.each(lambda part: Integral(part, over, text.words))
    return Expression(tensor, text, _variables([inner]))
