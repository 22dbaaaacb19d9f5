"""One way to solve a stage QP with inequality rows, by our Riccati solver or through qpsolvers."""

import time
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sip.toolkit import Backend, FiniteQP, note_qp, solve_qp

from .._base.arrays import Floats, Ints
from .._base.tolerances import FAIR, NOISE, ROUNDING
from .._base.words import refusal
from .._native import binding
from .sparse import by_sparse_lu, is_deep
from .stage_qp import BorderRows, RowBlock, StageQP, by_block

RICCATI = Backend("riccati")

_LEAST_COST = 1e-3  # of the guess at the optimum: the gap is relative to no less
_AS_IF_INFINITE = 1e20  # general solvers read a larger limit so, and say so aloud
_MOST_ZOOM = 1e-6  # on a correction; more would magnify the rounding of the rows
_SECONDS_PER_ENTRY = 1e-4  # some twenty times what an interior-point method needs


class StageSolution(NamedTuple):
    z: Floats
    multipliers: list[Floats]  # shaped like each block's limit
    solved: bool


class Aim(NamedTuple):
    """How well, and by when, a stage QP is to be solved."""

    tol: float  # the relative gap
    cost: float  # a guess at the optimum
    harmless: float = 0.0  # an error in the sum of the multipliers
    deadline: float = np.inf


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
) -> StageSolution:
    """Solve for the step from ``base``, which must obey the dynamics and the pins.

    ``near`` says that ``base`` is the answer but for its last digits.
    """
    rooms = [block.slack(base) for block in blocks]
    if time.perf_counter() > aim.deadline:
        return StageSolution(base, [0 * room for room in rooms], False)
    if not is_riccati(backend):
        step, flat, solved = _by_qpsolvers(qp, blocks, rooms, base, backend, near, aim.deadline)
    elif is_deep(qp, blocks):
        goal = aim.tol, max(NOISE, _LEAST_COST * aim.cost), aim.deadline
        step, flat, solved = by_sparse_lu(qp, blocks, base, _first_iterate(rooms, aim), goal)
    else:
        step, flat, solved = _by_riccati(qp, blocks, rooms, base, aim)
    if solved:
        note_qp(lambda: _for_qpsolvers(qp, blocks, rooms, base, near)[0])
    return StageSolution(base + step, by_block(flat, blocks), solved)


def _by_riccati(
    qp: StageQP, blocks: list[RowBlock], rooms: list[Floats], base: Floats, aim: Aim
) -> tuple[Floats, Floats, bool]:
    """The border's rows go last."""
    far = np.array([isinstance(block, BorderRows) for block in blocks])
    if not (far.any() or qp.border):
        return interior_point(
            qp, base, [x.matrix for x in blocks], _stage_of_rows(blocks), rooms, aim
        )
    local = [x for x in blocks if not isinstance(x, BorderRows)]
    local = local or [RowBlock(slice(0, 0), np.empty((0, 1, base.shape[1])), np.empty((0, 1)))]
    border = _border_arrays(qp, [x.matrix for x in blocks if isinstance(x, BorderRows)])
    rooms = [rooms[i] for i in np.argsort(far, kind="stable")]
    rows, stage = [x.matrix for x in local], _stage_of_rows(local)
    step, weights, solved = interior_point(qp, base, rows, stage, rooms, aim, border)
    flat = np.empty_like(weights)
    flat[np.argsort(far.repeat([x.limit.size for x in blocks]), kind="stable")] = weights
    return step, flat, solved


def _border_arrays(qp: StageQP, inequalities: list[Any]) -> binding.BorderArrays:
    size, own = qp.gradient.shape[1], [qp.border.roots, qp.border.rows] if qp.border else []
    matrix = sp.vstack([*inequalities, *own], format="csr").sorted_indices()
    role, end = np.arange(matrix.shape[0]), matrix.shape[0]
    for part, kind in zip(own[::-1], (binding.EQUALITY, binding.SQUARE), strict=False):
        role[end - part.shape[0] : end] = kind
        end -= part.shape[0]
    order = np.argsort(np.append(matrix.indices, 0)[matrix.indptr[:-1]], kind="stable")
    blocked = matrix[order].tobsr((1, size)).sorted_indices()
    start, stage = blocked.indptr.astype(np.intp), blocked.indices.astype(np.intp)
    entries = np.ascontiguousarray(blocked.data[:, 0])
    return binding.BorderArrays(start, stage, entries, role[order].astype(np.intp))


