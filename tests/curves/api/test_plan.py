"""Trajectories, and systems with several inputs and outputs."""

import control
import numpy as np
import pytest
from oracles import energy, fine_mesh_cost, simulate
from scipy import signal
from scipy.interpolate import CubicSpline, PPoly, make_interp_spline
from scipy.linalg import block_diag
from scipy.stats import ortho_group

import sip
import splines
from splines import Bound, Equal

DOUBLE = [1], [1, 0, 0]
REST_TO_REST = [Equal([0, 1], [0, 1]), Equal([0, 1], 0, nu=1)]


def plan(*limits, system=DOUBLE, **options):
    return splines.plan(system, domain=(0, 1), constraints=[*REST_TO_REST, *limits], **options)


@pytest.mark.parametrize("backend", [None, "riccati"])
@pytest.mark.parametrize("wall", [1e-3, 0.05, 1 / 9, 1 / 6, 0.2, 0.24, 0.25, 0.4])
def test_bryson_denham(wall, backend):
    optimum = 8 / (9 * wall) if wall <= 1 / 6 else 4 + 12 * max(1 - 4 * wall, 0) ** 2
    constraints = [Equal([0, 1], 0), Equal([0, 1], [1, -1], nu=1), Bound(upper=wall)]
    path = splines.plan(DOUBLE, domain=(0, 1), constraints=constraints, backend=backend)
    assert path.guarantee == "proved"
    assert path.cost == pytest.approx(optimum, rel=1e-6)
    assert path.lower_bound <= optimum * (1 + 1e-12)
    assert energy(path) == pytest.approx(path.cost, rel=1e-10)
    assert path(np.linspace(0, 1, 100_001)).max() <= wall * (1 + 1e-9)


@pytest.mark.parametrize("top", [4.001, 4.2, 5.0, 5.9])
def test_saturated_thrust(top):
    """The input is a clipped ramp; its half-width a follows from reaching y = 1."""
    a = np.sqrt(3 * (1 / 4 - 1 / top))
    path = plan(Bound(-top, top, input=0))
    assert path.cost == pytest.approx(top**2 * (1 - 4 * a / 3), rel=1e-6)
    assert np.abs(path.control(np.linspace(0, 1, 100_001))).max() <= top * (1 + 1e-9)


@pytest.mark.parametrize("top", [1.01, 1.2])
def test_speed_limit(top):
    ramp = 1.5 * (1 - 1 / top)
    assert plan(Bound(upper=top, nu=1)).cost == pytest.approx(8 * top**2 / (3 * ramp), rel=1e-6)


def test_coasting_on_a_window_and_an_input_at_an_instant():
    coasting = plan(Bound(0, 0, on=(0.25, 0.75), input=0))
    assert coasting.cost == pytest.approx(12 / (1 - 0.5**3), rel=1e-6)
    assert np.abs(coasting.control(np.linspace(0.25, 0.75, 99))).max() < 1e-9
    held = plan(Equal([0, 1], [2, 3], input=0))
    assert held.control([0, 1]) == pytest.approx([2, 3])
    assert held.cost == pytest.approx(12, rel=1e-6)


@pytest.mark.parametrize("system", [DOUBLE, ([1], [1, 0.5, 0])])
def test_an_impossible_plan_names_limits_and_times(system):
    with pytest.raises(sip.InfeasibleError, match=r"u <= 3.9 for t in \[0, 0\.\d+\]") as caught:
        plan(Bound(-3.9, 3.9, input=0), Bound(upper=50, nu=1), system=system)
    assert ("y = 1", 1.0) in caught.value.conflict
    assert "50" not in str(caught.value)


def test_a_local_conflict_stays_local():
    waypoints = Equal(np.arange(11), [0, 1, 2, 3, 4, 9, 10, 11, 12, 13, 14])
    with pytest.raises(sip.InfeasibleError, match=r"y' <= 2 for t in \[4, 5\].*by 3\b") as caught:
        splines.plan(DOUBLE, domain=(0, 10), constraints=[waypoints, Bound(upper=2, nu=1)])
    assert {t for _, t in caught.value.conflict} == {4, 5}


def test_repeated_equalities_are_harmless_and_contradictory_ones_named():
    assert plan(Equal(1, 2, output=[2]), x0=[0, 0]).cost == pytest.approx(12)
    with pytest.raises(sip.InfeasibleError, match=r"t = 1 contradict.*y = 1,.* y = 2"):
        plan(Equal(1, 2))


@pytest.mark.parametrize("backend", [None, "riccati"])
def test_a_start_that_is_past_a_limit_by_rounding_only(backend):
    def start_at(y):
        limits = [Bound(upper=1), Equal(1, 0), Equal(1, -4, nu=1)]
        return splines.plan(DOUBLE, domain=(0, 1), x0=[y, 0], constraints=limits, backend=backend)

    assert start_at(1 + 1e-10).cost == pytest.approx(start_at(1).cost, rel=1e-6)
    with pytest.raises(sip.InfeasibleError):
        start_at(1 + 1e-7)


