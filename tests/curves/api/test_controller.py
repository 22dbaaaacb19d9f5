"""A controller's step is the plan from that state, whatever the steps before it were."""

import copy
import gc
import pickle
from itertools import count

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, PPoly
from scipy.linalg import expm

import sip
from splines import Bound, Controller, Equal, Integral, Norm, plan
from splines._search import receding

A = np.array([[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 11, 0.0]])
B = np.array([[0], [1], [0], [-1.0]])
POLE = A, B, np.eye(1, 4)
MASS, FORCE = ([1], [1, 0, 0]), Bound(-1, 1, input=0)
PLANE = np.eye(4, k=2), np.eye(4)[:, 2:], np.eye(2, 4)
SLOW, UPRIGHT = Bound(-0.6, 0.6, state=1, soft=100), Bound(-0.1, 0.1, state=2, soft=100)
WAVE = CubicSpline(t := np.linspace(-5, 30, 40), np.column_stack([np.sin(t), np.cos(t)]))
LOOPS = {
    "a pole": (POLE, [1.5, 0, 0, 0], {"constraints": [Bound(-2, 2, input=0), SLOW, UPRIGHT]}),
    "a held pole": (
        POLE,
        [1, 0, 0, 0],
        {"constraints": [Bound(-2, 2, input=0), SLOW], "hold": 0.1},
    ),
    "a hard wall": (MASS, [-1, 0], {"constraints": [FORCE, Bound(-9, 0.7, nu=1)]}),
    "fuel alone": (MASS, [1, 0], {"constraints": [FORCE], "R": 0, "fuel": 0.3}),
    "tracking": (
        MASS,
        [0, 0],
        {"constraints": [FORCE, Bound(upper=0.8, soft=9)], "reference": WAVE},
    ),
    "a moving limit": (MASS, [1, 0], {"constraints": [Bound(CubicSpline(t, np.sin(t)), soft=9)]}),
    "an area": (MASS, [1, 0], {"constraints": [FORCE, Integral(lower=-9, upper=9)], "hold": 0.3}),
    "thrust": (
        PLANE,
        [1, 2, 0, 0],
        {
            "constraints": [Norm(1.5, nu=2, center=[0, -1]), Bound(-0.5, nu=1, soft=5)],
            "drift": [0, 0, 0, -1],
        },
    ),
}


def agree(step, cold):
    assert step.guarantee == "proved" and step.cost - step.lower_bound <= 1e-6 * step.cost
    assert max(step.lower_bound, cold.lower_bound) <= min(step.cost, cold.cost) * (1 + 1e-9)


@pytest.mark.parametrize("name", LOOPS)
def test_each_step_is_the_plan_from_its_state(name, monkeypatch):
    system, x, options = LOOPS[name]
    options, rng = {"Q": 1, "R": 0.1, "Q_end": 3} | options, np.random.default_rng(0)
    controller, cold_steps, full = (
        Controller(system, horizon=2, **options),
        [],
        receding.solved_in_full,
    )
    monkeypatch.setattr(receding, "solved_in_full", lambda *x: cold_steps.append(x) or full(*x))
    for k in range(24):
        now = 0.1 * k
        path = controller.step(x, now)
        agree(path, plan(system, domain=(now, now + 2), x0=x, **options))
        assert path.domain == (now, now + 2)
        np.testing.assert_allclose(path.state(now), x, atol=1e-9)
        x = path.state(now + 0.1) + (k % 8 > 4 and "wall" not in name) * rng.normal(
            0, 0.005, len(x)
        )
    assert len(cold_steps) <= 1


def test_the_past_changes_nothing_but_the_time():
    """States of any size, in any order and at any time, and limits that come and go."""
    options = {"Q": 1, "R": 0.1, "constraints": [FORCE, Bound(upper=0.3, nu=1, soft=5)]}
    used, rng = Controller(MASS, horizon=3, **options), np.random.default_rng(1)
    for size in (1e-3,) * 7 + (10, 1e-9, 1e-9, 1e5, 0.01, 1e-30, 1):
        x, now = size * rng.normal(size=2), rng.choice([0, 0.1, -7, 1e9])
        path, fresh = used.step(x, now), Controller(MASS, horizon=3, **options).step(x, now)
        agree(path, fresh)
        assert [x.name for x in path._curve.problem.requirements] == [
            x.name for x in fresh._curve.problem.requirements
        ]
    assert used.step([0, 0]).cost == 0


