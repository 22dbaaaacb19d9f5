"""A spline problem as the user stated it: checked, and in the user's units.

A *signal* is a row (n + p,) that stands for the function ``signal @ (x(t), u(t))``.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import NOISE
from .._base.words import words
from .axis import Axis
from .constraints import TURNS
from .data import Data
from .levels import Level
from .system import LinearSystem


@dataclass(frozen=True, eq=False)
class Limit:
    """``sign * (signal - level) <= 0`` throughout a window."""

    name: str
    signal: Floats
    sign: float
    level: Level
    window: tuple[float, float]
    nu: int
    outputs: Floats | None  # the weights (q,), if the signal is a derivative of outputs alone
    strict: bool = False  # the solver is to keep a little clear of it; no claim changes

    @property
    def signals(self) -> Floats:
        return self.signal[None]


@dataclass(frozen=True, eq=False)
class NormLimit:
    """The norm of the signals (r, n + p) is at most ``upper`` throughout a window."""

    name: str
    signals: Floats
    upper: float
    window: tuple[float, float]
    nu: int
    outputs: Floats | None  # the weights (r, q), if the signals are derivatives of outputs alone


@dataclass(frozen=True, eq=False)
class CostTerm:
    """The squared distance of the signals (r, n + p) from a target: its integral, or at the end."""

    signals: Floats
    target: Floats
    at_end: bool


@dataclass(frozen=True, eq=False)
class Pin:
    """``signal(t) == value`` at each of the times t (k,)."""

    name: str
    signal: Floats
    t: Floats
    value: Floats
    nu: int
    outputs: Floats | None


@dataclass(frozen=True, eq=False)
class Statement:
    """Everything that defines a problem, except lambda.

    The last ``hidden`` states are not the user's; they serve a drift, integrals or the period.
    ``price`` is about the lambda of a plan, which sets its unit of cost. ``turning`` names
    a shape with a turning point, whose limits are among the others once ``turn`` is known.
    """

    system: LinearSystem
    data: Data
    axis: Axis
    domain: tuple[float, float]
    limits: tuple[Limit, ...]
    pins: tuple[Pin, ...]
    hidden: int = 0
    periodic: bool = False
    turning: str | None = None
    turn: float | None = None
    norms: tuple[NormLimit, ...] = ()
    costs: tuple[CostTerm, ...] = ()
    price: float = 1.0

    @property
    def requirements(self) -> tuple[Limit | NormLimit, ...]:
        """All that must hold on a window."""
        return (*self.limits, *self.norms)

    def with_columns(self, at: int, count: int) -> "Statement":
        """The same signals, for a system with so many more states or inputs at that place."""

        def wider(own: Any, key: str) -> Any:
            return tuple(
                replace(x, **{key: np.insert(getattr(x, key), [at] * count, 0.0, axis=-1)})
                for x in own
            )

        limits, pins = wider(self.limits, "signal"), wider(self.pins, "signal")
        norms, costs = wider(self.norms, "signals"), wider(self.costs, "signals")
        return replace(self, limits=limits, pins=pins, norms=norms, costs=costs)

    def with_costs(self, costs: tuple[CostTerm, ...]) -> "Statement":
        """Add terms that were stated before any integral added its state."""
        if not costs:
            return self
        at = costs[0].signals.shape[1] - self.system.inputs
        alone = replace(self, limits=(), pins=(), norms=(), costs=costs)
        return replace(self, costs=alone.with_columns(at, self.system.states - at).costs)

    def wrapped(self, t: Floats) -> Floats:
        """Times brought into the domain, if it is a period."""
        start, end = self.domain
        if not self.periodic:
            return t
        return np.where(
            (start <= t) & (t <= end), t, (start + (t - start) % (end - start)).clip(start, end)
        )

    @property
    def span(self) -> tuple[float, float]:
        """Where the curve lives: the domain and the data together."""
        if not self.data.t.size:
            return self.domain
        return min(self.domain[0], self.data.t[0]), max(self.domain[1], self.data.t[-1])


def multiple_of(signal: Floats, other: Floats) -> float:
    """The factor with ``signal == factor * other`` to rounding, or else 0."""
    lead = np.abs(other).argmax()
    factor = signal[lead] / other[lead] if other[lead] else 0.0
    return (
        float(factor) if (np.abs(signal - factor * other) <= NOISE * np.abs(signal)).all() else 0.0
    )


def turning_within(statement: Statement, left: float, right: float) -> Statement:
    """Add the limits that hold wherever from ``left`` to ``right`` the curve turns."""
    (nu, sign), (start, end) = TURNS[str(statement.turning)], statement.domain
    system, limits = statement.system, list(statement.limits)
    signal = system.derivative(
        system.output_signals[0], nu, words("<<shape>> {!r}", statement.turning)
    )
    for window, side in (((start, left), -sign), ((right, end), sign)):
        if window[0] < window[1]:
            name = "y" + "'" * nu + f" {'<=' if side > 0 else '>='} 0 ({statement.turning})"
            level = Level(np.array(window[:1]), np.zeros((1, 1)))
            limits.append(Limit(name, signal, float(side), level, window, nu, np.ones(1)))
    return replace(statement, limits=tuple(limits), turn=left if left == right else None)
