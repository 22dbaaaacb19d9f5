"""A user's own function of an index, as a tensor."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from .._core.arguments import show_point
from .._core.linalg import Array
from .._formula.bases import black_box
from .._formula.graph import Constant, Node, ordered
from .._formula.tape import Tape
from .tensor import ExpressionError, Tensor

_SHARES = np.array([0.137, 0.291, 0.447, 0.5, 0.613, 0.779, 0.923])  # of an index's range


def mapped(argument: Tensor, function: Callable[[Array], Any], name: str) -> Tensor:
    """Return the function of a real number. A few calls show the shape and kind of its values."""
    if not callable(function):
        raise ValueError(f"map takes a function, not {function!r}.")
    x = argument.as_real("map")
    if x.degree or argument.shape:
        raise ExpressionError(
            "map takes one number that depends on indices alone. For a black box of the "
            "variables, use sip.NonlinearFamily."
        )
    first = _values(function, _inner_values(x), name)
    shape, is_complex = first.shape[1:], np.iscomplexobj(first)

    def value(points: Array) -> Array:
        values = _values(function, points.ravel(), name)
        if values.shape[1:] != shape or (np.iscomplexobj(values) and not is_complex):
            raise ValueError(f"{name} must return values of one shape and kind at every point.")
        values = values.reshape(*points.shape[:-1], -1)
        return (
            np.concatenate([values.real, values.imag], -1) if is_complex else values.astype(float)
        )

    size = prod(shape)
    both = x.apply(black_box(name, value, size * (1 + is_complex)))
    return Tensor(both[:size], both[size:] if is_complex else None, shape)


def _inner_values(x: Node) -> Array:
    """Return the argument at some points inside the range of its indices."""
    given = {}
    for index in ordered(x.indices):
        low = index.lower if index.lower > -np.inf else min(index.upper, 0.0) - 1
        high = index.upper if index.upper < np.inf else low + 1 + abs(low)
        given[index] = (low + (high - low) * _SHARES)[:, None]
    return x.numbers if isinstance(x, Constant) else Tape([x])(given)[0].ravel()


def _values(function: Callable[[Array], Any], points: Array, name: str) -> Array:
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(points.copy()))
    except Exception as error:
        raise ValueError(
            f"{name} raised {type(error).__name__} on {points.size} points from "
            f"{show_point(points.min())} to {show_point(points.max())}: {error}. It must accept "
            "an array of points; np.vectorize makes it do so."
        ) from error
    if values.shape[:1] != points.shape or values.dtype.kind not in "biufc" or not values.size:
        raise ValueError(
            f"{name} returned {values.dtype} values of shape {values.shape} for {points.size} "
            "points; it must return numbers, with the points along the first axis."
        )
    return values
