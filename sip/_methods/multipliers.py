"""From the multipliers of a working set to a measure on the user's problem."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._check.measure import Measure
from .._core.linalg import Array, dense, largest, reciprocal
from .._core.tolerances import NEARBY
from .._problem.family import Atoms
from .._search.coordinates import Coordinates, equality_multipliers, whitened
from .reduction import lagrangian_gradient, reduced_measures
from .relaxation import Relaxation, WorkingSet
from .rows import ORDINARY

_LEAST_FORCE_RATIO = 1e-6  # the least force over the greatest, at which a solve keeps ten digits


def measures(relaxation: Relaxation, working: WorkingSet) -> Iterator[Measure]:
    """Yield measures that may prove a bound, the cheapest first."""
    # Without a cost any feasible point is optimal, and the multipliers only held the steps back.
    has_cost = relaxation.coordinates.q.any() or relaxation.coordinates.curvature.any()
    measure = measure_of(relaxation, replace(working, z=has_cost * working.z))
    if not working.boxed:
        yield measure
        if (working.z * ~working.binding).any():
            # On an unknown that no true force acts on, the solver's residue would be all there is.
            yield measure_of(relaxation, replace(working, z=working.z * working.binding))
    if not (relaxation.coordinates.curvature.all() or working.paused):
        yield from reduced_measures(relaxation.survey, measure, relaxation.hessian_of_rows(working))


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
        tangent = () if anchor is None else (anchor.theta, anchor.steps)
        directions = None if rows.direction[own[0]] is None else np.stack([*rows.direction[own]])
        one = Atoms(family, t, rows.side[own], z[own], *tangent)
        atoms.append(one._replace(directions=directions))
    ordinary = {}
    for number, block in enumerate(survey.program.blocks):
        own = (rows.family == ORDINARY) & (rows.side == number)
        ordinary[block.name] = np.zeros(block.limits.size)
        ordinary[block.name][rows.t[own, 0].astype(int)] = z[own]
    measure = Measure(relaxation.coordinates.theta(working.u), tuple(atoms), ordinary)
    if working.y is not None:
        return replace(measure, ordinary=ordinary | {"A": working.y})
    return measure if relaxation.coordinates.free is None else _with_equalities(relaxation, measure)


def _with_equalities(relaxation: Relaxation, measure: Measure) -> Measure:
    """Add the multipliers of the equalities, which the coordinates have eliminated."""
    program, units = relaxation.survey.program, relaxation.coordinates.units
    y = equality_multipliers(program, units, lagrangian_gradient(program, measure)[0])
    fixed, ordinary = np.equal(program.lb, program.ub), dict(measure.ordinary)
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
    return lagrangian_gradient(relaxation.survey.program, replace(measure, atoms=tuple(nearby)))[1]


def poorly_scaled(relaxation: Relaxation, working: WorkingSet) -> bool:
    """Tell whether the forces on some unknowns are so small in their units that digits are lost."""
    coordinates = relaxation.coordinates
    if coordinates.curvature.all() or relaxation.survey.program.large:
        return False
    forces = _forces(relaxation, working) * coordinates.units
    return bool(forces[forces > 0].min(initial=np.inf) < _LEAST_FORCE_RATIO * largest(forces))


def focused(relaxation: Relaxation, working: WorkingSet) -> Coordinates:
    """Return coordinates for a problem whose rows are far larger elsewhere than where they bind.

    Each unknown is sized by the forces on it, and every row counts alike whatever its length.
    """
    survey, units = relaxation.survey, relaxation.coordinates.units
    terms = _forces(relaxation, working)
    units = np.where(terms > 0, largest(terms * units) * reciprocal(terms), units)
    rows = [dense(sample.a) for chart in survey.affine.values() for sample in chart.samples()]
    return whitened(survey, units, np.vstack([np.zeros(units.size), *rows]))
