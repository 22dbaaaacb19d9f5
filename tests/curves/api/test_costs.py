"""Fuel, soft limits, a centre, a moving reference and a held input, against independent answers."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
import qpsolvers
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from scipy.interpolate import BPoly, CubicSpline, PPoly, make_interp_spline
from scipy.linalg import expm

import sip
import splines
from splines import Bound, Equal, Integral, Norm, plan

LINE, MASS, FORCE = ([1], [1, 0]), ([1], [1, 0, 0]), Bound(-1, 1, input=0)
PLANE = np.eye(4, k=2), np.eye(4)[:, 2:], np.eye(2, 4)
STOP = [Equal(3, 1), Equal(3, 0, nu=1)]


def brackets(path, optimum):
    assert path.guarantee == "proved" and path.cost - path.lower_bound <= 1e-6 * path.cost
    assert path.lower_bound <= optimum * (1 + 1e-9) <= path.cost * (1 + 2e-9)


@pytest.mark.parametrize("backend", [None, "piqp"])
@pytest.mark.parametrize("price", [1, 1e-9, 1e9])
def test_fuel_alone_is_bang_off_bang(price, backend):
    options = {"R": 0, "fuel": price, "backend": backend}
    path = plan(MASS, domain=(0, 3), x0=[0, 0], constraints=[*STOP, FORCE], **options)
    burn = (3 - 5**0.5) / 2  # at each end, since burn * (3 - burn) = 1
    brackets(path, 2 * burn * price)
    np.testing.assert_allclose(path.control([0.3, 1.5, 2.7]), [1, 0, -1], atol=1e-4)


def test_fuel_without_limits_is_an_impulse_and_says_so():
    with pytest.warns(UserWarning, match=r"u\[0\] is best as an impulse"):
        brackets(plan(MASS, domain=(0, 3), x0=[0, 0], constraints=STOP, R=0, fuel=1), 2 / 3)


def test_fuel_and_energy_leave_a_dead_zone():
    """The costate is a line, and the input is what it has beyond the price."""
    slope = 4.0  # so u = (4 |t - 1.5| - 1) / 2 in size, where that is positive
    reach = 1.5 - 1 / slope
    distance = slope * (reach**3 / 3 + reach**2 / (2 * slope))
    path = plan(MASS, domain=(0, 3), x0=[0, 0], fuel=1, constraints=[Equal(3, distance), STOP[1]])
    brackets(path, slope**2 * reach**3 / 6 + slope * reach**2 / 2)
    assert np.abs(path.control(np.linspace(1.3, 1.7, 9))).max() < 1e-6


def test_each_input_has_its_own_costs():
    limits = [Equal(3, [1, 1]), Equal(3, 0, nu=1), FORCE]
    path = plan(
        PLANE, domain=(0, 3), x0=np.zeros(4), constraints=limits, R=np.diag([0, 2]), fuel=[5, 0]
    )
    brackets(path, 5 * (3 - 5**0.5) + 2 * 12 / 27)


def test_fuel_under_a_round_limit_with_gravity():
    """Thrust that only points up pays for the whole weight, whenever it is used."""
    limits = [Norm(3, input=[0, 1]), Equal(3, [0, 1]), Equal(3, 0, nu=1)]
    options = {"R": 0, "fuel": 1, "drift": [0, 0, 0, -1]}
    brackets(plan(PLANE, domain=(0, 3), x0=np.zeros(4), constraints=limits, **options), 3)


@pytest.mark.parametrize("backend", [None, "piqp"])
@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1e6, 1), (0, 1e-8)])
def test_a_soft_limit_is_left_as_fast_as_it_pays(origin, unit, backend):
    """From 1 above it, y'' = price / 2 until y lands on the limit, at t = 2 / sqrt(price)."""
    limit = Bound(upper=origin, soft=9 * unit)
    path = plan(LINE, domain=(0, 2), x0=origin + unit, constraints=[limit], backend=backend)
    brackets(path, 4 * unit**2)
    (name, start, end, amount), *ripples = path.exceeded
    assert name == f"y <= {origin:.10g}" and start == 0 and amount == pytest.approx(unit)
    assert end == pytest.approx(2 / 3, abs=0.02) and all(x[3] < 1e-4 * unit for x in ripples)
    assert f"passed by {unit:.3g} at 0 to 0.6" in path.summary()


def test_a_high_price_on_a_speed_is_the_hard_limit():
    options = {"domain": (0, 3), "x0": [0, 0]}
    hard = plan(MASS, constraints=[*STOP, Bound(upper=0.4, nu=1)], **options)
    soft = plan(MASS, constraints=[*STOP, Bound(upper=0.4, nu=1, soft=1e4)], **options)
    assert soft.cost == pytest.approx(hard.cost, rel=2e-6)
    assert all(amount < 1e-6 for *_, amount in soft.exceeded)


def test_soft_limits_add_up_where_they_overlap():
    def cost(*limits):
        return plan(LINE, domain=(0, 2), x0=1, constraints=limits).cost

    assert cost(Bound(upper=0, soft=4.5), Bound(upper=0, soft=4.5)) == pytest.approx(4, rel=1e-6)
    halves = Bound(upper=0, soft=9, on=(0, 0.3)), Bound(upper=0, soft=9, on=(0.3, 2))
    assert cost(*halves) == pytest.approx(4, rel=1e-6)


def test_a_soft_limit_never_conflicts_and_hides_no_conflict():
    slow, options = Bound(upper=0.1, nu=1, soft=1), {"domain": (0, 3), "x0": [0, 0]}
    assert plan(MASS, constraints=[*STOP, slow], **options).exceeded
    with pytest.raises(sip.InfeasibleError) as caught:
        plan(MASS, constraints=[*STOP, slow, Bound(-0.1, 0.1, input=0)], fuel=1, R=0, **options)
    assert "y' <= 0.1" not in str(caught.value) and "u <= 0.1" in str(caught.value)


def test_a_soft_limit_that_links_two_outputs_is_paid_for():
    t = np.linspace(0, 1, 9)
    link = Bound(upper=0, output=[1, -1], soft=3)
    pair = splines.fit(t, np.column_stack([1 + 0 * t, 0 * t]), lam=1e9, constraints=[link])
    brackets(pair, 3 - 1 / 2)  # each moves by 3 / 18, at a cost of 9 / 36


def test_a_centre_is_a_drift():
    goal, gravity = [Equal(3, [2, 1]), Equal(3, 0, nu=1)], np.array([0, -1.0])
    options = {"domain": (0, 3), "x0": np.zeros(4)}
    centred = plan(PLANE, constraints=[*goal, Norm(1.8, nu=2, center=gravity)], **options)
    pushed = plan(
        PLANE, constraints=[*goal, Norm(1.8, input=[0, 1])], drift=[0, 0, *gravity], **options
    )
    assert centred.cost + 3 == pytest.approx(pushed.cost, rel=2e-6)
    thrust = np.linalg.norm(centred.control(np.linspace(0, 3, 3001)) - gravity, axis=1)
    assert 1.7999 < thrust.max() <= 1.8 * (1 + 1e-9)
    assert {name for name, *_ in centred.active} == {"|y'' - (0, -1)| <= 1.8"}


@pytest.mark.parametrize("radius", [1.0, PPoly([[1.0]], [0, 2]), 0.0])
def test_a_centre_far_from_rest_pulls_the_input(radius):
    size = float(radius(0)) if callable(radius) else radius
    for system, centre in ((MASS, [5]), (PLANE, [3, 4])):
        limit = Norm(radius, input=np.eye(len(centre)), center=centre)
        path = plan(system, domain=(0, 2), x0=np.zeros(2 * len(centre)), constraints=[limit])
        brackets(path, 2 * (5 - size) ** 2)


T = np.linspace(0, 4, 6)
COURSE = np.column_stack([np.sin(T), T / 4])
REFERENCES = {
    "steps": PPoly(COURSE[None, 1:], T),
    "cubic": CubicSpline(T, COURSE),
    "B-spline": make_interp_spline(T, COURSE, 2),
    "Bernstein": BPoly(np.stack([COURSE[:-1], COURSE[1:]]), T),
}


@pytest.mark.parametrize("kind", REFERENCES)
def test_without_limits_tracking_costs_what_riccati_says(kind):
    reference, x0 = REFERENCES[kind], np.array([0.5, 0, 1])
    A, B, Q = np.array([[0, 1, 0], [-1, -0.3, 0], [0, 0, 0]]), np.eye(3)[:, [1]], np.diag([3, 1])

    def miss(t):
        return np.column_stack([np.eye(2), -reference(t)])

    def rate(t, P, last):
        P, own = P.reshape(3, 3), miss(min(t, last - 1e-13))
        return -(A.T @ P + P @ A + own.T @ Q @ own - P @ B @ B.T @ P / 0.2).ravel()

    P, breaks = (2 * miss(4).T @ miss(4)).ravel(), np.linspace(4, 0, 11)
    for last, first in pairwise(breaks):
        P = solve_ivp(
            rate, (last, first + 1e-13), P, "DOP853", args=(last,), rtol=1e-12, atol=1e-12
        ).y[:, -1]
    options = {"Q": Q, "R": 0.2, "Q_end": 2, "reference": reference}
    path = plan((A[:2, :2], B[:2], [1, 0]), domain=(0, 4), x0=x0[:2], **options)
    brackets(path, x0 @ P.reshape(3, 3) @ x0)


@pytest.mark.parametrize("backend", [None, "piqp"])
@pytest.mark.parametrize("period", [0.5, 0.7])
def test_a_held_input_keeps_a_wall_between_its_samples(period, backend):
    """The oracle is a dense QP in the inputs, with the wall at 2,000 instants."""
    A, B = np.array([[0, 1], [-4, -0.2]]), np.array([[0], [1.0]])
    t, starts = (np.arange(2000) + 0.5) * 3 / 2000, np.arange(0, 2.99, period)

    def rise(s):
        return expm(s.clip(0)[:, None, None] * np.block([[A, B], [np.zeros(3)]]))[:, 0, 2]

    Y = np.transpose([rise(t - a) - rise(t - a - period) for a in starts])
    P = 2 * (Y.T @ Y * 3 / 2000 + 0.001 * np.diag(np.diff(starts, append=3)))
    q = -2 * 1.3 * Y.sum(axis=0) * 3 / 2000
    u = qpsolvers.solve_qp(P, q, Y, np.ones(2000), solver="daqp")
    options = {"Q": np.diag([1, 0]), "R": 0.001, "reference": [1.3, 0], "backend": backend}
    path = plan(
        (A, B, [1, 0]),
        domain=(0, 3),
        x0=[0, 0],
        hold=period,
        constraints=[Bound(upper=1)],
        **options,
    )
    assert path.cost == pytest.approx(u @ P @ u / 2 + q @ u + 3 * 1.3**2, rel=2e-5)
    assert path.guarantee == "proved" and 1 - 1e-5 < (Y @ path.control(starts)).max() <= 1 + 1e-9
    np.testing.assert_array_equal(path.control(t), path.control(starts)[(t // period).astype(int)])


def test_a_sample_time_starts_its_period_whatever_its_rounding():
    path = plan(MASS, domain=(0.1, 3.1), x0=[1, 0], Q=1, hold=0.1)
    table = path.sample(10)
    np.testing.assert_array_equal(table["u"][:-1], path.control(table["t"][:-1] + 0.05))


def test_a_goal_that_only_a_held_input_cannot_reach():
    options = {"domain": (0, 3), "x0": [0, 0], "constraints": [*STOP, Bound(-0.46, 0.46, input=0)]}
    assert plan(MASS, hold=1.5, **options).cost == pytest.approx(3 * (4 / 9) ** 2)
    for period in (1.0, 3.0):
        with pytest.raises(sip.InfeasibleError, match="shorter sample period"):
            plan(MASS, hold=period, **options)


EVERYTHING = {
    "domain": (0, 4),
    "Q": np.diag([1, 1, 0, 0]),
    "reference": CubicSpline(T, np.pad(COURSE, [(0, 0), (0, 2)])),
    "fuel": [0.1, 0.2],
    "R": 0.1,
}
LIMITS = [Norm(1.3, input=[0, 1], center=[0, -0.5]), Bound(upper=0.6, output=0, soft=1)]


@pytest.mark.parametrize(
    "more",
    [
        {"x0": np.zeros(4), "hold": 0.3},
        {"x0": np.zeros(4), "R": 0, "drift": [0, 0, 0.1, 0]},
        {"periodic": True},
        {"periodic": True, "hold": 0.5, "constraints": [Integral(value=1, output=1)]},
        {"x0": np.zeros(4), "constraints": [Equal(2.1, [0.5, 0.5]), Integral((0, 3), upper=1)]},
    ],
)
def test_all_of_them_together_are_saved_and_drawn(more):
    path = plan(PLANE, **EVERYTHING | more | {"constraints": LIMITS + more.get("constraints", [])})
    t = (np.arange(200_000) + 0.5) / 50_000
    y, u = path(t), path.control(t)
    running = ((y - EVERYTHING["reference"](t)[:, :2]) ** 2).sum(axis=1) + (y[:, 0] - 0.6).clip(0)
    running += more.get("R", 0.1) * (u**2).sum(axis=1) + np.abs(u) @ EVERYTHING["fuel"]
    assert path.guarantee == "proved" and path.cost == pytest.approx(4 * running.mean(), rel=2e-5)
    again = pickle.loads(pickle.dumps(path))
    assert (again.summary(), again.exceeded) == (path.summary(), path.exceeded)
    np.testing.assert_array_equal(again.control(t), u)
    axes = again.plot_limits(Figure().subplots(5))
    assert [ax.get_ylabel() for ax in axes] == ["y[0]", "|u - (0, -0.5)|", "u[0]", "u[1]", "x[1]"]
    shown = axes[-1].lines[-1].get_xydata()
    np.testing.assert_allclose(shown[:, 1], EVERYTHING["reference"](shown[:, 0])[:, 1], atol=1e-9)


def test_a_narrow_corridor_fills_its_panel():
    sides = [CubicSpline(T, 10 * COURSE[:, 0] + x) for x in (-0.1, 0.1)]
    path = plan(MASS, domain=(0, 4), constraints=[Bound(*sides)])
    (ax,) = path.plot_limits(Figure().subplots())
    assert ax.get_ylabel() == "y - middle" and 0.2 < np.ptp(ax.get_ylim()) < 0.3
    legs = [Bound(-1e3, 1e3, on=(0, 2)), Bound(1, 2, on=(2, 4))]
    (ax,) = plan(MASS, domain=(0, 4), x0=[0, 0], constraints=legs).plot_limits(Figure().subplots())
    assert ax.get_ylabel() == "y" and 2 < np.ptp(ax.get_ylim()) < 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fuel": -1}, "fuel must be a number from 0 up"),
        ({"fuel": [1, 2, 3]}, "one for each of the 2 inputs"),
        ({"fuel": [1, 0], "R": 0}, r"u\[1\] needs a price in fuel"),
        ({"R": np.ones((2, 2))}, "R must be positive definite"),
        ({"hold": 0}, "hold must be the sample period"),
        ({"hold": True}, "hold must be the sample period"),
        ({"hold": 1e-9}, "the limit is 100,000"),
        ({"Q": 1, "reference": np.sin}, "must be a scipy PPoly"),
        ({"Q": 1, "reference": REFERENCES["cubic"]}, r"must be states, of shape \(4,\)"),
        ({"Q": 1, "reference": PPoly(np.ones((1, 1, 4)), [0, 0.5])}, r"reference: .* \[0, 0.5\]"),
        ({"constraints": [Norm(1, center=[1, 2, 3])]}, r"center must have shape \(2,\)"),
        ({"constraints": [Bound(0, soft=1, on=(1, 1))]}, "on must have some length"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        plan(PLANE, domain=(0, 1), x0=np.zeros(4), **options)


@pytest.mark.parametrize("soft", [0, -1, True, np.inf, np.nan, [1, 2], "1"])
def test_a_price_must_be_a_positive_number(soft):
    with pytest.raises(ValueError, match="soft"):
        Bound(0, soft=soft)


@pytest.mark.parametrize(("start", "unit"), [(0, 1), (0, 10), (0.7, 1), (1e6, 0.3)])
@pytest.mark.parametrize("kind", ["window", "steps", "equalities"])
def test_rounding_does_not_take_a_limit_into_another_period(kind, start, unit):
    t = start + unit * np.array([0, 0.3, 0.4, 0.5, 0.6, 1])
    idle = {
        "window": Bound(upper=0, input=0, on=t[[1, 4]]),
        "steps": Bound(upper=PPoly([[99, 0, 99]], t[[0, 1, 4, 5]]), input=0),
        "equalities": Equal(t[1:4], 0, input=0),
    }[kind]
    path = plan(LINE, domain=t[[0, 5]], x0=0, hold=0.1 * unit, constraints=[Equal(t[5], 1), idle])
    assert path.cost == pytest.approx(1 / (0.7 * unit), rel=1e-6)
