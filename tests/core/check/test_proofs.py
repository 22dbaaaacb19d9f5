"""No false proof: labels and bounds against maxima found from the roots of the derivative."""

import numpy as np
import pytest
from core.cases import above, dense_worst, powers
from numpy.polynomial import Chebyshev, Polynomial

import sip


def polynomial_maximum(series, low, high):
    roots = series.deriv().roots().real
    return series(np.append(roots.clip(low, high), [low, high])).max()


def trigonometric_maximum(cos, sin, low, high):
    """The derivative is a polynomial in exp(i t), whose roots hold every critical point."""
    k = np.arange(len(cos))
    slope = 1j * k * (cos - 1j * sin)
    roots = np.angle(np.roots(np.concatenate([slope[:0:-1], [0], slope[1:].conj()])))
    t = np.concatenate([roots, roots + 2 * np.pi, [low, high]]).clip(low, high)
    return (np.cos(np.outer(t, k)) @ cos + np.sin(np.outer(t, k)) @ sin).max()


def random_family(kind, rng):
    """Return a family with limits -1 and 1, and the exact greatest size of a(t) @ theta."""
    n, terms = rng.integers(2, 7), rng.integers(3, 9 if kind == "power" else 25)
    low = rng.uniform(-1, 1)
    domain = (low, low + rng.uniform(0.5, 2))
    a, other = rng.normal(size=(2, terms, n))
    if kind == "trigonometric":
        family = sip.TrigonometricFamily(a, other, 1, domain, lower=-1)
    else:
        family = sip.PolynomialFamily(a, 1, domain, lower=-1, basis=kind)

    def maximum(theta):
        if kind == "trigonometric":
            return trigonometric_maximum(a @ theta, other @ theta, *domain)
        series = Polynomial(a @ theta) if kind == "power" else Chebyshev(a @ theta, domain)
        return polynomial_maximum(series, *domain)

    return family, n, lambda theta: max(maximum(theta), maximum(-theta))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", ["power", "chebyshev", "trigonometric"])
def test_random_problems(kind, seed):
    rng = np.random.default_rng(seed)
    family, n, size = random_family(kind, rng)
    factor = rng.normal(size=(rng.integers(0, n + 1), n))  # P has any rank
    problem = sip.SemiInfiniteQP(factor.T @ factor, 10 * rng.normal(size=n), family, lb=-9, ub=9)
    result = sip.solve_exchange(problem)
    assert result.guarantee == "proved"
    assert size(result.theta) - 1 <= result.violation_bound + 1e-15
    assert result.violation_bound <= 1e-12
    for step in (1e-1, 1e-4, 1e-7):
        rival = (result.theta + step * rng.normal(size=n)).clip(-9, 9)
        assert result.lower_bound <= problem.objective(rival / max(size(rival), 1))

    theta = rng.normal(size=n)
    problem = sip.SemiInfiniteQP(None, np.zeros(n), family)
    for excess in (-1e-3, -1e-9, 2e-9, 1e-3):
        verdict = sip.verify(problem, theta * (1 + excess) / size(theta))
        assert verdict.guarantee == ("proved" if excess < 0 else "none")
        assert verdict.worst_value == pytest.approx(excess, abs=1e-12)
        assert excess - 1e-13 <= verdict.violation_bound <= max(1.01 * excess, 0) + 1e-10


@pytest.mark.parametrize("kind", ["power", "chebyshev", "trigonometric"])
def test_a_familys_own_mu_bounds_the_slope_of_its_rows(kind):
    family, *_ = random_family(kind, np.random.default_rng(0))
    t = np.linspace(*family.domain, 10_001)
    seen = np.abs(np.diff(family.a(t), axis=0)).sum(axis=1).max() / (t[1] - t[0])
    assert seen <= family._mu <= 10 * seen


def test_a_polynomial_on_a_box():
    lower = np.zeros((3, 3))
    lower[1, 0], lower[0, 1], lower[2, 0], lower[0, 2], lower[1, 1] = 1, 1, -1, -1, -1
    family = sip.PolynomialFamily([[[1]]], None, [(0, 1), (-1, 2)], lower=lower)
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, [1], family))
    assert result.guarantee == "proved"
    assert 0 <= result.objective - 1 / 3 <= 1e-8
    assert result.active[0].t == pytest.approx((1 / 3, 1 / 3), abs=1e-4)


def test_a_trigonometric_limit_and_frequencies():
    family = sip.TrigonometricFamily(
        [[1], [0]], None, None, (0, 20), lower=([0, 3], [0, 4]), frequencies=[0, 0.37]
    )
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, [1], family))
    assert (result.guarantee, result.objective) == ("proved", pytest.approx(5))


def test_a_black_box_limit_needs_a_constant():
    family = sip.PolynomialFamily(np.eye(3), None, lower=np.tan)
    assert (
        sip.solve_exchange(sip.SemiInfiniteQP(None, [1, 1 / 2, 1 / 3], family)).guarantee
        == "checked"
    )


@pytest.mark.parametrize(
    "constants",
    [{"lipschitz": 1.0}, {"curvature": 13}, {"curvature": lambda theta: 2 * abs(theta[2]) + 11}],
)
def test_a_black_box_with_a_constant_is_proved(constants):
    problem = above(np.tan, 3, **constants)
    result = sip.solve_exchange(problem)
    assert result.guarantee == "proved"
    assert dense_worst(problem, result.theta) <= result.violation_bound <= 0


