"""Models whose optima are published or known in closed form, with the claims that they earn."""

import numpy as np
import pytest
from numpy import inf, pi
from scipy.integrate import quad
from scipy.optimize import brentq, minimize
from scipy.special import entr, expit

import sip
from sip import Index, Model, Variable, integral, sup


def solved(model, optimum, label="proved", convex=True, rel=1e-7, **options):
    result = sip.solve_exchange(model, **options)
    assert result.objective == pytest.approx(optimum, rel=rel, abs=0)
    assert result.guarantee == label
    if convex:
        assert -inf < result.lower_bound <= optimum + rel / 100 * abs(optimum)
        assert result.gap <= 1e-8
    else:
        assert result.lower_bound == -inf and "local" in result.reason
    return result


def powers(x, t):
    return x @ t ** np.arange(x.size)


def kortanek_no():
    t, x, j = Index(0, 1), Variable(20), np.arange(1, 21)
    return Model(np.sum(x**2 / (2 * j) + x / j), [powers(x, t) >= np.sin(t)])


def tfi2():
    t, x = Index(0, 1), Variable(3)
    return Model(integral(powers(x, t)), [powers(x, t) >= np.tan(t)])


def oettershagen():
    t, x = Index(0, 2), Variable(2)
    return Model(sup(abs(t**2 - x[0] * t - x[1] * np.exp(t))))


def powell():
    t, x = Index(0, 2 * pi), Variable(2)
    return Model(x[1], [x[0] * np.cos(t) + x[1] * np.sin(t) >= -1])


def lowpass():
    x, bands = Variable(11), (Index(0, 0.12 * pi), Index(0.24 * pi, pi))
    passed, stopped = (x[0] + 2 * np.cos(np.arange(1, 11) * w) @ x[1:] for w in bands)
    return Model(sup(abs(stopped)), [passed <= 10**0.05, passed >= 10**-0.05])


def reemtsen():
    u, v, x = Index(0, 1), Index(1, 2.5), Variable(6)
    return Model(sup(abs(np.log(u + v) * np.sin(u) - x @ [1, u, v, u * u, u * v, v * v])))


def mehrotra_papp():
    t, x = Index(0, 1), Variable(2)
    limit = 5 * np.sin(pi * np.sqrt(t)) * x[0] ** 2 / (1 + t**2) <= x[1]
    return Model((x[0] - 2) ** 2 + (x[1] - 0.2) ** 2, [limit, x >= [-1, 0], x <= [1, 0.2]])


def fractional_delay():
    w, x = Index(0, pi), Variable(20)
    return Model(sup(abs(np.exp(-1j * np.arange(20) * w) @ x - np.exp(-8.25j * w))))


def watson2():
    t, x = Index(0, 1), Variable(2)
    g = (1 - x[0] ** 2 * t**2) ** 2 - x[0] * t**2 - x[1] ** 2 + x[1]
    return Model(x[0] ** 2 / 3 + x[0] / 2 + x[1] ** 2, [g <= 0])


def tfi1():
    t, x = Index(0, 1), Variable(3)
    return Model(x @ x, [x[0] + x[1] * np.exp(x[2] * t) + np.exp(2 * t) <= 2 * np.sin(4 * t)])


PUBLISHED = (kortanek_no, tfi2, oettershagen, powell, lowpass, reemtsen, mehrotra_papp)


@pytest.mark.parametrize("state", [*PUBLISHED, fractional_delay, watson2, tfi1])
def test_every_published_problem_is_proved(state):
    case = sip.example(state.__name__.replace("_", "-"))
    optimum = case.optimum + 4.04 * (state is mehrotra_papp)  # the library leaves out its constant
    solved(state(), optimum, convex=case.theta0 is None, theta0=case.theta0)


@pytest.mark.parametrize("width", [1e-3, 1e-5, 1e-9])
@pytest.mark.parametrize("height", [1e-6, 1.0, 1e6])
def test_a_spike_cannot_hide(width, height):
    t, v, c = Index(0, 1), Index(0, 1), Variable()
    away = (t - 0.3137) / width
    for spike in (np.exp(-(away**2)), np.maximum(0, 1 - abs(away)), 1 / (1 + away**2)):
        solved(Model(c, [c >= height * spike]), height, rel=1e-6)
    solved(Model(-c, [c * np.exp(-(away**2)) <= height]), -height)
    solved(Model(c, [c >= height * np.exp(-(away**2) - ((v - 0.77) / width) ** 2)]), height)
    on_a_slope = Model(c, [c >= height * (t + np.exp(-(away**2)))])
    assert sip.verify(on_a_slope, [1.2 * height]).t == pytest.approx(0.3137, abs=width)


