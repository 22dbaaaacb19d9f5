"""Candidates for a conflict, from a linear program that loosens all the limits alike."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sip import InfeasibleError
from sip.toolkit import least_loosening

from .._base.arrays import Floats
from .._base.tolerances import FEASIBILITY
from .._check.conflict import Evidence, conflict
from .._stage.backends import sparse_constraints
from .._stage.balls import Balls, summed, unit
from .._stage.equalities import EqualitySolver
from .._stage.stage_qp import Duals, RowBlock, StageQP, by_block, force_of
from .discretization import Discretization, Tables
from .infeasible import infeasible
from .multipliers import measure_of

_MOST_CUTS = 25
_ROUND_ENOUGH = 0.05  # of the shortfall: by how much the program's solution may leave a ball


class Conflict(NamedTuple):
    """A mesh's ``shortfall`` in natural scales, and what the checker makes of its multipliers."""

    shortfall: float
    error: InfeasibleError | None
    residue: Floats  # how far each cell is from a proof
    involved: Floats  # the weight of the multipliers in each cell


class Loosened(NamedTuple):
    amount: float
    z: Floats
    multipliers: list[Floats]
    duals: Duals


def judged_conflict(
    mesh: Discretization, z: Floats, weights: list[Floats], duals: Duals
) -> tuple[InfeasibleError | None, Evidence]:
    """The error if the checker accepts these multipliers of the relaxed rows, and its view."""
    measure = measure_of(mesh, z, weights, duals, [])
    evidence = conflict(measure)
    return evidence.refutation and infeasible(mesh.scaled, measure, evidence.refutation), evidence


def find_conflict(
    mesh: Discretization, deadline: float, last: list[Floats], most: int = _MOST_CUTS
) -> Conflict | None:
    """The conflict among the relaxed rows and the equalities, or None if they have none.

    Balls are cut along the axes, the ``last`` multipliers, and wherever a solution leaves them.
    """
    if time.perf_counter() > deadline:  # a QP that ran out of time is no sign of a conflict
        return None
    if (scaled := mesh.scaled).problem.soft_envelopes:  # they conflict with nothing
        tables = Tables(
            replace(scaled, problem=scaled.problem.hard), mesh.knots, mesh.expansion.input_degree
        )
        mesh = Discretization(tables, mesh.knots)
    qp, relaxed = mesh.qp(np.ones(mesh.scaled.system.inputs)), mesh.rows[1]
    balls = {i: block for i, block in enumerate(relaxed) if isinstance(block, Balls)}
    directions = {}
    for i, ball in balls.items():
        k, points, r = ball.centre.shape
        axes = np.vstack([np.eye(r), -np.eye(r)])[:, None]
        known = [unit(last[i])[:, None]] if last and last[i].shape == ball.centre.shape else []
        directions[i] = np.concatenate([np.broadcast_to(axes, (k, 2 * r, points, r)), *known], 1)
    for left in reversed(range(most)):
        rows = [balls[i].cuts(directions[i]) if i in balls else x for i, x in enumerate(relaxed)]
        if (solved := loosened(qp, rows, deadline)) is None:
            return None
        amount, z, own, duals = solved
        outside = max((-ball.slack(z).min() for ball in balls.values()), default=0.0) - amount
        if not left or outside <= max(_ROUND_ENOUGH * amount, FEASIBILITY):
            break
        for i, ball in balls.items():
            new = unit(ball.vectors(z)) * (ball.slack(z) < -amount)[..., None]
            directions[i] = np.concatenate([directions[i], new[:, None]], 1)
    if amount <= FEASIBILITY:
        return None

    def judged(own: list[Floats], duals: Duals) -> tuple[InfeasibleError | None, Evidence]:
        weights = [summed(x, directions[i]) if i in balls else x for i, x in enumerate(own)]
        return judged_conflict(mesh, z, weights, duals)

    error, evidence = judged(own, duals)
    if not error and any(part.any() for part in own):
        error, evidence = judged(*_balanced(qp, rows, own))
    involved = np.abs(duals.pins).sum(axis=1)
    for block, part in zip(rows, own, strict=True):
        block.add_by_stage(involved, part.sum(axis=1))
    return Conflict(amount, error, evidence.residue, involved[:-1] + involved[1:])


def loosened(qp: StageQP, relaxed: list[RowBlock], deadline: float) -> Loosened | None:
    """The least amount by which all the rows must give; None if the program fails."""
    G, A = sparse_constraints(qp, relaxed)
    h = np.concatenate([np.empty(0), *(block.limit.ravel() for block in relaxed)])
    values = np.append(qp.pin_values, qp.border.values if qp.border else [])
    steps, found, weights = A.shape[0] - len(values), None, np.zeros(len(h))
    if qp.pins_may_repeat:  # then the equalities may conflict on their own
        sides = sp.vstack([A[steps:], -A[steps:]]), np.append(values, -values)
        found = least_loosening(
            *sides, np.ones(2 * len(values)), A[:steps], np.zeros(steps), deadline
        )
    if found is not None and found.amount > FEASIBILITY:
        forces = np.subtract(*found.z.reshape(2, -1))
    else:
        found = least_loosening(
            G, h, np.ones(len(h)), A, np.append(np.zeros(steps), values), deadline
        )
        if found is None:
            return None
        weights, forces = found.z, found.y[steps:]
    of_pins, of_border = np.split(forces, [qp.pin_values.size])
    costates = found.y[:steps].reshape(len(qp.step), -1)
    duals = Duals(of_pins.reshape(qp.pin_values.shape), costates, of_border)
    return Loosened(
        found.amount, found.x.reshape(qp.gradient.shape), by_block(weights, relaxed), duals
    )


def _balanced(
    qp: StageQP, blocks: list[RowBlock], weights: list[Floats]
) -> tuple[list[Floats], Duals]:
    """Make the rows cancel to rounding, by the least relative change of their weights."""
    border = qp.border and qp.border._replace(roots=qp.border.roots[:0])
    bare = replace(qp, hessian=0 * qp.hessian, loose=qp.loose[:0], border=border)
    for _ in range(2):
        weighted = bare
        for block, own in zip(blocks, weights, strict=True):
            weighted = block.curving(weighted, own)
        size = max(weighted.hessian.max(), *(own.max() for own in weights))
        hessian = weighted.hessian + FEASIBILITY * size * np.eye(qp.hessian.shape[1])
        force = force_of(blocks, weights, qp.gradient.shape)
        step, duals = EqualitySolver(replace(weighted, hessian=hessian)).step(force)
        weights = [
            (own * (1 + block.values(step))).clip(0)
            for block, own in zip(blocks, weights, strict=True)
        ]
    return weights, duals