@pytest.mark.parametrize(("order", "energy_factor"), [(2, 15), (3, 740), (4, 101_052)])
def test_holding_a_position(order, energy_factor):
    """Rest to rest over 0.4, then from rest to a free stop over 0.4; both are polynomials."""
    hold = [Bound(1, 1, on=(0.4, 0.6)), Equal(1, 0)]
    path = splines.plan(([1], [1] + [0] * order), domain=(0, 1), x0=[0] * order, constraints=hold)
    assert path.cost == pytest.approx(energy_factor / 0.4 ** (2 * order - 1), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_one_output_or_of_a_moving_limit_does_not_matter(unit):
    A, B, C = (block_diag(matrix, matrix) for matrix in PARTS[0])
    limits = [Equal(1, [unit, 0]), Equal(1, -1, nu=1, output=1), Bound(upper=1 / 9, output=1)]
    path = splines.plan(
        (A, B, C * [[unit], [1]]), domain=(0, 1), constraints=limits, x0=[0, 0, 0, 1]
    )
    assert path.cost == pytest.approx(3 + 8, rel=1e-6)
    assert path(np.linspace(0, 1, 10_001))[:, 1].max() <= 1 / 9 + 1e-10
    floor = Bound(lower=np.polynomial.Polynomial([0, 0, unit]))
    rising = splines.plan(DOUBLE, domain=(0, 1), constraints=[floor], x0=[0, 0])
    assert rising.cost / unit**2 == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize("window", [(0, 0.1), (0.05, 0.1)])
def test_a_fast_mode_that_only_a_limit_sees_is_free(window):
    limits = [Bound(lower=1, on=window), Equal(1, 0)]
    path = splines.plan(([1], [1, 30]), domain=(0, 1), constraints=limits)
    assert path.cost == pytest.approx(0, abs=1e-12)
    assert path(0.1) >= 1 - 1e-9


def test_x0_fixes_the_start_of_an_unstable_system():
    path = splines.plan(([1], [1, -40]), domain=(0, 1), x0=[1], constraints=[Equal(0.1, 1)])
    assert path.cost == pytest.approx(80 * np.tanh(2), rel=1e-6)


def test_a_corridor_alone_can_hold_the_free_start():
    bend = np.polynomial.Polynomial([0, 0, 1])
    wide = splines.plan(DOUBLE, domain=(-1, 1), constraints=[Bound(bend - 0.6, bend + 0.6)])
    assert wide.cost == pytest.approx(0, abs=1e-12)
    narrow = splines.plan(DOUBLE, domain=(-1, 1), constraints=[Bound(bend - 0.3, bend + 0.3)])
    assert narrow.cost == pytest.approx(6 * 0.4**2, rel=1e-6)  # the natural spline through 3 points


@pytest.mark.parametrize(
    "ceiling",
    [
        CubicSpline([0, 0.4, 0.7, 1], [0.1, 0.2, 0.6, 1.2]),
        make_interp_spline([0, 0.5, 1], [0.05, 0.3, 1.5], k=1),
        PPoly([[0.1, 2.0]], [0, 0.5, 1]),
    ],
)
def test_a_moving_ceiling(ceiling):
    path, t = plan(Bound(upper=ceiling)), np.linspace(0, 1, 100_001)
    assert -1e-4 < (path(t) - ceiling(t)).max() <= 1e-9
    A, B, rows = np.eye(2, k=1), np.array([[0.0], [1.0]]), np.eye(3)
    equal = [(0, rows[0], 0), (0, rows[1], 0), (1, rows[0], 1), (1, rows[1], 0)]
    below = [(rows[0], lambda t: np.minimum(ceiling(t), ceiling(np.maximum(t - 1e-13, 0))))]
    assert path.cost == pytest.approx(fine_mesh_cost(A, B, 1, 2000, below=below, equal=equal), 1e-5)


PARTS = [
    (np.eye(2, k=1), np.array([[0.0], [1.0]]), np.array([[1.0, 0.0]])),
    (np.array([[0.0, 1, 0], [0, 0, 1], [0, -2, -1]]), np.eye(3)[:, 2:], np.eye(1, 3)),
]
T = np.linspace(0, 4, 17)
Y = np.column_stack([np.tanh(2 * T - 4), np.sqrt(T)]) + np.random.default_rng(3).normal(
    0, 0.2, (17, 2)
)
Y[[2, 9], 0] = Y[[0, 5, 6], 1] = np.nan


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("parts", [PARTS, PARTS[:1] * 2])
def test_a_decoupled_system_costs_the_sum_of_its_parts(parts, rotate):
    options = {"shape": "increasing", "lam": 0.01, "domain": (0, 4)}
    alone = [splines.fit(T, Y[:, j], system=parts[j], missing="drop", **options) for j in (0, 1)]
    A, B, C = (block_diag(*matrices) for matrices in zip(*parts, strict=True))
    if rotate:
        Q, R = ortho_group.rvs(len(A), random_state=1), ortho_group.rvs(2, random_state=2)
        A, B, C = Q @ A @ Q.T, Q @ B @ R, C @ Q.T
    joint = splines.fit(T, Y, system=(A, B, C), **options)
    assert joint.guarantee == "proved"
    assert joint.cost == pytest.approx(alone[0].cost + alone[1].cost, rel=2e-6)
    np.testing.assert_allclose(joint(T), np.column_stack([one(T) for one in alone]), atol=2e-3)


@pytest.mark.parametrize("x0", [None, [-1.0, 0.2, 0.1, 0.5]])
def test_a_coupled_system_against_a_fine_mesh(x0):
    A = np.array([[0, 1, 0, 0], [-0.5, -0.2, 0.5, 0], [0, 0, 0, 1], [0.3, 0, -0.3, -0.1]])
    B, C = np.array([[0, 0], [1, 0.4], [0, 0], [-0.3, 1]]), np.eye(4)[[0, 2]]
    limits = [
        Bound(lower=0, nu=1, output=0),
        Bound(lower=0.7, output=[-1, 1]),
        Bound(upper=0.9, state=3),
        Bound(-1.5, 1.5, input=0),
        Equal(4, 2.0, output=1),
    ]
    spline = splines.fit(T, Y, system=(A, B, C), lam=0.02, constraints=limits, x0=x0)
    e = np.eye(6)
    data = [(t, e[2 * j], y) for j in (0, 1) for t, y in zip(T, Y[:, j], strict=True) if y == y]
    rows = (-e[1], 0), (e[0] - e[2], -0.7), (e[3], 0.9), (e[4], 1.5), (-e[4], 1.5)
    below = [(row, lambda _, limit=limit: limit) for row, limit in rows]
    equal = [(4, e[2], 2.0)] + [(0, e[i], value) for i, value in enumerate(x0 or [])]
    oracle = fine_mesh_cost(A, B, 4, 3200, lam=0.02, data=data, below=below, equal=equal)
    assert spline.cost == pytest.approx(oracle, rel=1e-5)
    t, states = simulate(spline, A, B)
    np.testing.assert_allclose(states @ C.T, spline(t), atol=1e-7)
    assert spline.control(T).shape == (17, 2)


@pytest.mark.parametrize(
    "system",
    [
        signal.lti([2], [1, 1, 0]),
        signal.ZerosPolesGain([], [0, -1], 2),
        signal.StateSpace([[0, 1], [0, -1]], [[0], [2]], [[1, 0]], [[0]]),
        control.tf([2], [1, 1, 0]),
        control.ss([[0, 1], [0, -1]], [[0], [2]], [[1, 0]], 0),
        ([[0, 1], [0, -1]], [0, 2], [1, 0]),
        ([0, 2, 6], [1, 4, 3, 0]),
    ],
)
def test_every_form_of_one_system(system):
    assert plan(system=system).cost == pytest.approx(plan(system=([2], [1, 1, 0])).cost, rel=1e-6)


def test_a_transfer_matrix_is_realised_with_the_fewest_states():
    system = control.tf([[[1], [1]], [[0], [1]]], [[[1, 0, 0], [1, 0, 0]], [[1], [1, 0, 0]]])
    ends = [Equal([0, 1], [[0, 0], [3, 1]]), Equal([0, 1], 0, nu=1)]
    path = splines.plan(system, domain=(0, 1), constraints=ends)
    assert path.state(0.5).shape == (4,)
    assert path.cost == pytest.approx(12 * (2**2 + 1**2))


DRIFT = np.diag([0.0, -1.0]), [1, 0], [1, 1]


def test_an_uncontrollable_part_is_carried_along():
    path = splines.plan(DRIFT, domain=(0, 1), x0=[0, 1], constraints=[Equal(1, 2)])
    assert path.cost == pytest.approx((2 - np.exp(-1)) ** 2)
    again = [Equal(1, 2), Equal(1, np.exp(-1), state=1), Bound(upper=5)]
    assert splines.plan(DRIFT, domain=(0, 1), x0=[0, 1], constraints=again).cost == pytest.approx(
        path.cost
    )
    with pytest.raises(sip.InfeasibleError, match="uncontrollable"):
        splines.plan(DRIFT, domain=(0, 1), x0=[0, 1], constraints=[Equal(1, 2, state=1)])


def test_an_unobservable_part_is_refused_unless_x0_is_given():
    system = np.diag([0.0, -1.0]), [1, 1], [1, 0]
    with pytest.raises(ValueError, match="unobservable"):
        splines.fit(T, T, system=system, lam=1)
    spline = splines.fit(T, T, system=system, lam=1e-9, x0=[0, 0])
    assert spline.state(4.0) == pytest.approx([4, 1 - np.exp(-4)], rel=1e-5)


def test_many_waypoints_give_the_interpolating_spline():
    t = np.arange(2000.0)
    y = np.random.default_rng(0).normal(size=t.size).cumsum()
    path = splines.plan(DOUBLE, domain=(0, 1999), constraints=[Equal(t, y), Bound(-50, 50, nu=1)])
    np.testing.assert_allclose(
        path(t[1:] - 0.5), CubicSpline(t, y, bc_type="natural")(t[1:] - 0.5), atol=1e-8
    )
