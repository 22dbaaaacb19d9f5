"""Find the worst violation of a given theta, bound it, and decide on the label."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ._checks import show_point, vector
from ._derivatives import Derivatives
from ._families import AffineFamily, Family, NonlinearFamily, greatest_side
from ._guarantee import Guarantee
from ._linalg import EPS, Array, largest, row_sizes
from ._peaks import Precision
from ._problem import SemiInfiniteQP, check_problem
from ._proof import Proof, prove
from ._result import Verification
from ._search import Lattice, Line, Peaks
from ._units import column_units

_BLACK_BOX_POINTS = 1024  # in every round; the last look tests as many again
_SELF_PROVING_POINTS = 512
_MAX_ALLOWANCE = 1e-9  # of a family's size; more than this is never called rounding


class Finding(NamedTuple):
    """What a search, and perhaps a proof, says about one family at one theta."""

    peaks: Peaks  # highest first
    size: float  # of the terms that g compares
    noise: float  # the likely rounding error of g
    allowance: float  # the most that counts as rounding
    bound: float = np.inf

    @property
    def worst(self) -> float:
        return float(self.peaks.value[0])


class Watch:
    """One family, with the grids on which it is searched."""

    def __init__(self, family: Family, problem: SemiInfiniteQP, theta: Array) -> None:
        n = theta.size
        self.family, self.limit = family, max(100, 3 * n)
        points = max(_BLACK_BOX_POINTS, 10 * n)
        if family._self_proving:
            points = max(32, max(_SELF_PROVING_POINTS, 10 * n) // -(-len(problem.families) // 4))
        self.regions = [
            Line(family, box, n, points) if box.low.size == 1 else Lattice(family, box, n)
            for box in family._domain.boxes
        ]
        self.sparse, self.constants_apply, self.columns = False, True, np.zeros(n)
        self.least_terms = 0.0  # set by a solver, whose rounding remains when theta is nearly zero
        if isinstance(family, NonlinearFamily):
            self.derivatives = Derivatives(family, *problem._box())
            self._measure_nonlinear(theta, np.full(n, largest(theta) or 1.0))
            return
        limits = []
        for region in self.regions:
            for sample in region.sampled.samples():
                self.columns = np.maximum(self.columns, row_sizes(sample.a.T))
                self.sparse = sp.issparse(sample.a)
                limits.append(sample.limits)
        self._set_limit_sizes(np.concatenate(limits))

    def _set_limit_sizes(self, limits: Array) -> None:
        # Low quantiles, because a limit may be huge where it is meant not to bind.
        ordered = np.sort(np.abs(limits), axis=0)
        self.small_limit = float(ordered[len(ordered) // 16].min())
        self.usual_limit = float(ordered[len(ordered) // 2].min())

    def _measure_nonlinear(self, theta: Array, typical: Array) -> None:
        t = self.family._domain.lattice(33)
        g, jacobian, _ = self.derivatives.jacobian(theta, t, typical)
        self.columns = row_sizes(jacobian.T)
        flat = np.flatnonzero(self.columns * typical <= 1e-9 * largest(g))
        self.columns[flat] = self.derivatives.secants(theta, t, typical, flat)
        self._set_limit_sizes((g - jacobian @ theta)[:, None])

    def search(
        self, theta: Array, typical: Array, *, shift: float = 0.0, relative: float = 0.02
    ) -> Finding:
        """Return the local maxima of ``g + shift``; ``typical`` sizes theta's entries."""
        if isinstance(self.family, NonlinearFamily):
            self._measure_nonlinear(theta, typical if typical.all() else np.ones(theta.size))
        noise = EPS * (float(self.columns @ typical) + 4 * self.small_limit + shift)
        precision = Precision(
            relative, EPS * (float(self.columns @ np.abs(theta)) + self.small_limit)
        )
        noise = max(noise, EPS * self.least_terms)
        affine = isinstance(self.family, AffineFamily)
        found, size = [], 0.0 if affine else float(self.columns @ np.abs(theta))
        for region in self.regions:
            sides, on_region = region.sampled.sides(theta)
            values, size = greatest_side(sides) + shift, max(size, on_region)
            found.append(
                region.peaks(
                    lambda t: self.family._values(theta, t) + shift, values, precision, self.limit
                )
            )
        allowance = 1e-13 * size + 16 * noise + 3 * self.family._rounding(theta)
        size = max(size, self.usual_limit)
        if size > allowance or self.usual_limit:  # otherwise g is nothing but rounding
            allowance = min(allowance, max(_MAX_ALLOWANCE * size, 1e-13 * self.least_terms))
        return Finding(Peaks.highest(found, self.limit), size, min(noise, allowance), allowance)

    def examine(
        self, theta: Array, typical: Array, deadline: float, known: Finding | None
    ) -> Finding:
        """Search as carefully as possible, and bound g if the family allows it.

        A ``known`` finding at this theta is reused if it is clear of the limit and nothing is new.
        """
        news = not self.family._self_proving and self._look_closer(theta, typical)
        if news or (known is not None and known.worst >= 0):
            known = None
        proof = Proof(np.inf, np.zeros(0))
        for _ in range(10):
            finding, known = known or self.search(theta, typical, relative=1e-10), None
            worst, allowance = finding.worst, finding.allowance
            if worst > allowance:
                target = 1.001 * worst + allowance
            else:
                target = 0.0 if worst < -allowance else allowance
            if self.family._self_proving or self.constants_apply:
                proof = prove(self.family, theta, target, finding.noise, deadline)
            if not len(proof.witnesses):
                break
            for region in self.regions:
                region.remember(proof.witnesses)
        if len(proof.witnesses) or (self.family._self_proving and proof.bound > target):
            self._look_closer(theta, typical)
            finding = self.search(theta, typical, relative=1e-10)
        if finding.worst > proof.bound + allowance:
            raise ValueError(
                f"lipschitz or curvature of {self.family.name} is too small: it bounds g by "
                f"{proof.bound:.6g}, yet g is {finding.worst:.6g} at "
                f"t = {show_point(finding.peaks.t[0])}. Give a true bound, or none."
            )
        return finding._replace(bound=max(proof.bound, finding.worst))

    def _look_closer(self, theta: Array, typical: Array) -> bool:
        """Refine the grids, and tell whether a new search could find more."""
        noise = EPS * (float(self.columns @ typical) + self.usual_limit)
        precision = Precision(1e-3, noise)
        news = [region.look_closer(theta, precision, self.limit) for region in self.regions]
        return any(news)


