"""One timed solve, with any way of falling short as a status."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from .._core.errors import InfeasibleError, SIPError, UnboundedError
from .._methods.uniform import GridTooLargeError
from .._problem.result import Result
from .._qp.journal import journal
from .isolation import apart

_QUICK = 0.3  # seconds; a shorter run is repeated, and its best time kept
_REPEATS = 3
_STATUSES = {
    InfeasibleError: "infeasible",
    UnboundedError: "unbounded",
    GridTooLargeError: "too large",
}


class Outcome(NamedTuple):
    """``calls`` has the backend and the seconds of each call; None if the run was lost."""

    status: str
    seconds: float
    result: Result | None = None
    message: str = ""
    calls: list[tuple[str, float]] | None = None


def attempt(solve: Callable[..., Result], time_limit: float) -> Outcome:
    """Time a solve in a process of its own."""
    start = time.perf_counter()
    outcomes, status, message = apart(partial(_repeated, solve, time_limit), time_limit)
    if status is not None:
        return Outcome(status, time.perf_counter() - start, None, message)
    return min(outcomes, key=lambda outcome: (outcome.result is not None, outcome.seconds))


def _repeated(solve: Callable[..., Result], time_limit: float) -> Iterator[Outcome]:
    for _ in range(_REPEATS):
        yield (outcome := _once(solve, time_limit))
        if outcome.result is None or outcome.seconds > _QUICK:
            break


def _once(solve: Callable[..., Result], time_limit: float) -> Outcome:
    start = time.perf_counter()
    with journal() as kept:
        try:
            result = solve(time_limit=time_limit)
        except (SIPError, GridTooLargeError) as error:
            seconds = time.perf_counter() - start
            status = _STATUSES.get(type(error), "time limit" if seconds >= time_limit else "failed")
            return Outcome(status, seconds, None, str(error), kept.calls)
    return Outcome("solved", time.perf_counter() - start, result, "", kept.calls)
