"""The least time, against closed forms and Ruckig."""

import json
import pickle

import numpy as np
import pytest
from oracles import DATA

import sip
from splines import Bound, Norm, plan_fastest
from splines._model.journey import Journey

MASS, CHAIN, FORCE = ([1], [1, 0, 0]), ([1], [1, 0, 0, 0]), Bound(-1, 1, input=0)
PLANE = np.eye(4, k=2), np.eye(4)[:, 2:], np.eye(2, 4)
BATTERY = np.diag([1.0, 0], 1), np.eye(3)[:, [1]], np.eye(1, 3)
CHARGED = Bound(lower=0, state=2)
# A mass whose states are its position plus its speed, and their difference.
TURN = np.array([[1.0, 1], [1, -1]])
TURNED = TURN @ np.eye(2, k=1) @ TURN / 2, TURN[:, [1]], TURN[[0]] / 2


def motor(rate):
    return [[0, 1], [0, -rate]], [[0], [rate]], [[1, 0]]


def servo(rate, distance):
    return distance + 2 * np.log(2) / rate


FASTEST = {
    "bang-bang": (MASS, [0, 0], [1, 0], [FORCE], None, 2),
    "in microseconds": (MASS, [0, 0], [1e-12, 0], [FORCE], None, 2e-6),
    "bang-coast-bang": (MASS, [0, 0], [3, 0], [FORCE, Bound(upper=1, nu=1)], None, 4),
    "three integrators": (([1], [1, 0, 0, 0]), [0, 0, 0], [2, 0, 0], [FORCE], None, 4),
    "and a top speed": (
        ([1], [1, 0, 0, 0]),
        [0, 0, 0],
        [5, 0, 0],
        [FORCE, Bound(upper=1, nu=1)],
        None,
        7,
    ),
    "an oscillator": (([1], [1, 0, 1]), [4, 0], [0, 0], [FORCE], None, 2 * np.pi),
    "under gravity": (MASS, [3, 0], [0, 0], [Bound(0, 4, input=0)], [0, -1], 8**0.5),
    "only a top speed": (MASS, [0, 0], [3, 0], [Bound(upper=2, nu=1)], None, 1.5),
    "round thrust": (PLANE, [0, 0, 0, 0], [0.6, 0.8, 0, 0], [Norm(1, input=[0, 1])], None, 2),
    # It can pass the goal at speed from t = 0.32 to 0.35, and then not again until t = 11.7.
    "a brief chance": (MASS, [0, 3], [1, 3], [FORCE], None, 2 * (10**0.5 - 3)),
    "a chance missed": (MASS, [0, 3], [-1, 3], [FORCE], None, 6 + 2 * 10**0.5),
    "a servo for 500 time constants": (motor(100), [0, 0], [5, 0], [FORCE], None, servo(100, 5)),
    "and for 5,000": (motor(100), [0, 0], [50, 0], [FORCE], None, servo(100, 50)),
    "at top speed throughout": (MASS, [0, 1], [3, 1], [FORCE, Bound(-1, 1, nu=1)], None, 3),
    "any last speed": (MASS, [0, 0], [2, None], [FORCE], None, 2),
    "the same, backwards at first": (MASS, [0, -1], [1.5, None], [FORCE], None, 3),
    "stop anywhere": (MASS, [0, 2], [None, 0], [FORCE], None, 2),
    "reverse anywhere": (MASS, [0, 2], [None, -1], [FORCE], None, 3),
    "a free fall": (MASS, [10, 0], [0, None], [Bound(0, 3, input=0)], [0, -2], 10**0.5),
    "a free axis": (PLANE, [0, 0, 0, 1], [1, None, 0, None], [FORCE], None, 2),
    "in turned coordinates": (TURNED, [0, 0], [4, None], [FORCE], None, 2),
    "on a battery": (BATTERY, [0, 0, 3], [1, 0, None], [FORCE, CHARGED], [0, 0, -1], 2),
    "by a clock": (BATTERY, [0, 0, 3], [1, 0, 0], [FORCE], [0, 0, -1], 3),
    "thrust against gravity": (
        PLANE,
        [0, 0, 0, 0],
        [0, 1, 0, 0],
        [Norm(2, input=[0, 1], center=[0, -1])],
        None,
        (8 / 3) ** 0.5,  # 1 upwards, then 3 downwards
    ),
}


@pytest.mark.parametrize("name", FASTEST)
def test_the_least_time(name):
    system, x0, x_end, limits, drift, least = FASTEST[name]
    dash = plan_fastest(system, x0=x0, x_end=x_end, constraints=limits, drift=drift)
    assert dash.guarantee == "proved" and dash.domain == (0, dash.cost)
    assert (1 - 1e-4) * dash.cost <= dash.lower_bound <= least <= dash.cost * (1 + 1e-9)
    goal, last = np.array(x_end, float), dash.state(dash.cost)
    np.testing.assert_allclose(last, np.where(np.isnan(goal), last, goal), atol=1e-8)
    assert pickle.loads(pickle.dumps(dash)).lower_bound == dash.lower_bound


