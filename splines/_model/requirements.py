"""What a curve must satisfy.

A *signal* is a row (n + p,) that stands for the function ``signal @ (x(t), u(t))``. Every
requirement has ``signals``, the ``times`` at which a cell must end, and `mapped`, which restates it
for a larger or a smaller system. ``outputs`` holds the signal's weights on the outputs, if it is
derivative ``nu`` of those alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import NOISE
from .functionals import Functionals
from .levels import Level

Window = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Requirement:
    """The base of all requirements. ``signal`` is one row, or several (r, n + p) for a norm."""

    name: str
    signal: Floats
    nu: int
    outputs: Floats | None

    @property
    def signals(self) -> Floats:
        return self.signal if self.signal.ndim > 1 else self.signal[None]

    @property
    def times(self) -> Floats:
        raise NotImplementedError

    def mapped(self, columns: Floats, outputs: Floats) -> Self:
        """The same where the rows on (x, u) and on y are multiplied by these matrices."""
        weights = None if self.outputs is None else self.outputs @ outputs
        weights = weights if weights is not None and weights.any() else None
        return replace(self, signal=self.signal @ columns, outputs=weights)

    def convex_parts(self) -> "tuple[Requirement, ...]":
        """The limits, pins and ranges that follow from it."""
        return (self,)


@dataclass(frozen=True, eq=False)
class Cone(Requirement):
    """What must hold at every instant of a window, against a level."""

    level: Level
    window: Window

    sign: ClassVar[float] = 1.0
    strict: ClassVar[bool] = False
    price: ClassVar[float] = np.inf  # of passing the level by 1 for a time of 1

    @property
    def origin(self) -> Floats:
        """What is subtracted from the signals (r,) before they are held against the level."""
        return np.zeros(len(self.signals))

    @property
    def times(self) -> Floats:
        return np.append(self.window, self.level.starts)

    @cached_property
    def as_row(self) -> Floats:
        """For one signal and a constant level: (a, b) of ``a @ (x, u) <= b``, end to end."""
        return self.sign * np.append(self.signal, self.level.coefficients[0, 0])

    def within(self, start: float, end: float) -> Self:
        """The same on the part of its window from ``start`` to ``end``."""
        start, end = max(self.window[0], start), min(self.window[1], end)
        if (start, end) == self.window:
            return self
        return replace(self, window=(start, end), level=self.level.from_time(start, end))


@dataclass(frozen=True, eq=False)
class Limit(Cone):
    """``sign * (signal - level) <= 0``."""

    sign: float = 1.0  # type: ignore[misc]
    strict: bool = False  # type: ignore[misc]  # the solver is to keep a little clear of it


@dataclass(frozen=True, eq=False)
class SoftLimit(Cone):
    """A cost of ``price`` times the integral of ``max(sign * (signal - level), 0)``.

    It stands among the requirements, since to drop it relaxes a problem as to drop those does.
    """

    sign: float = 1.0  # type: ignore[misc]
    price: float = 1.0  # type: ignore[misc]


@dataclass(frozen=True, eq=False)
class NormLimit(Cone):
    """The Euclidean distance of the signals from a centre (r,), or zero, is at most the level."""

    centre: Floats | None = None

    @property
    def origin(self) -> Floats:
        return super().origin if self.centre is None else self.centre


@dataclass(frozen=True, eq=False)
class Hold(Requirement):
    """One input is constant from each of the increasing times t to the next, and after the last."""

    t: Floats

    @property
    def times(self) -> Floats:
        return self.t


@dataclass(frozen=True, eq=False)
class Pin(Requirement):
    """``signal(t) == value`` at each of the times t (k,)."""

    t: Floats
    value: Floats

    @property
    def times(self) -> Floats:
        return self.t


@dataclass(frozen=True, eq=False)
class Range(Requirement):
    """Each functional of a signal of the state lies from ``lower`` to ``upper``, both (k,)."""

    functionals: Functionals
    lower: Floats
    upper: Floats

    @property
    def times(self) -> Floats:
        return self.functionals.times

    def describe(self, index: int, show: Any) -> str:
        """One of them in words, given a function that writes a time."""
        start, end = map(show, self.functionals.extents[:, index])
        lower, upper = self.lower[index], self.upper[index]
        words = f"the integral of {self.name} from {start} to {end}"
        if lower == upper:
            return f"{words} = {lower:.10g}"
        return (
            f"{lower:.10g} <= " * bool(lower > -np.inf)
            + words
            + f" <= {upper:.10g}" * bool(upper < np.inf)
        )


class Period(Range):
    """A signal has the same value at both ends of the domain."""

    @staticmethod
    def of(signal: Floats, domain: Window) -> "Period":
        ends = Functionals(
            1, np.zeros(2, np.intp), np.array(domain), np.array([-1.0, 1]), np.zeros(2)
        )
        return Period("the period", signal, 0, None, ends, np.zeros(1), np.zeros(1))

    def describe(self, index: int, show: Any) -> str:
        return self.name


def multiple_of(signal: Floats, other: Floats) -> float:
    """The factor with ``signal == factor * other`` to rounding, or else 0."""
    lead = np.abs(other).argmax()
    factor = signal[lead] / other[lead] if other[lead] else 0.0
    return (
        float(factor) if (np.abs(signal - factor * other) <= NOISE * np.abs(signal)).all() else 0.0
    )
