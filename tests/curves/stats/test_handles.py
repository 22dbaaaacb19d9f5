"""df, rms, residuals and holding the ends."""

import numpy as np
import pytest
from scipy.interpolate import make_smoothing_spline

import splines
from splines.sklearn import SplineRegressor

RNG = np.random.default_rng(4)
T = np.sort(RNG.uniform(0, 3, 30))
Y, W = np.tanh(3 * T - 4) + 0.15 * RNG.normal(size=30), RNG.uniform(0.5, 2, 30)


def trace(lam):
    return sum(make_smoothing_spline(T, e, W, lam)(t) for t, e in zip(T, np.eye(30), strict=True))


@pytest.mark.parametrize("df", [2.1, 5, 20])
def test_df_is_the_trace_of_the_smoother(df):
    curve = splines.fit(T, Y, weights=W, df=df, shape="increasing")
    assert (curve.df, trace(curve.lam)) == pytest.approx((df, df), rel=1e-4)


def test_df_at_its_ends_and_on_many_points():
    line = splines.fit(T, Y, df=2)
    np.testing.assert_allclose(line(T), np.polyval(np.polyfit(T, Y, 1), T), atol=1e-4)
    np.testing.assert_allclose(splines.fit(T, Y, df=30)(T), Y, atol=1e-2)
    t = np.linspace(0, 1, 50_000)
    many = splines.fit(t, np.sin(9 * t), df=40)
    # Hutchinson and de Hoog's limit for evenly spaced points.
    assert (t.size / many.lam) ** 0.25 / 8**0.5 + 1 == pytest.approx(40, rel=1e-3)


def test_rms_is_the_misfit_of_the_constrained_fit():
    curve = splines.fit(T, Y, weights=W, rms=0.2, shape="increasing")
    assert np.sqrt(np.average((curve(T) - Y) ** 2, weights=W)) == pytest.approx(0.2, rel=1e-3)


def test_each_group_reaches_the_target():
    curves = splines.fit_groups(T, Y, np.arange(30) % 2, df=4, n_jobs=1)
    assert [curve.df for curve in curves.values()] == pytest.approx([4, 4], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"df": 1.5}, "df = 1.5 is out of reach.* 2 to 30"),
        ({"df": 31}, "2 to 30"),
        ({"rms": 1e-3, "shape": "increasing"}, r"rms = 0.001 is out of reach.* 0\.\d+ to 0\.\d+"),
        ({"rms": 5}, "out of reach"),
        ({"rms": -1}, "out of reach"),
        ({"df": 4, "lam": 1}, "lam and df"),
        ({"df": 4, "rms": 1}, "df and rms"),
        ({"df": [3, 4]}, "one number"),
        ({"rms": np.nan}, "NaN"),
    ],
)
def test_bad_targets(options, message):
    with pytest.raises(ValueError, match=message):
        splines.fit(T, Y, **options)


def test_residuals_follow_the_users_rows(tmp_path):
    order = np.random.default_rng(0).permutation(30)
    t, y = T[order], np.where(np.arange(30) == 7, np.nan, Y[order])
    curve = splines.fit(t, y, missing="drop", domain=(0, 3))
    curve.save(tmp_path / "curve.json")
    for one in (curve, splines.load(tmp_path / "curve.json")):
        np.testing.assert_allclose(one.residuals, y - curve(t))
    both = splines.fit(t, np.column_stack([y, 2 * t]), lam=0.1)
    np.testing.assert_allclose(both.residuals, np.column_stack([y, 2 * t]) - both(t))


def test_holding_the_ends():
    curve = splines.fit(T, Y + T**2, shape=["increasing", "convex"])
    np.testing.assert_array_equal(curve([-5, 1, 9], extrapolate="hold"), curve([T[0], 1, T[-1]]))
    np.testing.assert_array_equal(curve([-5, 9], 1, extrapolate="hold"), [0, 0])
    model = SplineRegressor(df=4, extrapolate="hold").fit(T[:, None], Y)
    assert model.predict([[9.0]]) == model.spline_(T[-1])


@pytest.mark.filterwarnings("error")
def test_any_other_true_value_continues_along_the_tangent():
    curve = splines.fit(T, Y, lam=1)
    tangent = curve(T[-1]) + (9 - T[-1]) * curve(T[-1], 1)
    assert curve(9, extrapolate="linear") == curve(9, extrapolate=1) == pytest.approx(tangent)
    with pytest.warns(UserWarning, match="'flat' is taken as True"):
        assert curve(9, extrapolate="flat") == pytest.approx(tangent)
