"""Whether the steps of an SQP still help."""

from typing import NamedTuple

import numpy as np

from .._core.tolerances import EPS

CONVERGING = EPS**0.5  # below this error each step should at least halve it
_MOST_IDLE_STEPS = 2
_MOST_FLAT_STEPS = 5


class Descent(NamedTuple):
    """The least error in the optimality conditions so far, and counts of the latest steps."""

    negligible: float  # a gain in the cost that is not worth a step
    least: float = np.inf
    idle: int = 0  # steps in a row that did not halve an error that was already small
    flat: int = 0  # those that neither halved the error nor gained anything
    on_box: int = 0  # those that the artificial box held

    def after(self, error: float, gain: float, boxed: bool, rough: bool) -> "Descent":
        """Count one more step. An error from ``rough`` differences sets no record."""
        slow = error > self.least / 2
        return Descent(
            self.negligible,
            self.least if rough else min(self.least, error),
            self.idle + 1 if slow and self.least < CONVERGING else 0,
            self.flat + 1 if slow and gain <= self.negligible else 0,
            self.on_box + 1 if boxed else 0,
        )

    @property
    def stalls(self) -> bool:
        """Whether the error has reached the noise of the derivatives."""
        return self.idle >= _MOST_IDLE_STEPS

    @property
    def drifts(self) -> bool:
        """Whether the steps only move among the points of an optimum that is not unique."""
        return self.flat >= _MOST_FLAT_STEPS
