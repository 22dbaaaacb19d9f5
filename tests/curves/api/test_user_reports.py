"""What users of other spline tools have reported needing, each with its right answer."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import isotonic_regression

import splines
from splines import Bound, Equal

RNG = np.random.default_rng(5)
T = np.sort(RNG.uniform(0, 1, 40))
T[0], T[-1] = 0, 1
Y = np.tanh(8 * (T - 0.4)) + 0.1 * RNG.normal(size=40)
GRID = np.linspace(0, 1, 5001)


@pytest.fixture(scope="module")
def plain():
    return splines.fit(T, Y, shape="increasing")


def test_decreasing_within_0_and_1_and_hitting_both_ends():
    ends = [Bound(0, 1), Equal(0, 1), Equal(1, 0)]
    spline = splines.fit(T, (1 - Y) / 2, shape="decreasing", constraints=ends)
    assert spline([0, 1]) == pytest.approx([1, 0], abs=1e-12)
    assert -1e-9 <= spline(GRID).min() < spline(GRID).max() <= 1 + 1e-9
    assert spline(GRID, 1).max() <= 1e-9
    assert np.abs(spline(GRID) - (1 - np.tanh(8 * (GRID - 0.4))) / 2).max() < 0.06


def test_concave_increasing_and_never_negative():
    y = np.sqrt(T) - 0.3
    spline = splines.fit(T, y, shape=["increasing", "concave"], constraints=[Bound(lower=0)])
    assert spline(0.0) == pytest.approx(0, abs=1e-7)
    assert min(spline(GRID).min(), spline(GRID, 1).min(), -spline(GRID, 2).max()) >= -1e-9


def test_slope_or_curvature_above_a_constant():
    steep = splines.fit(T, 0.1 * T, constraints=[Bound(lower=2, nu=1)])
    np.testing.assert_allclose(steep(GRID), 2 * GRID - 1.9 * T.mean(), atol=1e-6)
    bent = splines.fit(T, T, constraints=[Bound(lower=4, nu=2)], lam=1e-3)
    line = np.polyfit(T, T - 2 * T**2, 1)
    np.testing.assert_allclose(bent(GRID), 2 * GRID**2 + np.polyval(line, GRID), atol=1e-6)


def test_nine_points_at_five_times():
    t, y = [1, 1, 2, 2, 3, 3, 4, 4, 5], [0.5, 1.5, 3, 5, 8, 10, 15, 17, 25]
    spline = splines.fit(t, y, shape=["increasing", "convex"])
    assert spline.guarantee == "proved"
    np.testing.assert_allclose(spline([1, 2, 3, 4, 5]), [1, 4, 9, 16, 25], atol=0.7)


def test_ties_act_as_one_point():
    tied = splines.fit(
        [0, 1, 1, 2, 3], [0, 4, 1, 1, 5], weights=[1, 1, 2, 1, 1], shape="increasing", lam=0.01
    )
    merged = splines.fit(
        [0, 1, 2, 3], [0, 2, 1, 5], weights=[1, 3, 1, 1], shape="increasing", lam=0.01
    )
    np.testing.assert_allclose(tied(3 * GRID), merged(3 * GRID), atol=1e-9)
    assert tied.cost == pytest.approx(merged.cost + 6)


def test_descending_t(plain):
    np.testing.assert_array_equal(
        splines.fit(T[::-1], Y[::-1], shape="increasing")(GRID), plain(GRID)
    )


@pytest.mark.parametrize(
    ("start", "length", "mean", "scale", "weight"),
    [
        (0, 25e9, 0, 1, 1),
        (1.7e9, 86400, 0, 1, 1),
        (0, 1e-12, 1e6, 1, 1),
        (-5, 3, 0, 1e-30, 1e20),
        (0, 1, -3e40, 1e40, 1e-9),
    ],
)
def test_units_and_origins_do_not_change_the_automatic_fit(
    plain, start, length, mean, scale, weight
):
    spline = splines.fit(
        start + length * T, mean + scale * Y, weights=np.full(40, weight), shape="increasing"
    )
    np.testing.assert_allclose(
        (spline(start + length * GRID) - mean) / scale, plain(GRID), atol=1e-7
    )
    assert spline.lam == pytest.approx(plain.lam * weight * length**3, rel=1e-6)


DAYS = np.array([0, 3, 10, 11, 25, 40, 58])
DATES = np.datetime64("2024-02-01") + DAYS


@pytest.mark.parametrize(
    "dates",
    [
        DATES,
        DATES.astype("M8[ns]"),
        DATES.tolist(),
        pd.Series(DATES),
        pd.DatetimeIndex(DATES, tz="UTC").tz_convert("Asia/Tokyo"),
    ],
)
def test_dates(dates):
    y = np.log1p(DAYS)
    by_day = splines.fit(DAYS, y, shape="concave", constraints=[Equal(10, 2.4)])
    spline = splines.fit(dates, y, shape="concave", constraints=[Equal(DATES[2], 2.4)])
    np.testing.assert_allclose(spline(dates), by_day(DAYS), atol=1e-9)
    assert spline(datetime.datetime(2024, 2, 2, 12), 1) == pytest.approx(by_day(1.5, 1))
    assert spline("2024-02-04") == pytest.approx(by_day(3))
    assert abs(spline.inverse(2.4) - DATES[2]) < np.timedelta64(1, "s")
    with pytest.raises(ValueError, match="must hold dates"):
        spline(3.0)


@pytest.mark.parametrize(
    "spans", [DAYS.astype("m8[D]"), pd.to_timedelta(DAYS, "D"), DAYS.astype("m8[D]").tolist()]
)
def test_durations(spans):
    spline = splines.fit(spans, 2.0 * DAYS)
    assert spline(datetime.timedelta(hours=36)) == pytest.approx(3)
    assert abs(spline.inverse(1.0) - np.timedelta64(12, "h")) < np.timedelta64(1, "ms")


@pytest.mark.parametrize(
    ("t", "y", "name"),
    [
        ([0, 1, np.nan, 3], [0, 1, 9, 3], "t"),
        ([0, 1, 2, 3], [0, 1, None, 3], "y"),
        ([0, 1, 2, 3], pd.Series([0, 1, pd.NA, 3], dtype="Int64"), "y"),
        ([0, 1, 2, 3], np.ma.masked_equal([0, 1, 9, 3], 9), "y"),
        (pd.to_datetime(["2024-01-01", "2024-01-02", None, "2024-01-04"]), [0, 1, 9, 3], "t"),
    ],
)
def test_missing_values(t, y, name):
    with pytest.raises(ValueError, match=f"{name} is missing .* at row 2.*missing='drop'"):
        splines.fit(t, y)
    spline = splines.fit(t, y, missing="drop")
    assert spline.dropped == 1
    assert spline(t[1]) == pytest.approx(1)
    assert "1 dropped" in spline.summary()


def test_far_outside_the_data(plain):
    with pytest.raises(ValueError, match=r"t = 50 is outside.*extrapolate=True"):
        plain(50)
    assert np.diff(plain(np.linspace(-1e6, 1e6, 999), extrapolate=True)).min() >= 0
    assert plain(3, extrapolate=True) == pytest.approx(plain(1) + 2 * plain(1, 1))


def test_the_formula_of_each_piece_and_the_chosen_lambda():
    spline = splines.fit(T, Y)
    pieces = spline.to_ppoly()
    assert pieces.c.shape[0] == 4
    np.testing.assert_allclose(pieces(GRID), spline(GRID), atol=1e-14)
    np.testing.assert_allclose(
        pieces(GRID), make_smoothing_spline(T, Y, lam=spline.lam)(GRID), atol=1e-8
    )


def test_a_calibration_curve_read_backwards(plain):
    estimate = plain.inverse(0.0)
    exact = plain.inverse_interval(0.0, draws=100, n_jobs=1)
    noisy = plain.inverse_interval(0.0, weight=1, draws=100, n_jobs=1)
    assert plain(estimate) == pytest.approx(0, abs=1e-12)
    assert noisy[0] < exact[0] < estimate < exact[1] < noisy[1]
    assert noisy[0] < 0.4 < noisy[1] < noisy[0] + 0.1


def test_lists_integers_and_pandas_agree():
    t, y = [1, 2, 3, 5, 8], [2, 3, 3, 9, 8]
    expected = splines.fit(np.array(t, float), np.array(y, float), shape="increasing")(t)
    frame = pd.DataFrame({"t": t, "y": y}, index=[9, 3, 4, 1, 0])
    for columns in (
        (t, y),
        (np.uint8(t), np.uint8(y)),
        (frame.t, frame.y),
        (frame[["t"]], frame[["y"]]),
    ):
        np.testing.assert_array_equal(splines.fit(*columns, shape="increasing")(t), expected)


def test_zero_weights_ignore_points(plain):
    t, y = np.append(T, [0.5, 0.51]), np.append(Y, [1e9, -1e9])
    spline = splines.fit(t, y, weights=np.arange(42) < 40, shape="increasing")
    np.testing.assert_allclose(spline(GRID), plain(GRID), atol=1e-9)


@pytest.mark.parametrize("apart", [1e-6, 1e-9, 1e-12, 1e-15])
def test_nearly_equal_t_act_as_ties(apart):
    y = np.append(Y, Y[1:-1] + 0.2)
    tied, near = (splines.fit(np.append(T, T[1:-1] + d), y, shape="increasing") for d in (0, apart))
    assert near.lam == pytest.approx(tied.lam, rel=0.02)
    np.testing.assert_allclose(near(GRID), tied(GRID), atol=1e-3)


def test_two_points():
    assert splines.fit([0, 2], [1, 5], shape="increasing")([0, 1, 2]) == pytest.approx([1, 3, 5])
    assert splines.fit([0, 2], [5, 1], shape="increasing")([0, 1, 2]) == pytest.approx([3, 3, 3])


@pytest.mark.parametrize("level", [0.0, 7.0, -1e12])
@pytest.mark.parametrize("shape", [None, "increasing", ["decreasing", "convex"]])
def test_constant_y(level, shape):
    spline = splines.fit(T, np.full(40, level), shape=shape)
    assert spline.guarantee == "proved"
    assert spline.cost == pytest.approx(0, abs=1e-20)
    np.testing.assert_array_equal(spline(GRID), level)


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_data_against_the_shape_give_their_mean(noise):
    y = -3 * T**2 + noise * np.random.default_rng(0).normal(size=40)
    np.testing.assert_allclose(splines.fit(T, y, shape="increasing")(GRID), y.mean(), atol=1e-6)


def test_a_tiny_lambda_gives_isotonic_regression():
    t = np.linspace(0, 1, 40)
    spline = splines.fit(t, Y, shape="increasing", lam=1e-13)
    np.testing.assert_allclose(spline(t), isotonic_regression(Y).x, atol=1e-4)


def test_a_domain_narrower_than_the_data_leaves_the_rest_free():
    spline = splines.fit(T, np.sin(5 * T), shape="increasing", domain=(0, 0.3), lam=1e-7)
    assert spline.span == (0, 1)
    np.testing.assert_allclose(spline(T), np.sin(5 * T), atol=1e-3)
