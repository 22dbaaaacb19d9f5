"""Random plans with norms, state costs and a drift, and fastest ones, in two sets of coordinates.

A random input is simulated first, and the limits are laid around what it does. So each problem is
feasible, and no lower bound may exceed that input's cost or duration.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import expm

import sip
import splines
from splines import Bound, Equal, Norm

TOL, TIME_TOL = 1e-6, 1e-4
NEGLIGIBLE = 1e-14  # of the planted cost, for plans that need no input at all
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


@dataclass(frozen=True)
class Case:
    A: Any
    B: Any
    drift: Any
    end: float
    x0: Any
    x_end: Any  # or None
    weights: dict  # Q, R, Q_end and reference
    norms: list  # (rows on the state, rows on the input, upper, window)
    bounds: list  # (row on (x, u), upper)
    fastest: bool
    planted: float = np.inf
    change: Any = None  # of the state's coordinates, and the unit of t


def integrated(case, knots, control):
    """The times, weights, states and inputs at the nodes of each cell, and the last state."""
    x, h, states = case.x0, np.diff(knots), []
    t = knots[:-1, None] + h[:, None] * NODES
    u = control(t).reshape(*t.shape, -1)
    fit = np.linalg.pinv(np.vander(NODES, 8, increasing=True))  # exact to degree 7
    n, p = case.B.shape
    for k, width in enumerate(h):
        chain = np.zeros((n + 8, n + 8))
        chain[:n, :n], chain[:n, n:] = case.A * width, width * case.B @ (fit @ u[k]).T
        chain[:n, n] += width * case.drift
        chain[n:, n:] = np.diag(np.arange(1.0, 8), -1)
        path = expm(np.append(NODES, 1)[:, None, None] * chain)[:, :n] @ np.append(x, np.eye(8)[0])
        states.append(path[:-1])
        x = path[-1]
    return t.ravel(), (h[:, None] * WEIGHTS).ravel(), np.vstack(states), u.reshape(-1, p), x


def cost(case, weights, x, u, last):
    own = case.weights
    x, last = x - own["reference"], last - own["reference"]
    running = ((x @ own["Q"]) * x).sum(axis=1) + ((u @ own["R"]) * u).sum(axis=1)
    return weights @ running + last @ own["Q_end"] @ last


def generate(seed):
    rng = np.random.default_rng([4, seed])
    p, order, fastest = rng.choice([1, 2, 2, 3]), rng.choice([1, 2, 2]), rng.random() < 0.1
    n, end = p * order, rng.uniform(1, 5)
    A, B = np.eye(n, k=p), np.eye(n)[:, -p:]
    A[-p:] = rng.choice([0, 0.3, 1]) * (rng.normal(size=(p, n)) / np.sqrt(n) - 0.5 * np.eye(n)[-p:])

    def square(size, rank):
        root = rng.normal(size=(rank, size)) * 10 ** rng.uniform(-1, 0.5)
        return root.T @ root

    weights = {
        "Q": square(n, rng.integers(n + 1)),
        "Q_end": square(n, rng.integers(n + 1)),
        "R": square(p, rng.integers(p + 1)) + 10 ** rng.uniform(-2, 0) * np.eye(p),
        "reference": rng.normal(size=n) * rng.choice([0, 2]),
    }
    drift, x0 = rng.normal(size=n) * rng.choice([0, 0.3]), rng.normal(size=n)
    case = Case(A, B, drift, end, x0, None, weights, [], [], fastest)
    powers = rng.normal(size=(4, p)) * [[1], [2], [2], [2]]

    def control(t):
        return (t[..., None] / end - 0.5) ** np.arange(4) @ powers

    t, w, x, u, last = integrated(case, np.linspace(0, end, 41), control)
    t, both = np.append(t, [0, end]), np.vstack([x, x0, last])
    both = np.hstack([both, control(t)])
    shapes = [np.eye(n + p)[n:]] * int(fastest or rng.random() < 0.7)
    shapes += [np.eye(n + p)[n - p : n]] * (rng.random() < 0.5)
    shapes += [rng.normal(size=(2, n + p)) * (np.arange(n + p) < rng.choice([n, n + p]))] * (
        not fastest and rng.random() < 0.2
    )
    norms = []
    for rows in shapes:
        window = None if fastest or rng.random() < 0.7 else tuple(np.sort(rng.uniform(0, end, 2)))
        upper = np.linalg.norm(both @ rows.T, axis=1).max() * rng.choice([1.002, 1.1])
        norms.append((rows[:, :n], rows[:, n:], upper, window))
    rows = np.eye(n + p)[rng.integers(n + p, size=rng.integers(3))] * rng.choice([-1, 1])
    bounds = [(row, (both @ row).max() + 0.02 * np.ptp(both @ row)) for row in rows]
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.random() < 0.5 else np.eye(n)
    return replace(
        case,
        x_end=last if fastest or rng.random() < 0.6 else None,
        norms=norms,
        bounds=bounds,
        planted=end if fastest else cost(case, w, x, u, last),
        change=(turn * 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-3, 3)),
    )


def twin(case):
    """The same problem, whose cost and time are both that many times larger."""
    (S, a), own, n = case.change, case.weights, len(case.A)
    back = np.linalg.inv(S)
    weights = {"Q": back.T @ own["Q"] @ back, "Q_end": a * back.T @ own["Q_end"] @ back}
    return replace(
        case,
        A=S @ case.A @ back / a,
        B=S @ case.B / a,
        drift=S @ case.drift / a,
        end=a * case.end,
        x0=S @ case.x0,
        x_end=None if case.x_end is None else S @ case.x_end,
        weights=own | weights | {"reference": S @ own["reference"]},
        norms=[(x @ back, u, top, on and (a * on[0], a * on[1])) for x, u, top, on in case.norms],
        bounds=[(np.append(row[:n] @ back, row[n:]), top) for row, top in case.bounds],
        planted=a * case.planted,
    )


def solve(case):
    n = len(case.A)

    def used(state, control):
        return {key: x for key, x in (("state", state), ("input", control)) if x.any()}

    limits = [Norm(top, on=on, **used(x, u)) for x, u, top, on in case.norms]
    limits += [Bound(upper=top, **used(row[:n], row[n:])) for row, top in case.bounds]
    system, options = (case.A, case.B, np.eye(n)), {"x0": case.x0, "drift": case.drift}
    if case.fastest:
        return splines.plan_fastest(system, x_end=case.x_end, constraints=limits, **options)
    limits += [] if case.x_end is None else [Equal(case.end, case.x_end)]
    return splines.plan(system, domain=(0, case.end), constraints=limits, **options, **case.weights)


def solvers(case):
    """The calls to make; each is timed, and may raise."""
    return [lambda: solve(case), lambda: solve(twin(case))]


def false_claim(case, answers):
    """What is untrue of the two results or errors, if anything."""
    return false_pair((case, twin(case)), answers, _false_plan, case.change[1], NEGLIGIBLE)


def false_pair(cases, answers, false_plan, factor, negligible):
    """The same for a case and its twin, whose cost is ``factor`` times as large."""
    for own, answer in zip(cases, answers, strict=True):
        if isinstance(answer, sip.InfeasibleError):
            return "InfeasibleError on a feasible problem"
        if isinstance(answer, splines.Spline) and (fault := false_plan(own, answer)):
            return fault
    if all(isinstance(answer, splines.Spline) for answer in answers):
        first, second = answers
        least = min(first.cost, second.cost / factor)
        bound = max(first.lower_bound, second.lower_bound / factor)
        if bound > least * (1 + TOL / 10) + negligible * cases[0].planted:
            return f"in other units, a lower bound of {bound:.10g} above a cost of {least:.10g}"
    return None


def _false_plan(case, plan):
    if plan.guarantee != "proved" or plan.lower_bound > case.planted * (1 + 1e-9):
        return "no proof, or a lower bound above what the planted input achieves"
    floor = NEGLIGIBLE * case.planted
    if (
        plan.cost - plan.lower_bound
        > 1.001 * (TIME_TOL if case.fastest else TOL) * plan.cost + floor
    ):
        return "a gap above tol"
    t, w, x, u, last = integrated(case, plan._curve.knots, plan.control)
    size, both = np.abs(x).max(), np.hstack([x, u])
    if np.abs(x - plan.state(t)).max() > 1e-7 * size:
        return "states that the input does not give"
    if case.x_end is not None and np.abs(last - case.x_end).max() > 1e-7 * size:
        return "a missed goal"
    spent = w.sum() if case.fastest else cost(case, w, x, u, last)
    if abs(spent - plan.cost) > TOL * spent + floor:
        return f"a cost of {plan.cost:.10g} for a plan that costs {spent:.10g}"
    both = np.hstack([plan.state(t), u])
    for on_x, on_u, top, window in case.norms:
        inside = (window[0] <= t) & (t <= window[1]) if window else t >= 0
        lengths = np.linalg.norm(both[inside] @ np.hstack([on_x, on_u]).T, axis=1)
        if lengths.max(initial=0) > top * (1 + 1e-9):
            return "a broken norm"
    if any((both @ row).max() > top + 1e-8 * np.abs(both @ row).max() for row, top in case.bounds):
        return "a broken bound"
    return None
