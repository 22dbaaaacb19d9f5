"""A fall without limit: from a feasible point, a path that stays feasible while the cost falls.

The path is ``start + s * ray``, or ``start + s * ray + s**0.25 * drift`` for a set such as the
inside of a parabola, which has no ray of descent. Each family is followed until theta is 1e100.
"""

from dataclasses import dataclass

import numpy as np

from .._core.arguments import NotFiniteError
from .._core.errors import UnboundedError
from .._core.linalg import Array, largest, reciprocal
from .._core.tolerances import EPS, ROUNDING
from .._problem.family import Family
from .._problem.program import Program
from .allowance import Allowance
from .bound import Bound
from .claims import result
from .feasible import Finding, Verdict, examine

_LENGTHS = 10.0 ** np.arange(-20, 101, 5)  # of the move along the ray
_DRIFT_POWER = 0.25  # slow enough to stay inside a quartic too
_NEAR = 4.0 ** np.arange(-3, 3)  # of the move that changes g by its own size


@dataclass(frozen=True, eq=False)
class Path:
    """A candidate for a fall without limit."""

    start: Verdict
    ray: Array
    drift: Array | None = None

    def at(self, s: float) -> Array:
        drift = 0.0 if self.drift is None else s**_DRIFT_POWER * self.drift
        program = self.start.program
        return (self.start.theta + s * self.ray + drift).clip(program.lb, program.ub)


def unbounded(
    program: Program, path: Path, words: str, deadline: float = np.inf
) -> UnboundedError | None:
    """Return the error if the path shows a fall without limit. ``words`` open its message."""
    falling, q = path.ray if path.drift is None else path.drift, program.objective.q
    sound = program.convex and path.start.program is program and path.start.feasible
    if not (sound and 0 < largest(path.ray) < np.inf and _keeps_rows_and_cost(program, path)):
        return None
    lengths, sizes = _LENGTHS / largest(path.ray), np.full(program.size, np.inf)
    if path.drift is not None:
        lengths = np.append(1.0, lengths[lengths > 1])
    for index, family in enumerate(program.families):
        try:
            stops = lengths if path.drift is not None else _stops_on_a_ray(family, path, lengths)
            for s in stops:
                finding = examine(
                    Allowance(family, path.at(s), far=True), None, deadline, "optional"
                )
                if not finding.feasible:
                    return None
                if finding.provable and finding.obstacle and _adds_doubt(path, index, s):
                    return None
                if s == (stops[-1] if path.drift is None else stops[0]):
                    sizes = np.minimum(sizes, _grazing_moves(finding) / s)
        except (NotFiniteError, _Rises):
            return None
    doubt = np.abs(q) @ np.where(sizes < np.inf, sizes, 0.0)
    if not q @ falling < -doubt:
        return None
    message = (
        f"{words}: the objective falls without limit along a "
        f"{'ray' if path.drift is None else 'curve'}. Add constraints or bounds, or check its sign."
    )
    return UnboundedError(message, result(program, path.start, Bound(program)))


def _keeps_rows_and_cost(program: Program, path: Path) -> bool:
    """Tell whether the ordinary rows hold for ever, and the cost falls without curvature."""

    def signs(rows: Array, move: Array, share: float = ROUNDING) -> Array:
        change = rows @ move
        return np.sign(change) * (np.abs(change) > share * (abs(rows) @ np.abs(move)))

    def trend(rows: Array, share: float = ROUNDING) -> Array:
        first = signs(rows, path.ray, share)
        return (
            first if path.drift is None else np.where(first, first, signs(rows, path.drift, share))
        )

    objective = program.objective
    for block in program.blocks:
        change = trend(block.rows)[np.isfinite(block.limits)]
        if (change != 0 if block.equal else change > 0).any():
            return False
    falls = trend(objective.bare_slope[None], 4 * program.size * EPS)[0] < 0
    return bool(falls and not trend(objective.curved_rows).any())


def _adds_doubt(path: Path, index: int, s: float) -> bool:
    """Tell whether a proof fails for the path's sake, and not only as it did at the start."""
    family = path.start.program.families[index]
    same = family._constants(path.at(s)) == family._constants(path.start.theta)
    return not (same and path.start.findings[index].obstacle)


class _Rises(Exception):
    """A convex g that rises along a ray is sure to cross zero, however far out."""


def _stops_on_a_ray(family: Family, path: Path, lengths: Array) -> Array:
    """Return the lengths at which to examine a family, unless its g is seen to rise."""
    t = family._reference_points
    first, near = family._sides(path.start.theta, t), None
    for s in lengths:
        change = family._sides(path.at(s), t) - first
        rising = change.max(axis=1) > 0
        if rising.any():
            allowed = Allowance(family, path.at(s), far=True).at(t[rising])
            if (change[rising].max(axis=1) > allowed + 4 * EPS * largest(first)).any():
                raise _Rises
        if near is None and largest(change) > largest(first):
            near = s * largest(first) / largest(change)
    # A constant that is one number need hold only near the data, so it is put to use there.
    has_constant = not family._self_proving and family._constants(path.start.theta) != (None, None)
    return np.append(near * _NEAR if near and has_constant else [], lengths[-1])


def _grazing_moves(finding: Finding) -> Array:
    """Return the move of each unknown that passing a limit by rounding could buy; inf if none."""
    family, theta = finding.allowance.family, finding.allowance.theta
    if finding.peaks.value[0] < -finding.allowance.most:
        return np.full(theta.size, np.inf)
    columns = family._columns(theta)
    change = ROUNDING**family._domain.sensitivity * finding.allowance.extent.terms
    return np.where(columns > 0, change * reciprocal(columns), np.inf)
