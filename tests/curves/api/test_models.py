"""Losses, periods, integrals, turning points, quantile charts and interpolation."""

import json
import pickle
from itertools import pairwise

import numpy as np
import pytest
from oracles import DATA, LINKS, energy, loss_terms
from scipy.integrate import quad
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.optimize import linprog, minimize

import sip
import splines
from splines import Bound, Equal, Integral

CASES = {case["name"]: case for case in json.loads((DATA / "reference_models.json").read_text())}
RNG = np.random.default_rng(0)
T = np.repeat(np.linspace(0.5, 4, 20), 3)
LATENT = 2 * np.tanh(T - 2)
TRIALS = RNG.integers(5, 30, T.size)
Y = {
    "huber": LATENT + 0.1 * RNG.standard_t(2, T.size),
    "quantile": LATENT + 0.2 * RNG.normal(size=T.size),
    "binomial": RNG.binomial(TRIALS, 1 / (1 + np.exp(-LATENT))) / TRIALS,
    "poisson": RNG.poisson(10 * np.exp(LATENT)) / 10,
    "gamma": np.exp(LATENT) * RNG.gamma(30, 1 / 30, T.size),
}
GRID = np.linspace(0.5, 4, 2001)
each_loss = pytest.mark.parametrize("loss", Y)


def fit(loss, t=T, **options):
    weights = {"binomial": TRIALS, "poisson": 10}.get(loss)
    return splines.fit(t, Y[loss], loss=loss, weights=weights, shape="increasing", **options)


def truth(loss, t):
    latent = 2 * np.tanh(t - 2)
    return LINKS[loss][1](latent) if loss in LINKS else latent


@pytest.mark.parametrize("name", CASES)
def test_reference(name):
    case = CASES[name]
    options = case["options"] | {
        "constraints": [Bound(**x) for x in case["bounds"]]
        + [Integral(**x) for x in case["integrals"]]
    }
    if case["levels"]:
        options["levels"] = case["levels"]
        del options["loss"]
    result = getattr(splines, case["call"])(case["t"], case["y"], **options)
    curves = result.values() if case["levels"] else [result]
    assert all(curve.guarantee == "proved" for curve in curves)
    assert result.cost == pytest.approx(case["cost"], rel=1e-5)
    assert -1e-5 < result.lower_bound / case["cost"] - 1 < 1e-6  # the reference's own accuracy


@pytest.mark.parametrize("loss", ["huber", "binomial", "poisson", "gamma"])
def test_a_stiff_curve_is_the_generalised_linear_model(loss):
    options = {"delta": 0.2} if loss == "huber" else {}

    def cost(line):
        return loss_terms(loss, Y[loss], line[0] + line[1] * T, 0.2, latent=True).sum()

    best = minimize(cost, [0, 0], tol=1e-10)
    curve = splines.fit(T, Y[loss], loss=loss, lam=1e9, **options)
    assert curve.cost == pytest.approx(best.fun, rel=2e-6)
    assert curve.lower_bound <= best.fun


def test_a_stiff_quantile_is_the_linear_programs():
    y, each = Y["quantile"], np.eye(T.size)
    prices = np.concatenate([[0, 0], np.full(T.size, 0.8), np.full(T.size, 0.2)])
    rows = np.column_stack([T**0, T, each, -each])
    best = linprog(prices, A_eq=rows, b_eq=y, bounds=[(None, None)] * 2 + [(0, None)] * 2 * T.size)
    curve = splines.fit(T, y, loss="quantile", quantile=0.8, lam=1e9)
    assert curve.cost == pytest.approx(best.fun, rel=2e-6)
    assert curve.lower_bound <= best.fun


@each_loss
def test_defaults_find_the_truth_and_its_inverse(loss):
    curve = fit(loss)
    assert np.abs(curve.latent(GRID) - 2 * np.tanh(GRID - 2)).mean() < 0.15
    lower, upper = curve.band(GRID)
    assert (lower <= curve(GRID)).all() and (curve(GRID) <= upper).all()
    assert np.mean((lower < truth(loss, GRID)) & (truth(loss, GRID) < upper)) > 0.8
    early, late = curve.inverse_interval(level := truth(loss, 2.0), level=0.99)
    assert 1.6 < early < 2 < late < 2.4
    assert curve(curve.inverse(level)) == pytest.approx(level, abs=1e-9)
    assert loss in curve.summary()
    assert fit(loss, df=5).df == pytest.approx(5, abs=0.3)


