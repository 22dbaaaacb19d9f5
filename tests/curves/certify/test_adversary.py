"""Spoiled curves and measures, handed straight to the checker."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from math import comb

import numpy as np
import pytest
from oracles import fine_mesh_cost, loss_terms, phase_variables

import sip
import splines
from splines import Bound, Equal
from splines._certify.channel import Channel
from splines._certify.conflict import conflict
from splines._certify.duality import dual_bound
from splines._certify.proof import prove
from splines._engine.problem import Problem
from splines._model.losses import as_loss


class TestProofCanFail:
    t = np.linspace(0, 1, 7)

    def parts(self, y, constraints, system=None):
        """A free fit, and the proof of limits that it was not fitted under."""
        free = splines.fit(self.t, y, lam=1e-4, system=system)._curve
        limited = splines.fit(self.t, y, lam=1e-4, system=system, constraints=constraints)._curve
        return Problem.of(limited.statement), free.trajectory

    @pytest.mark.parametrize("system", [None, ([1], [1, 1, 9])])
    @pytest.mark.parametrize(("margin", "holds"), [(1e-8, True), (-1e-8, False)])
    def test_a_peak_between_knots(self, system, margin, holds):
        y = np.sin(2.7 * self.t)
        curve = splines.fit(self.t, y, lam=1e-4, system=system).to_ppoly()
        peak = curve(curve.derivative().roots()).max()
        assert curve(curve.x).max() < peak - 1e-6
        assert prove(*self.parts(y, [Bound(upper=peak + margin)], system)).curve.proved is holds

    def test_a_jump_between_cells(self):
        problem, path = self.parts(self.t**2, [Bound(upper=5)])
        states = path.states.copy()
        states[3, 0] += 1e-9
        assert prove(problem, path).curve.proved
        assert not prove(problem, replace(path, states=states)).curve.proved

    def test_a_missed_equality(self):
        assert not prove(*self.parts(self.t, [Equal(0, 1e-8)])).curve.proved

    def test_a_series_that_is_cut_short(self):
        problem, path = self.parts(np.sin(self.t), [Bound(upper=0.85)], ([1], [1, 1, 9]))
        assert prove(problem, path).curve.proved
        assert not prove(problem, replace(path, degree=3)).curve.proved


@pytest.mark.parametrize("system", [None, ([1], [1, 1, 9])])
def test_a_moved_knot_or_a_changed_input(system):
    t = np.linspace(0, 1, 9)
    window = [Bound(upper=0.5, on=(0.3, 0.6))]
    curve = splines.fit(t, np.sin(3 * t), lam=1e-4, system=system, constraints=window)._curve
    problem, path = Problem.of(curve.statement), curve.trajectory
    assert prove(problem, path).curve.proved
    for index in (2, np.searchsorted(path.knots, 0.3), -1):
        knots = path.knots.copy()
        knots[index] -= 1e-8
        assert not prove(problem, replace(path, knots=knots)).curve.proved
    assert not prove(problem, replace(path, inputs=path.inputs * (1 + 1e-6))).curve.proved


def rational_greatest(powers, depth=12):
    """An upper bound on [0, 1], from Bernstein coefficients halved in exact arithmetic."""
    d = len(powers) - 1
    row = [sum(powers[j] * comb(i, j) / comb(d, j) for j in range(i + 1)) for i in range(d + 1)]

    def bound(row, depth):
        if not depth or max(row) <= max(row[0], row[-1], 0):
            return max(row)
        left, right = [], []
        while row:
            left, right = [*left, row[0]], [row[-1], *right]
            row = [(a + b) / 2 for a, b in pairwise(row)]
        return max(bound(left, depth - 1), bound(right, depth - 1))

    return bound(row, depth)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_a_proof_holds_in_exact_arithmetic(order, seed):
    """Integrate the returned input from the first state, with no rounding at all."""
    t = np.linspace(0, 1, 12)
    y = np.sin(7 * t) + t + 0.2 * np.random.default_rng(seed).normal(size=12)
    curve = splines.fit(t, y, shape="increasing", system=([1], [1] + [0] * order), lam=1e-6)._curve
    path, exact = curve.trajectory, np.vectorize(Fraction, otypes=[object])
    gains = exact(np.append(path.system.A.diagonal(1), path.system.B[-1]))
    state, worst = exact(path.states[0]), -1
    for width, powers in zip(np.diff(exact(path.knots)), exact(path.inputs[:, :, 0]), strict=True):
        for i in reversed(range(order)):
            rises = gains[i] * width * powers / np.arange(1, len(powers) + 1).astype(object)
            powers = np.array([state[i], *rises])
            state[i] = powers.sum()
            if i == 1:
                worst = max(worst, rational_greatest(-powers))
    assert worst * curve.frame.scale[1] <= 1e-9 * np.ptp(y)


def offered(monkeypatch, name, call):
    """The arguments of the last candidate that the engine hands to a function of the checker."""
    seen, module = [], {"dual_bound": "multipliers", "conflict": "conflict"}[name]
    judge = {"dual_bound": dual_bound, "conflict": conflict}[name]
    target = f"splines._engine.{module}.{name}"
    monkeypatch.setattr(target, lambda *given: seen.append(given) or judge(*given))
    call()
    return seen[-1]


def spoiled(measure, rng):
    """Measures that are off in one part, by anything from rounding to a sign."""
    for size in (1e-12, 1e-8, 1e-4, 1e-2, 1.0):

        def shaken(part, size=size):
            return part * (1 + size * rng.uniform(-1, 1, part.shape))

        for name in ("data", "atoms", "bumps"):
            yield replace(measure, **{name: [shaken(part) for part in getattr(measure, name)]})
        for name in ("equalities", "costates"):
            yield replace(measure, **{name: shaken(getattr(measure, name))})
        yield scaled(measure, 1 + size)


def scaled(measure, factor):
    lists = {k: [factor * part for part in getattr(measure, k)] for k in ("data", "atoms", "bumps")}
    arrays = {k: factor * getattr(measure, k) for k in ("equalities", "costates")}
    return replace(measure, **lists, **arrays)


@pytest.mark.parametrize("den", [[1, 0, 0], [1, 0.7, 0], [1, 0.5, 4, 0]])
def test_the_dual_bound_against_a_dense_optimum(monkeypatch, den):
    rng, (A, B, C) = np.random.default_rng(len(den)), phase_variables([1.0], den)
    t = np.linspace(0, 4, 11)
    y = np.sin(2 * t) + t / 2 + 0.1 * rng.normal(size=11)
    data = [(a, np.append(C, 0), b) for a, b in zip(t, y, strict=True)]
    below = [(np.append(-C @ A, 0), np.zeros_like)]
    optimum = fine_mesh_cost(A, B, 4, 1600, lam=0.01, data=data, below=below)

    def fit(tol):
        return lambda: splines.fit(t, y, shape="increasing", system=(A, B, C), lam=0.01, tol=tol)

    for tol in (0.5, 1e-7):  # the first is a measure on the coarsest mesh
        measure, *rest = offered(monkeypatch, "dual_bound", fit(tol))
        unit = measure.cells.scaled.cost_scale
        assert optimum * (1 - max(tol, 1e-5)) <= unit * dual_bound(measure, *rest).value
        for other in (measure, *spoiled(measure, rng)):
            assert unit * dual_bound(other, *rest).value <= optimum * (1 + 1e-6)
        assert dual_bound(scaled(measure, -1), *rest).value == -np.inf


def test_a_conflict_must_hold_for_every_input(monkeypatch):
    def too_slow():
        limits = [Equal([0, 1], [0, 1]), Bound(upper=0.9, nu=1)]
        with pytest.raises(sip.InfeasibleError):
            splines.plan(([1], [1, 0, 0]), domain=(0, 1), constraints=limits)

    measure, states = offered(monkeypatch, "conflict", too_slow)
    assert conflict(measure, states).error and conflict(scaled(measure, 1e6), states).error
    assert conflict(scaled(measure, -1), states).error is None
    bumps = [part * np.linspace(0.999, 1.001, len(part))[:, None] for part in measure.bumps]
    assert conflict(replace(measure, bumps=bumps), states).error is None
    assert conflict(replace(measure, equalities=1.001 * measure.equalities), states).error is None


@pytest.mark.parametrize("name", ["huber", "quantile", "binomial", "poisson", "gamma"])
def test_a_tangent_touches_its_loss_from_below_or_is_refused(name):
    level = {"huber": {"delta": 0.3}, "quantile": {"quantile": 0.3}}.get(name, {})
    loss, x = as_loss(name, **level), np.linspace(-30, 30, 60_001)
    for y in (0.25, 1.0) if name == "gamma" else (0.0, 0.25, 1.0):
        channel = Channel(0, np.ones(1), np.zeros(1), np.array([y]), np.array([3.0]), 0.0, loss)
        costs = 3 * loss_terms(name, y, x, 0.3, latent=True)
        for force in np.linspace(-8, 8, 37):
            claimed, found = channel.conjugate(np.array([force]))[0], force * x - costs
            if claimed == np.inf:
                assert max(found[0] - found[1], found[-1] - found[-2]) > 0  # it rises without end
            else:
                assert -1e-9 <= claimed - found.max() < 1e-5


@pytest.mark.parametrize(("margin", "holds"), [(1e-2, True), (-1e-8, False)])
def test_a_norm_that_peaks_between_knots(margin, holds):
    t = np.linspace(0, 1, 7)
    free = splines.fit(
        t, np.column_stack([np.sin(2.7 * t), t / 2]), lam=1e-4, constraints=[splines.Norm(9)]
    )
    peak = np.linalg.norm(free(np.linspace(0, 1, 200_001)), axis=1).max()
    assert np.linalg.norm(free(free._curve.knots), axis=1).max() < peak - 1e-6
    statement = free._curve.statement
    tight = replace(statement, norms=(replace(statement.norms[0], upper=peak + margin),))
    assert prove(Problem.of(tight), free._curve.trajectory).curve.proved is holds


def test_spoiled_vectors_and_cost_forces_never_raise_the_bound(monkeypatch):
    from splines._engine import multipliers

    seen, rng = [], np.random.default_rng(0)
    monkeypatch.setattr(multipliers, "dual_bound", lambda *x: seen.append(x) or dual_bound(*x))
    plane = np.eye(4, k=2), np.eye(4)[:, 2:], np.eye(2, 4)
    limits = [splines.Norm(0.6, nu=1), splines.Norm(1, input=[0, 1])]
    path = splines.plan(plane, domain=(0, 3), x0=[2, 1, 0, 0.5], Q=1, Q_end=3, constraints=limits)
    measure, *rest = seen[-1]
    best = path.cost / measure.cells.scaled.cost_scale
    assert dual_bound(measure, *rest).value > 0.999 * best
    for key in ("atoms", "bumps", "costs"):
        for size in (1e-7, 1e-3, 1):
            spoiled = [x * (1 + size * rng.normal(size=x.shape)) for x in getattr(measure, key)]
            assert dual_bound(replace(measure, **{key: spoiled}), *rest).value <= best
    assert dual_bound(replace(measure, costs=[]), *rest).value == -np.inf
