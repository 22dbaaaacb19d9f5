"""A powered landing beside CVXPY with Clarabel on a time grid, with a constant thrust per step."""

import cvxpy as cp
import numpy as np
from common import check, table, timed

import splines
from splines import Bound, Equal, Norm

START, GRAVITY, THRUST, END = np.array([4, -2, 6, 0, 1, -2.0]), np.array([0, 0, -1.0]), 1.38, 8.0


def ours(tol=1e-6):
    system = np.eye(6, k=3), np.eye(6)[:, 3:], np.eye(3, 6)
    limits = [
        Norm(THRUST, input=np.eye(3)),
        Bound(lower=0, output=2),
        Equal(END, 0),
        Equal(END, 0, 1),
    ]
    drift = np.append(np.zeros(3), GRAVITY)
    return splines.plan(system, domain=(0, END), x0=START, drift=drift, constraints=limits, tol=tol)


def gridded(steps):
    """The cost, the worst violation between the grid points, and Clarabel's own seconds."""
    h, (x, v), u = END / steps, (cp.Variable((steps + 1, 3)) for _ in "xv"), cp.Variable((steps, 3))
    a = u + np.tile(GRAVITY, (steps, 1))
    rules = [x[1:] == x[:-1] + h * v[:-1] + h**2 / 2 * a, v[1:] == v[:-1] + h * a]
    rules += [x[0] == START[:3], v[0] == START[3:], x[-1] == 0, v[-1] == 0]
    rules += [x[:, 2] >= 0, cp.norm(u, axis=1) <= THRUST]
    problem = cp.Problem(cp.Minimize(h * cp.sum_squares(u)), rules)
    problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    s = np.linspace(0, h, 21)[:, None]
    height = x.value[:-1, 2] + s * v.value[:-1, 2] + s**2 / 2 * a.value[:, 2]
    worst = max(-height.min(), np.linalg.norm(u.value, axis=1).max() - THRUST, 0.0)
    return problem.value, worst, problem.solver_stats.solve_time


def rows():
    optimum, t = ours(1e-8).cost, np.linspace(0, END, 200_001)
    seconds, path = timed(ours)
    worst = max(-path(t)[:, 2].min(), np.linalg.norm(path.control(t), axis=1).max() - THRUST, 0.0)
    check(path.guarantee == "proved" and abs(optimum / 13.230836 - 1) < 1e-6, "landing")
    yield "splines.plan", 1e3 * seconds, 1.0, "-", path.cost / optimum - 1, float(worst)
    for steps in (40, 160, 640, 1280):
        theirs, (cost, worst, inside) = timed(gridded, steps)
        times = 1e3 * theirs, theirs / seconds, inside / seconds
        yield f"{steps:,} steps", *times, cost / optimum - 1, float(worst)


if __name__ == "__main__":
    header = (
        "Method",
        "ms",
        "/ ours",
        "Clarabel alone / ours",
        "Error of the cost",
        "Worst violation",
    )
    table("A landing", header, rows())
