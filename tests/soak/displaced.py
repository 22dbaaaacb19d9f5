"""Random fits and plans with every kind of term and requirement, each solved again far away.

The second problem has t shifted by 1e9, a horizon from 1e-3 to 1e6, axes of very different sizes,
and often a large initial state. Requirements are laid around a planted trajectory, whose cost
bounds the optimum. The judge integrates the returned input again from the returned first state,
over the whole horizon, and holds that trajectory to the requirements.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from oracles import loss_terms
from scipy.interpolate import PPoly
from scipy.linalg import block_diag
from soak.simulated import NODES, WEIGHTS, integrate

import sip
import splines
from splines import Bound, Equal, Integral, Norm

TOL, STEPS = 1e-6, 64  # every time is a multiple of the horizon over STEPS, and so an exact float
GRID = np.arange(STEPS + 1) / STEPS


@dataclass(frozen=True)
class Case:
    """On [0, 1]. Each axis is a chain of derivatives; a ``nu`` equal to its order is the input."""

    A: Any  # of one axis
    axes: int
    planted: Any  # the coefficients (3, terms, axes) of its outputs' waves
    x0: bool = False
    periodic: bool = False
    pins: tuple = ()  # (axis, nu, steps, values)
    limits: tuple = ()  # (axis, nu, sign, first step, last step, level at each of the two)
    norms: tuple = ()  # (nu, first step, last step, radius at each of the two)
    areas: tuple = ()  # (axis, first step, last step, lower, upper)
    data: Any = None  # ("points", steps), ("design", steps, matrix) or ("totals", firsts, lasts)
    y: Any = None
    loss: str = "squared_error"
    lam: Any = None  # its values (2, 4) at the ends of each quarter
    witness: float = np.inf  # the planted cost; inf for a conflict
    start: float = 0.0
    length: float = 1.0
    sizes: Any = 1.0  # of each axis
    drift: Any = (0.0, 0.0)  # a position and a speed that are added to each axis
    twin: Any = None

    @property
    def order(self):
        return len(self.A)


def planted(case, nu, tau):
    """Derivative nu (k, axes) of the planted outputs, or for the order their inputs."""

    def derivative(k):
        size, rate, phase = case.planted
        return (size * rate**k * np.sin(tau[:, None, None] * rate + phase + k * np.pi / 2)).sum(1)

    if nu < case.order:
        return derivative(nu)
    return derivative(nu) - sum(a * derivative(k) for k, a in enumerate(case.A[-1]))


def area(case, first, last):
    size, rate, phase = case.planted
    ends = [-(size / rate * np.cos(k / STEPS * rate + phase)).sum(0) for k in (first, last)]
    return ends[1] - ends[0]


def window(rng, widest=STEPS):
    first = int(rng.integers(STEPS - 1))
    return first, int(rng.integers(first + 1, min(first + widest, STEPS) + 1))


def generate(seed):
    rng = np.random.default_rng([5, seed])
    order, axes, periodic = (
        rng.choice([1, 2, 2, 2, 3, 4]),
        rng.choice([1, 1, 2, 3]),
        rng.random() < 0.15,
    )
    A = np.eye(order, k=1)
    if order > 1 and rng.random() < 0.3:  # a drag, or a spring on the last two states
        A[-1, -1], A[-1, -2] = -rng.uniform(0, 8), -rng.uniform(0, 30) * (order > 2)
    rates = 2 * np.pi * rng.integers(1, 3, (2, axes)) if periodic else rng.uniform(1, 9, (2, axes))
    waves = np.array([rng.uniform(0.2, 1, (2, axes)), rates, rng.uniform(0, 6, (2, axes))])
    case = Case(A, int(axes), waves, periodic=periodic, sizes=np.ones(axes))
    case = (with_data if rng.random() < 0.45 else with_waypoints)(rng, case)
    case = with_requirements(rng, case)
    tau = (GRID[:-1, None] + NODES / STEPS).ravel()
    energy = np.tile(WEIGHTS, STEPS) / STEPS * lam_at(case, tau) @ (planted(case, order, tau) ** 2)
    witness = energy.sum()
    if case.data:
        exact = observed(case, lambda k: planted(case, 0, k / STEPS), lambda a, b: area(case, a, b))
        case = replace(
            case, y=exact + rng.choice([0.003, 0.1]) * exact.std() * rng.normal(size=exact.shape)
        )
        witness += loss_terms(case.loss, case.y, exact, 0.3).sum()
    case = replace(case, witness=witness)
    if not (case.data or periodic or A[-1].any()) and rng.random() < 0.15:
        case = with_conflict(rng, case)
    far = {
        "start": 1e9,
        "length": 2.0 ** rng.integers(-10, 21),
        "sizes": 10 ** rng.uniform(-6, 6, axes),
    }
    if case.loss != "squared_error":  # a loss has one delta for all axes
        far["sizes"] = np.full(axes, far["sizes"][0])
    position, speed = np.round(10 ** rng.uniform(0, 6, 2)) * (rng.random(2) < 0.5)
    coasts = order > 1 and not (A[:, 1].any(where=np.arange(order) > 0) or periodic or case.data)
    far["drift"] = position, speed * (coasts and all(nu > 1 for nu, *_ in case.norms))
    return replace(case, twin=far)


def with_data(rng, case):
    kind, count = rng.choice(["points", "design", "totals"]), int(rng.choice([12, 30, 80]))
    steps = np.union1d(rng.choice(STEPS, count), [0, 13, 29, 37, 50, STEPS])
    data = "points", steps
    if kind == "design":
        reach = np.abs(rng.uniform(0, STEPS, (count, 1)) - steps) < rng.choice([4, 12, 99])
        matrix = np.vstack([rng.uniform(0.2, 1, reach.shape) * reach, np.eye(len(steps))[::2][:5]])
        data = "design", steps, matrix
    if kind == "totals":
        windows = [window(rng, rng.choice([3, 12, 40])) for _ in range(count)]
        data = "totals", *np.transpose([*windows, (0, 9), (55, STEPS)])
    lam = np.full((2, 4), 10 ** rng.uniform(-4, 0) / 10.0 ** (2 * case.order))
    lam *= 1e-2 if kind == "totals" else 1
    if rng.random() < 0.3:
        lam *= 10 ** rng.uniform(-2, 1, (rng.integers(1, 3), 4))
    loss = str(rng.choice(["squared_error"] * 6 + ["huber", "quantile"]))
    return replace(case, data=data, lam=lam, loss=loss)


def with_waypoints(rng, case):
    pins, x0 = [], rng.random() < 0.7
    for axis in range(case.axes):
        steps = np.sort(
            rng.choice(np.arange(4, STEPS, 6), rng.integers(1, 4) + case.order * (not x0), False)
        )
        pins.append((axis, 0, steps, planted(case, 0, steps / STEPS)[:, axis]))
        for nu in range(case.order * (rng.random() < 0.4)):
            pins.append((axis, nu, np.array([STEPS]), planted(case, nu, np.ones(1))[:, axis]))
    return replace(case, pins=tuple(pins), x0=x0)


def with_requirements(rng, case):
    def ceiling(function, first, last, moves):
        """A level or a line just above the function."""
        tau = np.linspace(first, last, 40 * (last - first) + 1) / STEPS
        values, whole = function(tau), function(GRID)
        line = np.linspace(values[0], values[-1], len(tau)) * moves
        lift = (values - line).max() + np.ptp(whole) * 10 ** rng.uniform(-2.5, -0.5)
        return first, last, line[0] + lift, line[-1] + lift

    limits, norms, areas = [], [], []
    for _ in range(rng.integers(4)):
        axis, nu, kind = (
            int(rng.integers(case.axes)),
            int(rng.integers(case.order + 1)),
            rng.integers(4),
        )
        windows = [
            [(0, STEPS)],
            [window(rng)],
            [(k, k + 4) for k in range(0, STEPS, 4)],
            [window(rng)],
        ]
        for sign in (-1, 1)[rng.integers(2) :]:

            def signed(tau, sign=sign, nu=nu, axis=axis):
                return sign * planted(case, nu, tau)[:, axis]

            for on in windows[kind]:
                first, last, *levels = ceiling(signed, *on, kind == 3)
                limits.append((axis, nu, sign, first, last, *(sign * x for x in levels)))
    if case.axes > 1 and rng.random() < 0.25:
        nu, on = int(rng.integers(1, case.order + 1)), (0, STEPS)
        # A noisy fit could ride a norm throughout, which takes thousands of cells and many seconds.
        if case.data or rng.random() < 0.4:
            on = window(rng, 8 if case.data else STEPS)
        radii = ceiling(
            lambda tau: np.linalg.norm(planted(case, nu, tau), axis=1), *on, rng.random() < 0.5
        )
        norms.append((nu, *radii))
    if rng.random() < 0.35:
        axis, kind = int(rng.integers(case.axes)), rng.integers(4)
        windows = [
            [window(rng)],
            [(k, k + 8) for k in range(0, STEPS, 8)],
            [(0, k) for k in range(5, STEPS, 9)],
            [window(rng) for _ in range(rng.choice([6, 40]))],
        ][kind]
        exact = rng.random() < 0.4 and len(windows) < 20
        for first, last in windows:
            total = area(case, first, last)[axis]
            room = 0.0 if exact else (last - first) / STEPS * 10 ** rng.uniform(-3, -1)
            areas.append((axis, first, last, total - room, total + room))
    return replace(case, limits=tuple(limits), norms=tuple(norms), areas=tuple(areas))


def with_conflict(rng, case):
    """The last state must rise by more than its input allows."""
    nu, ends = case.order - 1, np.array([0, STEPS])
    values = planted(case, nu, ends / STEPS)[:, 0]
    most = abs(values[1] - values[0]) * rng.uniform(0.3, 0.99)
    limits = [(0, case.order, sign, 0, STEPS, sign * most, sign * most) for sign in (-1, 1)]
    pins = (*case.pins, (0, nu, ends, values))
    return replace(case, pins=pins, limits=(*case.limits, *limits), witness=np.inf)


def lam_at(case, tau):
    if case.lam is None:
        return np.ones(len(tau))
    quarter = np.minimum(4 * tau, 3).astype(int)
    return case.lam[0, quarter] + (4 * tau - quarter) * (case.lam[1] - case.lam[0])[quarter]


def observed(case, at, over):
    """What the data see of a curve, given its values at steps and its integral between two."""
    kind, *own = case.data
    if kind == "totals":
        return np.array([over(first, last) for first, last in zip(*own, strict=True)])
    return at(own[0]) if kind == "points" else own[1] @ at(own[0])


def twin(case):
    return replace(case, **case.twin)


def free_response(case, nu, tau):
    position, speed = case.drift
    return [position + speed * tau, speed + 0 * tau, 0 * tau][min(nu, 2) if case.order > nu else 2]


def free_area(case, first, last):
    return free_response(case, 0, (first + last) / 2 / STEPS) * (last - first) / STEPS


def solve(case, brought_back=False):
    """If ``brought_back``, the drift is taken out again, and only its rounding stays."""
    n, T, b = case.order, case.length, case.sizes
    powers = T ** np.arange(n)
    A, B, C = case.A * powers / powers[:, None] / T, np.eye(n)[:, -1:], np.eye(1, n)
    system = [block_diag(*[part] * case.axes) for part in (A, B, C)]

    def time(steps):
        return case.start + T * (np.asarray(steps) / STEPS)

    def drifted(unit, values, free):
        far = unit * (values + free)
        return np.float64(far - np.longdouble(unit) * free) if brought_back else far

    def moved(axis, nu, steps, values):
        return drifted(b[axis] / T**nu, values, free_response(case, nu, np.asarray(steps) / STEPS))

    def line(on, ends):
        if ends[0] == ends[1]:
            return ends[0]
        return PPoly([[(ends[1] - ends[0]) / np.diff(on)[0]], [ends[0]]], on)

    rules = [
        Equal(time(k), moved(j, nu, k, values), nu, output=j) for j, nu, k, values in case.pins
    ]
    for j, nu, sign, first, last, *levels in case.limits:
        level = line(on := time([first, last]), moved(j, nu, [first, last], np.array(levels)))
        signal = {"input": j} if nu == n else {"output": j, "nu": nu}
        rules.append(Bound(*(None, level)[::sign], on=tuple(on), **signal))
    for nu, first, last, *radii in case.norms:
        signals = {"input": np.diag(1 / b)} if nu == n else {"output": np.diag(1 / b), "nu": nu}
        radius = line(on := time([first, last]), np.array(radii) / T**nu)
        rules.append(Norm(radius, on=tuple(on), **signals))
    for j, first, last, *sides in case.areas:
        lower, upper = drifted(b[j] * T, np.array(sides), free_area(case, first, last))
        rules.append(Integral(tuple(time([first, last])), lower=lower, upper=upper, output=j))
    options = {"domain": tuple(time([0, STEPS])), "constraints": rules, "periodic": case.periodic}
    if case.x0:
        first = [planted(case, nu, np.zeros(1))[0] for nu in range(n)]
        options["x0"] = [moved(j, nu, 0, first[nu][j]) for j in range(case.axes) for nu in range(n)]
    price = T ** (2 * n - 1) / b**2
    if not case.data:
        return splines.plan(system, R=np.diag(price), tol=TOL, **options)

    kind, *own = case.data
    free = observed(
        case, lambda k: free_response(case, 0, k / STEPS), lambda i, k: free_area(case, i, k)
    )
    gain, varies = b * (T if kind == "totals" else 1), np.ptp(case.lam) > 0
    if varies:  # one profile serves all inputs, so their sizes go into the system
        system[1], price = system[1] * b, price[0] * b[0] ** 2
        rules[:] = [_with_unit_inputs(rule, b) for rule in rules]
        slopes = 4 * (case.lam[1] - case.lam[0]) / T
        lam = PPoly(price * np.array([slopes, case.lam[0]]), time(np.arange(5) * STEPS // 4))
    options |= {
        "system": system,
        "lam": lam if varies else price * case.lam[0, 0],
        "loss": case.loss,
    }
    options |= {"huber": {"delta": 0.3 * gain[0]}, "quantile": {"quantile": 0.3}}.get(case.loss, {})
    y = drifted(gain, case.y, free[:, None])
    options["weights"] = np.ones(y.shape) / gain ** (1 if case.loss == "quantile" else 2)
    if kind == "totals":
        return splines.fit_totals(*map(time, own), y, tol=TOL, **options)
    return splines.fit(
        time(own[0]), y, design=own[1] if kind == "design" else None, tol=TOL, **options
    )


def _with_unit_inputs(rule, sizes):
    if getattr(rule, "input", None) is None:
        return rule
    weights = np.eye(len(sizes))[rule.input] if isinstance(rule, Bound) else rule.input
    return replace(rule, input=weights * sizes)


def solvers(case):
    """The calls to make; each is timed, and may raise."""
    return [lambda: solve(case), lambda: solve(twin(case))]


def false_claim(case, answers):
    """What is untrue of the two results or errors, if anything."""
    for own, answer in zip((case, twin(case)), answers, strict=True):
        if isinstance(answer, sip.InfeasibleError) and np.isfinite(case.witness):
            return "InfeasibleError on a feasible problem"
        if isinstance(answer, splines.Spline) and (fault := _false_curve(own, answer)):
            return ("far away, " if own.start else "") + fault
    if all(isinstance(answer, splines.Spline) for answer in answers):
        least, bound = min(x.cost for x in answers), max(x.lower_bound for x in answers)
        if bound > least * (1 + TOL) + _negligible(twin(case)):
            # Close equalities magnify the rounding of the far numbers, so compare like with like.
            answers = answers[1], solve(twin(case), brought_back=True)
            least, bound = min(x.cost for x in answers), max(x.lower_bound for x in answers)
        if bound > least * (1 + TOL) + _negligible(twin(case)):
            return f"far away, a lower bound of {bound:.10g} above a cost of {least:.10g}"
    return None


def _negligible(case):
    """The numbers of a problem with a large initial state are rounded, which moves its optimum."""
    floor = 1e-11 * np.ptp(case.y) * case.y.size if case.loss == "quantile" else 0.0
    return floor + case.witness * (1e-13 + 1e-14 * sum(case.drift))


def _simulated(case, curve):
    """Knots, and each derivative (order + 1, K, 16, axes) at the nodes, in the first units."""
    n, frame, path = case.order, curve._curve.frame, curve._curve.trajectory
    knots = np.union1d(path.knots, GRID)
    tau = knots[:-1, None] + np.diff(knots)[:, None] * NODES
    cell = path.knots.searchsorted(knots[:-1], "right") - 1
    position = (tau - path.knots[cell, None]) / np.diff(path.knots)[cell, None]
    u = position[:, :, None] ** np.arange(path.inputs.shape[1]) @ path.inputs[cell]
    varies = case.lam is not None and np.ptp(case.lam) > 0
    u = u * frame.scale[-case.axes :] * case.length**n / (1 if varies else case.sizes)
    units = case.sizes[:, None] / case.length ** np.arange(n)
    free = np.array([free_response(case, nu, 0.0) for nu in range(n)])
    system, widths = (case.A, np.eye(n)[:, -1:], None), np.diff(knots)
    zeros = np.zeros((len(widths), len(NODES), 1))
    unit = [integrate(system, np.tile(row, (len(widths), 1)), widths, zeros) for row in np.eye(n)]
    inner, steps = (np.stack(part, axis=-1) for part in zip(*unit, strict=True))
    at_nodes, at_knots = [], []
    for axis, x in enumerate(curve.state(case.start).reshape(case.axes, n) / units - free):
        forced, pushes = integrate(system, np.zeros((len(widths), n)), widths, u[:, :, axis, None])
        states = [x]
        for step, push in zip(steps, pushes, strict=True):
            states.append(step @ states[-1] + push)
        at_knots.append(np.array(states))
        states = forced + np.einsum("kpij,kj->kpi", inner, at_knots[-1][:-1])
        at_nodes.append(np.concatenate([states, u[:, :, axis, None]], axis=2))
    return (
        knots,
        tau,
        np.transpose(at_nodes, (3, 1, 2, 0)),
        np.transpose(at_knots, (2, 1, 0)),
        units,
    )


def _false_curve(case, curve):
    if curve.guarantee != "proved" or np.isinf(case.witness):
        return f"a curve labelled {curve.guarantee}, where the best known costs {case.witness}"
    if curve.lower_bound > case.witness * (1 + 1e-9) + _negligible(case):
        return f"a lower bound of {curve.lower_bound:.10g} above a cost of {case.witness:.10g}"
    if curve.cost - curve.lower_bound > 1.001 * TOL * curve.cost + _negligible(case):
        return f"a gap of {1 - curve.lower_bound / curve.cost:.2g}"
    n, (knots, tau, inner, states, units) = case.order, _simulated(case, curve)
    weights, on_grid = np.diff(knots)[:, None] * WEIGHTS, states[:, knots.searchsorted(GRID)]
    # Rounding in a derivative passes to all below it, but a large position does not pass upwards.
    sizes = np.abs(inner).max(axis=(1, 2))
    rounding = 1e-11 * np.array([free_response(case, nu, 1.0) for nu in range(n + 1)])[:, None]
    slack = 1e-8 * sizes + rounding + 1e-11 * np.maximum.accumulate(sizes[::-1])[::-1]
    returned = curve.state(case.start + case.length * GRID).reshape(-1, case.axes, n) / units
    for nu in range(n):
        own = returned[:, :, nu] - free_response(case, nu, GRID)[:, None]
        if (np.abs(own - on_grid[nu]) > slack[nu]).any():
            return f"derivative {nu} is not what the input gives"
        if case.periodic and (np.abs(on_grid[nu, 0] - on_grid[nu, -1]) > slack[nu]).any():
            return "a curve that is not periodic"
    pins = [
        (j, nu, [0], planted(case, nu, GRID[:1])[:, j])
        for j in range(case.axes * case.x0)
        for nu in range(n)
    ]
    if any(
        (np.abs(on_grid[nu, k, j] - x) > slack[nu, j]).any() for j, nu, k, x in (*pins, *case.pins)
    ):
        return "a missed equality"

    def excess(values, first, last, *levels):
        inside = (first < STEPS * tau) & (STEPS * tau < last)
        return (values - np.interp(STEPS * tau, (first, last), levels))[inside].max()

    for j, nu, sign, first, last, *levels in case.limits:
        if (
            excess(sign * inner[nu, :, :, j], first, last, *(sign * x for x in levels))
            > slack[nu, j]
        ):
            return f"a broken limit on derivative {nu}"
    if any(
        excess(np.linalg.norm(inner[nu], axis=2), *x) > slack[nu].max() for nu, *x in case.norms
    ):
        return "a broken norm"
    totals = np.vstack([np.zeros(case.axes), np.einsum("kp,kpj->kj", weights, inner[0]).cumsum(0)])
    totals = totals[knots.searchsorted(GRID)]
    for j, first, last, lower, upper in case.areas:
        room = slack[0, j] * (last - first) / STEPS
        if not lower - room <= totals[last, j] - totals[first, j] <= upper + room:
            return "a broken integral"
    cost = (weights.ravel() * lam_at(case, tau.ravel())) @ (inner[n] ** 2).sum(axis=2).ravel()
    if case.data:
        seen = observed(
            case, lambda k: on_grid[0, k], lambda first, last: totals[last] - totals[first]
        )
        cost += loss_terms(case.loss, case.y, seen, 0.3).sum()
    if abs(cost - curve.cost) > TOL * cost + 100 * _negligible(case):
        return f"a cost of {curve.cost:.10g} for a curve that costs {cost:.10g}"
    return None
