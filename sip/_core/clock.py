"""A deadline that reaches every long loop of a solve, however deep it lies."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf

_deadline: ContextVar[float] = ContextVar("deadline", default=inf)


class OutOfTime(BaseException):
    """The deadline has passed. Like KeyboardInterrupt, it passes any ``except Exception``."""


@contextmanager
def abort_after(deadline: float) -> Iterator[None]:
    """Make `check_time` raise in this thread once `time.perf_counter` passes the deadline."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    """Raise OutOfTime if the deadline has passed."""
    if time.perf_counter() > _deadline.get():
        raise OutOfTime
