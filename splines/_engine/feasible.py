"""Any trajectory that keeps the limits, or a conflict, by the least loosening of the limits.

At the very edge of what is possible an interior-point method has no interior, but the
program that loosens the limits always has.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import FEASIBILITY
from .._check.verdict import Verdict
from .._stage.equalities import EqualitySolver
from .._stage.stage_qp import Duals, RowBlock, StageQP, force_of
from . import mesh as meshes
from .conflict import Loosened, find_conflict, judged_conflict, loosened
from .discretization import Discretization, Tables
from .elastic import elastic
from .repair import snapped
from .scaled import Scaled
from .settings import Settings

_MOST_ROUNDS = 14
_MOST_CELLS = 2000  # that refinement may add
_FIRM_ROUNDS = 2
_CLEARLY = 30  # times its error: an amount that is known well enough for a secant
_WORTH_SPLITTING = 0.05  # of the most that any cell is to blame


class Round(NamedTuple):
    """A mesh, about how far the limits must give on any mesh, and a proved trajectory if any."""

    knots: Floats
    shortfall: float
    plan: Verdict | None = None


def any_trajectory(
    scaled: Scaled, settings: Settings, start: Floats | None, firmly: bool = False
) -> Iterator[Round]:
    """Yield each round, until one has a trajectory or no finer mesh is worth trying.

    A proved conflict is raised. ``start`` are knots that a like problem needed. ``firmly`` asks for
    a conflict that shows a fair share of the shortfall, as long as a few more rounds can find one.
    """
    knots, ones = meshes.first_knots(scaled, 0, 16), np.ones(scaled.system.inputs)
    knots = knots if start is None else meshes.with_hints(knots, start)
    tables, most = Tables(scaled, knots), len(knots) + _MOST_CELLS
    for number in range(_MOST_ROUNDS):
        mesh = Discretization(tables, knots)
        qp, (restricted, relaxed) = mesh.qp(ones), mesh.rows
        inner = _loosened(mesh, qp, restricted, settings)
        if inner is not None and inner.amount < FEASIBILITY / 4:
            z = EqualitySolver(qp).project(inner.z)
            for own in (z, snapped(mesh, z)):
                if (claim := scaled.judged(mesh.trajectory(own))).curve.proved:
                    yield Round(knots, 0.0, claim)
                    return
        outer = _loosened(mesh, qp, relaxed, settings)
        if outer is None:  # limits on states do not give there, and may conflict by themselves
            _linear_residue(mesh, [], settings.deadline)
        if inner is None or outer is None or time.perf_counter() > settings.deadline:
            return
        yield Round(knots, (inner.amount + outer.amount) / 2)
        blame = np.zeros(len(knots))
        is_firm = firmly and number < _FIRM_ROUNDS
        if outer.amount > max(FEASIBILITY, is_firm * inner.amount / 4):
            blame[:-1] = _conflict_residue(mesh, qp, outer, is_firm, settings.deadline)
        for block, weights in zip(restricted, inner.multipliers, strict=True):
            work = block.masses(weights) * (-block.slack(outer.z) - outer.amount)
            block.add_by_stage(blame, work.sum(axis=1).clip(0) / (inner.amount or 1.0))
        blame[-2] += blame[-1]
        pieces = np.where(blame[:-1] > _WORTH_SPLITTING * blame.max(), 4, 1)
        if pieces.max() == 1 or len(knots := meshes.split(knots, pieces, knots[:0])) > most:
            return


def _has_norms(mesh: Discretization) -> bool:
    return any(cone.envelope.is_norm for cone in mesh.scaled.cones)


def _loosened(
    mesh: Discretization, qp: StageQP, rows: list[RowBlock], settings: Settings
) -> Loosened | None:
    """By QPs, until the sign of the amount is clear; if they fail, by a linear program."""
    found = None
    for amount, z, weights, error in elastic(mesh, rows, settings):
        amount = max([amount, *(-float(block.slack(z).min()) for block in rows)])
        found = Loosened(amount, z, weights, Duals(z[:0], z[:0], z[:0]))
        if amount < FEASIBILITY / 4 or amount > _CLEARLY * error:
            return found
    return found if _has_norms(mesh) else loosened(qp, rows, settings.deadline)


def _conflict_residue(
    mesh: Discretization, qp: StageQP, found: Loosened, firmly: bool, deadline: float
) -> Floats | float:
    """Raise a conflict if it is proved; or else say how far each cell is from that, up to 1."""
    # Where the inputs are limited, multipliers that nearly cancel are enough.
    duals = EqualitySolver(qp).step(force_of(mesh.rows[1], found.multipliers, found.z.shape))[1]
    error, evidence = judged_conflict(mesh, found.z, found.multipliers, duals)
    if error and not (firmly and evidence.is_coarse):
        raise error
    if evidence.is_coarse and not mesh.tables.is_polynomial:
        sizes = np.sqrt(evidence.residue * mesh.widths[:-1])
        return np.asarray(sizes / sizes.max())
    if error:
        raise error
    return _linear_residue(mesh, found.multipliers if _has_norms(mesh) else [], deadline)


def _linear_residue(mesh: Discretization, last: list[Floats], deadline: float) -> Floats | float:
    """The same from a linear program, in which each norm has a few cuts."""
    if (exact := find_conflict(mesh, deadline, last, 2)) is None:
        return 0.0
    if exact.error:
        raise exact.error
    return exact.residue / (exact.residue.max() or 1.0)
