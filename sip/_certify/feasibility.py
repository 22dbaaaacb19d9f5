"""Whether a theta keeps every constraint for every t: the search, the proof and the label."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import show_point, vector
from .._base.guarantee import Guarantee
from .._base.linalg import Array
from .._base.tolerances import EPS, FEASIBILITY, ROUNDING, TINY
from .._model.families import greatest_side
from .._model.problem import SemiInfiniteQP, check_problem
from .._model.result import Verification
from .allowance import Allowance, ordinary_excess
from .peaks import Precision
from .proof import Proof, prove, prove_locally
from .search import Peaks
from .survey import Chart, Survey

_ROUGHLY, _CLOSELY = 0.02, 1e-10  # the height of a peak: to steer a solver, and to report it
_CLOSER_LOOK = 1e-3  # likewise, to decide whether a peak is worth remembering
_BOUND_SLACK = 1.001  # how tight a proved bound on a violation is made
_EVERY_SCALE = np.geomspace(1e-8, 1e-2, 100)  # of the domain
_MOST_PROOFS = 10  # each may find a peak that the search missed


@dataclass(frozen=True, eq=False)
class Finding:
    """What a search, and perhaps a proof, says about one family at one theta."""

    allowance: Allowance
    peaks: Peaks  # highest first
    uneven: bool  # whether some t has less than the family's whole allowance
    bound: float = np.inf  # on g, proved
    proved: bool = False

    @property
    def chart(self) -> Chart:
        return self.allowance.chart

    @cached_property
    def allowed(self) -> Array:
        """The allowance at each peak, found exactly only where the verdict depends on it."""
        allowance, value = self.allowance, self.peaks.value
        allowed = np.full(value.size, allowance.most)
        close = (value > -allowance.rounding) & (value <= allowance.most)
        if close.any():
            allowed[close] = allowance.at(self.peaks.t[close])
        return allowed

    @property
    def kept(self) -> bool:
        return bool((self.peaks.value <= self.allowed).all())

    @property
    def worst_peak(self) -> int:
        """The highest peak that is beyond rounding, or else the highest."""
        return int((self.peaks.value > self.allowed).argmax())

    @property
    def worst(self) -> float:
        return float(self.peaks.value[self.worst_peak])

    @property
    def relative_excess(self) -> float:
        """About the worst violation over the size of its own terms."""
        return ROUNDING * max(self.worst, 0.0) / max(abs(self.allowed[self.worst_peak]), TINY)


@dataclass(frozen=True, eq=False)
class Inspection:
    """Findings on every family at one theta. Only an ``examined`` one can earn a label."""

    survey: Survey
    theta: Array
    findings: tuple[Finding, ...]
    examined: bool = False

    @cached_property
    def broken_rows(self) -> list[tuple[float, str]]:
        """The worst excess and its row, for each ordinary block that is broken."""
        broken = []
        for block in self.survey.blocks:
            excess, beyond = ordinary_excess(self.survey, block, self.theta)
            if beyond.any():
                row = np.where(beyond, excess, -np.inf).argmax()
                broken.append((float(excess[row]), f"{block.name}[{row}]"))
        return broken

    @property
    def kept(self) -> bool:
        return not self.broken_rows and all(finding.kept for finding in self.findings)

    @property
    def max_violation(self) -> float:
        return max([0.0, *(finding.worst for finding in self.findings)])

    def within(self, tol: float) -> bool:
        """Tell whether each g is at most ``tol`` of its scale: all there is without an interior."""
        return not self.broken_rows and all(
            finding.kept or 0 < finding.worst <= tol * min(finding.allowance.scale, size)
            for finding in self.findings
            for size in [finding.allowed[finding.worst_peak] / ROUNDING]
        )

    def verification(self) -> Verification:
        """Return the worst place, the proved bound and the label."""
        places: list[tuple[float, str | None, Any]] = [
            (f.worst, f.chart.family.name, f.chart.family._domain.point(f.peaks.t[f.worst_peak]))
            for f in self.findings
        ]
        places += [(excess, name, None) for excess, name in self.broken_rows]
        worst, name, t = max(places, key=lambda place: place[0], default=(-np.inf, None, None))
        if not (self.examined and self.kept):
            guarantee = Guarantee.NONE
        elif all(finding.proved for finding in self.findings):
            guarantee = Guarantee.PROVED
        else:
            guarantee = Guarantee.CHECKED
        bound = max([worst, *(finding.bound for finding in self.findings)])
        return Verification(max(worst, 0.0), worst, name, t, bound, guarantee)


def search(
    survey: Survey,
    theta: Array,
    earlier: Inspection | None = None,
    shift: float = 0.0,
    relative: float = _ROUGHLY,
) -> Inspection:
    """Find the local maxima of each ``g + shift``, also wherever an ``earlier`` look found any."""
    charts = survey.charts if earlier is None else [f.chart for f in earlier.findings]
    typical = survey.typical(theta)
    typical = typical if typical.all() else survey.least
    findings = [
        _find(survey, chart.measured_at(theta, typical), scale, theta, relative, shift)
        for chart, scale in zip(charts, survey.scales, strict=True)
    ]
    return Inspection(survey, theta, tuple(findings))


def examine(seen: Inspection, deadline: float = np.inf, *, constants: bool = True) -> Inspection:
    """Search as carefully as possible, and bound each g where its family allows that.

    The user's ``constants`` need hold only near a solution, so they may be left out.
    """
    findings = tuple(_examine(finding, deadline, constants) for finding in seen.findings)
    return Inspection(seen.survey, seen.theta, findings, examined=True)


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

    Raises
    ------
    ValueError
        If theta has the wrong shape, or samples contradict a family's constants.

    Examples
    --------
    >>> above = PolynomialFamily(np.eye(2), None, (0, 1), lower=[0, 0, 1])
    >>> verdict = verify(SemiInfiniteQP(None, [1, 0.5], above), [0, 0.5])
    >>> print(verdict.guarantee, verdict.max_violation, verdict.t)
    none 0.5 1.0
    """
    check_problem(problem)
    theta = vector(theta, "theta", problem.q.size)
    return examine(search(Survey.of(problem, theta), theta, relative=_CLOSELY)).verification()


