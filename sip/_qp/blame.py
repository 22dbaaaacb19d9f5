"""Telling a backend's failure from the problem's, by trying another."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from .._base.errors import ConvergenceError

NOT_ACCURATE = (
    "The problem has a solution to this tolerance, but {} did not find it: that backend cannot "
    "reach the accuracy. Use another backend; {} does."
)


def one_that_can(failed: str, others: Mapping[str, Callable[[], Any]]) -> str | None:
    """Return the name of the first of the other solves that succeeds."""
    for name, solve in others.items():
        with suppress(ConvergenceError):
            if name != failed:
                solve()
                return name
    return None
