"""The one refinement loop: solve, assess, stop on the gap, refine."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._base.errors import ConvergenceError
from .._model.result import Iteration

State = TypeVar("State")

STALLED = "refinement stalled at the limit of precision; raise tol"

_SECONDS_BEFORE_PROGRESS = 2.0


class Assessment(NamedTuple):
    """Where a method stands after a solve."""

    objective: float
    lower_bound: float
    gap: float  # relative; infinite until there is an acceptable point
    max_violation: float
    rows: int


class Method(Protocol[State]):
    """Frozen settings, and the two steps that take one state to the next."""

    def solve(self, state: State, deadline: float) -> tuple[State, Assessment]:
        """Solve the finite problem, and have the checker assess what it proposes."""

    def refine(self, state: State) -> State | None:
        """Add rows or variables where they help; None if none would."""


@dataclass(frozen=True)
class Outcome(Generic[State]):
    """The last state, and why the loop stopped if that was short of the tolerance."""

    state: State
    history: tuple[Iteration, ...]
    cause: str | None = None

    def error(self, tol: float, best: object, cause: str | None = None) -> ConvergenceError:
        """Return the error that says how far the loop came."""
        if (gap := self.history[-1].gap) < float("inf"):
            where = f"at a relative gap of {gap:.2g} (tol = {tol:g})"
        else:
            where = "before feasibility and the gap could be shown"
        return ConvergenceError(
            f"Stopped {where}: {cause or self.cause}. The best iterate is in this error's `best`.",
            best,
        )


def refine_to_tolerance(
    method: Method[State],
    state: State,
    *,
    tol: float,
    max_rounds: int,
    time_limit: float | None = None,
    began: float | None = None,
    earlier: Sequence[Iteration] = (),
    callback: Callable[[Iteration], object] | None = None,
    progress: bool = False,
) -> Outcome[State]:
    """Refine until the gap is at most ``tol``. A ``callback`` that returns True stops the loop.

    A solve that goes on from an earlier one gives the time that it ``began``, and those rounds.
    """
    start = began or time.perf_counter()
    deadline = start + (float("inf") if time_limit is None else time_limit)
    history = list(earlier)
    with _Progress(progress) as bar:
        while True:
            state, assessment = method.solve(state, deadline)
            history.append(Iteration(len(history) + 1, *assessment, time.perf_counter() - start))
            bar.show(history[-1])
            said = callback(history[-1]) if callback is not None else None
            if assessment.gap <= tol:
                cause = None
            elif isinstance(said, bool | np.bool_) and said:
                cause = "the callback asked to stop"
            elif time.perf_counter() >= deadline:
                cause = f"the time limit of {time_limit:g} s ran out; raise time_limit or tol"
            elif len(history) >= max_rounds:
                cause = f"{max_rounds} rounds were not enough; raise tol or try another backend"
            elif (refined := method.refine(state)) is None:
                cause = STALLED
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
