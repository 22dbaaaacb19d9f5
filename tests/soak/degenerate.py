"""Degenerate core problems with planted answers, each solved as made and again in wild units.

These have what planted.py avoids: more unknowns than a basis spans or than points touch, tiny or
zero multipliers, touches of fourth order, no strictly feasible point, and an optimum at zero. The
second statement rescales the unknowns, rows, cost and t by up to 1e12, and may shift t by 1e9.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebvander

import sip

TOL = 1e-8


class Frame(NamedTuple):
    """Units: ``x = units * theta``, g times ``factor``, ``t = origin + width * s``."""

    units: np.ndarray
    factor: float
    origin: float
    width: float


@dataclass
class Band:
    """``rows(s) @ (x - x*) + bowl(x - x*) <= slack(s)`` for s, shape (k, d), in the unit cube."""

    rows: Callable
    slack: Callable
    touch: np.ndarray
    state: Callable  # from x* and a Frame to a family
    bowl: Callable = lambda step: 0.0
    rounding: float = 0.0  # of a slack whose coefficients are far larger than its values


def touches(rng, d, most):
    s = rng.uniform(0, 1, (rng.integers(1, most + 1), d))
    s = np.where(rng.random(s.shape) < 0.2, s.round(), s)
    return np.vstack([s, s[:1]]) if rng.random() < 0.15 and len(s) < most else s


def mixing(rng, terms, n, lead):
    """Random coefficients. Unknown 0 has the constant row ``lead``, unless that is None."""
    C = rng.normal(size=(terms, n))
    if lead is not None:
        C[:, 0] = lead * np.eye(terms)[0]
    return C


def padded(*series):
    size = max(map(len, series))
    return [np.pad(c, [(0, size - len(c))] + [(0, 0)] * (c.ndim - 1)) for c in series]


def polynomial_band(rng, n, lead, most):
    power, touch = rng.random() < 0.4, touches(rng, 1, most)
    C = mixing(rng, rng.integers(2, 6 if power else 14), n, lead)
    if power:
        slack = Polynomial.fromroots(touch.repeat(2)) * 10 ** rng.uniform(0, 2)
    else:
        slack = Chebyshev.fromroots(touch.repeat(2), domain=(0, 1)) * 10 ** rng.uniform(0, 2)
    C, room = padded(C, slack.coef)

    def rows(s):
        vander = (
            np.vander(s[:, 0], len(C), True) if power else chebvander(2 * s[:, 0] - 1, len(C) - 1)
        )
        return vander @ C

    def state(x, frame):
        origin = 0.0 if power else frame.origin  # powers of a far-off t cannot hold the digits
        scale = frame.factor * frame.width ** -(np.arange(len(C)) * float(power))
        return sip.PolynomialFamily(
            scale[:, None] * C * frame.units,
            scale * (C @ x + room),
            (origin, origin + frame.width),
            basis="power" if power else "chebyshev",
        )

    return Band(rows, lambda s: slack(s[:, 0]), touch, state, rounding=1e-14 * np.abs(room).sum())


def trigonometric_band(rng, n, lead, most):
    touch, k = touches(rng, 1, most), np.arange(rng.integers(5, 11))
    C = mixing(rng, k.size, n, lead) - 1j * mixing(rng, k.size, n, None if lead is None else 0)
    room = np.ones(1)  # the coefficients of exp(4j k s), from the lowest k
    for at in touch[:, 0]:
        room = np.convolve(room, [-np.exp(4j * at) / 2, 1, -np.exp(-4j * at) / 2])
    room = np.pad(
        room[len(touch) :] * (1 + (np.arange(len(touch) + 1) > 0)), (0, k.size - len(touch) - 1)
    )

    def state(x, frame):
        turn = frame.factor * np.exp(-4j * k * (frame.origin / frame.width))
        a, b = turn[:, None] * C * frame.units, turn * (C @ x + room)
        domain = frame.origin, frame.origin + frame.width
        return sip.TrigonometricFamily(
            a.real, -a.imag, (b.real, -b.imag), domain, frequencies=4 * k / frame.width
        )

    def slack(s):
        return (1 - np.cos(4 * (s - touch.T))).prod(axis=1)

    return Band(lambda s: (np.exp(4j * k * s) @ C).real, slack, touch, state)


def black_box_band(rng, n, lead, most):
    style = rng.choice(
        ["plain", "curvature", "lipschitz", "convex", "box"], p=[0.3, 0.28, 0.02, 0.27, 0.13]
    )
    d = rng.choice([2, 2, 3]) if style == "box" else 1
    touch, C = touches(rng, d, min(most, 4 - (d > 1))), mixing(rng, n + 2, n, lead)
    waves = rng.normal(size=(d, n + 2)) * rng.choice([2, 6, 15 / d**2]) * (np.arange(n + 2) > 0)
    phases, height = rng.uniform(0, 6, n + 2) * (np.arange(n + 2) > 0), 10 ** rng.uniform(-1, 1)
    M = rng.normal(size=(rng.integers(1, n + 1), n)) / 2 * (style == "convex")
    M[:, 0] *= lead is None
    smooth_norm, has_jacobian, split = rng.random(3) < (0.5, 0.6, 0.2)

    def rows(s):
        return np.cos(s @ waves + phases) @ C

    def slack(s):
        return height * (2 * np.sin(s[:, None] - touch) ** 2).sum(axis=2).prod(axis=1)

    def bowl(step):
        square = np.sum((M @ step) ** 2)
        return square / (1 + np.sqrt(1 + square)) if smooth_norm else square / 2

    def state(x, frame):
        units, factor, origin, width = frame
        ends = origin, origin + width
        halves = sip.Union((ends[0], origin + width / 2), (origin + width / 2, ends[1]))
        domain = [ends] * d if d > 1 else halves if split else ends

        def place(t):
            return (t.reshape(len(t), d) - origin) / width

        def g(theta, t):
            step = units * theta - x
            return factor * (rows(place(t)) @ step + bowl(step) - slack(place(t)))

        def jacobian(theta, t):
            image = M @ (units * theta - x)
            pull = image @ M / (np.sqrt(1 + image @ image) if smooth_norm else 1)
            return factor * (rows(place(t)) + pull) * units

        def derivative(order, theta):
            of_rows = np.abs(waves[0]) ** order @ np.abs(C @ (units * theta - x))
            of_slack = height * 2.0 ** len(touch) * (2 * len(touch)) ** order
            return factor * (of_rows + of_slack) / width**order

        if style == "convex":
            return sip.NonlinearFamily(g, domain, jacobian if has_jacobian else None, convex=True)
        order = {"lipschitz": 1, "curvature": 2}.get(style)
        return sip.AffineFamily(
            lambda t: factor * rows(place(t)) * units,
            lambda t: factor * (rows(place(t)) @ x + slack(place(t))),
            domain,
            **({style: partial(derivative, order)} if order else {}),
        )

    return Band(rows, slack, touch, state, bowl)


def sparse_band(rng, n):
    """Hat functions below a wave that a constant touches several times."""
    count = rng.integers(2, 8)

    def rows(s):
        cell, share = np.divmod(s[:, 0].clip(0, 1 - 1e-16) * (n - 1), 1)
        entries = np.column_stack([1 - share, share]).ravel()
        columns = (cell[:, None].astype(int) + np.arange(2)).ravel()
        return sp.csr_array((entries, columns, 2 * np.arange(len(s) + 1)), shape=(len(s), n))

    def slack(s):
        return 2 * np.cos(np.pi * count * s[:, 0]) ** 2

    def state(x, frame):
        units, factor, origin, width = frame
        return sip.AffineFamily(
            lambda t: rows((t[:, None] - origin) / width) @ sp.diags_array(factor * units),
            lambda t: factor * (x[0] + slack((t[:, None] - origin) / width)),
            (origin, origin + width),
        )

    return Band(rows, slack, (np.arange(count)[:, None] + 0.5) / count, state)


@dataclass
class Case:
    kind: str  # "optimum", "tight", "conflict" or "ray"
    statements: list  # of (problem, units, cost factor)
    bands: list
    x: np.ndarray
    optimum: float
    terms: float
    rows_excess: Callable
    on_a_grid: bool


def generate(seed):
    rng = np.random.default_rng([22, seed])
    if rng.random() < 0.01:
        return _sparse_case(rng)
    kind = rng.choice(["optimum", "tight", "conflict", "ray"], p=[0.7, 0.06, 0.12, 0.12])
    n = rng.choice([1, 2, 3, 4, 6, 8, 12, 20])
    x = rng.normal(size=n) * rng.choice([1, 100, 0], p=[0.8, 0.15, 0.05])
    # Lowering x[0] loosens every band if it leads them; otherwise few enough points must touch.
    lead = rng.choice([1.0, 1.0, 0.0]) if kind == "ray" else 1.0 if rng.random() < 0.6 else None
    makers, bands, free = [polynomial_band, trigonometric_band, black_box_band], [], n - (lead == 0)
    for maker in rng.choice(makers, rng.choice([1, 1, 2, 3]), p=[0.4, 0.2, 0.4]):
        if lead or free > 0 or not bands:
            bands.append(maker(rng, n, lead, 4 if lead else max(min(free, 4), 1)))
            free -= len(bands[-1].touch)
    binding = np.vstack([band.rows(band.touch) for band in bands])
    weights = 10 ** rng.uniform(-1, 1, len(binding))
    weights *= rng.choice([1, 1e-5, 0], len(binding), p=[0.84, 0.06, 0.1])
    R = rng.normal(size=(rng.choice([0, n, rng.integers(n + 1)]), n))
    R *= 10 ** rng.uniform(-rng.choice([0, 3]), 0, (len(R), 1))
    gradient, G, A = -weights @ binding, np.zeros((0, n)), np.zeros((0, n))
    lb, ub = np.full(n, -np.inf), np.full(n, np.inf)
    if n > 2 and (lead or free > 1) and rng.random() < 0.4:
        row, form = np.append(0, rng.normal(size=n - 1))[None], rng.integers(3)
        if form == 2:
            lb[1:], ub[1:], row = x[1:] - 4, x[1:] + 4, -np.eye(n)[1:2]
            lb[1] = x[1]
        G, A, gradient = (
            row if form == 0 else G,
            row if form == 1 else A,
            gradient - rng.random() * row[0],
        )
    h = G @ x
    if kind in ("tight", "conflict"):
        opposite = -rng.uniform(0.5, 2, len(binding)) @ binding
        short = 10 ** rng.uniform(-5, 0) * (1 + np.abs(opposite) @ np.abs(x)) * (kind == "conflict")
        G, h = np.vstack([G, opposite]), np.append(h, opposite @ x - short)
    if kind == "ray":
        R[:, 0], gradient[0] = 0.0, 10 ** rng.uniform(-3, 1)
    return _stated(rng, str(kind), bands, x, R.T @ R, gradient, G, h, A, lb, ub)


def _sparse_case(rng):
    n = rng.integers(320, 400)
    band, x = sparse_band(rng, n), np.full(n, rng.normal())
    D = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    P = sp.csr_array(10 ** rng.uniform(-1, 2) * D.T @ D + rng.integers(2) * sp.eye_array(n))
    gradient, none = -rng.uniform(0.5, 2, len(band.touch)) @ band.rows(band.touch), np.zeros((0, n))
    free = np.full(n, np.inf)
    return _stated(rng, "optimum", [band], x, P, gradient, none, np.zeros(0), none, -free, free)


def _stated(rng, kind, bands, x, P, gradient, G, h, A, lb, ub):
    q, statements = gradient - P @ x, []
    for decades in (0, rng.choice([3, 6, 12])):

        def scale(size=None, decades=decades):
            return 10 ** rng.uniform(-decades, decades, size)

        units, cost, families = scale(x.size), scale(), []
        for band in bands:
            width = 2.0 ** round(np.log2(scale()))
            origin = width * 1e9 * (decades > 0 and rng.random() < 0.4)
            families.append(band.state(x, Frame(units, scale(), origin, width)))
        of_G, of_A, D = scale((len(G), 1)), scale((len(A), 1)), sp.diags_array(units)
        ordinary = of_G * G * units, of_G[:, 0] * h, of_A * A * units, of_A[:, 0] * (A @ x)
        problem = sip.SemiInfiniteQP(
            cost * (D @ P @ D), cost * q * units, families, *ordinary, lb / units, ub / units
        )
        statements.append((problem, units, cost))

    def rows_excess(found):
        parts = [G @ found - h, np.abs(A @ (found - x)), lb - found, found - ub]
        return np.concatenate(parts).max() / (x.size * (np.abs(found).max() + 1))

    size = np.abs(x) + 1
    terms = size @ (abs(P) @ size) + np.abs(q) @ size
    on_a_grid = rng.random() < 0.15 and all(band.touch.shape[1] == 1 for band in bands)
    return Case(kind, statements, bands, x, x @ (P @ x / 2 + q), terms, rows_excess, on_a_grid)


def solvers(case):
    calls = [partial(sip.solve_exchange, problem, tol=TOL) for problem, _, _ in case.statements]
    return (
        calls + [partial(sip.solve_uniform, case.statements[1][0], intervals=1500)] * case.on_a_grid
    )


def violation(case, found, floats_only):
    """The worst excess on a grid and around the planted points, relative to each band's terms."""
    worst = case.rows_excess(found)
    for band in case.bands:
        d = band.touch.shape[1]
        axis = np.linspace(0, 1, {1: 3001, 2: 61, 3: 17}[d])
        grid = np.stack(np.meshgrid(*[axis] * d), axis=-1).reshape(-1, d)
        steps = np.geomspace(1e-6, 1e-2, 30)[:, None, None] * np.vstack([np.eye(d), -np.eye(d)])
        near = (band.touch[:, None] + steps.reshape(-1, d)).reshape(-1, d).clip(0, 1)
        s = np.vstack([grid, band.touch, near])
        if floats_only:  # of a domain 1e9 from zero: a black box has no values between them
            s = (s + 1e9) - 1e9
        rows, slack = band.rows(s), band.slack(s)
        terms = (abs(rows) @ (np.abs(found) + np.abs(case.x)) + slack).max()
        g = rows @ (found - case.x) + band.bowl(found - case.x) - slack
        worst = max(worst, (g.max() - band.rounding) / terms)
    return worst


