"""Small fits, many fits, plans and filters, each beside the fastest tool for an easier problem."""

import sys
from functools import partial

import minsnap_trajectories as minsnap
import numpy as np
import pm_remez
from common import by_turns, check, check_increasing, sample, table
from csaps import csaps

import sip
import splines
from splines import Bound, Equal


def smoothing(t, y, lam):
    return csaps(t, y, smooth=1 / (1 + lam))


def one_fit(points, lam):
    t, y = sample(points)
    ours = partial(splines.fit, t, y, shape="increasing", lam=lam)
    check_increasing(curve := ours(), t, y)
    return by_turns(ours, partial(smoothing, t, y, curve.lam))


def many_curves(count):
    """The call that fits so many curves, and their data."""
    tables = [sample(100, seed=seed) for seed in range(count)]
    (t, y), groups = np.hstack(tables), np.arange(count).repeat(100)

    def ours():
        curves = splines.fit_groups(t, y, groups, shape="increasing", n_jobs=1)
        check(len(curves) == count, "groups")
        check_increasing(curves[count - 1], *tables[-1])

    return ours, tables


def many_fits(count=500):
    ours, tables = many_curves(count)
    return by_turns(ours, lambda: [smoothing(*own, 1e-4) for own in tables], least=3)


def evaluation(at):
    curve = splines.fit(*sample(100), shape="increasing", lam=1e-4)
    ours, theirs = (lambda f=f: [f(x) for x in at] for f in (curve, curve.to_ppoly()))
    check(np.abs(np.subtract(ours(), theirs())).max() < 1e-9, "values")
    return by_turns(ours, theirs) / len(at)


def snap_problem(count):
    """The call that plans, its times and places, and its limits by derivative."""
    t = np.arange(count, dtype=float)
    places = np.cumsum(np.random.default_rng(0).normal(size=(count, 3)), axis=0)
    system = np.eye(12, k=3), np.eye(12)[:, 9:], np.eye(3, 12)
    through = [Equal(t, places), *(Equal(t[[0, -1]], 0, nu) for nu in (1, 2))]
    plan = partial(splines.plan, system, domain=t[[0, -1]])
    grid, free = np.linspace(0, t[-1], 100 * count), plan(constraints=through)
    tops = {nu: 0.9 * np.abs(free(grid, nu)).max() for nu in (1, 2)}
    ours = partial(plan, constraints=through + [Bound(-x, x, nu) for nu, x in tops.items()])
    return ours, t, places, tops


def snap(count=100):
    ours, t, places, tops = snap_problem(count)
    path, grid = ours(), np.linspace(0, t[-1], 100 * count)
    for nu, top in tops.items():
        check(0.999 * top < np.abs(path(grid, nu)).max() <= top, "the limits bind and hold")
    check(path.guarantee == "proved" and np.abs(path(t) - places).max() < 1e-7, "waypoints")
    rest = {"velocity": np.zeros(3), "acceleration": np.zeros(3)}
    points = [
        minsnap.Waypoint(s, x, **(rest if s in t[[0, -1]] else {}))
        for s, x in zip(t, places, strict=True)
    ]
    options = {"idx_minimized_orders": 4, "num_continuous_orders": 4, "algorithm": "closed-form"}
    return by_turns(ours, partial(minsnap.generate_trajectory, points, 7, **options))


def least_time(axes=7):
    """From rest to rest under limits on speed, acceleration and jerk."""
    system = np.eye(3 * axes, k=axes), np.eye(3 * axes)[:, -axes:], np.eye(axes, 3 * axes)
    start, goal = np.zeros((2, 3 * axes))
    goal[:axes] = np.random.default_rng(0).uniform(-2, 2, axes)
    jerks = [Bound(-20, 20, input=j) for j in range(axes)]
    limits = [Bound(-1, 1, nu=1), Bound(-2, 2, nu=2), *jerks]
    fastest = partial(splines.plan_fastest, system, x0=start, x_end=goal, constraints=limits)
    least = np.abs(goal).max() + 1 / 2 + 2 / 20  # the cruise, and what starting and stopping add
    check(abs(fastest().cost / least - 1) < 1e-3, "the least time")
    limits = limits + [Equal(1.1 * least, x, state=j) for j, x in enumerate(goal)]
    return by_turns(
        fastest, lambda: splines.plan(system, domain=(0, 1.1 * least), x0=start, constraints=limits)
    )


def stop_band(taps):
    """The transition narrows with the length, so that the ripple stays near 1e-3."""
    return 0.4 + 6.5 / (taps - 1)


def minimax_design(taps):
    n, stop = taps // 2 + 1, stop_band(taps)
    error = np.outer(np.eye(n)[0], np.eye(n + 1)[n])

    def design():
        families = [
            sip.TrigonometricFamily(sign * np.eye(n, n + 1) - error, None, sign * gain, band)
            for gain, band in ((1, (0, 0.4 * np.pi)), (0, (stop * np.pi, np.pi)))
            for sign in (1, -1)
        ]
        return sip.solve_exchange(sip.SemiInfiniteQP(None, np.eye(n + 1)[n], families))

    return design


def minimax(taps):
    design = minimax_design(taps)
    remez = partial(pm_remez.remez, taps, [0, 0.2, stop_band(taps) / 2, 0.5], [1, 0])
    result, found = design(), remez()
    check(
        result.guarantee == "proved" and abs(result.objective / found.weighted_error - 1) < 0.02,
        "ripple",
    )
    return by_turns(design, remez, least=1 if taps > 2000 else 5)


WORK = {
    "Increasing fit of 100 points, lambda 1e-4": ("csaps", partial(one_fit, 100, 1e-4)),
    "The same, lambda chosen": ("csaps, lambda given", partial(one_fit, 100, None)),
    "500 such curves, lambda chosen": ("csaps, lambda given", many_fits),
    "100,000 points, lambda chosen": ("csaps, lambda given", partial(one_fit, 100_000, None)),
    "100,000 points, lambda 1e-10": ("csaps", partial(one_fit, 100_000, 1e-10)),
    "Values at a million points": ("PPoly", partial(evaluation, [np.linspace(0.1, 0.9, 10**6)])),
    "A value at one point": ("PPoly", partial(evaluation, np.linspace(0.1, 0.9, 100).tolist())),
    "Minimum snap, 100 waypoints": ("minsnap-trajectories", snap),
    "Least time of 7 axes": ("our plan for a tenth more time", least_time),
    **{f"Minimax, {n:,} taps": ("pm-remez", partial(minimax, n)) for n in (101, 501, 1001, 2001)},
}


def rows(words):
    for name, (peer, work) in WORK.items():
        if not words or any(word in name for word in words):
            ours, theirs = work()
            yield name, peer, 1e3 * ours, ours / theirs


if __name__ == "__main__":
    table(
        "Some" if sys.argv[1:] else "Against the fastest",
        ("Work", "Peer", "Ours (ms)", "Ours / peer"),
        rows(sys.argv[1:]),
    )
