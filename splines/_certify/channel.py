"""The data of one output in a frame's units, and what they cost."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Floats
from .._model.losses import SQUARED, Loss

_SATURATED = 300.0  # a latent value that stands for an end of the range of y
_BLOCK = 12_000  # data whose many temporaries stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Channel:
    """Arrays (m,) at increasing times, which are distinct if the loss pools ties.

    A scaled output f costs ``weights * loss(offset + unit * f, y) / unit**2``. A loss without a
    link is itself rescaled, and then f and y are in one unit.
    """

    output: int
    signal: Floats
    tau: Floats
    y: Floats
    weights: Floats
    scatter: float = 0.0  # what tied data cost beyond their means, which no curve can change
    loss: Loss = SQUARED
    offset: float = 0.0
    unit: float = 1.0

    def pooled(self) -> "Channel":
        """The same with one datum for each time, if the loss allows."""
        fresh = self.tau[1:] != self.tau[:-1]
        if fresh.all() or not self.loss.pools:
            return self
        starts = np.append(0, np.flatnonzero(fresh) + 1)
        totals = np.add.reduceat(self.weights, starts)
        means = np.add.reduceat(self.weights * self.y, starts) / totals
        each, link = np.repeat(means, np.diff(starts, append=len(self.y))), self.loss.link
        if link is not None:
            means = means.clip(0, link.top)
            each = link.inward(each).clip(-_SATURATED, _SATURATED)
        scatter = self.loss.total(each, self.y, self.weights) / self.unit**2
        return replace(self, tau=self.tau[starts], y=means, weights=totals, scatter=scatter)

    @cached_property
    def times(self) -> Floats:
        """The distinct times."""
        return self.tau if self.loss.pools else self.tau[np.diff(self.tau, prepend=-1.0) > 0]

    @property
    def start(self) -> Floats:
        """A first guess at f."""
        counts = self.weights / self.weights.min() if self.loss.link else self.weights
        return (self.loss.start(self.y, counts) - self.offset) / self.unit

    def rounded(self, width: float) -> "Channel":
        return replace(self, loss=self.loss.rounded(width)) if width else self

    def _latent(self, f: Floats) -> Floats:
        return f if self.loss.link is None else self.offset + self.unit * f

    @property
    def blocks(self) -> list[slice]:
        return [slice(start, start + _BLOCK) for start in range(0, len(self.y), _BLOCK)]

    def cost(self, f: Floats) -> float:
        parts = (
            self.loss.total(self._latent(f[i]), self.y[i], self.weights[i]) for i in self.blocks
        )
        return sum(parts) / self.unit**2

    def local(self, f: Floats, lagging: Floats) -> tuple[Floats, Floats]:
        """The cost's slope and curvature at each datum."""
        slopes, curvatures = np.empty_like(f), np.empty_like(f)
        for i in self.blocks:
            scale = self.weights[i] / self.unit
            slope, curvature = self.loss.local(self._latent(f[i]), self.y[i], lagging[i] / scale)
            slopes[i], curvatures[i] = scale * slope, self.weights[i] * curvature
        return slopes, curvatures

    @cached_property
    def _box(self) -> list[Floats | None]:
        """The least and the greatest force at each datum, where there is one."""
        return [
            None if np.ndim(end) == 0 and np.isinf(end) else end * self.weights / self.unit
            for end in self.loss.forces(self.y)
        ]

    def admissible(self, forces: Floats) -> Floats:
        """The nearest forces that the cost can exert."""
        low, high = self._box
        forces = forces if low is None else np.maximum(forces, low)
        return forces if high is None else np.minimum(forces, high)

    def conjugate(self, forces: Floats) -> tuple[float, float]:
        """The most that ``forces @ f`` can exceed the cost, and the size of its terms."""
        if (kept := self.admissible(forces)) is not forces and (kept != forces).any():
            return np.inf, np.inf
        own = forces * self.unit / self.weights
        own = own if kept is forces else own.clip(*self.loss.forces(self.y))  # by a rounding
        value, terms = self.loss.conjugate(own, self.y, self.weights)
        if not self.offset:
            return value / self.unit**2, terms / self.unit**2
        moved = self.offset / self.unit * forces
        return value / self.unit**2 - moved.sum(), terms / self.unit**2 + np.abs(moved).sum()
