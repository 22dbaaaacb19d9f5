"""Random plans with fuel, soft limits, centred norms, a moving reference and held inputs.

A random input is simulated first, and the hard limits are laid around what it does, so no lower
bound may exceed its cost. Each problem is solved again in other coordinates and units.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import PPoly
from soak.steered import NODES, false_pair, integrated

import splines
from splines import Bound, Equal, Norm

TOL, NEGLIGIBLE = 1e-6, 1e-12
FINE = (np.arange(4000) + 0.5) / 4000  # of a cell, for the integrals that have kinks
TO_FINE = np.polynomial.legendre.legvander(2 * FINE - 1, 11) @ np.linalg.inv(
    np.polynomial.legendre.legvander(2 * NODES - 1, 11)
)


@dataclass(frozen=True)
class Case:
    A: Any
    B: Any
    drift: Any
    end: float
    x0: Any
    Q: Any
    Q_end: Any
    R: Any
    fuel: Any
    reference: PPoly
    hold: float | None
    x_end: Any = None
    norms: tuple = ()  # (rows on the input, upper, centre)
    bounds: tuple = ()  # (row on (x, u), upper, window, soft)
    planted: float = np.inf
    change: Any = None  # of the state's coordinates, the unit of t, and that of the cost


def simulated(case, knots, control):
    """The cost, (x, u) at some times, those times, and the last state."""
    t, w, x, u, last = integrated(case, knots, control)
    miss, final = x - case.reference(t), last - case.reference(case.end)
    running = ((miss @ case.Q) * miss).sum(axis=1) + ((u @ case.R) * u).sum(axis=1)
    total, both = w @ running + final @ case.Q_end @ final, np.hstack([x, u])
    cells, widths = both.reshape(len(knots) - 1, len(NODES), -1), np.diff(knots)
    middles = knots[:-1] + widths / 2
    for j, price in enumerate(case.fuel, len(case.A)):
        total += price * widths @ np.abs(cells[:, :, j] @ TO_FINE.T).mean(axis=1)
    for row, top, (start, end), soft in case.bounds:
        inside = widths * ((start < middles) & (middles < end))
        total += (soft or 0) * inside @ (cells @ row @ TO_FINE.T - top).clip(0).mean(axis=1)
    return total, both, t, last


def generate(seed):
    rng = np.random.default_rng([9, seed])
    p, order = rng.choice([1, 1, 2]), rng.choice([1, 2, 2, 3])
    n, end = p * order, rng.uniform(1, 5)
    A, B = np.eye(n, k=p), np.eye(n)[:, -p:]
    A[-p:] = rng.choice([0, 0.3, 1]) * (rng.normal(size=(p, n)) / np.sqrt(n) - 0.5 * np.eye(n)[-p:])

    def square(size, rank):
        root = rng.normal(size=(rank, size)) * 10 ** rng.uniform(-1, 0.5)
        return root.T @ root

    fuel = 10 ** rng.uniform(-1, 1, p) * (rng.random(p) < 0.6)
    R = np.diag(10 ** rng.uniform(-2, 0, p) * ((fuel == 0) | (rng.random(p) < 0.5)))
    R += square(p, rng.integers(2)) * R.diagonal().all()
    breaks = np.append(0, np.sort(np.append(rng.uniform(0, end, rng.integers(3)), end)))
    reference = PPoly(rng.normal(size=(rng.integers(1, 4), len(breaks) - 1, n)), breaks)
    hold = end / rng.choice([8, 20, rng.uniform(8, 30)]) if rng.random() < 0.3 else None
    weights = square(n, rng.integers(n + 1)), square(n, rng.integers(n + 1)), R, fuel
    drift, x0 = rng.normal(size=n) * rng.choice([0, 0.3]), rng.normal(size=n)
    case = Case(A, B, drift, end, x0, *weights, reference, hold)
    powers = rng.normal(size=(4, p)) * [[1], [2], [2], [2]]

    def control(t):
        t = t if hold is None else (t // hold + 0.5) * hold
        return (t[..., None] / end - 0.5) ** np.arange(4) @ powers

    windows = [(0, end) if rng.random() < 0.7 else np.sort(rng.uniform(0, end, 2)) for _ in "abc"]
    knots = np.union1d(np.linspace(0, end, 41), np.append(breaks, windows))
    knots = np.union1d(knots, np.arange(0, end * (1 - 1e-9), hold or end))
    knots = knots[np.append(True, np.diff(knots) > 1e-9)]
    _, both, _, last = simulated(case, knots, control)
    ends = np.hstack([[x0, last], control(np.array([0, end * (1 - 1e-9)]))])
    both, bounds, norms, signals = np.vstack([both, ends]), [], [], np.eye(n + p)
    if (kind := rng.random()) < 0.3 and p > 1:
        centre = rng.normal(size=p)
        norms = [(np.eye(p), 1.05 * np.linalg.norm(both[:, n:] - centre, axis=1).max(), centre)]
    elif kind < 0.85:
        top = 1.1 * np.abs(both[:, n:]).max()
        bounds = [(sign * row, top, (0, end), None) for row in signals[n:] for sign in (-1, 1)]
    for window in windows[: rng.integers(4)]:
        row = signals[rng.integers(n + p)] if rng.random() < 0.8 else rng.normal(size=n + p)
        values = both @ (row := row * rng.choice([-1, 1]))
        if rng.random() < 0.7:
            top, soft = np.quantile(values, rng.uniform(0.3, 1)), 10 ** rng.uniform(-1, 3)
        else:
            top, soft = values.max() + 0.02 * np.ptp(values), None
        bounds.append((row, top, tuple(window), soft))
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.random() < 0.5 else np.eye(n)
    case = replace(
        case,
        x_end=last if rng.random() < 0.5 else None,
        norms=tuple(norms),
        bounds=tuple(bounds),
        change=(turn * 10 ** rng.uniform(-3, 3), *10 ** rng.uniform(-3, 3, 2)),
    )
    return replace(case, planted=simulated(case, knots, control)[0])


def twin(case):
    """The same problem with times a times as long, and a cost that is c times as large."""
    (S, a, c), n, own = case.change, len(case.A), case.reference
    back, rate = np.linalg.inv(S), c / a
    powers = np.arange(len(own.c))[::-1, None, None]
    return replace(
        case,
        A=S @ case.A @ back / a,
        B=S @ case.B / a,
        drift=S @ case.drift / a,
        end=a * case.end,
        x0=S @ case.x0,
        Q=rate * back.T @ case.Q @ back,
        Q_end=c * back.T @ case.Q_end @ back,
        R=rate * case.R,
        fuel=rate * case.fuel,
        reference=PPoly(own.c @ S.T / a**powers, a * own.x),
        hold=case.hold and a * case.hold,
        x_end=None if case.x_end is None else S @ case.x_end,
        bounds=tuple(
            (np.append(row[:n] @ back, row[n:]), top, (a * on[0], a * on[1]), soft and rate * soft)
            for row, top, on, soft in case.bounds
        ),
        planted=c * case.planted,
    )


def solve(case):
    n = len(case.A)
    limits = [Norm(top, input=rows, center=centre) for rows, top, centre in case.norms]
    for row, top, on, soft in case.bounds:
        signal = {key: x for key, x in (("state", row[:n]), ("input", row[n:])) if x.any()}
        limits.append(Bound(upper=top, on=on, soft=soft, **signal))
    limits += [] if case.x_end is None else [Equal(case.end, case.x_end)]
    names = "x0", "drift", "Q", "Q_end", "R", "fuel", "reference", "hold"
    options = {name: getattr(case, name) for name in names}
    system = case.A, case.B, np.eye(n)
    return splines.plan(system, domain=(0, case.end), constraints=limits, **options)


def solvers(case):
    """The calls to make; each is timed, and may raise."""
    return [lambda: solve(case), lambda: solve(twin(case))]


def false_claim(case, answers):
    """What is untrue of the two results or errors, if anything."""
    return false_pair((case, twin(case)), answers, _false_plan, case.change[2], NEGLIGIBLE)


def _false_plan(case, plan):
    floor = NEGLIGIBLE * case.planted
    if plan.guarantee != "proved" or plan.lower_bound > case.planted * (1 + TOL):
        return "no proof, or a lower bound above what the planted input achieves"
    if plan.cost - plan.lower_bound > 1.001 * TOL * plan.cost + floor:
        return "a gap above tol"
    spent, both, t, last = simulated(case, plan._curve.knots, plan.control)
    n, size = len(case.A), np.abs(both[:, : len(case.A)]).max()
    # Fuel alone can make a pulse so narrow that the rounding of t blurs it.
    blur = 1e-7 + 100 * np.spacing(case.end) * np.abs(both[:, n:] @ case.B.T).max() / size
    if np.abs(both[:, :n] - plan.state(t)).max() > blur * size:
        return "states that the input does not give"
    if case.x_end is not None and np.abs(last - case.x_end).max() > blur * size:
        return "a missed goal"
    if abs(spent - plan.cost) > 10 * (TOL + blur) * spent + floor:
        return f"a cost of {plan.cost:.10g} for a plan that costs {spent:.10g}"
    both[:, :n] = plan.state(t)
    held = plan.control(t // case.hold * case.hold if case.hold else t)
    if np.abs(plan.control(t) - held).max() > 1e-9 * np.abs(held).max():
        return "an input that is not held"
    for rows, top, centre in case.norms:
        if np.linalg.norm(both[:, n:] @ rows.T - centre, axis=1).max() > top * (1 + 1e-9):
            return "a broken norm"
    for row, top, (start, end), soft in case.bounds:
        values = (both @ row)[(start <= t) & (t <= end)]
        if not soft and values.max(initial=top) > top + 1e-8 * np.abs(both @ row).max():
            return "a broken bound"
    return None