def false_claim(case, answers):
    """What is untrue of the results or the errors, if anything."""
    statements = [*case.statements, case.statements[1]]
    for number, (answer, (_, units, cost)) in enumerate(zip(answers, statements, strict=False)):
        if words := _untrue(case, answer, units, cost, on_a_grid=number == 2):
            return f"call {number + 1}: {words}"
    return None


def _untrue(case, answer, units, cost, on_a_grid):
    if isinstance(answer, sip.InfeasibleError):
        return None if case.kind == "conflict" else f"infeasible, for a planted {case.kind}"
    if isinstance(answer, sip.UnboundedError):
        return None if case.kind == "ray" or on_a_grid else f"unbounded, for a planted {case.kind}"
    result = answer.best if isinstance(answer, sip.ConvergenceError) else answer
    if result is None:
        return None
    # Without an interior, the rounding of the data moves the optimum by its square root.
    blur = (1e-6 if case.kind == "tight" else 1e-10) * case.terms
    ceiling = {"conflict": np.inf, "ray": -np.inf}.get(case.kind, case.optimum + blur)
    if result.lower_bound / cost > ceiling:
        return f"lower bound {result.lower_bound / cost:.15g} above {ceiling:.15g}"
    excess = violation(case, units * result.theta, result.guarantee == "checked")
    if result.guarantee != "none" and excess > 1e-11:
        return f"{result.guarantee}, with a violation of {excess:.2g}"
    if result is not answer or on_a_grid:
        return None
    if case.kind in ("conflict", "ray"):
        return f"a result for a planted {case.kind}"
    if (
        abs(result.objective / cost - case.optimum)
        > max(result.gap, TOL) * abs(case.optimum) + blur
    ):
        return f"objective {result.objective / cost:.12g} for an optimum of {case.optimum:.12g}"
    if result.guarantee == "none" and case.kind != "tight":
        return "no label, though there is a strictly feasible point"
    return None
