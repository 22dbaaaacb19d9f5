"""Multipliers as a measure in t, and the rows of the user's problem that they weigh."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.linalg import Array, Matrix, stack
from .._problem.family import Atoms
from .._problem.program import Block, Program


@dataclass(frozen=True, eq=False)
class Measure:
    """A candidate for the dual problem, and the theta at which it claims to be stationary.

    ``ordinary`` maps the name of a block to a weight for each of its rows.
    """

    centre: Array
    atoms: tuple[Atoms, ...]
    ordinary: dict[str, Array]


class Cuts(NamedTuple):
    """Inequalities or equalities ``rows @ (theta - centre) <= slack`` that feasible points keep."""

    rows: Matrix
    slack: Array
    limit: Array  # the size of the constant from which the slack was found
    weight: Array
    equal: Array  # whether the weight may have either sign
    family: Array  # -1 for an ordinary row

    @staticmethod
    def of(
        rows: Matrix, limits: Array, centre: Array, weight: Array, family: int, equal: bool = False
    ) -> "Cuts":
        """Return ``rows @ theta <= limits`` about a centre that may be huge beside the slack."""
        marks = np.full(len(limits), equal), np.full(len(limits), family)
        slack = (limits - rows @ centre.astype(np.longdouble)).astype(float)
        sizes = np.abs(limits).astype(float)
        return Cuts(rows.astype(float, copy=False), slack, sizes, weight, *marks)

    @staticmethod
    def join(parts: list["Cuts"]) -> "Cuts":
        return Cuts(*(stack(list(column)) for column in zip(*parts, strict=True)))


def weighted_cuts(program: Program, measure: Measure, margin: float = 0.0) -> Cuts:
    """Evaluate afresh the constraints that a measure rests on, each g raised by ``margin``."""
    centre = measure.centre
    parts = [Cuts.of(np.zeros((0, centre.size)), np.zeros(0), centre, np.zeros(0), -1)]
    for atoms in measure.atoms:
        family = program.families[atoms.family]
        cuts = family._cuts_between if np.any(atoms.offset) else family._cuts
        rows, limits = cuts(atoms, centre)
        parts.append(Cuts.of(rows, limits - margin, centre, atoms.weight, atoms.family))
    for block, used, weight in weighted_blocks(program, measure):
        parts.append(Cuts.of(block.rows[used], block.limits[used], centre, weight, -1, block.equal))
    return Cuts.join(parts)


def weighted_blocks(program: Program, measure: Measure) -> Iterator[tuple[Block, Array, Array]]:
    """Yield each ordinary block with the rows that count and their weights."""
    for block in program.blocks:
        weight = measure.ordinary.get(block.name, np.zeros(block.limits.size))
        used = np.flatnonzero((weight != 0) | block.equal)
        yield block, used, weight[used]


def is_measure(program: Program, measure: Measure) -> bool:
    """Tell whether the weights are finite and nonnegative, on convex constraints of the program."""
    for atoms in measure.atoms:
        family, anchor = program.families[atoms.family], atoms.anchor
        points = atoms.t
        if atoms.offset is not None:
            if not (np.abs(atoms.offset) <= np.abs(atoms.next_floats - atoms.t)).all():
                return False
            points = np.vstack([points, atoms.next_floats])
        if not family.convex or len(family._domain.inside(points)) < len(points):
            return False
        if not ((atoms.weight >= 0) & (atoms.weight < np.inf)).all():
            return False
        if anchor is not None and not ((program.lb <= anchor) & (anchor <= program.ub)).all():
            return False
    return bool(np.isfinite(measure.centre).all()) and all(
        np.isfinite(weight + block.limits[used]).all() and (block.equal or (weight >= 0).all())
        for block, used, weight in weighted_blocks(program, measure)
    )
