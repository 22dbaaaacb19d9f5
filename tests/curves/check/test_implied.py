"""Limits that leave no room give the answer of the equalities that they imply."""

from itertools import pairwise
from math import factorial

import numpy as np
import pytest
from numpy.polynomial import Polynomial

import splines
from splines import Bound, Equal

PAUSES = {
    "waypoints": [Equal([1, 2], 1), Bound(lower=0, nu=1)],
    "two bounds": [Bound(lower=1, on=(1, 2)), Bound(upper=1, on=(1, 2))],
    "one bound": [Bound(1, 1, on=(1, 2))],
    "a multiple": [Bound(lower=1, on=(1, 2)), Bound(lower=-3, output=[-3], on=(1, 2))],
    "ends": [Bound(lower=1, on=(1, 1)), Bound(upper=1, on=(2, 2)), Bound(lower=0, nu=1)],
    "no speed": [Equal(1.5, 1), Bound(lower=0, nu=1, on=(1, 2)), Bound(upper=0, nu=1, on=(1, 2))],
    "convex": [Equal([1, 1.3, 2], 1), Bound(lower=0, nu=2, on=(1, 2))],
    "convex at a ceiling": [Equal(1.3, 1), Bound(upper=1, on=(1, 2)), Bound(0, nu=2, on=(1, 2))],
    "a level tangent": [Equal([1, 2], 1), Equal(1, 0, nu=1), Bound(upper=0, nu=2, on=(1, 2))],
}


@pytest.mark.parametrize("pause", PAUSES)
@pytest.mark.parametrize(("order", "rest_to_rest"), [(2, 12), (3, 720), (4, 100800)])
def test_move_pause_move(pause, order, rest_to_rest):
    """The second move starts from rest and has a free end."""
    system, limits = ([1], [1] + [0] * order), [Equal(3, 2), *PAUSES[pause]]
    path = splines.plan(system, domain=(0, 3), x0=[0] * order, constraints=limits)
    optimum = rest_to_rest + (2 * order - 1) * factorial(order - 1) ** 2
    assert path.cost == pytest.approx(optimum, rel=1.1e-6)
    assert path.lower_bound <= optimum * (1 + 1e-9)


T = np.linspace(0, 10, 15)
NOISE = 0.05 * np.random.default_rng(0).normal(size=15)
RAMP = Polynomial([0.1, 0.1])
SAME = {
    "reaches 1": (
        np.clip(T / 6, 0, 1),
        [Bound(lower=0, nu=1), Bound(0, 1), Equal(6, 1)],
        [Bound(lower=0, nu=1), Bound(lower=0, on=(0, 0)), Bound(1, 1, on=(6, 10))],
    ),
    "three in line": (
        (T / 10) ** 2,
        [Bound(lower=0, nu=2), Equal([1, 2, 4], [0.1, 0.2, 0.4])],
        [Bound(lower=0, nu=2), Equal(1, 0.1), Bound(0.1, 0.1, nu=1, on=(1, 4))],
    ),
    "top speed all the way": (
        T / 8,
        [Bound(upper=0.1, nu=1), Equal([2, 7], [0.3, 0.8])],
        [Bound(upper=0.1, nu=1), Bound(RAMP, RAMP, on=(2, 7))],
    ),
    "a touch": (
        np.sin(T / 2),
        [Bound(upper=0.5), Equal(2, 0.5)],
        [Bound(upper=0.5), Equal(2, 0.5), Equal(2, 0, nu=1)],
    ),
}


@pytest.mark.parametrize("name", SAME)
@pytest.mark.parametrize("den", [[1, 0, 0], [1, 0, 0, 0], [1, 0.5, 2, 0], [1, 0, 0, 0, 0]])
def test_two_statements_of_one_problem(name, den):
    y, *statements = SAME[name]
    implied, stated = (
        splines.fit(T, y + NOISE, system=([1], den), lam=1, constraints=one) for one in statements
    )
    assert implied.cost == pytest.approx(stated.cost, rel=2e-6)


def test_a_little_room_is_not_taken_away():
    def cost(rise):
        limits = [Equal([1, 2, 3], [1, 1 + rise, 2]), Bound(lower=0, nu=1)]
        return splines.plan(([1], [1, 0, 0]), domain=(0, 3), x0=[0, 0], constraints=limits).cost

    assert cost(1e-6) < 15 * (1 - 1e-4) < cost(0)


def test_values_that_agree_to_rounding_make_no_conflict():
    """Beside 1e9 a rise of eight floats looks like a pause, yet it is far above the tolerance."""
    limits = [Equal([0, 1, 2], 1e9 + np.array([0, 1, 1 + 2.0**-20])), Bound(lower=0, nu=1)]
    path = splines.plan(([1], [1, 0, 0]), domain=(0, 2), constraints=limits)
    assert path.guarantee == "proved" and path.cost == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_monthly_totals_with_dry_months(seed, order):
    """A total of zero and y >= 0 leave no room, many times over."""
    noise = np.random.default_rng(seed).normal(20, 20, 120)
    rain = np.round(np.maximum(0, 60 * np.cos(np.arange(120) * np.pi / 6) + noise))
    edges = np.r_[0, np.cumsum([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] * 10)]
    months = list(pairwise(edges))
    totals = [splines.Integral(month, total) for month, total in zip(months, rain, strict=True)]
    system = [1], [1] + [0] * order
    path = splines.plan(system, domain=(0, edges[-1]), constraints=[*totals, Bound(lower=0)])
    pieces = path.to_ppoly()
    assert (rain == 0).sum() > 20 and path.guarantee == "proved"
    np.testing.assert_allclose([pieces.integrate(*month) for month in months], rain, atol=1e-6)
    assert pieces(np.linspace(0, edges[-1], 100_001)).min() > -1e-8


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_a_staircase_that_never_falls(seed, order):
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(0.5, 1.5, 15))
    y = np.cumsum(rng.uniform(0, 1, 15) * (np.arange(15) % 3 > 0))
    limits = [Equal(t, y), Bound(lower=0, nu=1)]
    path = splines.plan(([1], [1] + [0] * order), domain=(t[0], t[-1]), constraints=limits)
    np.testing.assert_allclose(path(t), y, atol=1e-8)
    np.testing.assert_allclose(path((t[2:-1:3] + t[3::3]) / 2), y[3::3], atol=1e-8)
    assert path.to_ppoly()(np.linspace(t[0], t[-1], 10_001), 1).min() > -1e-8
