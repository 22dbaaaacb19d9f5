"""Where a formula is far larger than a plain grid shows, as at a narrow spike or a resonance.

The proof would find such a place in the end. But the solver reads its units off its first grid,
and would have them wrong by many orders of magnitude.
"""

from typing import Any

import numpy as np

from .._core.box import split_cells
from .._core.linalg import Array
from .._formula.graph import Node, joined
from .._formula.structure import index_factors
from .._formula.tape import Tape
from .region import Region
from .series import degree_and_frequency
from .signs import is_provable

_FIRST_CELLS, _MOST_OPEN, _MOST_DEPTH = 64, 256, 50
_FAR_LARGER = 10


def landmarks(g: Node, region: Region) -> Array:
    """Return points (k, d) at which the factors of g that are free of unknowns are largest."""
    low, high = region.box.cells(_FIRST_CELLS, np.zeros(0))
    is_plain = all(degree_and_frequency(g, index) is not None for index in region.indices)
    if is_plain or not is_provable([g]) or not (factors := index_factors(g)):
        return low[:0]
    node, d = joined(factors), low.shape[1]
    tape, nearest = Tape([node]), np.array([axis.nearest for axis in region.axes])
    sizes, places, first = np.zeros(node.size), np.zeros((node.size, d)), np.zeros(node.size)
    for depth in range(_MOST_DEPTH):
        t = region.place((low + high) / 2)
        values = np.nan_to_num(np.abs(tape.at(region.given(t), len(t))[0]), posinf=0.0)
        larger = values.max(axis=0) > sizes
        sizes[larger], places[larger] = values.max(axis=0)[larger], t[values.argmax(axis=0)[larger]]
        first = first if depth else sizes.copy()
        most = region.ranges(node, low, high).magnitude
        # Once a spike is found, its top is sought more closely.
        hides = most > np.where(sizes > _FAR_LARGER * first, 1.5, _FAR_LARGER) * sizes
        is_near = (low > nearest).all(axis=1, keepdims=True)  # a cell at infinity may never settle
        is_open: Any = (hides & ((most < np.inf) | is_near)).any(axis=1)
        if not 0 < is_open.sum() <= _MOST_OPEN:
            break
        low, high = split_cells(low[is_open], high[is_open], 8 if d == 1 else 2)
    return np.unique(places[sizes > _FAR_LARGER * first], axis=0)
