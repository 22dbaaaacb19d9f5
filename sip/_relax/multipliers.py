"""From the multipliers of a working set to a measure on the user's problem."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._base.linalg import Array, dense, largest, reciprocal, row_norms
from .._base.tolerances import EPS, NEGLIGIBLE_FORCE, NOISE, ROUNDING
from .._certify.allowance import NEARBY
from .._certify.measure import Atoms, Measure, weighed_rows
from .coordinates import Coordinates, equalities, whitened
from .relaxation import Relaxation, WorkingSet
from .rows import ORDINARY
from .sharpening import sharpened

_LOPSIDED = 1e-6  # the least force over the greatest, at which a solve keeps ten digits


def measures(relaxation: Relaxation, working: WorkingSet, deadline: float) -> Iterator[Measure]:
    """Yield measures that may prove a bound, the cheapest first."""
    for solved in relaxation.solutions(working, deadline):
        if solved.boxed:
            continue
        yield measure_of(relaxation, solved)
        force, left = solved.z * row_norms(solved.rows.G), np.count_nonzero(solved.z)
        for residue in (ROUNDING, NEGLIGIBLE_FORCE):  # a residue may be all that acts on an unknown
            z = solved.z * (force > residue * largest(force))
            if left > (left := np.count_nonzero(z)):
                yield measure_of(relaxation, replace(solved, z=z))
    survey = relaxation.survey
    if not (survey.large or survey.problem._nonlinear or relaxation.coordinates.curvature.all()):
        yield from filter(None, [sharpened(survey, measure_of(relaxation, working))])
        yield from _at_one_point(relaxation, working)


def _at_one_point(relaxation: Relaxation, working: WorkingSet) -> Iterator[Measure]:
    """Yield the multipliers of the rows at a single t, if those alone balance the cost.

    They do where an approximation is exact, and then they need no digits of its basis.
    """
    from scipy.optimize import nnls

    rows, gradient = working.rows, relaxation.coordinates.gradient(working.u)
    for t in rows.t[rows.family != ORDINARY][:1]:
        chosen, z = (rows.t == t).all(axis=1) & (rows.family != ORDINARY), np.zeros(len(rows))
        z[chosen], residual = nnls(rows.G[chosen].T, -gradient)
        if residual < NEGLIGIBLE_FORCE * largest(gradient):
            yield measure_of(relaxation, replace(working, z=z))


def measure_of(relaxation: Relaxation, working: WorkingSet) -> Measure:
    """Return the multipliers as weights on the constraints that their rows came from."""
    survey, rows, z = relaxation.survey, working.rows, working.z
    groups: dict[tuple[int, int], list[int]] = {}
    for row in np.flatnonzero((z > 0) & (rows.family != ORDINARY)).tolist():
        groups.setdefault((int(rows.family[row]), id(rows.anchor[row])), []).append(row)
    atoms = []
    for (family, _), own in groups.items():
        t, anchor = (
            rows.t[own, : survey.charts[family].family._domain.dimension],
            rows.anchor[own[0]],
        )
        atoms.append(Atoms(family, t, rows.side[own], z[own], anchor and anchor.theta))
    ordinary = {}
    for number, block in enumerate(survey.blocks):
        own = (rows.family == ORDINARY) & (rows.side == number)
        ordinary[block.name] = np.zeros(block.limits.size)
        ordinary[block.name][rows.t[own, 0].astype(int)] = z[own]
    measure = Measure(relaxation.coordinates.theta(working.u), tuple(atoms), ordinary)
    if working.y is not None:
        return replace(measure, ordinary=ordinary | {"A": working.y})
    return measure if relaxation.coordinates.free is None else _with_equalities(relaxation, measure)


def _gradient(relaxation: Relaxation, measure: Measure) -> tuple[Array, Array]:
    """Return the gradient of the Lagrangian, and the size of its terms."""
    problem, own = relaxation.survey.problem, weighed_rows(relaxation.survey, measure, 0.0)
    gradient, terms = problem._gradient(measure.centre)
    return gradient + own.weight @ own.rows, terms + np.abs(own.weight) @ abs(own.rows)


def _with_equalities(relaxation: Relaxation, measure: Measure) -> Measure:
    """Add the multipliers of the equalities, which the coordinates have eliminated."""
    problem, units = relaxation.survey.problem, relaxation.coordinates.units
    gradient, terms = (part * units for part in _gradient(relaxation, measure))
    rows = equalities(problem)[0] * units
    factors = reciprocal(row_norms(rows))
    inverse = factors[:, None] * np.linalg.pinv(rows.T * factors, NOISE)
    y = -inverse @ gradient
    y -= inverse @ (gradient + y @ rows)
    y[np.abs(y) < EPS * np.abs(inverse) @ terms] = 0.0  # noise may be all that acts on an unknown
    fixed, ordinary = np.equal(*problem._box()), dict(measure.ordinary)
    for name, sign in (("lb", -1), ("ub", 1)) if fixed.any() else ():
        ordinary[name] = ordinary[name].copy()
        ordinary[name][fixed] += (sign * y[: fixed.sum()]).clip(0)
    return replace(measure, ordinary=ordinary | {"A": y[fixed.sum() :]})


def _forces(relaxation: Relaxation, working: WorkingSet) -> Array:
    """Return the size of the forces on each unknown, none of them small by a mere coincidence."""
    measure = measure_of(relaxation, replace(working, z=working.z * working.binding))
    nearby = [
        one._replace(t=t)
        for one in measure.atoms
        for t in relaxation.survey.charts[one.family].family._domain.neighbours(one.t, NEARBY)
    ]
    return _gradient(relaxation, replace(measure, atoms=tuple(nearby)))[1]


def poorly_scaled(relaxation: Relaxation, working: WorkingSet) -> bool:
    """Tell whether the forces on some unknowns are so small in their units that digits are lost."""
    coordinates = relaxation.coordinates
    if coordinates.curvature.all() or relaxation.survey.large or coordinates.problem._nonlinear:
        return False
    forces = _forces(relaxation, working) * coordinates.units
    return bool(forces[forces > 0].min(initial=np.inf) < _LOPSIDED * largest(forces))


def focused(relaxation: Relaxation, working: WorkingSet) -> Coordinates:
    """Return coordinates for a problem whose rows are far larger elsewhere than where they bind.

    Each unknown is sized by the forces on it, and every row counts alike whatever its length.
    """
    survey, units = relaxation.survey, relaxation.coordinates.units
    terms = _forces(relaxation, working)
    units = np.where(terms > 0, largest(terms * units) * reciprocal(terms), units)
    rows = [dense(sample.a) for chart in survey.charts for sample in chart.samples()]
    return whitened(survey, units, np.vstack([np.zeros(units.size), *rows]))
