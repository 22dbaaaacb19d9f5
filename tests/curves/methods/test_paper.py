"""The example of Nagahara and Martin (2013), and their subspace on other problems."""

import pickle

import numpy as np
import pytest
from oracles import REFERENCE, cost_of, options_of, phase_variables, worst_violation
from scipy.integrate import quad
from scipy.linalg import expm

import sip
import splines

PAPER = REFERENCE["paper"]
GRID = np.linspace(0, 7, 70_001)
SUBSPACE_OPTIMUM = 0.3517738


def formulation(name):
    case = REFERENCE[name]
    return splines.formulate(case["t"], case["y"], **options_of(case))


@pytest.fixture(scope="module")
def form():
    return formulation("paper")


def test_mu_is_an_upper_bound_and_tight(form):
    assert 39.2167 <= form.mu <= 39.2168


def test_conventional_method_dips_between_samples(form):
    spline = form.solve_at_samples()
    assert spline.cost == pytest.approx(0.3073371, rel=1e-5)
    assert spline(GRID, 1).min() == pytest.approx(-0.0837, abs=5e-5)
    assert spline.guarantee == "none"


@pytest.mark.parametrize(
    ("epsilon", "r", "cost"),
    [(1e-1, 30, 0.4773477), (1e-2, 30, 0.3614838), (1e-3, 30, 0.3527354), (1e-2, 5, 0.3698154)],
)
def test_guaranteed_grid(form, epsilon, r, cost):
    spline = form.spline(sip.solve_uniform(form.problem, epsilon=epsilon, r=r))
    assert spline.cost == pytest.approx(cost, rel=1e-5)
    assert spline(GRID, 1).min() == pytest.approx(epsilon, rel=1e-4)
    assert spline.guarantee == "proved"
    assert spline.lower_bound <= SUBSPACE_OPTIMUM


def test_exchange_reaches_the_subspace_optimum(form):
    spline = pickle.loads(pickle.dumps(form)).spline(sip.solve_exchange(form.problem))
    assert spline.cost == pytest.approx(SUBSPACE_OPTIMUM, rel=1e-6)
    assert 0 <= spline(GRID, 1).min() < 1e-6
    assert spline.guarantee == "proved"


def test_theorem_1_cost_falls_to_the_optimum(form):
    results = [sip.solve_uniform(form.problem, epsilon=10.0**-k, r=30) for k in (1, 2, 3)]
    excess = np.array([form.spline(result).cost for result in results]) - SUBSPACE_OPTIMUM
    assert (excess > 0).all()
    assert (excess[1:] < excess[:-1] / 9).all()


def test_cost_matrices_are_the_papers(form):
    A, B, C = phase_variables(PAPER["num"], PAPER["den"])
    t, lam = PAPER["t"], PAPER["lam"]

    def inner(a, b):
        return quad(
            lambda s: (C @ expm(A * (a - s)) @ B @ C @ expm(A * (b - s)) @ B).item(), 0, min(a, b)
        )[0]

    G = np.array([[inner(a, b) for a in t] for b in t])
    GF = np.hstack([G, np.vstack([C @ expm(A * a) for a in t])])
    P = 2 * GF.T @ GF
    P[:7, :7] += 2 * lam * G
    np.testing.assert_allclose(form.problem.P, P, atol=1e-10 * P.max())
    np.testing.assert_allclose(form.problem.q, -2 * GF.T @ PAPER["y"], rtol=1e-9)


@pytest.mark.parametrize("name", REFERENCE)
def test_subspace_is_feasible_and_never_better_than_the_full_space(name):
    case = REFERENCE[name]
    options = options_of(case)
    spline = splines.fit(case["t"], case["y"], basis="representer", **options)
    assert spline.guarantee == "proved"
    assert spline.cost >= case["cost"] * (1 - 1e-6)
    assert 0 <= spline.cost - spline.lower_bound <= 1e-6 * spline.cost
    assert cost_of(spline, case["t"], case["y"], case["weights"]) == pytest.approx(spline.cost)
    assert worst_violation(spline, options["constraints"], np.ptp(case["y"])) <= 1e-9


@pytest.mark.parametrize("name", ["paper", "unstable_with_zero", "relative_degree_one"])
def test_without_limits_the_two_bases_agree(name):
    case = REFERENCE[name]
    options = options_of(case) | {"constraints": []}
    full, subspace = (
        splines.fit(case["t"], case["y"], basis=b, **options) for b in ("full", "representer")
    )
    assert full.lower_bound * (1 - 1e-10) <= subspace.cost <= full.cost * (1 + 1e-10)


@pytest.mark.parametrize("name", ["paper", "menarche", "fast_pole"])
def test_a_cost_far_below_its_constant_still_meets_the_default_tolerance(name):
    case = REFERENCE[name]
    options = options_of(case) | {"constraints": []}
    form = splines.formulate(case["t"], case["y"], **options)
    spline = form.spline(sip.solve_exchange(form.problem))
    assert spline.cost == pytest.approx(splines.fit(case["t"], case["y"], **options).cost, 1e-6)


@pytest.mark.parametrize("name", ["paper_end_conditions", "cubic_concave"])
def test_an_impossible_margin_is_blamed_on_the_margin(name):
    with pytest.raises(sip.InfeasibleError, match="margin"):
        sip.solve_uniform(formulation(name).problem, epsilon=1e-1, r=1000)


def test_relative_degree_one_keeps_the_margin_on_both_sides_of_each_jump():
    form = formulation("relative_degree_one")
    spline = form.spline(sip.solve_uniform(form.problem, epsilon=1e-1, r=300))
    knots = np.arange(1.0, 7.0)
    assert spline.guarantee == "proved"
    assert spline(np.concatenate([GRID, knots - 1e-12]), 1).min() >= 0.0999


def test_a_large_mean_costs_the_subspace_no_digits():
    case = REFERENCE["paper_end_conditions"]
    options = options_of(case) | {"basis": "representer"}
    plain = splines.fit(case["t"], case["y"], **options)
    options["constraints"][1] = splines.Equal(7, 1.5 + 1e5)
    lifted = splines.fit(case["t"], np.add(case["y"], 1e5), **options)
    assert lifted.cost - lifted.lower_bound <= 1e-6 * lifted.cost
    assert lifted.cost == pytest.approx(plain.cost, rel=1e-6)
    assert cost_of(lifted, case["t"], np.add(case["y"], 1e5)) == pytest.approx(lifted.cost, 1e-8)


def test_running_out_of_digits_points_to_the_full_basis():
    t = np.linspace(0, 7, 150)
    with pytest.raises(sip.ConvergenceError, match="basis='full'"):
        splines.fit(t, np.sqrt(t), system=([1], PAPER["den"]), lam=1e-3, basis="representer")
