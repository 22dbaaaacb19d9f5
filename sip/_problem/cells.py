"""Upper bounds on g over cells of its domain, from bounds on its derivatives."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core.arguments import show_point
from .._core.linalg import Array, product
from .._core.tolerances import MEASURED_SLOPE

if TYPE_CHECKING:
    from .family import Family

_MOST_EVALUATIONS = 20_000_000
_OFF_CENTRE = 1e-7  # of a cell: a middle that rounding moved farther gives no second difference


class ConstantError(ValueError):
    """Values of g contradict a bound that the user gave, near the point ``where``."""

    def __init__(self, message: str, where: Array | None = None) -> None:
        super().__init__(message)
        self.where = where


class CellBound(NamedTuple):
    """A way to bound g on cells.

    ``function(low, high, target)`` takes corners (k, d). It returns a bound on each cell, which
    need not be tighter than ``target``, and g at their centres if that came for free.
    """

    function: Callable[[Array, Array, Array], tuple[Array, Array | None]]
    source: str  # what to blame if g exceeds the bound
    cells: int  # as many as a proof can afford
    order: int = 2  # the power of a cell's width with which the bound closes in on g
    start: int | None = None  # the number of cells to begin with, if not the usual


def affordable_cells(evaluations: int, unknowns: int) -> int:
    """Return how many cells a proof may try, at so many evaluations of g for each."""
    return _MOST_EVALUATIONS // evaluations // max(1, unknowns // 16)


def corner_values(family: "Family", theta: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Return g at the centre and the corners of each cell, (k, 1 + 2^d, sides), and its radius."""
    d, middle = low.shape[1], (low + high) / 2
    upper = product([np.array([False, True])] * d)
    points = np.hstack([middle[:, None], np.where(upper, high[:, None], low[:, None])])
    fresh = np.ones(points.shape[:2], bool)
    fresh[1:, 1] = (low[1:] != high[:-1]).any(axis=1)  # neighbouring intervals share an end
    found = family._sides(theta, points[fresh])
    g = np.empty((*fresh.shape, found.shape[1]))
    g[fresh], shared = found, np.flatnonzero(~fresh[:, 1])
    g[shared, 1] = g[shared - 1, -1]
    return g, np.linalg.norm(np.maximum(high - middle, middle - low), axis=1)


def from_constants(
    family: "Family", theta: Array, lipschitz: float | None, curvature: float | None, noise: float
) -> CellBound | None:
    """Bound g from its corners and centre, which also put the constants to the test.

    ``noise`` is the most by which rounding could move a value of g.
    """
    if lipschitz is None and curvature is None:
        return None
    d, rounding = family._domain.dimension, family._rounding(theta)

    def test(label: str, claimed: float, change: Array, reach: Array, where: Array) -> None:
        seen = (np.abs(change).max(axis=(1, 2)) - 10 * noise) / np.where(reach > 0, reach, np.inf)
        if seen.max() > claimed * (1 + MEASURED_SLOPE):
            raise ConstantError(
                f"{label} of {family.name} is too small: it allows {claimed:.6g}, and samples "
                f"near t = {show_point(where[seen.argmax()])} show {seen.max():.6g}. "
                "Give a true bound, or none.",
                where[[seen.argmax()]],
            )

    def bound_cells(low: Array, high: Array, target: Array) -> tuple[Array, Array]:
        (g, radius), middle = corner_values(family, theta, low, high), (low + high) / 2
        centre, corners = g[:, :1], g[:, 1:]
        bound = np.full(len(low), np.inf)
        if lipschitz is not None:
            test("lipschitz", lipschitz, corners - centre, radius, middle)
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
            test("curvature", curvature, bend.clip(0), radius**2, middle)
            bound = np.minimum(bound, corners.max(axis=(1, 2)) + curvature * radius**2 / 2)
        return np.maximum(bound, g.max(axis=(1, 2))) + rounding, centre.max(axis=(1, 2))

    order = 1 if curvature is None else 2
    # A first-order proof on an interval wastes few cells, so half as many reach as far.
    cells = affordable_cells(2**d + 1, theta.size) // (2 if d == order == 1 else 1)
    return CellBound(bound_cells, "lipschitz or curvature", cells, order)
