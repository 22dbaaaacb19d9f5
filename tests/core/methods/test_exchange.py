"""The exchange solver on affine problems with known answers.

The optima of the library's problems are analytic, or were recomputed on the continuum and agree
with the grid values published in the Maros-Meszaros, CUTEst and CVX collections.
"""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from core.cases import above, cubic_spline, dense_worst, minimax, powers, rescaled
from numpy.polynomial.chebyshev import chebvander
from scipy.interpolate import BSpline
from scipy.optimize import nnls

import sip
from sip._methods.driver import Driver

OPTIMA = {
    "kortanek-no": 0.575797927932,
    "tfi2": (3 * np.tan(1 / 3) + np.tan(1)) / 4,
    "oettershagen": 0.538245318166,
    "powell": -1.0,
    "lowpass": 0.018779590794,
}


def check(problem, optimum, **options):
    """Solve, and hold the result to every promise made for a strictly feasible problem."""
    result = sip.solve_exchange(problem, **options)
    assert result.objective == pytest.approx(optimum, rel=1e-8, abs=0)
    assert result.lower_bound <= optimum + 1e-10 * abs(optimum)
    assert 0 <= result.objective - result.lower_bound <= 1e-8 * abs(result.objective)
    assert result.objective == problem.objective(result.theta)
    assert dense_worst(problem, result.theta, 50_001) <= 0
    assert result.max_violation == 0
    assert result.guarantee != "none"
    return result


@pytest.mark.parametrize("backend", [None, "piqp", "highs", "daqp", "clarabel"])
@pytest.mark.parametrize("name", OPTIMA)
def test_published_problems(name, backend):
    check(sip.example(name).problem, OPTIMA[name], backend=backend)


@pytest.mark.parametrize("factor", [1e-10, 1e10])
@pytest.mark.parametrize("what", ["cost", "rows", "size"])
@pytest.mark.parametrize("name", OPTIMA)
def test_units_do_not_matter(name, what, factor):
    problem = rescaled(sip.example(name).problem, **{what: factor})
    check(problem, OPTIMA[name] * (factor if what == "cost" else 1))


@pytest.mark.parametrize("name", OPTIMA)
def test_each_unknown_may_have_its_own_unit(name):
    problem = sip.example(name).problem
    units = 10 ** np.random.default_rng(1).uniform(-10, 10, problem.q.size)
    check(rescaled(problem, unknowns=units, rows=1e7), OPTIMA[name])


def test_active_points_are_the_nodes_and_weights_of_radau_quadrature():
    result = sip.solve_exchange(above(np.tan, 3))
    found = [(point.t, point.multiplier) for point in result.active]
    np.testing.assert_allclose(found, [(1 / 3, 3 / 4), (1, 1 / 4)], atol=1e-6)
    assert {(point.family, point.side) for point in result.active} == {(0, "lower")}
    assert result.guarantee == "checked"
    assert result.violation_bound == np.inf


@pytest.mark.parametrize(("centre", "radius"), [(0, 1), (1e9, 1), (0, 1e-9), (1e3, 1e3)])
def test_chebyshevs_theorem_on_any_interval(centre, radius):
    problem = minimax(
        lambda t: powers(8)((t - centre) / radius),
        lambda t: ((t - centre) / radius) ** 8,
        8,
        (centre - radius, centre + radius),
    )
    check(problem, 2.0**-7)


@pytest.mark.parametrize("terms", [20, 50])
def test_a_basis_that_is_singular_to_working_precision(terms):
    check(above(np.tan, terms), -np.log(np.cos(1)))


def test_high_degree_with_a_kink_is_feasible_to_the_last_digits():
    """Bernstein's constant: the degree times the error tends to 0.2801694990."""
    problem = minimax(lambda t: chebvander(t, 80), np.abs, 81, (-1, 1))
    result = sip.solve_exchange(problem)
    assert 80 * result.objective == pytest.approx(0.2801694990, abs=5e-5)
    assert dense_worst(problem, result.theta, 20_001) <= 0
    assert sip.verify(problem, result.theta).guarantee == "checked"


