"""Norm families, against closed forms and a polygon of linear families."""

import numpy as np
import pytest
from soak import campaign

import sip

BACKENDS = "piqp", "highs", "daqp", "clarabel", "osqp"


def delay_filter(taps=15, delay=5.0, **options):
    """A low-pass filter with a prescribed delay; the last unknown is the worst complex error."""
    last = np.eye(taps + 1)[-1]

    def rows(w):
        return np.exp(-1j * np.outer(w, np.arange(taps + 1))) * (1 - last)

    bands = [(lambda w: np.exp(-1j * delay * w), (0, 1)), (0, (1.6, np.pi))]
    families = [sip.NormFamily(rows, b, 0, band, c=last, **options) for b, band in bands]
    return sip.SemiInfiniteQP(None, last, families)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_filter_lies_between_two_polygons(backend):
    from scipy.optimize import linprog

    problem, sides = delay_filter(), 60
    w = np.concatenate([np.linspace(0, 1, 120), np.linspace(1.6, np.pi, 120)])
    turns = np.exp(2j * np.pi * np.arange(sides) / sides)[:, None]
    rows = (turns[..., None] * problem.families[0].a(w)).real.reshape(-1, 16) - problem.q
    outer = linprog(
        problem.q, rows, (turns * np.exp(-5j * w) * (w <= 1)).real.ravel(), bounds=(None, None)
    )
    result = sip.solve_exchange(problem, backend=backend)
    assert outer.fun <= result.objective <= 1.002 * outer.fun / np.cos(np.pi / sides)
    assert result.gap <= 1e-8 and result.guarantee == "checked" and result.max_violation == 0


def test_a_bound_on_the_derivative_proves_it_unless_it_is_false():
    def bend(x):
        return np.arange(15) ** 2 @ np.abs(x[:15]) + 25

    assert sip.solve_exchange(delay_filter(curvature=bend)).guarantee == "proved"
    with pytest.raises(ValueError, match="too small"):
        sip.solve_exchange(delay_filter(curvature=1e-3))


def test_verify_and_the_grid():
    problem = sip.example("enclosing-ball").problem
    exact = sip.solve_exchange(problem)
    assert sip.verify(problem, exact.theta - [0, 0, 0, 0.1]).max_violation == pytest.approx(
        0.1, abs=1e-7
    )
    assert sip.solve_uniform(problem, intervals=8).objective == pytest.approx(
        exact.objective, rel=1e-7
    )
    assert len(sip.compare(problem).rows) > 2


def test_on_a_box():
    """The ball around a saddle over the unit square passes through its corners."""
    saddle = sip.NormFamily(
        lambda t: np.tile(np.eye(3, 4), (len(t), 1, 1)),
        lambda t: np.column_stack([t, t[:, 0] * t[:, 1]]),
        0,
        [(-1, 1), (-1, 1)],
        c=[0, 0, 0, 1],
        curvature=1,
    )
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, [0, 0, 0, 1], saddle))
    assert result.lower_bound <= 3**0.5 <= result.objective <= 3**0.5 * (1 + 1e-8)
    assert result.guarantee == "proved"


def disc(upper, **options):
    return sip.NormFamily(
        lambda t: np.tile([1, 1j], (len(t), 1)), lambda t: t, upper, (-1, 1), **options
    )


def test_a_quadratic_cost_a_conflict_and_a_ray():
    nearest = sip.solve_exchange(sip.SemiInfiniteQP(np.eye(2), [0, -9], disc(2)))
    np.testing.assert_allclose(nearest.theta, [0, 3**0.5], atol=1e-6)
    with pytest.raises(sip.InfeasibleError) as caught:
        sip.solve_exchange(sip.SemiInfiniteQP(np.eye(2), [0, 1], disc(0.75)))
    assert caught.value.relaxation == pytest.approx(0.25, rel=1e-3)
    with pytest.raises(sip.UnboundedError):
        sip.solve_exchange(sip.SemiInfiniteQP(None, [0, -1], disc(1, c=[0, 2])))


@pytest.mark.parametrize("scale", [1, 1e-8, 1e8])
def test_an_exact_fit_has_an_error_of_zero(scale):
    def rows(t):
        return np.column_stack([t**0, np.exp(1j * t), 0 * t])

    family = sip.NormFamily(
        rows, lambda t: scale * (2 + 3 * np.exp(1j * t)), 0, (0, 2), c=[0, 0, 1]
    )
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, [0, 0, 1], family))
    np.testing.assert_allclose(result.theta / scale, [2, 3, 0], atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"a": lambda t: np.ones((len(t), 3))}, r"a\(t\) must have shape"),
        ({"b": lambda t: np.ones((len(t), 2))}, "b must have shape"),
        ({"b": "x"}, "b must be numbers"),
        ({"c": [1, 2, 3]}, r"c must have shape \(2,\)"),
        ({"upper": [1, 2]}, "upper must be one number"),
        ({"b": lambda t: t * np.nan}, "NaN"),
    ],
)
def test_bad_input_is_named(options, message):
    given = {"a": lambda t: np.ones((len(t), 2), complex), "b": 0, "upper": 1} | options
    with pytest.raises(ValueError, match=message):
        sip.solve_exchange(sip.SemiInfiniteQP(np.eye(2), [1, 1], sip.NormFamily(**given)))


@pytest.mark.parametrize("seed", [71, 136])
def test_a_ray_of_solutions_gives_one_whose_objective_has_digits(seed):
    assert campaign.trial("norms", seed)[1:3] == (None, None)
