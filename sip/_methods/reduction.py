"""Local reduction: move the atoms of a measure to where they balance the cost exactly.

When fewer points touch than there are unknowns, the multipliers of a flat cost exist only at those
very points. Rows that miss them by d leave a residual of order d^2, and a relaxation that is
unbounded. The Gauss-Newton method on the points and the weights together finds them.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._check.measure import Cuts, Measure, weighted_blocks, weighted_cuts
from .._core.arguments import NotFiniteError
from .._core.linalg import Array, cluster_means, dense, largest, reciprocal, row_sizes
from .._core.tolerances import EPS, FEASIBILITY, NOISE, ROUNDING
from .._problem.domain import MAX_DIMENSION
from .._problem.family import Atoms
from .._problem.program import Program
from .._search.survey import Survey

_MOST_CLUSTERINGS = 3
_LARGEST_RESIDUAL = 1e-2  # of its terms: from a larger residual the method would not converge
_DIFFERENCE = EPS ** (1 / 3)  # of the domain
_RANK = EPS**0.5  # of the largest singular value, below which one is the error of differences
_MOST_STEPS = 8


def reduced_measures(survey: Survey, measure: Measure, bends: Array | float) -> Iterator[Measure]:
    """Yield measures with one atom for each cluster, in balance to rounding.

    ``bends`` is the Hessian in theta of the weighted constraints.
    """
    measure = _at_centre(measure)
    if survey.program.large or not measure.atoms:
        return
    with suppress(NotFiniteError):  # a step may leave the set on which g is defined
        cuts = weighted_cuts(survey.program, measure)
        if _imbalance(survey, measure, cuts)[1] > _LARGEST_RESIDUAL:
            return
        hessian = dense(survey.program.objective.P) + bends
        for clustered in _clusterings(survey, measure, cuts):
            balanced, error = _balanced(survey, clustered, hessian)
            if error <= FEASIBILITY:
                yield balanced


def _at_centre(measure: Measure) -> Measure:
    """Return the measure with each family's atoms together, and any tangents at the centre."""
    atoms = []
    for index in sorted({one.family for one in measure.atoms}):
        own = [one for one in measure.atoms if one.family == index]
        t, side, weight = map(
            np.concatenate, zip(*((a.t, a.side, a.weight) for a in own), strict=True)
        )
        if (used := weight > 0).any():
            atoms.append(Atoms(index, t[used], side[used], weight[used], steps=own[-1].steps))
    return replace(measure, atoms=tuple(atoms))


def _balanced(survey: Survey, measure: Measure, hessian: Array) -> tuple[Measure, float]:
    """Take Gauss-Newton steps while they help. Return the measure and its imbalance."""
    best, least = measure, np.inf
    noise = (
        4 * EPS * max(survey.charts[a.family].family._row_error for a in measure.atoms) / ROUNDING
    )
    for _ in range(_MOST_STEPS):
        cuts = weighted_cuts(survey.program, measure)
        residual, error = _imbalance(survey, measure, cuts)
        if not error < least / 2:
            break
        best, least = measure, error
        if error <= noise:
            break
        measure = _step(survey, measure, _jacobian(survey, measure, cuts, hessian), residual)
    return best, least


def lagrangian_gradient(
    program: Program, measure: Measure, cuts: Cuts | None = None
) -> tuple[Array, Array]:
    """Return the gradient of the Lagrangian and the size of its terms, given the cuts if known."""
    own = cuts or weighted_cuts(program, measure)
    gradient, terms = program.objective.gradient(measure.centre)
    return gradient + own.weight @ own.rows, terms + np.abs(own.weight) @ abs(own.rows)


def _imbalance(survey: Survey, measure: Measure, cuts: Cuts) -> tuple[Array, float]:
    """Return the gradient of the Lagrangian in natural units, and its size beside its terms."""
    residual, terms = np.array(lagrangian_gradient(survey.program, measure, cuts)) * survey.units
    return residual, largest(residual) / (largest(terms) or 1.0)


def _own_rows(cuts: Cuts, atoms: Atoms) -> Array:
    return dense(cuts.rows[cuts.family == atoms.family])


