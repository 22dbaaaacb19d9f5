"""Optima that lie far from where a solver first looks, and so resemble a ray or a flat cost."""

from fractions import Fraction

import numpy as np
import pytest

import sip

CONVEX = {
    "square": np.square,
    "fourth power": lambda x: x**4,
    "hinge": lambda x: np.maximum(2 * x - 1, 0),
    "hyperbola": lambda x: (np.hypot(x, 1) - 1) / (2**0.5 - 1),
}


@pytest.mark.parametrize("radius", [1e6, 1e8, 1e10, 1e13, 1e14])
@pytest.mark.parametrize("shape", CONVEX)
def test_a_convex_limit_in_small_units(shape, radius):
    family = sip.NonlinearFamily(
        lambda x, t: CONVEX[shape](x[0] / radius) - 1 - t, (0, 1), convex=True
    )
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, [-1], family))
    assert result.lower_bound <= -radius * (1 - 1e-14)
    assert result.objective == pytest.approx(-radius, rel=2e-8)


@pytest.mark.parametrize("radius", [1e25, 1e60])
def test_a_limit_beyond_the_solvers_reach_is_still_no_ray(radius):
    disc = sip.NonlinearFamily(lambda x, t: (x[0] / radius) ** 2 - 1 - t, (0, 1), convex=True)
    try:
        found = sip.solve_exchange(sip.SemiInfiniteQP(None, [-1], disc)).objective
    except sip.ConvergenceError:
        return
    assert found == pytest.approx(-radius, rel=2e-8)


@pytest.mark.parametrize("constant", ["curvature", "lipschitz"])
@pytest.mark.parametrize(("centre", "width"), [(0.3712, 1e-5), (0.91, 3e-6), (0.05, 1e-4)])
def test_a_spike_that_a_constant_reveals_blocks_the_ray(centre, width, constant):
    def rows(t):
        return (np.exp(-(((t - centre) / width) ** 2)) - 0.1)[:, None]

    size = {"curvature": 2 / width**2, "lipschitz": 1 / width}[constant]
    family = sip.AffineFamily(rows, 1, (0, 1), **{constant: lambda x: size * abs(x[0])})
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, [-1], family))
    assert result.objective == pytest.approx(-1 / 0.9, rel=2e-8)


def test_a_constant_does_not_hide_a_true_ray():
    def rows(t):
        return (0.05 * np.sin(40 * t) - 0.1)[:, None]

    family = sip.AffineFamily(rows, 1, (0, 1), curvature=lambda x: 80 * abs(x[0]))
    with pytest.raises(sip.UnboundedError):
        sip.solve_exchange(sip.SemiInfiniteQP(None, [-1], family))


@pytest.mark.filterwarnings("ignore:Rounding limits")
@pytest.mark.parametrize("slope", [1e-10, 1e-11, 1e-13, 1e-15])
@pytest.mark.parametrize("top", [1e6, 1e12])
def test_a_tiny_slope_counts_all_the_way_to_the_bounds(top, slope):
    q, family = [1, -1 - slope], sip.PolynomialFamily([[-1, 1], [0, 0]], [-1, 1], (0, 1))
    optimum = Fraction(top) + Fraction(q[1]) * (Fraction(top) - 1)
    try:
        result = sip.solve_exchange(sip.SemiInfiniteQP(None, q, family, lb=0, ub=top))
    except sip.ConvergenceError as error:
        result = error.best
    assert optimum - 1e-13 * top <= result.lower_bound <= optimum


@pytest.mark.parametrize("seed", range(40))
def test_a_kink_far_from_zero_is_climbed_to_the_last_float(seed):
    rng = np.random.default_rng(seed)
    kink, (left, right) = rng.uniform(0.1, 0.9), 10 ** rng.uniform(-3, 1, 2)

    def limit(t):
        return 1 + np.maximum(left * (kink - (t - 1e9)), right * ((t - 1e9) - kink))

    family = sip.AffineFamily(lambda t: np.ones((len(t), 1)), limit, (1e9, 1e9 + 1))
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, [-1], family))
    floats = 1e9 + kink + np.spacing(1e9) * np.arange(-9, 10)
    assert result.guarantee == "checked" and result.theta[0] <= limit(floats).min() + 1e-12
