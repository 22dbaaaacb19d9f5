"""Whether a formula in indices alone keeps its sign, and so whether one is defined everywhere."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.box import split_cells
from .._core.linalg import Array
from .._core.tolerances import EPS
from .._formula.elementary import ABS
from .._formula.function import Function
from .._formula.graph import Apply, Constant, Node, in_order
from .._formula.intervals import Interval
from .._formula.ranges import ranges
from .._formula.tape import Tape
from .region import Region

_FIRST_CELLS, _CELLS_PER_STEP, _MOST_CELLS = 64, 128, 30_000
_SLACK = 32  # times a formula's rounding at a point: so much below zero counts as zero there
_FINEST = 1e-3 * EPS  # of the box: the width at which a cell around zero is a point
_SAMPLES = 4097  # of a black box
_LEAST_POSITIVE = float(np.finfo(float).tiny)


class Sign(NamedTuple):
    """Whether it was shown to hold; if not, a point (d,) of the box where it fails, if any."""

    holds: bool
    where: Array | None = None


def is_provable(nodes: Sequence[Node]) -> bool:
    return all(node.function.provable for node in in_order(nodes) if isinstance(node, Apply))


def positive(node: Node, region: Region, *, or_zero: bool) -> Sign:
    """Decide by a branch and bound, depth first. A black box is only sampled.

    At infinity itself a formula that must be positive may vanish.
    """
    tape, is_known = Tape([node]), is_provable([node, region.conditions or node])
    widths, far = region.domain.widths, np.array([axis.nearest for axis in region.axes])

    def slack(t: Array) -> Array:
        """Return how far below zero each entry may be."""
        if not or_zero:
            return np.full((len(t), 1), -_LEAST_POSITIVE)
        noise = tape.at(region.given(region.place(t)), len(t), rounding=True)[0]
        return _SLACK * np.nan_to_num(noise, posinf=0.0)

    def fails(t: Array) -> Any:
        values = tape.at(region.given(region.place(t)), len(t))[0]
        return (values < -slack(t)).any(axis=1)

    def is_finite(t: Array) -> Any:
        return ((t > _FINEST) | (far < 0)).all(axis=1)

    t = region.box.lattice(_FIRST_CELLS if is_known else _SAMPLES)
    if (bad := fails(t) & is_finite(t)).any():
        return Sign(False, t[np.flatnonzero(bad)[0 if region.is_bounded else -1]])
    stack, budget = [region.box.cells(_FIRST_CELLS, np.zeros(0))] * is_known, _MOST_CELLS
    while stack and budget > 0:
        low, high = stack.pop()
        if len(low) > _CELLS_PER_STEP:
            stack.append((low[_CELLS_PER_STEP:], high[_CELLS_PER_STEP:]))
            low, high = low[:_CELLS_PER_STEP], high[:_CELLS_PER_STEP]
        budget -= max(len(low), _CELLS_PER_STEP // 2)
        low = np.maximum(low, far)
        room = (
            slack(np.vstack([low, (low + high) / 2, high]))
            .reshape(3, len(low), -1)
            .min(axis=(0, 2))
        )
        is_open = ~(region.ranges(node, low, high).low.min(axis=1) >= -room)
        if is_open.any():
            cells = low[is_open], high[is_open], room[is_open]
            is_open[is_open] = ~(region.upper_bounds(-node, {}, *cells) <= room[is_open])
        if not is_open.any():
            continue
        low, high = low[is_open], high[is_open]
        middle = (low + high) / 2
        is_point = (high - low <= 4 * EPS * np.abs(middle) + _FINEST * widths).all(axis=1)
        if (bad := fails(middle) if or_zero else (fails(middle) | is_point) & is_finite(low)).any():
            at_zero = (low <= 0) & (high >= 0) & is_point[:, None]
            return Sign(False, np.where(at_zero, 0.0, middle)[bad.argmax()])
        if not is_point.all():
            stack.append(split_cells(low[~is_point], high[~is_point], 2 if len(far) > 1 else 16))
    return Sign(not stack)


def domain_limits(function: Function, x: Node) -> Iterator[Node]:
    """Yield formulas that are at least zero where an argument is within a function's domain."""
    lower, upper = function.domain
    yield from [x - lower] * (lower > -np.inf) + [upper - x] * (upper < np.inf)


def is_defined(
    nodes: Sequence[Node], region: Region, label: str, poles_at_ends: bool = False
) -> bool:
    """Tell whether every function of the indices was shown to be; raise where one is not."""
    every = in_order(nodes)
    if any(isinstance(a, Constant) and np.isnan(a.numbers).any() for a in every):
        raise ValueError(f"{label} holds a constant that is not defined.")
    needs = [
        (a.function, need, or_zero)
        for a in every
        if isinstance(a, Apply) and not a.degree and a.indices and not a.function.is_basis
        for need, or_zero in _needs(a.function, a.args[0])
    ]
    far = {
        axis.index: Interval(np.array([axis.nearest]), np.array([axis.index.upper]))
        for axis in region.axes
        if axis.nearest > 0
    }
    spans, shown = ranges([need for _, need, _ in needs], far), True
    for function, need, or_zero in needs:
        if (spans[need].low >= 0 if or_zero else spans[need].low > 0).all():
            continue
        holds, where = positive(need, region, or_zero=or_zero)
        if where is None:
            shown &= holds
        elif or_zero or not (poles_at_ends and np.isin(where, region.box).any()):
            fault = f"{function.name} is not defined" if or_zero else "there is a pole"
            raise ValueError(
                f"In {label}, {fault} at {region.words(region.original(where[None])[0])}. Shrink "
                "the range of the index, or leave that part out with where."
            )
    return shown


def _needs(function: Function, x: Node) -> Iterator[tuple[Node, bool]]:
    """Yield what must be positive, and whether it may also be zero."""
    yield from ((limit, True) for limit in domain_limits(function, x))
    if function.pole is not None:
        yield ABS(function.pole(x)), False
