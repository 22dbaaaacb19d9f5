"""Index sets: intervals, boxes and their unions."""

from typing import Any

import numpy as np

from .._core.arguments import real_array, show_point
from .._core.box import Box
from .._core.linalg import Array
from .._core.regions import Lattice, Line, Points, Region

MAX_DIMENSION = 6
_POINTS_TO_RESOLVE_AN_AXIS = 30


class Union:
    """A union of intervals, or of boxes of one dimension, to use as a family's ``domain``.

    Parameters
    ----------
    *parts : (low, high), or list of (low, high)

    Raises
    ------
    ValueError
        If a part is not an interval or a box, or their dimensions differ.

    Examples
    --------
    >>> bands = Union((0.0, 0.2), (0.7, 1.0))
    """

    def __init__(self, *parts: Any) -> None:
        self.parts = parts

    def __repr__(self) -> str:
        return f"Union({', '.join(map(repr, self.parts))})"


class Domain:
    """A parsed ``domain``. Inside the library, points always have shape (k, d)."""

    # A violation v at a tangent limit buys a move of the size v to this power.
    sensitivity = 0.5

    def __init__(self, domain: Any) -> None:
        parts = domain.parts if isinstance(domain, Union) else (domain,)
        limits = [real_array(part, "domain") for part in parts]
        shapes = {limit.shape for limit in limits}
        if len(shapes) != 1 or limits[0].shape[-1:] != (2,) or limits[0].ndim > 2:
            raise ValueError(
                "domain must be an interval (low, high), a box [(low, high), ...], or a sip.Union "
                f"of intervals or of boxes of one dimension, not {domain!r}."
            )
        self.scalar = limits[0].ndim == 1
        self.boxes = [Box(*np.atleast_2d(limit).T) for limit in limits]
        self.dimension = self.boxes[0].low.size
        if any((box.low > box.high).any() for box in self.boxes):
            raise ValueError(f"domain {domain!r} has low above high; give each as (low, high).")
        if not 1 <= self.dimension <= MAX_DIMENSION:
            raise ValueError(
                f"domain has {self.dimension} dimensions and the limit is {MAX_DIMENSION}: a "
                f"search would need about {_POINTS_TO_RESOLVE_AN_AXIS}^{self.dimension} points. "
                "Eliminate coordinates, or split the constraint."
            )
        self.hull = Box(
            np.min([box.low for box in self.boxes], axis=0),
            np.max([box.high for box in self.boxes], axis=0),
        )
        self.widths = np.where(self.hull.high > self.hull.low, self.hull.high - self.hull.low, 1.0)

    def outward(self, t: Array) -> Array:
        """Reshape points as users' functions take them."""
        return t[:, 0] if self.scalar else t

    def point(self, t: Array) -> Any:
        """Return one point as results report it: a float, or a tuple of floats."""
        return float(t[0]) if self.scalar else tuple(t[: self.dimension].tolist())

    def located(self, points: list[Any]) -> Array:
        """Return those reported points that could be its own, as points (k, d) again."""
        own = [point for point in points if point is not None and np.size(point) == self.dimension]
        return np.reshape(own, (-1, self.dimension))

    def words(self, point: Any) -> str:
        """Return such a point as a message names it."""
        return f"t = {show_point(point)}"

    def weights(self, t: Array) -> Array | float:
        """Return the factor by which the user's constraint has been multiplied at points (k, d)."""
        return 1.0

    def weight(self, t: Array) -> float:
        """Return that factor at one point; at infinity, its limit."""
        return 1.0

    def inside(self, t: Array) -> Array:
        """Return those of the points that belong to the domain."""
        within = [((box.low <= t) & (t <= box.high)).all(axis=1) for box in self.boxes]
        return t[np.any(within, axis=0)]

    def neighbours(self, t: Array, share: float) -> Array:
        """Return the points and a step each way along each axis, shape (2 d + 1, k, d)."""
        steps = np.diag(share * self.widths)
        points = t + np.vstack([np.zeros(self.dimension), steps, -steps])[:, None]
        within = [((box.low <= points) & (points <= box.high)).all(axis=2) for box in self.boxes]
        return np.where(np.any(within, axis=0)[:, :, None], points, t)

    def box_of(self, t: Array) -> Box:
        """Return the corners (k, d) of the part that is nearest to each point."""
        low, high = np.swapaxes(self.boxes, 0, 1)
        nearest = np.maximum(low - t[:, None], t[:, None] - high).max(axis=2).argmin(axis=1)
        return Box(low[nearest], high[nearest])

    def inward_steps(self, t: Array, share: float, count: int) -> Array:
        """Return equally spaced floats from each point into its part, shape (count, k, d)."""
        low, high = self.box_of(t)
        step = np.where(t - low < high - t, share, -share) * (high - low)
        step = (t + step) - t
        return (t + np.arange(count)[:, None, None] * step).clip(low, high)

    def lattice(self, points: int) -> Array:
        """Return about that many points in each box."""
        return np.concatenate([box.lattice(points) for box in self.boxes])

    def regions(self, points: int, breaks: Any) -> tuple[Region, ...]:
        """Return a grid on which to search each part; an interval gets that many points."""
        if self.dimension > 1:
            return tuple(Lattice.of(box) for box in self.boxes)
        return tuple(Line.of(box, np.asarray(breaks, float), points) for box in self.boxes)

    def cells(self, count: int, breaks: Any) -> tuple[Array, Array]:
        """Return the corners (k, d) of about that many cells in each part, which cover it."""
        parts = [box.cells(count, np.asarray(breaks, float)) for box in self.boxes]
        low, high = map(np.concatenate, zip(*parts, strict=True))
        return low, high


class PointSet(Domain):
    """Finitely many points (k, d) of another domain."""

    sensitivity = 0.85  # nearly 1, as for a polyhedron

    def __init__(self, whole: Domain, t: Array) -> None:
        vars(self).update(vars(whole))
        self.t, self._members = t, set(map(tuple, t.tolist()))

    def inside(self, t: Array) -> Array:
        return t[np.array([tuple(point) in self._members for point in t.tolist()], bool)]

    def neighbours(self, t: Array, share: float) -> Array:
        return t[None]

    def box_of(self, t: Array) -> Box:
        return Box(t, t)

    def lattice(self, points: int) -> Array:
        return self.t[:: max(1, len(self.t) // points)]

    def regions(self, points: int, breaks: Any) -> tuple[Region, ...]:
        return (Points(self.t),)

    def cells(self, count: int, breaks: Any) -> tuple[Array, Array]:
        return self.t, self.t
