"""A solver's quick look at an iterate: where each g peaks, and whether it seems feasible."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._check.allowance import Allowance
from .._check.feasible import Constants, Verdict, broken_rows
from .._check.grid import Scan
from .._check.violations import ROUGHLY, Violations, find_peaks, find_violations, most_peaks
from .._core.linalg import Array, largest
from .._core.regions import Peaks
from .._core.tolerances import EPS, ROUNDING, TINY
from .._problem.grid import Grid
from .charts import Chart
from .survey import MOST_GROWTH, Survey


@dataclass(frozen=True, eq=False)
class Probe(Violations):
    """One family's peaks, with the chart that they were found on."""

    chart: Chart
    noise: float  # the likely rounding error of g

    @property
    def relative_excess(self) -> float:
        """About the worst violation over the size of its own terms."""
        return ROUNDING * max(self.worst, 0.0) / max(abs(self.allowed[self.worst_peak]), TINY)


@dataclass(frozen=True, eq=False)
class Inspection:
    """Probes of every family at one theta, and what the checker said if it has been asked."""

    survey: Survey
    theta: Array
    probes: tuple[Probe, ...]
    verdict: Verdict | None = None
    scan: Scan | None = None

    @cached_property
    def meets_rows(self) -> bool:
        return not broken_rows(self.survey.program, self.theta)

    @property
    def feasible(self) -> bool:
        return self.meets_rows and all(probe.feasible for probe in self.probes)

    @property
    def huge(self) -> bool:
        """Whether theta is far larger than the problem's data suggest."""
        return largest(self.theta / self.survey.units) > MOST_GROWTH

    @property
    def max_violation(self) -> float:
        return max([0.0, *(probe.worst for probe in self.probes)])

    @property
    def relative_excess(self) -> float:
        return max([0.0, *(probe.relative_excess for probe in self.probes)])

    def within(self, tol: float) -> bool:
        """Tell whether each g is at most ``tol`` of its scale: all there is without an interior."""
        return self.meets_rows and all(
            probe.feasible or (probe.worst > 0 and probe.relative_excess <= tol)
            for probe in self.probes
        )

    def examined(self, deadline: float, constants: Constants = "required") -> "Inspection":
        """Ask the checker, and remember any points at which it saw more than the charts did."""
        hints = [probe.peaks.t for probe in self.probes]
        verdict = Verdict(self.survey.program, self.theta, hints, deadline, constants)
        probes = []
        for probe, finding in zip(self.probes, verdict.findings, strict=True):
            chart = probe.chart
            if finding.peaks.value[0] > 0:
                new = finding.peaks.t[finding.peaks.value > max(probe.peaks.value[0] * 2, 0)]
                chart = chart.with_points(np.vstack([finding.discoveries, new]))
            probes.append(replace(probe, peaks=finding.peaks, least=finding.least, chart=chart))
        return replace(self, probes=tuple(probes), verdict=verdict)

    def on_grids(self, grids: Sequence[Grid], margin: float) -> "Inspection":
        """Return ``g + margin`` at the grid points beside the peaks."""
        probes = []
        for probe, grid in zip(self.probes, grids, strict=True):
            t = grid.around(probe.peaks.t)
            peaks = Peaks(t, probe.chart.family._values(self.theta, t) + margin)
            most = len(t) if probe.uneven else most_peaks(self.theta.size)
            probes.append(replace(probe, peaks=Peaks.highest([peaks], most)))
        return replace(self, probes=tuple(probes))

    def scanned(self, grids: Sequence[Grid], margin: float, deadline: float) -> "Inspection":
        """Have the checker look at every grid point."""
        scan = Scan(self.survey.program, self.theta, grids, margin, deadline)
        probes = [
            replace(
                probe, peaks=Peaks.highest([probe.peaks, found], len(probe.peaks.t) + len(found.t))
            )
            for probe, found in zip(self.probes, scan.peaks, strict=True)
        ]
        return replace(self, probes=tuple(probes), scan=scan)


def inspect(
    survey: Survey, theta: Array, earlier: Inspection | None = None, margin: float = 0.0
) -> Inspection:
    """Find the local maxima of each ``g + margin``, on the charts of an ``earlier`` look."""
    charts = survey.charts if earlier is None else [probe.chart for probe in earlier.probes]
    typical, probes = np.maximum(survey.typical(theta), survey.least), []
    looks = []
    for chart in charts:
        allowance, (values, size) = Allowance(chart.family, theta), chart.values(theta)
        peaks = find_peaks(allowance, chart.regions, values, ROUGHLY, margin)
        looks.append((chart, values, size, Violations(allowance, peaks, allowance.most)))
    violated = not margin and any(one.peaks.value[0] > one.allowance.most for *_, one in looks)
    for chart, values, size, found in looks:
        allowance = found.allowance
        # On a box the search for hidden violations is dear, so it waits until none is plain.
        if not (violated and chart.family._domain.dimension > 1):
            found = find_violations(allowance, chart.regions, values, found.peaks, margin)
        terms = float(chart.columns @ typical) if size else allowance.extent.terms
        noise = EPS * (terms + 4 * chart.small_limit)
        probes.append(Probe(allowance, found.peaks, found.least, chart, noise))
    return Inspection(survey, theta, tuple(probes))


def glance(survey: Survey, theta: Array, earlier: Inspection | None = None) -> Inspection:
    """Place every local maximum closely, low or high, and look for nothing that rounding hides."""
    charts = survey.charts if earlier is None else [probe.chart for probe in earlier.probes]
    probes = []
    for chart in charts:
        allowance, peaks = Allowance(chart.family, theta), chart.peaks(theta)
        noise = EPS * (float(chart.columns @ np.abs(theta)) + 4 * chart.small_limit)
        probes.append(Probe(allowance, peaks, np.inf, chart, noise))
    return Inspection(survey, theta, tuple(probes))
