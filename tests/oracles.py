"""Checks of a spline that use none of the library's own machinery."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import qpsolvers
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import expit, log_expit, logit, xlogy

from splines import Bound, Equal

DATA = Path(__file__).parent / "data"
REFERENCE = {c["name"]: c for c in json.loads((DATA / "reference_splines.json").read_text())}
SHAPES = {
    "increasing": Bound(lower=0, nu=1),
    "decreasing": Bound(upper=0, nu=1),
    "convex": Bound(lower=0, nu=2),
    "concave": Bound(upper=0, nu=2),
}


def options_of(case):
    return {
        "system": (case["num"], case["den"]),
        "lam": case["lam"],
        "weights": case["weights"],
        "domain": case["domain"],
        "constraints": [Bound(**b) for b in case["bounds"]] + [Equal(**e) for e in case["equal"]],
    }


def phase_variables(num, den):
    n = len(den) - 1
    A, C = np.eye(n, k=1), np.zeros((1, n))
    A[-1] = -np.asarray(den, float)[:0:-1] / den[0]
    C[0, : len(num)] = np.asarray(num, float)[::-1] / den[0]
    return A, np.eye(n)[:, -1:], C


def worst_violation(spline, constraints, spread, points=20_001):
    """On a dense grid, in natural scales. Constant limits on every output only."""
    start, end = spline.domain
    worst = 0.0
    for constraint in constraints:
        scale = spread / (end - start) ** constraint.nu
        if isinstance(constraint, Equal):
            excess = np.abs(spline(constraint.t, constraint.nu) - constraint.value)
        else:
            values = spline(np.linspace(*(constraint.on or (start, end)), points), constraint.nu)
            lower = -np.inf if constraint.lower is None else constraint.lower
            upper = np.inf if constraint.upper is None else constraint.upper
            excess = np.maximum(lower - values, values - upper)
        worst = max(worst, np.max(excess) / scale)
    return worst


def energy(spline):
    """The integral of |u|^2 by Gauss quadrature between the breaks."""
    breaks = spline.to_ppoly().x
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(breaks)[:, None] / 2
    u = spline.control(breaks[:-1, None] + half * (nodes + 1)).reshape(len(half), 12, -1)
    return float(np.sum(half * weights * (u**2).sum(axis=2)))


def cost_of(spline, t, y, weights=None):
    squares = (spline(t) - np.asarray(y)) ** 2
    return spline.lam * energy(spline) + np.nansum(squares * (1 if weights is None else weights))


def simulate(spline, A, B, per_cell=4):
    """Times and states from SciPy's ODE solver, driven by the returned input."""
    breaks = spline.to_ppoly().x
    x, times, states = spline.state(breaks[0]), [], []
    for start, end in pairwise(breaks):
        inside = start + 1e-12 * (end - start), end - 1e-9 * (end - start)

        def rate(t, x, inside=inside):
            return A @ x + B @ np.atleast_1d(spline.control(np.clip(t, *inside)))

        grid = np.linspace(start, end, per_cell + 1)
        run = solve_ivp(rate, (start, end), x, "DOP853", grid, rtol=1e-11, atol=1e-12)
        x = run.y[:, -1]
        times.append(run.t)
        states.append(run.y.T)
    return np.concatenate(times), np.concatenate(states)


def fine_mesh_cost(A, B, end, cells, *, lam=1.0, data=(), below=(), equal=()):
    """The optimum with a continuous piecewise-linear input, constrained at the nodes of [0, end].

    Rows act on (x, u). ``data``: (t, row, y). ``below``: (row, limit of t). ``equal``: (t, row,
    value). Every t must be a node.
    """
    n, p = B.shape
    size, h, nodes = n + p, end / cells, np.linspace(0, end, cells + 1)
    generator = np.zeros((n + 2 * p, n + 2 * p))
    generator[:n, :size] = np.hstack([A, B])
    generator[n:size, size:] = np.eye(p)
    step = expm(generator * h)[:n]
    ramp = step[:, size:] / h
    here, there = np.hstack([step[:, :n], step[:, n:size] - ramp]), np.hstack([-np.eye(n), ramp])
    dynamics = sp.kron(sp.eye(cells, cells + 1), here) + sp.kron(sp.eye(cells, cells + 1, 1), there)
    mass = sp.diags([1.0, 4.0, 1.0], [-1, 0, 1], (cells + 1, cells + 1)).tolil()
    mass[0, 0] = mass[-1, -1] = 2.0
    P = 2 * lam * h / 6 * sp.kron(mass, np.diag([0.0] * n + [1.0] * p))

    def at(points):
        rows = [sp.kron(sp.eye(1, cells + 1, round(t / h)), [row]) for t, row, _ in points]
        empty = sp.csr_matrix((0, size * (cells + 1)))
        return sp.vstack([empty, *rows]), np.array([value for _, _, value in points])

    seen, y = at(data)
    pinned, values = at(equal)
    P, q = sp.csc_matrix(P + 2 * seen.T @ seen), -2 * seen.T @ y
    G = sp.vstack([sp.kron(sp.eye(cells + 1), [row]) for row, _ in below], format="csc")
    limits = np.concatenate([limit(nodes) + 0 * nodes for _, limit in below])
    equalities = sp.vstack([dynamics, pinned], format="csc")
    targets = np.append(np.zeros(n * cells), values)
    tight = dict.fromkeys(["tol_feas", "tol_gap_abs", "tol_gap_rel"], 1e-10)
    z = qpsolvers.solve_qp(P, q, G, limits, equalities, targets, solver="clarabel", **tight)
    return z @ (P @ z) / 2 + q @ z + y @ y


LINKS = {"binomial": (logit, expit), "poisson": (np.log, np.exp), "gamma": (np.log, np.exp)}


def loss_terms(loss, y, f, level=None, latent=False):
    """Each datum's loss, by the textbook formulas. ``level`` is the quantile, or Huber's delta."""
    if loss not in LINKS:
        r = y - f
        if loss == "quantile":
            return np.maximum(level * r, (level - 1) * r)
        delta = level if loss == "huber" else np.abs(r).max()
        return np.where(np.abs(r) <= delta, r**2, 2 * delta * np.abs(r) - delta**2)
    x = f if latent else LINKS[loss][0](f)
    if loss == "binomial":
        saturated = xlogy(y, y) + xlogy(1 - y, 1 - y)
        return 2 * (saturated - y * log_expit(x) - (1 - y) * log_expit(-x))
    if loss == "poisson":
        return 2 * (xlogy(y, y) - y * x - y + np.exp(x))
    return 2 * (y * np.exp(-x) - 1 - np.log(y) + x)