def test_a_nonlinear_family_with_a_constant_is_proved():
    family = sip.NonlinearFamily(lambda x, t: x @ x - 1 - (t - 0.3) ** 2, convex=True, curvature=2)
    assert sip.solve_exchange(sip.SemiInfiniteQP(None, [3, 4], family)).guarantee == "proved"


@pytest.mark.parametrize("name", ["lipschitz", "curvature"])
def test_a_constant_that_samples_contradict_is_an_error(name):
    with pytest.raises(ValueError, match=f"{name} of roof is too small"):
        sip.solve_exchange(above(np.tan, 3, name="roof", **{name: 0.5}))


def test_a_constant_finds_a_needle_that_no_search_would():
    def needle(t):
        return np.maximum(0, 1 - np.abs(t - 0.31371) / 1e-5)

    verdict = sip.verify(above(needle, 1, lipschitz=1e5), [0.5])
    assert (verdict.guarantee, verdict.t) == ("none", pytest.approx(0.31371))
    assert verdict.max_violation == pytest.approx(0.5)


def test_a_proof_beyond_the_budget_is_not_claimed():
    family = sip.AffineFamily(lambda t: t[:, :1] ** 0, 1, [(0, 1)] * 3, lipschitz=1)
    verdict = sip.verify(sip.SemiInfiniteQP(None, [1], family), [1 - 1e-6])
    assert verdict.guarantee == "checked"
    assert 0 < verdict.violation_bound < 0.1


class Tent(sip.AffineFamily):
    """theta[0] + theta[1] t above a piecewise-linear limit, through the hooks for subclasses."""

    _breaks = np.array([0.3, 0.300001, 0.300002])

    def __init__(self):
        super().__init__(powers(2), None, lower=lambda t: np.interp(t, self._breaks, [0, 1, 0]))

    def _upper_bound(self, theta, low, high):
        assert not ((low[:, None] < self._breaks) & (self._breaks < high[:, None])).any()
        return np.maximum(*(self.lower(t) - self.a(t) @ theta for t in (low, high)))


def test_hooks_for_subclasses():
    problem = sip.SemiInfiniteQP(None, [1, 1 / 2], Tent())
    result = sip.solve_exchange(problem)
    assert (result.guarantee, result.objective) == ("proved", pytest.approx(0.5 / 0.699999))
    assert sip.solve_uniform(problem, intervals=10**6).objective == pytest.approx(result.objective)


def test_the_filter_designed_on_300_points_breaks_its_limits():
    """CVX's example: its grid misses both band edges, and it reports a stop band of 0.0174762."""
    problem = sip.example("lowpass").problem
    w = np.linspace(0, np.pi, 300)
    rows, limits = [], []
    for family in problem.families:
        t = w[(family.domain[0] <= w) & (w <= family.domain[1])]
        for sign, limit in ((1, family.b), (-1, family.lower)):
            if limit is not None:
                rows.append(sign * family.a(t))
                limits.append(sign * limit(t))
    on_grid = sip.SemiInfiniteQP(None, problem.q, [], np.vstack(rows), np.concatenate(limits))
    theta = sip.solve_exchange(on_grid).theta
    assert theta[-1] == pytest.approx(0.0174762, abs=1e-7)
    verdict = sip.verify(problem, theta)
    assert verdict.max_violation == pytest.approx(dense_worst(problem, theta))
    assert verdict.max_violation == pytest.approx(0.02, abs=5e-3)
    assert verdict.max_violation <= verdict.violation_bound <= 1.002 * verdict.max_violation
    assert verdict.t in (0.12 * np.pi, 0.24 * np.pi)
    assert verdict.guarantee == "none"


def test_verify_covers_the_ordinary_constraints():
    problem = sip.SemiInfiniteQP(
        None, [1, 1], sip.PolynomialFamily(np.eye(2), 9), A=[1, 1], b=1, lb=0
    )
    assert sip.verify(problem, [0.1, 0.9]).guarantee == "proved"
    for theta, row, excess in (([0.1, 0.8], "A[0]", 0.1), ([1.5, -0.5], "lb[1]", 0.5)):
        verdict = sip.verify(problem, theta)
        assert (verdict.guarantee, verdict.constraint) == ("none", row)
        assert verdict.max_violation == pytest.approx(excess)


@pytest.mark.parametrize(("room", "label"), [(1e-9, "proved"), (1e-12, "checked")])
def test_a_lipschitz_proof_takes_few_more_values_than_it_needs_or_gives_up_early(room, label):
    """Cones of slope 1 under ``room + t^2`` need ``pi / (2 sqrt(room))`` values."""
    counts, slope = [], 1 if label == "proved" else 10

    def limit(t):
        counts.append(len(t))
        return room + t**2

    family = sip.AffineFamily(lambda t: np.ones((len(t), 1)), limit, (-0.4, 0.5), lipschitz=slope)
    assert sip.verify(sip.SemiInfiniteQP(None, [0], family), [0]).guarantee == label
    assert sum(counts) < (2.2 * np.pi / 2 / room**0.5 if label == "proved" else 1e6)
