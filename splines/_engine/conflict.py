"""Candidates for a conflict, from a linear program that loosens all the limits alike."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sip._shared import FEASIBILITY, least_loosening

from .._base.arrays import Floats
from .._certify.conflict import Evidence, conflict
from .._stage.backends import by_block, sparse_constraints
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
    measure = measure_of(mesh, relaxed, by_block(weights, relaxed), duals, [])
    states = found.x.reshape(qp.gradient.shape)[:, qp.controls :]
    involved = np.abs(duals[0]).sum(axis=1)
    for block, own in zip(relaxed, by_block(weights, relaxed), strict=True):
        involved[block.stages] += own.sum(axis=1)
    return Conflict(found.amount, conflict(measure, states), involved[:-1] + involved[1:])
