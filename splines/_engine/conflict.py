"""Candidates for a conflict, from a linear program that loosens all the limits alike."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sip.toolkit import least_loosening

from .._base.arrays import Floats, apply
from .._base.tolerances import FEASIBILITY
from .._certify.conflict import Evidence, conflict
from .._stage.backends import by_block, sparse_constraints
from .._stage.balls import Balls, summed, unit
from .._stage.stage_qp import Duals, EqualitySolver, RowBlock, StageQP, force_of
from .discretization import Discretization
from .multipliers import measure_of

_MOST_CUTS = 25
_ROUND_ENOUGH = 0.05  # of the shortfall: by how much the program's solution may leave a ball


class Conflict(NamedTuple):
    """A mesh's ``shortfall`` in natural scales, and what the checker makes of its multipliers."""

    shortfall: float
    evidence: Evidence
    involved: Floats  # the weight of the multipliers in each cell


class Loosened(NamedTuple):
    amount: float
    z: Floats
    multipliers: list[Floats]
    duals: Duals


def find_conflict(
    mesh: Discretization, deadline: float, last: list[Floats], most: int = _MOST_CUTS
) -> Conflict | None:
    """The conflict among the relaxed rows and the pins, or None if they have none.

    Balls are cut along the axes, the ``last`` multipliers, and wherever a solution leaves them.
    """
    if time.perf_counter() > deadline:  # a QP that ran out of time is no sign of a conflict
        return None
    qp, (_, relaxed) = mesh.qp(np.ones(mesh.problem.system.inputs)), mesh.rows()
    balls = [block for block in relaxed if isinstance(block, Balls)]
    rows, directions = relaxed[: len(relaxed) - len(balls)], []
    for i, ball in enumerate(balls, len(rows)):
        k, points, r = ball.centre.shape
        axes = np.vstack([np.eye(r), -np.eye(r)])[:, None]
        known = [unit(last[i])[:, None]] if last and last[i].shape == ball.centre.shape else []
        directions.append(np.concatenate([np.broadcast_to(axes, (k, 2 * r, points, r)), *known], 1))
    for left in reversed(range(most)):
        cuts = [ball.cuts(own) for ball, own in zip(balls, directions, strict=True)]
        if (solved := loosened(qp, rows + cuts, deadline)) is None:
            return None
        amount, z, own, duals = solved
        outside = max((-ball.slack(z).min() for ball in balls), default=0.0) - amount
        if not left or outside <= max(_ROUND_ENOUGH * amount, FEASIBILITY):
            break
        directions = [
            np.concatenate(
                [past, (unit(x.vectors(z)) * (x.slack(z) < -amount)[..., None])[:, None]], 1
            )
            for x, past in zip(balls, directions, strict=True)
        ]
    if amount <= FEASIBILITY:
        return None

    def judged(own: list[Floats], duals: Duals) -> Evidence:
        own = own[: len(rows)] + list(map(summed, own[len(rows) :], directions))
        return conflict(measure_of(mesh, relaxed, own, duals, []), z[:, qp.controls :])

    evidence = judged(own, duals)
    if not evidence.error and any(part.any() for part in own):
        evidence = judged(*_balanced(qp, rows + cuts, own))
    involved = np.abs(duals[0]).sum(axis=1)
    for block, part in zip(relaxed, own, strict=True):
        involved[block.stages] += part.sum(axis=1)
    return Conflict(amount, evidence, involved[:-1] + involved[1:])


def loosened(qp: StageQP, relaxed: list[RowBlock], deadline: float) -> Loosened | None:
    """The least amount by which all the rows must give; None if the program fails."""
    G, A = sparse_constraints(qp, relaxed)
    h = np.concatenate([np.empty(0), *(block.limit.ravel() for block in relaxed)])
    steps, values = A.shape[0] - qp.pin_values.size, qp.pin_values.ravel()
    found, weights = None, np.zeros(len(h))
    if qp.pins_may_repeat:  # then the pins may conflict on their own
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
    duals = forces.reshape(qp.pin_values.shape), found.y[:steps].reshape(len(qp.step), -1)
    return Loosened(
        found.amount, found.x.reshape(qp.gradient.shape), by_block(weights, relaxed), duals
    )


def _balanced(
    qp: StageQP, blocks: list[RowBlock], weights: list[Floats]
) -> tuple[list[Floats], Duals]:
    """Make the rows cancel to rounding, by the least relative change of their weights."""
    for _ in range(2):
        hessian, force = np.zeros_like(qp.hessian), force_of(blocks, weights, qp.gradient.shape)
        for block, own in zip(blocks, weights, strict=True):
            hessian[block.stages] += block.matrix.swapaxes(1, 2) * own[:, None] @ block.matrix
        hessian += FEASIBILITY * hessian.max() * np.eye(hessian.shape[1])
        step, duals = EqualitySolver(replace(qp, hessian=hessian, loose=qp.loose[:0])).step(force)
        weights = [
            (own * (1 + apply(block.matrix, step[block.stages]))).clip(0)
            for block, own in zip(blocks, weights, strict=True)
        ]
    return weights, duals