@pytest.mark.parametrize("length", [0.3, 1.7, 40.0, 2500.0])
def test_a_goal_that_can_be_met_for_a_short_while_only(length):
    """A mass that cannot reverse, with too little force to stop: only a narrow window is open."""
    force, forwards = 0.1 / length, Bound(lower=0, nu=1)
    limits = [Bound(-force, force, input=0), forwards]
    dash = plan_fastest(MASS, x0=[0, 1], x_end=[length, 1], constraints=limits)
    least = 2 * (np.sqrt(1 + force * length) - 1) / force  # full force, then full braking
    assert (1 - 1e-4) * dash.cost <= dash.lower_bound <= least <= dash.cost


@pytest.mark.parametrize(
    ("distances", "forces"),
    [
        ([1, 4, -2], [1, 1, 1]),
        ([5, 0, 0.1], [1, 1, 1e-3]),  # the axis with the least way to go is the slowest
        ([2, -2, 2.0001], [1, 1, 1]),
        ([1e-8, 0, 3e-8], [1, 1, 1]),
        ([1e6, 1, 1e3], [1, 1, 1]),
    ],
)
def test_the_least_time_of_separate_axes_is_that_of_the_slowest(distances, forces):
    masses = np.eye(6, k=3), np.eye(6)[:, 3:], np.eye(3, 6)
    limits = [Bound(-force, force, input=j) for j, force in enumerate(forces)]
    goal = np.r_[distances, np.zeros(3)]
    dash = plan_fastest(masses, x0=np.zeros(6), x_end=goal, constraints=limits)
    least = 2 * np.sqrt(np.abs(distances) / forces).max()  # full force, then full braking
    assert (1 - 1e-4) * dash.cost <= dash.lower_bound <= least <= dash.cost
    np.testing.assert_allclose(dash(dash.cost), distances, rtol=1e-8, atol=1e-16)
    assert (np.abs(dash.control(np.linspace(0, dash.cost, 999))) <= forces).all()


def test_a_proved_plan_that_misses_the_goal_is_no_arrival(monkeypatch):
    monkeypatch.setattr(Journey, "values", property(lambda self: np.array([1.001, 0])))
    with pytest.raises(sip.ConvergenceError, match="no later arrival"):
        plan_fastest(MASS, x0=[0, 0], x_end=[1, 0], constraints=[FORCE])


@pytest.mark.parametrize(
    ("system", "x0", "x_end", "limits", "drift"),
    [
        (([1], [1, 1]), [0], [2], [FORCE], None),
        (([1], [1, -1]), [2], [0], [FORCE], None),
        (([1], [1, 1, 9]), [0, 0], [5, 0], [FORCE], None),
        (MASS, [3, -1], [0, 0], [FORCE], [0, -2]),
        (MASS, [0, 0], [2, 0], [FORCE, Bound(upper=1)], None),
        (MASS, [0, 0], [2, None], [FORCE, Bound(upper=1)], None),
        (([1], [1, 1]), [0], [2], [FORCE, Bound(upper=9)], None),
        # It cannot stop before a wall, take a long enough run, or arrive on its charge.
        (MASS, [0, 2], [1, 0], [FORCE, Bound(upper=1.5)], None),
        (MASS, [0, 2], [1, 0], [FORCE, Bound(upper=1.999)], None),
        (MASS, [0, 2], [None, 0], [FORCE, Bound(upper=1.5)], None),
        (MASS, [0, 0], [1, 2], [FORCE, Bound(lower=-0.5)], None),
        (CHAIN, [0, 0.9, 1], [5, 0, 0], [FORCE, Bound(-1, 1, nu=1)], None),
        (
            PLANE,
            [0, 0, 0, 2],
            [5, 1, 0, 0],
            [Norm(1, input=[0, 1]), Bound(upper=1.5, output=1)],
            None,
        ),
        (BATTERY, [0, 0, 1.9], [1, 0, None], [FORCE, CHARGED], [0, 0, -1]),
    ],
)
def test_a_goal_that_is_never_reached(system, x0, x_end, limits, drift):
    with pytest.raises(sip.InfeasibleError, match="x_end"):
        plan_fastest(system, x0=x0, x_end=x_end, constraints=limits, drift=drift)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ([], "any speed"),
        ([Bound(0, 2)], "any speed"),
        ([Bound(upper=1, nu=1, on=(0, 1))], "no window"),
        ([FORCE, Bound(upper=1, nu=1, soft=9)], "cannot be soft"),
    ],
)
def test_limits_that_set_no_least_time(limits, message):
    with pytest.raises(ValueError, match=message):
        plan_fastest(MASS, x0=[0, 0], x_end=[1, 0], constraints=limits)


