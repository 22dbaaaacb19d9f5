"""Affine constraints without an index, as bounds and as the rows of G and A."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.linalg import Array, Matrix, stack
from .._formula.structure import Layout, affine_form
from .lowering import Requirement


class _Origin(NamedTuple):
    """Which requirement each row of a block comes from (-1 for none), its entry, and its scale."""

    need: Array
    entry: Array
    scale: Array


@dataclass(frozen=True, eq=False)
class Rows:
    """A row with one unknown is a bound, of which the tightest is kept."""

    needs: Sequence[Requirement]
    lb: Array
    ub: Array
    blocks: dict[str, Any]  # G, h, A and b
    origins: dict[str, _Origin]

    @staticmethod
    def of(needs: Sequence[Requirement], layout: Layout) -> "Rows":
        n = layout.theta.size
        bounds = {"lb": np.full(n, -np.inf), "ub": np.full(n, np.inf)}
        origins = {name: _Origin(np.full(n, -1), np.zeros(n, int), np.ones(n)) for name in bounds}
        parts: dict[str, list[tuple[Matrix, Array, Array, Array]]] = {"G": [], "A": []}
        for number, (need, g) in enumerate(
            zip(needs, layout.on_theta([one.g for one in needs]), strict=True)
        ):
            rows, constant = affine_form(g, layout.theta)
            if not (np.isfinite(abs(rows).sum()) and np.isfinite(constant).all()):
                raise ValueError(f"{need.label} holds a constant that is NaN or infinite.")
            is_bound = ((rows != 0).sum(axis=1) == 1) & (not need.equal)
            for i, j in zip(*(rows * is_bound[:, None]).nonzero(), strict=True):
                name, value = "ub" if rows[i, j] > 0 else "lb", -constant[i] / rows[i, j] + 0.0
                if (bounds[name][j] - value) * rows[i, j] > 0:
                    bounds[name][j] = value
                    for column, own in zip(
                        origins[name], (number, i, abs(rows[i, j])), strict=True
                    ):
                        column[j] = own
            if (others := np.flatnonzero(~is_bound)).size:
                own = rows[others], -constant[others], np.full(others.size, number), others
                parts["A" if need.equal else "G"].append(own)
        blocks: dict[str, Any] = {}
        for name, limit in (("G", "h"), ("A", "b")):
            if parts[name]:
                rows, limits, numbers, entries = (
                    stack(column) for column in zip(*parts[name], strict=True)
                )
                blocks |= {name: sp.csr_array(rows) if sp.issparse(rows) else rows, limit: limits}
                origins[name] = _Origin(numbers, entries, np.ones(limits.size))
        return Rows(needs, bounds["lb"], bounds["ub"], blocks, origins)

    def name(self, block: str, row: int) -> str:
        """Return the user's words for a row of G or A, or for a bound."""
        number, entry, _ = (column[row] for column in self.origins[block])
        return "the box r" if number < 0 else self.needs[number].entry(entry).label

    def multipliers(self, found: dict[str, Array]) -> list[tuple[Requirement, Array]]:
        """Return each requirement with a multiplier for each of its entries."""
        own = [np.zeros(need.g.size) for need in self.needs]
        for block, origin in self.origins.items():
            for row in (
                np.flatnonzero((origin.need >= 0) & (found[block] != 0)) if block in found else ()
            ):
                own[origin.need[row]][origin.entry[row]] += found[block][row] / origin.scale[row]
        return list(zip(self.needs, own, strict=True))
