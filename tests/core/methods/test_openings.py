"""Multiple exchange and the central path: their optima and rounds, and when they give way."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from scipy.optimize import minimize
from scipy.signal import freqz, remez

import sip


def minimax(size, bands, **options):
    """The cosine series with the least weighted error, for bands (low, high, gain, weight)."""
    rows, worst = np.eye(size, size + 1), np.outer(np.eye(size)[0], np.eye(size + 1)[size])
    families = [
        sip.TrigonometricFamily(s * w * rows - worst, None, s * w * gain, (np.pi * a, np.pi * b))
        for a, b, gain, w in bands
        for s in (1, -1)
    ]
    return sip.SemiInfiniteQP(None, np.eye(size + 1)[size], families, **options)


FILTERS = {
    "low pass": (151, [(0, 0.3, 1, 1), (0.33, 1, 0, 1)]),
    "weighted": (81, [(0, 0.5, 0, 30), (0.55, 1, 1, 1)]),
    "band pass": (101, [(0, 0.2, 0, 1), (0.24, 0.5, 1, 1), (0.54, 1, 0, 1)]),
}


@pytest.mark.parametrize(("size", "bands"), FILTERS.values(), ids=FILTERS)
def test_a_long_filter_keeps_few_points_and_matches_remez(size, bands):
    result, (low, high, gains, weights) = (
        sip.solve_exchange(minimax(size, bands)),
        np.transpose(bands),
    )
    taps = remez(
        2 * size - 1, np.ravel([low, high], "F"), gains, weight=weights, fs=2, grid_density=64
    )
    theirs = max(
        w * np.abs(np.abs(freqz(taps, worN=np.linspace(a, b, 20_000), fs=2)[1]) - gain).max()
        for a, b, gain, w in bands
    )
    assert result.guarantee == "proved" and result.gap <= 1e-8
    assert 0.99 * theirs < result.objective <= theirs
    assert max(one.rows for one in result.history) < 1.1 * size


def test_multiple_exchange_serves_a_black_box():
    """Bernstein's constant: the best error for |t| at degree n tends to 0.28017 / n."""
    size = 51
    families = [
        sip.AffineFamily(
            lambda t, s=s: np.c_[
                s * chebyshev.chebvander(t, 2 * size - 2)[:, ::2], -np.ones(len(t))
            ],
            lambda t, s=s: s * t,
        )
        for s in (1, -1)
    ]
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, np.eye(size + 1)[size], families))
    assert 100 * result.objective == pytest.approx(0.28017, abs=1e-4)
    assert max(one.rows for one in result.history) < 1.1 * size


@pytest.mark.parametrize("ordinary", ["equality", "bounds"])
def test_ordinary_constraints_give_what_a_backend_gives(ordinary):
    options = {"A": [[1.0] * 61 + [0]], "b": [1.0]}
    if ordinary == "bounds":
        options = {"lb": [-0.03] * 61 + [0], "ub": [1.0] * 62}
    problem = minimax(61, [(0, 0.3, 1, 1), (0.36, 1, 0, 1)], **options)
    ours, other = sip.solve_exchange(problem), sip.solve_exchange(problem, backend="piqp")
    assert ours.guarantee == "proved" and ours.objective == pytest.approx(other.objective, rel=2e-8)


def test_a_stopped_opening_has_a_true_bound():
    problem = minimax(*FILTERS["low pass"])
    with pytest.raises(sip.ConvergenceError) as stop:
        sip.solve_exchange(problem, max_rounds=2)
    assert 0 < stop.value.best.lower_bound < sip.solve_exchange(problem).objective


def test_conflicts_and_rays_are_still_found():
    with pytest.raises(sip.InfeasibleError):
        sip.solve_exchange(minimax(*FILTERS["weighted"], ub=[np.inf] * 81 + [1e-6]))
    circle = sip.NormFamily(lambda t: np.tile([1, 1j, 0], (len(t), 1)), 0, 0, c=[0, 0, 1])
    with pytest.raises(sip.UnboundedError):
        sip.solve_exchange(sip.SemiInfiniteQP(None, [2, 0, 1], circle))


def test_a_degenerate_filter_on_boxes_takes_few_rounds():
    def basis(radius, angle):
        x, y = (np.cos(np.outer(radius * f(angle), range(4))) for f in (np.cos, np.sin))
        return (x[:, :, None] * y[:, None, :]).reshape(len(radius), -1)

    families = [
        sip.AffineFamily(
            lambda t, s=s: np.c_[s * basis(*t.T), -np.ones(len(t))],
            s * gain,
            [radii, (0, np.pi / 2)],
        )
        for gain, radii in ((1, (0, 1.2)), (0, (1.9, 3.1)))
        for s in (1, -1)
    ]
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, np.eye(17)[-1], families))
    assert result.guarantee == "checked" and result.gap <= 1e-8 and len(result.history) < 25


