"""The one refinement loop: solve, assess, stop on the gap, refine."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

from .._base.errors import ConvergenceError

Answer_co = TypeVar("Answer_co", covariant=True)

_SECONDS_BEFORE_PROGRESS = 2.0


class Assessment(NamedTuple):
    """Where a subproblem stands after a solve."""

    objective: float
    lower_bound: float
    gap: float  # relative; infinite until there is an acceptable point
    max_violation: float
    rows: int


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
    """

    number: int
    objective: float
    lower_bound: float
    gap: float
    max_violation: float
    rows: int
    seconds: float


class Subproblem(Protocol[Answer_co]):
    """A finite stand-in for a semi-infinite problem that can make itself more faithful."""

    def solve(self, seconds_left: float) -> None:
        """Solve the current finite problem."""

    def assess(self) -> Assessment:
        """Find the worst violations and bound the optimum from both sides."""

    def refine(self) -> bool:
        """Add rows or variables where they help; return False if none would."""

    def answer(self, history: tuple[Iteration, ...]) -> Answer_co:
        """Return the best iterate so far, honestly labelled."""


def refine_to_tolerance(
    subproblem: Subproblem[Answer_co],
    *,
    tol: float,
    max_rounds: int,
    time_limit: float | None = None,
    callback: Callable[[Iteration], object] | None = None,
    progress: bool = False,
) -> Answer_co:
    """Refine until the gap is at most ``tol``, or raise with the best iterate.

    A ``callback`` that returns True stops the solve.
    """
    start = time.perf_counter()
    deadline = start + (float("inf") if time_limit is None else time_limit)
    history: list[Iteration] = []
    with _Progress(progress) as bar:
        while True:
            subproblem.solve(deadline - time.perf_counter())
            state = Iteration(len(history) + 1, *subproblem.assess(), time.perf_counter() - start)
            history.append(state)
            bar.show(state)
            stop_asked = callback is not None and callback(state) is True
            if state.gap <= tol:
                return subproblem.answer(tuple(history))
            if stop_asked:
                cause = "the callback asked to stop"
            elif time.perf_counter() >= deadline:
                cause = f"the time limit of {time_limit:g} s ran out; raise time_limit or tol"
            elif state.number >= max_rounds:
                cause = f"{max_rounds} rounds were not enough; raise tol or try another backend"
            elif not subproblem.refine():
                cause = "refinement stalled at the limit of precision; raise tol or rescale"
            else:
                continue
            if state.gap < float("inf"):
                where = f"at a relative gap of {state.gap:.2g} (tol = {tol:g})"
            else:
                where = "before feasibility and the gap could be shown"
            raise ConvergenceError(
                f"Stopped {where}: {cause}. The best iterate is in this error's `best`.",
                subproblem.answer(tuple(history)),
            )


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
