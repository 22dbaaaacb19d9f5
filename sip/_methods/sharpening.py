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
from .._problem.family import Atoms
from .._search.survey import Survey

_CLUSTER_RADII = 0.3, 0.01  # of the domain over the number of unknowns
_TRIFLING = 1e-4  # of the greatest force: such an atom only makes up for the others' places
_WITHIN_REACH = 1e-2  # of its terms: from a larger residual the method would not converge
_DIFFERENCE = EPS ** (1 / 3)  # of the domain
_MOST_STEPS = 8


def sharpened(survey: Survey, measure: Measure) -> Iterator[Measure]:
    """Yield measures with one atom for each cluster, in balance to rounding."""
    if not measure.atoms or _imbalance(survey, measure)[1] > _WITHIN_REACH:
        return
    tried = 0
    for radius in _CLUSTER_RADII:
        merged = _merged(survey, measure, radius)
        clusters = sum(len(one.t) for one in merged.atoms)
        if clusters > tried and (found := _balanced(survey, merged)) is not None:
            yield found
        tried = clusters


def _balanced(survey: Survey, measure: Measure) -> Measure | None:
    best, least = None, np.inf
    for _ in range(_MOST_STEPS):
        residual, error = _imbalance(survey, measure)
        if not error < least / 2:
            break
        best, least, measure = measure, error, _step(survey, measure, residual)
    if best is not None and least > NOISE:
        # On a domain far from zero, floats are too coarse to put an atom in its place.
        between = _step(survey, best, _imbalance(survey, best)[0], between_floats=True)
        if (error := _imbalance(survey, between)[1]) < least:
            best, least = between, error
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


def _merged(survey: Survey, measure: Measure, radius: float) -> Measure:
    forces = [
        one.weight * (np.abs(_rows(survey, measure.centre, one)) @ survey.units)
        for one in measure.atoms
    ]
    least, merged = _TRIFLING * max(map(largest, forces)), []
    for one, force in zip(measure.atoms, forces, strict=True):
        near = radius / survey.units.size * survey.charts[one.family].family._domain.widths
        left, places = np.argsort(-force), []
        while left.size:
            same = (np.abs(one.t[left] - one.t[left[0]]) <= near).all(axis=1)
            same &= one.side[left] == one.side[left[0]]
            (t, weight), own, left = (
                (one.t[left[same]], one.weight[left[same]]),
                left[same],
                left[~same],
            )
            if force[own].sum() > least:
                places.append(
                    (t[0] + weight @ (t - t[0]) / weight.sum(), one.side[own[0]], weight.sum())
                )
        if places:
            t, side, weight = map(np.array, zip(*places, strict=True))
            merged.append(one._replace(t=t, side=side, weight=weight))
    return replace(measure, atoms=tuple(merged))


def _step(
    survey: Survey, measure: Measure, residual: Array, between_floats: bool = False
) -> Measure:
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
        moved = one._replace(t=one.t + move, weight=weight)
        if between_floats:
            moved = _shared_with_neighbours(moved, move - (moved.t - one.t))
        corners = survey.charts[one.family].family._domain.box_of(moved.t)
        atoms.append(moved._replace(t=moved.t.clip(*corners)))
    for block, used, weight in blocks:
        ordinary[block.name] = np.zeros(block.limits.size)
        ordinary[block.name][used] = (weight + next(parts)).clip(-np.inf if block.equal else 0)
    return Measure(centre + next(parts), tuple(atoms), ordinary)


def _shared_with_neighbours(atoms: Atoms, lost: Array) -> Atoms:
    """Share each weight with the next float on each axis, to move their mean by ``lost``."""
    steps = np.nextafter(atoms.t, np.copysign(np.inf, lost)) - atoms.t
    shares = np.abs(lost) / np.maximum(np.abs(steps), np.abs(lost))
    t = [atoms.t, *(atoms.t + steps * axis for axis in np.eye(lost.shape[1]))]
    weight = np.vstack([1 - shares.sum(axis=1), shares.T]).clip(0) * atoms.weight
    return atoms._replace(t=np.vstack(t), side=np.tile(atoms.side, len(t)), weight=weight.ravel())


def _slopes(survey: Survey, centre: Array, atoms: Atoms) -> list[Array]:
    """Return for each axis how the atoms' forces change with their places."""
    slopes, corners = [], survey.charts[atoms.family].family._domain.box_of(atoms.t)
    for step in np.diag(_DIFFERENCE * survey.charts[atoms.family].family._domain.widths):
        ends = [(atoms.t + sign * step).clip(*corners) for sign in (-1, 1)]
        before, after = (_rows(survey, centre, atoms._replace(t=t)) for t in ends)
        slopes.append(
            (after - before) * (atoms.weight * reciprocal((ends[1] - ends[0]).sum(axis=1)))[:, None]
        )
    return slopes
