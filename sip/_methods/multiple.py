"""Multiple exchange: each round replaces every point by the peaks of the last solution.

A linear program whose optimum touches at as many points as it has unknowns needs no other rows,
and converges quadratically on these. This is Remez's second algorithm with the signs of the
multipliers in place of alternation, so it serves any rows, and it knows when it does not apply.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from .._check.bound import Bound
from .._core.linalg import Array, row_norms
from .._core.loop import Assessment
from .._core.tolerances import NOISE
from .._problem.result import ActivePoint
from .._qp.journal import note_qp
from .._qp.problem import FiniteQP
from .._qp.square import solve_nearly_square
from .._search.coordinates import unwhitened
from .._search.inspection import Inspection, glance
from .._search.survey import Survey
from .finite import DenseRelaxation
from .gaps import tolerance
from .opening import Opening, Unsuited
from .relaxation import Settings, WorkingSet
from .rows import ORDINARY, Rows
from .state import State
from .working_set import active_points

_MANY_UNKNOWNS = 40  # with fewer, a solve on many rows costs no more than one on few
_MOST_ROUNDS, _MOST_IDLE = 40, 4


@dataclass(frozen=True, eq=False)
class _Margined(State):
    margin: float = 0.0  # on the unit rows of the families; it costs a quarter of the tolerance


class MultipleExchange(Opening):
    """For large linear programs on intervals. The bound is taken only once it may be the last."""

    @classmethod
    def on(cls, survey: Survey, settings: Settings) -> "MultipleExchange":
        program = survey.program
        on_lines = all(family._domain.dimension == 1 for family in program.families)
        is_linear = program.affine and not program.objective.diagonal.any()
        if not (on_lines and is_linear and survey.charts and program.size > _MANY_UNKNOWNS):
            raise Unsuited
        return cls(DenseRelaxation(survey, unwhitened(survey), settings))

    def start(self, theta: Array, warm: bool = False, active: Sequence[ActivePoint] = ()) -> State:
        """Start at the peaks of a least-squares fit, which has about as many as the optimum."""
        survey, working = self.relaxation.survey, self.relaxation.start(theta)
        first = glance(survey, theta if warm else self._least_squares())
        return self._at_peaks(_Margined(working, Bound(survey.program), latest=first))

    def solve(self, state: State, deadline: float) -> tuple[State, Assessment]:
        assert isinstance(state, _Margined)
        relaxation, working = self.relaxation, state.working
        coordinates, (G, h) = relaxation.coordinates, (working.rows.G, working.rows.h)
        lengths = row_norms(G) * (working.rows.family != ORDINARY)
        inside = h - state.margin * lengths
        if (point := solve_nearly_square(coordinates.q, G, inside, deadline)) is None:
            raise Unsuited
        note_qp(lambda: FiniteQP(np.diag(coordinates.hessian), coordinates.q, G, h))
        working = replace(working, u=point.x, z=point.z)
        iterate = glance(relaxation.survey, coordinates.theta(point.x), state.latest)
        cost, allowed = coordinates.offset - float(point.z @ h), tolerance(relaxation, working)
        margin = allowed / 4 / (float(point.z @ lengths) or np.inf)
        state = replace(state, working=working, inner=point.x, latest=iterate, margin=margin)
        state = replace(state, round=state.round + 1)
        if cost < state.progress.cost - allowed:  # the peaks have lost a point that was needed
            raise Unsuited
        violation = max(0.0, *(probe.peaks.value[0] for probe in iterate.probes))
        rose = cost > state.progress.cost + allowed
        # While the cost still rises, one more round is cheaper than a bound that comes too early.
        if not violation or (not rose and violation * point.z[lengths > 0].sum() <= allowed):
            return self._judged(self.bounded(state), deadline)
        idle = 0 if rose else state.progress.idle + 1
        state = replace(state, progress=state.progress._replace(cost=cost, idle=idle))
        return state, Assessment(
            coordinates.value(point.x), state.bound.value, np.inf, violation, h.size
        )

    def refine(self, state: State) -> State | None:
        if state.round >= _MOST_ROUNDS or state.progress.idle >= _MOST_IDLE:
            return None
        return self._at_peaks(state)

    def active_points(self, working: WorkingSet, iterate: Inspection) -> list[ActivePoint]:
        return active_points(working, iterate, merged=False)  # a peak has one row

    def _at_peaks(self, state: State) -> State:
        """Keep the ordinary rows, the violated peaks, and as many others as a vertex needs."""
        working, iterate, relaxation = state.working, state.last, self.relaxation
        heights = np.sort(np.concatenate([probe.peaks.value for probe in iterate.probes]))
        ordinary = working.rows.family == ORDINARY
        missing = working.u.size - int(np.count_nonzero(working.z[ordinary]))
        least = 2 * min(heights[-min(max(missing, 1), heights.size)], 0.0) - abs(heights[-1]) / 10
        parts = [working.rows[ordinary]]
        for index, probe in enumerate(iterate.probes):
            if len(t := probe.peaks.t[probe.peaks.value >= least]):
                parts.append(relaxation.plain_rows(index, t, iterate.theta)[0])
        rows = Rows.join(parts)
        return replace(state, working=replace(working, rows=rows, z=np.zeros(len(rows))))

    def _least_squares(self) -> Array:
        """Return the theta that comes nearest to meeting every limit of the families exactly."""
        coordinates = self.relaxation.coordinates
        size = coordinates.q.size
        normal, pull = np.zeros((size, size), order="F"), np.zeros(size)
        for chart in self.relaxation.survey.affine.values():
            for a, limits, signs in chart.resolving():
                rows = coordinates.rows(a)
                normal = blas.dsyrk(signs.size, rows.T, 1.0, normal, overwrite_c=True)
                pull += (limits @ signs - signs.size * (a @ coordinates.origin)) @ rows
        normal[np.diag_indices(size)] *= 1 + NOISE
        _, u, failed = lapack.dposv(normal, pull, overwrite_a=True)
        if failed:
            raise Unsuited
        return coordinates.theta(u)
