"""Random fits under every loss and shape, periods and integrals, each in two sets of units.

The judge has its own formulas for the losses. Each curve's cost is found again by quadrature, and
each lower bound must lie below the cost of the other curve and of a constant that is feasible.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from oracles import LINKS, loss_terms
from soak.simulated import END, NODES, WEIGHTS, random_times

import sip
import splines

TOL = 1e-6
LOSSES = "squared_error", "huber", "quantile", "binomial", "poisson", "gamma"
SHAPES = None, "increasing", "decreasing", "concave", "peak", "valley", "sigmoid"
SYSTEMS = [[1, 0, 0]] * 5 + [[1, 0, 0, 0], [1, 1, 0], [1, 0.5, 0, 0]]


@dataclass(frozen=True)
class Case:
    t: Any
    y: Any
    weights: Any
    loss: str
    level: float  # the quantile, or Huber's delta
    shape: Any
    den: Any
    lam: Any
    periodic: bool
    ceiling: Any
    area: Any  # (start, end, value)
    constant: float  # a feasible curve
    units: tuple = (1.0, 1.0)


def generate(seed):
    rng = np.random.default_rng([3, seed])
    t, loss = random_times(rng), str(rng.choice(LOSSES))
    truths = np.tanh(3 * t - 5), np.sqrt(t) - 1, np.sin(2 * t), -t / 3, 2 * np.exp(-((t - 1) ** 2))
    latent, weights = truths[rng.integers(5)] * rng.choice([0.3, 1, 3]), np.ones(len(t))
    if rng.random() < 0.4:
        weights = rng.integers(1, 20, len(t)).astype(float)
    y = {
        "binomial": lambda: rng.binomial(weights.astype(int), 1 / (1 + np.exp(-latent))) / weights,
        "poisson": lambda: rng.poisson(np.exp(latent + rng.choice([-1, 1, 5]))).astype(float),
        "gamma": lambda: np.exp(latent) * rng.gamma(rng.choice([1, 10]), 1, len(t)),
    }.get(loss, lambda: latent + rng.choice([0.02, 0.3]) * rng.standard_t(3, len(t)))()
    y = np.round(y, 1) if loss in LOSSES[:3] and rng.random() < 0.2 else y
    shape, constant = SHAPES[rng.integers(len(SHAPES))], float(np.mean(y))
    constant = {"binomial": np.clip(constant, 0.1, 0.9), "poisson": constant + 0.1}.get(
        loss, constant
    )
    ceiling = float(max(np.quantile(y, 0.8), constant + 0.05)) if rng.random() < 0.3 else None
    start, end = np.sort(rng.uniform(0, END, 2))
    area = (start, end, constant * (end - start))
    return Case(
        t,
        y,
        weights,
        loss,
        rng.choice([0.05, 0.3, 0.5, 0.9]),
        shape,
        SYSTEMS[rng.integers(len(SYSTEMS))],
        None if rng.random() < 0.3 else 10 ** rng.uniform(-4, 1),
        shape is None and rng.random() < 0.5,
        ceiling,
        area if loss not in LINKS and rng.random() < 0.2 else None,
        float(constant),
        (10 ** rng.uniform(-4, 4), 1.0 if loss == "binomial" else 10 ** rng.uniform(-4, 4)),
    )


def cost_factor(case):
    power = {"quantile": 1, "poisson": 1, "gamma": 0, "binomial": 0}.get(case.loss, 2)
    return case.units[1] ** power


def twin(case, lam):
    (a, b), order = case.units, len(case.den) - 1
    latent = 1.0 if case.loss in LINKS else b
    return replace(
        case,
        t=a * case.t,
        y=b * case.y,
        level=case.level * (b if case.loss == "huber" else 1),
        den=np.array(case.den) / a ** np.arange(order + 1),
        lam=lam and lam * cost_factor(case) * a ** (2 * order - 1) / latent**2,
        ceiling=case.ceiling and b * case.ceiling,
        area=case.area and (a * case.area[0], a * case.area[1], a * b * case.area[2]),
        constant=b * case.constant,
    )


def solve(case):
    constraints = [] if case.ceiling is None else [splines.Bound(upper=case.ceiling)]
    constraints += [splines.Integral(case.area[:2], case.area[2])] if case.area else []
    level = {"huber": {"delta": case.level}, "quantile": {"quantile": case.level}}
    options = {key: getattr(case, key) for key in ("weights", "loss", "shape", "lam", "periodic")}
    options |= level.get(case.loss, {}) | {"system": ([1], case.den), "tol": TOL}
    return splines.fit(case.t, case.y, constraints=constraints, **options)


def solvers(case):
    """The calls to make; each is timed, and may raise."""
    lam = [case.lam]

    def first():
        lam[0] = (curve := solve(case)).lam
        return curve

    return [first, lambda: solve(twin(case, lam[0]))]


def false_claim(case, answers):
    """What is untrue of the two results or errors, if anything."""
    for own, answer in zip((case, twin(case, None)), answers, strict=True):
        if isinstance(answer, sip.InfeasibleError):
            return "InfeasibleError on a feasible problem"
        if isinstance(answer, splines.Spline) and (fault := _false_curve(own, answer)):
            return fault
    if all(isinstance(answer, splines.Spline) for answer in answers):
        (first, second), factor = answers, cost_factor(case)
        least = min(first.cost, second.cost / factor)
        bound = max(first.lower_bound, second.lower_bound / factor)
        if bound > least * (1 + TOL / 10) + _negligible(case):
            return f"in other units, a lower bound of {bound:.10g} above a cost of {least:.10g}"
    return None


def _misfit(case, values):
    return case.weights @ loss_terms(case.loss, case.y, values, case.level)


def _negligible(case):
    return 1e-9 * _misfit(case, 0 * case.y + case.constant)


def _false_curve(case, curve):
    if curve.guarantee != "proved":
        return f"a curve labelled {curve.guarantee}"
    if curve.lower_bound > _misfit(case, 0 * case.y + case.constant) * (1 + 1e-9):
        return "a lower bound above the cost of a constant"
    if curve.cost - curve.lower_bound > 1.001 * TOL * curve.cost + _negligible(case):
        return "a gap above tol"
    breaks, end = curve._curve.knots, case.t[-1]
    t = breaks[:-1, None] + np.diff(breaks)[:, None] * NODES
    cost = curve.lam * np.diff(breaks) @ curve.control(t) ** 2 @ WEIGHTS
    cost += case.weights @ loss_terms(case.loss, case.y, curve.latent(case.t), case.level, True)
    if abs(cost - curve.cost) > TOL / 10 * cost + _negligible(case):
        return f"a cost of {curve.cost:.10g} for a curve that costs {cost:.10g}"
    grid, spread = np.linspace(0, end, 2001), np.ptp(case.y) or 1.0
    values, turn = curve(grid), curve.turning_point
    before = np.sign((end if turn is None else turn) - grid)
    signs = {
        "increasing": [(1, 1)],
        "decreasing": [(1, -1)],
        "concave": [(2, -1)],
        "peak": [(1, before)],
        "valley": [(1, -before)],
        "sigmoid": [(1, 1), (2, before)],
    }
    if any((sign * curve.latent(grid, nu) < 0).any() for nu, sign in signs.get(case.shape, ())):
        return f"a curve that is not {case.shape}"
    if case.ceiling is not None and values.max() > case.ceiling:
        return "a curve above its ceiling"
    if case.periodic and abs(curve.latent(0) - curve.latent(end)) > 1e-8 * (
        np.ptp(curve.latent(grid)) + (1 if case.loss in LINKS else spread)
    ):
        return "a curve that is not periodic"
    if case.area:
        inside = (case.area[0] < t) & (t < case.area[1])
        area = np.diff(breaks) @ (inside * curve(t)) @ WEIGHTS
        if abs(area - case.area[2]) > 1e-8 * spread * end:
            return f"an area of {area:.10g} for {case.area[2]:.10g}"
    return None