@pytest.mark.parametrize("copies", [1, 2])
def test_a_complex_approximation_with_a_known_error(copies):
    """On the unit circle, 1 / (z - a) is a^-n / (a^2 - 1) from the polynomials of degree n."""
    a, n = 1.5, 12

    def rows(t):
        return np.c_[np.tile(np.exp(1j * np.outer(t, range(n + 1))), copies), 0 * t]

    worst = np.eye(copies * (n + 1) + 1)[-1]
    error = sip.NormFamily(rows, lambda t: 1 / (np.exp(1j * t) - a), 0, (0, np.pi), c=worst)
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, worst, error))
    assert result.lower_bound <= a**-n / (a**2 - 1) <= result.objective
    assert result.gap <= 1e-8 and len(result.history) < 15


def test_a_direction_longer_than_one_proves_no_more():
    from sip._check.bound import Bound
    from sip._check.measure import Measure
    from sip._problem.family import Atoms
    from sip._problem.problem import read

    disc = sip.NormFamily(lambda t: np.tile([1, 1j], (len(t), 1)), 0, 1)
    program = read(sip.SemiInfiniteQP(np.eye(2), [-3, 0], disc))
    for length in (1.0, 10.0):
        atoms = Atoms(0, np.zeros((1, 1)), np.zeros(1, int), np.array([2 / length]))
        atoms = atoms._replace(directions=np.array([[length, 0.0]]))
        value = Bound(program, Measure(np.array([1.0, 0]), (atoms,), {})).value
        assert value <= -2.5 and (length > 1 or value == pytest.approx(-2.5))


@pytest.mark.parametrize(("n", "optimum"), [(20, -2.629359), (30, -3.0376)])
def test_an_entropy_whose_unknowns_run_down_to_their_bounds(n, optimum):
    """The optimum for 30 is CVXPY's, on 300 points."""
    laplace = sip.AffineFamily(
        lambda t: np.c_[np.exp(-np.outer(t, np.arange(n) / (n - 1))), 0 * t],
        lambda t: np.exp(-0.65 * t + 0.012 * t * t),
        (0.5, 12),
    )
    entropy = sip.NonlinearFamily(
        lambda x, t: np.full(len(t), x[:-1] @ np.log(x[:-1]) - x[-1]),
        (0, 1),
        lambda x, t: np.tile(np.r_[np.log(x[:-1]) + 1, -1], (len(t), 1)),
        convex=True,
    )
    limits = {"A": [[1] * n + [0]], "b": [1], "lb": [1e-12] * n + [-np.inf]}
    result = sip.solve_exchange(
        sip.SemiInfiniteQP(None, np.eye(n + 1)[n], [laplace, entropy], **limits)
    )
    assert result.objective == pytest.approx(optimum, abs=1e-6) and result.gap <= 1e-8


def test_a_zero_on_a_box_is_reached_in_few_rounds():
    """``theta r^2 >= 2 x y - r^4`` binds only in the limit at the origin, along the diagonal."""
    rows, limit = np.zeros((5, 5, 1)), np.zeros((5, 5))
    rows[2, 0] = rows[0, 2] = 1
    limit[1, 1], limit[2, 2], limit[4, 0], limit[0, 4] = 2, -2, -1, -1
    family = sip.PolynomialFamily(rows, None, [(-0.4, 0.7), (-0.5, 0.3)], lower=limit)
    result = sip.solve_exchange(sip.SemiInfiniteQP(np.eye(1), [0], family))
    assert result.theta[0] == pytest.approx(1, abs=1e-7) and len(result.history) < 12


@pytest.mark.parametrize("box", [[(-0.5, 0.5)] * 2, [(-0.4, 0.6), (-0.5, 0.3)]])
def test_a_lyapunov_function_is_decided_where_its_constraints_vanish(box):
    """V = a y^2 + b x y + c x^2 for x' = -y, y' = x - y + x^2 y.

    The limits bind as they near the origin, where each says that a 2 by 2 matrix is semidefinite.
    """
    a, b, c = np.eye(3)
    value, rate, square = np.zeros((3, 3, 3)), np.zeros((4, 3, 3)), np.zeros((3, 3))
    value[0, 2], value[1, 1], value[2, 0], square[2, 0], square[0, 2] = a, b, c, 1, 1
    rate[0, 2], rate[1, 1], rate[2, 0] = -2 * a - b, 2 * a - b - 2 * c, b
    rate[2, 2], rate[3, 1] = 2 * a, b
    families = [
        sip.PolynomialFamily(value, None, box, lower=square),
        sip.PolynomialFamily(rate, -0.1 * square, box),
    ]
    result = sip.solve_exchange(sip.SemiInfiniteQP(np.eye(3), np.zeros(3), families))

    def least_eigenvalues(theta):
        forms = value @ theta - square, -(rate @ theta)[:3] - 0.1 * square
        matrices = [[[f[2, 0], f[1, 1] / 2], [f[1, 1] / 2, f[0, 2]]] for f in forms]
        return np.linalg.eigvalsh(matrices)[:, 0]

    limits = {"type": "ineq", "fun": least_eigenvalues}
    exact = minimize(lambda x: x @ x / 2, [2, -1, 3], constraints=limits, tol=1e-13).fun
    assert result.guarantee != "none" and result.objective == pytest.approx(exact, rel=1e-7)
    assert least_eigenvalues(result.theta).min() > -1e-8
