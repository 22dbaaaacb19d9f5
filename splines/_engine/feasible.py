"""Any trajectory that keeps the limits, or a conflict, by linear programs alone.

At the very edge of what is possible an interior-point method has no interior, while a vertex
still has all its digits.
"""

import time

import numpy as np

from sip._shared import FEASIBILITY

from .._certify.verdict import Verdict, judged
from .._stage.stage_qp import EqualitySolver
from . import mesh as meshes
from .conflict import find_conflict, loosened
from .discretization import Discretization, Tables
from .problem import Problem
from .settings import Settings

_MOST_ROUNDS = 14
_MOST_CELLS = 2000
_WORTH_SPLITTING = 0.05  # of the most that any cell is to blame


def any_trajectory(problem: Problem, settings: Settings) -> Verdict | None:
    """A proved one, or None if that stays open. A proved conflict is raised. It takes no norms."""
    knots, ones = meshes.first_knots(problem, 0, 16), np.ones(problem.system.inputs)
    tables = Tables(problem, knots)
    for _ in range(_MOST_ROUNDS):
        mesh = Discretization(tables, knots)
        qp, (restricted, relaxed) = mesh.qp(ones), mesh.rows()
        inner = loosened(qp, restricted, settings.deadline)
        if inner is not None and inner.amount < FEASIBILITY / 4:
            path = mesh.trajectory(EqualitySolver(qp).project(inner.z))
            if (claim := judged(problem, path, ones, 0.0)).curve.proved:
                return claim
        outer = loosened(qp, relaxed, settings.deadline)
        if inner is None or outer is None or time.perf_counter() > settings.deadline:
            return None
        blame = np.zeros(len(knots))
        if outer.amount > FEASIBILITY and (found := find_conflict(mesh, settings.deadline, [])):
            if found.evidence.error:
                raise found.evidence.error
            blame[:-1] = found.evidence.residue / (found.evidence.residue.max() or 1.0)
        for block, weights in zip(restricted, inner.multipliers, strict=True):
            excess = -block.slack(outer.z) - outer.amount
            blame[block.stages] += (weights * excess).sum(axis=1).clip(0) / (inner.amount or 1.0)
        blame[-2] += blame[-1]
        pieces = np.where(blame[:-1] > _WORTH_SPLITTING * blame.max(), 4, 1)
        if pieces.max() == 1 or len(knots := meshes.split(knots, pieces, knots[:0])) > _MOST_CELLS:
            break
    return None
