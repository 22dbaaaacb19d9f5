"""The least time of random jerk-limited moves, held against Ruckig's."""

import time

import numpy as np
from common import check, table
from ruckig import InputParameter, Ruckig, Trajectory

import splines
from splines import Bound

MOVES = 200
KINDS = "From rest to rest", "From a motion to rest", "To a speed", "To a speed and an acceleration"


def move(seed):
    """The states (3, axes) at both ends, and the limits (3, axes) on their rates."""
    rng = np.random.default_rng([27, seed])
    axes = rng.integers(1, 8)
    limits = np.array([10 ** rng.uniform(*x, axes) for x in ((-0.3, 0.7), (-0.3, 1), (0, 1.7))])

    def state(sign, moving):
        """With so many rates that are not zero, and able to keep the top speed."""
        own = np.vstack([rng.uniform(-3, 3, axes), np.zeros((2, axes))])
        for i, (speed, acceleration, jerk) in enumerate(limits.T):
            while moving:
                v, a = rng.uniform(-1, 1) * speed, rng.uniform(-1, 1) * acceleration * (moving > 1)
                if abs(v + sign * a * abs(a) / (2 * jerk)) < 0.98 * speed:
                    own[1:, i] = v, a
                    break
        return own

    return state(1, 2 * (seed % 4 > 0)), state(-1, max(seed % 4 - 1, 0)), limits


def by_ruckig(start, goal, limits):
    axes = start.shape[1]
    given, found = InputParameter(axes), Trajectory(axes)
    given.current_position, given.current_velocity, given.current_acceleration = start.tolist()
    given.target_position, given.target_velocity, given.target_acceleration = goal.tolist()
    given.max_velocity, given.max_acceleration, given.max_jerk = limits.tolist()
    Ruckig(axes).calculate(given, found)
    return found.duration


def ours(start, goal, limits):
    k = start.shape[1]
    system = np.eye(3 * k, k=k), np.eye(3 * k)[:, -k:], np.eye(k, 3 * k)
    bounds = [Bound(-top, top, nu=nu + 1, output=i) for (nu, i), top in np.ndenumerate(limits)]
    return splines.plan_fastest(system, x0=start.ravel(), x_end=goal.ravel(), constraints=bounds)


def timed(call, case):
    start = time.perf_counter()
    return call(*case), time.perf_counter() - start


def rows():
    for kind, name in enumerate(KINDS):
        seconds = []
        for seed in range(kind, MOVES, len(KINDS)):
            (least, theirs), (dash, own) = (timed(f, move(seed)) for f in (by_ruckig, ours))
            check(dash.guarantee == "proved" and dash.lower_bound <= least <= dash.cost, seed)
            seconds.append((own, theirs))
        own, theirs = np.transpose(seconds)
        yield (
            name,
            len(own),
            float(np.median(own)),
            float(own.max()),
            1e3 * float(np.median(theirs)),
        )


if __name__ == "__main__":
    table("Moves", ("Kind", "Moves", "Median (s)", "Slowest (s)", "Ruckig's median (ms)"), rows())
