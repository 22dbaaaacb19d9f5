"""Find the worst violation of a given theta, bound it, and decide on the label."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.checks import show_point, vector
from .._base.guarantee import Guarantee
from .._base.linalg import EPS, Array, largest, row_sizes
from .._model.derivatives import Derivatives
from .._model.families import AffineFamily, Family, NonlinearFamily, greatest_side
from .._model.problem import SemiInfiniteQP, check_problem
from .._model.result import Verification
from .local import MAX_ALLOWANCE, LocalSizes
from .peaks import Precision
from .proof import Proof, prove, prove_locally
from .search import Lattice, Line, Peaks
from .units import column_units

_BLACK_BOX_POINTS = 1024  # in every round; the last look tests as many again
_SELF_PROVING_POINTS = 512
_TINY = 1e-290  # below this, underflow decides


class Finding(NamedTuple):
    """What a search, and perhaps a proof, says about one family at one theta."""

    peaks: Peaks  # highest first
    size: float  # of the terms that g compares
    noise: float  # the likely rounding error of g
    allowance: float  # the most that counts as rounding
    bound: float = np.inf
    uneven: bool = False  # whether some t has terms too small for this allowance
    loose: bool = False  # whether the bound proves too little at such a t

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
        self.blur = np.zeros(n)  # the rounding of theta, set by a solver that cannot step inside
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
        assert isinstance(family, AffineFamily)
        self.local = LocalSizes(family, self.regions, self.columns)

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
        self._typical, self._least_nonlinear = typical, (abs(jacobian) @ abs(theta) + abs(g)).min()

    def allowances(self, theta: Array, most: float, t: Array) -> Array:
        """Return what counts as rounding at each t, given the ``most`` that does anywhere."""
        if isinstance(self.family, AffineFamily):
            own = self.local.allowances(t, theta, self.blur, most)
        else:
            sizes = np.minimum(self._typical, largest(theta) or np.inf)
            terms = self.derivatives.terms(theta, t, sizes)
            own = np.where(terms > 0, MAX_ALLOWANCE * terms, most)
        return np.minimum(own, most).clip(_TINY)

    def _is_uneven(self, theta: Array, allowance: float) -> bool:
        """Tell from the search grid whether the allowance is too large for some of the terms."""
        least = allowance / MAX_ALLOWANCE
        if not isinstance(self.family, AffineFamily):
            return bool(self._least_nonlinear < least)
        for region in self.regions:
            terms = [
                abs(s.a) @ np.abs(theta) - greatest_side(-np.abs(s.limits))
                for s in region.sampled.samples()
            ]
            t = region.sampled.t[np.concatenate(terms) < least]
            if len(t) and self.allowances(theta, allowance, t).min() < allowance:
                return True
        return False

    def localise(self, theta: Array, finding: Finding) -> Finding:
        """Narrow a finding to the peaks that pass for rounding only beside the terms elsewhere."""
        t, value = (part[finding.peaks.value > 0] for part in finding.peaks)
        if not (finding.uneven and 0 < finding.worst <= finding.allowance):
            return finding
        allowed = self.allowances(theta, finding.allowance, t)
        real = value > allowed
        if not real.any():
            return finding
        own = float(allowed[real][0])
        return Finding(Peaks(t[real], value[real]), own / MAX_ALLOWANCE, 0.0, own)

    def _relative_peaks(self, theta: Array, allowance: float, shift: float) -> Peaks:
        """Return the peaks of ``g + shift`` that are highest beside their own allowance."""

        def ratio(t: Array) -> Array:
            values = self.family._values(theta, t) + shift
            return values / np.maximum(self.allowances(theta, allowance, t), 1e-12 * abs(values))

        precision = Precision(0.02, 1e-3)
        found = [r.peaks(ratio, ratio(r.sampled.t), precision, self.limit) for r in self.regions]
        t = Peaks.highest(found, self.limit).t
        return Peaks(t, self.family._values(theta, t) + shift)

    def search(self, theta: Array, typical: Array, *, relative: float = 0.02) -> Finding:
        """Return the local maxima of g, with the allowance that applies to the highest."""
        return self.localise(theta, self.survey(theta, typical, relative=relative))

    def survey(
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
            allowance = min(allowance, max(MAX_ALLOWANCE * size, 1e-13 * self.least_terms))
        peaks = Peaks.highest(found, self.limit)
        # With a shift, the highest peak may lie between the points that the caller cares about.
        unclear = -allowance <= peaks.value[0] <= (np.inf if shift else allowance)
        uneven = bool(unclear) and self._is_uneven(theta, allowance)
        if uneven:
            hidden = self._relative_peaks(theta, allowance, shift)
            hidden = Peaks(*(part[hidden.value > 0] for part in hidden))
            peaks = Peaks.highest([peaks, hidden], 2 * self.limit)
        return Finding(peaks, size, min(noise, allowance), allowance, uneven=uneven)

    def examine(
        self, theta: Array, typical: Array, deadline: float, known: Finding | None
    ) -> Finding:
        """Search as carefully as possible, and bound g if the family allows it.

        A ``known`` finding at this theta is reused if it is clear of the limit and nothing is new.
        """
        news = not self.family._self_proving and self._look_closer(theta, typical)
        if news or (known is not None and known.worst >= 0):
            known = None
        proof, loose = Proof(np.inf, np.zeros(0)), False
        for _ in range(10):
            finding, known = known or self.search(theta, typical, relative=1e-10), None
            worst, allowance = finding.worst, finding.allowance
            if worst > allowance:
                target = 1.001 * worst + allowance
            else:
                target = 0.0 if worst < -allowance else allowance
            if self.family._self_proving or self.constants_apply:
                proof = prove(self.family, theta, target, finding.noise, deadline)
            loose = proof.bound > 0 and finding.uneven
            if loose and max(worst, proof.bound) <= allowance:
                allowances = partial(self.allowances, theta, allowance)
                holds, witnesses = prove_locally(self.family, theta, allowances, deadline)
                proof, loose = Proof(proof.bound, witnesses), not holds
            if not len(proof.witnesses):
                break
            for region in self.regions:
                region.remember(proof.witnesses)
        if len(proof.witnesses) or (self.family._self_proving and (loose or proof.bound > target)):
            self._look_closer(theta, typical)
            finding = self.search(theta, typical, relative=1e-10)
        if finding.worst > proof.bound + allowance:
            raise ValueError(
                f"lipschitz or curvature of {self.family.name} is too small: it bounds g by "
                f"{proof.bound:.6g}, yet g is {finding.worst:.6g} at "
                f"t = {show_point(finding.peaks.t[0])}. Give a true bound, or none."
            )
        return finding._replace(bound=max(proof.bound, finding.worst), loose=loose)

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
        elif all(finding.bound <= finding.allowance and not finding.loose for finding in findings):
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
