"""Predictive control of a cart and pole: a step's time beside CVXPY's, and a long noisy run."""

import time
import tracemalloc

import cvxpy as cp
import numpy as np
from common import check, table
from scipy.linalg import expm, solve_continuous_are

import splines
from splines import Bound

A = np.array([[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 11, 0.0]])
B, Q, R = np.array([[0], [1], [0], [-1.0]]), np.diag([1, 0.1, 1, 0.1]), 0.1
END = solve_continuous_are(A, B, Q, R)
PERIOD, HORIZON, FORCE, SPEED, TILT, PRICE = 0.05, 2.0, 2.0, 0.6, 0.1, 100
HARD_SPEED, NOISE, STEPS = 0.7, 0.002, 10_000
LIMITS = [
    Bound(-FORCE, FORCE, input=0),
    Bound(-SPEED, SPEED, state=1, soft=PRICE),
    Bound(-TILT, TILT, state=2, soft=PRICE),
]
# The state at 51 instants of a period, from the state and the input at its start.
FLOW = expm(np.linspace(0, PERIOD, 51)[:, None, None] * np.block([[A, B], [np.zeros(5)]]))[:, :4]


def controller(limits=LIMITS, **options):
    weights = {"Q": Q, "R": R, "Q_end": END}
    system = A, B, np.eye(1, 4)
    return splines.Controller(system, horizon=HORIZON, constraints=limits, **weights, **options)


def gridded():
    """The same with 40 held inputs and limits at the samples, compiled once."""
    now, x, u = cp.Parameter(4), cp.Variable((4, 41)), cp.Variable((1, 40))
    excess = cp.sum(cp.pos(cp.abs(x[1]) - SPEED) + cp.pos(cp.abs(x[2]) - TILT))
    running = cp.sum_squares(np.sqrt(Q) @ x[:, :-1]) + R * cp.sum_squares(u) + PRICE * excess
    rules = [x[:, 0] == now, x[:, 1:] == FLOW[-1] @ cp.vstack([x[:, :-1], u]), cp.abs(u) <= FORCE]
    return now, cp.Problem(cp.Minimize(PERIOD * running + cp.quad_form(x[:, -1], END)), rules)


def beside_cvxpy(noise, **options):
    """Five runs of 100 steps to rest, from 1.5 to 2 away. The first step of each is left out."""
    (now, peer), rng, seconds = gridded(), np.random.default_rng(0), []
    for start in np.linspace(1.5, 2, 5):
        ours, x = controller(**options), np.array([start, 0, 0, 0])
        for k in range(100):
            now.value, began = x, time.perf_counter()
            path, between = ours.step(x, PERIOD * k), time.perf_counter()
            value = peer.solve(cp.CLARABEL)
            seconds += [(between - began, time.perf_counter() - between)] * (k > 0)
            check(path.guarantee == "proved" and path.cost < 1.1 * value + 1e-3, "a step")
            x = path.state(PERIOD * (k + 1)) + noise * rng.normal(size=4)
    ours, theirs = np.transpose(seconds)
    usual, late = np.quantile(ours, [0.5, 0.95])
    return float(1e3 * usual), *(float(x / np.median(theirs)) for x in (usual, late))


def long_run(traced):
    """For each quarter: the steps' seconds or the bytes in use, the top speed, and soft passes."""
    ours = controller([*LIMITS, Bound(-HARD_SPEED, HARD_SPEED, state=1)], hold=PERIOD)
    rng, x, rows = np.random.default_rng(0), np.zeros(4), np.zeros((STEPS, 3))
    if traced:
        tracemalloc.start()
    for k in range(STEPS):
        goal, began = [(-1) ** (k // 125), 0, 0, 0], time.perf_counter()
        path = ours.step(x, PERIOD * k, reference=goal)
        spent = tracemalloc.get_traced_memory()[0] if traced else time.perf_counter() - began
        states = FLOW @ np.append(x, u := path.control(PERIOD * k))
        rows[k] = spent, np.abs(states[:, 1]).max(), np.abs(states[:, 1]).max() > SPEED + 1e-6
        check(path.guarantee == "proved" and abs(u) <= FORCE and rows[k, 1] <= HARD_SPEED + 1e-9, k)
        x = states[-1] + NOISE * rng.normal(size=4) * [1, 0, 1, 1]  # a kick could pass a hard limit
    tracemalloc.stop()
    return rows.reshape(4, -1, 3)


def quarters():
    for i, (timed, traced) in enumerate(zip(long_run(False), long_run(True), strict=True)):
        steps = f"{i * STEPS // 4 + 1:,} to {(i + 1) * STEPS // 4:,}"
        times = (1e3 * np.quantile(timed[:, 0], [0.5, 0.95])).tolist()
        memory = float(np.median(traced[:, 0])) / 1024
        yield steps, *times, memory, int(timed[:, 2].sum()), float(timed[:, 1].max())


if __name__ == "__main__":
    settings = {
        "Free, no noise": beside_cvxpy(0.0),
        "Held, no noise": beside_cvxpy(0.0, hold=PERIOD),
        "Free, noise": beside_cvxpy(NOISE),
        "Held, noise": beside_cvxpy(NOISE, hold=PERIOD),
        "Held, noise, `tol=1e-3`": beside_cvxpy(NOISE, hold=PERIOD, tol=1e-3),
    }
    header = "Input", "Median step (ms)", "/ CVXPY's median", "95th percentile / CVXPY's median"
    table("A step", header, ((name, *row) for name, row in settings.items()))
    header = "Steps", "Median (ms)", "95th percentile", "kB in use", "Past 0.6", "Top speed"
    table("A long run", header, quarters())
