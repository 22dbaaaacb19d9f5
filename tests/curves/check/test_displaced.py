"""Claims do not depend on the origin of t or y, the horizon, or the size of the first state."""

import mpmath as mp
import numpy as np
import pytest
from scipy.interpolate import PPoly

import sip
import splines
from splines import Bound, Equal, Integral, Norm

MASS = [1], [1, 0, 0]


def chain(order):
    return np.eye(order, k=1), np.eye(order)[:, -1:], np.eye(1, order)


def through_waypoints(t0, y0, room, sign):
    """A top speed of 1 leaves this much room between a floor at t = 2 and the value at t = 3."""
    limits = [
        Equal(t0 + np.array([0.0, 1, 3]), y0 + sign * np.array([0, 0.5, 2])),
        Equal([t0, t0 + 3], 0, nu=1),
        Bound(*(y0 + sign * (1.5 - room), None)[::sign], on=(t0 + 2, t0 + 2)),
        Bound(*(None, sign)[::sign], nu=1),
    ]
    return splines.plan(MASS, domain=(t0, t0 + 3), constraints=limits)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("room", [2.0**-17, 2.0**-20, 0])
@pytest.mark.parametrize(("t0", "y0"), [(1.7e9, 0), (-1.7e9, 0), (1.7e12, 0), (0, 2.0**20)])
def test_room_is_not_taken_for_none_far_from_the_origin(t0, y0, room, sign):
    near, far = through_waypoints(0, 0, room, sign), through_waypoints(t0, y0, room, sign)
    assert far.lower_bound <= near.cost * (1 + 1e-9) and far.cost <= near.cost * (1 + 2e-6)
    assert (near.cost < 1.999) == (room > 0)


@pytest.mark.parametrize("limit", [Bound(-1, 1, input=0), Norm(1, input=[0])])
@pytest.mark.parametrize("horizon", [1e-3, 1e-2, 1e3])
@pytest.mark.parametrize("order", [3, 4, 5])
@pytest.mark.parametrize("need", [2, 1.001, 0.999])
def test_a_small_limit_beside_a_large_first_state(need, order, horizon, limit):
    """The last state must rise by ``need`` times the most that the input allows."""
    x0, limits = 250 * np.eye(order)[1], [Equal(horizon, need * horizon, state=order - 1), limit]
    if need > 1:
        with pytest.raises(sip.InfeasibleError):
            splines.plan(chain(order), domain=(0, horizon), x0=x0, constraints=limits)
        return
    path = splines.plan(chain(order), domain=(0, horizon), x0=x0, constraints=limits)
    assert path.cost == pytest.approx(need**2 * horizon, rel=2e-6)


@pytest.mark.parametrize("rate", [2, 10, 15, 20, 30])
def test_no_bound_lies_above_a_free_response(rate):
    poles, t = -rate * np.arange(1, 5), np.linspace(0, 1, 8)
    y = np.array([-0.8496, -0.5106, -0.0115, -1.4854, 0.3007, -0.1061, -1.1857, -2.3982])
    with mp.workdps(80):
        modes = mp.matrix([[mp.exp(int(p) * mp.mpf(x)) for p in poles] for x in t])
        free = float(mp.qr_solve(modes, mp.matrix(list(y)))[1] ** 2)
    try:
        curve = splines.fit(t, y, system=([1], np.poly(poles)), lam=1e3)
    except sip.ConvergenceError as error:
        assert rate > 10 and "faintly" in str(error)
        curve = error.best
    assert curve.lower_bound <= free * (1 + 1e-6)


def test_a_corridor_of_windows_is_one_staircase():
    middle, edges = np.sin(np.arange(3000) / 9), np.arange(3001)
    windows = [Bound(c - 0.2, c + 0.2, on=(i, i + 1)) for i, c in enumerate(middle)]
    stairs = Bound(*(PPoly([middle + side], edges) for side in (-0.2, 0.2)))
    for limits in (windows, stairs):
        path = splines.plan(MASS, domain=(0, 3000), x0=[0, 0], constraints=limits)
        assert path.cost == pytest.approx(0.1503447, rel=2e-6)


@pytest.mark.parametrize("level", [0, 1e-9, 1e-4])
def test_an_area_whose_limit_is_near_zero(level):
    t = np.linspace(0, 1, 20)
    rule = Integral((0.25, 0.75), upper=level)
    curve = splines.fit(t, np.sin(6 * t) + 0.3, lam=1e-4, constraints=rule)
    exact = splines.fit(t, np.sin(6 * t) + 0.3, lam=1e-4, constraints=Integral((0.25, 0.75), level))
    assert curve.cost == pytest.approx(exact.cost, rel=2e-6)


@pytest.mark.parametrize("mean", [0, 1e-3, 5, 1e6])
def test_a_cycle_that_is_smoothed_to_its_mean(mean):
    y = np.random.default_rng(0).exponential(size=30)
    y += mean - y.mean()
    curve = splines.fit(np.arange(30) / 30, y, lam=1e12, periodic=True, domain=(0, 1))
    assert curve(0.3) == pytest.approx(mean, abs=1e-9)


@pytest.mark.parametrize("end", [0, 1.9, 1.99])
@pytest.mark.parametrize("past", [1e-13, 1e-10])
@pytest.mark.parametrize("backend", [None, "piqp"])
def test_a_first_state_just_past_a_limit_that_the_plan_hardly_leaves(backend, past, end):
    limits = [Equal(2, end), Bound(upper=1, nu=1)]
    path = splines.plan(MASS, domain=(0, 2), x0=[0, 1 + past], constraints=limits, backend=backend)
    assert path.cost == pytest.approx(3 * (2 - end) ** 2 / 8, rel=1e-5)


@pytest.mark.parametrize(("pole", "rate"), [(60, 2), (50, 1)])
def test_a_mode_that_only_a_limit_sees_stays_at_rest(pole, rate):
    t, options = np.linspace(1, 2, 9), {"domain": (0, 2), "constraints": Bound(upper=0.5)}
    curve = splines.fit(t, np.sin(rate * t), system=([1], [1, pole, 0, 0]), lam=1e-4, **options)
    assert abs(curve(0)) < 10


def test_close_integrals_far_from_the_origin_cost_what_they_do_near_it():
    """Their multipliers are so large that one rounding of an area would move the optimum."""
    origin, windows = 744771 * 0.0241, [(0, 0.7), (0, 0.71), (0, 0.72)]
    areas = [end * origin + 1e-3 * np.sin(end) for _, end in windows]
    rest = [
        float(mp.fsub(x, mp.fmul(on[1], origin, exact=True)))
        for x, on in zip(areas, windows, strict=True)
    ]
    far, near = (
        splines.plan(
            chain(3),
            domain=(0, 1),
            x0=[start, 0, 0],
            constraints=[Integral(on, x) for on, x in zip(windows, totals, strict=True)],
        )
        for start, totals in ((origin, areas), (0, rest))
    )
    assert far.lower_bound <= near.cost and near.lower_bound <= far.cost
