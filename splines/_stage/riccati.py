"""A stage QP with inequality rows, handed to our own interior-point method."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Floats
from .._native import rows as native
from .stage_qp import Aim, RowBlock, StageQP, by_block


class Hurry(NamedTuple):
    """Asks for a quick try, without the rows that are far from their limits.

    ``masses`` say that the base is close to the solution. They guess each block's multipliers,
    summed over each row of rows.
    """

    masses: list[Floats] | None = None


def by_riccati(
    qp: StageQP, blocks: list[RowBlock], base: Floats, aim: Aim, hurry: Hurry | None = None
) -> tuple[Floats, list[Floats], bool]:
    """The last z, each block's multipliers, and whether they are a solution."""
    far, order = [block for block in blocks if block.is_far], [*range(len(blocks))]
    order = sorted(order, key=lambda i: blocks[i].is_far) if far else order  # the border's go last
    masses = None if hurry is None else hurry.masses
    found = native.solve_rows(
        qp.chain,
        qp.constant,
        [block.native(qp.chain.shape) for block in blocks if not block.is_far],
        _border_arrays(qp, far) if far or qp.border else None,
        (base, np.concatenate([masses[i] for i in order]) if masses else None),
        # Along a loose direction only the rows hold the point, so none may be left out.
        native.Aim(aim.tol, aim.cost, aim.harmless, hurry is None or bool(qp.loose.size)),
        aim.deadline,
    )
    parts = dict(zip(order, by_block(found.dual, [blocks[i] for i in order]), strict=True))
    return found.z, [parts[i] for i in range(len(blocks))], found.status == native.Status.SOLVED


def _border_arrays(qp: StageQP, inequalities: list[RowBlock]) -> native.BorderArrays:
    size = qp.gradient.shape[1]
    own: list[Any] = [qp.border.roots, qp.border.rows] if qp.border else []
    matrix = sp.vstack([*(x.matrix for x in inequalities), *own], format="csr").sorted_indices()
    role, end = np.arange(matrix.shape[0]), matrix.shape[0]
    for part, kind in zip(own[::-1], (native.EQUALITY, native.SQUARE), strict=False):
        role[end - part.shape[0] : end] = kind
        end -= part.shape[0]
    order = np.argsort(np.append(matrix.indices, 0)[matrix.indptr[:-1]], kind="stable")
    blocked = matrix[order].tobsr((1, size)).sorted_indices()
    start, stage = blocked.indptr.astype(np.intp), blocked.indices.astype(np.intp)
    limits = np.concatenate([np.empty(0), *(x.limit[:, 0] for x in inequalities)])
    entries = np.ascontiguousarray(blocked.data[:, 0])
    return native.BorderArrays(start, stage, entries, role[order].astype(np.intp), limits)
