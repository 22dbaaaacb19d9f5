"""Whether a theta keeps every constraint for every t: by a proof, or else by a search."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from .._core.arguments import show_point
from .._core.climbing import Precision
from .._core.linalg import Array
from .._core.regions import Peaks
from .._core.tolerances import EPS
from .._problem.cells import ConstantError
from .._problem.family import greatest_side
from .._problem.program import Program
from .allowance import Allowance, ordinary_excess
from .proof import Proof, prove
from .violations import CLOSELY, Violations, even_allowance, find_peaks, find_violations, most_peaks

Constants: TypeAlias = Literal["required", "optional", "ignored"]
"""What to make of `lipschitz` and `curvature`, which need hold only near a solution."""

_CLOSER_LOOK = 1e-3  # the relative error in a peak that decides whether it is worth keeping
_BOUND_SLACK = 1.001  # how tight a proved bound on a violation is made
_EVERY_SCALE = np.geomspace(1e-8, 1e-2, 100)  # of the domain
_MOST_PROOFS = 10  # each may find a peak that the search missed
_MOST_UNEVEN_CELLS = 20_000


@dataclass(frozen=True, eq=False)
class Finding(Violations):
    """The verdict on one family."""

    bound: float  # on g, proved
    obstacle: str | None  # why g is not proved to be within its allowance; None if it is
    provable: bool  # whether the family has a way to be proved at all
    discoveries: Array  # points that showed what a plain grid does not


@dataclass(frozen=True, eq=False)
class Verdict:
    """What is true of a theta. It is worked out on construction, so it cannot be supplied.

    ``hints`` are points of each family at which to look as well. They can only reveal more.
    """

    program: Program
    theta: Array
    hints: InitVar[Sequence[Array] | None] = None
    deadline: InitVar[float] = np.inf
    constants: InitVar[Constants] = "required"
    findings: tuple[Finding, ...] = field(init=False)
    broken_rows: list[tuple[float, str]] = field(init=False)

    def __post_init__(
        self, hints: Sequence[Array] | None, deadline: float, constants: Constants
    ) -> None:
        theta = np.array(self.theta, float)
        theta.flags.writeable = False
        points = [None] * len(self.program.families) if hints is None else list(hints)
        findings = tuple(
            examine(Allowance(family, theta), points[index], deadline, constants)
            for index, family in enumerate(self.program.families)
        )
        vars(self).update(theta=theta, findings=findings)
        vars(self).update(broken_rows=broken_rows(self.program, theta))

    @property
    def feasible(self) -> bool:
        return not self.broken_rows and all(finding.feasible for finding in self.findings)


def broken_rows(program: Program, theta: Array) -> list[tuple[float, str]]:
    """Return the worst excess and its row, for each ordinary block that theta breaks."""
    broken = []
    for block in program.blocks:
        excess, beyond = ordinary_excess(block, theta)
        if beyond.any():
            row = np.where(beyond, excess, -np.inf).argmax()
            broken.append((float(excess[row]), program.row_name(block.name, int(row))))
    return broken


def examine(
    allowance: Allowance, hints: Array | None, deadline: float, constants: Constants
) -> Finding:
    """Bound one family's g where it allows that, and search it unless the bound settles it."""
    family, theta = allowance.family, allowance.theta
    none = np.zeros((0, family._domain.dimension))
    hints = none if hints is None else family._domain.inside(hints)
    if family._self_proving and len(hints):
        peaks = Peaks.highest([Peaks(hints, family._values(theta, hints))], len(hints))
        top, least = peaks.value[0], allowance.most
        if top < -least or (top < 0 and (least := even_allowance(allowance, family._regions))):
            proof = _prove(Violations(allowance, peaks, least), deadline)
            if proof is not None and proof.obstacle is None:
                return Finding(allowance, peaks, least, proof.bound, None, True, none)
    search = _Search(allowance, hints)
    if not family._self_proving:
        search.look_closer()
    proof = None
    for _ in range(_MOST_PROOFS if constants != "ignored" or family._self_proving else 0):
        try:
            proof = _prove(search.violations(), deadline)
        except ConstantError as error:
            if constants == "required" or error.where is None:
                raise
            proof = None
            search.add(error.where)
        if proof is None or not len(proof.witnesses):
            break
        search.add(proof.witnesses)
    if family._self_proving and proof is not None and proof.obstacle:
        search.look_closer()
    found = search.violations()
    bound, obstacle = (np.inf, family._why_unproved) if proof is None else proof[::2]
    claims = max(bound, float(found.peaks.value[0])), obstacle, proof is not None
    return Finding(allowance, found.peaks, found.least, *claims, search.discoveries)


