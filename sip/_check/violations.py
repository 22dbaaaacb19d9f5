"""The local maxima of one family's g, each held against the allowance at its own t."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._core.climbing import Precision
from .._core.linalg import Array
from .._core.regions import Peaks, Region
from .._core.tolerances import EPS, FEASIBILITY
from .allowance import Allowance

ROUGHLY, CLOSELY = 0.02, 1e-10  # the relative error in the height of a peak
_EVEN = 2 / 3  # of the greatest allowance: the rounding of a long series is that much at every t


@dataclass(frozen=True, eq=False)
class Violations:
    """Peaks, highest first. ``least`` is the smallest allowance seen, where that could matter."""

    allowance: Allowance
    peaks: Peaks
    least: float

    @property
    def uneven(self) -> bool:
        """Whether some t has far less allowance than others."""
        return self.least < self.allowance.most / 2

    @cached_property
    def allowed(self) -> Array:
        """The allowance at each peak, found exactly only where the verdict depends on it."""
        allowed = np.full(self.peaks.value.size, self.allowance.most)
        close = np.abs(self.peaks.value) <= allowed
        if close.any() and self.allowance.floor(self.peaks.t[close]):
            close &= self.peaks.value > 0
        if close.any():
            allowed[close] = self.allowance.at(self.peaks.t[close])
        return allowed

    @property
    def feasible(self) -> bool:
        return bool((self.peaks.value <= self.allowed).all())

    @property
    def worst_peak(self) -> int:
        """The highest peak that is beyond its allowance, or else the highest."""
        if self.peaks.value[0] > self.allowance.most:
            return 0
        return int((self.peaks.value > self.allowed).argmax())

    @property
    def worst(self) -> float:
        return float(self.peaks.value[self.worst_peak])


def most_peaks(unknowns: int) -> int:
    """Return how many of a family's highest peaks are followed."""
    return max(100, 3 * unknowns)


def even_allowance(allowance: Allowance, regions: Sequence[Region]) -> float:
    """Return an allowance that every t has, if that is nearly the greatest; otherwise 0."""
    least = min(allowance.floor(region.t) for region in regions)
    return least if least > _EVEN * allowance.most else 0.0


def find_peaks(
    allowance: Allowance,
    regions: Sequence[Region],
    values: Sequence[Array],
    relative: float,
    margin: float = 0.0,
) -> Peaks:
    """Climb to the peaks of ``g + margin`` from the ``values`` of g on each region's grid."""
    count, precision = (
        most_peaks(allowance.theta.size),
        Precision(relative, EPS * allowance.extent.terms),
    )
    g, pairs = partial(_raised, allowance, margin), zip(regions, values, strict=True)
    return Peaks.highest([r.peaks(g, v + margin, precision, count) for r, v in pairs], count)


def find_violations(
    allowance: Allowance,
    regions: Sequence[Region],
    values: Sequence[Array],
    peaks: Peaks,
    margin: float = 0.0,
) -> Violations:
    """Add to those ``peaks`` any violations that rounding elsewhere hides."""
    most, count = allowance.most, most_peaks(allowance.theta.size)
    g, pairs = partial(_raised, allowance, margin), zip(regions, values, strict=True)
    # With a margin, the highest peak may lie between the points that the caller cares about.
    if peaks.value[0] < -most or (peaks.value[0] > most and not margin):
        return Violations(allowance, peaks, most)
    if least := even_allowance(allowance, regions):
        return Violations(allowance, peaks, least)
    local = [allowance.at(region.t, measured=False) for region in regions]
    found = Violations(allowance, peaks, min(float(part.min()) for part in local))
    if not found.uneven:
        return found

    # Rounding where the terms are large can hide a violation where they are small.
    def ratio(t: Array) -> Array:
        return _ratio(g(t), allowance.at(t, measured=False))

    precision = Precision(ROUGHLY, 4 * EPS / FEASIBILITY)
    tops = [
        region.peaks(ratio, _ratio(on_grid + margin, allowed), precision, count)
        for (region, on_grid), allowed in zip(pairs, local, strict=True)
    ]
    t = Peaks.highest(tops, count).t
    heights = g(t)
    hidden = Peaks(t[heights > 0], heights[heights > 0])
    return Violations(allowance, Peaks.highest([peaks, hidden], 2 * count), found.least)


def _raised(allowance: Allowance, margin: float, t: Array) -> Array:
    return allowance.family._values(allowance.theta, t) + margin


def _ratio(g: Array, allowed: Array) -> Array:
    return g / np.maximum(np.abs(allowed), EPS * np.abs(g))
