"""Whether a formula in indices alone keeps its sign, and so whether one is defined everywhere."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._compile.region import Region
from .._core.box import split_cells
from .._core.linalg import Array, largest
from .._core.tolerances import EPS
from .._formula.elementary import ABS
from .._formula.function import Function
from .._formula.graph import Apply, Constant, Node, in_order
from .._formula.intervals import Interval
from .._formula.ranges import ranges
from .._formula.tape import Tape

_FIRST_CELLS, _CELLS_PER_STEP, _MOST_CELLS = 64, 128, 30_000
_SLACK = 32  # times a formula's greatest rounding: so much below zero counts as zero
_FINEST = 1e-3 * EPS  # of the box: the width at which a cell around zero is a point
_SAMPLES = 4097  # of a black box


class Sign(NamedTuple):
    """Whether it was shown to hold; if not, a point (d,) of the box where it fails, if any."""

    holds: bool
    where: Array | None = None


def is_provable(nodes: Sequence[Node]) -> bool:
    return all(node.function.provable for node in in_order(nodes) if isinstance(node, Apply))


def positive(node: Node, region: Region, *, or_zero: bool) -> Sign:
    """Decide by a branch and bound, depth first. A black box is only sampled."""
    tape, is_known = Tape([node]), is_provable([node, region.conditions or node])

    def least(t: Array) -> Array:
        return np.min(tape(region.given(region.place(t)))[0] + np.zeros((len(t), 1)), axis=1)

    t = region.box.lattice(_FIRST_CELLS if is_known else _SAMPLES)
    first = least(t)
    noise = tape.rounding(region.given(region.place(t)))[0]
    slack = _SLACK * largest(noise[np.isfinite(noise)]) if or_zero else -np.finfo(float).tiny
    if (first < -slack).any():
        return Sign(False, t[np.nanargmin(first)])
    stack, budget = [region.box.cells(_FIRST_CELLS, np.zeros(0))] * is_known, _MOST_CELLS
    widths, far = region.domain.widths, np.array([axis.nearest for axis in region.axes])
    while stack and budget > 0:
        low, high = stack.pop()
        if len(low) > _CELLS_PER_STEP:
            stack.append((low[_CELLS_PER_STEP:], high[_CELLS_PER_STEP:]))
            low, high = low[:_CELLS_PER_STEP], high[:_CELLS_PER_STEP]
        budget -= max(len(low), _CELLS_PER_STEP // 2)
        low = np.maximum(low, far)
        is_open = ~(region.upper_bounds(-node, {}, low, high, np.full(len(low), slack)) <= slack)
        low, high = low[is_open], high[is_open]
        middle = (low + high) / 2
        is_point = (high - low <= 4 * EPS * np.abs(middle) + _FINEST * widths).all(axis=1)
        at_infinity = is_point & ((low <= _FINEST) & (far > 0)).any(axis=1)
        if (
            len(low)
            and (fails := (least(middle) < -slack) | is_point & ~or_zero)[~at_infinity].any()
        ):
            zero = (low <= 0) & (high >= 0) & is_point[:, None]
            return Sign(False, np.where(zero, 0.0, middle)[(fails & ~at_infinity).argmax()])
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
        if where is not None and np.isfinite(t := region.original(where[None])[0]).all():
            if poles_at_ends and not or_zero and np.isin(where, region.box).any():
                continue
            fault = f"{function.name} is not defined" if or_zero else "there is a pole"
            raise ValueError(
                f"In {label}, {fault} at {region.words(t)}. Shrink the range of the index, or "
                "leave that part out with where."
            )
        shown &= holds or where is not None
    return shown


def _needs(function: Function, x: Node) -> Iterator[tuple[Node, bool]]:
    """Yield what must be positive, and whether it may also be zero."""
    yield from ((limit, True) for limit in domain_limits(function, x))
    if function.pole is not None:
        yield ABS(function.pole(x)), False
