"""The rows of the finite QP, and which constraint and point each came from."""

from dataclasses import dataclass, fields

import numpy as np

from .._base.linalg import Array, Matrix, stack
from .._model.domain import MAX_DIMENSION

ORDINARY = -1  # in place of a family's index; then t[0] is the row and side picks the name
ORDINARY_NAMES = ("ub", "lb", "G")
CUT = -1  # in place of a side, for a tangent that is kept where it was made


@dataclass
class Rows:
    """``G @ u <= h`` in the families' own units; each field has one entry for each row."""

    G: Matrix
    h: Array
    family: Array
    t: Array  # padded to MAX_DIMENSION columns
    side: Array
    expiry: Array  # the round after which the row may go unless it binds again
    moving: Array  # whether it is a linearisation that follows the iterate

    @staticmethod
    def new(
        G: Matrix,
        h: Array,
        family: int,
        t: Array | None = None,
        side: Array | int = 0,
        expiry: float = np.inf,
        moving: bool = False,
    ) -> "Rows":
        padded = np.zeros((h.size, MAX_DIMENSION))
        if t is not None:
            padded[:, : t.shape[1]] = t
        family_, side_, expiry_, moving_ = (
            np.full(h.size, value) for value in (family, side, float(expiry), moving)
        )
        return Rows(G, h, family_, padded, side_, expiry_, moving_)

    @staticmethod
    def join(parts: list["Rows"]) -> "Rows":
        return Rows(*(stack([getattr(part, f.name) for part in parts]) for f in fields(Rows)))

    def __getitem__(self, index: Array) -> "Rows":
        return Rows(*(getattr(self, f.name)[index] for f in fields(Rows)))

    def __len__(self) -> int:
        return self.h.size
