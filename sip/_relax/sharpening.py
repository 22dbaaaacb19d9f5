"""Move the atoms of a measure to where they balance the cost exactly.

When fewer points touch than there are unknowns, the multipliers of a flat cost exist only at those
very points. Rows that miss them by d leave a residual of order d^2, and a relaxation that is
unbounded. Gauss and Newton's method on the points and the weights together finds them.
"""

from dataclasses import replace

import numpy as np

from .._base.linalg import Array, dense, largest, reciprocal
from .._base.tolerances import EPS, ROUNDING
from .._certify.measure import Atoms, Measure, weighed_blocks, weighed_rows
from .._certify.survey import Survey

_ONE_PLACE = 0.3  # of the domain over the number of unknowns: atoms closer than this are one
_TRIFLING = 1e-4  # of the greatest force: such an atom only makes up for the others' places
_WITHIN_REACH = 1e-2  # of its terms: from a larger residual the method would not converge
_DIFFERENCE = EPS ** (1 / 3)  # of the domain
_MOST_STEPS = 8


def sharpened(survey: Survey, measure: Measure) -> Measure | None:
    """Return a measure with one atom for each cluster, in balance to rounding; None if none is."""
    if not measure.atoms or _imbalance(survey, measure)[1] > _WITHIN_REACH:
        return None
    best, least, measure = None, np.inf, _merged(survey, measure)
    for _ in range(_MOST_STEPS):
        residual, error = _imbalance(survey, measure)
        if not error < least / 2:
            break
        best, least, measure = measure, error, _step(survey, measure, residual)
    return best if least <= ROUNDING else None


def _imbalance(survey: Survey, measure: Measure) -> tuple[Array, float]:
    """Return the gradient of the Lagrangian in natural units, and its size beside its terms."""
    own, (gradient, terms) = (
        weighed_rows(survey, measure, 0.0),
        survey.problem._gradient(measure.centre),
    )
    residual = (gradient + own.weight @ own.rows) * survey.units
    terms = (terms + np.abs(own.weight) @ abs(own.rows)) * survey.units
    return residual, largest(residual) / (largest(terms) or 1.0)


def _rows(survey: Survey, centre: Array, atoms: Atoms) -> Array:
    return dense(weighed_rows(survey, Measure(centre, (atoms,), {}), 0.0).rows)[: len(atoms.t)]


def _merged(survey: Survey, measure: Measure) -> Measure:
    forces = [
        one.weight * (np.abs(_rows(survey, measure.centre, one)) @ survey.units)
        for one in measure.atoms
    ]
    least, merged = _TRIFLING * max(map(largest, forces)), []
    for one, force in zip(measure.atoms, forces, strict=True):
        near = _ONE_PLACE / survey.units.size * survey.charts[one.family].family._domain.widths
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


def _step(survey: Survey, measure: Measure, residual: Array) -> Measure:
    """Take the least change of weights, places and centre that cancels the residual."""
    centre, units, columns = measure.centre, survey.units, []
    for one in measure.atoms:
        columns += [_rows(survey, centre, one), *_slopes(survey, centre, one)]
    blocks = list(weighed_blocks(survey, measure))
    columns += [dense(block.rows[used]) for block, used, _ in blocks]
    columns.append(dense(survey.problem.P))
    jacobian = np.vstack(columns) * units
    factors = reciprocal(np.linalg.norm(jacobian, axis=1))
    step = np.linalg.lstsq(jacobian.T * factors, -residual, rcond=EPS**0.5)[0] * factors
    parts, atoms, ordinary = iter(np.split(step, np.cumsum([*map(len, columns)]))), [], {}
    for one in measure.atoms:
        weight = (one.weight + next(parts)).clip(0)
        t = one.t + np.transpose([next(parts) for _ in one.t.T])
        atoms.append(one._replace(t=t.clip(*_boxes(survey, one)), weight=weight))
    for block, used, weight in blocks:
        ordinary[block.name] = np.zeros(block.limits.size)
        ordinary[block.name][used] = (weight + next(parts)).clip(-np.inf if block.equal else 0)
    return Measure(centre + next(parts), tuple(atoms), ordinary)


def _boxes(survey: Survey, atoms: Atoms) -> tuple[Array, Array]:
    """Return the corners (k, d) of the part of the domain that is nearest to each atom."""
    low, high = np.swapaxes(survey.charts[atoms.family].family._domain.boxes, 0, 1)
    nearest = np.maximum(low - atoms.t[:, None], atoms.t[:, None] - high).max(axis=2).argmin(axis=1)
    return low[nearest], high[nearest]


def _slopes(survey: Survey, centre: Array, atoms: Atoms) -> list[Array]:
    """Return for each axis how the atoms' forces change with their places."""
    slopes, corners = [], _boxes(survey, atoms)
    for step in np.diag(_DIFFERENCE * survey.charts[atoms.family].family._domain.widths):
        ends = [(atoms.t + sign * step).clip(*corners) for sign in (-1, 1)]
        before, after = (_rows(survey, centre, atoms._replace(t=t)) for t in ends)
        slopes.append(
            (after - before) * (atoms.weight * reciprocal((ends[1] - ends[0]).sum(axis=1)))[:, None]
        )
    return slopes
