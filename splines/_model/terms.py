"""The terms of a cost, other than the data."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._base.arrays import Floats
from .levels import Level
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
    """The squared distance of the signals (r, n + p) from a target: its integral, or at the end."""

    signals: Floats
    target: Floats
    at_end: bool

    def of_part(self, part: Part) -> Self:
        own = self.signals[:, part.columns].any(axis=1)
        return replace(self, signals=self.signals[own][:, part.columns], target=self.target[own])