def test_a_limit_that_was_left_out_comes_back():
    controller = Controller(MASS, horizon=3, Q=1, R=0.01, constraints=[FORCE])
    for _ in range(9):
        controller.step([0.01, 0])
    assert controller._memory.prepared.left_out
    path = controller.step([0.2, 0])
    assert path.guarantee == "proved" and -1 <= path.control(np.linspace(0, 3, 999)).min() < -0.999


def test_windows_and_waypoints_are_in_absolute_time():
    limits = [
        Bound(upper=-0.5, on=(5, 6)),
        Equal([2.5, 9], [1, 0.3]),
        Bound(0, input=0, on=(7, None)),
    ]
    controller, x, seen = Controller(MASS, horizon=2, Q=1, constraints=limits[:2]), [0, 0], {}
    for now in np.arange(0, 10, 0.25):
        x = seen[now + 0.25] = controller.step(x, now).state(now + 0.25)
    assert seen[0.25][0] == 0 and (seen[2.5][0], seen[9][0]) == pytest.approx((1, 0.3))
    assert max(seen[t][0] for t in (5, 5.5, 6)) == pytest.approx(-0.5) and seen[7][0] > -0.5
    pushed = Controller(MASS, horizon=2, Q=1, constraints=limits[2:])
    assert pushed.step([9, 9], 5.0).control(6.5) < 0
    assert pushed.step([9, 9], 6.0).control(np.linspace(7, 8, 99)).min() >= 0


def test_a_clock_that_has_run_for_years():
    options = {"Q": 1, "hold": 0.1, "constraints": [FORCE]}
    early, late = (
        Controller(
            MASS,
            horizon=2,
            reference=PPoly([[[0, 0], [1, 0]]], now + np.array([0, 1, 9])),
            **options,
        ).step([0, 0], now)
        for now in (0.0, 1.7e9)
    )
    assert late.cost == pytest.approx(early.cost, rel=1e-9) and late.domain == (1.7e9, 1.7e9 + 2)
    again = pickle.loads(pickle.dumps(late))
    np.testing.assert_allclose(again.sample(10)["u"], early.sample(10)["u"], atol=1e-9)
    assert again.to_ppoly()(1.7e9 + 1) == pytest.approx(early(1.0)) == again(1.7e9 + 1)


def test_a_reference_for_one_step():
    controller = Controller(MASS, horizon=2, Q=1, reference=[1, 0])
    for reference in ([-2, 0], None, WAVE, [3, 1], None):
        own = [1, 0] if reference is None else reference
        cold = plan(MASS, domain=(1, 3), x0=[0, 0], Q=1, reference=own)
        agree(controller.step([0, 0], 1, reference=reference), cold)


