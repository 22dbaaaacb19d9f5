"""A logarithmic clock for data that crowd towards one end of their range."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._base.arrays import Floats
from .._engine.scaled import Scaled

_CROWDED = 0.15  # of the range, within which half of the distinct t lie


class Warp(NamedTuple):
    """``side * log(side * (t - origin))``; with a side of 0, t itself."""

    side: float = 0.0
    origin: float = 0.0
    nearest: float = 0.0  # the distance of the first datum; before it the clock runs evenly

    def __call__(self, t: Floats) -> Floats:
        if not self.side:
            return t
        ratio = self.side * (t - self.origin) / self.nearest
        return self.side * (np.log(ratio.clip(1)) + (ratio - 1).clip(None, 0))

    def derivatives(self, own: list[Floats], t: Floats) -> list[Floats]:
        """Derivatives 0, 1, ... by t, each (m, q), from those by this clock at times (m,)."""
        if not self.side:
            return own
        distances = self.side * (t - self.origin)
        bends, rates = (
            (distances > self.nearest)[:, None],
            1 / distances.clip(self.nearest)[:, None],
        )
        factors = (polynomial.polyfromroots(self.side * np.arange(n)) for n in range(len(own)))
        return [
            np.where(bends, np.tensordot(x, own[: n + 1], 1), own[n]) * rates**n
            for n, x in enumerate(factors)
        ]

    def back(self, time: Floats) -> Floats:
        if not self.side:
            return time
        time = self.side * time
        return self.origin + self.side * self.nearest * (np.exp(time.clip(0)) + time.clip(None, 0))


def crowded_end(t: Floats) -> float:
    """For distinct sorted t: 1 if they crowd towards the start, -1 towards the end, or else 0."""
    middle = ((t[len(t) // 2] + t[(len(t) - 1) // 2]) / 2 - t[0]) / ((t[-1] - t[0]) or 1.0)
    return 1.0 if middle <= _CROWDED else -1.0 if middle >= 1 - _CROWDED else 0.0


def warped(scaled: Scaled) -> tuple[Warp, Scaled] | None:
    """The same data on such a clock, if they call for one and the system has no time of its own."""
    problem, data = scaled.problem, scaled.problem.data
    t = data.t if (fresh := data.t[1:] > data.t[:-1]).all() else data.t[np.append(True, fresh)]
    timed = problem.pins or problem.ranges or scaled.rate or scaled.profile or not data.is_direct
    if timed or len(t) < problem.system.states + 3:
        return None
    if not (side := crowded_end(t)):
        return None
    ends = np.abs(t - t[0]) if side > 0 else np.abs(t - t[-1])[::-1]
    # The origin of a geometric series, from its first, middle and last terms.
    centre = np.median(ends)
    nearest = max(centre**2 / (ends[-1] - 2 * centre), ends[1] / 10)
    warp = Warp(side, t[0 if side > 0 else -1] - side * nearest, nearest)
    moved = replace(data, t=warp(data.t))
    span = warp(np.array(problem.span))
    try:
        return warp, Scaled.of(
            replace(problem.with_term(moved), domain=tuple(span), requirements=())
        )
    except ValueError:  # only the limits fix the initial state
        return None
