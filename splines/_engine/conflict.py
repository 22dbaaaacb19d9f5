"""Candidates for a conflict, from a linear program that loosens all the limits alike."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sip._shared import FEASIBILITY, least_loosening

from .._base.arrays import Floats, apply
from .._certify.conflict import Evidence, conflict
from .._stage.backends import by_block, sparse_constraints
from .._stage.stage_qp import Duals, EqualitySolver, RowBlock, StageQP, force_of
from .discretization import Discretization
from .multipliers import measure_of


class Conflict(NamedTuple):
    """A mesh's ``shortfall`` in natural scales, and what the checker makes of its multipliers."""

    shortfall: float
    evidence: Evidence
    involved: Floats  # the weight of the multipliers in each cell


def find_conflict(mesh: Discretization, deadline: float) -> Conflict | None:
    """The conflict among the relaxed rows and the pins, or None if they have none."""
    qp, (_, relaxed) = mesh.qp(np.ones(mesh.problem.system.inputs)), mesh.rows()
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
        if found is None or found.amount <= FEASIBILITY:
            return None
        weights, forces = found.z, found.y[steps:]
    duals = forces.reshape(qp.pin_values.shape), found.y[:steps].reshape(len(qp.step), -1)
    own = by_block(weights, relaxed)
    states = found.x.reshape(qp.gradient.shape)[:, qp.controls :]
    evidence = conflict(measure_of(mesh, relaxed, own, duals, []), states)
    if not evidence.error and weights.any():
        evidence = conflict(measure_of(mesh, relaxed, *_balanced(qp, relaxed, own), []), states)
    involved = np.abs(duals[0]).sum(axis=1)
    for block, part in zip(relaxed, own, strict=True):
        involved[block.stages] += part.sum(axis=1)
    return Conflict(found.amount, evidence, involved[:-1] + involved[1:])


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
