"""The level of a limit: a constant, or a piecewise polynomial of t."""

from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.polynomials import shift
from .axis import Axis


@dataclass(frozen=True, eq=False)
class Level:
    """Piece i starts at ``starts[i]``; ``coefficients[i]`` holds ascending powers of t - start."""

    starts: Floats
    coefficients: Floats

    @property
    def is_constant(self) -> bool:
        return self.coefficients.size == 1

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    def __str__(self) -> str:
        return f"{self.coefficients[0, 0]:.10g}" if self.is_constant else "its moving limit"

    def on_cells(self, left: Floats, widths: Floats) -> Floats:
        """Ascending powers (k, degree + 1) of the position in cells that straddle no break."""
        if self.is_constant:
            return np.full((len(left), 1), self.coefficients[0, 0])
        piece = np.maximum(np.searchsorted(self.starts, left, side="right") - 1, 0)
        return shift(self.coefficients[piece], left - self.starts[piece], widths)

    def samples(self, end: float) -> Floats:
        """Enough values of each piece, up to ``end``, to show its size."""
        powers = self.on_cells(self.starts, np.diff(self.starts, append=end))
        return (
            powers @ np.vander(np.linspace(0, 1, 2 * self.degree + 1), self.degree + 1, True).T
        ).ravel()

    def rescaled(self, start: float, length: float, offset: float, factor: float) -> "Level":
        """``factor * (level - offset)`` as a function of ``(t - start) / length``."""
        coefficients = self.coefficients * length ** np.arange(self.degree + 1)
        coefficients[:, 0] -= offset
        return Level((self.starts - start) / length, factor * coefficients)


def as_level(given: Any, window: tuple[float, float], axis: Axis) -> Level | None:
    """Read ``lower`` or ``upper`` on a window; None if it sets no limit."""
    start, end = window
    if not callable(given):
        absent = given is None or np.isinf(float(given))
        return None if absent else Level(np.array([start]), np.array([[float(given)]]))
    if axis.kind != "number":
        raise ValueError("Bound: a limit that varies in time needs numbers as t, not dates.")
    if isinstance(given, np.polynomial._polybase.ABCPolyBase):
        terms = [given.deriv(j)(start) / factorial(j) for j in range(given.degree() + 1)]
        starts, coefficients = np.array([start]), np.array([terms])
    else:
        breaks, degree = _breaks_and_degree(given)
        rounding = 1e-12 * (end - start)
        if start < breaks[0] - rounding or end > breaks[-1] + rounding:
            raise ValueError(
                f"Bound: the limit is defined on [{breaks[0]:g}, {breaks[-1]:g}] only, but must "
                f"hold on [{start:g}, {end:g}]; extend it, or narrow the window with on=."
            )
        edges = np.concatenate([[start], breaks[(breaks > start) & (breaks < end)], [end]])
        starts, middles = edges[:-1], (edges[:-1] + edges[1:]) / 2
        # Expanding about the middle picks the right piece however the breaks are ordered.
        about = np.stack([given(middles, j) / factorial(j) for j in range(degree + 1)], axis=-1)
        if about.ndim != 2:
            raise ValueError("Bound: a limit must have one value at each t; use one Bound each.")
        coefficients = shift(about, starts - middles, np.ones_like(starts))
    if np.iscomplexobj(coefficients) or not np.isfinite(coefficients).all():
        raise ValueError("Bound: the limit's coefficients must be real and finite.")
    return Level(starts, coefficients.astype(float))


def _breaks_and_degree(given: Any) -> tuple[Floats, int]:
    from scipy.interpolate import BPoly, BSpline, PPoly

    if isinstance(given, BSpline):
        return np.unique(given.t[given.k : len(given.t) - given.k]), given.k
    if isinstance(given, PPoly | BPoly):
        return np.unique(given.x), len(given.c) - 1
    raise ValueError(
        "Bound: nothing can be proved about an arbitrary function as a limit; give a number, "
        "a scipy PPoly, BPoly or BSpline (such as CubicSpline), or a numpy Polynomial."
    )
