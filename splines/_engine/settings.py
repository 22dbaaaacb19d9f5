"""What a user asks of a solve, checked."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sip._shared import EPS, Backend

from .._base.arrays import Floats, as_floats, as_fraction
from .._base.words import refusal
from .._stage.backends import stage_backend

_BRIEFLY = 2.0  # seconds; such a step takes a tenth as a rule


@dataclass(frozen=True)
class Settings:
    """What the user asked for; ``curves`` is how many such problems are being solved."""

    backend: Backend
    tol: float
    time_limit: float | None
    began: float
    curves: int = 1
    patient: bool = True  # otherwise it is only a try, not worth many rounds or a proved conflict
    start: Floats | None = None  # knots that a like problem needed, in the user's t

    @staticmethod
    def checked(backend: str | None, tol: Any, time_limit: Any, options: Any = None) -> "Settings":
        chosen = stage_backend(backend, options)
        if (tol := as_fraction(tol, "tol")) < EPS:
            raise refusal("<<tol>> = {:g} is finer than a float; use 1e-10 or more.", tol)
        if time_limit is not None:
            seconds = as_floats(time_limit, "time_limit")
            if seconds.ndim or not seconds > 0 or isinstance(time_limit, bool | str):
                raise refusal(
                    "time_limit must be a positive number of seconds, not {!r}.", time_limit
                )
            time_limit = float(seconds)
        return Settings(chosen, tol, time_limit, time.perf_counter())

    @property
    def deadline(self) -> float:
        return self.began + (self.time_limit or np.inf)

    def briefly(self) -> "Settings":
        """For a step that only improves an answer, and is not worth a backend going in circles."""
        seconds = min(time.perf_counter() + _BRIEFLY, self.deadline) - self.began
        return replace(self, time_limit=seconds, patient=False)
