"""The terms of a cost, other than the data."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._base.arrays import Floats
from .levels import Level, Levels
from .requirements import SoftLimit, Window
from .system import Part


class Term:
    """The base of all terms."""

    @property
    def times(self) -> Floats:
        """Where a cell must end."""
        return np.empty(0)

    def of_part(self, part: Part) -> Self:
        """Its share for a part of the system that it does not tie to the rest."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Energy(Term):
    """The integral of ``profile(t) * sum(lam * u^2)``, with ``lam`` (p,).

    A profile is positive and at most about 1. ``given`` is the user's own form of the product.
    """

    lam: Floats
    profile: Level | None = None
    given: Any = None

    @property
    def times(self) -> Floats:
        return np.empty(0) if self.profile is None else self.profile.starts

    def of_part(self, part: Part) -> Self:
        return replace(self, lam=self.lam[part.inputs])

    def within(self, start: float, end: float) -> Self:
        return replace(self, profile=self.profile and self.profile.from_time(start, end))


@dataclass(frozen=True, eq=False)
class StateCost(Term):
    """The squared distance of the signals (r, n + p) from a target: its integral, or at the end.

    The target is constant (r,), plus any part that is ``moving``.
    """

    signals: Floats
    target: Floats
    at_end: bool
    moving: Levels | None = None

    @property
    def times(self) -> Floats:
        return np.empty(0) if self.moving is None else self.moving.starts

    def of_part(self, part: Part) -> Self:
        own = self.signals[:, part.columns].any(axis=1)
        return replace(
            self,
            signals=self.signals[own][:, part.columns],
            target=self.target[own],
            moving=self.moving and self.moving.mixed(np.eye(len(self.target))[own]),
        )


@dataclass(frozen=True, eq=False)
class Fuel(Term):
    """The integral of ``sum(prices * abs(u))``, with prices (p,)."""

    prices: Floats

    def of_part(self, part: Part) -> Self:
        return replace(self, prices=self.prices[part.inputs])

    def as_soft_limits(self, states: int, span: Window) -> list[SoftLimit]:
        """The size of an input is the amount by which it passes zero, upwards or downwards."""
        signals, zero = np.eye(states + len(self.prices))[states:], Level.constant(0.0, span[0])
        return [
            SoftLimit("fuel", signal, 0, None, zero, span, sign, price)
            for signal, price in zip(signals, self.prices.tolist(), strict=True)
            for sign in (-1.0, 1.0)
            if price
        ]