def test_a_spike_counts_in_an_integral():
    t, v, c = Index(0, 1), Index(0, 1), Variable()
    spike = np.exp(-(((t - 0.3137) / 1e-5) ** 2))
    solved(Model(c, [c >= integral(1 + spike)]), 1 + 1e-5 * pi**0.5)
    solved(Model(c, [c >= integral(spike * np.exp(-(((v - 0.77) / 1e-4) ** 2)))]), 1e-9 * pi)


@pytest.mark.parametrize(
    ("index", "degree", "target", "error"),
    [
        (Index(0, 1), 1, np.sqrt, 1 / 8),
        (Index(-1, 1), 0, lambda t: np.sqrt(1 - t * t), 1 / 2),
        (Index(-1, 1), 2, abs, 1 / 8),
        (Index(-1, 1), 7, lambda t: t**8, 2**-7),
        (Index(-1, 1), 10, lambda t: 1 / (t - 2), (2 - 3**0.5) ** 10 / 3),  # Chebyshev's own
        (Index(1.7e9, 1.7e9 + 3600), 1, lambda t: ((t - 1.7e9) / 3600) ** 2, 1 / 8),
    ],
)
def test_minimax_polynomials(index, degree, target, error):
    fit = index.chebyshev(degree + 1) @ Variable(degree + 1)
    result = sip.solve_exchange(Model(sup(abs(fit - target(index)))))
    assert result.guarantee == "proved"
    assert error * (1 - 1e-6) < result.lower_bound <= error <= result.objective < error * (1 + 1e-6)


def test_polynomials_and_waves_keep_their_families():
    w, f, a = Index(0, 1), Index(0.1, 0.5), Variable(50)
    limits = [
        np.cos(np.arange(50) * w) @ a <= 1,
        abs((np.exp(-2j * pi * np.arange(50) * f) @ a * np.exp(20j * pi * f)).real) <= 1,
        powers(a[:5], w).diff(w) <= w**2,
        w.chebyshev(50) @ a <= 1,
        np.cos(np.arange(50) * w) @ a <= np.exp(w),
    ]
    families = Model(a[0], limits)._program().families
    kinds = [type(family) for family in families]
    assert kinds[:4] == [sip.TrigonometricFamily] * 2 + [sip.PolynomialFamily] * 2
    assert kinds[4] not in kinds[:4] and families[0]._many_harmonics
    theta, share = np.random.default_rng(0).normal(size=50), np.linspace(0, 1, 7)[:, None]
    result = sip.solve_exchange(Model(0, [a == theta]))
    for limit, family, index in zip(limits, families, (w, f, w, w, w), strict=True):
        exact = result.evaluate(
            limit._left - limit._right,
            {index: index.lower + share[:, 0] * (index.upper - index.lower)},
        )
        np.testing.assert_allclose(
            family._values(theta, family._domain.hull.at(share)), exact, atol=1e-11
        )


def in_disc(x):
    t = Index(0, 2 * pi)
    return x[0] * np.cos(t) + x[1] * np.sin(t) <= 1


ROOT = 0.5**0.5
Q = np.array([[2.0, 1], [1, 2]])


