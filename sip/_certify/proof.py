"""Branch and bound: an upper bound on g over a whole domain."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.checks import show_point
from .._base.linalg import Array, product
from .._base.tolerances import EPS, MEASURED_SLOPE, TINY
from .._model.families import Family
from .interpolation import ORDER, interpolated_bounds, widest_cell

# Cells (low, high) to an upper bound on each, and g at their centres if that came for free.
CellBound: TypeAlias = Callable[[Array, Array], tuple[Array, Array | None]]

_MAX_EVALUATIONS = 20_000_000
_MAX_SELF_BOUNDED_CELLS = 400_000
_MAX_LOCAL_CELLS = 100_000
_CELLS_PER_BATCH = 1 << 14
_MANY_CELLS = 1500  # still open, so that the curvature alone is making little headway
_MOST_PARTS = 32  # of a cell; a g that needs more is too rough for interpolation to pay
_OFF_CENTRE = 1e-7  # of a cell: a middle that rounding moved farther gives no second difference


class Proof(NamedTuple):
    """A bound on g, infinite if there is none, and any points seen above the target."""

    bound: float
    witnesses: Array


def prove(family: Family, theta: Array, target: float, noise: float, deadline: float) -> Proof:
    """Split cells until g is bounded by ``target`` on each, or exceeds it, or time is up."""
    d = family._domain.dimension
    nobody = np.zeros((0, d))
    bound_cells = cell_bound(family, theta, noise)
    if bound_cells is None:
        return Proof(np.inf, nobody)
    budget = _MAX_EVALUATIONS // (2**d + 1) // max(1, theta.size // 16)
    if family._bounds_cells:
        budget = _MAX_SELF_BOUNDED_CELLS
    low, high = _first_cells(
        family, 64 if family._self_proving and (family._bounds_cells or d == 1) else 1024
    )
    settled, floor, smooth = -np.inf, family._rounding(theta), d == 1
    while True:
        if smooth and (len(low) > _MANY_CELLS or _interpolates(family, theta, low, high)):
            smooth, (low, high, bound) = False, _interpolated(family, theta, low, high, target)
            settled = max(settled, bound)
            if not len(low):
                return Proof(float(settled), nobody)
        bounds, centres = _in_batches(bound_cells, low, high)
        budget -= len(low)
        above = ~(bounds <= target)
        settled = max(settled, bounds[~above].max(initial=-np.inf))
        if not above.any():
            return Proof(float(settled), nobody)
        low, high = low[above], high[above]
        middle = (low + high) / 2
        values = family._values(theta, middle) if centres is None else centres[above]
        # Few cells are cut finely, to save calls; many are halved, to save evaluations.
        parts = 8 if d == 1 and len(low) < 512 else 2
        if (
            values.max() + floor > target
            or len(low) * parts**d > budget
            or (
                family._self_proving and _hopeless(bounds[above], values + floor, target, d, budget)
            )
            or ((middle == low) | (middle == high)).all(axis=1).any()
            or time.perf_counter() > deadline
        ):
            worst = np.argsort(-values)[:100]
            bound = np.nan_to_num(bounds.max(), nan=np.inf, posinf=np.inf)
            return Proof(float(bound), middle[worst[values[worst] > target]])
        low, high = _split(low, high, parts)


def _hopeless(bounds: Array, values: Array, target: float, d: int, budget: int) -> bool:
    """Tell whether most of many cells need more cuts than are left, as bounds fall by squares."""
    if len(bounds) <= _MANY_CELLS:
        return False
    cuts = (bounds - values) / np.maximum(target - values, EPS * np.abs(bounds) + TINY)
    return bool(np.quantile(cuts, 0.1) > (budget / len(bounds)) ** (2 / d))


def _interpolates(family: Family, theta: Array, low: Array, high: Array) -> bool:
    """Tell whether cells are so narrow that interpolation settles each without a cut."""
    return family._self_proving and _widest(family, theta) >= (high - low).max()


def _widest(family: Family, theta: Array) -> float:
    return widest_cell(family._smoothness(theta, ORDER), family._rounding(theta) / 10)


def _interpolated(
    family: Family, theta: Array, low: Array, high: Array, target: float
) -> tuple[Array, Array, float]:
    """Return the cells that interpolation does not settle, and a bound on the others."""
    widest = _widest(family, theta)
    if not widest * _MOST_PARTS >= (high - low).max():
        return low, high, -np.inf
    low, high = _split(low, high, int((high - low).max() / widest) + 1)
    bounds = interpolated_bounds(family, theta, low, high, target)
    above = ~(bounds <= target)
    return low[above], high[above], bounds[~above].max(initial=-np.inf)


def prove_locally(
    family: Family, theta: Array, allowances: Callable[[Array], Array], deadline: float
) -> tuple[bool, Array]:
    """Tell whether g is within its allowance at every t, and return any points where it is not."""
    d, budget = family._domain.dimension, _MAX_LOCAL_CELLS
    low, high = _first_cells(family, 64)
    bound_cells = cell_bound(family, theta, 0.0, local=True)
    while bound_cells is not None and time.perf_counter() <= deadline:
        bounds, _ = _in_batches(bound_cells, low, high)
        budget -= len(low)
        above = ~(bounds <= 0)
        if above.any():
            low, high, bounds = low[above], high[above], bounds[above]
            middle = (low + high) / 2
            allowed = allowances(middle)
            violated = family._values(theta, middle) > allowed
            if violated.any():
                return False, middle[violated][:100]
            ends = np.minimum(allowances(low), allowances(high))
            above = ~(bounds <= np.minimum(allowed, ends))
        if not above.any():
            return True, low[:0]
        parts = 8 if d == 1 and above.sum() < 512 else 2
        if above.sum() * parts**d > budget:
            break
        low, high = _split(low[above], high[above], parts)
    return False, low[:0]


def _in_batches(bound_cells: CellBound, low: Array, high: Array) -> tuple[Array, Array | None]:
    cuts = range(_CELLS_PER_BATCH, len(low), _CELLS_PER_BATCH)
    bounds, centres = zip(*map(bound_cells, np.split(low, cuts), np.split(high, cuts)), strict=True)
    return np.concatenate(bounds), None if centres[0] is None else np.concatenate(centres)


def _first_cells(family: Family, cells: int) -> tuple[Array, Array]:
    lows, highs = [], []
    breaks = np.asarray(family._breaks, float)
    for box in family._domain.boxes:
        if box.low.size == 1 and box.low < box.high:
            inner = breaks[(box.low < breaks) & (breaks < box.high)]
            edges = np.union1d(box.at(np.linspace(0, 1, cells + 1)), inner)[:, None]
            low, high = edges[:-1], edges[1:]
        else:
            low, high = _split(box.low[None], box.high[None], round(cells ** (1 / box.low.size)))
        lows.append(low)
        highs.append(high)
    return np.concatenate(lows), np.concatenate(highs)


def _split(low: Array, high: Array, parts: int) -> tuple[Array, Array]:
    """Cut each cell into ``parts`` along every axis that has any width, leaving no gaps."""
    counts = np.where((high > low).any(axis=0), parts, 1)
    index = product([np.arange(count) for count in counts])
    low, high = low[:, None], high[:, None]

    def edge(fraction: Array) -> Array:
        inner = np.minimum(low + (high - low) * fraction, high)
        return np.where(fraction == 1, high, inner).reshape(-1, counts.size)

    return edge(index / counts), edge((index + 1) / counts)


def cell_bound(family: Family, theta: Array, noise: float, local: bool = False) -> CellBound | None:
    """Return the family's way of bounding g(theta, .) on cells, if it has one."""
    if family._bounds_cells:
        outward = family._domain.outward
        return lambda low, high: (family._upper_bound(theta, outward(low), outward(high)), None)
    lipschitz, curvature = family._constants(theta)
    if lipschitz is None and curvature is None:
        return None
    return _derivative_bound(family, theta, lipschitz, curvature, noise, local)


