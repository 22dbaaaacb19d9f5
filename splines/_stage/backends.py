"""One way to solve a stage QP with inequality rows, by our Riccati solver or through qpsolvers."""

import time
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sip.toolkit import Backend, FiniteQP, note_qp, solve_qp

from .._base.arrays import Floats, Ints
from .._base.tolerances import FAIR, NOISE, ROUNDING
from .._base.words import refusal
from .._native import binding
from .stage_qp import RowBlock, StageQP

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
    if is_riccati(backend):
        rows = [block.matrix for block in blocks]
        step, flat, solved = interior_point(qp, base, rows, _stage_of_rows(blocks), rooms, aim)
    else:
        step, flat, solved = _by_qpsolvers(qp, blocks, rooms, base, backend, near, aim.deadline)
    if solved:
        note_qp(lambda: _for_qpsolvers(qp, blocks, rooms, base, near)[0])
    return StageSolution(base + step, by_block(flat, blocks), solved)


def by_block(flat: Floats, blocks: list[RowBlock]) -> list[Floats]:
    """Cut one value per row into arrays shaped like each block's limit."""
    parts, start = [], 0
    for block in blocks:
        parts.append(flat[start : start + block.limit.size].reshape(block.limit.shape))
        start += block.limit.size
    return parts


def interior_point(
    qp: StageQP,
    base: Floats,
    rows: list[Floats],
    stage: Ints,
    rooms: list[Floats],
    aim: Aim,
) -> tuple[Floats, Floats, bool]:
    """The step from ``base`` and the multipliers, for ``rows`` and ``rooms`` block by block."""
    stages, cost = len(base), max(aim.cost, NOISE)
    room = np.concatenate([part.ravel() for part in rooms])
    slack = np.concatenate([_first_slack(part).ravel() for part in rooms])
    order = np.argsort(stage, kind="stable") if (stage[1:] < stage[:-1]).any() else slice(None)
    first = np.searchsorted(stage[order], np.arange(stages + 1))
    slack = slack[order]
    # Too large a first gap costs an iteration or two; too small a one costs dozens.
    dual = 2000 * cost / len(slack) / slack
    hessian, slope, step, pins = map(
        np.ascontiguousarray, (qp.hessian, qp.slope(base), qp.step, qp.pins)
    )
    arrays = binding.StageArrays(
        hessian, slope, step, pins, _in_order(rows, order), room[order], first
    )
    tolerances = binding.Tolerances(
        qp.cost(base, slope), max(NOISE, _LEAST_COST * cost), aim.tol, aim.harmless
    )
    found = binding.interior_point(arrays, slack, dual, tolerances, aim.deadline)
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


def _first_slack(room: Floats) -> Floats:
    size = np.abs(room)
    return size + (0.1 * size.sum() / size.size + 0.05)


def _stage_of_rows(blocks: list[RowBlock]) -> np.ndarray:
    return np.concatenate(
        [np.arange(b.stages.start, b.stages.stop).repeat(b.limit.shape[1]) for b in blocks]
    )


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
    return scale * solution.x.reshape(base.shape), solution.z, solution.residual < FAIR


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
    return FiniteQP(P, q, G, room, A, np.zeros(A.shape[0]), stages=layout), zoom * scale


def sparse_constraints(qp: StageQP, blocks: list[RowBlock]) -> tuple[sp.csr_array, sp.csr_array]:
    """The inequality rows, and the equality rows: the dynamics first, then the padded pins."""
    stages, size = qp.gradient.shape
    n, each = qp.step.shape[1], np.arange(stages)
    rows = np.concatenate([np.empty((0, size)), *(b.matrix.reshape(-1, size) for b in blocks)])
    G = _banded_rows(rows, _stage_of_rows(blocks) if blocks else each[:0], stages)
    equalities = np.zeros((n * (stages - 1) + qp.pin_values.size, 2 * size))
    dynamics = equalities[: n * (stages - 1)].reshape(stages - 1, n, -1)
    dynamics[:, :, :size], dynamics[:, :, -n:] = qp.step, -np.eye(n)
    equalities[n * (stages - 1) :, size - n : size] = qp.pins.reshape(-1, n)
    stage = np.append(each[:-1].repeat(n), each.repeat(qp.pins.shape[1]))
    return G, _banded_rows(equalities, stage, stages, size)


def _banded_rows(rows: Floats, stage: np.ndarray, stages: int, size: int = 0) -> sp.csr_array:
    """Place each dense row at the columns where its stage begins."""
    size = size or rows.shape[1]
    row, column = rows.nonzero()
    starts = np.searchsorted(row, np.arange(len(rows) + 1))
    entries = rows[row, column], stage[row] * size + column, starts
    return sp.csr_array(entries, shape=(len(rows), stages * size))