def test_a_basis_that_cannot_hold_the_solution_is_an_error():
    with pytest.raises(sip.ConvergenceError):
        sip.solve_exchange(minimax(powers(41), np.abs, 41, (-1, 1)))


def test_a_basis_that_barely_holds_the_solution_gives_a_warning_and_the_true_gap():
    optimum = sip.solve_exchange(
        minimax(lambda t: chebvander(t, 30), np.abs, 31, (-1, 1))
    ).objective
    problem = minimax(powers(31), np.abs, 31, (-1, 1))
    with pytest.warns(UserWarning, match="Rounding limits"):
        result = sip.solve_exchange(problem)
    assert result.lower_bound <= optimum <= result.objective <= optimum * (1 + result.gap)
    assert 1e-8 < result.gap <= 1e-5 and result.max_violation <= 1e-9


def test_a_solve_that_ends_at_the_rounding_of_its_bound_warns_of_the_gap(monkeypatch):
    """A poor basis can cost the bound this much while the solver takes its gap for closed."""
    exact = Driver.result

    def coarse(*arguments):
        result = exact(*arguments)
        return replace(result, lower_bound=result.objective * (1 - 1e-6), gap=1e-6)

    monkeypatch.setattr(Driver, "result", coarse)
    with pytest.warns(UserWarning, match="Rounding limits the relative gap to 1e-06"):
        sip.solve_exchange(minimax(powers(5), np.abs, 5, (-1, 1)))


def test_a_union_of_intervals_is_never_left():
    def target(t):
        assert (np.abs(t) >= 0.5).all()
        return np.sign(t)

    check(minimax(powers(2), target, 2, sip.Union((-1, -0.5), (0.5, 1))), 1 / 3)


@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
def test_boxes(dimension):
    def plane(t):
        assert t.shape[1:] == (dimension,)
        assert ((t >= 0) & (t <= 1)).all()
        return np.column_stack([np.ones(len(t)), t])

    problem = minimax(plane, lambda t: (t**2).sum(axis=1), dimension + 1, [(0, 1)] * dimension)
    check(problem, dimension / 8)


def test_reemtsens_problem_on_a_rectangle():
    check(sip.example("reemtsen").problem, 0.028063150494)


@pytest.mark.parametrize("width", [3e-3, 3e-4])
def test_a_narrow_peak_in_the_limit_or_in_the_rows_is_found(width):
    def peak(t):
        return np.exp(-(((t - 0.3137) / width) ** 2))

    check(above(lambda t: peak(t) + 0.2 * np.abs(t - 0.3137) ** 2, 1), 1.0)
    check(sip.SemiInfiniteQP(None, [-1], sip.AffineFamily(lambda t: peak(t)[:, None], 1)), -1.0)


def test_a_narrow_peak_on_a_rectangle_is_found():
    def limit(t):
        squares = ((t - [0.3137, 0.771]) ** 2).sum(axis=1)
        return np.exp(-squares / 2e-3**2) + 0.2 * squares

    family = sip.AffineFamily(lambda t: t[:, :1] ** 0, None, [(0, 1), (0, 1)], lower=limit)
    check(sip.SemiInfiniteQP(None, [1], family), 1.0)


@pytest.mark.parametrize("cycles", [300, 1024, 4096])
def test_fast_oscillation_is_found(cycles):
    def limit(t):
        return np.cos(2 * np.pi * cycles * (t - 0.4001)) * np.exp(-30 * (t - 0.4001) ** 2)

    check(above(limit, 1), 1.0)


def test_ordinary_constraints():
    # theta[0] is fixed, theta[1] held by G, theta[2] by the family and theta[3] by its bound.
    family = sip.AffineFamily(lambda t: np.outer(np.sin(t), [0, 0, 1, 0]), 2, (0, 3))
    problem = sip.SemiInfiniteQP(
        np.eye(4),
        np.full(4, -5),
        [family],
        G=[[1, 1, 0, 0]],
        h=[0],
        A=[[2, 0, 0, 0]],
        b=[-2],
        ub=[np.inf, 1e20, np.inf, 3],
    )
    result = check(problem, 15 / 2 - 25)
    np.testing.assert_allclose(result.theta, [-1, 1, 2, 3], atol=1e-7)


