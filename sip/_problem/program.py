"""A problem as one solve reads it: frozen, with named families and explicit bounds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.linalg import Array, Matrix, dense
from .family import Family, default_start
from .objective import Objective

_MOST_DENSE = {True: 300, False: 3000}  # unknowns, by whether every family's rows are sparse


class Block(NamedTuple):
    """Ordinary constraints ``rows @ theta <= limits``, or ``==``; a limit may be infinite."""

    name: str
    rows: Matrix
    limits: Array

    @property
    def equal(self) -> bool:
        return self.name == "A"


@dataclass(frozen=True, eq=False)
class Program:
    """An objective under families, ``G theta <= h``, ``A theta = b`` and ``lb <= theta <= ub``."""

    objective: Objective
    stated: tuple[Family, ...]
    lb: Array
    ub: Array
    G: Matrix = None
    h: Any = None
    A: Matrix = None
    b: Any = None
    auxiliary: int = 0  # so many of the last unknowns are ours, and only stand above something
    first: Array | None = None  # a start at which every g is defined
    doubt: str | None = None  # why it may differ from what the user stated; this bars a proof
    row_name: Callable[[str, int], str] = "{}[{}]".format

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.lb.size

    @cached_property
    def families(self) -> tuple[Family, ...]:
        """Copies of the stated families that know their names and the bounds on theta."""
        return tuple(
            family._within(self.lb, self.ub, f"families[{index}]")
            for index, family in enumerate(self.stated)
        )

    @cached_property
    def affine(self) -> bool:
        return all(family._affine for family in self.stated)

    @cached_property
    def convex(self) -> bool:
        return all(family.convex for family in self.stated)

    @cached_property
    def large(self) -> bool:
        """Whether it is too large for dense algebra, and can do without."""
        if self.size <= _MOST_DENSE[True] or not (self.affine and sp.issparse(self.objective.P)):
            return False
        rows = (family._reference_rows(0 * self.start())[0] for family in self.families)
        return self.size > _MOST_DENSE[False] or all(map(sp.issparse, rows))

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """The ordinary constraints that it has."""
        blocks = []
        for name, sign, bound in (("lb", -1.0, self.lb), ("ub", 1.0, self.ub)):
            if np.isfinite(bound).any():
                unit = sp.eye_array(self.size, format="csr") if self.large else np.eye(self.size)
                blocks.append(Block(name, sign * unit, sign * bound))
        for name, rows, limits in (("G", self.G, self.h), ("A", self.A, self.b)):
            if rows is not None:
                blocks.append(Block(name, rows if self.large else dense(rows), limits))
        return tuple(blocks)

    def start(self, theta: Array | None = None) -> Array:
        """Return theta within the bounds, or the default start."""
        theta = self.first if theta is None else theta
        return default_start(self.lb, self.ub) if theta is None else theta.clip(self.lb, self.ub)

    def with_families(self, families: Iterable[Family], **changes: Any) -> "Program":
        """Return the program with other families, and any other changes."""
        return replace(self, stated=tuple(families), **changes)