@pytest.mark.parametrize(
    ("system", "x0", "time", "limit"),
    [
        (CHAIN, [0, 30, 0], 0.01, FORCE),
        (CHAIN, [100, 30, 0], 0.001, FORCE),
        (MASS, [0, 1000], 1e-5, FORCE),
        (PLANE, [0, 0, 30, 10], 0.001, Norm(1, input=[0, 1])),
    ],
)
def test_a_goal_that_is_reached_by_coasting(system, x0, time, limit):
    axes = len(x0) // 2
    goal = np.array(x0, float)
    goal[:axes] += time * goal[axes : 2 * axes]
    dash = plan_fastest(system, x0=x0, x_end=goal, constraints=[limit])
    assert (1 - 1e-4) * dash.cost <= dash.lower_bound <= time
    assert dash.cost == pytest.approx(time, rel=1e-4)


def test_a_wall_that_leaves_just_enough_room_is_no_conflict():
    dash = plan_fastest(MASS, x0=[0, 2], x_end=[1, 0], constraints=[FORCE, Bound(upper=2.001)])
    assert dash.lower_bound <= 4 <= dash.cost <= 4.0004


@pytest.mark.parametrize("case", json.loads((DATA / "reference_moves.json").read_text()))
def test_jerk_limited_moves_take_ruckigs_time(case):
    k = len(case["jerk"])
    system = np.eye(3 * k, k=k), np.eye(3 * k)[:, -k:], np.eye(k, 3 * k)
    limits = [
        Bound(-top, top, nu=nu, output=i)
        for nu, key in enumerate(("speed", "acceleration", "jerk"), 1)
        for i, top in enumerate(case[key])
    ]
    dash = plan_fastest(system, x0=case["x0"], x_end=case["x_end"], constraints=limits)
    assert (1 - 1e-4) * dash.cost <= dash.lower_bound <= case["time"] <= dash.cost


@pytest.mark.parametrize(
    ("x_end", "message"),
    [
        ([None, None], "some state"),
        ([0, None], "already"),
        ([1, None, 2], "shape"),
        ([np.nan, 1], "NaN"),
    ],
)
def test_a_bad_goal_is_named(x_end, message):
    with pytest.raises(ValueError, match=message):
        plan_fastest(MASS, x0=[0, 0], x_end=x_end, constraints=[FORCE])


@pytest.mark.parametrize("degrees", [5, 20, 50, 100, 160])
def test_a_goal_on_a_limit_of_zero_in_turned_coordinates(degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = np.array([[c, -s], [s, c]])
    system, floor = (turn @ np.eye(2, k=1) @ turn.T, turn[:, 1:], turn[:, :1].T), Bound(0, state=0)
    dash = plan_fastest(system, x0=[1, 0], x_end=[0, None], constraints=[FORCE, floor])
    assert dash.guarantee == "proved" and abs(dash.state(dash.cost)[0]) < 1e-8


def _lags(poles):
    """A unit gain from the input to x[0], through two lags."""
    a, b = np.real(np.poly(poles)[1:])
    return [[0, 1], [-b, -a]], [[0], [b]], [[1, 0]]


@pytest.mark.parametrize(
    ("poles", "drift", "near", "far"),
    [
        ((-1, -50), 0, 0.95, 1.1),
        ((-1, -50), 25, -0.45, -0.6),  # the drift adds a half to the input
        ((-1 + 3j, -1 - 3j), 0, 1.8, 3.5),  # swinging comes to coth(pi / 6) = 2.08 at most
    ],
)
def test_a_goal_beyond_the_range_of_a_stable_system(poles, drift, near, far):
    given = {"x0": [0, 0], "constraints": [FORCE], "drift": [0, drift]}
    assert plan_fastest(_lags(poles), x_end=[near, None], **given).guarantee == "proved"
    with pytest.raises(sip.InfeasibleError, match=r"x\[0\] stays (below|above)"):
        plan_fastest(_lags(poles), x_end=[far, None], **given)


def test_a_start_in_motion_may_carry_it_beyond_that_range():
    path = plan_fastest(_lags((-1, -50)), x0=[0, 200], x_end=[3, None], constraints=[FORCE])
    assert path(path.cost) == pytest.approx(3)


def test_a_goal_behind_a_vehicle_that_cannot_reverse():
    with pytest.raises(sip.InfeasibleError, match="cannot fall"):
        plan_fastest(MASS, x0=[0, 0], x_end=[-1, 0], constraints=[FORCE, Bound(0, 2, nu=1)])
    for way, onward in (1, Bound(lower=0, nu=1)), (-1, Bound(-3, 0, nu=1)):
        limits = [FORCE, onward]  # it needs a distance of 2 to stop
        with pytest.raises(sip.InfeasibleError, match="its goal"):
            plan_fastest(MASS, x0=[0, 2 * way], x_end=[1.9 * way, 0], constraints=limits)
        path = plan_fastest(MASS, x0=[0, 2 * way], x_end=[2.1 * way, 0], constraints=limits)
        assert path.lower_bound <= 2 * np.sqrt(4.1) - 2 <= path.cost
    for goal, least in (1, 0), (-1, -2):
        limits = [FORCE, Bound(least, 2, nu=1)]
        path = plan_fastest(MASS, x0=[0, 0], x_end=[goal, 0], constraints=limits)
        assert path.lower_bound <= 2 <= path.cost
