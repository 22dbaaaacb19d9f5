"""A peak, a valley or a sigmoid: branch and bound on where the curve turns.

For all turning points in a window, the limits on either side of that window hold. So the bound of
the convex problem with those limits alone covers them all.
"""

import heapq
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sip import ConvergenceError, InfeasibleError

from .._base.arrays import Floats
from .._base.words import words
from .._certify.verdict import Verdict, over_all_cases
from .._curve.curve import Curve
from .._engine.problem import Problem
from .._engine.settings import Settings
from .._model.constraints import TURNS
from .._model.statement import turning_within
from .by_parts import solve

_MOST_WINDOWS = 300
_NEARLY_ONE_TURN = 1e-3  # of the signal's range: a second turn so slight leaves a good guess
_OFF_THE_EDGE = 0.05  # of a window
_SHARE = 0.3  # of the gap, for each convex problem
_ROUGH = 1e-3  # a gap that is enough to discard most windows
_SAMPLES = 257


class _Window(NamedTuple):
    bound: float
    left: float
    right: float
    tol: float  # to which to solve it next


def solve_turning(problem: Problem, lam: Floats, settings: Settings) -> Verdict:
    """The global optimum. An error's ``best`` is a `Verdict`, or None."""
    fine = _SHARE * settings.tol

    def within(left: float, right: float, tol: float) -> Verdict:
        own = replace(problem, statement=turning_within(problem.statement, left, right))
        return solve(own, lam, replace(settings, tol=tol)).whole

    windows = [_Window(0.0, *problem.statement.domain, max(_ROUGH, fine))]
    best: Verdict | None = None
    conflict: InfeasibleError | None = None
    for _ in range(_MOST_WINDOWS):
        claim = best and over_all_cases(best, [window.bound for window in windows])
        if claim and claim.meets(settings.tol):
            return claim
        if not windows:
            assert conflict is not None
            raise conflict
        if time.perf_counter() > settings.deadline:
            raise ConvergenceError(words("The time limit ran out; raise it or <<tol>>."), claim)
        bound, left, right, tol = heapq.heappop(windows)
        cut = (left + right) / 2
        try:
            relaxed = within(left, right, tol)
            bound = max(bound, relaxed.lower_bound)
            turn, cut, depth = _turns(relaxed.curve, left, right)
        except InfeasibleError as error:
            conflict = error
            continue
        except ConvergenceError as error:
            bound = bound if error.best is None else max(bound, error.best.lower_bound)
        else:
            beaten = best is not None and relaxed.cost >= best.cost * (1 - fine)
            if not beaten and (best is None or depth < _NEARLY_ONE_TURN):
                try:
                    found = within(turn, turn, fine)
                    best = found if best is None or found.cost < best.cost else best
                except (InfeasibleError, ConvergenceError):
                    pass  # another turning point may do
            close = best is not None and best.cost - relaxed.cost <= relaxed.gap + fine * best.cost
            if close and (
                tol > fine or over_all_cases(best or relaxed, [bound]).meets(settings.tol)
            ):
                heapq.heappush(windows, _Window(bound, left, right, fine))
                continue
        cut = float(
            np.clip(cut, *np.interp([_OFF_THE_EDGE, 1 - _OFF_THE_EDGE], [0, 1], [left, right]))
        )
        heapq.heappush(windows, _Window(bound, left, cut, tol))
        heapq.heappush(windows, _Window(bound, cut, right, tol))
    raise ConvergenceError(
        words("Too many turning points fit almost equally well; raise <<tol>> or <<lam>>."),
        best and over_all_cases(best, [window.bound for window in windows]),
    )


def _turns(curve: Curve, left: float, right: float) -> tuple[float, float, float]:
    """Where the curve turns in a window; where it turns back the most, and by what share."""
    nu, sign = TURNS[str(curve.statement.turning)]
    powers = sign * curve.output_polynomials(nu - 1)
    knots = curve.knots[(left < curve.knots) & (curve.knots < right)]
    t = np.union1d(
        np.linspace(left, right, _SAMPLES), np.append(knots, (knots[1:] + knots[:-1]) / 2)
    )
    values = curve.evaluate(powers, t)[:, 0]
    dips = (
        np.minimum(np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1])
        - values
    )
    cut = float(t[dips.argmax()]) if dips.any() else (left + right) / 2
    depth = float(dips.max() / (np.ptp(powers[:, 0]) or 1.0))
    for _ in range(2):
        top = int(values.argmax())
        t = np.linspace(t[max(top - 1, 0)], t[min(top + 1, len(t) - 1)], _SAMPLES)
        values = curve.evaluate(powers, t)[:, 0]
    return float(t[values.argmax()]), cut, depth
