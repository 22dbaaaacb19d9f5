"""Every path through a solver ends when it is told to. The clock here counts calls of g."""

import sys
import time
from functools import partial

import numpy as np
import pytest

import sip
from sip._methods import exchange

SOLVERS = {"exchange": sip.solve_exchange, "grid": partial(sip.solve_uniform, intervals=3000)}


def problem(kind, tick=lambda: None):
    """Each kind takes another path: an optimum, a conflict, a ray, or a curve without a ray."""
    waves = np.arange(1, 6)

    def g(x, t):
        tick()
        bowl = x[1] ** 2 - x[0] * (kind == "curve") + x[0] ** 2 * (kind in ("optimum", "conflict"))
        return bowl + x[2:] @ x[2:] + np.cos(np.outer(t - 0.777, waves)) @ x[1:] / 9 - 1

    q, lb = -np.eye(6)[int(kind == "curve")], np.full(6, -np.inf)
    lb[1] = 3.0 if kind == "conflict" else -np.inf
    return sip.SemiInfiniteQP(None, q, sip.NonlinearFamily(g, (0, 3), convex=True), lb=lb)


KINDS = ["optimum", "conflict", "ray", "curve"]


class Clock:
    def __init__(self):
        self.calls = 0

    def tick(self):
        self.calls += 1

    def __call__(self):
        return self.calls / 100


def calls_of_a_whole_solve(solve, kind):
    clock = Clock()
    try:
        solve(problem(kind, clock.tick))
    except (sip.InfeasibleError, sip.UnboundedError):
        assert kind != "optimum"
    return clock.calls


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_time_limit_holds_at_every_stage(kind, solver, monkeypatch):
    whole = calls_of_a_whole_solve(SOLVERS[solver], kind)
    for share in (0.05, 0.3, 0.6):
        monkeypatch.setattr(time, "perf_counter", clock := Clock())
        limit = share * whole / 100
        with pytest.raises(sip.ConvergenceError, match="time limit"):
            SOLVERS[solver](problem(kind, clock.tick), time_limit=limit)
        assert clock() <= limit + 1.05


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", KINDS)
def test_no_round_follows_a_request_to_stop(kind, solver, monkeypatch):
    events, honest = [], exchange.Exchange.solve

    def counted(*arguments):
        events.append("round")
        return honest(*arguments)

    def callback(last, stop_at=np.inf):
        events.append("asked")
        return events.count("asked") >= stop_at

    monkeypatch.setattr(exchange.Exchange, "solve", counted)
    calls_of_a_whole_solve(partial(SOLVERS[solver], callback=callback), kind)
    asked = events.count("asked")
    assert asked >= events.count("round") - 2  # a round that finds its QP infeasible ends early
    for stop_at in {1, asked // 2 or 1}:
        events.clear()
        with pytest.raises(sip.ConvergenceError, match="callback"):
            SOLVERS[solver](problem(kind), callback=partial(callback, stop_at=stop_at))
        assert events[-1] == "asked" and events.count("asked") == stop_at


@pytest.mark.parametrize("kind", KINDS)
def test_an_auxiliary_solve_starts_no_other(kind):
    depths = []

    def tick():
        frame, depth = sys._getframe(), 0
        while frame := frame.f_back:
            depth += frame.f_code is sip.refine_to_tolerance.__code__
        depths.append(depth)

    try:
        sip.solve_exchange(problem(kind, tick))
    except (sip.InfeasibleError, sip.UnboundedError):
        assert kind != "optimum"
    assert 1 <= max(depths) <= 2
