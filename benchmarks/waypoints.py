"""Time and memory of `splines.plan` as waypoints grow, with 6 states and 3 inputs."""

import time
from typing import Any

import numpy as np
from common import check, in_new_process, table

import splines
from splines import Bound, Equal

A = np.block([[np.zeros((3, 3)), np.eye(3)], [np.zeros((3, 3)), -0.1 * np.eye(3)]])
B = np.vstack([np.zeros((3, 3)), [[1, 0.2, 0], [0, 1, 0.2], [0.2, 0, 1]]])
C = np.eye(3, 6)
SPEED, THRUST = 1.1, 2.0
FEW = 10  # waypoints: a process that plans for so many holds little but its code


def plan(points: Any) -> splines.Spline:
    limits = [Bound(-SPEED, SPEED, nu=1), *(Bound(-THRUST, THRUST, input=j) for j in range(3))]
    t = np.arange(len(points))
    return splines.plan((A, B, C), domain=(0, t[-1]), constraints=[Equal(t, points), *limits])


def points(count: int) -> Any:
    phases = np.outer(np.arange(count), [0.41, 0.73, 1.1])
    return np.cumsum(np.clip(1.1 * np.sin(phases), -1, 1), axis=0)


def peak(count: int) -> float:
    """The megabytes of a whole process, so that what the C allocates is counted."""
    return in_new_process(f"import waypoints; waypoints.plan(waypoints.points({count}))")[1]


def measure(count: int) -> list[Any]:
    wanted = points(count)
    start = time.perf_counter()
    path = plan(wanted)
    seconds, megabytes = time.perf_counter() - start, peak(count) - peak(FEW)
    t = np.linspace(0, count - 1, 50 * count)
    check(path.guarantee == "proved" and path.cost - path.lower_bound <= 1e-6 * path.cost, "gap")
    check(np.abs(path(np.arange(count)) - wanted).max() < 1e-8, "waypoints")
    check(SPEED - 1e-4 < np.abs(path(t, 1)).max() <= SPEED + 1e-9, "speed limit not just met")
    check(np.abs(path.control(t)).max() <= THRUST + 1e-9, "thrust")
    return [count, seconds, megabytes, 1e3 * seconds / count, 1024 * megabytes / (count - FEW)]


def main() -> None:
    header = "Waypoints", "Time (s)", "Memory (MB)", "ms each", "kB each"
    table("Waypoints", header, map(measure, (500, 5000)))


if __name__ == "__main__":
    main()
