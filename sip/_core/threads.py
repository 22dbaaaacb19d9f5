"""Calling other people's solvers from inside someone else's process."""

import re
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

Answer = TypeVar("Answer")

_GLANCE = 0.1  # seconds between looks for a signal, which not every platform's waits wake for
_GRACE = 0.5  # seconds for a solver to stop by its own time limit, and hand over what it has
_SOLVERS = "ignore", None, Warning, re.compile(r"qpsolvers|osqp|scipy\.sparse|sip\._qp"), 0


def interruptibly(call: Callable[[], Answer], deadline: float) -> Answer:
    """Wait for compiled code in a way that Ctrl-C can end, or a TimeoutError at the deadline.

    The abandoned call runs on in the background until its own limit on iterations or time.
    """
    future: Future[Answer] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not wait([future], _GLANCE).done:
        if time.perf_counter() > deadline + _GRACE:
            raise TimeoutError
    return future.result()


@contextmanager
def quietly() -> Iterator[None]:
    """Ignore the solvers' own warnings, since their answers are measured anyway.

    ``warnings.catch_warnings`` restores a copy of all filters, which threads do out of order.
    """
    filters: Any = warnings.filters
    filters.insert(0, _SOLVERS)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(_SOLVERS)
