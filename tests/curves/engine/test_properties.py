"""Seeded random problems against independent oracles."""

import numpy as np
import pytest
from oracles import SHAPES, cost_of, fine_mesh_cost, phase_variables, worst_violation
from scipy.signal import lsim

import sip
import splines
from splines import Bound, Equal


def random_system(rng):
    if rng.random() < 0.35:
        return [1.0], [1.0] + [0.0] * rng.choice([1, 2, 2, 3])
    poles = []
    for _ in range(rng.integers(1, 3)):
        pair = complex(rng.uniform(-1, 0.5), rng.uniform(0.3, 3))
        choices = [0, 0], [rng.uniform(-3, 1)], [0, -rng.uniform(10, 60)], [pair, pair.conjugate()]
        poles += choices[rng.integers(4)]
    zeros = rng.uniform(-3, 2, rng.integers(len(poles)) if rng.random() < 0.4 else 0)
    return np.atleast_1d(np.poly(zeros)), np.poly(poles).real


def random_problem(seed):
    rng = np.random.default_rng(seed)
    t = np.append([0.0, 4.0], rng.uniform(0, 4, rng.choice([6, 30, 500])))
    truths = np.tanh(3 * t - 5), t**2 / 16, np.sqrt(t), np.sin(2 * t), -t, 1.0 * (t > 2)
    y = truths[rng.integers(6)] + rng.choice([0, 0.02, 0.3]) * rng.normal(size=t.size)
    num, den = random_system(rng)
    degree = len(den) - len(num)
    shapes = [name for name, bound in SHAPES.items() if bound.nu <= degree]
    constraints = [SHAPES[rng.choice(shapes)]]
    extras = Bound(-0.1, 0.8), Bound(-0.5, 0.25, 1, (1, 3)), Bound(-1, 1, degree), Equal(0, 0)
    constraints += [extra for extra in extras if rng.random() < 0.25]
    options = {"system": (num, den), "lam": 10 ** rng.uniform(-6, 1), "constraints": constraints}
    return t, y, options | {"weights": 10 ** rng.uniform(-1, 1, t.size)}


@pytest.mark.parametrize("seed", range(60))
def test_proofs_hold_and_bounds_lie_below_feasible_costs(seed):
    t, y, options = random_problem(seed)
    fits = [splines.fit(t, y, **options, **extra) for extra in ({}, {"tol": 1e-2})]
    fits.append(splines.fit(t, y, **options, backend="riccati", tol=1e-7))
    costs = [cost_of(spline, t, y, options["weights"]) for spline in fits]
    for spline, cost in zip(fits, costs, strict=True):
        assert spline.guarantee == "proved"
        assert worst_violation(spline, options["constraints"], np.ptp(y)) <= 1e-9
        assert spline.cost == pytest.approx(cost, rel=1e-8, abs=1e-15)
        assert spline.lower_bound <= min(costs) * (1 + 1e-9) + 1e-15


@pytest.mark.parametrize("seed", range(6))
def test_against_a_fine_mesh(seed):
    rng = np.random.default_rng(100 + seed)
    poles = [0, *rng.uniform(-2, 0.5, 1 + seed % 2)]
    A, B, C = phase_variables([1.0], np.poly(poles))
    t = np.linspace(0, 4, 11)
    y = np.tanh(t - 2) + 0.3 * rng.normal(size=11)
    spline = splines.fit(t, y, shape="increasing", system=(A, B, C), lam=0.01)
    data = [(a, np.append(C, 0), b) for a, b in zip(t, y, strict=True)]
    below = [(np.append(-C @ A, 0), np.zeros_like)]
    oracle = fine_mesh_cost(A, B, 4, 1600, lam=0.01, data=data, below=below)
    assert spline.cost == pytest.approx(oracle, rel=1e-5)


