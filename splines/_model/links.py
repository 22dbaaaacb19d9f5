"""From the system's output to the user's y, where a loss puts a function between the two."""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from .._base.arrays import Floats

_MOST_NUDGES = 64


@dataclass(frozen=True)
class Link:
    """y is the logistic function of the output if ``top`` is 1, and its exponential if inf."""

    top: float

    def outward(self, latent: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(latent) if self.top == np.inf else 1 / (1 + np.exp(-latent))

    def inward(self, y: Any) -> Any:
        """Infinite at and beyond the ends of y's range."""
        y = np.clip(y, 0.0, self.top)
        with np.errstate(divide="ignore"):
            return np.log(y) if self.top == np.inf else np.log(y) - np.log1p(-y)

    def level(self, y: float, sign: float) -> float:
        """The latent level within which the floats of y keep an upper (1) or lower (-1) limit."""
        level = float(self.inward(y))
        for _ in range(_MOST_NUDGES):
            if not (np.isfinite(level) and sign * (self.outward(level) - y) > 0):
                break
            level -= sign * float(np.spacing(max(abs(level), 1.0)))
        return level

    def derivatives(self, latent: list[Floats]) -> list[Floats]:
        """Derivatives 0, 1, ... of y from those of the output, by Leibniz's rule."""
        y = [self.outward(latent[0])]
        rest = [np.ones_like(y[0]) if self.top == np.inf else self.outward(-latent[0])]
        rates: list[Floats] = []  # of dy / d(latent), which is y * rest
        for n in range(len(latent) - 1):
            rates.append(_leibniz(y, rest, n))
            y.append(_leibniz(rates, latent[1:], n))
            rest.append(-y[-1] / self.top)
        return y


def _leibniz(first: list[Floats], second: list[Floats], n: int) -> Floats:
    return np.sum([comb(n, k) * first[k] * second[n - k] for k in range(n + 1)], axis=0)


LOGIT, LOG = Link(1.0), Link(np.inf)
