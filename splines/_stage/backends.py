"""One way to solve a stage QP with inequality rows, by our Riccati solver or through qpsolvers."""

import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sip._shared import (
    FAIR,
    MOST_CONDENSED,
    NOISE,
    ROUNDING,
    Backend,
    FiniteQP,
    installed_backends,
    interruptibly,
    is_dense_only,
    note_qp,
    solve_qp,
)

from .._base.arrays import Floats, Ints
from .._base.words import refusal
from . import kernels
from .stage_qp import RowBlock, StageQP

RICCATI, PIQP = Backend("riccati"), Backend("piqp")
_AT_HAND = Backend("uncompiled riccati")  # compiled if numba's cache has it, or else interpreted

_WORTH_LOADING = 50  # data from which the compiled solver is used, if it needs no compiling
_WORTH_COMPILING = 10_000
_CURVES_WORTH_COMPILING = 500
_MOST_CHARGED = 0.1  # seconds for one QP, so that no single hard fit pays for compiling
_MOST_INTERPRETED = 100_000  # entries of the Hessian; beyond this, compiling is quicker
_QUICK_FOR_PIQP = 200_000  # entries of the Hessian
_BRIEF = 400_000  # entries of the rows, which the compiled solver is through in half a second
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
    if name not in (None, RICCATI.name) and name not in installed_backends():
        choices = ", ".join(["riccati", *installed_backends()])
        raise refusal(
            "<<backend>> {!r} is unknown or not installed; choose one of {}.", name, choices
        )
    if name not in (None, RICCATI.name):
        return Backend.checked(name, options)
    if options:
        raise ValueError("backend_options are for a qpsolvers backend; name one with backend.")
    return Backend(name)


def choose_backends(
    named: Backend, shape: tuple[int, int, int], points: int, curves: int, struggling: bool
) -> list[Backend]:
    """The backends to try, in order, for so many stages, controls and states.

    Small problems wait for the compiler only once many have paid for it. Ours keeps more digits, so
    it takes over when another is ``struggling``, and piqp backs it up on a small mesh.
    """
    if named.name is not None:
        return [named]
    stages, controls, states = shape
    entries = stages * (controls + states) ** 2
    work = max(points, entries // 16)
    worth_loading = points >= _WORTH_LOADING or work >= _WORTH_COMPILING / 10
    kernel = kernels.kernel_name(controls, states)
    large = (
        work >= _WORTH_COMPILING or curves >= _CURVES_WORTH_COMPILING or kernels.has_paid(kernel)
    )
    ours = RICCATI if large or entries > _MOST_INTERPRETED else _AT_HAND
    if struggling or large or (worth_loading and kernels.is_ready(kernel)):
        return [ours, PIQP] if entries < _QUICK_FOR_PIQP else [ours]
    return [PIQP, ours]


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
    if (began := time.perf_counter()) > aim.deadline:
        return StageSolution(base, [0 * room for room in rooms], False)
    if backend in (RICCATI, _AT_HAND):
        rows = [block.matrix for block in blocks]
        stage, compiled = _stage_of_rows(blocks), backend == RICCATI
        step, flat, solved = interior_point(qp, base, rows, stage, rooms, aim, compiled)
    else:
        step, flat, solved = _by_qpsolvers(qp, blocks, rooms, base, backend, near, aim.deadline)
    name = kernels.kernel_name(qp.controls, base.shape[1] - qp.controls)
    kernels.charge(name, min(time.perf_counter() - began, _MOST_CHARGED))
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
    may_compile: bool = True,
) -> tuple[Floats, Floats, bool]:
    """The step from ``base`` and the multipliers, for ``rows`` and ``rooms`` block by block."""
    (stages, size), cost, deadline = base.shape, max(aim.cost, NOISE), aim.deadline
    room = np.concatenate([part.ravel() for part in rooms])
    slack = np.concatenate([_first_slack(part).ravel() for part in rooms])
    order = np.argsort(stage, kind="stable") if (stage[1:] < stage[:-1]).any() else slice(None)
    first = np.searchsorted(stage[order], np.arange(stages + 1))
    slack = slack[order]
    # Too large a first gap costs an iteration or two; too small a one costs dozens.
    dual = 2000 * cost / len(slack) / slack
    name = kernels.kernel_name(qp.controls, size - qp.controls)
    run = partial(
        kernels.run,
        name,
        (qp.hessian, qp.slope(base), qp.step, qp.pins, _in_order(rows, order), first, room[order]),
        (slack, dual, qp.cost(base), max(NOISE, _LEAST_COST * cost), aim.tol, aim.harmless),
        may_compile=may_compile,
    )
    brief = room.size * size <= _BRIEF and (deadline == np.inf or kernels.is_ready(name))
    try:
        step, iterations = run() if brief else interruptibly(run, deadline)
    except TimeoutError:
        return 0 * base, 0 * room, False
    multipliers = np.empty_like(dual)
    multipliers[order] = dual
    return step, multipliers, iterations >= 0 and bool(np.isfinite(step).all())


def _in_order(blocks: list[Floats], order: Ints | slice) -> Floats:
    """The rows of all blocks in one copy, since they are most of a plan's memory."""
    rows = np.empty((sum(block[..., 0].size for block in blocks), blocks[0].shape[-1]))
    places, start = np.empty(len(rows), np.intp), 0
    places[order] = np.arange(len(rows))
    for block in blocks:
        end = start + block[..., 0].size
        rows[places[start:end].reshape(block.shape[:-1])], start = block, end
    return rows


def _first_slack(room: Floats) -> Floats:
    size = np.abs(room)
    return size + 0.1 * size.mean() + 0.05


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
    if base.size > MOST_CONDENSED and is_dense_only(str(backend.name)):
        raise refusal(
            "<<backend>> {!r} is dense, and this fit has {:,} unknowns (its limit is {:,}); "
            "leave <<backend>> out, or choose a sparse one such as piqp.",
            backend.name,
            base.size,
            MOST_CONDENSED,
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
