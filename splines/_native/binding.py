"""The one door to the C. It checks every array, since the C trusts their shapes.

ctypes releases the GIL for the length of a call.
"""

import ctypes
import time
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints
from .library import LIBRARY, load


class Status(IntEnum):
    """How a routine ended, as in native.h."""

    SOLVED = 0
    STALLED = 1
    STOPPED = 2  # at the deadline
    OUT_OF_MEMORY = 3  # raised as a MemoryError, and never returned


class StageArrays(NamedTuple):
    """The QP of stage_qp.h, which gives the shapes."""

    hessian: Floats
    slope: Floats
    step: Floats
    pins: Floats
    rows: Floats
    room: Floats
    first: Ints


SQUARE, EQUALITY = -1, -2


class BorderArrays(NamedTuple):
    """The border of stage_qp.h."""

    start: Ints
    stage: Ints
    entries: Floats
    role: Ints


class Tolerances(ctypes.Structure):
    """When to stop, as in interior_point.c."""

    _fields_ = tuple(
        (name, ctypes.c_double) for name in ("cost", "least_cost", "tol", "dual_tolerance")
    )


class Iterate(NamedTuple):
    """Where the interior-point method ended: the solution, if the status says so."""

    point: Floats
    dual: Floats
    status: Status
    iterations: int


class _BorderRows(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_ssize_t) for name in ("count", "inequalities")),
        *((name, ctypes.c_void_p) for name in BorderArrays._fields),
    )


class _StageQP(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_ssize_t) for name in ("stages", "controls", "states", "pins_per_stage")),
        *((name, ctypes.c_void_p) for name in StageArrays._fields),
        ("border", _BorderRows),
    )


_MayContinue = ctypes.CFUNCTYPE(ctypes.c_int)
_library = load(LIBRARY)
_library.splines_interior_point.argtypes = (
    ctypes.POINTER(_StageQP),
    ctypes.POINTER(Tolerances),
    _MayContinue,
    *[ctypes.c_void_p] * 3,
    ctypes.POINTER(ctypes.c_int),
)


def interior_point(
    qp: StageArrays,
    slack: Floats,
    dual: Floats,
    tolerances: Tolerances,
    deadline: float,
    border: BorderArrays | None = None,
) -> Iterate:
    """Solve from a positive slack and multiplier for each row. No argument is changed.

    The ``deadline`` is a time of `time.perf_counter`.
    """
    described = _described(qp, border)
    _check("slack", slack, qp.room.shape)
    _check("dual", dual, qp.room.shape)
    slack, dual, point = slack.copy(), dual.copy(), np.empty(qp.slope.shape)
    outputs, iterations = [array.ctypes.data for array in (slack, dual, point)], ctypes.c_int()
    status = _run(
        lambda may_continue: _library.splines_interior_point(
            described, tolerances, may_continue, *outputs, iterations
        ),
        deadline,
    )
    return Iterate(point, dual, status, iterations.value)


def _described(qp: StageArrays, border: BorderArrays | None) -> _StageQP:
    """The sizes and addresses of a QP whose arrays agree. The caller keeps the arrays alive."""
    if np.ndim(qp.pins) != 3 or np.ndim(qp.rows) != 2:
        raise ValueError("pins must have 3 dimensions, and rows 2.")
    (stages, pins, states), (count, size) = np.shape(qp.pins), np.shape(qp.rows)
    far = _BorderRows() if border is None else _described_border(border, stages, size)
    if not (stages and count + far.inequalities and size and states <= size):
        raise ValueError("A stage QP needs a stage, a row, and an unknown for each state.")
    _check("hessian", qp.hessian, (stages, size, size))
    _check("slope", qp.slope, (stages, size))
    _check("step", qp.step, (stages - 1, states, size))
    _check("pins", qp.pins, (stages, pins, states))
    _check("rows", qp.rows, (count, size))
    _check("room", qp.room, (count + far.inequalities,))
    _check("first", qp.first, (stages + 1,), np.intp)
    if qp.first[0] != 0 or qp.first[-1] != count or (qp.first[1:] < qp.first[:-1]).any():
        raise ValueError(f"first must rise from 0 to the number of rows, {count}.")
    return _StageQP(stages, size - states, states, pins, *(array.ctypes.data for array in qp), far)


def _described_border(border: BorderArrays, stages: int, size: int) -> _BorderRows:
    count, entries = len(border.role), len(border.stage)
    _check("start", border.start, (count + 1,), np.intp)
    _check("stage", border.stage, (entries,), np.intp)
    _check("entries", border.entries, (entries, size))
    _check("role", border.role, (count,), np.intp)
    start, stage, _, role = border
    if start[0] != 0 or start[-1] != entries or (start[1:] < start[:-1]).any():
        raise ValueError(f"start must rise from 0 to the number of entries, {entries}.")
    firsts, rises = start[:-1][start[1:] > start[:-1]], np.diff(stage, prepend=-1) > 0
    rises[firsts] = np.diff(stage[firsts], prepend=0) >= 0
    if not rises.all() or (stage >= stages).any():
        raise ValueError("The stages must rise within each row, and the rows start in order.")
    numbers = np.sort(role[role >= 0])
    if (role < EQUALITY).any() or (numbers != np.arange(len(numbers))).any():
        raise ValueError("role must number the inequalities from 0.")
    return _BorderRows(count, len(numbers), *(array.ctypes.data for array in border))


def _check(name: str, array: Any, shape: tuple[int, ...], dtype: type = np.float64) -> None:
    if not isinstance(array, np.ndarray) or array.dtype != dtype:
        raise TypeError(f"{name} must be an array of {np.dtype(dtype)}.")
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}.")
    if not (array.flags.c_contiguous and array.flags.aligned):
        raise ValueError(f"{name} must be C-contiguous and aligned.")


def _run(routine: Callable[[Any], int], deadline: float) -> Status:
    """Call a routine that takes a MayContinue, and raise what a signal's handler raised in it."""
    raised: list[BaseException] = []
    answers = _answers(deadline, raised)
    next(answers)
    status = Status(routine(_MayContinue(answers.__next__)))
    if raised:
        raise raised.pop()
    if status == Status.OUT_OF_MEMORY:
        raise MemoryError("The Riccati solver could not allocate its work arrays.")
    return status


def _answers(deadline: float, raised: list[BaseException]) -> Iterator[bool]:
    """Whether the C may continue, each time that it asks.

    Python runs a pending signal's handler as soon as it is entered, and ctypes drops an exception
    that leaves a callback. A function would be entered before its ``try``, and lose Ctrl-C; a
    started generator is entered inside it.
    """
    try:
        yield True
        while True:
            yield time.perf_counter() < deadline
    except GeneratorExit:
        raise
    except BaseException as error:
        raised.append(error)
        yield False