@pytest.mark.parametrize(("t_scale", "y_scale"), [(1e-9, 1e12), (3e10, 1e-11), (7.0, 1.0)])
@pytest.mark.parametrize("den", [[1, 0, 0], [1, 2, 5, 0]])
def test_units_do_not_matter(den, t_scale, y_scale):
    t = np.linspace(0, 3, 25)
    y = np.tanh(3 * t - 4) + 0.2 * np.random.default_rng(0).normal(size=25)

    def fit(a, b):
        order = len(den) - 1
        limits = [Bound(0, 1.5 * b / a, nu=1), Equal(3 * a, b)]
        system = [1], np.array(den) / a ** np.arange(order + 1)
        return splines.fit(
            a * t, b * y, system=system, lam=0.01 * a ** (2 * order - 1), constraints=limits
        )

    plain, scaled = fit(1.0, 1.0), fit(t_scale, y_scale)
    assert scaled.cost / y_scale**2 == pytest.approx(plain.cost, rel=1e-8)
    np.testing.assert_allclose(scaled(t * t_scale) / y_scale, plain(t), atol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_plans_that_are_feasible_by_construction(seed):
    """Waypoints and limits are read off a simulated input, whose energy bounds the optimum."""
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(2, 3))
    t = np.linspace(0, 1, 2001)
    u = np.sin(np.outer(t, rng.uniform(2, 12, 2)) + rng.uniform(0, 6, 2))
    y = lsim((A, B, C, np.zeros((2, 2))), u, t)[1]
    at = rng.choice(np.arange(100, 2001), 3, replace=False)
    limits = [Bound(y[:, j].min() - 1e-4, y[:, j].max() + 1e-4, output=j) for j in (0, 1)]
    limits += [Equal(t[at], y[at]), Bound(-1.001, 1.001, input=0)]
    path = splines.plan((A, B, C), domain=(0, 1), x0=np.zeros(3), constraints=limits)
    assert path.guarantee == "proved"
    assert path.lower_bound <= path.cost <= np.trapezoid((u**2).sum(axis=1), t)
    assert (np.abs(path(t) - np.clip(path(t), y.min(axis=0), y.max(axis=0))) <= 1e-4 + 1e-9).all()


def test_a_limit_far_below_what_the_free_fit_uses_leaves_a_cubic_polynomial():
    t = np.linspace(0, 10, 600)
    y = np.sin(t) + np.random.default_rng(0).normal(0, 0.5, t.size)
    still = [Bound(-1e-9, 1e-9, nu=4)]
    spline = splines.fit(t, y, system=([1], [1, 0, 0, 0, 0]), lam=1e-8, constraints=still)
    np.testing.assert_allclose(spline(t), np.polyval(np.polyfit(t, y, 3), t), atol=1e-5)


def test_limits_that_leave_no_room_force_a_flat_stretch():
    t = np.linspace(0, 1, 40)
    pins = [Equal([0.3, 0.6], 0.5)]
    spline = splines.fit(t, t, shape="increasing", lam=1e-4, constraints=pins)
    assert spline.guarantee == "proved"
    np.testing.assert_allclose(spline(np.linspace(0.3, 0.6, 999)), 0.5, atol=1e-9)


def test_a_limit_on_the_input_includes_the_end_of_its_window():
    t = np.linspace(0, 1, 20)
    spline = splines.fit(t, t**2, lam=1e-5, constraints=[Bound(upper=-1, nu=2, on=(0.3, 0.7))])
    assert spline([0.3, 0.7], 2).max() <= -1 + 1e-9
    assert spline([0.3 - 1e-6, 0.7 + 1e-6], 2).min() > 0


def test_an_unreached_gap_raises_with_the_best_curve(monkeypatch):
    t = np.linspace(0, 1, 9)
    usual = splines.fit(t, np.sin(7 * t), shape="increasing", lam=1e-3)
    monkeypatch.setattr("splines._engine.solver._MOST_ROUNDS", 1)
    with pytest.raises(sip.ConvergenceError, match="gap") as caught:
        splines.fit(t, np.sin(7 * t), shape="increasing", lam=1e-3)
    best = caught.value.best
    assert best.guarantee == "proved"
    assert best.lower_bound < usual.cost < best.cost
