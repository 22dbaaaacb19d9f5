"""Predictive control of a cart and pole: a step's time beside CVXPY's, and long noisy runs."""

import time
from pathlib import Path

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
NOISE, STEPS = 0.002, 10_000
LIMITS = [
    Bound(-FORCE, FORCE, input=0),
    Bound(-SPEED, SPEED, state=1, soft=PRICE),
    Bound(-TILT, TILT, state=2, soft=PRICE),
]
SPRING = np.array([[0, 1], [-1, -0.1]]), np.array([[0], [1.0]]), np.eye(1, 2)


def flow(A, B):
    """The state at 51 instants of a period, from the state and the input at its start."""
    both = np.block([[A, B], [np.zeros(len(A) + 1)]])
    return expm(np.linspace(0, PERIOD, 51)[:, None, None] * both)[:, :-1]


FLOW = flow(A, B)


def controller(**options):
    weights = {"Q": Q, "R": R, "Q_end": END}
    system = A, B, np.eye(1, 4)
    return splines.Controller(system, horizon=HORIZON, constraints=LIMITS, **weights, **options)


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


def long_run(ours, flow, noise, hard_speed=np.inf):
    """For each half: the steps' ms, the MB in use at its end, and the speeds in the simulation."""
    rng, x = np.random.default_rng(0), np.zeros(len(noise))
    for first in 0, STEPS // 2:
        times, speeds = np.zeros((2, STEPS // 2))
        for i, k in enumerate(range(first, first + STEPS // 2)):
            goal, began = (-1) ** (k // 125) * np.eye(len(x))[0], time.perf_counter()
            path = ours.step(x, PERIOD * k, reference=goal)
            times[i] = 1e3 * (time.perf_counter() - began)
            states = flow @ np.append(x, u := path.control(PERIOD * k))
            speeds[i] = np.abs(states[:, 1]).max()
            is_kept = abs(u) <= FORCE and speeds[i] <= hard_speed + 1e-9
            check(path.guarantee == "proved" and is_kept, k)
            x = states[-1] + noise * rng.normal(size=len(x))
        memory = int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1024
        steps, at_limit = f"{first + 1:,} to {k + 1:,}", int((speeds > SPEED - 1e-6).sum())
        yield (
            steps,
            *np.quantile(times, [0.5, 0.95]).tolist(),
            f"{memory:.1f}",
            at_limit,
            float(speeds.max()),
        )


def long_runs():
    for row in long_run(controller(hold=PERIOD), FLOW, np.full(4, NOISE)):
        yield "Cart", *row
    limits = [LIMITS[0], Bound(-SPEED, SPEED, state=1)]
    spring = splines.Controller(
        SPRING, horizon=HORIZON, hold=PERIOD, Q=np.diag([1, 0.1]), R=0.01, constraints=limits
    )
    for row in long_run(spring, flow(*SPRING[:2]), np.array([NOISE, 0]), SPEED):
        yield "Spring", *row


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
    header = "Plant", "Steps", "Median (ms)", "95th percentile", "MB", "At 0.6 or past", "Top speed"
    table("Long runs", header, long_runs())
