"""Labels, bounds and conflicts, on problems that tempt a solver into a false one."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Hermite, Legendre
from scipy.interpolate import BPoly, make_interp_spline

import sip
import splines
from splines import Bound, Equal

MASS = [1], [1, 0, 0]


@pytest.mark.parametrize("zero", [3e3, 5e3, 1e5])
def test_a_fast_zero_is_no_conflict(zero):
    """The state exp(-z t) (1, -z) keeps y at 0, at a known cost."""
    limits = [Bound(-1e-3, 1e-3), Bound(upper=0, state=1)]
    path = splines.plan(
        ([1 / zero, 1], [1, 3, 2]), domain=(0, 1), x0=[1, -zero], constraints=limits
    )
    assert path.guarantee == "proved"
    assert path.cost <= (zero**2 - 3 * zero + 2) ** 2 / (2 * zero)


def bump(t):
    return 1 / (1 + (t - 5) ** 2)


def chebyshev(degree):
    return Chebyshev.interpolate(bump, degree, domain=(0, 10))


LIMITS = {
    "chebyshev 22": chebyshev(22),
    "chebyshev 90": chebyshev(90),
    "legendre 40": chebyshev(40).convert(kind=Legendre, domain=(0, 10)),
    "hermite 12": chebyshev(12).convert(kind=Hermite, domain=(0, 10)),
    "bernstein 60": BPoly(bump(np.linspace(0, 10, 61))[:, None], [0, 10]),
    "b-spline 15": make_interp_spline(np.linspace(0, 10, 41), bump(np.linspace(0, 10, 41)), 15),
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_polynomial_limit_keeps_its_digits(name):
    limit, t, grid = LIMITS[name], np.linspace(0, 10, 60), np.linspace(0, 10, 20_001)
    pressed = splines.fit(t, limit(t) + 0.1, lam=0.01, constraints=[Bound(-5, limit)])
    assert pressed.guarantee == "proved"
    assert -1e-4 < (pressed(grid) - limit(grid)).max() <= 1e-9
    free = splines.fit(t, limit(t) - 3, lam=0.01)
    slack = splines.fit(t, limit(t) - 3, lam=0.01, constraints=[Bound(upper=limit)])
    assert slack.cost == pytest.approx(free.cost, rel=2e-6)


@pytest.mark.parametrize("size", [1e4, 1e9, 1e-12])
def test_each_column_meets_the_gap_whatever_its_size(size):
    t, limit = np.linspace(0, 10, 40), Bound(upper=0.5, output=1)
    alone = splines.fit(t, np.sin(t), lam=0.01, constraints=[Bound(upper=0.5)])
    for weight in (1.0, size**-2):
        options = {"lam": [0.01 * weight, 0.01], "weights": np.ones((40, 1)) * [weight, 1]}
        y = np.column_stack([size * np.sin(t), np.sin(t)])
        both = splines.fit(t, y, constraints=[limit], **options)
        assert both.cost - both.lower_bound <= 1e-6 * both.cost
        np.testing.assert_allclose(both(t)[:, 1], alone(t), atol=1e-4)


@pytest.mark.parametrize("size", [1e4, 1e6, 1e10])
@pytest.mark.parametrize("binds", [False, True])
def test_a_small_ordered_group_meets_its_own_gap(size, binds):
    """Where the order binds at all, it is between the two small groups."""
    t, rng = np.linspace(0, 10, 60), np.random.default_rng(0)
    y = np.sqrt(t) + np.array([[0], [0.05 if binds else 5], [2]]) + 0.3 * rng.normal(size=(3, 60))
    y[2] *= size

    def fit(count):
        labels, order = np.repeat(list("abc")[:count], 60), [("a", "b"), ("b", "c")][: count - 1]
        options = {"order": order, "shape": "increasing", "lam": 0.01, "n_jobs": 1}
        return splines.fit_groups(np.tile(t, count), y[:count].ravel(), labels, **options)

    pair, three = fit(2), fit(3)
    assert three["a"].cost + three["b"].cost == pytest.approx(pair.cost, rel=2e-6)
    for curve in three.values():
        assert curve.guarantee == "proved" and curve.cost - curve.lower_bound <= 1e-6 * curve.cost


@pytest.mark.parametrize("limits", [(10, 0.5), (0.5, 10)])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_instant_in_two_windows_keeps_both(limits, sign):
    windows = [
        Bound(upper=limit, input=[sign], on=on)
        for limit, on in zip(limits, ((0, 0.5), (0.5, 1)), strict=True)
    ]
    path = splines.plan(MASS, domain=(0, 1), x0=[0, 0], constraints=[Equal(1, sign), *windows])
    assert sign * path.control(0.5) <= 0.5 and sign * path(0.5, nu=2) <= 0.5


def test_windows_that_contradict_at_their_common_instant():
    windows = [Bound(lower=1, input=0, on=(0, 0.5)), Bound(upper=-1, input=0, on=(0.5, 1))]
    with pytest.raises(sip.InfeasibleError, match="both of their windows"):
        splines.plan(MASS, domain=(0, 1), x0=[0, 0], constraints=windows)


@pytest.mark.parametrize("end", [40, 85, 140])
def test_a_mode_that_must_run_away_is_no_conflict(end):
    system, force = ([[2.0, -2], [-2, 2]], [[1.0], [2]], np.eye(2)), Bound(-3, 3, input=0)
    with pytest.raises(sip.ConvergenceError):
        splines.plan(system, domain=(0, end), x0=[1, 0], constraints=[force], time_limit=2)


@pytest.mark.parametrize("held", [Bound(-9, 9), Equal(60, 0)])
def test_a_growing_mode_that_is_held_can_conflict(held):
    with pytest.raises(sip.InfeasibleError):
        splines.plan(
            ([1], [1, -1]), domain=(0, 60), x0=2, constraints=[Bound(-1, 1, input=0), held]
        )