def _prove(found: Violations, deadline: float) -> Proof | None:
    """Bound g: by zero if it seems inside, by its allowance, or just above a violation."""
    allowance, top = found.allowance, float(found.peaks.value[0])
    family, theta, rounding = allowance.family, allowance.theta, EPS * allowance.extent.terms
    if (method := family._cell_bound(theta, allowance.most)) is None:
        return None
    if not found.feasible:
        level = _BOUND_SLACK * max(top, 0.0) + allowance.most
    else:
        level = -rounding if top < -allowance.most else found.least
    if found.feasible and found.uneven:
        method = method._replace(cells=min(method.cells, _MOST_UNEVEN_CELLS))
        proof = prove(family, theta, method, allowance.at, deadline)
    else:
        proof = prove(family, theta, method, lambda t: np.full(len(t), level), deadline)
    if top > proof.bound + allowance.most:
        raise ConstantError(
            f"{method.source} of {family.name} is too small: it bounds g by {proof.bound:.6g}, yet "
            f"g is {top:.6g} at t = {show_point(found.peaks.t[0])}. Give a true bound, or none.",
            found.peaks.t[:1],
        )
    return proof._replace(bound=proof.bound + rounding)


class _Search:
    """One family's grids, with the values of g on them."""

    def __init__(self, allowance: Allowance, hints: Array) -> None:
        family, theta = allowance.family, allowance.theta
        self.allowance, self.sides = allowance, partial(family._sides, theta)
        self.regions, self.values = list(family._regions), family._region_sides(theta)
        self._found: Violations | None = None
        self.discoveries = hints[:0]
        self.add(hints)
        self.discoveries = hints[:0]  # the solver knows those already

    def add(self, t: Array) -> None:
        """Put the points on the grids."""
        for index, region in enumerate(self.regions):
            self.regions[index] = region.with_points(t)
            if len(new := self.regions[index].t[len(region.t) :]):
                self.values[index] = np.vstack([self.values[index], self.sides(new)])
                self.discoveries, self._found = np.vstack([self.discoveries, new]), None

    def look_closer(self) -> None:
        """Refine the grids wherever g turns out rougher than they show."""
        domain, found = self.allowance.family._domain, self.violations()
        if found.uneven and domain.dimension == 1:
            # Where terms are small, features are as narrow as their distance from the least.
            centres = np.concatenate([*domain.hull, found.peaks.t[:3, 0]])
            steps = domain.widths * np.concatenate([_EVERY_SCALE, -_EVERY_SCALE])
            self.add((centres[:, None] + steps).reshape(-1, 1))
        precision = Precision(_CLOSER_LOOK, 4 * EPS * self.allowance.extent.terms)
        count = most_peaks(self.allowance.theta.size)
        for region, values in list(zip(self.regions, self.values, strict=True)):
            self.add(region.closer_look(self.sides, values, precision, count))

    def violations(self) -> Violations:
        if self._found is None:
            values = [greatest_side(sides) for sides in self.values]
            peaks = find_peaks(self.allowance, self.regions, values, CLOSELY)
            self._found = find_violations(self.allowance, self.regions, values, peaks)
        return self._found
