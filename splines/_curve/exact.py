"""Values that keep constant bounds and a direction exactly, in the floats that users get.

A proof leaves a limit broken by rounding at most. Here the values at the knots are put in order
and within the bounds, and each cell is clipped to them. In a monotone cell the polynomial is
tilted until it truly is monotone, and evaluated in twice the precision, so that rounding it to a
float keeps the order. Each value depends on its own t alone.
"""

from dataclasses import dataclass

import numpy as np

from sip.toolkit import from_power, upper_bound

from .._base.arrays import Floats
from .._base.polynomials import differentiate
from .._base.tolerances import EPS, TINY
from .._model.problem import Problem
from .._model.requirements import multiple_of
from .._native.points import Pieces
from .frame import Frame


@dataclass(frozen=True, eq=False)
class ExactSignal:
    """One signal: its powers (K, d + 1), its values at the knots, and any bounds in each cell."""

    powers: Floats
    at_knots: Floats
    bounds: tuple[Floats, Floats] | None = None
    monotone: bool = False  # anywhere

    def pieces(self, frame: Frame, knots: Floats) -> Pieces:
        """The same as a function of t."""
        bounds = np.full((2, len(self.powers)), [[-np.inf], [np.inf]])
        bounds = bounds if self.bounds is None else np.array(self.bounds)
        span = frame.start, frame.length
        return Pieces(span, knots, self.powers, self.at_knots, bounds, self.monotone)

    def keeping(
        self, problem: Problem, frame: Frame, knots: Floats, signal: Floats
    ) -> "ExactSignal":
        """Make exact what the statement's constant limits say of this signal and its slope."""
        low, high = _bounds(problem, frame, knots, signal)
        rising = falling = np.zeros(len(self.powers), bool)
        if not signal[problem.system.states :].any():
            slopes = _bounds(problem, frame, knots, problem.system.derivative(signal, 1, "nu"))
            rising, falling = slopes[0, 1::2] >= 0, slopes[1, 1::2] <= 0
        monotone = rising | falling
        if not (monotone.any() or np.isfinite([low, high]).any()):
            return self
        least, most = _raised(low[::2], rising, falling), -_raised(-high[::2], falling, rising)
        values = _raised(np.clip(self.at_knots, least, most), rising, falling)
        low = np.where(monotone, np.minimum(values[:-1], values[1:]), low[1::2])
        high = np.where(monotone, np.maximum(values[:-1], values[1:]), high[1::2])
        powers = _tilted(self.powers, rising * 1.0 - falling)
        return ExactSignal(powers, values, (low, high), bool(monotone.any()))


def _bounds(problem: Problem, frame: Frame, knots: Floats, signal: Floats) -> Floats:
    """The constant lower and upper bounds on a signal, at knot 0, in cell 0, at knot 1, ..."""
    sides = np.full((2, 2 * len(knots) - 1), np.inf)
    for x in problem.envelopes:
        if x.is_stepped and not x.is_norm and (ratio := multiple_of(x.signals[0], signal)):
            cover, own = x.on(knots, frame.start, frame.length), sides[int(ratio > 0)]
            at = np.append(2 * cover.knots, 2 * cover.cells + 1)
            own[at] = np.minimum(own[at], np.append(cover.values, cover.levels) / abs(ratio))
    return np.array([0.0 - sides[0], sides[1] + 0.0])


def _raised(values: Floats, rising: np.ndarray, falling: np.ndarray) -> Floats:
    """The least values (K + 1,) above these that rise and fall across the marked cells."""
    values = values.copy()
    for marked, step in ((rising, 1), (falling, -1), (rising, 1)):
        edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
        for first, last in edges.reshape(-1, 2):
            run = values[first : last + 1][::step]
            np.maximum.accumulate(run, out=run)
    return values


def _tilted(powers: Floats, direction: Floats) -> Floats:
    """Add to each cell about the least slope that makes it move in its direction throughout."""
    cells = np.flatnonzero(direction)
    if powers.shape[1] == 1 or not cells.size:
        return powers
    against = -direction[cells, None] * differentiate(powers[cells])
    rounding = 2 * (powers.shape[1] + 2) * EPS * np.abs(against).sum(axis=1)
    sampled = against @ np.vander(np.linspace(0, 1, 9), against.shape[1], increasing=True).T
    target, bernstein = 2 * sampled.max(axis=1).clip(0) + rounding + TINY, from_power(against)
    bound = upper_bound(bernstein, target)
    while (loose := np.flatnonzero(bound > target)).size:
        target[loose] *= 16
        bound[loose] = upper_bound(bernstein[loose], target[loose])
    powers = powers.copy()
    powers[cells, 1] += direction[cells] * (bound + rounding).clip(0)
    return powers
