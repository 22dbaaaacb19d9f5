"""What a user asks of a solve, checked."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from sip.toolkit import Backend

from .._base.arrays import Floats, as_floats, as_fraction
from .._base.words import refusal
from .._stage.backends import stage_backend


@dataclass(frozen=True)
class Settings:
    """What the user asked for."""

    backend: Backend
    tol: float
    time_limit: float | None
    began: float
    is_relaxation: bool = False  # of a search, which needs no knot at every datum
    thorough: bool = True  # otherwise it is only a try, not worth many rounds or a proved conflict
    start: Floats | None = None  # knots that a like problem needed, in the user's t

    @staticmethod
    def checked(backend: str | None, tol: Any, time_limit: Any, options: Any = None) -> "Settings":
        chosen = stage_backend(backend, options)
        tol = as_fraction(tol, "tol")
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
