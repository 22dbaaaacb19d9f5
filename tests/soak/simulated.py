"""Random fits and plans, judged by simulation and against the same problem in other units.

Every problem but a planted conflict has a known feasible curve, whose cost bounds the optimum: zero
for a fit, and a simulated trajectory for a plan. Nothing here uses the product's proof or bound.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, legendre
from oracles import phase_variables

import sip
import splines

TOL, END = 1e-6, 4.0
NODES, WEIGHTS = legendre.leggauss(16)
# Row i integrates the interpolant of the nodes from the start of [0, 1] to node i.
INTEGRAL = (
    legendre.legval(NODES, legendre.legint(np.linalg.inv(legendre.legvander(NODES, 15)), lbnd=-1)).T
    / 2
)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


@dataclass(frozen=True)
class Limit:
    """On derivative nu of an output, or on an input. With ``at``, an equality to ``lower``."""

    lower: Any = None
    upper: Any = None
    nu: int = 0
    on: Any = None
    output: Any = None
    input: Any = None
    at: Any = None


@dataclass(frozen=True)
class Case:
    system: tuple
    limits: tuple
    t: Any = None  # None for a plan
    y: Any = None
    weights: Any = None
    lam: Any = None
    domain: tuple = (0.0, END)
    x0: Any = None
    witness: float = np.inf  # the cost of a feasible curve; inf for a conflict
    units: tuple = (1.0, 1.0)  # of t and y, in the twin
    turn: Any = None  # the twin's rotation of the state


def random_system(rng):
    """Matrices (A, B, C), and the relative degree."""
    kind = rng.choice(["chain", "poles", "several"], p=[0.4, 0.4, 0.2])
    if kind == "several":
        n, p, q = rng.integers(2, 5), rng.integers(1, 3), rng.integers(1, 3)
        return (0.6 * rng.normal(size=(n, n)), rng.normal(size=(n, p)), rng.normal(size=(q, n))), 1
    poles, zeros = [0.0] * rng.choice([1, 2, 2, 2, 3, 4]), []
    if kind == "poles":
        poles = []
        for _ in range(rng.integers(1, 3)):
            pair = complex(rng.uniform(-1, 0.5), rng.uniform(0.3, 3))
            parts = [0, 0], [rng.uniform(-3, 1)], [0, -rng.uniform(5, 30)], [pair, pair.conjugate()]
            poles += parts[rng.integers(4)]
        zeros = rng.uniform(-3, 2, rng.integers(len(poles)) if rng.random() < 0.4 else 0)
    system = phase_variables(np.atleast_1d(np.poly(zeros)), np.poly(poles).real)
    return system, len(poles) - len(zeros)


def random_times(rng):
    m, kind = rng.choice([12, 30, 100, 400]), rng.integers(6)
    t = rng.uniform(0, 1, m)
    if kind == 1:
        t = np.linspace(0, 1, m)
    if kind == 2:  # ties
        t = np.arange(m) % 8.0
    if kind == 3:  # bursts
        t = np.arange(m) % 7 + rng.normal(0, 10 ** rng.uniform(-7, -2), m)
    if kind == 4:  # skewed, with enough of them spread out to fix the initial state
        t = np.append(10 ** rng.uniform(-rng.uniform(2, 9), 0, m - 5), np.linspace(0.2, 1, 5))
    return END * np.sort(t - t.min()) / np.ptp(t)


def window(rng):
    start = rng.uniform(0, 0.7 * END)
    return None if rng.random() < 0.6 else (start, rng.uniform(start + 0.1 * END, END))


def random_fit(rng, system, degree):
    t, outputs = random_times(rng), len(system[2])
    truths = np.tanh(3 * t - 5), t**2 / 16, np.sqrt(t), np.sin(2 * t), -t / 3, 1.0 * (t > 2)
    y = np.transpose([truths[i] for i in rng.integers(6, size=outputs)])
    y = y + rng.choice([0, 0.02, 0.02, 0.3]) * rng.normal(size=y.shape)
    output, side = int(rng.integers(outputs)), rng.choice(["lower", "lower", "upper"])
    domain = 0.0, END * rng.choice([1, 1, 1, 1, 1.5])
    ceiling = Chebyshev([0.6, *rng.uniform(-0.15, 0.15, 3)], domain=domain)
    limits = [Limit(**{side: 0.0}, nu=int(rng.integers(1, min(degree, 2) + 1)), output=output)]
    extras = [
        Limit(-0.1, 0.8, on=window(rng), output=output),
        Limit(-0.5, 0.25, 1, window(rng), output),
        Limit(upper=ceiling, output=int(rng.integers(outputs))),
        Limit(-3.0, 3.0, on=window(rng), input=0),
        Limit(0.0, at=rng.choice([0.0, rng.uniform(0, END)]), output=output),
    ]
    limits += [extra for extra in extras if rng.random() < 0.2]
    weights = 10 ** rng.uniform(-1, 1, len(t)) if rng.random() < 0.4 else np.ones(len(t))
    lam = None if rng.random() < 0.3 else 10 ** rng.uniform(-8, 1)
    witness = float(weights @ (y**2).sum(axis=1))
    return Case(system, tuple(limits), t, y, weights, lam, domain, witness=witness)


def integrate(system, starts, widths, inputs):
    """States (K, 16, n) at the nodes of short cells and (K, n) at their ends, by collocation."""
    A, B, _ = system
    states = np.repeat(starts[:, None], len(NODES), axis=1)
    for _ in range(45):
        rates = (states @ A.T + inputs @ B.T) * widths[:, None, None]
        states = starts[:, None] + INTEGRAL @ rates
    return states, starts + WEIGHTS @ rates


def random_plan(rng, system, degree):
    A, B, C = system
    cells, (n, p) = 80, B.shape
    t = (np.arange(cells)[:, None] + NODES) * END / cells
    u = np.sin(t[:, :, None] * rng.uniform(0.5, 3, p) + rng.uniform(0, 6, p))
    widths = np.full(cells, END / cells)
    free, step = integrate(system, np.eye(n), widths[:1].repeat(n), np.zeros((n, 16, p)))
    forced, pushes = integrate(system, np.zeros((cells, n)), widths, u)
    knots = [np.zeros(n)]
    for push in pushes:
        knots.append(knots[-1] @ step + push)
    x = (forced + np.einsum("ki,ijl->kjl", knots[:-1], free)).reshape(-1, n)
    t, u, knots = t.ravel(), u.reshape(-1, p), np.array(knots)

    def around(values, **where):
        on = window(rng)
        own = values if on is None else values[(t > on[0] - 0.01) & (t < on[1] + 0.01)]
        margin = np.ptp(values) * 10 ** rng.uniform(-2.5, -0.5)
        return Limit(own.min() - margin, own.max() + margin, on=on, **where)

    at = np.sort(rng.choice(np.arange(8, cells + 1, 4), rng.integers(1, 6), replace=False))
    limits = [
        Limit(knots[k] @ C[j], at=k * END / cells, output=j) for k in at for j in range(len(C))
    ]
    output = int(rng.integers(len(C)))
    slope = (x @ A.T + u @ B.T) @ C[output]
    extras = around(x @ C[output], output=output), around(slope, nu=1, output=output)
    limits += [extra for extra in (*extras, around(u[:, 0], input=0)) if rng.random() < 0.6]
    witness = float(np.tile(WEIGHTS, cells) @ (u**2).sum(axis=1) * END / cells)
    if rng.random() < 0.15:  # too slow to reach a waypoint
        speed = abs(knots[at[0]] @ C[output]) / (at[0] * END / cells) * rng.uniform(0.3, 0.99)
        limits, witness = [*limits, Limit(-speed, speed, 1, output=output)], np.inf
    return Case(system, tuple(limits), x0=np.zeros(n), witness=witness)


def generate(seed):
    rng = np.random.default_rng([2, seed])
    system, degree = random_system(rng)
    case = (random_plan if rng.random() < 0.3 else random_fit)(rng, system, degree)
    n = len(system[0])
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.random() < 0.5 else np.eye(n)
    return replace(case, units=tuple(10 ** rng.uniform(-6, 6, 2)), turn=turn)


def twin(case, lam):
    """The same problem in other units and coordinates; its cost is `cost_factor` times as much."""
    (a, b), Q, (A, B, C) = case.units, case.turn, case.system

    def level(value, nu):
        if isinstance(value, Chebyshev):
            return Chebyshev(value.coef * b / a**nu, domain=a * value.domain)
        return None if value is None else value * b / a**nu

    def moved(x):
        on = x.on and (a * x.on[0], a * x.on[1])
        at = None if x.at is None else a * x.at
        return replace(x, lower=level(x.lower, x.nu), upper=level(x.upper, x.nu), on=on, at=at)

    data = {} if case.t is None else {"t": a * case.t, "y": b * case.y, "lam": lam and lam / a}
    return replace(
        case,
        system=(Q @ A @ Q.T / a, Q @ B / a, C @ Q.T),
        limits=tuple(map(moved, case.limits)),
        domain=(0.0, a * case.domain[1]),
        witness=case.witness * cost_factor(case),
        **data,
    )


def cost_factor(case):
    return case.units[1] ** 2 * (case.units[0] if case.t is None else 1.0)


def solve(case):
    constraints = [
        splines.Bound(x.lower, x.upper, x.nu, x.on, output=x.output, input=x.input)
        if x.at is None
        else splines.Equal(x.at, x.lower, x.nu, output=x.output)
        for x in case.limits
    ]
    options = {"domain": case.domain, "constraints": constraints, "x0": case.x0, "tol": TOL}
    if case.t is None:
        return splines.plan(case.system, **options)
    return splines.fit(
        case.t, case.y, system=case.system, lam=case.lam, weights=case.weights, **options
    )


def solvers(case):
    """The calls to make; each is timed, and may raise."""
    lam = [case.lam]

    def first():
        lam[0] = (curve := solve(case)).lam
        return curve

    return [first, lambda: solve(twin(case, lam[0]))]


def false_claim(case, answers):
    """What is untrue of the two results or errors, if anything."""
    first, second = answers
    both = isinstance(first, splines.Spline) and isinstance(second, splines.Spline)
    for own, answer in zip((case, twin(case, None)), answers, strict=True):
        if isinstance(answer, sip.InfeasibleError) and np.isfinite(case.witness):
            return "InfeasibleError on a feasible problem"
        if isinstance(answer, splines.Spline) and (fault := _false_curve(own, answer)):
            return fault
    if both:
        factor = cost_factor(case)
        least = min(first.cost, second.cost / factor)
        bound = max(first.lower_bound, second.lower_bound / factor)
        if bound > least * (1 + TOL) + _floor(case):
            return f"in other units, a lower bound of {bound:.10g} above a cost of {least:.10g}"
    return None


def _floor(case):
    return 0.0 if case.t is None else 1e-14 * case.weights.sum() * np.sum(np.ptp(case.y, 0) ** 2)


def _false_curve(case, curve):
    if curve.guarantee != "proved" or np.isinf(case.witness):
        return f"a curve labelled {curve.guarantee}, where the best known costs {case.witness}"
    if curve.lower_bound > case.witness * (1 + 1e-9):
        return f"a lower bound of {curve.lower_bound:.10g} above a cost of {case.witness:.10g}"
    if curve.cost - curve.lower_bound > 1.001 * TOL * max(curve.cost, _floor(case)):
        return "a gap above tol"
    breaks = curve._curve.knots
    widths, (_, _, C) = np.diff(breaks), case.system
    t = breaks[:-1, None] + widths[:, None] * NODES
    inputs, starts = curve.control(t).reshape(*t.shape, -1), curve.state(breaks)
    states, ends = integrate(case.system, starts[:-1], widths, inputs)
    outputs = curve(t).reshape(*t.shape, -1)
    spread = np.ptp(outputs) if case.t is None else np.ptp(case.y, axis=0).max()
    size = max(np.abs(states).max(), spread / np.abs(C).max())
    miss = max(np.abs(ends - starts[1:]).max(), np.abs(states @ C.T - outputs).max() / abs(C).max())
    if miss > 1e-7 * size:
        return f"the input drives the state {miss / size:.2g} away from the curve"
    cost = widths @ (inputs**2).sum(axis=2) @ WEIGHTS * curve.lam
    if case.t is not None:
        cost += case.weights @ ((curve(case.t).reshape(case.y.shape) - case.y) ** 2).sum(axis=1)
    if abs(cost - curve.cost) > TOL * cost + _floor(case):
        return f"a cost of {curve.cost:.10g} for a curve that costs {cost:.10g}"
    t = np.append(t, np.linspace(*case.domain, 2001))
    for limit in case.limits:
        scale = spread / case.domain[1] ** limit.nu if limit.input is None else abs(limit.upper)
        if (excess := _excess(limit, curve, t) / scale) > 1e-8:
            return f"{limit} is broken by {excess:.2g}"
    return None


def _excess(limit, curve, t):
    if limit.at is not None:
        t, limit = np.array([limit.at]), replace(limit, upper=limit.lower)
    elif limit.on is not None:
        t = np.append(t[(limit.on[0] <= t) & (t <= limit.on[1])], limit.on)
    if limit.input is None:
        values = curve(t, limit.nu).reshape(len(t), -1)[:, limit.output]
    else:
        values = curve.control(t).reshape(len(t), -1)[:, limit.input]
    return max(
        (sign * (values - (level(t) if callable(level) else level))).max()
        for sign, level in ((-1, limit.lower), (1, limit.upper))
        if level is not None
    )