@each_loss
@pytest.mark.parametrize("t_scale", ["linear", "log"])
def test_derivatives_and_integrals_are_of_the_users_curve(loss, t_scale):
    curve, h = fit(loss, lam=0.1, t_scale=t_scale), 1e-5
    for nu in (1, 2):
        change = (curve(1.7 + h, nu - 1) - curve(1.7 - h, nu - 1)) / (2 * h)
        assert curve(1.7, nu) == pytest.approx(change, rel=1e-5)
    assert curve.integrate(1, 3.5) == pytest.approx(quad(curve, 1, 3.5)[0], rel=1e-6)
    np.testing.assert_allclose(curve.residuals, Y[loss] - curve(T), atol=1e-12)


@each_loss
def test_dates_groups_saving_and_plots(loss, tmp_path):
    days = np.datetime64("2024-01-01") + (T * 86400e3).astype("timedelta64[ms]")
    curve = fit(loss, days, lam=0.1)
    assert curve.cost == pytest.approx(fit(loss, lam=0.1).cost, rel=1e-5)
    curve.save(tmp_path / "curve.json")
    for again in (splines.load(tmp_path / "curve.json"), pickle.loads(pickle.dumps(curve))):
        np.testing.assert_array_equal(again(days), curve(days))
        assert again.summary() == curve.summary()
    drawn = curve.plot(band=True).lines[0].get_ydata()
    assert drawn[-1] == pytest.approx(curve(days[-1]))
    labels = np.tile(["a", "b"], 30)
    pair = splines.fit_groups(T, Y[loss], labels, loss=loss, order=[("a", "b")], n_jobs=1)
    assert (pair["b"](GRID) - pair["a"](GRID)).min() > -1e-7
    assert pair.cost - pair.lower_bound <= 1e-6 * pair.cost


def test_bounds_and_values_are_in_the_users_y():
    curve = fit("binomial", lam=0.1, constraints=[Bound(0, 0.7), Equal(1, 0.25)])
    assert 0.699 < curve(GRID).max() <= 0.7
    assert curve(1) == pytest.approx(0.25, abs=1e-9)