def _clusterings(survey: Survey, measure: Measure, cuts: Cuts) -> Iterator[Measure]:
    """Yield the measure with atoms merged by Ward's method, cut where the cost of a merge leaps.

    That cost is the second moment which the merge loses, and so the residual that it causes.
    """
    points, forces, groups = [], [], []
    for number, one in enumerate(measure.atoms):
        domain = survey.charts[one.family].family._domain
        place = (one.t - domain.hull.low) / domain.widths
        points.append(np.pad(place, [(0, 0), (0, MAX_DIMENSION - domain.dimension)]))
        forces.append(one.weight * (np.abs(_own_rows(cuts, one)) @ survey.units))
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
    while (cost := table.min()) < _LARGEST_RESIDUAL:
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
    first, weight, t = cluster_means(atoms.t, atoms.weight, labels)
    return atoms._replace(t=t, side=atoms.side[first], weight=weight, offset=0 * t)


def _jacobian(survey: Survey, measure: Measure, cuts: Cuts, hessian: Array) -> list[Array]:
    """Return how the residual changes with the weights, the places and the centre, in blocks."""
    centre, blocks = measure.centre, []
    for one in measure.atoms:
        blocks += [_own_rows(cuts, one), *_slopes(survey, centre, one)]
    blocks += [dense(one.rows[used]) for one, used, _ in weighted_blocks(survey.program, measure)]
    return [*blocks, hessian]


def _step(survey: Survey, measure: Measure, columns: list[Array], residual: Array) -> Measure:
    """Take the least change of weights, places and centre that cancels the residual."""
    hessian, units = columns[-1], survey.units
    jacobian = np.vstack(columns) * units
    factors = reciprocal(np.linalg.norm(jacobian, axis=1))
    # The Hessian's rows share one factor, since a small one may be the noise of differences. A few
    # may be far larger, as that of a logarithm near zero, and would hide all the rest.
    sizes = row_sizes(hessian * np.outer(units, units))
    usual = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    held = sum(measure.ordinary.get(name, 0.0) for name in ("lb", "ub")) > 0
    factors[-len(hessian) :] = np.where(held, 0.0, units / sizes.clip(usual))
    step = np.linalg.lstsq(jacobian.T * factors, -residual, rcond=_RANK)[0] * factors
    parts, atoms, ordinary = iter(np.split(step, np.cumsum([*map(len, columns)]))), [], {}
    for one in measure.atoms:
        weight = (one.weight + next(parts)).clip(0)
        move = np.transpose([next(parts) for _ in one.t.T])
        family = survey.charts[one.family].family
        domain, resolution = family._domain, EPS * family._row_error / ROUNDING
        low, high = domain.box_of(one.t)
        move = (move + one.offset).clip(low - one.t, high - one.t)
        t = (one.t + move).clip(low, high)
        offset = move - (t - one.t)
        offset *= (low < t) & (t < high) & (np.abs(offset) > resolution * domain.widths)
        atoms.append(one._replace(t=t, offset=offset, weight=weight))
    for block, used, weight in weighted_blocks(survey.program, measure):
        ordinary[block.name] = np.zeros(block.limits.size)
        ordinary[block.name][used] = (weight + next(parts)).clip(-np.inf if block.equal else 0)
    return Measure(measure.centre + next(parts), tuple(atoms), ordinary)


def _slopes(survey: Survey, centre: Array, atoms: Atoms) -> list[Array]:
    """Return for each axis how the atoms' forces change with their places."""
    domain, count = survey.charts[atoms.family].family._domain, len(atoms.t)
    steps = np.diag(_DIFFERENCE * domain.widths)[:, None]
    ends = (atoms.t + np.array([-steps, steps])).clip(*domain.box_of(atoms.t))
    t = ends.reshape(-1, domain.dimension)
    around = Atoms(atoms.family, t, np.resize(atoms.side, len(t)), 0 * t[:, 0], steps=atoms.steps)
    rows = dense(survey.program.families[atoms.family]._cuts(around, centre)[0])
    before, after = rows.astype(float).reshape(2, domain.dimension, count, -1)
    lengths = (ends[1] - ends[0]).sum(axis=2)
    return list((after - before) * (atoms.weight * reciprocal(lengths))[:, :, None])