@pytest.mark.parametrize("P", [None, np.eye(3)])
def test_an_optimum_of_zero(P):
    problem = sip.SemiInfiniteQP(P, [-1, -1 / 2, -1 / 3], sip.AffineFamily(powers(3), 0))
    result = sip.solve_exchange(problem)
    assert -1e-12 <= result.lower_bound <= 0 <= result.objective <= 1e-12
    assert dense_worst(problem, result.theta) <= 0


def test_a_pure_feasibility_problem():
    band = sip.AffineFamily(powers(4), lambda t: np.exp(t) + 1e-3, lower=lambda t: np.exp(t) - 1e-3)
    problem = sip.SemiInfiniteQP(None, np.zeros(4), band)
    assert dense_worst(problem, sip.solve_exchange(problem).theta) <= 0


def test_a_bounded_problem_whose_first_relaxation_is_not():
    at = 0.3137
    check(sip.SemiInfiniteQP(None, [1, at, at**2], above(np.tan, 3).families), np.tan(at))


DOUBLE_ROOT = np.array([0.09, -0.6, 1])
WITHOUT_INTERIOR = {
    "row vanishes at an end": (
        sip.SemiInfiniteQP(
            None, [1], sip.AffineFamily(lambda t: -t[:, None], lambda t: -np.sin(t))
        ),
        1.0,
    ),
    "row is rounding noise at an end": (
        sip.SemiInfiniteQP(
            None, [1], sip.AffineFamily(lambda t: -np.sin(np.pi * t)[:, None], lambda t: t * t - t)
        ),
        1 / np.pi,
    ),
    "an equality pins g inside": (
        sip.SemiInfiniteQP(
            np.eye(3), [1, 2, -1], sip.AffineFamily(powers(3), None, lower=0), A=[1, 0.3, 0.09], b=0
        ),
        -((DOUBLE_ROOT @ [1, 2, -1]) ** 2) / (2 * DOUBLE_ROOT @ DOUBLE_ROOT),
    ),
    "both limits are equal": (
        sip.SemiInfiniteQP(
            np.eye(3), [1, 2, -1], sip.AffineFamily(powers(3), np.positive, lower=np.positive)
        ),
        2.5,
    ),
    "the limits touch": (
        sip.SemiInfiniteQP(
            np.eye(2),
            [1, 2],
            sip.AffineFamily(
                powers(2), lambda t: t + (t - 0.3) ** 2, lower=lambda t: t - (t - 0.3) ** 2
            ),
        ),
        2.5,
    ),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", WITHOUT_INTERIOR)
def test_no_strictly_feasible_point(name):
    problem, optimum = WITHOUT_INTERIOR[name]
    result = sip.solve_exchange(problem)
    assert result.objective == pytest.approx(optimum, rel=1e-7)
    assert result.lower_bound <= optimum + 1e-8 * abs(optimum)
    assert dense_worst(problem, result.theta) <= 1e-14


def test_an_ill_conditioned_least_squares_cost():
    """A concave cubic spline needs y'' <= 0 only at the knots: a finite problem, solved by NNLS."""
    times = np.linspace(0.02, 1, 50)
    y = np.sin(6 * times) + 0.1 * np.random.default_rng(0).normal(size=50)
    R, d, rows = cubic_spline(times, y, 1e-5)
    family = sip.AffineFamily(lambda t: rows(t, 2), 0)
    result = sip.solve_exchange(sip.SemiInfiniteQP.from_least_squares(R, d, [family]))
    assert np.linalg.cond(R) ** 2 > 1e13

    to_theta = np.linalg.inv(np.vstack([-rows(np.append(0, times[:-1]), 2), np.eye(52)[50:]]))
    design = R @ to_theta
    cost = nnls(np.hstack([design, -design[:, 50:]]), d)[1] ** 2 / 2
    assert result.objective + d @ d / 2 == pytest.approx(cost, rel=2e-8)


def test_lost_digits_are_an_error_and_not_an_answer():
    k = np.arange(1, 15)
    hilbert = 1 / (k[:, None] + k - 1)
    problem = sip.SemiInfiniteQP(
        hilbert, (0.5**k - 1) / k, sip.AffineFamily(powers(14), 1, lower=0)
    )
    with pytest.raises(sip.ConvergenceError, match="from_least_squares"):
        sip.solve_exchange(problem)


def spline_problem(form, **constraints):
    knots = np.concatenate([np.zeros(3), np.linspace(0, 1, 318), np.ones(3)])
    x = np.linspace(0, 1, 1000)
    design = BSpline.design_matrix(x, knots, 3)
    family = sip.AffineFamily(lambda t: form(BSpline.design_matrix(t, knots, 3)), 0.999, lower=-2)
    q = -design.T @ np.sin(20 * x)
    return sip.SemiInfiniteQP(form(design.T @ design), q, family, **constraints)


def test_sparse_problems_stay_sparse_and_agree_with_dense(monkeypatch):
    import qpsolvers

    first = {"A": sp.eye_array(1, 320), "b": [0.1]}
    dense = sip.solve_exchange(spline_problem(lambda matrix: matrix.toarray(), **first))
    seen, solve = [], qpsolvers.solve_problem

    def spy(problem, *arguments, **options):
        seen.append(sp.issparse(problem.P) and sp.issparse(problem.G))
        return solve(problem, *arguments, **options)

    monkeypatch.setattr(qpsolvers, "solve_problem", spy)
    check(spline_problem(sp.csr_array, **first), dense.objective)
    assert seen
    assert all(seen)
    with pytest.raises(sip.InfeasibleError) as caught:
        sip.solve_exchange(spline_problem(sp.csr_array, lb=1.5))
    assert caught.value.relaxation == pytest.approx(0.501)


def test_a_backend_that_lies_is_not_believed(monkeypatch):
    import qpsolvers

    def liar(problem, *_, **__):
        return qpsolvers.Solution(problem, found=True, x=np.ones(problem.q.size))

    monkeypatch.setattr(qpsolvers, "solve_problem", liar)
    check(sip.example("lowpass").problem, OPTIMA["lowpass"])


def test_a_warm_start_saves_rounds():
    problem = minimax(lambda t: chebvander(t, 20), np.abs, 21, (-1, 1))
    cold = sip.solve_exchange(problem)
    for theta0 in (cold, cold.theta):
        assert len(check(problem, cold.objective, theta0=theta0).history) < len(cold.history)


def test_callback_history_and_pickling():
    seen = []
    result = sip.solve_exchange(above(np.tan, 3), callback=seen.append, progress=True)
    assert tuple(seen) == result.history
    assert [state.number for state in seen] == list(range(1, len(seen) + 1))
    assert np.all(np.diff([state.lower_bound for state in seen]) >= -1e-15)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.theta == result.theta).all()
    assert copy.active == result.active


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"callback": lambda _: True}, "callback"),
        ({"time_limit": 1e-9}, "time limit"),
        ({"max_rounds": 1}, "rounds"),
    ],
)
def test_stopping_early_raises_with_an_honest_best_iterate(options, cause):
    problem = sip.example("lowpass").problem
    with pytest.raises(sip.ConvergenceError, match=cause) as caught:
        sip.solve_exchange(problem, **options)
    best = pickle.loads(pickle.dumps(caught.value)).best
    assert best.guarantee == "none"
    assert best.max_violation == pytest.approx(dense_worst(problem, best.theta), rel=1e-4)
    assert best.lower_bound <= OPTIMA["lowpass"]


def test_an_impossible_tolerance_is_an_error():
    with pytest.raises(sip.ConvergenceError, match="precision"):
        sip.solve_exchange(above(np.tan, 3), tol=1e-18)