@pytest.mark.parametrize(
    ("cost", "optimum"),
    [
        (lambda x: np.log(np.sum(np.exp(x))), np.log(2) - ROOT),
        (lambda x: -np.sum(np.log(x)), np.log(2)),
        (lambda x: -np.sum(np.sqrt(x)), -2 * ROOT**0.5),
        (lambda x: -np.log(x[0] + x[1] - 1.3), -np.log(2 * ROOT - 1.3)),
        (lambda x: -np.sum(entr(x + 3)), -2 * entr(3 - ROOT)),
        (lambda x: np.linalg.norm(x - 2), 8**0.5 - 1),
        (lambda x: np.linalg.norm(x - 2, 3), (2 - ROOT) * 2 ** (1 / 3)),
        (lambda x: np.linalg.norm(x - 2, 1), 4 - 2 * ROOT),
        (lambda x: np.linalg.norm(x - 2, inf) ** 2, (2 - ROOT) ** 2),
        (lambda x: np.linalg.norm(x - 2) + np.linalg.norm(x - 3), 50**0.5 - 2),
        (lambda x: np.exp(abs(x[0] - 2)) + np.exp(abs(x[1] - 2)), 2 * np.exp(2 - ROOT)),
        (lambda x: np.sum(np.maximum(2 - x, 0)), 4 - 2 * ROOT),
        (lambda x: (x - 2) @ Q @ (x - 2) + 5, 6 * (2 - ROOT) ** 2 + 5),
        (lambda x: np.exp((x - 1) @ Q @ (x - 1)), np.exp(6 * (1 - ROOT) ** 2)),
        (lambda x: np.sum((x - 2) ** 2) - x[0] * x[1], 2 * (2 - ROOT) ** 2 - 0.5),
        (
            lambda x: integral((x[0] + x[1] - 3 * Index(1, 2)) ** 4),
            ((6 - 2 * ROOT) ** 5 - (3 - 2 * ROOT) ** 5) / 15,
        ),
    ],
)
def test_convex_objectives_have_a_bound(cost, optimum):
    x = Variable(2)
    result = solved(Model(cost(x), [in_disc(x)]), optimum)
    assert result[cost(x)] == pytest.approx(result.objective, rel=1e-8)


@pytest.mark.parametrize(
    ("cost", "optimum"),
    [
        (lambda x: -x[0] * x[1], -0.5),
        (lambda x: np.sum(1 / x), 2 / ROOT),
        (lambda x: -np.sum(x**3) - 9 * np.sum(x), -2 * ROOT**3 - 18 * ROOT),
        (lambda x: np.sqrt(abs(x[0] + x[1] - 3)), (3 - 2 * ROOT) ** 0.5),
        (lambda x: -np.max(x), -1),
        (lambda x: -np.sum(np.sin(x)), -2 * np.sin(ROOT)),
    ],
)
def test_anything_else_is_local_and_says_so(cost, optimum):
    x = Variable(2)
    solved(Model(cost(x), [in_disc(x)]), optimum, convex=False, theta0={x: [0.6, 0.5]})


@pytest.mark.parametrize(
    ("cost", "optimum"),
    [(lambda x: np.sum(1 / x), 2 / ROOT), (lambda x: -np.sum(np.sin(x)), -2 * np.sin(ROOT))],
)
def test_bounds_can_make_it_convex(cost, optimum):
    x = Variable(2)
    solved(Model(cost(x), [in_disc(x), x >= 0.01, x <= 3]), optimum)


def test_a_weight_that_changes_sign_is_not_convex():
    t, x = Index(0, 1), Variable()
    solved(Model(-x, [(t - 1e-9) * x**2 <= 1]), -1, convex=False)
    solved(Model(-x, [(t - 0.5) * abs(x) <= 1]), -2, convex=False, theta0=[1])
    solved(Model(-x, [(t * t - t + 0.2500001) * abs(x) <= 0.2500001]), -1)


def test_kinks_with_an_index():
    t, c = Index(0, 2 * pi), Variable(2)
    circle = np.stack([np.cos(t), np.sin(t)]) - c
    for order, radius in ((1, 2**0.5), (2, 1), (inf, 1)):
        solved(Model(sup(np.linalg.norm(circle + 3, order))), radius)
    solved(Model(sup(circle[0]) + sup(-circle[0])), 2)
    solved(Model(-c[0], [sup(abs(circle[0])) <= 3]), -2)
    solved(Model(np.sum(c), [c >= np.sin(t * [1, 1 / 8])]), 1 + ROOT)


def test_a_rational_fit():
    """The value solves the equations of equioscillation, by mpmath."""
    t, a, b = Index(-1, 1), Variable(2), Variable()
    solved(Model(sup(abs(powers(a, t) / (1 + b * t) - np.exp(t)))), 0.020969619275, convex=False)


