"""The data, binned into cells and summed up by their moments.

Each pass over the data costs a few vector operations per power, however many cells there are.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import NOISE
from .channel import Channel
from .scaled import Scaled

_BLOCK = 60_000  # points whose temporaries stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Cells:
    """A statement on K cells. The last knot starts a stage of no width, which holds the end."""

    scaled: Scaled
    knots: Floats

    @cached_property
    def widths(self) -> Floats:
        return np.append(self.knots[1:] - self.knots[:-1], 0.0)

    @cached_property
    def largest_inputs(self) -> Floats:
        """The most that constant limits let the size of each input be in each cell, (K, p)."""
        n, p = self.scaled.system.B.shape
        sides = np.full((2, len(self.knots) - 1, p), np.inf)
        for limit in self.scaled.limits:
            if limit.may_jump and limit.level.is_constant and np.count_nonzero(limit.signal) == 1:
                j, (first, last) = (
                    limit.signal.nonzero()[0][0],
                    self.knots.searchsorted(limit.window),
                )
                own = sides[int(limit.signal[j] > 0), first:last, j - n]
                np.minimum(own, abs(limit.level.coefficients[0, 0] / limit.signal[j]), out=own)
        for norm in (x for x in self.scaled.norms if not x.signals[:, :n].any()):
            inverse, rows = np.linalg.pinv(norm.signals[:, n:]), norm.signals[:, n:]
            seen = np.abs(inverse @ rows - np.eye(p)).max(axis=1) <= NOISE
            own = sides[:, slice(*self.knots.searchsorted(norm.window))]
            np.minimum(own, np.where(seen, np.linalg.norm(inverse, axis=1), np.inf), out=own)
        return sides.max(axis=0)

    @cached_property
    def bins(self) -> "list[BinnedChannel]":
        return [one for channel in self.scaled.channels for one in _binned(channel, self.knots)]


def _binned(channel: Channel, knots: Floats) -> "list[BinnedChannel]":
    """The channel in blocks of whole cells, so that the time per point does not grow with size."""
    count = len(channel.tau)
    if count <= 2 * _BLOCK:
        return [BinnedChannel(channel, knots)]
    cut_at = knots[np.searchsorted(knots, channel.tau[::_BLOCK], side="right") - 1]
    edges = np.unique(np.append(np.searchsorted(channel.tau, cut_at), count))
    return [
        BinnedChannel(
            replace(channel, tau=channel.tau[s], y=channel.y[s], weights=channel.weights[s]), knots
        )
        for s in starmap(slice, pairwise(edges))
    ]


class BinnedChannel:
    """A channel on a mesh. Per-cell results cover ``cells``, the stages that hold data."""

    def __init__(self, channel: Channel, knots: Floats) -> None:
        self.channel = channel
        first, last = np.searchsorted(knots, channel.tau[[0, -1]], side="right")
        starts = np.searchsorted(channel.tau, knots[first - 1 : last])
        counts = np.append(starts[1:], len(channel.tau)) - starts
        (used,) = counts.nonzero()
        self.cells, self.starts, self.counts = used + (first - 1), starts[used], counts[used]
        left = knots[self.cells]
        self.on_knots = len(left) == len(channel.tau) and bool((left == channel.tau).all())
        if not self.on_knots:
            widths = np.append(knots[first : last + 1], 2.0)[used] - left
            self.position = channel.tau - self._spread(left)
            self.position /= self._spread(widths)

    def moments(self, values: Floats, degree: int) -> Floats:
        """The sums of ``values * position^i`` in each cell, shape (cells, degree + 1)."""
        sums = np.zeros((degree + 1, len(self.cells)))
        if self.on_knots:
            sums[0] = values
            return sums.T
        for power in range(degree + 1):
            np.add.reduceat(values, self.starts, out=sums[power])
            if power < degree:
                values = np.multiply(values, self.position, out=values if power else None)
        return sums.T

    def values(self, polynomials: Floats) -> Floats:
        """The curve at the data (m,), given its powers (cells, degree + 1)."""
        if self.on_knots:
            return polynomials[:, 0].copy()
        values = self._spread(polynomials[:, -1])
        for power in range(polynomials.shape[1] - 2, -1, -1):
            values *= self.position
            values += self._spread(polynomials[:, power])
        return values

    def staircase_energy(self, forces: Floats) -> Floats:
        """The integral over each cell of R(s)^2, R(s) being the sum of its forces beyond s."""
        beyond = np.cumsum(forces[::-1])[::-1]
        steps = self._spread(np.append(beyond[self.starts[1:]], 0.0))
        beyond -= steps
        np.subtract(self.position[1:], self.position[:-1], out=steps[1:])
        steps[self.starts] = self.position[self.starts]
        steps *= beyond
        steps *= beyond
        return np.add.reduceat(steps, self.starts)

    def _spread(self, per_cell: Floats) -> Floats:
        return np.repeat(per_cell, self.counts)
