"""Which points the finite QP gets: at the start, and after each search."""

from typing import Any

import numpy as np

from .._core.linalg import Array, cluster_means, largest
from .._problem.domain import Domain
from .._problem.result import ActivePoint
from .._search.inspection import Inspection, Probe
from .relaxation import Relaxation, WorkingSet
from .zeros import beside_zeros

_CLOSER = np.array([1 / 6, 1 / 80])
_FEW_ROWS = 12
_WELL_CURVED = 1e-6  # the least curvature over the greatest
_WARM_STEP = 1e-5  # of the domain; its square is below any gap


def first_points(relaxation: Relaxation, index: int) -> Array:
    """Return a coarse grid, large enough for the first relaxation to be bounded as a rule."""
    charts, n = relaxation.survey.charts, relaxation.coordinates.q.size
    family, curvature = charts[index].family, relaxation.coordinates.curvature
    parts = sum(len(chart.regions) for chart in charts)
    points = charts[index].first_size(n, parts, curvature.min() > _WELL_CURVED * largest(curvature))
    return family._domain.lattice(points * family._domain.dimension)


def around(points: list[Any], domain: Domain) -> Array:
    """Return earlier active points that fit the domain, each with close neighbours."""
    d = domain.dimension
    t = domain.located(points)[:, None]
    steps = np.vstack([np.diag(domain.widths * step) for step in (0, _WARM_STEP, -_WARM_STEP)])
    return domain.inside((t + steps).reshape(-1, d))


def with_zeros(relaxation: Relaxation, working: WorkingSet) -> tuple[WorkingSet, frozenset[int]]:
    """Add rows beside the points where a family's row vanishes, and tell which have any."""
    vanishing = set()
    for index, chart in relaxation.survey.affine.items():
        for number, line in chart.lines():
            t = beside_zeros(chart, number, line, relaxation.coordinates)
            working = relaxation.add(working, index, t, np.inf)
            vanishing |= {index} if len(t) else set()
    return working, frozenset(vanishing)


def _binding(working: WorkingSet, index: int, domain: Domain) -> tuple[Array, Array, Array]:
    """Return the points, multipliers and sides of a family's binding rows."""
    rows, chosen = working.rows, (working.rows.family == index) & working.binding
    return rows.t[chosen, : domain.dimension], working.z[chosen], rows.side[chosen]


def _nearest(t: Array, peaks: Array, domain: Domain) -> tuple[Array, Array]:
    """Return for each point the nearest peak, and the distance as a share of the domain."""
    if domain.dimension == 1:
        order = np.argsort(peaks[:, 0])
        nearest = order[np.searchsorted((peaks[order[:-1], 0] + peaks[order[1:], 0]) / 2, t[:, 0])]
        return nearest, np.abs(t - peaks[nearest])[:, 0] / domain.widths
    from scipy.spatial import KDTree

    distance, nearest = KDTree(peaks / domain.widths).query(t / domain.widths)
    return nearest, distance


def next_points(working: WorkingSet, index: int, probe: Probe) -> Array:
    """Return the violated peaks, and points closing in on where each will settle.

    Rows that bind around one peak stand in for a single true active point. Their mean, weighted
    by the multipliers, locates it to second order, where adding the peak alone only bisects.
    """
    peaks, domain = probe.peaks, probe.chart.family._domain
    violated = peaks.value > 0
    points = [peaks.t[violated]]
    t, z, _ = _binding(working, index, domain)
    if len(t) and violated.any():
        nearest, _ = _nearest(t, peaks.t, domain)
        # A lone row usually just moves to the peak, so it gets company only while rows are cheap.
        bound = np.bincount(nearest, minlength=violated.size) > (len(t) > _FEW_ROWS)
        chosen, count = violated & bound, violated.size
        sums = np.column_stack([np.bincount(nearest, z * x, count) for x in t.T])
        centres = peaks.t.copy()
        centres[chosen] = sums[chosen] / np.bincount(nearest, z, count)[chosen, None]
        spreads = np.abs(peaks.t - centres)
        np.maximum.at(spreads, nearest, np.abs(t - centres[nearest]))
        points.append(_stars(centres[chosen], spreads[chosen]).clip(*domain.hull))
    return domain.inside(np.concatenate(points))


def _stars(centres: Array, spreads: Array) -> Array:
    """Return each centre (k, d), and steps both ways along each axis in which its points spread."""
    d = centres.shape[1]
    steps = (_CLOSER[:, None, None] * np.vstack([np.eye(d), -np.eye(d)])).reshape(-1, d)
    offsets = np.vstack([np.zeros(d), steps]) * spreads[:, None]
    kept = offsets.any(axis=2) | (np.arange(len(steps) + 1) == 0)
    return (centres[:, None] + offsets)[kept]


def active_points(working: WorkingSet, iterate: Inspection, merged: bool) -> list[ActivePoint]:
    """Return the binding points; those around one peak may be ``merged`` into one."""
    active = []
    for index, probe in enumerate(iterate.probes):
        domain = probe.chart.family._domain
        t, z, side = _binding(working, index, domain)
        group = np.arange(len(t))
        if merged and len(t):
            nearest, distance = _nearest(t, probe.peaks.t, domain)
            group = np.where(distance < min(0.01, 0.25 / working.u.size), -1 - nearest, group)
        first, weights, centres = cluster_means(t, z, 2 * group + side)
        for own, centre, weight in zip(side[first], centres, weights.tolist(), strict=True):
            name = "upper" if probe.chart.family._signs[own] > 0 else "lower"
            active.append(
                ActivePoint(index, domain.point(centre), weight * domain.weight(centre), name)
            )
    return sorted(active, key=lambda point: (point.family, point.t))


def with_affine_peaks(relaxation: Relaxation, working: WorkingSet, theta: Array) -> WorkingSet:
    """Add for good the rows at which theta violates the affine families most."""
    for index, chart in relaxation.survey.affine.items():
        peaks = chart.peaks(theta)
        working = relaxation.add(working, index, peaks.t[peaks.value > 0], np.inf, theta)
    return working
