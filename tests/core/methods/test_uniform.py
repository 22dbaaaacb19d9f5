"""Plain and guaranteed grids."""

import tracemalloc

import numpy as np
import pytest
from core.cases import above, dense_worst, powers
from scipy.optimize import linprog

import sip

TFI2 = (3 * np.tan(1 / 3) + np.tan(1)) / 4
TAN_SLOPE = 1 / np.cos(1) ** 2


@pytest.mark.parametrize(
    ("name", "intervals", "published"),
    [
        ("kortanek-no", 1000, 0.57579794),
        ("tfi2", 100, 0.64903111),
        ("oettershagen", 500, 0.5382431),
    ],
)
def test_published_grid_values(name, intervals, published):
    """From the Maros-Meszaros and CUTEst collections."""
    example = sip.example(name)
    result = sip.solve_uniform(example.problem, intervals=intervals)
    assert result.objective == pytest.approx(published, abs=5e-8)
    assert result.guarantee == "none"
    assert result.lower_bound <= example.optimum
    assert result.max_violation == pytest.approx(
        dense_worst(example.problem, result.theta), rel=1e-3
    )


@pytest.mark.parametrize("name", ["reemtsen", "mehrotra-papp"])
def test_plain_grids_approach_the_optimum_from_below(name):
    example = sip.example(name)
    coarse, fine = (sip.solve_uniform(example.problem, intervals=m) for m in (10, 300))
    assert coarse.objective < fine.objective < example.optimum < fine.objective + 1e-5


@pytest.mark.parametrize("problem", [above(np.tan, 3), sip.example("tfi2").problem])
def test_a_scanned_grid_gives_the_solution_of_the_whole_lp(problem):
    t = np.linspace(0, 1, 2001)
    tight = {"primal_feasibility_tolerance": 1e-10}
    whole = linprog(problem.q, -powers(3)(t), -np.tan(t), bounds=(None, None), options=tight)
    result = sip.solve_uniform(problem, intervals=2000)
    assert result.objective == pytest.approx(whole.fun, abs=1e-10)
    assert (result.grid_points, result.history[-1].rows < 200) == (2001, True)


def test_the_guaranteed_grid_is_proved_and_converges():
    """Proposition 1 and Theorem 1: here the cost is above the optimum by epsilon exactly."""
    problem = above(np.tan, 3)
    for epsilon in (1e-1, 1e-2, 1e-3):
        result = sip.solve_uniform(problem, epsilon=epsilon, r=2, mu=3, mu_b=TAN_SLOPE)
        assert result.guarantee == "proved"
        assert result.grid_points == np.ceil((2 * 3 + TAN_SLOPE) / epsilon) + 1
        assert dense_worst(problem, result.theta) <= result.violation_bound < 0
        assert result.objective - TFI2 == pytest.approx(epsilon, rel=1e-2)
        assert TFI2 - 1e-4 < result.lower_bound <= TFI2 + 1e-12


def test_a_box_that_binds_gives_no_false_lower_bound():
    result = sip.solve_uniform(above(np.tan, 3), epsilon=1e-2, r=0.6)
    assert np.abs(result.theta).max() == pytest.approx(0.6)
    assert result.lower_bound <= TFI2 + 1e-12 < result.objective - 0.1


@pytest.mark.parametrize("constants", [{}, {"mu": 3}, {"mu_b": TAN_SLOPE}])
def test_an_estimated_constant_proves_nothing(constants):
    result = sip.solve_uniform(above(np.tan, 3), epsilon=1e-2, r=2, **constants)
    assert (result.guarantee, result.violation_bound) == ("checked", np.inf)


@pytest.mark.parametrize(("name", "value"), [("mu", 2.9), ("mu_b", 3)])
def test_a_constant_that_samples_contradict_is_refused(name, value):
    with pytest.raises(ValueError, match=f"{name} is too small"):
        sip.solve_uniform(above(np.tan, 3), epsilon=1e-2, r=2, **{name: value})


class Circle(sip.AffineFamily):
    """The unit disc, from a family that knows its own mu."""

    _mu = 2**0.5

    def __init__(self):
        self.points = 0
        super().__init__(self.rows, 1, (0, 2 * np.pi))

    def rows(self, t):
        self.points += len(t)
        return np.column_stack([np.cos(t), np.sin(t)])


