"""The elastic problem: the least by which the limits must give, by QPs.

The amount is one more state, a constant. Its QP has an interior even where the plan has none, and
the energy, with a weight that falls to nothing, keeps each step in bounds. Beside a norm, limits on
states do not give.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from .._stage.balls import Balls, WarmStart
from .._stage.equalities import EqualitySolver
from .._stage.stage_qp import Aim, RowBlock, StageQP
from .discretization import Discretization
from .finite import FiniteProblem
from .settings import Settings

_WEIGHTS = 1e-1, 1e-2, 1e-3, 1e-5, 1e-7  # of the energy, beside an amount of 1


def elastic(
    mesh: Discretization, rows: list[RowBlock], settings: Settings
) -> Iterator[tuple[float, Floats, list[Floats], float]]:
    """Ever closer: the amount, which may be below 0, z, the multipliers, and the amount's error."""
    ones = np.ones(mesh.scaled.system.inputs)
    qp = mesh.qp(ones)
    z = EqualitySolver(qp).minimise()[0]
    cones, has_norms = mesh.scaled.cones, any(isinstance(block, Balls) for block in rows)
    blocks = [
        _widened(block, x.may_jump or not has_norms) for x, block in zip(cones, rows, strict=True)
    ]
    z = _longer(z)
    warm = WarmStart.without_forces(z, blocks)
    for weight in _WEIGHTS:
        wide = _with_amount(qp, weight * (1 + abs(z[0, -1])) ** 2 / (qp.cost(z[:, :-1]) or 1.0))
        equalities = EqualitySolver(wide)
        aim = Aim(weight / 1000, (1 + abs(z[0, -1])) ** 2, 0.0, settings.deadline)
        finite = FiniteProblem(
            mesh, ones, settings.backend, equalities, *equalities.minimise(), aim
        )
        z, weights, solved = finite.solve(blocks, warm=warm)
        if not solved:
            return
        warm = WarmStart.at(z, blocks, weights)
        yield float(z[0, -1]), z[:, :-1], weights, weight * (1 + abs(z[0, -1]))


def _longer(array: Floats, axes: int = 1) -> Floats:
    """With a zero at the end of each of its last so many axes."""
    longer = np.zeros(np.add(array.shape, np.arange(array.ndim) >= array.ndim - axes))
    longer[tuple(map(slice, array.shape))] = array
    return longer


def _widened(block: RowBlock, gives: bool) -> RowBlock:
    matrix = _longer(block.dense)
    if isinstance(block, Balls):
        return replace(block, matrix=matrix, strict=False, gives=True)
    matrix[..., -1] = -1.0 * gives
    return RowBlock(block.stages, matrix, block.limit)


def _with_amount(qp: StageQP, weight: float) -> StageQP:
    """The cost is the square of one plus the amount, and the weighted energy."""
    hessian, step = _longer(weight * qp.hessian, 2), _longer(qp.step, 2)
    gradient = np.zeros(hessian.shape[:2])
    hessian[0, -1, -1], gradient[0, -1], step[:, -1, -1] = 2.0, 2.0, 1.0
    pins, loose = _longer(qp.pins), _longer(qp.loose)
    return replace(
        qp, hessian=hessian, gradient=gradient, constant=1.0, step=step, pins=pins, loose=loose
    )