def _derivative_bound(
    family: Family,
    theta: Array,
    lipschitz: float | None,
    curvature: float | None,
    noise: float,
    local: bool,
) -> CellBound:
    """Bound g from its corners and centre, which also put the constants to the test."""
    d = family._domain.dimension
    upper = product([np.array([False, True])] * d)
    rounding = max(family._rounding(theta), noise)

    def check(label: str, claimed: float, change: Array, reach: Array, where: Array) -> None:
        if local:  # the constants have been tested already, with an allowance for noise
            return
        seen = (np.abs(change).max(axis=(1, 2)) - 1e3 * rounding) / np.maximum(reach, TINY)
        if seen.max() > claimed * (1 + MEASURED_SLOPE):
            raise ValueError(
                f"{label} of {family.name} is too small: it allows {claimed:.6g}, and samples "
                f"near t = {show_point(where[seen.argmax()])} show {seen.max():.6g}. "
                "Give a true bound, or none."
            )

    def bound_cells(low: Array, high: Array) -> tuple[Array, Array]:
        middle = (low + high) / 2
        points = np.hstack([middle[:, None], np.where(upper, high[:, None], low[:, None])])
        g = family._sides(theta, points.reshape(-1, d)).reshape(len(low), 2**d + 1, -1)
        centre, corners = g[:, :1], g[:, 1:]
        radius = np.linalg.norm(np.maximum(high - middle, middle - low), axis=1)
        bound = np.full(len(low), np.inf)
        if local and (constants := family._cell_constants(theta, low, high)) is not None:
            bound = g.max(axis=(1, 2)) + np.minimum(constants[0], curvature or 0.0) * radius**2 / 2
            return bound + constants[1], centre.max(axis=(1, 2))
        if lipschitz is not None:
            check("lipschitz", lipschitz, corners - centre, radius, middle)
            bound = centre.max(axis=(1, 2)) + lipschitz * radius
            if d == 1:  # where the cones from the centre and from an end meet
                bound = (bound + corners.max(axis=(1, 2))) / 2
        if curvature is not None:
            bend = corners + corners[:, ::-1] - 2 * centre
            # Rounding can put the middle off centre, which adds a first difference.
            skew = np.linalg.norm((high - middle) - (middle - low), axis=1)
            bend[skew > _OFF_CENTRE * radius] = 0
            bend = np.abs(bend) if family._bends_both_ways else -bend
            bend = bend - _OFF_CENTRE * np.abs(corners - corners[:, ::-1])
            check("curvature", curvature, bend.clip(0), radius**2, middle)
            bound = np.minimum(bound, corners.max(axis=(1, 2)) + curvature * radius**2 / 2)
        return np.maximum(bound, g.max(axis=(1, 2))) + rounding, centre.max(axis=(1, 2))

    return bound_cells
