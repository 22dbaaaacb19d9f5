"""A t axis for scores between 0 and 1, on which the system runs in their logit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from .._base.arrays import Floats
from .axis import Axis
from .links import LOGIT
from .log_axis import CONTROL_FACTOR

_BEYOND_FLOATS = 750.0  # a logit that no score but 0 or 1 has


@dataclass(frozen=True)
class LogitAxis(Axis):
    """A score of 0 stands at ``zero``, and one of 1 at ``one``. It takes no limits or windows."""

    zero: float = -_BEYOND_FLOATS
    one: float = _BEYOND_FLOATS

    scale = "logit"

    @staticmethod
    def around(scores: Floats) -> "LogitAxis":
        """With 0 and 1, where they occur, a little beyond the other scores."""
        inner, step = LOGIT.inward(scores[(scores > 0) & (scores < 1)]), np.log(CONTROL_FACTOR)
        return LogitAxis(
            zero=float(inner.min() - step) if scores.min() == 0 else -_BEYOND_FLOATS,
            one=float(inner.max() + step) if scores.max() == 1 else _BEYOND_FLOATS,
        )

    def to_floats(self, t: Any, name: str) -> Floats:
        t = super().to_floats(t, name)
        return np.asarray(LOGIT.inward(t).clip(self.zero, self.one) + (t - t.clip(0, 1)))

    def from_floats(self, days: Any) -> Any:
        days = np.asarray(days)
        scores = np.where(days < self.one, LOGIT.outward(days) * (days > self.zero), 1.0)
        return np.where(np.isfinite(days), scores, days)[()]

    def show(self, value: float) -> str:
        return f"{self.from_floats(value):.10g}"

    def to_plot(self, values: Floats) -> Any:
        return LOGIT.outward(values)

    def stretch(self, values: Floats) -> Floats:
        return np.asarray(LOGIT.outward(values) * LOGIT.outward(-values))

    def orders_for(self, nu: int) -> range:
        return range(nu + 1)

    def derivative(self, own: list[Floats], values: Floats) -> Floats:
        # With s = p (1 - p), s^n d^n/dp^n is a sum of derivatives by the logit, times polynomials.
        s, none, factors = Polynomial([0, 1, -1]), Polynomial([0]), [Polynomial([1])]
        for n in range(nu := len(own) - 1):
            pairs = zip([none, *factors], [*factors, none], strict=True)
            factors = [lower + s * x.deriv() - n * s.deriv() * x for lower, x in pairs]
        scores, moves = LOGIT.outward(values), (values > self.zero) & (values < self.one)
        total = sum(x(scores)[:, None] * y for x, y in zip(factors, own, strict=True))
        with np.errstate(over="ignore", divide="ignore"):
            return np.asarray(total / np.where(moves, self.stretch(values), np.inf)[:, None] ** nu)
