"""One way to solve a stage QP with inequality rows, by our Riccati solver or through qpsolvers."""

import time
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sip.toolkit import Backend, FiniteQP, note_qp, solve_qp

from .._base.arrays import Floats
from .._base.tolerances import FAIR, ROUNDING
from .._base.words import refusal
from .riccati import Hurry, by_riccati
from .sparse import by_sparse_lu, is_deep
from .stage_qp import Aim, BorderRows, RowBlock, StageQP, by_block

RICCATI = Backend("riccati")

_AS_IF_INFINITE = 1e20  # general solvers read a larger limit so, and say so aloud
_MOST_ZOOM = 1e-6  # on a correction; more would magnify the rounding of the rows
_SECONDS_PER_ENTRY = 1e-4  # some twenty times what an interior-point method needs


class StageSolution(NamedTuple):
    z: Floats
    multipliers: list[Floats]  # shaped like each block's limit
    solved: bool


def stage_backend(name: str | None, options: Any) -> Backend:
    """The user's choice, checked."""
    if name not in (None, RICCATI.name) and name not in Backend.installed():
        choices = ", ".join(["riccati", *Backend.installed()])
        raise refusal(
            "<<backend>> {!r} is unknown or not installed; choose one of {}.", name, choices
        )
    if name not in (None, RICCATI.name):
        return Backend.checked(name, options)
    if options:
        raise ValueError("backend_options are for a qpsolvers backend; name one with backend.")
    return Backend(name)


def is_riccati(backend: Backend) -> bool:
    """Whether it is our own solver, by name or by default."""
    return backend.name in (None, RICCATI.name)


def solve_stage_qp(
    qp: StageQP,
    blocks: list[RowBlock],
    base: Floats,
    backend: Backend,
    aim: Aim,
    near: bool = False,
    hurry: Hurry | None = None,
) -> StageSolution:
    """Solve from ``base``, which must obey the dynamics and the pins.

    ``near`` says that ``base`` is the answer but for its last digits.
    """
    if time.perf_counter() > aim.deadline:
        return StageSolution(base, [block.no_weights() for block in blocks], False)
    if is_riccati(backend) and not is_deep(qp, blocks):
        solution = StageSolution(*by_riccati(qp, blocks, base, aim, hurry))
    else:
        if is_riccati(backend):
            step, flat, solved = by_sparse_lu(qp, blocks, base, aim)
        else:
            step, flat, solved = _by_qpsolvers(qp, blocks, base, backend, near, aim.deadline)
        solution = StageSolution(base + step, by_block(flat, blocks), solved)
    if solution.solved:
        note_qp(lambda: _for_qpsolvers(qp, blocks, base, near)[0])
    return solution


def _by_qpsolvers(
    qp: StageQP,
    blocks: list[RowBlock],
    base: Floats,
    backend: Backend,
    near: bool,
    deadline: float,
) -> tuple[Floats, Floats, bool]:
    if base.size > backend.most_unknowns:
        raise refusal(
            "<<backend>> {!r} is dense, and this fit has {:,} unknowns (its limit is {:,}); "
            "leave <<backend>> out, or choose a sparse one such as piqp.",
            backend.name,
            base.size,
            backend.most_unknowns,
        )
    finite, scale = _for_qpsolvers(qp, blocks, base, near)
    if np.abs(np.asarray(finite.h)).max() > _AS_IF_INFINITE:
        return np.zeros_like(base), np.zeros_like(finite.h), False
    entries = sum(matrix.size for matrix in (finite.G, finite.A) if matrix is not None)
    seconds = min(10 + _SECONDS_PER_ENTRY * entries, deadline - time.perf_counter())
    solution = solve_qp(finite, backend, tol=ROUNDING, seconds=seconds)
    return scale * solution.x[: base.size].reshape(base.shape), solution.z, solution.residual < FAIR


