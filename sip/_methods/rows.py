"""The rows of the finite QP, and which constraint and point each came from."""

from dataclasses import dataclass, fields, replace

import numpy as np

from .._core.linalg import Array, Matrix, stack
from .._problem.domain import MAX_DIMENSION

ORDINARY = -1  # in place of a family's index; then side is the block and t[0] its row


@dataclass(frozen=True, eq=False)
class Anchor:
    """Where some tangents were taken, and the sizes given to finite differences."""

    u: Array
    theta: Array
    steps: Array
    rough: bool  # whether those were plain central differences


@dataclass(frozen=True, eq=False)
class Rows:
    """``G @ u <= h`` in the families' own units; each field has one entry for each row."""

    G: Matrix
    h: Array
    family: Array
    t: Array  # padded to MAX_DIMENSION columns
    side: Array
    expiry: Array  # the round after which the row may go unless it binds again
    moving: Array  # whether it is a tangent that follows the iterate
    anchor: Array  # the Anchor of a tangent; None for any other row
    error: Array  # by how much a tangent from differences may be off
    direction: Array  # of the residual along which a norm is cut; None for any other row

    @staticmethod
    def new(G: Matrix, h: Array, family: int, t: Array, side: Array | int = 0) -> "Rows":
        padded = np.zeros((h.size, MAX_DIMENSION))
        padded[:, : t.shape[1]] = t
        zero, nothing = np.zeros(h.size, int), np.empty(h.size, object)
        marks = zero + np.inf, zero > 0, nothing, zero * 0.0, nothing
        return Rows(G, h, zero + family, padded, zero + side, *marks)

    @staticmethod
    def join(parts: list["Rows"]) -> "Rows":
        return Rows(*(stack([getattr(part, f.name) for part in parts]) for f in fields(Rows)))

    def __getitem__(self, index: Array) -> "Rows":
        return Rows(*(column[index] for column in vars(self).values()))

    def __len__(self) -> int:
        return self.h.size

    @property
    def cut(self) -> Array:
        """Mark the tangents that stay where they were taken."""
        return ~self.moving & self.anchor.astype(bool)

    def with_entries(self, chosen: Array, **values: object) -> "Rows":
        """Return the rows with new values of some fields for the chosen ones."""
        changed = {name: getattr(self, name).copy() for name in values}
        for name, value in values.items():
            changed[name][chosen] = value
        return replace(self, **changed)
