"""One constraint as a formula in theta on a region: its values, and proved bounds on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.box import split_cells
from .._core.linalg import Array
from .._formula.calculus import derivative
from .._formula.graph import (
    Apply,
    Gather,
    Node,
    Unknown,
    in_order,
    joined,
    substituted,
    zeros,
)
from .._formula.intervals import Interval
from .._formula.polynomials import ROUNDED_UP
from .._formula.tape import Tape
from .._problem.cells import CellBound
from .region import Region
from .signs import is_provable

_WORK = 3e7  # of a proof, in cells times entries
_FEWEST_CELLS, _MOST_CELLS = 20_000, (50_000, 400_000)  # the latter on an interval, and on a box
_FIRST_CELLS = 96  # on an interval: a second round costs more than some spare cells
_SLOPE_CELLS, _SLOPE_STEPS, _SLOPE_SLACK = 256, 24, 1.1


@dataclass(frozen=True, eq=False)
class Bounded:
    """Each of the ``sides`` is one number that must be at most zero."""

    sides: tuple[Node, ...]
    theta: Unknown
    region: Region
    is_defined: bool  # whether every function of the indices was shown to be

    @cached_property
    def g(self) -> Node:
        return joined(self.sides)

    @property
    def domain(self) -> Any:
        """The box, as a family's constructor takes it."""
        ends = [*zip(*(end.tolist() for end in self.region.box), strict=True)]
        return ends if len(ends) > 1 else ends[0]

    @cached_property
    def doubt(self) -> str | None:
        """Why it can only be searched, as the end of a sentence."""
        if not is_provable([self.g, self.region.conditions or self.g]):
            return "has a black box from map, which can only be searched; use NumPy's functions"
        if not self.is_defined:
            return "could not be shown to be defined everywhere"
        return self.region.doubt

    @cached_property
    def breaks(self) -> Array:
        """The knots of its splines, if it has one index."""
        functions = [a for a in in_order([self.g]) if isinstance(a, Apply)]
        own = [a.function.breaks for a in functions if a.args == self.region.indices]
        return np.unique(np.concatenate([[], *own]))

    @cached_property
    def seen(self) -> Array:
        """Marks the entries of theta that it depends on."""
        seen = np.zeros(self.theta.size, bool)
        for node in in_order([self.g]):
            if self.theta in node.args:
                is_part = isinstance(node, Gather) and len(node.args) == 1
                seen[node.positions if is_part else slice(None)] = True  # type: ignore[attr-defined]
        return seen

    def at_zero(self, node: Node) -> Node:
        return substituted(node, {self.theta: zeros(self.theta.size)})

    @property
    def limits(self) -> Node:
        """What each side leaves for its terms in theta, if it is affine."""
        return -self.at_zero(self.g)

    def tape(self, outputs: Sequence[Node]) -> Tape:
        return Tape(outputs, defined=True)

    @cached_property
    def _own(self) -> Tape:
        return self.tape([self.g])

    def given(self, theta: Array | None, t: Array) -> dict[Any, Array]:
        given = self.region.given(self.region.place(t))
        return given if theta is None else given | {self.theta: theta}

    def run(self, tape: Tape, theta: Array | None, t: Array, rounding: bool = False) -> list[Array]:
        """Return each output of a tape, or its rounding, with a row for each point (k, d)."""
        return tape.at(self.given(theta, t), len(t), rounding)

    def values(self, theta: Array, t: Array) -> Array:
        """Return each side, shape (k, sides)."""
        return self.run(self._own, theta, t)[0]

    def rounding(self, theta: Array, t: Array) -> Array:
        """Return the rounding error of the values, shape (k,)."""
        return self.run(self._own, theta, t, rounding=True)[0].max(axis=1)

    def cell_bound(self, theta: Array) -> CellBound:
        given = {self.theta: Interval(theta, theta)}

        def bound(low: Array, high: Array, target: Array) -> tuple[Array, None]:
            return self.region.upper_bounds(self.g, given, low, high, target), None

        work = sum(node.size for node in self._own.nodes if node.indices) + 1
        cells = int(np.clip(_WORK / work, _FEWEST_CELLS, _MOST_CELLS[len(self.region.axes) > 1]))
        order, start = (8, _FIRST_CELLS) if len(self.region.axes) == 1 else (3, None)
        return CellBound(bound, "the enclosure", cells, order, start)

    def slope(self, node: Node, lb: Array, ub: Array) -> float:
        """Bound the norm of a vector's derivative along any unit direction in t, within bounds."""
        if self.doubt:
            return np.inf
        slopes = [derivative(node, index) for index in self.region.indices]
        given, region = {self.theta: Interval(lb, ub)}, self.region

        def on_cells(low: Array, high: Array) -> Array:
            bounds = np.empty(len(low))
            with np.errstate(all="ignore"):
                for cells, parts in region.enclosures(slopes, given, low, high):
                    bounds[cells] = np.sqrt(
                        sum((one.span.magnitude**2).sum(axis=1) for one in parts)
                    )
            return bounds * ROUNDED_UP

        low, high = region.box.cells(_SLOPE_CELLS, self.breaks)
        settled = seen = 0.0
        for _ in range(_SLOPE_STEPS):
            bounds, middle = on_cells(low, high), (low + high) / 2
            top = middle[np.argsort(-bounds)[:_SLOPE_CELLS]]
            seen = max(seen, on_cells(top, top).max())
            loose = bounds > _SLOPE_SLACK * seen
            if not 0 < loose.sum() <= _SLOPE_CELLS:
                break
            settled = max(settled, bounds[~loose].max(initial=0.0))
            low, high = split_cells(low[loose], high[loose], 2)
        return max(settled, float(bounds.max()))
