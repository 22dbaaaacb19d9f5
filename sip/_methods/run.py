"""One call of a solver: its checked options, and the budget that all its loops share."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core.arguments import count, positive, vector
from .._core.linalg import Array
from .._core.loop import (
    STOPPED_BY_CALLBACK,
    Assessment,
    Iteration,
    Outcome,
    asks_to_stop,
    out_of_time,
    refine_to_tolerance,
)
from .._problem.program import Program
from .._problem.result import Result
from .._qp.backends import Backend
from .exchange import Exchange
from .relaxation import Settings
from .state import State

_AUXILIARY_ROUNDS = 60


class Stopped(Exception):
    """The user's callback or limits have ended the call; the one argument says which."""


@dataclass(eq=False)
class Run:
    """The options of both solvers, and how far the call has come."""

    settings: Settings
    theta: Array | None
    max_rounds: int
    time_limit: float | None
    callback: Callable[[Iteration], object] | None
    progress: bool
    began: float
    warns: bool = True
    history: list[Iteration] = field(default_factory=list)
    reached: tuple[Exchange, State] | None = None  # the state to report if the call is stopped

    @staticmethod
    def checked(
        program: Program,
        tol: float,
        backend: Backend,
        theta0: Any,
        max_rounds: int,
        time_limit: float | None,
        callback: Callable[[Iteration], object] | None,
        progress: bool,
    ) -> "Run":
        began = time.perf_counter()
        if positive(tol, "tol") >= 1:
            raise ValueError(f"tol is a relative gap and must be below 1, not {tol!r}.")
        if callback is not None and not callable(callback):
            raise ValueError("callback must be a function of one Iteration, or None.")
        if isinstance(theta0, Result):
            theta0 = theta0.theta
        return Run(
            Settings(float(tol), backend),
            None if theta0 is None else vector(theta0, "theta0", program.size),
            count(max_rounds, "max_rounds"),
            None if time_limit in (None, np.inf) else positive(time_limit, "time_limit"),
            callback,
            progress,
            began,
        )

    @property
    def deadline(self) -> float:
        return self.began + (self.time_limit or np.inf)

    def refine(self, exchange: Exchange, state: State) -> Outcome[State]:
        """Run rounds on the user's problem until it is solved or stalls, or raise Stopped."""

        def record(last: Iteration) -> object:
            self.history.append(replace(last, number=len(self.history) + 1))
            return self.callback and self.callback(self.history[-1])

        outcome = refine_to_tolerance(
            _Watched(exchange, self),
            state,
            tol=-1.0,  # the method says when it has converged
            max_rounds=self.max_rounds - len(self.history),
            time_limit=self.time_limit,
            began=self.began,
            callback=record,
            progress=self.progress,
        )
        if outcome.cause is None or outcome.stalled:
            return outcome
        if "rounds" in outcome.cause:
            raise Stopped(f"{self.max_rounds} rounds were not enough; raise max_rounds or tol")
        raise Stopped(outcome.cause)

    def refine_auxiliary(self, exchange: Exchange, state: State) -> State:
        """Run rounds on a problem that only serves a diagnosis. They are kept in no history."""
        return refine_to_tolerance(
            exchange,
            state,
            tol=-1.0,
            max_rounds=_AUXILIARY_ROUNDS,
            time_limit=self.time_limit,
            began=self.began,
            callback=lambda _: self.check_stop(),
        ).state

    def check_stop(self) -> None:
        """Between steps that are no round, show the callback the last one again, or raise."""
        seconds = time.perf_counter() - self.began
        nothing = Iteration(0, np.inf, -np.inf, np.inf, np.inf, 0, seconds)
        last = replace(self.history[-1], seconds=seconds) if self.history else nothing
        if self.callback and asks_to_stop(self.callback(last)):
            raise Stopped(STOPPED_BY_CALLBACK)
        if time.perf_counter() >= self.deadline:
            raise Stopped(out_of_time(self.time_limit))


@dataclass(frozen=True)
class _Watched:
    """An exchange method that leaves each state with the run."""

    exchange: Exchange
    run: Run

    def solve(self, state: State, deadline: float) -> tuple[State, Assessment]:
        state, assessment = self.exchange.solve(state, deadline)
        self.run.reached = self.exchange, state
        return state, assessment

    def refine(self, state: State) -> State | None:
        return self.exchange.refine(state)
