"""Multipliers as a measure in t, and the rows of the user's problem that they weigh."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.linalg import Array, Matrix, largest, scale_rows, stack
from .._base.tolerances import BACKEND_ROUNDING
from .._model.families import AffineFamily, Sample
from .survey import Block, Survey


class Atoms(NamedTuple):
    """Weights (k,) on one side (k,) of a family at points (k, d).

    A nonlinear family stands there for its tangents at ``anchor``.
    """

    family: int
    t: Array
    side: Array
    weight: Array
    anchor: Array | None = None


@dataclass(frozen=True, eq=False)
class Measure:
    """A candidate for the dual problem, and the theta at which it claims to be in balance.

    ``ordinary`` maps the name of a block of the survey to a weight for each of its rows.
    """

    centre: Array
    atoms: tuple[Atoms, ...]
    ordinary: dict[str, Array]


class Linear(NamedTuple):
    """Inequalities or equalities ``rows @ (theta - centre) <= slack`` that feasible points keep."""

    rows: Matrix
    slack: Array
    limit: Array  # the size of the constant from which the slack was found
    weight: Array
    equal: Array  # whether the weight may have either sign
    family: Array  # -1 for an ordinary row

    @staticmethod
    def join(parts: list["Linear"]) -> "Linear":
        return Linear(*(stack(list(column)) for column in zip(*parts, strict=True)))


def linear(
    rows: Matrix, limits: Array, centre: Array, weight: Array, family: int, equal: bool = False
) -> Linear:
    """Return ``rows @ theta <= limits`` about the centre, which may be huge beside the slack."""
    marks = np.full(len(limits), equal), np.full(len(limits), family)
    slack = (limits - rows @ centre.astype(np.longdouble)).astype(float)
    return Linear(
        rows.astype(float, copy=False), slack, np.abs(limits).astype(float), weight, *marks
    )


def weighed_rows(survey: Survey, measure: Measure, margin: float) -> Linear:
    """Evaluate afresh the constraints that a measure rests on, each g raised by ``margin``."""
    centre = measure.centre
    parts = [linear(np.zeros((0, centre.size)), np.zeros(0), centre, np.zeros(0), -1)]
    for atoms in measure.atoms:
        rows, limits = _family_rows(survey, atoms, centre)
        parts.append(linear(rows, limits - margin, centre, atoms.weight, atoms.family))
    for block, used, weight in weighed_blocks(survey, measure):
        parts.append(linear(block.rows[used], block.limits[used], centre, weight, -1, block.equal))
    return Linear.join(parts)


def weighed_blocks(survey: Survey, measure: Measure) -> Iterator[tuple[Block, Array, Array]]:
    """Yield each ordinary block with the rows that count and their weights."""
    for block in survey.blocks:
        weight = measure.ordinary.get(block.name, np.zeros(block.limits.size))
        used = np.flatnonzero((weight != 0) | block.equal)
        yield block, used, weight[used]


def is_measure(survey: Survey, measure: Measure) -> bool:
    """Tell whether the weights are finite and nonnegative, on constraints that the problem has."""
    lb, ub = survey.problem._box()
    for atoms in measure.atoms:
        inside = survey.charts[atoms.family].family._domain.inside(atoms.t)
        if len(inside) < len(atoms.t) or not ((atoms.weight >= 0) & (atoms.weight < np.inf)).all():
            return False
        if atoms.anchor is not None and not ((lb <= atoms.anchor) & (atoms.anchor <= ub)).all():
            return False
    return bool(np.isfinite(measure.centre).all()) and all(
        np.isfinite(weight + block.limits[used]).all() and (block.equal or (weight >= 0).all())
        for block, used, weight in weighed_blocks(survey, measure)
    )


def signed(sample: Sample, side: Array) -> tuple[Matrix, Array]:
    """Return the rows and limits of one side at each point of a sample."""
    return scale_rows(sample.a, sample.signs[side]), sample.limits[np.arange(side.size), side]


def _family_rows(survey: Survey, atoms: Atoms, centre: Array) -> tuple[Matrix, Array]:
    chart = survey.charts[atoms.family]
    if isinstance(chart.family, AffineFamily):
        return signed(chart.family._sharp_sample(atoms.t, centre.size), atoms.side)
    assert chart.derivatives is not None and atoms.anchor is not None
    steps, distance = survey.steps(atoms.anchor), np.abs(centre - atoms.anchor)
    g, jacobian, errors = chart.derivatives.jacobian(atoms.anchor, atoms.t, steps)
    # A tangent from differences is lowered by what its slope may be off, over the distance used.
    errors = (
        errors * max(1.0, largest(distance / steps)) + BACKEND_ROUNDING * abs(jacobian) @ distance
    )
    return jacobian, jacobian @ atoms.anchor - g + errors
