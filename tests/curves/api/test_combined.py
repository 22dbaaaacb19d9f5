"""Options in combination, against what is known of their optimum. test_pairs.py tries them all."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

import splines
from splines import Bound, Equal, Integral, Norm

T = np.linspace(0, 1, 15, endpoint=False)
NOISE = 0.3 * np.random.default_rng(3).normal(size=(15, 2))
GRID = np.linspace(0, 1, 2001)


def test_a_periodic_interpolant_and_plan_are_scipys():
    t, y = np.append(T, 1), np.append(NOISE[:, 0], NOISE[0, 0])
    theirs = CubicSpline(t, y, bc_type="periodic")
    for ours in (
        splines.interpolate(t, y, periodic=True),
        splines.interpolate(T + 3, y[:-1], periodic=True, domain=(0, 1)),
        splines.plan(None, domain=(0, 1), periodic=True, constraints=Equal(T, y[:-1])),
    ):
        np.testing.assert_allclose(ours(GRID + 2), theirs(GRID), atol=1e-8)


def test_an_interpolant_on_log_t_and_beyond_its_points():
    t, y = np.array([1.0, 3, 10, 30]), np.array([0.0, 1, 1.5, 4])
    natural = CubicSpline(np.log(t), y, bc_type="natural")
    curve = splines.interpolate(t, y, t_scale="log", domain=(1, 100))
    assert curve(7) == pytest.approx(natural(np.log(7)))
    assert curve(90) == pytest.approx(4 + natural(np.log(30), 1) * np.log(3))


def test_an_area_on_log_t_is_by_t_itself():
    t = np.geomspace(0.1, 100, 15)
    curve = splines.fit(
        t, 1 + NOISE[:, 0], t_scale="log", lam=0.1, constraints=Integral((1, 50), 70)
    )
    assert quad(curve, 1, 50, limit=200)[0] == pytest.approx(70, rel=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_moving_limit_on_log_t_is_a_function_of_t_itself(sign):
    t, line = np.geomspace(0.1, 10, 15), Polynomial([1, 0.5])
    limit = Bound(*(None, line)[::sign])
    curve = splines.fit(t, line(t) + sign, t_scale="log", lam=1e-6, constraints=limit)
    excess = sign * (curve(grid := np.geomspace(0.1, 10, 999)) - line(grid))
    assert excess.max() < 1e-8 and np.abs(curve(t) - line(t)).max() < 1e-3


def test_a_moving_limit_on_dates_counts_days_from_the_first():
    days = np.arange(15)
    limit = Bound(upper=Polynomial([0, 0.05]))
    dated = splines.fit(
        np.datetime64("2024-05-01") + days, T + NOISE[:, 0], lam=1, constraints=limit
    )
    assert dated.cost == pytest.approx(
        splines.fit(days, T + NOISE[:, 0], lam=1, constraints=limit).cost
    )


@pytest.mark.parametrize("end", [0.2, 0.0])
def test_a_moving_norm_on_one_axis_is_two_bounds(end):
    radius, y = Polynomial([1, end - 1]), np.sin(9 * T)
    options = {"lam": 1e-4, "domain": (0, 1)}
    norm = splines.fit(T, y, constraints=Norm(radius), **options)
    sides = splines.fit(T, y, constraints=Bound(-radius, radius), **options)
    assert norm.cost == pytest.approx(sides.cost, rel=2e-6)


def test_a_periodic_peak_is_the_best_of_all_places():
    y = np.cos(2 * np.pi * (T - 0.9)) + 2 * NOISE[:, 0]
    options = {"lam": 1e-5, "periodic": True, "domain": (0, 1)}
    curve = splines.fit(T, y, shape="peak", **options)
    slopes = np.sign(curve(GRID, 1))
    assert np.count_nonzero(np.diff(slopes[slopes != 0])) == 2
    costs = []
    for trough in np.linspace(0.2, 0.6, 9):
        for peak in np.linspace(0.7, 0.98, 8):
            falls = [Bound(upper=0, nu=1, on=on) for on in ((0, trough), (peak, 1))]
            rules = [*falls, Bound(lower=0, nu=1, on=(trough, peak))]
            costs.append(splines.fit(T, y, constraints=rules, **options).cost)
    assert 0.9 * min(costs) < curve.lower_bound <= curve.cost <= min(costs) * (1 + 1e-6)


def test_peaks_in_an_order_that_does_not_bind_are_those_of_each_group():
    y = np.sin(3 * T)[:, None] + NOISE + [0, 9]
    together = splines.fit_groups(
        np.tile(T, 2),
        y.T.ravel(),
        np.repeat(["a", "b"], 15),
        order=[("a", "b")],
        shape="peak",
        lam=1e-4,
    )
    alone = [splines.fit(T, column, shape="peak", lam=1e-4) for column in y.T]
    assert together.cost == pytest.approx(sum(one.cost for one in alone), rel=2e-6)


def test_quantiles_by_group_are_the_chart_of_each():
    t, y, options = np.tile(T, 2), NOISE.T.ravel(), {"lam": 0.01, "shape": "increasing"}
    labels = np.repeat(["a", "b"], 15)
    charts = splines.fit_quantiles(t, y, [0.3, 0.7], groups=labels, n_jobs=1, **options)
    assert list(charts) == [("a", 0.3), ("a", 0.7), ("b", 0.3), ("b", 0.7)]
    alone = [splines.fit_quantiles(T, column, [0.3, 0.7], **options) for column in NOISE.T]
    assert charts.cost == pytest.approx(sum(one.cost for one in alone), rel=2e-6)


@pytest.mark.parametrize("layout", ["nested", "one end", "one start", "sliding"])
def test_hundreds_of_integrals_with_limits(layout):
    k = np.arange(300)
    windows = {
        "nested": (k / 2, 600 - k),
        "one end": (2 * k, 0 * k + 600),
        "one start": (0 * k, 2 * k + 2),
        "sliding": (k, k + 301),
    }
    start, end = np.array(windows[layout]) / 60
    areas = np.cos(start) - np.cos(end)  # of sin t, whose energy is about 4.8
    rules = [
        Integral((a, b), lower=x - 1e-3, upper=x + 1e-3)
        for a, b, x in zip(start, end, areas, strict=True)
    ]
    path = splines.plan(None, domain=(0, 10), constraints=rules)
    found = np.array([path.integrate(a, b) for a, b in zip(start, end, strict=True)])
    assert np.abs(found - areas).max() == pytest.approx(1e-3, rel=1e-4)
    assert path.cost < 5 - np.sin(20) / 4