def interior_point(
    qp: StageQP,
    base: Floats,
    rows: list[Floats],
    stage: Ints,
    rooms: list[Floats],
    aim: Aim,
    border: binding.BorderArrays | None = None,
) -> tuple[Floats, Floats, bool]:
    """The step from ``base`` and the multipliers, for ``rows`` and ``rooms`` block by block."""
    stages, cost = len(base), max(aim.cost, NOISE)
    room = np.concatenate([part.ravel() for part in rooms])
    order = np.argsort(stage, kind="stable") if (stage[1:] < stage[:-1]).any() else slice(None)
    first = np.searchsorted(stage[order], np.arange(stages + 1))
    in_order = _in_order(rows, order)
    if not isinstance(order, slice):
        order = np.append(order, np.arange(len(stage), len(room)))
    slack, dual = (part[order] for part in _first_iterate(rooms, aim))
    hessian, slope, step, pins = map(
        np.ascontiguousarray, (qp.hessian, qp.slope(base), qp.step, qp.pins)
    )
    arrays = binding.StageArrays(hessian, slope, step, pins, in_order, room[order], first)
    tolerances = binding.Tolerances(
        qp.cost(base, slope), max(NOISE, _LEAST_COST * cost), aim.tol, aim.harmless
    )
    found = binding.interior_point(arrays, slack, dual, tolerances, aim.deadline, border)
    multipliers = np.empty_like(dual)
    multipliers[order] = found.dual
    solved = found.status == binding.Status.SOLVED and bool(np.isfinite(found.point).all())
    return found.point, multipliers, solved


def _in_order(blocks: list[Floats], order: Ints | slice) -> Floats:
    """The rows of all blocks in one copy, since they are most of a plan's memory."""
    if len(blocks) == 1 and isinstance(order, slice):
        return np.ascontiguousarray(blocks[0].reshape(-1, blocks[0].shape[-1]))
    rows = np.empty((sum(block[..., 0].size for block in blocks), blocks[0].shape[-1]))
    places, start = np.empty(len(rows), np.intp), 0
    places[order] = np.arange(len(rows))
    for block in blocks:
        end = start + block[..., 0].size
        rows[places[start:end].reshape(block.shape[:-1])], start = block, end
    return rows


def _first_iterate(rooms: list[Floats], aim: Aim) -> tuple[Floats, Floats]:
    """A slack and a multiplier for each row."""
    sizes = [np.abs(room).ravel() for room in rooms]
    slack = np.concatenate([size + (0.1 * size.sum() / size.size + 0.05) for size in sizes])
    # Too large a first gap costs an iteration or two; too small a one costs dozens.
    return slack, 2000 * max(aim.cost, NOISE) / len(slack) / slack


def _stage_of_rows(blocks: list[RowBlock]) -> np.ndarray:
    return np.concatenate([np.r_[b.stages].repeat(b.limit.shape[1]) for b in blocks])


def _by_qpsolvers(
    qp: StageQP,
    blocks: list[RowBlock],
    rooms: list[Floats],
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
    finite, scale = _for_qpsolvers(qp, blocks, rooms, base, near)
    if np.abs(np.asarray(finite.h)).max() > _AS_IF_INFINITE:
        return np.zeros_like(base), np.zeros_like(finite.h), False
    entries = sum(matrix.size for matrix in (finite.G, finite.A) if matrix is not None)
    seconds = min(10 + _SECONDS_PER_ENTRY * entries, deadline - time.perf_counter())
    solution = solve_qp(finite, backend, tol=ROUNDING, seconds=seconds)
    return scale * solution.x[: base.size].reshape(base.shape), solution.z, solution.residual < FAIR


def _for_qpsolvers(
    qp: StageQP, blocks: list[RowBlock], rooms: list[Floats], base: Floats, near: bool
) -> tuple[FiniteQP, Floats]:
    """The QP for the step from ``base`` in sparse matrices, and the scale of its unknowns."""
    stages, size = base.shape
    room = np.concatenate([part.ravel() for part in rooms])
    scale, zoom = np.ones_like(base), 1.0
    if near:
        # Magnified, a small correction is found to the backend's relative accuracy. Distant rows
        # are drawn in, or their size would set that accuracy.
        zoom = float(np.clip(-100 * room.min(), _MOST_ZOOM, 1.0))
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
    chained = not (qp.border or any(isinstance(block, BorderRows) for block in blocks))
    finite = FiniteQP(P, q, G, room, A, np.zeros(A.shape[0]), stages=layout if chained else None)
    return finite, zoom * scale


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
            rows = np.concatenate([block.matrix.reshape(-1, size) for block in own])
            parts.append(_banded_rows(rows, _stage_of_rows(own), stages))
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
