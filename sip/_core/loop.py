"""The one refinement loop: solve, assess, stop on the gap, refine."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .errors import ConvergenceError

State = TypeVar("State")

_STALLED = "refinement stalled at the limit of precision; raise tol"
_SECONDS_BEFORE_PROGRESS = 2.0


@dataclass(frozen=True)
class Iteration:
    """One round of refinement, as kept in a history and passed to a callback.

    Attributes
    ----------
    number : int
        Counted from 1.
    objective, lower_bound, gap : float
        The bounds on the optimum so far, and their relative distance.
    max_violation : float
        The worst violation of this round's finite solution.
    rows : int
        Inequality rows in this round's finite QP.
    seconds : float
        Time since the solve began.

    Examples
    --------
    >>> solve_exchange(example("tfi2").problem).history[0].number
    1
    """

    number: int
    objective: float
    lower_bound: float
    gap: float
    max_violation: float
    rows: int
    seconds: float


class Assessment(NamedTuple):
    """Where a `Method` stands after a solve.

    Attributes
    ----------
    objective, lower_bound : float
    gap : float
        Their relative distance; ``inf`` until there is an acceptable point.
    max_violation : float
    rows : int
        The size of the finite problem.
    converged : bool
        True ends the loop with a gap above ``tol``, where rounding allows no smaller one.

    Examples
    --------
    >>> Assessment(2.0, 1.0, gap=0.5, max_violation=0.0, rows=8).gap
    0.5
    """

    objective: float
    lower_bound: float
    gap: float
    max_violation: float
    rows: int
    converged: bool = False


class Method(Protocol[State]):
    """A discretization, as the two steps that `refine_to_tolerance` alternates.

    The state is any value of the method's own. No base class is needed.

    Examples
    --------
    The area of the unit circle lies between two polygons. The state is their number of sides:

    >>> class Polygons:
    ...     def solve(self, sides, deadline):
    ...         outer = sides * np.tan(np.pi / sides)
    ...         inner = sides * np.sin(2 * np.pi / sides) / 2
    ...         return sides, Assessment(outer, inner, 1 - inner / outer, 0.0, sides)
    ...
    ...     def refine(self, sides):
    ...         return 2 * sides
    >>> refine_to_tolerance(Polygons(), 6, tol=2e-3).state
    96
    """

    def solve(self, state: State, deadline: float) -> tuple[State, Assessment]:
        """Solve the finite problem and assess it, by ``deadline`` on `time.perf_counter`."""

    def refine(self, state: State) -> State | None:
        """Add rows or unknowns where they help; return None if none would."""


@dataclass(frozen=True)
class Outcome(Generic[State]):
    """How `refine_to_tolerance` ended.

    Attributes
    ----------
    state : object
        The state after the last solve.
    history : tuple of Iteration
    cause : str or None
        Why the loop stopped short of the tolerance; None if it did not.

    Examples
    --------
    >>> last = Iteration(1, 2.0, 1.0, 0.5, 0.0, 8, 0.01)
    >>> print(Outcome(None, (last,), "the callback asked to stop").error(1e-8, best=None))
    Stopped at a relative gap of 0.5 (tol = 1e-08): the callback asked to stop.
    """

    state: State
    history: tuple[Iteration, ...]
    cause: str | None = None

    @property
    def stalled(self) -> bool:
        """Whether the method itself found nothing more to refine."""
        return self.cause == _STALLED

    def error(self, tol: float, best: object, cause: str | None = None) -> ConvergenceError:
        """Return the error that says how far the loop came, with another ``cause`` if given."""
        gap = self.history[-1].gap if self.history else np.inf
        return stopped(gap, tol, str(cause or self.cause), best)


def stopped(gap: float, tol: float, cause: str, best: object) -> ConvergenceError:
    """Return the error for a solve that ended at this gap."""
    if gap < np.inf:
        where = f"at a relative gap of {gap:.2g} (tol = {tol:g})"
    else:
        where = "before feasibility and the gap could be shown"
    pointer = "" if best is None else " The best iterate is in this error's `best`."
    return ConvergenceError(f"Stopped {where}: {cause}.{pointer}", best)


def asks_to_stop(answer: object) -> bool:
    """Tell whether a callback's return value is True. Other truthy values do not count."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


def out_of_time(time_limit: float | None) -> str:
    """Return the cause of a stop at the time limit."""
    return f"the time limit of {time_limit:g} s ran out; raise time_limit or tol"


STOPPED_BY_CALLBACK = "the callback asked to stop"


def refine_to_tolerance(
    method: Method[State],
    state: State,
    *,
    tol: float,
    max_rounds: int = 200,
    time_limit: float | None = None,
    began: float | None = None,
    callback: Callable[[Iteration], object] | None = None,
    progress: bool = False,
) -> Outcome[State]:
    """Alternate a method's ``solve`` and ``refine`` until its gap is at most ``tol``.

    The exchange method, the uniform grid and the mesh of ``splines`` all run in this loop.

    Parameters
    ----------
    method : Method
    state : object
        The method's first state.
    tol : float
    max_rounds : int
    time_limit : float, optional
        In seconds.
    began : float, optional
        The `time.perf_counter` from which the time limit counts; by default, now.
    callback : callable, optional
        Gets an `Iteration` after each round, and may return True to stop the loop.
    progress : bool
        Whether to show a counter on standard error once the loop has run for two seconds.

    Returns
    -------
    Outcome
        Falling short of ``tol`` does not raise: see its ``cause``.

    Examples
    --------
    >>> class Halving:
    ...     def solve(self, gap, deadline):
    ...         return gap, Assessment(1.0, 1.0 - gap, gap, 0.0, 0)
    ...
    ...     def refine(self, gap):
    ...         return gap / 2
    >>> outcome = refine_to_tolerance(Halving(), 1.0, tol=0.1)
    >>> len(outcome.history), outcome.cause
    (5, None)
    """
    start = time.perf_counter() if began is None else began
    deadline = start + (np.inf if time_limit is None else time_limit)
    history: list[Iteration] = []
    with _Progress(progress) as bar:
        while True:
            state, assessment = method.solve(state, deadline)
            seconds = time.perf_counter() - start
            history.append(Iteration(len(history) + 1, *assessment[:5], seconds))
            bar.show(history[-1])
            answer = callback(history[-1]) if callback is not None else None
            if assessment.gap <= tol or assessment.converged:
                cause = None
            elif asks_to_stop(answer):
                cause = STOPPED_BY_CALLBACK
            elif time.perf_counter() >= deadline:
                cause = out_of_time(time_limit)
            elif len(history) >= max_rounds:
                cause = f"{max_rounds} rounds were not enough; raise tol or try another backend"
            elif (refined := method.refine(state)) is None:
                cause = _STALLED
            else:
                state = refined
                continue
            return Outcome(state, tuple(history), cause)


class _Progress:
    """A counter on standard error that appears only once a solve has run for a while."""

    def __init__(self, enabled: bool) -> None:
        self._bar = None
        if enabled:
            from tqdm import tqdm

            self._bar = tqdm(unit=" rounds", delay=_SECONDS_BEFORE_PROGRESS, leave=False)

    def __enter__(self) -> "_Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, state: Iteration) -> None:
        if self._bar is not None:
            self._bar.set_postfix(gap=f"{state.gap:.1e}", rows=state.rows, refresh=False)
            self._bar.update()