class Inspector:
    """All the constraints of a problem; ``theta`` is where nonlinear families are measured."""

    def __init__(self, problem: SemiInfiniteQP, theta: Array) -> None:
        self.problem = problem
        self.watches = [Watch(family, problem, theta) for family in problem._named_families()]
        sizes = [[*watch.columns, watch.usual_limit] for watch in self.watches]
        self.units = column_units(problem, np.reshape(sizes, (-1, theta.size + 1)))

    def use_constants(self, apply: bool) -> None:
        """Say whether theta is a solution, near which alone the user's constants need hold."""
        for watch in self.watches:
            watch.constants_apply = apply

    def typical(self, theta: Array) -> Array:
        """Return the size against which each entry of theta is rounded."""
        return self.units * largest(theta / self.units)

    def examine(
        self, theta: Array, deadline: float = np.inf, known: list[Finding] | None = None
    ) -> list[Finding]:
        typical = self.typical(theta)
        return [
            watch.examine(theta, typical, deadline, known[i] if known else None)
            for i, watch in enumerate(self.watches)
        ]

    def broken_rows(self, theta: Array) -> Iterator[tuple[float, str]]:
        """Yield the worst excess and its row, for each ordinary block broken beyond rounding."""
        problem, typical = self.problem, self.typical(theta)
        lb, ub = problem._box()
        blocks = [
            ("lb", lb - theta, np.abs(theta), typical),
            ("ub", theta - ub, abs(theta), typical),
        ]
        for name, rows, limits in (("G", problem.G, problem.h), ("A", problem.A, problem.b)):
            if rows is not None:
                excess = rows @ theta - limits if name == "G" else np.abs(rows @ theta - limits)
                blocks.append((name, excess, abs(rows) @ np.abs(theta), abs(rows) @ typical))
        for name, excess, own_terms, typical_terms in blocks:
            excess = np.where(excess > 1e-11 * own_terms + 1e-13 * typical_terms, excess, 0)
            if excess.any():
                yield float(excess.max()), f"{name}[{excess.argmax()}]"

    def conclude(self, theta: Array, findings: list[Finding]) -> Verification:
        """Sum up careful findings on every family, and the ordinary constraints."""
        broken = [(excess, name, None) for excess, name in self.broken_rows(theta)]
        places = [
            (finding.worst, watch.family.name, watch.family._domain.point(finding.peaks.t[0]))
            for watch, finding in zip(self.watches, findings, strict=True)
        ]
        worst, name, t = max(places + broken, key=lambda p: p[0], default=(-np.inf, None, None))
        if broken or any(finding.worst > finding.allowance for finding in findings):
            guarantee = Guarantee.NONE
        elif all(finding.bound <= finding.allowance for finding in findings):
            guarantee = Guarantee.PROVED
        else:
            guarantee = Guarantee.CHECKED
        bound = max([worst, *(finding.bound for finding in findings)])
        return Verification(max(worst, 0.0), worst, name, t, bound, guarantee)


def verify(problem: SemiInfiniteQP, theta: Any) -> Verification:
    """Find how far a theta from any source violates a problem's constraints, and where.

    Parameters
    ----------
    problem : SemiInfiniteQP
    theta : array, shape (N,)

    Returns
    -------
    Verification
        The worst violation, its place, a proved bound on it where the families allow one, and
        the label that theta deserves.
    """
    check_problem(problem)
    theta = vector(theta, "theta", problem.q.size)
    inspector = Inspector(problem, theta)
    return inspector.conclude(theta, inspector.examine(theta))