@pytest.mark.parametrize("n", [10, 40])
def test_entropy_with_probabilities_below_rounding(n):
    """A limit on exp(t g) that binds only at t = 1 tilts the distribution by exp(-m exp(g))."""
    g, p, t = np.linspace(0, 6, n), Variable(n), Index(0, 1)

    def tilted(m):
        return np.exp(-m * np.exp(g)) / np.exp(-m * np.exp(g)).sum()

    best = tilted(brentq(lambda m: tilted(m) @ np.exp(g) - 2, 0, 10, xtol=1e-15))
    result = solved(Model(p @ np.log(p), [p.sum() == 1, np.exp(t * g) @ p <= 2]), -entr(best).sum())
    assert best.min() < 1e-50
    np.testing.assert_allclose(result[p], best, atol=1e-7)


def test_monotone_logistic_regression():
    rng, t, x = np.random.default_rng(0), Index(-1, 1), Variable(4)
    s = rng.uniform(-1, 1, 300)
    rows = np.where(rng.random(300) < expit(3 * np.sin(3 * s)), 1, -1)[:, None] * np.vander(
        s, 4, True
    )
    slopes = np.vander(np.linspace(-1, 1, 3), 3, True) * [1, 2, 3]  # it binds at an end
    limit = {"type": "ineq", "fun": lambda x: slopes @ x[1:]}
    exact = minimize(
        lambda x: np.logaddexp(0, -rows @ x).sum(), np.zeros(4), constraints=limit, tol=1e-12
    )
    solved(
        Model(np.sum(np.logaddexp(0, -rows @ x)), [powers(x, t).diff(t) >= 0]), exact.fun, rel=1e-6
    )


def test_an_integral_that_is_not_quadratic_is_exact_at_the_solution():
    """The dual of the largest entropy for a variance of 1e-4, which the first rule cannot see."""
    t, x = Index(-1, 1), Variable(2)
    model = Model(integral(np.exp(x[0] + x[1] * t**2)) - x @ [1, 1e-4])
    solved(model, 1 + np.log(2 * pi * np.e * 1e-4) / 2)


def test_a_sum_proves_no_ray_of_its_integral():
    t, x = Index(0, 1), Variable()
    with pytest.raises(sip.ConvergenceError, match=r"not certain.*unbounded"):
        sip.solve_exchange(Model(integral(np.exp(x * t)) + x))


@pytest.mark.parametrize(
    ("ends", "integrand"),
    [
        ((0, 1), lambda t: 1 / np.sqrt(t)),
        ((0, 1), lambda t: np.log(t) * np.cos(200 * t)),
        ((0, 3), lambda t: abs(t - 1) * t**7),
        ((0, 3), lambda t: (t * np.cos(400 * t)) ** 2),
        ((0, inf), lambda t: t**3 * np.exp(-t / 1e3)),
        ((-inf, inf), lambda t: 1 / (1 + t**2)),
    ],
)
def test_integrals_are_quads(ends, integrand):
    c = Variable()
    exact = quad(integrand, *ends, limit=2000, epsrel=1e-11)[0]
    result = sip.solve_exchange(Model(c, [c >= integral(integrand(Index(*ends)))]))
    assert result.objective == pytest.approx(exact, rel=1e-9)


def test_sums_of_squares_are_never_squared():
    """Powers up to 10 have a Gram matrix with the condition number 5e14."""
    t, x = Index(0, 1), Variable(11)
    result = sip.solve_exchange(Model(integral((powers(x, t) - t**11) ** 2)))
    assert result.objective == pytest.approx(1 / (23 * 705432**2), rel=1e-6)  # Legendre's norm


def test_splines_and_their_derivatives():
    """Bryson and Denham's problem, whose solution is a cubic spline with knots at 0.3 and 0.7."""
    t = Index(0, 1)
    y = t.bsplines(13) @ Variable(13)
    ends = [
        y.at({t: 0}) == 0,
        y.at({t: 1}) == 0,
        y.diff(t).at({t: 0}) == 1,
        y.diff(t).at({t: 1}) == -1,
    ]
    solved(Model(integral(y.diff(t, 2) ** 2), [y <= 0.1, *ends]), 8 / 0.9)


def test_a_black_box_is_only_checked():
    t, x = Index(0, 1), Variable(2)
    error = t.map(np.ones_like) * abs(powers(x, t) - t.map(np.square))
    assert "map" in solved(Model(sup(error)), 1 / 8, "checked").reason