@pytest.mark.parametrize("lam", [None, 1.0])
@pytest.mark.parametrize(
    ("loss", "y"),
    [("binomial", T > 2), ("binomial", 0 * T), ("binomial", T**0), ("poisson", 0 * T)],
)
def test_no_finite_optimum_gives_a_curve_and_a_note(loss, y, lam):
    curve = splines.fit(T, y, loss=loss, shape="increasing", lam=lam, time_limit=20)
    np.testing.assert_allclose(curve(T), y, atol=1e-3)
    assert "none is best" in curve.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "binomial", "y": [0, 0.5, 1.2, 1]}, "1.2 at row 2"),
        ({"loss": "poisson", "y": [0, -1, 2, 1]}, "-1 at row 1"),
        ({"loss": "gamma", "y": [1, 2, 3, 0]}, "0 at row 3"),
        ({"loss": "quantile", "quantile": 1}, "quantile must"),
        ({"loss": "huber", "delta": 0}, "delta must"),
        ({"loss": "poisson", "delta": 1}, "delta is for"),
        ({"quantile": 0.9}, "quantile is for"),
        ({"loss": "l1"}, "'l1' is unknown"),
        ({"loss": "huber", "rms": 1}, "rms is for squared"),
        ({"periodic": True, "shape": "increasing"}, "periodic curve cannot"),
        ({"periodic": 12}, "True or False"),
        ({"shape": ["peak", "valley"]}, "one turning point"),
        ({"loss": "poisson", "constraints": [Integral(value=1)]}, "Integral does not go"),
        ({"loss": "poisson", "constraints": [Bound(upper=0)]}, "No curve can keep"),
        ({"loss": "huber", "basis": "representer"}, "representer basis takes no"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        splines.fit(**{"t": [1, 2, 3, 4], "y": [1, 2, 2, 3]} | options)


class TestQuantiles:
    t = np.repeat(np.arange(1.0, 11), 15)
    y = np.sqrt(t) * np.exp(0.2 * np.random.default_rng(1).normal(size=t.size))

    @pytest.mark.parametrize(("count", "lam"), [(3, None), (9, 0.01)])
    def test_curves_keep_their_order_shape_and_share(self, count, lam):
        levels = np.arange(1, count + 1) / (count + 1)
        chart = splines.fit_quantiles(self.t, self.y, levels[::-1], shape="increasing", lam=lam)
        values = np.array([curve(np.linspace(1, 10, 5001)) for curve in chart.values()])
        assert list(chart) == levels.tolist()
        assert np.diff(values, axis=0).min() >= 0 and np.diff(values, axis=1).min() >= 0
        assert 0 <= chart.cost - chart.lower_bound <= 1e-6 * chart.cost
        below = [np.mean(self.y < curve(self.t)) for curve in chart.values()]
        np.testing.assert_allclose(below, levels, atol=0.08)
        assert len(chart.plot().texts) == count

    def test_more_levels_than_states(self):
        chart = splines.fit_quantiles(self.t[:45], self.y[:45], np.arange(1, 34) / 34, lam=1)
        assert (
            np.diff([curve(np.linspace(1, 3, 99)) for curve in chart.values()], axis=0).min() >= 0
        )

    @pytest.mark.parametrize("limit", [Equal(0, 0), Bound(0, 0, on=(0, 0.2)), Bound(upper=2.5)])
    def test_curves_that_must_meet(self, limit):
        options = {"lam": 0.1, "domain": (0, 10), "constraints": [limit]}
        chart = splines.fit_quantiles(self.t, self.y, [0.25, 0.5, 0.75], **options)
        values = [curve(np.linspace(0, 10, 999)) for curve in chart.values()]
        assert np.diff(values, axis=0).min() >= -1e-9

    def test_lambda_is_chosen_for_few_data(self):
        case = CASES["quantiles_in_order"]
        chart = splines.fit_quantiles(case["t"], case["y"], [0.1, 0.5, 0.9], shape="increasing")
        assert all(low(15) < high(15) for low, high in pairwise(chart.values()))

    @pytest.mark.parametrize("levels", [[0, 0.5], [0.5, 0.5], [], [[0.5]], [10, 90]])
    def test_bad_levels(self, levels):
        with pytest.raises(ValueError, match="levels"):
            splines.fit_quantiles(self.t, self.y, levels)


class TestPeriodic:
    def test_a_stiffless_fit_is_the_periodic_interpolant(self):
        t, y = np.array([0, 1, 2.5, 4, 5, 7]), np.array([1, 3, 2, -1, 0, 1])
        curve = splines.fit(t[:-1] + 14, y[:-1], periodic=True, domain=(0, 7), lam=1e-10)
        exact, grid = CubicSpline(t, y, bc_type="periodic"), np.linspace(-20, 20, 401)
        for nu in (0, 1):
            np.testing.assert_allclose(curve(grid, nu), exact(grid, nu), atol=1e-6)
        assert curve.integrate(-9, 16) == pytest.approx(exact.integrate(-9, 16), rel=1e-6)

    @each_loss
    def test_with_a_loss_and_a_bound(self, loss):
        top = float(np.quantile(Y[loss], 0.8))
        curve = splines.fit(
            T, Y[loss], loss=loss, periodic=True, domain=(0, 5), constraints=[Bound(upper=top)]
        )
        assert curve(GRID).max() <= top
        for nu in (0, 1):
            assert curve(1e-12, nu) == pytest.approx(curve(5 - 1e-12, nu), abs=1e-7)
        np.testing.assert_allclose(curve.band(1.0), curve.band(11.0))


class TestInterpolate:
    def test_without_a_shape_it_is_the_natural_spline(self):
        t, y = [0, 1, 3, 4, 7], [1, 0, 2, 5, 3]
        grid = np.linspace(0, 7, 99)
        exact = CubicSpline(t, y, bc_type="natural")(grid)
        np.testing.assert_allclose(splines.interpolate(t, y)(grid), exact, atol=1e-9)

    def test_it_is_smoother_than_pchip_and_keeps_flat_runs(self):
        t, y = CASES["interpolate"]["t"], CASES["interpolate"]["y"]
        curve, bend = splines.interpolate(t, y, "increasing"), PchipInterpolator(t, y).derivative(2)
        np.testing.assert_allclose(curve(t), y, atol=1e-8)
        np.testing.assert_allclose(curve(np.linspace(t[0], t[5], 99)), y[0], atol=1e-8)
        assert curve.cost == pytest.approx(energy(curve))
        assert curve.cost < sum(quad(lambda s: bend(s) ** 2, a, b)[0] for a, b in pairwise(t))

    @pytest.mark.parametrize(
        ("y", "shape", "row"),
        [([0, 2, 1, 3], "increasing", 2), ([0, 1, 3, 4], "convex", 2), ([0, 2, 1, 3], "peak", 3)],
    )
    def test_a_contradiction_names_its_row(self, y, shape, row):
        with pytest.raises(ValueError, match=f"row {row} contradicts"):
            splines.interpolate([0, 1, 2, 3], y, shape)


class TestIntegral:
    def test_a_plan_with_a_closed_form(self):
        """With y' = u, y(0) = 0 and an area of 1, u is 3 (1 - t) and costs 3."""
        area = [Integral(lower=1)]
        curve = splines.plan(([1], [1, 0]), domain=(0, 1), x0=[0], constraints=area)
        assert curve.cost == pytest.approx(3, rel=1e-6) and curve.lower_bound <= 3
        assert curve.state(0.5).shape == (1,)

    def test_ten_years_of_monthly_totals(self):
        edges = np.arange("2010-01", "2020-02", dtype="datetime64[M]").astype("datetime64[D]")
        totals = 60 * np.random.default_rng(2).exponential(size=120)
        months = [Integral(on, x) for on, x in zip(pairwise(edges), totals, strict=True)]
        daily = splines.plan(None, domain=edges[[0, -1]], constraints=[*months, Bound(lower=0)])
        np.testing.assert_allclose(daily.integrate(edges[:-1], edges[1:]), totals, atol=1e-6)
        assert 0 <= daily(np.arange(edges[0], edges[-1])).min() < 1e-3

    def test_a_conflict_is_named(self):
        with pytest.raises(sip.InfeasibleError, match="integral of y"):
            splines.fit(T, LATENT, constraints=[Integral(value=10), Bound(upper=1)])


class TestTurns:
    t = np.linspace(0, 6, 25)
    y = np.sin(2.2 * t) * (1 + 0.02 * t) + 0.1 * np.random.default_rng(3).normal(size=25)

    @pytest.mark.parametrize(
        ("shape", "nu", "sign"), [("peak", 1, 1), ("valley", 1, -1), ("sigmoid", 2, 1)]
    )
    def test_no_fixed_turning_point_does_better(self, shape, nu, sign):
        y = self.y + (2 * self.t if shape == "sigmoid" else 0)

        def cost(turn):
            before, after = ((0, turn), (turn, 6))[::sign]
            limits = [Bound(lower=0, nu=nu, on=before), Bound(upper=0, nu=nu, on=after)]
            rising = "increasing" if shape == "sigmoid" else None
            return splines.fit(self.t, y, lam=0.01, shape=rising, constraints=limits).cost

        curve = splines.fit(self.t, y, lam=0.01, shape=shape)
        costs = [cost(turn) for turn in np.linspace(0.1, 5.9, 30)]
        assert curve.cost <= min(costs) * (1 + 1e-6) and curve.lower_bound <= min(costs)
        assert curve.cost == pytest.approx(cost(curve.turning_point), rel=2e-6)
        assert "turns at" in curve.summary()


@pytest.mark.parametrize("lam", [1e2, 1e4, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_a_sigmoid_that_is_nearly_a_line(seed, lam):
    t = np.linspace(0, 1, 6)
    y = t + np.random.default_rng(seed).normal(0, 0.1, 6)
    line = np.sum((np.polyval(np.polyfit(t, y, 1), t) - y) ** 2)
    curve = splines.fit(t, y, shape="sigmoid", lam=lam, time_limit=30)
    assert curve.lower_bound <= line == pytest.approx(curve.cost, rel=1e-3)


def test_outcomes_that_are_separated_but_for_one_tie():
    t, y = [0, 3, 3, 3, 5, 6], [0, 0, 1, 0, 1, 1]
    curve = splines.fit(t, y, loss="binomial", shape=["increasing", "concave"], lam=0.2)
    tie = -2 * np.log(1 / 3) - 4 * np.log(2 / 3)
    assert (curve.lower_bound, curve.cost) == pytest.approx((tie, tie), rel=1e-6)


@pytest.mark.parametrize("loss", ["binomial", "poisson"])
@pytest.mark.parametrize("y", [0.15, 0.35, 0.55, 0.95])
def test_a_perfect_fit_costs_no_less_than_nothing(y, loss):
    curve = splines.fit([0, 1, 1], [0.65, y, y], weights=20, loss=loss, lam=1)
    assert 0 <= curve.lower_bound <= curve.cost < 1e-10


@pytest.mark.parametrize("seed", range(6))
def test_a_robust_fit_to_replicates_of_two_doses(seed):
    y = np.random.default_rng(seed).normal([[0], [1]], 0.1, (2, 3))
    t, medians = [0, 0, 0, 1, 1, 1], np.median(y, axis=1)
    np.testing.assert_allclose(
        splines.fit(t, y.ravel(), loss="quantile")([0, 1]), medians, atol=1e-5
    )
    wide = splines.fit(t, y.ravel(), loss="huber", delta=1)
    assert wide.lower_bound == pytest.approx(3 * y.var(axis=1).sum(), rel=1e-6)
