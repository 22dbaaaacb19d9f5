"""Spoiled curves and measures, handed straight to the checker."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from math import comb

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from oracles import fine_mesh_cost, loss_terms, phase_variables
from scipy.interpolate import PPoly

import sip
import splines
from splines import Bound, Equal, Integral, Norm
from splines._check.bound import of_measure
from splines._check.conflict import conflict
from splines._check.proof import prove
from splines._check.reading import Reading
from splines._check.verdict import examined, extended
from splines._model.levels import Level
from splines._model.losses import as_loss


def reading_of(curve):
    return Reading(curve.problem, curve.frame)


def bound_of(measure):
    bound, dual = of_measure(measure)
    return bound.value if dual.value > -np.inf else -np.inf


class TestProofCanFail:
    t = np.linspace(0, 1, 7)

    def parts(self, y, constraints, system=None):
        """A free fit, and the proof of limits that it was not fitted under."""
        free = splines.fit(self.t, y, lam=1e-4, system=system)._curve
        limited = splines.fit(self.t, y, lam=1e-4, system=system, constraints=constraints)._curve
        return reading_of(limited), free.trajectory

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
    problem, path = reading_of(curve), curve.trajectory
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
    """The last measure that the engine hands to a function of the checker."""
    seen, module = [], {"of_measure": "multipliers", "conflict": "conflict"}[name]
    judge = {"of_measure": of_measure, "conflict": conflict}[name]
    target = f"splines._engine.{module}.{name}"
    monkeypatch.setattr(target, lambda measure: seen.append(measure) or judge(measure))
    call()
    return seen[-1]


LISTS = "data", "atoms", "bumps", "ranges", "costs"


def spoiled(measure, rng):
    """Measures that are off in one part, by anything from rounding to a sign."""
    for size in (1e-12, 1e-8, 1e-4, 1e-2, 1.0):

        def shaken(part, size=size):
            return part * (1 + size * rng.uniform(-1, 1, part.shape))

        for name in LISTS:
            yield replace(measure, **{name: [shaken(part) for part in getattr(measure, name)]})
        for name in ("equalities", "costates", "states"):
            yield replace(measure, **{name: shaken(getattr(measure, name))})
        yield scaled(measure, 1 + size)
        yield replace(measure, unit=measure.unit * (1 + size))


def scaled(measure, factor):
    lists = {k: [factor * part for part in getattr(measure, k)] for k in LISTS}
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
        measure = offered(monkeypatch, "of_measure", fit(tol))
        assert optimum * (1 - max(tol, 1e-5)) <= bound_of(measure)
        for other in (measure, *spoiled(measure, rng)):
            assert bound_of(other) <= optimum * (1 + 1e-6)
        assert bound_of(scaled(measure, -1)) == -np.inf


def test_a_conflict_must_hold_for_every_input(monkeypatch):
    def too_slow():
        limits = [Equal([0, 1], [0, 1]), Bound(upper=0.9, nu=1)]
        with pytest.raises(sip.InfeasibleError):
            splines.plan(([1], [1, 0, 0]), domain=(0, 1), constraints=limits)

    measure = offered(monkeypatch, "conflict", too_slow)
    assert conflict(measure).shortfall and conflict(scaled(measure, 1e6)).shortfall
    assert conflict(scaled(measure, -1)).shortfall is None
    bumps = [part * np.linspace(0.999, 1.001, len(part))[:, None, None] for part in measure.bumps]
    assert conflict(replace(measure, bumps=bumps)).shortfall is None
    assert conflict(replace(measure, equalities=1.001 * measure.equalities)).shortfall is None


@pytest.mark.parametrize("name", ["huber", "quantile", "binomial", "poisson", "gamma"])
def test_a_tangent_touches_its_loss_from_below_or_is_refused(name):
    level = {"huber": {"delta": 0.3}, "quantile": {"quantile": 0.3}}.get(name, {})
    loss, x = as_loss(name, **level), np.linspace(-30, 30, 60_001)
    for y in (0.25, 1.0) if name == "gamma" else (0.0, 0.25, 1.0):
        costs, y, weight = (
            3 * loss_terms(name, y, x, 0.3, latent=True),
            np.array([y]),
            np.full(1, 3),
        )
        for force in np.linspace(-8, 8, 37):
            slope, found = np.array([force / 3]), force * x - costs
            kept = slope.clip(*loss.forces(y)) == slope
            claimed = loss.conjugate(slope, y, weight)[0] if kept else np.inf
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
    problem = free._curve.problem
    tight = problem.requiring([replace(problem.cones[0], level=Level.constant(peak + margin, 0.0))])
    assert prove(Reading(tight, free._curve.frame), free._curve.trajectory).curve.proved is holds


T = np.linspace(0, 1, 13)
PLANE = np.eye(4, k=2), np.eye(4)[:, 2:], np.eye(2, 4)
CALLS = {
    "norms and state costs": lambda: splines.plan(
        PLANE,
        domain=(0, 3),
        x0=[2, 1, 0, 0.5],
        Q=1,
        Q_end=3,
        constraints=[Norm(Polynomial([0.7, -0.1]), nu=1), Norm(1, input=[0, 1])],
    ),
    "totals on a period": lambda: splines.fit_totals(
        T - 0.2,
        T + 0.1,
        np.cos(6 * T),
        lam=1e-4,
        periodic=True,
        domain=(0, 1),
        constraints=Bound(-2),
    ),
    "a design with outliers": lambda: splines.fit(
        T,
        T**2,
        design=np.tri(13) / 5,
        lam=1e-3,
        loss="huber",
        delta=0.01,
        constraints=Bound(0, 0.7),
    ),
    "integrals on log t, and a lambda that varies": lambda: splines.fit(
        10**T,
        np.sin(5 * T),
        t_scale="log",
        lam=PPoly([[0.01], [0.001]], [1, 10]),
        constraints=[Integral((1, 4), upper=1), Integral((3, 9), 0.5), Bound(upper=0.6)],
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_no_spoiled_measure_raises_the_bound(monkeypatch, name):
    cost, measure = CALLS[name]().cost, offered(monkeypatch, "of_measure", CALLS[name])
    assert cost * (1 - 1e-5) < bound_of(measure)
    for other in spoiled(measure, np.random.default_rng(0)):
        assert bound_of(other) <= cost * (1 + 1e-9)
    assert bound_of(replace(measure, data=[], costs=[])) == -np.inf


@pytest.mark.parametrize(("margin", "holds"), [(1e-8, True), (-1e-8, False)])
@pytest.mark.parametrize("t_scale", ["linear", "log"])
def test_an_area_is_held_to_its_limit(margin, holds, t_scale):
    free = splines.fit(1 + T, 2 + np.sin(5 * T), lam=1e-4, t_scale=t_scale)
    rule = Integral((1.25, 1.75), upper=free.integrate(1.25, 1.75) * (1 + margin))
    limited = splines.fit(
        1 + T, 2 + np.sin(5 * T), lam=1e-4, t_scale=t_scale, constraints=rule
    )._curve
    path = free._curve.trajectory
    path = path.on(np.union1d(path.knots, reading_of(limited).needed_knots))
    assert prove(reading_of(limited), path).curve.proved is holds


@pytest.mark.parametrize("limit", [Bound(upper=0.5), Bound(upper=0), Equal(0, 1e-3)])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize("offset", [0, 1e10])
def test_no_frame_widens_an_allowance(limit, scale, offset):
    """The curve passes each limit by at least 1e-6 of its size."""
    y = T * (0.5 + 1e-6) if getattr(limit, "upper", 1) else T - 1 + 1e-6
    free = splines.fit(T, y, lam=1)._curve
    problem = splines.fit(T, y, lam=1, constraints=limit)._curve.problem
    frame = replace(
        free.frame, scale=scale * free.frame.scale, offset=free.frame.offset + offset * np.eye(3)[0]
    )
    states = free.trajectory.states / scale - [offset / frame.scale[0], 0]
    path = replace(free.trajectory, states=states, inputs=free.trajectory.inputs / scale)
    assert prove(Reading(free.problem, frame), path).curve.proved or offset
    assert not prove(Reading(problem, frame), path).curve.proved


class TestPlansWithPrices:
    """Each optimum is that of a closed form in tests/curves/api/test_costs.py."""

    stop = (Equal(3, 1), Equal(3, 0, nu=1))

    def fuel(self, *limits, **options):
        limits = [*self.stop, *limits]
        return splines.plan(
            ([1], [1, 0, 0]), domain=(0, 3), x0=[0, 0], constraints=limits, **options
        )

    def soft(self):
        return splines.plan(([1], [1, 0]), domain=(0, 2), x0=1, constraints=Bound(upper=0, soft=9))

    @pytest.mark.filterwarnings("ignore:With fuel alone")
    @pytest.mark.parametrize("kind", ["soft", "fuel", "impulse", "held", "held fuel"])
    def test_no_spoiled_measure_passes_the_optimum(self, monkeypatch, kind):
        force = Bound(-1, 1, input=0)
        call, optimum = {
            "soft": (self.soft, 4),
            "fuel": (lambda: self.fuel(force, R=0, fuel=1), 3 - 5**0.5),
            "impulse": (lambda: self.fuel(R=0, fuel=1), 2 / 3),
            "held": (lambda: self.fuel(hold=1.5), 16 / 27),
            "held fuel": (lambda: self.fuel(hold=1, R=0, fuel=1), 1),
        }[kind]
        measure = offered(monkeypatch, "of_measure", call)
        assert bound_of(measure) >= optimum * (1 - 1e-6)
        for other in spoiled(measure, np.random.default_rng(0)):
            assert bound_of(other) <= optimum * (1 + 1e-10)

    def test_a_density_above_the_price_gives_no_bound(self, monkeypatch):
        assert bound_of(scaled(offered(monkeypatch, "of_measure", self.soft), 1.001)) == -np.inf

    def test_a_soft_limit_makes_no_conflict(self, monkeypatch):
        measure = replace(offered(monkeypatch, "of_measure", self.soft), costs=[])
        assert conflict(measure).refutation is None

    def test_a_bound_does_not_pass_to_a_problem_without_its_soft_limit(self, monkeypatch):
        bound = of_measure(offered(monkeypatch, "of_measure", self.soft))[0]
        problem, (limit,) = bound.problem, bound.problem.soft_limits
        for others in ([], [replace(limit, price=1.0)]):
            with pytest.raises(RuntimeError, match="another problem"):
                bound.carried_to(problem.requiring([*problem.pins, *others]))

    def test_an_input_that_changes_within_a_period_is_not_held(self):
        held, finer = self.fuel(hold=1)._curve, self.fuel(hold=0.5)._curve
        assert prove(Reading(held.problem, held.frame), held.trajectory).curve.proved
        for other in (finer, self.fuel()._curve):
            path = other.trajectory.on(np.union1d(other.trajectory.knots, [1 / 3, 2 / 3]))
            assert prove(Reading(held.problem, other.frame), path).broken == {*held.problem.holds}

    def test_a_norm_is_measured_from_its_centre(self):
        plane, options = (np.zeros((2, 2)), np.eye(2), np.eye(2)), {"domain": (0, 1), "x0": [0, 0]}
        pulled, idle = (
            splines.plan(plane, constraints=Norm(1, input=[0, 1], center=x), **options)._curve
            for x in ([3, 4], [0, 0])
        )
        assert not prove(Reading(pulled.problem, idle.frame), idle.trajectory).curve.proved

    @pytest.mark.parametrize(("margin", "is_near"), [(1e-2, False), (-1e-9, True)])
    def test_a_limit_that_was_left_out_is_held_between_the_knots(self, margin, is_near):
        curve = self.fuel(Bound(upper=9, nu=1))._curve  # its top speed is 0.5, at t = 1.5
        limit = replace(curve.problem.limits[0], level=Level.constant(0.5 + margin, 0.0))
        claim, proof = examined(reading_of(curve), curve.trajectory, 0.0)
        more, near = extended(claim, proof, (limit,), {})
        assert (bool(near), more.curve.proved) == (is_near, not is_near)