def test_millions_of_points_are_scanned_once_in_little_memory():
    family = Circle()
    tracemalloc.start()
    result = sip.solve_uniform(sip.SemiInfiniteQP(None, [3, 4], family), epsilon=1e-5, r=9)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.guarantee == "proved"
    assert result.objective == pytest.approx(-5 * (1 - 1e-5), rel=1e-10)
    assert 7.9e6 < result.grid_points < family.points < 1.05 * result.grid_points
    assert peak < 100e6


def test_skipping_proved_stretches_changes_nothing():
    series = sip.example("lowpass").problem
    boxes = [sip.AffineFamily(f.a, f.b, f.domain, lower=f.lower) for f in series.families]
    scanned = sip.solve_uniform(sip.SemiInfiniteQP(None, series.q, boxes), intervals=50_000)
    skipped = sip.solve_uniform(series, intervals=50_000)
    assert skipped.objective == pytest.approx(scanned.objective, abs=1e-13)


def test_a_guaranteed_grid_on_a_box():
    plane = sip.PolynomialFamily([[[1]]], None, [(0, 1), (0, 2)], lower=[[0, 0], [1, 1], [-1, -1]])
    result = sip.solve_uniform(sip.SemiInfiniteQP(None, [1], plane), epsilon=0.05, r=1)
    assert result.guarantee == "proved"
    assert result.objective == pytest.approx(3 / 4 + 0.05, abs=1e-4)


PINNED = sip.AffineFamily(lambda t: np.column_stack([t, t * t]), 0)


@pytest.mark.parametrize(
    ("problem", "r", "cause"),
    [
        (sip.SemiInfiniteQP(np.eye(2), [1, 1], PINNED), 5, "margin .* but the problem is not"),
        (above(np.tan, 3), 0.52, "margin .* widest margin there is 0.00259"),
        (above(np.tan, 3), 0.1, "box r is infeasible, but the problem is not"),
        (sip.SemiInfiniteQP(np.eye(2), [1, 1], [], lb=2), 1, "box r is infeasible"),
        (sip.SemiInfiniteQP(np.eye(2), [1, 1], PINNED, lb=1), 5, "problem is infeasible"),
    ],
)
def test_says_what_is_infeasible(problem, r, cause):
    with pytest.raises(sip.InfeasibleError, match=cause):
        sip.solve_uniform(problem, epsilon=1e-2, r=r)


def test_a_grid_too_coarse_to_bound_the_problem():
    with pytest.raises(sip.UnboundedError, match="finer"):
        sip.solve_uniform(above(np.tan, 3), intervals=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 1e-12, "r": 10, "mu": 3, "mu_b": 4}, r"3.40e\+13 points"),
        ({"intervals": 10**12}, r"1.00e\+12 points"),
        ({}, "either"),
        ({"epsilon": 0.1}, "either"),
        ({"epsilon": 0.1, "r": 1, "intervals": 5}, "either"),
        ({"epsilon": 0, "r": 1}, "epsilon"),
        ({"epsilon": 0.1, "r": np.nan}, "r must"),
        ({"epsilon": 0.1, "r": 1, "mu": [3, 3]}, "mu must"),
        ({"intervals": 2.5}, "intervals"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        sip.solve_uniform(above(np.tan, 3), **options)


@pytest.mark.parametrize("mu", [1.414213, 1.41421, 1.4142])
def test_a_constant_that_was_rounded_down_gives_a_grid_fine_enough_for_the_true_one(mu):
    wave = sip.AffineFamily(lambda t: np.sin(np.sqrt(2) * t)[:, None], 1.0, (0, 2))
    problem = sip.SemiInfiniteQP(np.eye(1), [-3], wave)
    result = sip.solve_uniform(problem, epsilon=2e-5, r=5, mu=mu, mu_b=0)
    assert result.guarantee == "proved" and result.theta[0] <= 1
    assert 2 / (result.grid_points - 1) <= 2e-5 / (5 * np.sqrt(2))
    with pytest.raises(ValueError, match="mu is too small"):
        sip.solve_uniform(problem, epsilon=2e-5, r=5, mu=1.414, mu_b=0)