def _for_qpsolvers(
    qp: StageQP, blocks: list[RowBlock], base: Floats, near: bool
) -> tuple[FiniteQP, Floats]:
    """The QP for the step from ``base`` in sparse matrices, and the scale of its unknowns."""
    stages, size = base.shape
    room = np.concatenate([block.slack(base).ravel() for block in blocks])
    caps = np.concatenate([_row_caps(block) for block in blocks])
    scale, zoom, soft = np.ones_like(base), 1.0, caps < np.inf
    if near:
        # Magnified, a small correction is found to the backend's relative accuracy. Distant rows
        # are drawn in, or their size would set that accuracy.
        zoom = float(np.clip(-100 * room[~soft].min(initial=0.0), _MOST_ZOOM, 1.0))
        room = np.minimum(room / zoom, 1e3)
    else:
        # General solvers regularise, which drowns the energy term unless inputs are scaled by it.
        diagonals = np.abs(np.einsum("kii->ki", qp.hessian))  # a tiny one may be all rounding
        scale[:, : qp.controls] = np.sqrt(diagonals.max() / diagonals[:, : qp.controls])
    hessian = zoom * scale[:, :, None] * qp.hessian * scale[:, None, :]
    P = _banded_rows(hessian.reshape(-1, size), np.arange(stages).repeat(size), stages)
    G, A = sparse_constraints(qp, blocks)
    for matrix in (G, A):
        matrix.data *= scale.ravel()[matrix.indices]
    q, layout = (scale * qp.slope(base)).ravel(), (qp.controls, size - qp.controls)
    if qp.border and (count := qp.border.roots.shape[0]):  # their values are unknowns of their own
        roots, each = qp.border.roots @ sp.diags_array(scale.ravel()), sp.eye_array(count)
        P, q = sp.block_diag([P, zoom * each], format="csr"), np.append(q, np.zeros(count))
        G = sp.hstack([G, sp.csr_array((len(room), count))], format="csr")
        A = sp.block_array([[A, None], [roots, -each]], format="csr")
    if count := np.count_nonzero(soft):  # so is the excess of each soft row
        excess, each = sp.eye_array(len(room), format="csr")[:, soft], sp.eye_array(count)
        P, q = (
            sp.block_diag([P, sp.csr_array((count, count))], format="csr"),
            np.append(q, caps[soft]),
        )
        G = sp.block_array([[G, -excess], [None, -each]], format="csr")
        A = sp.hstack([A, sp.csr_array((A.shape[0], count))], format="csr")
        room = np.append(room, np.zeros(count))
    chained = not (count or qp.border or any(isinstance(block, BorderRows) for block in blocks))
    finite = FiniteQP(P, q, G, room, A, np.zeros(A.shape[0]), stages=layout if chained else None)
    return finite, zoom * scale


def _row_caps(block: RowBlock) -> Floats:
    if block.caps is None:
        return np.full(block.limit.size, np.inf)
    return block.caps.repeat(block.limit.shape[1])


def sparse_constraints(qp: StageQP, blocks: list[RowBlock]) -> tuple[sp.csr_array, sp.csr_array]:
    """The inequalities, and the equalities: the dynamics, the padded pins and the border's."""
    stages, size = qp.gradient.shape
    n, each = qp.step.shape[1], np.arange(stages)
    parts = [sp.csr_array((0, stages * size))]
    for far, run in groupby(blocks, lambda block: isinstance(block, BorderRows)):
        own = list(run)
        if far:
            parts += [block.matrix for block in own]
        else:
            rows = np.concatenate([block.dense.reshape(-1, size) for block in own])
            parts.append(
                _banded_rows(
                    rows,
                    np.concatenate([x.stage_list.repeat(x.limit.shape[1]) for x in own]),
                    stages,
                )
            )
    G = sp.vstack(parts, format="csr")
    equalities = np.zeros((n * (stages - 1) + qp.pin_values.size, 2 * size))
    dynamics = equalities[: n * (stages - 1)].reshape(stages - 1, n, -1)
    dynamics[:, :, :size], dynamics[:, :, -n:] = qp.step, -np.eye(n)
    equalities[n * (stages - 1) :, size - n : size] = qp.pins.reshape(-1, n)
    stage = np.append(each[:-1].repeat(n), each.repeat(qp.pins.shape[1]))
    A = _banded_rows(equalities, stage, stages, size)
    return G, sp.vstack([A, qp.border.rows], format="csr") if qp.border else A


def _banded_rows(rows: Floats, stage: np.ndarray, stages: int, size: int = 0) -> sp.csr_array:
    """Place each dense row at the columns where its stage begins."""
    size = size or rows.shape[1]
    row, column = rows.nonzero()
    starts = np.searchsorted(row, np.arange(len(rows) + 1))
    entries = rows[row, column], stage[row] * size + column, starts
    return sp.csr_array(entries, shape=(len(rows), stages * size))