def _find(
    survey: Survey, chart: Chart, scale: float, theta: Array, relative: float, shift: float = 0.0
) -> Finding:
    def g(t: Array) -> Array:
        return chart.family._values(theta, t) + shift

    terms = float(chart.columns @ np.abs(theta))
    precision = Precision(relative, EPS * (terms + chart.small_limit))
    found, size = [], shift + (0.0 if chart.derivatives is None else terms)
    for region in chart.regions:
        sides, on_region = region.sampled.sides(theta)
        size = max(size, on_region)
        found.append(region.peaks(g, greatest_side(sides) + shift, precision, chart.most_peaks))
    peaks, allowance = (
        Peaks.highest(found, chart.most_peaks),
        Allowance(survey, chart, scale, theta, size),
    )
    # With a shift, the highest peak may lie between the points that the caller cares about.
    unclear = -allowance.rounding <= peaks.value[0] <= (np.inf if shift else allowance.rounding)
    if not (unclear and allowance.is_uneven()):
        return Finding(allowance, peaks, False)

    def ratio(t: Array) -> Array:  # kept finite where the allowance is nothing
        return (values := g(t)) / np.maximum(allowance.parts(t)[0], EPS * abs(values))

    precision = Precision(_ROUGHLY, 4 * EPS / FEASIBILITY)
    found = [r.peaks(ratio, ratio(r.sampled.t), precision, chart.most_peaks) for r in chart.regions]
    t = Peaks.highest(found, chart.most_peaks).t
    hidden = Peaks(t[(values := g(t)) > 0], values[values > 0])
    return Finding(allowance, Peaks.highest([peaks, hidden], 2 * chart.most_peaks), True)


def _again(finding: Finding, chart: Chart) -> Finding:
    allowance = finding.allowance
    return _find(allowance.survey, chart, allowance.scale, allowance.theta, _CLOSELY)


def _looked_closer(finding: Finding) -> Chart:
    """Return the chart with finer grids, or the same chart if they show nothing new."""
    chart, theta = finding.chart, finding.allowance.theta
    if finding.uneven and chart.family._domain.dimension == 1:
        # Where terms are small, features are as narrow as their distance from the least.
        domain = chart.family._domain
        centres = np.concatenate([*domain.hull, finding.peaks.t[:3, 0]])
        steps = domain.widths * np.concatenate([_EVERY_SCALE, -_EVERY_SCALE])
        chart = chart.with_points((centres[:, None] + steps).reshape(-1, 1))
    precision = Precision(_CLOSER_LOOK, finding.allowance.noise + EPS * chart.usual_limit)
    regions = tuple(r.looked_closer(theta, precision, chart.most_peaks) for r in chart.regions)
    return chart if regions == chart.regions else replace(chart, regions=regions)


def _examine(finding: Finding, deadline: float, constants: bool) -> Finding:
    family = finding.chart.family
    chart = finding.chart if family._self_proving else _looked_closer(finding)
    if chart is not finding.chart or finding.peaks.value[0] >= 0:
        finding = _again(finding, chart)
    if not (constants or family._self_proving):
        return finding
    for _ in range(_MOST_PROOFS):
        proof, proved = _prove(finding, deadline)
        if not len(proof.witnesses):
            break
        finding = _again(finding, finding.chart.with_points(proof.witnesses))
    if not proved and (len(proof.witnesses) or family._self_proving) and finding.kept:
        finding = _again(finding, _looked_closer(finding))
    top = float(finding.peaks.value[0])
    if top > proof.bound + finding.allowance.rounding:
        raise ValueError(
            f"lipschitz or curvature of {family.name} is too small: it bounds g by "
            f"{proof.bound:.6g}, yet g is {top:.6g} at t = {show_point(finding.peaks.t[0])}. "
            "Give a true bound, or none."
        )
    return replace(finding, bound=max(proof.bound, top), proved=proved)


def _prove(finding: Finding, deadline: float) -> tuple[Proof, bool]:
    """Return a bound on g, and whether g is proved to be within its allowance at every t."""
    allowance, top = finding.allowance, float(finding.peaks.value[0])
    family, theta = finding.chart.family, allowance.theta
    if top > allowance.most:
        target = _BOUND_SLACK * top + allowance.rounding
    else:
        target = 0.0 if top < -allowance.rounding else allowance.most
    proof = prove(family, theta, target, min(allowance.noise, allowance.rounding), deadline)
    if proof.bound <= 0 or not finding.uneven:
        return proof, proof.bound <= allowance.most
    if not finding.kept or len(proof.witnesses):
        return proof, False
    holds, witnesses = prove_locally(family, theta, allowance.at, deadline)
    return Proof(proof.bound, witnesses), holds
