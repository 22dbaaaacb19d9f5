"""The binding of table.c."""

import ctypes

import numpy as np

from .._base.arrays import Floats, Ints
from .routines import ADDRESS, COUNT, Described, address, fields, indices, output, routine

MOST_POWERS = 128  # as in table.h


class TableFields(ctypes.Structure):
    _fields_ = fields(
        (COUNT, "entries powers size"),
        (ADDRESS, "places values"),
        (COUNT, "count"),
        (ADDRESS, "stages ratios"),
    )


_TABLE = ctypes.POINTER(TableFields)
_polynomials = routine("table_polynomials", None, _TABLE, ADDRESS, ADDRESS)
_add_force = routine("table_add_force", None, _TABLE, ADDRESS, COUNT, ADDRESS)
_add_curvature = routine("table_add_curvature", None, _TABLE, ADDRESS, COUNT, ADDRESS, ADDRESS)


class SparseTable(Described):
    """From a table whose entry [e, i] @ z is the part of a signal that goes with ratio^e s^i."""

    def __init__(self, table: Floats) -> None:
        _, self.powers, self.size = table.shape
        if not 0 < self.powers <= MOST_POWERS:
            raise ValueError(f"A polynomial must have from 1 to {MOST_POWERS} coefficients.")
        nonzero = table.nonzero()
        places, values = self._arrays = np.array(nonzero).T.copy(), table[nonzero]
        self.head = (
            len(values),
            self.powers,
            self.size,
            address("places", places, (len(values), 3), np.intp),
            address("values", values, values.shape),
        )


class CellTable(Described):
    """A table on some stages (k,), given the ratio of every stage's width to the widest."""

    def __init__(self, table: SparseTable, stages: Ints, ratios: Floats) -> None:
        self.powers, self.stages = table.powers, stages
        self.shape = len(ratios), table.size  # of the unknowns
        self.fields = TableFields(
            *table.head,
            len(stages),
            indices("stages", stages, len(ratios)),
            address("ratios", ratios, (len(ratios),)),
        )

    def polynomials(self, z: Floats) -> Floats:
        """Ascending powers (k, powers) of the position in each cell."""
        z, found = np.ascontiguousarray(z), np.empty((len(self.stages), self.powers))
        _polynomials(self.fields, address("z", z, self.shape), address("found", found, found.shape))
        return found

    def add_force(self, total: Floats, weights: Floats) -> None:
        """Add the gradient of the first coefficients, under their weights (k, count)."""
        start = address("weights", weights, (len(self.stages), count := weights.shape[-1]))
        _add_force(self.fields, start, count, output("total", total, self.shape))

    def add_curvature(self, hessian: Floats, moments: Floats) -> None:
        """Add that of half the integral of the square, under a measure with these moments."""
        used, size = (moments.shape[-1] + 1) // 2, self.shape[1]
        start = address("moments", moments, (len(self.stages), 2 * used - 1))
        work, total = np.empty((used + 1, size)), output("hessian", hessian, (*self.shape, size))
        _add_curvature(self.fields, start, used, total, address("work", work, work.shape))
