"""Reading a monotone curve backwards."""

import numpy as np

from sip.toolkit import from_power, upper_bound

from .._base.arrays import Floats
from .._base.polynomials import horner
from .._base.tolerances import EPS
from .._base.words import refusal
from .curve import Curve

FLAT = 1e-7  # of the curve's rise over the length of its domain


class MonotoneOutput:
    """One output on the domain, turned to rise."""

    def __init__(self, curve: Curve, output: int) -> None:
        self.frame, self.domain = curve.frame, curve.problem.domain
        knots = curve.trajectory.knots
        first, last = np.searchsorted(knots, self.frame.scaled_time(np.array(self.domain)))
        self.knots = knots[first : last + 1]
        powers = curve.output_polynomials()[first:last, :, output]
        self.ends = float(powers[0, 0]), float(powers[-1].sum())
        self.direction = 1.0 if self.ends[1] >= self.ends[0] else -1.0
        self.powers = self.direction * powers
        observed = curve.problem.data.latent(output)
        spread = max(abs(self.ends[1] - self.ends[0]), np.ptp(observed) if observed.size else 0.0)
        self.reach = FLAT * spread + 8 * EPS * max(map(abs, self.ends))
        self.flat_slope = self.reach / (self.domain[1] - self.domain[0])
        self.slopes = self.direction * from_power(
            curve.output_polynomials(1)[first:last, :, output]
        )
        if (upper_bound(-self.slopes, self.flat_slope) > self.flat_slope).any():
            raise refusal(
                "The curve is not monotone, so it has no inverse; fit it with "
                "<<shape='increasing'>> or <<shape='decreasing'>>."
            )

    def first_times(self, y: Floats) -> Floats:
        """The first t (m,) at which the curve reaches each y; -inf or inf past either end."""
        y = self.direction * y
        levels = np.maximum.accumulate(self.powers[:, 0])
        cell = np.maximum(np.searchsorted(levels, y) - 1, 0)
        position = np.zeros(len(y))
        for bit in 0.5 ** np.arange(1, 54):
            position += bit * (horner(self.powers, cell, position + bit) < y)
        tau = self.knots[cell] + position * np.diff(self.knots)[cell]

        flat = np.abs(self.slopes).max(axis=1) <= self.flat_slope
        edges = np.diff(flat.astype(int), prepend=0, append=0)
        starts, ends = np.flatnonzero(edges == 1), np.flatnonzero(edges == -1)
        if starts.size:
            blur = self.reach / 1000  # a flat stretch is level only to rounding
            tops = np.maximum.accumulate(self.powers[ends - 1].sum(axis=1)) + blur
            tops[-1] += self.reach * (ends[-1] == len(flat))
            stretch = np.minimum(np.searchsorted(tops, y), len(tops) - 1)
            on_flat = (y >= levels[starts[stretch]] - blur) & (y <= tops[stretch])
            tau = np.where(on_flat, self.knots[starts[stretch]], tau)
        t = np.clip(self.frame.user_time(tau), *self.domain)
        t[y < self.direction * self.ends[0] - self.reach] = -np.inf
        t[y > self.direction * self.ends[1] + self.reach] = np.inf
        return np.where(np.isnan(y), np.nan, t)
