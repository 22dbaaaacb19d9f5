"""Any trajectory that keeps the limits, or a conflict, by the least loosening of the limits.

At the very edge of what is possible an interior-point method has no interior, but the
program that loosens the limits always has.
"""

import time

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import FEASIBILITY
from .._certify.conflict import conflict
from .._certify.verdict import Verdict, judged
from .._stage.stage_qp import EqualitySolver, RowBlock, StageQP, force_of
from . import mesh as meshes
from .conflict import Loosened, find_conflict, loosened
from .discretization import Discretization, Tables
from .giving import giving
from .multipliers import measure_of
from .problem import Problem
from .settings import Settings

_MOST_ROUNDS = 14
_MOST_CELLS = 2000
_CLEARLY = 30  # times its error: an amount that is known well enough for a secant
_WORTH_SPLITTING = 0.05  # of the most that any cell is to blame


def any_trajectory(problem: Problem, settings: Settings) -> Verdict | None:
    """A proved one, or None if that stays open. A proved conflict is raised."""
    knots, ones = meshes.first_knots(problem, 0, 16), np.ones(problem.system.inputs)
    tables = Tables(problem, knots)
    for _ in range(_MOST_ROUNDS):
        mesh = Discretization(tables, knots)
        qp, (restricted, relaxed) = mesh.qp(ones), mesh.rows()
        inner = _loosened(mesh, qp, restricted, settings)
        if inner is not None and inner.amount < FEASIBILITY / 4:
            path = mesh.trajectory(EqualitySolver(qp).project(inner.z))
            if (claim := judged(problem, path, ones, 0.0)).curve.proved:
                return claim
        outer = _loosened(mesh, qp, relaxed, settings)
        if outer is None:  # limits on states do not give there, and may conflict by themselves
            _linear_residue(mesh, [], settings.deadline)
        if inner is None or outer is None or time.perf_counter() > settings.deadline:
            return None
        blame = np.zeros(len(knots))
        if outer.amount > FEASIBILITY:
            blame[:-1] = _conflict_residue(mesh, qp, relaxed, outer, settings.deadline)
        for block, weights in zip(restricted, inner.multipliers, strict=True):
            work = block.masses(weights) * (-block.slack(outer.z) - outer.amount)
            blame[block.stages] += work.sum(axis=1).clip(0) / (inner.amount or 1.0)
        blame[-2] += blame[-1]
        pieces = np.where(blame[:-1] > _WORTH_SPLITTING * blame.max(), 4, 1)
        if pieces.max() == 1 or len(knots := meshes.split(knots, pieces, knots[:0])) > _MOST_CELLS:
            break
    return None


def _loosened(
    mesh: Discretization, qp: StageQP, rows: list[RowBlock], settings: Settings
) -> Loosened | None:
    """By a linear program; with norms, by QPs until the sign of the amount is clear."""
    if not mesh.problem.norms:
        return loosened(qp, rows, settings.deadline)
    found = None
    for amount, z, weights, error in giving(mesh, rows, settings):
        amount = max([amount, *(-float(block.slack(z).min()) for block in rows)])
        found = Loosened(amount, z, weights, (z[:0], z[:0]))
        if amount < FEASIBILITY / 4 or amount > _CLEARLY * error:
            break
    return found


def _conflict_residue(
    mesh: Discretization, qp: StageQP, rows: list[RowBlock], found: Loosened, deadline: float
) -> Floats | float:
    """Raise a conflict if it is proved; or else say how far each cell is from that, up to 1."""
    last = found.multipliers if mesh.problem.norms else []
    if last:  # where the inputs are limited, multipliers that nearly cancel are enough
        duals = EqualitySolver(qp).step(force_of(rows, last, found.z.shape))[1]
        measure = measure_of(mesh, rows, last, duals, [])
        if error := conflict(measure, found.z[:, qp.controls :]).error:
            raise error
    return _linear_residue(mesh, last, deadline)


def _linear_residue(mesh: Discretization, last: list[Floats], deadline: float) -> Floats | float:
    """The same from a linear program, in which each norm has a few cuts."""
    if (exact := find_conflict(mesh, deadline, last, 2)) is None:
        return 0.0
    if exact.evidence.error:
        raise exact.evidence.error
    return exact.evidence.residue / (exact.evidence.residue.max() or 1.0)
