"""Norms, state costs and a drift, against closed forms."""

import json
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from oracles import DATA
from scipy.integrate import solve_ivp

import sip
import splines
from splines import Bound, Equal, Norm, plan
from splines._check.price import price
from splines._check.reading import Reading

CASES = {case["name"]: case for case in json.loads((DATA / "reference_plans.json").read_text())}
MASS, FORCE = ([1], [1, 0, 0]), Bound(-1, 1, input=0)
PLANE = np.eye(4, k=2), np.eye(4)[:, 2:], np.eye(2, 4)


def reference(name):
    case, kinds = CASES[name], {"equal": Equal, "bounds": Bound, "norms": Norm}
    constraints = [kind(**x) for key, kind in kinds.items() for x in case[key]]
    return plan(case["system"], constraints=constraints, **case["options"])


@pytest.mark.parametrize("name", CASES)
def test_reference_and_its_saved_form(name):
    path, optimum = reference(name), CASES[name]["cost"]
    assert path.guarantee == "proved" and path.cost == pytest.approx(optimum, rel=1e-5)
    assert -1e-5 < path.lower_bound / optimum - 1 < 1e-7
    again, t = pickle.loads(pickle.dumps(path)), np.linspace(*path.domain, 2001)
    np.testing.assert_array_equal(again.state(t), path.state(t))
    assert again.summary() == path.summary()
    curve = again._curve
    assert price(Reading(curve.problem, curve.frame), curve) == pytest.approx(path.cost, rel=1e-9)
    for x in CASES[name]["norms"]:
        vectors = path.control(t) if "input" in x else path(t, x["nu"])
        assert 1 - 1e-5 < np.linalg.norm(vectors, axis=1).max() / x["upper"] <= 1 + 1e-9


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
@pytest.mark.parametrize("seed", range(3))
def test_without_limits_the_cost_is_riccatis(seed, unit):
    rng = np.random.default_rng(seed)
    A, B, x0, target, drift = (rng.normal(size=shape) for shape in ((3, 3), (3, 2), 3, 3, 3))
    Q, R, end = (x.T @ x for x in (rng.normal(size=shape) for shape in ((2, 3), (3, 2), (1, 3))))
    # A constant fourth state carries the drift and the reference.
    wide, push = np.pad(np.column_stack([A, drift]), [(0, 1), (0, 0)]), np.pad(B, [(0, 1), (0, 0)])
    miss = np.column_stack([np.eye(3), -target])

    def rate(_, P):
        P = P.reshape(4, 4)
        return (
            wide.T @ P + P @ wide + miss.T @ Q @ miss - P @ push @ np.linalg.solve(R, push.T @ P)
        ).ravel()

    P = solve_ivp(rate, (0, 2), (miss.T @ end @ miss).ravel(), "DOP853", rtol=1e-12, atol=1e-12).y[
        :, -1
    ]
    optimum = unit * np.append(x0, 1) @ P.reshape(4, 4) @ np.append(x0, 1)
    weights = {"Q": unit * Q, "R": unit * R, "Q_end": unit * end, "reference": target}
    path = plan((A, B, np.eye(3)), domain=(0, 2), x0=x0, drift=drift, **weights)
    assert (
        path.lower_bound
        <= optimum * (1 + 1e-10)
        <= path.cost * (1 + 2e-10)
        <= optimum * (1 + 1.1e-6)
    )


def test_a_derivative_includes_the_drift():
    path = plan(MASS, domain=(0, 1), x0=[0, 0], drift=[0, -3], constraints=[Bound(lower=-1, nu=2)])
    np.testing.assert_allclose([path(0.5, 2), path.control(0.5), path(1)], [-1, 2, -0.5], atol=1e-6)


def test_along_a_line_a_norm_is_a_bound():
    ends = [Equal(2.4, [0.6, 0.8]), Equal(2.4, 0, nu=1), Norm(0.55, nu=1), Norm(1, input=[0, 1])]
    line = [Equal(2.4, 1), Equal(2.4, 0, nu=1), Bound(upper=0.55, nu=1), FORCE]
    path = plan(PLANE, domain=(0, 2.4), x0=np.zeros(4), constraints=ends)
    assert path.cost == pytest.approx(
        plan(MASS, domain=(0, 2.4), x0=[0, 0], constraints=line).cost, rel=2e-6
    )
    assert {name for name, *_ in path.active} == {"|y'| <= 0.55", "|u| <= 1"}
    with pytest.raises(sip.InfeasibleError, match=r"\|y'\| <= 0.4 for t in") as caught:
        plan(
            PLANE,
            domain=(0, 2),
            x0=np.zeros(4),
            constraints=[Equal(2, [0.6, 0.8]), Norm(0.4, nu=1)],
        )
    assert caught.value.relaxation == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("loss", ["squared_error", "huber"])
