"""Values of formulas at many points, and the size of their rounding."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._core.clock import check_time
from .._core.linalg import Array
from .._core.tolerances import EPS
from .function import LINE
from .graph import Add, Apply, Constant, Gather, Maximum, Multiply, Node, Product, in_order

_ENTRIES_PER_CALL = 1 << 17


class Tape:
    """Formulas as a list of steps. Values are ``given`` for the symbols, with points leading.

    If the formulas have been found to be ``defined`` at every point, an argument that rounding has
    moved out of a function's domain is moved back.
    """

    def __init__(self, outputs: Sequence[Node], defined: bool = False) -> None:
        self.outputs, self.nodes = tuple(outputs), in_order(outputs)
        slot = {node: place for place, node in enumerate(self.nodes)}
        self._results = [slot[node] for node in outputs]
        self._first: list[Any] = [n.value() if isinstance(n, Constant) else None for n in slot]
        self._symbols = [(slot[n], n) for n in slot if not (n.args or isinstance(n, Constant))]
        self._steps = [
            (slot[n], _step(n, defined), [slot[a] for a in n.args]) for n in slot if n.args
        ]

    @cached_property
    def width(self) -> int:
        """The most entries that any step has for one point."""
        return max([node.size for node in self.nodes if node.indices], default=1)

    @cached_property
    def points_per_call(self) -> int:
        """So many points keep each step within the processor's cache."""
        return max(16, _ENTRIES_PER_CALL // self.width)

    def __call__(self, given: Mapping[Any, Array]) -> list[Array]:
        """Return each output. One that no point affects has no axis of points."""
        values = self.every(given)
        return [values[place] for place in self._results]

    def at(self, given: Mapping[Any, Array], points: int, rounding: bool = False) -> list[Array]:
        """Return each output, or its rounding, with a row for each of so many points."""
        call, step = self.rounding if rounding else self, self.points_per_call
        if points <= step:
            return [x if x.ndim > 1 else x[None].repeat(points, 0) for x in call(given)]
        results = [np.empty((points, node.size)) for node in self.outputs]
        for start in range(0, points, step):
            own = {leaf: x[start : start + step] if x.ndim > 1 else x for leaf, x in given.items()}
            for result, part in zip(results, call(own), strict=True):
                result[start : start + step] = part
        return results

    def every(self, given: Mapping[Any, Array]) -> list[Array]:
        """Return the value of each of its `nodes`."""
        check_time()
        values = self._first.copy()
        for place, symbol in self._symbols:
            values[place] = given[symbol]
        with np.errstate(all="ignore"):
            for place, step, args in self._steps:
                values[place] = step(*[values[a] for a in args])
        return values

    def rounding(self, given: Mapping[Any, Array]) -> list[Array]:
        """Return the rounding error of each output, to first order (a running error analysis)."""
        values = self.every(given)
        errors: list[Any] = [None] * len(values)  # None where a value is exact
        with np.errstate(all="ignore"):
            for place, _, args in self._steps:
                errors[place] = _error(
                    self.nodes[place],
                    values[place],
                    [values[a] for a in args],
                    [errors[a] for a in args],
                )
        return [0 * values[i] if errors[i] is None else errors[i] for i in self._results]


def _step(node: Node, defined: bool) -> Callable[..., Array]:
    if defined and isinstance(node, Apply) and not node.degree and node.function.domain is not LINE:
        return lambda x: node.value(x.clip(*node.function.domain))
    return node.value


def _error(node: Node, y: Array, args: list[Array], errors: list[Any]) -> Any:
    known = [error for error in errors if error is not None]
    if isinstance(node, Gather | Maximum):
        if not known:
            return None
        own = [0 * a if e is None else e for a, e in zip(args, errors, strict=True)]
        if isinstance(node, Maximum):  # an argument that is far below passes on no error
            own = [e + (a - y) for a, e in zip(args, own, strict=True)]
        return node.value(*own)
    if isinstance(node, Add):
        return sum(known, EPS / 2 * np.abs(y))
    if isinstance(node, Apply):
        function = node.function
        error = function.error(args[0], y) + 0 * y
        if known and function.provable:
            # Where the slope is infinite, as for a root at zero, first order says nothing.
            passed = np.abs(function.slope(args[0], y)) * known[0]
            error += np.where(passed < np.inf, passed, 0.0)
        return error
    if isinstance(node, Multiply) and not known:
        return EPS / 2 * np.abs(y)
    a, b = np.abs(args[0]), np.abs(args[1])
    # The errors of a long sum mostly cancel, and the checker takes its own sums in more digits.
    share = EPS / 2 * (node.shape[1] ** 0.5 if isinstance(node, Product) else 1)
    error = node.value(share * a if errors[0] is None else share * a + errors[0], b)
    return error if errors[1] is None else error + node.value(a, errors[1])
