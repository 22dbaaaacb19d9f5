"""The bindings of chain.c and chain_lu.c."""

import ctypes
from math import inf, log, nan
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.caches import altered
from .routines import ADDRESS, COUNT, INT, REAL, Described, address, fields, output, routine


class ChainFields(ctypes.Structure):
    _fields_ = fields(
        (COUNT, "stages controls states pins_per_stage"),
        (ADDRESS, "hessian gradient step pins pin_values"),
    )


class _LU(ctypes.Structure):
    _fields_ = fields(
        (ChainFields, "qp"),
        (ADDRESS, "energy first factors"),
        (REAL, "price slack size exponent cost energy_cost"),
    )


_CHAIN, _FACTORS = ctypes.POINTER(ChainFields), ctypes.POINTER(_LU)
_rise = routine("chain_rise", REAL, _CHAIN, ADDRESS, ADDRESS, ADDRESS)
_worst_defect = routine("chain_worst_defect", REAL, _CHAIN, ADDRESS, ADDRESS)
_factor = routine("chain_factor", None, _FACTORS)
_solve = routine("chain_solve", None, _FACTORS, ADDRESS, COUNT, INT, ADDRESS)
_minimise = routine("chain_minimise", None, _FACTORS, ADDRESS, ADDRESS, ADDRESS, INT, ADDRESS)


class Chain(Described):
    """The QP of chain.h, which gives the shapes. Its unknowns z have the shape of the gradient."""

    def __init__(
        self, hessian: Floats, gradient: Floats, step: Floats, pins: Floats, pin_values: Floats
    ) -> None:
        if np.ndim(gradient) != 2 or np.ndim(pins) != 3:
            raise ValueError("gradient must have 2 dimensions, and pins 3.")
        (stages, size), (_, e, n) = self.shape, _ = np.shape(gradient), np.shape(pins)
        if not (stages and size and n <= size):
            raise ValueError("A stage QP must have a stage, and an unknown for each state.")
        self._work = REAL * size
        self.fields = ChainFields(
            stages,
            size - n,
            n,
            e,
            address("hessian", hessian, (stages, size, size)),
            address("gradient", gradient, (stages, size)),
            address("step", step, (stages - 1, n, size)),
            address("pins", pins, (stages, e, n)),
            address("pin_values", pin_values, (stages, e)),
        )

    def with_pin_values(self, values: Floats) -> "Chain":
        own = ChainFields.from_buffer_copy(self.fields)
        own.pin_values = address("pin_values", values, (own.stages, own.pins_per_stage))
        return altered(self, "", fields=own, _arguments=(*self._arguments[:-1], values))

    def rise(self, start: Floats | None, end: Floats) -> float:
        """The change of the cost; a ``start`` of None is zero."""
        first = None if start is None else address("start", start, self.shape)
        return float(_rise(self.fields, first, address("end", end, self.shape), self._work()))

    def worst_defect(self, z: Floats) -> float:
        """The most by which z misses an equality, beside its terms or 1, whichever is less."""
        return float(_worst_defect(self.fields, address("z", z, self.shape), self._work()))


class ChainLU(Described):
    """The factors for a chain, with ``first`` (n, n) added to the Hessian of its first state.

    An ``energy`` (stages, m, m) is added to that of the controls, times the last price.
    A vector (stages, width) has each stage's unknowns, its pins' multipliers and the next costate.
    """

    def __init__(
        self, qp: Chain, first: Floats | None = None, energy: Floats | None = None
    ) -> None:
        (stages, size), n = qp.shape, qp.fields.states
        width = size + qp.fields.pins_per_stage + n
        factors = np.empty((stages, (width + 2 * n) * (width + n) + width))
        self.shape, self.qp, self._factors = (stages, width), qp, factors
        self._lu, self._factored = _LU(qp.fields), False
        self._lu.factors = address("factors", factors, factors.shape)
        if first is not None:
            self._lu.first = address("first", first, (n, n))
        if energy is not None:
            self._lu.energy = address("energy", energy, (stages, size - n, size - n))

    def __reduce__(self) -> tuple[Any, ...]:
        last = (self._lu.price, self._lu.slack) if self._factored else None
        return *super().__reduce__(), last

    def __setstate__(self, last: tuple[float, float]) -> None:
        self.factor(*last)

    def with_pin_values(self, values: Floats) -> "ChainLU":
        """The same factors, which do not depend on those values."""
        qp, lu = self.qp.with_pin_values(values), _LU.from_buffer_copy(self._lu)
        lu.qp = qp.fields
        return altered(self, "", qp=qp, _lu=lu, _arguments=(qp, *self._arguments[1:]))

    def factor(self, price: float = 0.0, slack: float = 0.0) -> None:
        """``slack`` is taken from the diagonal of the pins, so that they may repeat."""
        self._lu.price, self._lu.slack, self._factored = price, slack, True
        _factor(self._lu)

    def minimise(self, start: Floats | None, force: Floats | None, refinements: int) -> Floats:
        """The vector at the minimum of ``cost + force . z``, found as a step from ``start``."""
        vector, shape = np.empty(self.shape), self.qp.shape
        _kept, room = self._work(refinements)
        _minimise(
            self._lu,
            None if start is None else address("start", start, shape),
            None if force is None else address("force", force, shape),
            address("vector", vector, self.shape),
            refinements,
            room,
        )
        return vector

    @property
    def costs(self) -> tuple[float, float]:
        """With an energy: the cost at the last minimum, and the energy's part of it."""
        return self._lu.cost, self._lu.energy_cost

    def solve(self, vectors: Floats, refinements: int) -> None:
        """Overwrite right-hand sides (count, stages * width) with their solutions."""
        shape, (_kept, room) = (
            (len(vectors), self.shape[0] * self.shape[1]),
            self._work(refinements),
        )
        _solve(self._lu, output("vectors", vectors, shape), len(vectors), refinements, room)

    def _work(self, refinements: int) -> tuple[Floats | None, int | None]:
        """The array that a solve needs, which its caller keeps alive, and its address."""
        if not self._factored:
            raise ValueError("A solve must follow a factorisation.")
        if not refinements:
            return None, None
        work = np.empty((2 * self.shape[0] + self.shape[1]) * self.shape[1])
        return work, address("work", work, work.shape)

    def log_determinant(self) -> float:
        """NaN where a pivot is lost to rounding, so that no score can take it for a small one."""
        size = self._lu.size
        return log(size) + log(2) * float(self._lu.exponent) if 0 < size < inf else nan
