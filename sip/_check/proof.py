"""Branch and bound: an upper bound on g over a whole domain."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.box import split_cells
from .._core.clock import check_time
from .._core.linalg import Array
from .._core.tolerances import EPS, TINY
from .._problem.cells import CellBound
from .._problem.family import Family

_CELLS_PER_BATCH = 1 << 14
_MANY_CELLS = 1500
_MOST_PARTS = 64  # in one cut; a cell that needs more is first cut in four
_OUT_OF_CELLS = "the proof for {} would need too many cells; a tighter bound or a looser tol helps"
_OUT_OF_DIGITS = "rounding in {} is larger than the room that it leaves"


class Proof(NamedTuple):
    """A bound on g; any points seen above their level; and why the levels were not reached."""

    bound: float
    witnesses: Array
    obstacle: str | None = None


def prove(
    family: Family,
    theta: Array,
    method: CellBound,
    levels: Callable[[Array], Array],
    deadline: float,
) -> Proof:
    """Split cells until the bound on each is within the ``levels`` at its corners and centre."""
    d, budget, settled = family._domain.dimension, method.cells, -np.inf
    start = method.start or (64 if family._self_proving and d == 1 else 1024)
    low, high = family._domain.cells(start, family._breaks)
    while True:
        middle = (low + high) / 2
        level = levels(np.concatenate([middle, low, high])).reshape(3, -1)
        target = level.min(axis=0)
        bounds, centres = _in_batches(method, low, high, target)
        budget -= len(low)
        is_open = ~(bounds <= target)
        settled = max(settled, bounds[~is_open].max(initial=-np.inf))
        if not is_open.any():
            return Proof(float(settled), low[:0])
        low, high, middle, bounds = low[is_open], high[is_open], middle[is_open], bounds[is_open]
        values = family._values(theta, middle) if centres is None else centres[is_open]
        room = level[0, is_open] - values
        needed = _parts_needed(bounds - values, room, method.order)
        if _cells_needed(needed**d) > budget:
            # The cells of a black box are still worth a share, since they may reveal a spike.
            budget = 0 if family._self_proving else min(budget, method.cells // 16)
        parts = _parts(needed, d, method.order)
        if room.min() < 0 or ((middle == low) | (middle == high)).all(axis=1).any():
            obstacle = _OUT_OF_DIGITS
        elif (parts**d).sum() > budget:
            obstacle = _OUT_OF_CELLS
        elif time.perf_counter() > deadline:
            obstacle = "the time limit ended the proof for {}"
        else:
            cells = [split_cells(low[parts == k], high[parts == k], k) for k in np.unique(parts)]
            low, high = map(np.concatenate, zip(*cells, strict=True))
            continue
        bound = np.nan_to_num(max(bounds.max(), settled), nan=np.inf, posinf=np.inf)
        worst = np.argsort(room)[:100]
        return Proof(float(bound), middle[worst[room[worst] < 0]], obstacle.format(family.name))


def _parts_needed(excess: Array, room: Array, order: int) -> Array:
    """Estimate into how many parts along each axis a cell must go for its excess to fit."""
    excess = np.fmin(excess, 1 / TINY).clip(0)  # a bound may be inf or nan
    return (excess / np.maximum(room, EPS * excess + TINY)) ** (1 / order)


def _cells_needed(cells: Array) -> float:
    """Add up such estimates, erring low: a centre on a peak has less room than its cell."""
    return float(np.minimum(cells[1:], cells[:-1]).sum()) if len(cells) > _MANY_CELLS else 0.0


def _parts(needed: Array, dimension: int, order: int) -> Array:
    """Cut few cells finely, to save calls, and many coarsely, to save evaluations."""
    if dimension > 1 or len(needed) < 512:
        return np.full(len(needed), 2 if dimension > 1 else 8)
    if order > 1:
        return np.full(len(needed), 2)
    # Under a first-order bound the room hardly varies within a cell, so one cut can finish it.
    return np.where(needed < _MOST_PARTS, 1.02 * needed + 1, 4).astype(int).clip(2)


def _in_batches(
    method: CellBound, low: Array, high: Array, target: Array
) -> tuple[Array, Array | None]:
    found = []
    for start in range(0, len(low), _CELLS_PER_BATCH):
        check_time()
        batch = slice(start, start + _CELLS_PER_BATCH)
        found.append(method.function(low[batch], high[batch], target[batch]))
    bounds, centres = zip(*found, strict=True)
    return np.concatenate(bounds), None if centres[0] is None else np.concatenate(centres)