@pytest.mark.parametrize(("mean", "spread"), [(0, 1), (0, 1e5), (3e-4, 1e-4), (-1e3, 50)])
def test_cantellis_bound_and_its_distribution(mean, spread):
    c, line, tail = Variable(3), Index(-inf, inf), Index(mean + 2 * spread, inf)
    above = [powers(c, line) >= 0, powers(c, tail) >= 1]
    result = solved(Model(c @ [1, mean, mean**2 + spread**2], above), 1 / 5)
    atoms = [((point.t - mean) / spread, point.multiplier) for point in result.active]
    np.testing.assert_allclose(atoms, [(-0.5, 0.8), (2, 0.2)], rtol=1e-3)


@pytest.mark.parametrize(
    ("limit", "greatest", "where"),
    [
        (lambda t: t / (1 + t), 1, inf),
        (np.arctan, pi / 2, inf),
        (lambda t: t * np.exp(-t / 1e6), 1e6 / np.e, 1e6),
        (lambda t: np.exp(-t) * np.sin(t), np.exp(-pi / 4) * ROOT, pi / 4),
        (lambda t: np.exp(-((t - 1e4) ** 2)), 1, 1e4),
        (lambda t: np.sqrt(t) / (1 + t), 1 / 2, 1),
    ],
)
def test_the_half_line_with_its_limit(limit, greatest, where):
    t, c = Index(0, inf), Variable()
    result = solved(Model(c, [c >= limit(t)]), greatest)
    assert result.active[-1].t == pytest.approx(where, rel=1e-3)
    down = Index(-inf, 0)
    solved(Model(c, [c >= limit(-down)]), greatest)


def test_the_leading_term_is_held_at_infinity():
    """On any bounded range a small enough square would do."""
    t, c = Index(0, inf), Variable(2)
    assert sip.verify(Model(c[0], [c[0] + c[1] * t**2 >= 0]), [1, -1e-12]).guarantee == "none"
    with pytest.raises(sip.InfeasibleError):
        sip.solve_exchange(Model(c[0], [powers(c, t) >= t**2]))


@pytest.mark.parametrize("frequency", [2e-7, 1, 3e9])
@pytest.mark.parametrize("damping", [4e-2, 1e-4])
def test_a_resonance_is_found_in_any_decade(frequency, damping):
    s, k = 1j * Index(0, inf), Variable()
    mode = frequency**2 / (s * s + 2 * damping * frequency * s + frequency**2)
    peak = 1 / (2 * damping * (1 - damping**2) ** 0.5)
    solved(Model(k, [abs(mode) ** 2 <= k]), peak**2)
    solved(
        Model(-k, [abs(k * mode * np.exp(-s / frequency)) <= 1, abs(k / (s + 1)) <= 1]), -1 / peak
    )


def test_growth_that_no_power_matches_is_checked():
    t, c = Index(0, inf), Variable(2)
    below, above = powers(c, t) <= np.exp(t), powers(c, t) >= np.log(1 + t)
    assert "outgrows" in solved(Model(-c.sum(), [below]), -np.e, "checked").reason
    assert "no known limit" in solved(Model(c.sum(), [above]), np.log(2), "checked").reason


def test_pid_tuning_agrees_with_a_fine_grid():
    def sensitivity(k, s):
        return abs(s * (s + 1) ** 3 / (s * (s + 1) ** 3 + k[0] * s + k[1] + k[2] * s**2))

    grid, k = 1j * np.geomspace(0.1, 10, 2000), Variable(3)
    limit = {"type": "ineq", "fun": lambda k: 1.4 - sensitivity(k, grid)}
    exact = minimize(lambda k: -k[1], [3, 6, 6], constraints=limit, tol=1e-10)
    model = Model(-k[1], [sensitivity(k, 1j * Index(0, inf)) <= 1.4])
    solved(model, exact.fun, convex=False, rel=1e-4, theta0=[0.5, 0.1, 0.1])


@pytest.mark.parametrize("size", [1e-15, 1e15])
def test_a_bound_alone_may_give_the_units(size):
    c = Variable()
    solved(Model(c, [c >= size]), size)
    solved(Model(-c, [c <= -size, c * Index(0, 1) <= 0]), size)


