"""The binding of rows.c."""

import ctypes
import time
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints
from .chain import Chain, ChainFields
from .routines import ADDRESS, COUNT, INT, REAL, address, fields, indices, routine
from .tables import CellTable, TableFields

SQUARE, EQUALITY = -1, -2


class Status(IntEnum):
    """How a routine ended, as in native.h."""

    SOLVED = 0
    STALLED = 1
    STOPPED = 2  # at the deadline
    OUT_OF_MEMORY = 3  # raised as a MemoryError, and never returned


class BorderArrays(NamedTuple):
    """The border of stage_qp.h, and the limits of its inequalities."""

    start: Ints
    stage: Ints
    entries: Floats
    role: Ints
    limits: Floats


class Aim(ctypes.Structure):
    """How well to solve, as in rows.c."""

    _fields_ = fields((REAL, "tol cost harmless"), (ctypes.c_bool, "all_rows"))


class Solution(NamedTuple):
    """Where the method ended: the solution, if the status says so."""

    z: Floats
    dual: Floats
    status: Status
    iterations: int


class _Block(ctypes.Structure):
    _fields_ = fields(
        (COUNT, "count width"),
        (ADDRESS, "stages limits used matrix maps"),
        (ctypes.POINTER(TableFields), "table"),
        (ADDRESS, "caps"),
    )


class _Border(ctypes.Structure):
    _fields_ = fields((COUNT, "count inequalities"), (ADDRESS, "start stage entries role"))


class _Problem(ctypes.Structure):
    _fields_ = fields(
        (ctypes.POINTER(ChainFields), "chain"),
        (REAL, "constant"),
        (COUNT, "block_count"),
        (ctypes.POINTER(ADDRESS), "blocks"),
        (_Border, "border"),
        (ADDRESS, "border_limits"),
    )


_MayContinue = ctypes.CFUNCTYPE(INT)
_solve_rows = routine(
    "solve_rows",
    INT,
    ctypes.POINTER(_Problem),
    ctypes.POINTER(Aim),
    ADDRESS,
    _MayContinue,
    ADDRESS,
    ADDRESS,
    ctypes.POINTER(INT),
)


class Block:
    """Rows with limits (k, r), for unknowns of the given ``shape``."""

    def __init__(self, shape: tuple[int, int], fields: _Block, *kept: object) -> None:
        self.shape, self.fields, self._kept = shape, fields, kept

    @staticmethod
    def dense(stages: Ints, matrix: Floats, limits: Floats, shape: tuple[int, int]) -> "Block":
        sizes = len(stages), np.shape(limits)[-1]
        own = _Block(*sizes, indices("stages", stages, shape[0]))
        own.limits = address("limits", limits, sizes)
        own.matrix = address("matrix", matrix, (*sizes, shape[1]))
        return Block(shape, own, stages, matrix, limits)

    @staticmethod
    def tabled(table: CellTable, maps: Floats, limits: Floats, used: Any) -> "Block":
        """The maps (r, powers) of a table's polynomials, where ``used`` (k, r) marks them."""
        sizes = len(table.stages), len(maps)
        own = _Block(
            *sizes,
            table.fields.stages,
            address("limits", limits, sizes),
            address("used", used, sizes, np.bool_),
            None,
            address("maps", maps, (len(maps), table.powers)),
            ctypes.pointer(table.fields),
        )
        return Block(table.shape, own, table, maps, limits, used)

    def capped(self, caps: Floats | None) -> "Block":
        """Make the rows soft, with one positive cap (k,) for all those of a stage."""
        if caps is not None:
            self.fields.caps = address("caps", caps, (self.fields.count,))
            self._kept += (caps,)
        return self


def solve_rows(
    chain: Chain,
    constant: float,
    blocks: Sequence[Block],
    border: BorderArrays | None,
    start: tuple[Floats, Floats | None],
    aim: Aim,
    deadline: float,
) -> Solution:
    """Solve from a ``start``: z, and any guess at the masses. No argument is changed.

    The ``deadline`` is a time of `time.perf_counter`.
    """
    if any(block.shape != chain.shape for block in blocks):
        raise ValueError(f"Every block must be for unknowns of shape {chain.shape}.")
    addresses = (ADDRESS * len(blocks))(*(ctypes.addressof(block.fields) for block in blocks))
    problem = _Problem(ctypes.pointer(chain.fields), constant, len(blocks), addresses)
    if border is not None:
        problem.border = _described(border, *chain.shape)
        problem.border_limits = address("limits", border.limits, (problem.border.inequalities,))
    stages = rows = 0 if border is None else len(border.limits)
    for block in blocks:
        stages, rows = stages + block.fields.count, rows + block.fields.count * block.fields.width
    z, dual, iterations = np.array(start[0], order="C"), np.empty(rows), INT()
    masses = None if start[1] is None else address("masses", start[1], (stages,))
    outputs = address("z", z, chain.shape), address("dual", dual, dual.shape), iterations
    status = _run(lambda ask: _solve_rows(problem, aim, masses, ask, *outputs), deadline)
    return Solution(z, dual, status, iterations.value)


def _described(border: BorderArrays, stages: int, size: int) -> _Border:
    count, entries = len(border.role), len(border.stage)
    address("start", border.start, (count + 1,), np.intp)
    address("stage", border.stage, (entries,), np.intp)
    address("entries", border.entries, (entries, size))
    address("role", border.role, (count,), np.intp)
    start, stage, _, role, _ = border
    if start[0] != 0 or start[-1] != entries or (start[1:] < start[:-1]).any():
        raise ValueError(f"start must rise from 0 to the number of entries, {entries}.")
    firsts, rises = start[:-1][start[1:] > start[:-1]], np.diff(stage, prepend=-1) > 0
    rises[firsts] = np.diff(stage[firsts], prepend=0) >= 0
    if not rises.all() or (stage >= stages).any():
        raise ValueError("The stages must rise within each row, and the rows start in order.")
    numbers = np.sort(role[role >= 0])
    if (role < EQUALITY).any() or (numbers != np.arange(len(numbers))).any():
        raise ValueError("role must number the inequalities from 0.")
    return _Border(count, len(numbers), *(array.ctypes.data for array in border[:4]))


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