@pytest.mark.parametrize("lam", [None, 1e-4])
def test_a_fit_inside_a_disc(loss, lam):
    t = np.linspace(0, 5, 40)
    y = (1 + 0.5 * np.sin(2 * t))[:, None] * np.column_stack([np.cos(t), np.sin(t)])
    curve = splines.fit(t, y, lam=lam, loss=loss, constraints=[Norm(1.2), Norm(0.6, on=(2.4, 2.4))])
    assert 1.1999 < np.linalg.norm(curve(np.linspace(0, 5, 5001)), axis=1).max() <= 1.2 * (1 + 1e-9)
    assert np.linalg.norm(curve(2.4)) <= 0.6 * (1 + 1e-9)
    with pytest.raises(ValueError, match="cannot be continued"):
        curve(50, extrapolate=True)


def test_a_window_of_a_norm_holds_its_ends():
    limits = [Equal(2, [1, 1]), Norm(0.1, on=(0, 1), input=np.eye(2))]
    path = plan(PLANE, domain=(0, 2), x0=np.zeros(4), constraints=limits)
    assert np.linalg.norm(path.control(1)) <= 0.1 * (1 + 1e-9) < np.linalg.norm(path.control(1.001))


def test_a_plan_goes_on_from_the_last_even_at_top_speed():
    options = {
        "constraints": [Norm(0.5, nu=1)],
        "Q": np.diag([1, 1, 0, 0]),
        "reference": [9, 4, 0, 0],
    }
    first = plan(PLANE, domain=(0, 3), x0=[0, 0, 0, 0.5], **options)
    warm = plan(PLANE, domain=(1, 4), start=first, **options)
    assert warm.cost == pytest.approx(
        plan(PLANE, domain=(1, 4), x0=first.state(1), **options).cost, rel=1e-6
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"Q": [1, 2]}, r"Q must be one number or of shape \(2, 2\)"),
        ({"Q": [[1, 1], [0, 1]]}, "Q must be symmetric"),
        ({"Q_end": [[1, 2], [2, 1]]}, "Q_end must be positive semidefinite"),
        ({"R": 0}, "R must be positive definite"),
        ({"R": [[-1]]}, "R must be positive definite"),
        ({"Q": np.nan}, "Q"),
        ({"Q": 1, "reference": 3}, "reference must be a state"),
        ({"reference": [1, 0]}, "give one of them"),
        ({"drift": [1]}, r"drift must have shape \(2,\)"),
        (
            {"constraints": [Norm(1, state=[[1, 2, 3]])]},
            r"state must be a matrix of shape \(r, 2\)",
        ),
        ({"constraints": [Norm(1, nu=3)]}, "relative degree"),
        ({"start": 3}, "earlier plan"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        plan(MASS, domain=(0, 1), x0=[0, 0], **options)


def test_the_panels_of_bounds_come_before_those_of_norms():
    limits = [Norm(4, state=[0, 1]), Bound(upper=5)]
    path = plan(MASS, domain=(0, 2), x0=[1, 1], constraints=limits)
    axes = path.plot_limits(Figure().subplots(2))
    assert [ax.get_ylabel() for ax in axes] == ["y", "|x|"]
    assert axes[1].get_ylim()[1] > 4.2  # the limit is clear of the frame


def test_pictures_and_samples():
    path = reference("landing_under_gravity")
    table = path.sample(2.5)
    assert list(table)[:5] == ["t", "y[0]", "y[1]", "y[2]", "x[0]"] and len(table) == 13
    np.testing.assert_allclose(table["t"], np.arange(21) * 0.4)
    np.testing.assert_array_equal(table["u[2]"], path.control(table["t"])[:, 2])
    assert path.plot_path(Figure().subplots()).lines[0].get_xydata()[0] == pytest.approx([4, 6])
    height, thrust = path.plot_limits(Figure().subplots(2))
    assert (height.get_ylabel(), thrust.get_ylabel()) == ("y[2]", "|u|")
    assert thrust.lines[0].get_ydata().max() == pytest.approx(1.38)