def test_a_step_that_fails_leaves_it_usable(monkeypatch):
    options = {"Q": 1, "R": 0.1, "constraints": [FORCE, Bound(upper=1)]}
    controller = Controller(MASS, horizon=2, time_limit=100, **options)
    before = controller.step([0.5, 0.5])
    with pytest.raises(sip.InfeasibleError, match="soft") as caught:
        controller.step([1.01, 0], 7.0)
    assert ("y <= 1", 7.0) in caught.value.conflict
    with pytest.raises(ValueError, match="NaN"):
        controller.step([np.nan, 0])
    with monkeypatch.context() as patch:
        patch.setattr("time.perf_counter", count(step=60.0).__next__)
        with pytest.raises(sip.ConvergenceError, match="time limit"):
            controller.step([-5, 0.5])
    with monkeypatch.context() as patch:
        patch.setattr(receding, "extended", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            controller.step([-5, 0.5])
    agree(controller.step([0.5, 0.5]), before)


def test_a_warm_start_that_fails_gives_way_to_a_plan(monkeypatch):
    def stalled(*_):
        raise sip.ConvergenceError("stalled")

    controller = Controller(MASS, horizon=2, Q=1, constraints=[FORCE])
    with monkeypatch.context() as patch:
        patch.setattr(receding, "refined_from", stalled)
        first = controller.step([3, 0])
    agree(controller.step([3, 0]), first)


def test_a_noisy_loop_keeps_its_hard_limits_between_samples_and_nothing_piles_up():
    rng, x, period = np.random.default_rng(0), np.array([1.0, 0, 0, 0]), 0.1
    limits = [Bound(-3, 3, input=0), Bound(-0.9, 0.9, state=1), SLOW]
    controller = Controller(POLE, horizon=2, hold=period, Q=1, R=0.1, Q_end=30, constraints=limits)
    flow = expm(np.linspace(0, period, 21)[:, None, None] * np.block([[A, B], [np.zeros(5)]]))[
        :, :4
    ]
    passed, objects = 0, []
    for k in range(120):
        path = controller.step(x, k * period)
        states = flow @ np.append(x, u := path.control(k * period))
        assert abs(u) <= 3 and np.abs(states[:, 1]).max() <= 0.9
        x, passed = states[-1] + rng.normal(0, 0.005, 4), passed + bool(path.exceeded)
        if k in (60, 119):
            gc.collect()
            objects.append(len(gc.get_objects()))
    assert passed and np.abs(x).max() < 0.3 and objects[1] < objects[0] + 200


def test_a_copy_works_on_its_own():
    controller = Controller(MASS, horizon=2, Q=1, constraints=[FORCE, Bound(upper=4, on=(1, 2))])
    first = controller.step([3, 0])
    for other in (pickle.loads(pickle.dumps(controller)), copy.deepcopy(controller)):
        agree(other.step([3, 0]), first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be a positive"),
        ({"horizon": (0, 1)}, "horizon must be one number"),
        ({"hold": -1}, "hold must be"),
        ({"system": ([1], [1, 1e9])}, "has a pole of size"),
        ({"reference": WAVE}, "give one of them"),
        ({"Q": 1, "reference": np.sin}, "must be a scipy PPoly"),
        ({"constraints": [Bound(0, state=5)]}, "state must be an index"),
        ({"constraints": [Bound(0, state=5, on=(50, 60))]}, "state must be an index"),
        ({"constraints": [Bound(0, on=(2, 1))]}, "in that order"),
        ({"constraints": [Bound(np.sin)]}, "arbitrary function"),
        ({"constraints": [Integral((0, 1), 1)]}, "takes no window"),
    ],
)
def test_bad_input_is_named_before_the_loop_starts(options, message):
    with pytest.raises(ValueError, match=message):
        Controller(**{"system": MASS, "horizon": 1} | options)


@pytest.mark.parametrize(
    ("x", "now", "message"),
    [
        ([1], 0, r"x must have shape \(2,\)"),
        ([0, 0], np.nan, "t holds NaN"),
        ([0, 0], 29.5, r"needed on \[29.5, 30.5\]"),
    ],
)
def test_a_bad_step_is_named(x, now, message):
    with pytest.raises(ValueError, match=message):
        Controller(MASS, horizon=1, Q=1, reference=WAVE).step(x, now)


def test_a_window_on_the_sample_times_takes_the_same_periods_at_every_step():
    idle = Bound(upper=0, input=0, on=(5, 5.5))
    controller = Controller(
        ([1], [1, 0]), horizon=2, hold=0.1, Q=1, reference=[9], constraints=idle
    )
    for now in 0.1 * np.arange(40, 50):
        u = controller.step([0], now).control([4.95, 5.05, 5.45, 5.55])
        assert (u > 1e-6).tolist() == [True, False, False, True]


def test_a_window_that_starts_at_the_end_of_the_horizon_holds_there():
    controller = Controller(MASS, horizon=3, Q=1, constraints=Bound(upper=0.01, nu=1, on=(3, 5)))
    assert 0.0099 < controller.step([-9, 0]).state(3.0)[1] <= 0.01


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("hold", [None, 0.5])
def test_a_regulator_may_settle_to_the_smallest_floats(hold):
    controller = Controller(MASS, horizon=3, hold=hold, Q=np.eye(2), constraints=[FORCE])
    gains = [controller.step([x, 0], 0).control(0) / x for x in (0.1, 1e-60, 1e-145, 1e-290)]
    assert gains == pytest.approx([gains[0]] * 4, rel=1e-3)
    for x in [*10.0 ** -np.arange(150, 165, 0.5), 0]:  # where their squares underflow
        assert controller.step([x, 0], 0).control(0) == pytest.approx(gains[0] * x, 1e-3, abs=0)