@pytest.mark.parametrize(
    ("function", "conditions", "greatest", "where"),
    [
        (lambda u, v: 3 * u + 4 * v, lambda u, v: [u * u + v * v <= 1], 5, (0.6, 0.8)),
        (lambda u, v: u * v, lambda u, v: [u + v <= 1, u >= 0], 1 / 4, (0.5, 0.5)),
        (
            lambda u, v: u + np.sqrt(1 - u * u - v * v),
            lambda u, v: [u * u + v * v <= 1],
            2**0.5,
            (ROOT, 0),
        ),
        (
            lambda u, v: v + u / 10,
            lambda u, v: [(u - [-0.5, 0.5]) ** 2 + v * v <= 1],
            0.75**0.5,
            (0, 0.75**0.5),
        ),
        (lambda u, v: -((u - 0.1) ** 2) - v * v, lambda u, v: [u * u + v * v >= 1], -0.81, (1, 0)),
        (lambda u, v: u, lambda u, v: [np.hypot(u - 0.3, v - 0.2) <= 1e-4], 0.3001, (0.3001, 0.2)),
        (lambda u, v: u / (u * u + v * v), lambda u, v: [np.hypot(u, v) >= 0.5], 2, (0.5, 0)),
    ],
)
def test_regions(function, conditions, greatest, where):
    u, v, c = Index(-2, 2), Index(-2, 2), Variable()
    result = solved(Model(c, [(c >= function(u, v)).where(*conditions(u, v))]), greatest)
    assert result.active[0].t == pytest.approx(where, abs=2e-3)


def test_regions_of_other_kinds():
    (u, v, w), t, c = (Index(0, 1) for _ in range(3)), Index(0, 10), Variable()
    solved(Model(c, [(c >= u * v * w).where(u + v + w <= 1)]), 1 / 27)
    # Only rounding decides whether the root is defined on this edge.
    dome = (c >= u + np.sqrt(1 - u * u - v * v)).where(np.hypot(u, v) <= 1)
    assert "defined" in solved(Model(c, [dome]), 2**0.5, "checked").reason
    solved(Model(c, [(c >= t).where(np.sin(t) >= 0.5)]), 17 * pi / 6)
    solved(Model(c, [(c >= t).where(t.map(np.sin) >= 0.5)]), 17 * pi / 6, "checked")
    far, wide = Index(0, inf), Index(0, inf)
    solved(Model(c, [(c * (1 + far**2 + wide**2) >= far + wide).where(far >= 2)]), 1 / 2)


def test_a_kink_inside_another_keeps_its_own_direction():
    x, t = Variable(), Index(0, 1)
    found = sip.solve_exchange(
        Model(x, [x >= 0, abs(x) + 2 * abs(abs(x) - 2 + 0.1 * t) <= 2.5]), theta0=[2]
    )
    assert found.objective == pytest.approx(1.5)
    solved(Model(abs(x) - 2 * abs(abs(x) + 1), [x >= 0.1, x <= 1]), -3)


def test_a_function_around_a_kink_keeps_its_domain():
    x = Variable(2)
    solved(Model(x.sum(), [x >= -5, np.max(x) ** 1.5 <= 1]), -5, convex=False, theta0=[0.5, -1])
    solved(Model(x[0] ** 2, [np.sqrt(abs(x[0]) - 1) <= 1]), 1, convex=False, theta0=[1.5, 0])
    solved(Model(-x.sum(), [-np.log(3 - np.sum(abs(x))) <= 0]), -2)


@pytest.mark.parametrize("growth", [lambda s: s**8, lambda s: 0.5 * np.exp(0.4 * s)])
def test_rounding_far_away_excuses_no_sign(growth):
    x, s = Variable(), Index(0, 100)
    weight = (growth(s) - 1) / (1 + growth(s))
    model = Model(x, [x >= 1, x <= 2, (growth(s) - 1) * abs(x) / (1 + growth(s)) <= 1.5])
    solved(model, 1)
    with pytest.raises(ValueError, match="sqrt is not defined at t = 0"):
        Model(x, [x >= -np.sqrt(weight * (1 + growth(s)))])


