"""A goal that no input reaches at any time: it breaks a limit, or a mode cannot get there.

A mode z follows ``z' = pole * z + push``. If the limits on the inputs bound the push, there may be
a level between the start and the goal that z cannot cross.
"""

import numpy as np

from sip import InfeasibleError

from .._base.arrays import Floats
from .._base.tolerances import FEASIBILITY, NOISE
from .._model.journey import Journey
from .._model.problem import Problem
from .._model.requirements import NormLimit
from .arrival import excess_at, is_blind


def broken_at_an_end(journey: Journey) -> InfeasibleError | None:
    """The error, if the start or the goal itself breaks a limit on the state."""
    n, inputs = len(journey.start), np.zeros(journey.limits.system.inputs)
    ends = ("x0", journey.start, journey.free[:, :0]), ("x_end", journey.end, journey.free)
    for name, state, free in ends:
        for x, excess in excess_at(journey.limits, np.append(state, inputs)).items():
            is_known = not x.signals[:, n:].any() and is_blind(x.signals[:, :n], free)
            if excess > FEASIBILITY and is_known:
                message = f"{name} itself breaks {x.name}; loosen that, or move {name}."
                return InfeasibleError(message, conflict=((x.name, 0.0),))
    return None


def unreachable(journey: Journey) -> InfeasibleError | None:
    """The error, if a mode that the goal fixes shows it."""
    problem, start, goal = journey.limits, journey.start, journey.end
    A, B, n = problem.system.A, problem.system.B, problem.system.own_states
    A, B, drift = A[:n, :n], B[:n], A[:n, n:].sum(axis=1)
    poles, vectors = np.linalg.eig(A.T)
    modes = [*zip(poles, vectors.T, strict=True), *zip(A.diagonal(), np.eye(n), strict=True)]
    for pole, row in modes:
        if (np.abs(row @ A - pole * row) > NOISE * (np.abs(row) @ np.abs(A))).any():
            continue
        if not is_blind(row, journey.free[:n]):
            continue
        first, last = row @ start[:n], row @ goal[:n]
        if abs(last - first) <= FEASIBILITY * np.abs(row) @ (abs(start[:n]) + abs(goal[:n])):
            continue
        gains, pushed = row @ B, row @ drift
        gains[np.abs(gains) <= NOISE * np.abs(row) @ np.abs(B)] = 0
        if pole.imag:  # only its size can be held back
            push = abs(pushed) + np.hypot(_swing(problem, gains.real), _swing(problem, gains.imag))
            first, last = abs(first), abs(last)
            sign = np.sign(last - first) * (abs(last - first) > FEASIBILITY * (first + last))
        else:
            sign = np.sign((last - first).real)
            push = sign * pushed.real + _most(problem, sign * gains.real)
        pulls = sign * pole.real * np.array([first, last]).real
        # Where the speed is zero at an end, the mode only draws near it.
        if sign and (pulls + push + FEASIBILITY * (abs(push) + abs(pulls)) <= 0).any():
            names = [x.name for x in problem.cones]
            return InfeasibleError(
                f"No input reaches x_end at any time: the mode with the pole {pole:.4g} cannot "
                f"get there under {', '.join(names) or 'these dynamics'}. Loosen the limits, or "
                "choose another x_end.",
                conflict=tuple((name, 0.0) for name in names),
            )
    return None


def _swing(problem: Problem, gains: Floats) -> float:
    return max(_most(problem, gains), _most(problem, -gains))


def _most(problem: Problem, gains: Floats) -> float:
    """A bound on ``gains @ u``, from the limits on single inputs or from any one norm."""
    n, used = problem.system.states, gains != 0
    sides = np.full((2, len(gains)), np.inf)  # the most of u, and of -u
    for limit in problem.limits:
        if np.count_nonzero(limit.signal) == 1 and limit.signal[n:].any():
            j = limit.signal[n:].nonzero()[0][0]
            rate = limit.sign * limit.signal[n + j]
            level = limit.sign * limit.level.coefficients[0, 0] / abs(rate)
            sides[int(rate < 0), j] = min(sides[int(rate < 0), j], level)
    bounds = [float(np.abs(gains[used]) @ np.where(gains > 0, *sides)[used])]
    for norm in (
        x for x in problem.cones if isinstance(x, NormLimit) and not x.signals[:, :n].any()
    ):
        mix = np.linalg.lstsq(norm.signals[:, n:].T, gains)[0]
        if np.abs(mix @ norm.signals[:, n:] - gains).max() <= NOISE * np.abs(gains).max():
            radius = norm.level.coefficients[0, 0]
            bounds.append(float(radius * np.linalg.norm(mix) + mix @ norm.origin))
    return min(bounds)
