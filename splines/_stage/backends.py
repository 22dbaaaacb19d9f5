"""One way to solve a stage QP with inequality rows, by our Riccati solver or through qpsolvers."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sip._shared import NOISE, ROUNDING, FiniteQP, installed_backends, interruptibly, solve_qp

from .._base.arrays import Floats
from .._base.words import refusal
from . import kernels
from .stage_qp import RowBlock, StageQP

RICCATI = "riccati"
_AT_HAND = "uncompiled riccati"  # compiled if numba's cache has it, and otherwise interpreted

_WORTH_LOADING = 50  # data from which the compiled solver is used, if it needs no compiling
_WORTH_COMPILING = 10_000
_CURVES_WORTH_COMPILING = 500
_MOST_INTERPRETED = 100_000  # entries of the Hessian; beyond this, compiling is quicker
_QUICK_FOR_PIQP = 200_000  # entries of the Hessian
_BRIEF = 400_000  # entries of the rows, which the compiled solver is through in half a second
_MOST_DENSE_UNKNOWNS = 2_000
_LEAST_COST = 1e-3  # of the guess at the optimum: the gap is relative to no less
_MOST_ZOOM = 1e-6  # on a correction; more would magnify the rounding of the rows
_SECONDS_PER_ENTRY = 1e-4  # some twenty times what an interior-point method needs

FAIR = 1e-5  # the checker judges every answer, so one with this error is worth passing on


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


def check_stage_backend(name: str | None) -> None:
    if name not in (None, RICCATI) and name not in installed_backends():
        choices = ", ".join([RICCATI, *installed_backends()])
        raise refusal(
            "<<backend>> {!r} is unknown or not installed; choose one of {}.", name, choices
        )


def choose_backends(
    named: str | None, shape: tuple[int, int, int], points: int, curves: int, struggling: bool
) -> list[str]:
    """The backends to try, in order, for so many stages, controls and states.

    Small problems do not wait for the compiler. Ours keeps more digits, so it takes over when
    another is ``struggling``, and piqp backs it up unless the mesh would take long.
    """
    if named is not None:
        return [named]
    stages, controls, states = shape
    entries = stages * (controls + states) ** 2
    work = max(points, entries // 16)
    worth_loading = points >= _WORTH_LOADING or work >= _WORTH_COMPILING / 10
    large = work >= _WORTH_COMPILING or curves >= _CURVES_WORTH_COMPILING
    ours = RICCATI if large or entries > _MOST_INTERPRETED else _AT_HAND
    if (
        struggling
        or large
        or (worth_loading and kernels.is_ready(kernels.kernel_name(controls, states)))
    ):
        return [ours, "piqp"] if entries < _QUICK_FOR_PIQP else [ours]
    return ["piqp", ours]


def solve_stage_qp(
    qp: StageQP,
    blocks: list[RowBlock],
    base: Floats,
    backend: str,
    aim: Aim,
    near: bool = False,
) -> StageSolution:
    """Solve for the step from ``base``, which must obey the dynamics and the pins.

    ``near`` says that ``base`` is the answer but for its last digits.
    """
    rooms = [block.slack(base) for block in blocks]
    if time.perf_counter() > aim.deadline:
        return StageSolution(base, [0 * room for room in rooms], False)
    if backend in (RICCATI, _AT_HAND):
        step, flat, solved = _by_riccati(qp, blocks, rooms, base, aim, backend == RICCATI)
    else:
        step, flat, solved = _by_qpsolvers(qp, blocks, rooms, base, backend, near, aim.deadline)
    return StageSolution(base + step, by_block(flat, blocks), solved)


def by_block(flat: Floats, blocks: list[RowBlock]) -> list[Floats]:
    """Cut one value per row into arrays shaped like each block's limit."""
    parts, start = [], 0
    for block in blocks:
        parts.append(flat[start : start + block.limit.size].reshape(block.limit.shape))
        start += block.limit.size
    return parts


def _by_riccati(
    qp: StageQP,
    blocks: list[RowBlock],
    rooms: list[Floats],
    base: Floats,
    aim: Aim,
    may_compile: bool,
) -> tuple[Floats, Floats, bool]:
    (stages, size), cost, deadline = base.shape, max(aim.cost, NOISE), aim.deadline
    rows = np.concatenate([block.matrix.reshape(-1, size) for block in blocks])
    room = np.concatenate([part.ravel() for part in rooms])
    slack = np.concatenate([_first_slack(part).ravel() for part in rooms])
    stage = _stage_of_rows(blocks)
    order = np.argsort(stage, kind="stable") if len(blocks) > 1 else slice(None)
    first = np.searchsorted(stage[order], np.arange(stages + 1))
    slack = slack[order]
    # Too large a first gap costs an iteration or two; too small a one costs dozens.
    dual = 2000 * cost / len(slack) / slack
    name = kernels.kernel_name(qp.controls, size - qp.controls)
    run = partial(
        kernels.run,
        name,
        (qp.hessian, qp.slope(base), qp.step, qp.pins, rows[order], first, room[order]),
        (slack, dual, qp.cost(base), max(NOISE, _LEAST_COST * cost), aim.tol, aim.harmless),
        may_compile=may_compile,
    )
    brief = rows.size <= _BRIEF and (deadline == np.inf or kernels.is_ready(name))
    try:
        step, iterations = run() if brief else interruptibly(run, deadline)
    except TimeoutError:
        return 0 * base, 0 * room, False
    multipliers = np.empty_like(dual)
    multipliers[order] = dual
    return step, multipliers, iterations >= 0 and bool(np.isfinite(step).all())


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
    backend: str,
    near: bool,
    deadline: float,
) -> tuple[Floats, Floats, bool]:
    stages, size = base.shape
    if backend == "daqp" and base.size > _MOST_DENSE_UNKNOWNS:
        raise refusal(
            "<<backend>> 'daqp' is dense, and this fit has {:,} unknowns (its limit is {:,}); "
            "leave <<backend>> out, or choose a sparse one such as piqp.",
            base.size,
            _MOST_DENSE_UNKNOWNS,
        )
    room = np.concatenate([part.ravel() for part in rooms])
    scale, zoom = np.ones_like(base), 1.0
    if near:
        # Magnified, a small correction is found to the backend's relative accuracy. Distant rows
        # are drawn in, or their size would set that accuracy.
        zoom = float(np.clip(-100 * room.min(), _MOST_ZOOM, 1.0))
        room = np.minimum(room / zoom, 1e3)
    else:
        # General solvers regularise, which drowns the energy term unless inputs are scaled by it.
        diagonals = np.einsum("kii->ki", qp.hessian)
        scale[:, : qp.controls] = np.sqrt(diagonals.max() / diagonals[:, : qp.controls])
    if np.abs(room).max() > 1e20:  # general solvers read such limits as infinite, and say so aloud
        return np.zeros_like(base), np.zeros_like(room), False
    hessian = zoom * scale[:, :, None] * qp.hessian * scale[:, None, :]
    P = _banded_rows(hessian.reshape(-1, size), np.arange(stages).repeat(size), stages)
    G, A = sparse_constraints(qp, blocks)
    for matrix in (G, A):
        matrix.data *= scale.ravel()[matrix.indices]
    finite = FiniteQP(P, (scale * qp.slope(base)).ravel(), G, room, A, np.zeros(A.shape[0]))
    seconds = min(10 + _SECONDS_PER_ENTRY * (G.nnz + A.nnz), deadline - time.perf_counter())
    solution = solve_qp(finite, backend, tol=ROUNDING, seconds=seconds)
    return zoom * scale * solution.x.reshape(base.shape), solution.z, solution.residual < FAIR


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