@pytest.mark.parametrize(
    ("constant", "words"),
    [
        (lambda t, far: sup(np.arctan(far)), None),
        (lambda t, far: sup(t * np.exp(-t)) + integral(np.exp(t) * abs(t - 0.3)), None),
        (lambda t, far: sup(np.log(far)), "no known limit"),
        (lambda t, far: sup(t.map(np.sin)), "black box"),
        (lambda t, far: integral(t.map(np.sin)), "black box"),
        (lambda t, far: integral(1 / np.sqrt(t)), "estimated"),
        (lambda t, far: integral(np.exp(-far)), "estimated"),
    ],
)
def test_a_constant_passes_on_its_label(constant, words):
    c = Variable()
    result = sip.solve_exchange(Model(c, [c >= constant(Index(0, 1), Index(1, inf))]))
    assert result.guarantee == ("checked" if words else "proved")
    assert words in result.reason if words else result.reason is None


def test_integrals_with_features_that_samples_miss():
    (u, v), x = (Index(0, 1) for _ in range(2)), Variable(2)
    bump = np.exp(-1e4 * ((u - 0.5) ** 2 + (v - 0.52) ** 2))
    solved(Model(x[0] * integral(1 + 5 * bump), [x == 1]), 1 + 5e-4 * pi, rel=1e-11)
    solved(Model(x[0] * integral(np.sqrt(u * v)), [x == 1]), 4 / 9, rel=1e-11)
    both = x[0] * np.exp(-1e4 * (u - 0.4) ** 2) + x[1] * u**-0.8
    solved(Model(integral(both), [x == [0, 1]]), 5, rel=1e-11)
    solved(
        Model(integral(1 + np.exp(-1e8 * (u - x[0]) ** 2)), [x == 0.4321]),
        1 + 1e-4 * pi**0.5,
        convex=False,
    )
    solved(Model(integral(np.max(x) * u), [x >= [1, 3]]), 1.5)
    with pytest.raises(ValueError, match="kink runs across"):
        Model(x[0] * integral(np.maximum(u + v - 1, 0)))
    with pytest.raises(ValueError, match="does not converge"):
        Model(integral(both + x[1] / u))


@pytest.mark.parametrize(
    ("limit", "greatest"),
    [
        (lambda t: np.minimum(t**2, 1) - 100 / (100 + t), 1),
        (lambda t: np.minimum(t**3, 5) - 1 / (1 + t), 5),
        (lambda t: t**2 * np.exp(-t) + t / (100 + t), 1),
        (lambda t: np.exp(-t * np.array([1, 2])) @ t ** np.array([3, 1]) / 9 + t / (100 + t), 1),
    ],
)
def test_a_term_that_seems_to_grow_hides_nothing_at_infinity(limit, greatest):
    c = Variable()
    solved(Model(c, [c >= limit(Index(0, inf))]), greatest)


def test_unbounded_ranges_with_other_features():
    t, line, x = Index(0, inf), Index(-inf, inf), Variable(2)
    solved(Model(-x.sum(), [np.linalg.norm(x, inf) <= 1 + np.exp(-t)]), -2)
    two_bumps = np.exp(-100 * (line + 50) ** 2) + np.exp(-((line - 1) ** 2)) >= 0.5
    solved(Model(x[0], [(x[0] >= -line).where(two_bumps)]), 50 + np.log(2) ** 0.5 / 10)
    solved(Model(x[0], [(x[0] >= -line).where(line >= 1)]), -1)
    for undefined in (np.sqrt(5 - t), np.arcsin(t), np.sqrt(1e20 - t)):
        with pytest.raises(ValueError, match="is not defined at"):
            Model(x[0], [x[0] >= -undefined])


@pytest.mark.parametrize("width", [1e-12, 1e12])
def test_high_powers_of_a_scaled_index(width):
    c = Variable()
    solved(Model(c, [c >= (Index(0, width) / width) ** 55]), 1)


@pytest.mark.parametrize(
    ("dimension", "degree", "kissing"), [(8, 32, 240), (24, 20, 196560), (24, 30, 196560)]
)
def test_polynomials_from_a_recurrence(dimension, degree, kissing):
    """Delsarte's bound on the kissing number, with Gegenbauer's polynomials."""
    t, f = Index(-1, 0.5), Variable(degree)
    G = [1, t]
    for k in range(1, degree):
        G.append(((2 * k + dimension - 2) * t * G[-1] - k * G[-2]) / (k + dimension - 2))
    result = sip.solve_exchange(Model(1 + f.sum(), [1 + f @ G[1:] <= 0, f >= 0]))
    assert result.lower_bound <= kissing * (1 + 1e-9) and result.guarantee != "none"
    assert result.objective == pytest.approx(kissing, rel=1e-8)


