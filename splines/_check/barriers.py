"""A goal that no input reaches at any time: it breaks a limit, or a mode cannot get there.

A mode z follows ``z' = pole * z + push``. If the limits on the inputs bound the push, there may be
a level between the start and the goal that z cannot cross. A sum of stable modes stays within the
sum of their ranges, and a state whose rate a limit keeps to one sign moves only one way.
"""

import numpy as np

from sip import InfeasibleError

from .._base.arrays import Floats
from .._base.tolerances import FEASIBILITY, NOISE
from .._model.journey import Journey
from .._model.problem import Problem
from .._model.requirements import NormLimit
from .arrival import cannot_rise, excess_at, is_blind

_WORST_BASIS = 1e6  # the condition number of the modes, beyond which their inverse is not trusted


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
    """The error, if the dynamics and the limits show it without a solve."""
    why = _held_mode(journey)
    for pin, row, value in zip(journey.goal, journey.rows, journey.values, strict=True):
        way = value - row @ journey.start
        if why or abs(way) <= FEASIBILITY * (abs(value) + np.abs(row) @ np.abs(journey.start)):
            continue
        sign = np.sign(way)
        if cannot_rise(journey.limits, sign * row):
            why = f"{pin.name} cannot {'rise' if way > 0 else 'fall'}"
        elif (most := _ceiling(journey, sign * row)) < sign * value:
            why = f"{pin.name} stays {'below' if way > 0 else 'above'} {sign * most:.4g}"
    if not why:
        return None
    names = [x.name for x in journey.limits.cones]
    return InfeasibleError(
        f"No input reaches x_end at any time: {why} under {', '.join(names) or 'these dynamics'}. "
        "Loosen the limits, or choose another x_end.",
        conflict=tuple((name, 0.0) for name in names),
    )


def _ceiling(journey: Journey, row: Floats) -> float:
    """A bound on ``row @ x`` at all times, if all the states that drive it are stable."""
    system, n = journey.limits.system, journey.limits.system.own_states
    own = row[:n] != 0
    for _ in range(n):
        own |= system.A[:n, :n][own].any(axis=0)
    (states,) = own.nonzero()
    A, drift = system.A[np.ix_(states, states)], system.A[states, n:].sum(axis=1)
    poles, V = np.linalg.eig(A)
    if not states.size or (decays := -poles.real).min() <= 0 or np.linalg.cond(V) > _WORST_BASIS:
        return np.inf
    W, ranges = np.linalg.inv(V), []
    modes = poles, W @ journey.start[states], W @ system.B[states], W @ drift
    for pole, first, gains, pushed in zip(*modes, strict=True):
        rest = -pushed / pole  # where it settles without an input
        if pole.imag:
            push = _reach(journey.limits, gains)
            down = up = max(abs(first - rest), push / -pole.real)
        else:
            down, up = (
                max(s * (first - rest).real, _most(journey.limits, s * gains.real) / -pole.real)
                for s in (-1, 1)
            )
        ranges.append((rest, down, up))
    rests, downs, ups = np.transpose(ranges)
    size, shares = np.abs([rests, downs, ups]).sum(axis=0).max(), row[states] @ V
    # Rounding leaves the modes a little coupled.
    coupling = np.abs(W @ A @ V - np.diag(poles)) + NOISE * np.abs(W) @ np.abs(A) @ np.abs(V)
    leak = (coupling.sum(axis=1) / decays).max()
    if not (leak < 0.5 and np.isfinite(size)):
        return np.inf
    sides = np.real(np.where(shares.real > 0, ups, downs)) + (2 * leak + FEASIBILITY) * size
    return float((shares @ rests).real + np.abs(shares) @ sides + row[n:].sum())


def _held_mode(journey: Journey) -> str | None:
    """In words, a mode that the goal fixes and that cannot get there."""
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
            push = abs(pushed) + _reach(problem, gains)
            first, last = abs(first), abs(last)
            sign = np.sign(last - first) * (abs(last - first) > FEASIBILITY * (first + last))
        else:
            sign = np.sign((last - first).real)
            push = sign * pushed.real + _most(problem, sign * gains.real)
        pulls = sign * pole.real * np.array([first, last]).real
        # Where the speed is zero at an end, the mode only draws near it.
        if sign and (pulls + push + FEASIBILITY * (abs(push) + abs(pulls)) <= 0).any():
            return f"the mode with the pole {pole:.4g} cannot get there"
    return None


def _reach(problem: Problem, gains: Floats) -> float:
    """A bound on ``abs(gains @ u)``, for complex gains."""
    real, imag = (max(_most(problem, x), _most(problem, -x)) for x in (gains.real, gains.imag))
    return float(np.hypot(real, imag))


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
