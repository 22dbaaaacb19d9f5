"""Move the atoms of a measure to where they balance the cost exactly.

When fewer points touch than there are unknowns, the multipliers of a flat cost exist only at those
very points. Rows that miss them by d leave a residual of order d^2, and a relaxation that is
unbounded. Gauss and Newton's method on the points and the weights together finds them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._check.measure import Measure, weighted_blocks, weighted_cuts
from .._core.linalg import Array, dense, largest, reciprocal
from .._core.tolerances import EPS, FEASIBILITY, NOISE
from .._problem.domain import MAX_DIMENSION
from .._problem.family import Atoms
from .._search.survey import Survey

_MOST_CLUSTERINGS = 3
_WITHIN_REACH = 1e-2  # of its terms: from a larger residual the method would not converge
_DIFFERENCE = EPS ** (1 / 3)  # of the domain
_MOST_STEPS = 8


def sharpened(survey: Survey, measure: Measure) -> Iterator[Measure]:
    """Yield measures with one atom for each cluster, in balance to rounding."""
    if measure.atoms and _imbalance(survey, measure)[1] <= _WITHIN_REACH:
        yield from filter(None, (_balanced(survey, one) for one in _clusterings(survey, measure)))


def _balanced(survey: Survey, measure: Measure) -> Measure | None:
    best, least = None, np.inf
    for _ in range(_MOST_STEPS):
        residual, error = _imbalance(survey, measure)
        if not error < least / 2:
            break
        best, least, measure = measure, error, _step(survey, measure, residual)
    return best if least <= FEASIBILITY else None


def _imbalance(survey: Survey, measure: Measure) -> tuple[Array, float]:
    """Return the gradient of the Lagrangian in natural units, and its size beside its terms."""
    own, (gradient, terms) = (
        weighted_cuts(survey.program, measure),
        survey.program.objective.gradient(measure.centre),
    )
    residual = (gradient + own.weight @ own.rows) * survey.units
    terms = (terms + np.abs(own.weight) @ abs(own.rows)) * survey.units
    return residual, largest(residual) / (largest(terms) or 1.0)


def _rows(survey: Survey, centre: Array, atoms: Atoms) -> Array:
    return dense(weighted_cuts(survey.program, Measure(centre, (atoms,), {})).rows)[: len(atoms.t)]


def _clusterings(survey: Survey, measure: Measure) -> Iterator[Measure]:
    """Yield the measure with atoms merged by Ward's method, cut where the cost of a merge leaps.

    That cost is the second moment which the merge loses, and so the residual that it causes.
    """
    points, forces, groups = [], [], []
    for number, one in enumerate(measure.atoms):
        domain = survey.charts[one.family].family._domain
        place = (one.t - domain.hull.low) / domain.widths
        points.append(np.pad(place, [(0, 0), (0, MAX_DIMENSION - domain.dimension)]))
        forces.append(one.weight * (np.abs(_rows(survey, measure.centre, one)) @ survey.units))
        groups.append(2 * number + one.side)
    force = np.concatenate(forces)
    costs, labels = _ward(np.vstack(points), force / (force.sum() or 1.0), np.concatenate(groups))
    leaps = np.diff(np.log(np.clip([0.0, *costs, 1.0], NOISE, 1.0)))
    ends = np.cumsum([len(one.t) for one in measure.atoms])[:-1]
    for level in np.argsort(-leaps)[:_MOST_CLUSTERINGS]:
        atoms = map(_merged, measure.atoms, np.split(labels[level], ends))
        yield replace(measure, atoms=tuple(atoms))


def _ward(points: Array, mass: Array, group: Array) -> tuple[list[float], list[Array]]:
    """Merge points of one group, cheapest first. Return the costs, and labels before and after."""

    def costs_with(i: int) -> Array:
        shared = mass * mass[i] * reciprocal(mass + mass[i])
        cost = shared * ((points - points[i]) ** 2).sum(axis=1)
        return np.where((group == group[i]) & (labels[-1] == every) & (every != i), cost, np.inf)

    every, costs = np.arange(mass.size), []
    labels = [every]
    table = np.array([costs_with(i) for i in range(mass.size)])
    while (cost := table.min()) < _WITHIN_REACH:
        kept, gone = divmod(int(table.argmin()), mass.size)
        mass[kept] += mass[gone]
        points[kept] += (points[gone] - points[kept]) * mass[gone] / (mass[kept] or 1.0)
        costs.append(cost)
        labels.append(np.where(labels[-1] == gone, kept, labels[-1]))
        table[gone] = table[:, gone] = np.inf
        table[kept] = table[:, kept] = costs_with(kept)
    return costs, labels


def _merged(atoms: Atoms, labels: Array) -> Atoms:
    """Replace the atoms that share a label by one at their centre of mass."""
    _, first, cluster = np.unique(labels, return_index=True, return_inverse=True)
    weight, t = np.bincount(cluster, atoms.weight), atoms.t[first]
    moments = [np.bincount(cluster, atoms.weight * x) for x in (atoms.t - t[cluster]).T]
    t = t + np.transpose(moments) / weight[:, None]
    return atoms._replace(t=t, side=atoms.side[first], weight=weight, offset=0 * t)


def _step(survey: Survey, measure: Measure, residual: Array) -> Measure:
    """Take the least change of weights, places and centre that cancels the residual."""
    centre, units, columns = measure.centre, survey.units, []
    for one in measure.atoms:
        columns += [_rows(survey, centre, one), *_slopes(survey, centre, one)]
    blocks = list(weighted_blocks(survey.program, measure))
    columns += [dense(block.rows[used]) for block, used, _ in blocks]
    columns.append(dense(survey.program.objective.P))
    jacobian = np.vstack(columns) * units
    factors = reciprocal(np.linalg.norm(jacobian, axis=1))
    step = np.linalg.lstsq(jacobian.T * factors, -residual, rcond=EPS**0.5)[0] * factors
    parts, atoms, ordinary = iter(np.split(step, np.cumsum([*map(len, columns)]))), [], {}
    for one in measure.atoms:
        weight = (one.weight + next(parts)).clip(0)
        move = np.transpose([next(parts) for _ in one.t.T])
        low, high = survey.charts[one.family].family._domain.box_of(one.t)
        move = (move + one.offset).clip(low - one.t, high - one.t)
        t = (one.t + move).clip(low, high)
        offset = (move - (t - one.t)) * ((low < t) & (t < high))
        atoms.append(one._replace(t=t, offset=offset, weight=weight))
    for block, used, weight in blocks:
        ordinary[block.name] = np.zeros(block.limits.size)
        ordinary[block.name][used] = (weight + next(parts)).clip(-np.inf if block.equal else 0)
    return Measure(centre + next(parts), tuple(atoms), ordinary)


def _slopes(survey: Survey, centre: Array, atoms: Atoms) -> list[Array]:
    """Return for each axis how the atoms' forces change with their places."""
    slopes, corners = [], survey.charts[atoms.family].family._domain.box_of(atoms.t)
    for step in np.diag(_DIFFERENCE * survey.charts[atoms.family].family._domain.widths):
        ends = [(atoms.t + sign * step).clip(*corners) for sign in (-1, 1)]
        before, after = (_rows(survey, centre, atoms._replace(t=t, offset=None)) for t in ends)
        slopes.append(
            (after - before) * (atoms.weight * reciprocal((ends[1] - ends[0]).sum(axis=1)))[:, None]
        )
    return slopes