def test_smooth_integrals_that_are_not_quadratic():
    t, far, a, x = Index(0, 1), Index(0, inf), Variable(), Variable(2)
    exact = minimize(lambda a: np.log(np.expm1(a[0]) / a[0]) - 0.3 * a[0], [-2], tol=1e-12)
    solved(Model(np.log(integral(np.exp(a * t))) - 0.3 * a), exact.fun)
    solved(Model(integral(np.hypot(1, a - t))), 5**0.5 / 4 + np.arcsinh(0.5))
    solved(
        Model(integral(np.log(np.cosh(a - t)))), quad(lambda s: np.log(np.cosh(s)), -0.5, 0.5)[0]
    )
    model = Model(integral(np.exp(x[0] - x[1] * far)) - x[0] + 2 * x[1], [x[1] >= 0.01])
    solved(model, 2 + np.log(2))


@pytest.mark.parametrize("power", [2, 3, 4, 6])
@pytest.mark.parametrize(("slow", "level"), [(lambda t: t, 1e6), (np.sqrt, 1e3), (np.log1p, 20)])
def test_a_leading_coefficient_of_zero_hides_no_slower_growth(power, slow, level):
    t, y, z = Index(0, inf), Variable(), Variable()
    verdict = sip.verify(Model(z, [y * t**power + slow(t) <= z]), [0, level])
    assert verdict.guarantee == "none" and slow(verdict.t) > level


@pytest.mark.filterwarnings("ignore:Rounding limits")
@pytest.mark.parametrize("power", [1, 2, 3])
def test_leading_terms_that_cancel_at_infinity_prove_nothing_near_the_limit(power):
    t, x, y, z = Index(0, inf), Variable(), Variable(), Variable()
    model = Model(z, [x * t**power - y * t**power + t / (1 + t) <= z])
    near = sip.verify(model, [1, 1, 1 + 1e-12])
    assert near.guarantee == "checked" and "cancel" in near.reason
    assert sip.verify(model, [1, 1 + 1e-9, 2]).guarantee == "proved"
    result = sip.solve_exchange(Model(sup(abs(x * t**power + y - t**power - t / (1 + t)))))
    assert result.guarantee != "proved" or result.objective >= 0.5


def test_a_modulus_with_an_index_inside_a_domain():
    t, x = Index(0, 1), Variable()
    solved(Model(-x, [np.sqrt(1 - abs(x * t)) >= 0.5]), -0.75)
    solved(Model(-x, [np.log(8 - abs(x * t - 1)) >= 0]), -8)


@pytest.mark.parametrize(
    ("limit", "least"),
    [
        (lambda room: np.sqrt(room) >= 0, 0),
        (lambda room: room**1.5 <= 8, 0),
        (lambda room: entr(room) >= -9, 0),
        (lambda room: np.sqrt(room) >= 0.01, 1e-4),
        (lambda room: np.log(room) >= -15, np.exp(-15)),
    ],
)
def test_an_optimum_at_the_edge_of_a_domain_that_varies_with_the_index(limit, least):
    t, u, x, c = Index(0, 1), Index(0, 1), Variable(), Variable(4)
    solved(Model(x, [limit(x - np.sin(4 * t))]), 1 + least)
    solved(Model(x, [limit(x - np.sin(4 * t) * np.sin(3 * u))]), 1 + least)
    area, room = integral(powers(c, t)), powers(c, t) - np.sin(7 * t)
    plain = sip.solve_exchange(Model(area, [room >= least]), tol=1e-10)
    solved(Model(area, [limit(room)]), plain.objective)


def test_a_sup_inside_a_kink_that_varies_with_the_index():
    t, x, y, z = Index(0, 1), Variable(), Variable(), Variable()
    solved(Model(z, [np.exp(np.maximum(sup(x * t), y * t)) <= z, x >= 1, y >= 0]), np.e)
    solved(Model(z, [np.maximum(sup(x * t) + x * t - 1, 0) ** 2 <= z, x >= 1]), 1)
    with pytest.raises(ValueError, match="a larger sup could be better"):
        Model(z, [np.exp(np.maximum(-sup(x * t), y * t)) <= z])
