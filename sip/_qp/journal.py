"""What a solve asked of its backends, noted only while someone keeps a journal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from .problem import FiniteQP, Scaling, UnitQP


@dataclass(frozen=True)
class Journal:
    """The backend and the seconds of each call and, if wanted, the QPs that had a solution."""

    keeps_qps: bool
    calls: list[tuple[str, float]] = field(default_factory=list)
    qps: list[UnitQP] = field(default_factory=list)


_open: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextmanager
def journal(keeps_qps: bool = False) -> Iterator[Journal]:
    """Keep a journal of this thread's solves."""
    token = _open.set(opened := Journal(keeps_qps))
    try:
        yield opened
    finally:
        _open.reset(token)


def note_call(backend: str, seconds: float) -> None:
    """Note one call of a backend."""
    if opened := _open.get():
        opened.calls.append((backend, seconds))


def note_qp(make: Callable[[], FiniteQP]) -> None:
    """Offer a QP that has a solution to `sip.Recording.of`. It is made only if that is running.

    Examples
    --------
    >>> qp = toolkit.FiniteQP(np.eye(2), -np.ones(2))
    >>> len(Recording.of(toolkit.note_qp, lambda: qp))
    1
    """
    if (opened := _open.get()) and opened.keeps_qps:
        opened.qps.append(Scaling(make()).unit)
