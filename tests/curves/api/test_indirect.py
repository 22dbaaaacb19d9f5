"""Data that are not point values, and a lambda that varies with t."""

import json

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import DATA
from scipy.interpolate import BSpline, PPoly

import splines
from splines import Bound, Equal, Integral

CASES = {c["name"]: c for c in json.loads((DATA / "reference_terms.json").read_text())}
T = np.linspace(0, 4, 17)
Y = np.sin(T) + 0.1 * np.random.default_rng(0).normal(size=17)
GRID = np.linspace(0, 4, 41)


@pytest.mark.parametrize("name", CASES)
def test_reference_optimum(name):
    case, kinds = (
        CASES[name],
        {"bounds": Bound, "equal": Equal, "integrals": Integral, "norms": splines.Norm},
    )
    options = case["options"] | {key: PPoly(**p) for key, p in case.get("ppoly", {}).items()}
    rules = [kind(**rule) for key, kind in kinds.items() for rule in case.get(key, ())]
    args = [x and tuple(x) for x in case["args"]] if case["call"] == "plan" else case["args"]
    curve = getattr(splines, case["call"])(*args, constraints=rules, **options)
    assert curve.guarantee == "proved" and curve.cost == pytest.approx(case["cost"], rel=1e-5)
    assert curve.cost * (1 - 1e-6) <= curve.lower_bound <= case["cost"] * (1 + 2e-6)


class Dense:
    """Penalised least squares in B-splines, whose knots repeat enough to hold the optimum."""

    def __init__(self, breaks, lam, degree=4):
        knots = np.concatenate([[0] * 3, np.repeat(breaks, degree - 1), [4] * 3])
        knots = knots[1:-1]
        self.basis = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
        nodes, weights = np.polynomial.legendre.leggauss(8)
        half = np.diff(breaks)[:, None] / 2
        t = (breaks[:-1, None] + half * (nodes + 1)).ravel()
        bends = self.basis(t, 2)
        self.penalty = bends.T * ((half * weights).ravel() * lam(t)) @ bends

    def fit(self, rows, y):
        """The curve on the grid, the cost, and the degrees of freedom."""
        solver = np.linalg.solve(rows.T @ rows + self.penalty, rows.T)
        c = solver @ y
        cost = np.sum((rows @ c - y) ** 2) + c @ self.penalty @ c
        return self.basis(GRID) @ c, cost, np.trace(rows @ solver)


def assert_agrees(curve, expected):
    np.testing.assert_allclose(curve(GRID), expected[0], atol=1e-6)
    assert curve.cost == pytest.approx(expected[1], rel=1e-6)
    assert curve.df == pytest.approx(expected[2], rel=1e-4)  # it comes from a difference quotient


@pytest.mark.parametrize("form", [np.array, sp.csr_array, sp.coo_matrix, np.ndarray.tolist])
@pytest.mark.parametrize("reach", [1, 4, 17])
def test_a_design_against_dense_least_squares(form, reach):
    design = np.random.default_rng(reach).normal(size=(17, 17))
    design *= np.abs(np.subtract.outer(range(17), range(17))) < reach
    dense = Dense(T, lambda _: 0.1)
    curve = splines.fit(T, design @ Y, design=form(design), lam=0.1)
    assert_agrees(curve, dense.fit(design @ dense.basis(T), design @ Y))
    np.testing.assert_allclose(curve.residuals, design @ (Y - curve(T)), atol=1e-10)


@pytest.mark.parametrize("width", [1, 3, 12])
def test_totals_against_dense_least_squares(width):
    start, end = np.append(T[:-width], T[:-1]), np.append(T[width:], T[1:])
    totals = np.cos(start) - np.cos(end) + 0.02 * np.random.default_rng(0).normal(size=len(end))
    dense = Dense(T, lambda _: 0.01)
    rows = dense.basis.antiderivative()(end) - dense.basis.antiderivative()(start)
    assert_agrees(splines.fit_totals(start, end, totals, lam=0.01), dense.fit(rows, totals))


def test_a_lambda_that_varies_against_dense_least_squares():
    lam = PPoly([[0.0, 0.2], [1e-3, 0.05]], [0, 1.9, 4])
    dense, curve = Dense(np.union1d(T, [1.9]), lam, 7), splines.fit(T, Y, lam=lam, tol=1e-10)
    assert_agrees(curve, dense.fit(dense.basis(T), Y))
    assert curve.lam(3.0) == lam(3.0)


def test_a_design_of_ones_chooses_the_plain_fit_and_its_band():
    t = np.linspace(0, 4, 60)
    y = np.sin(t) + 0.1 * (-1) ** (np.arange(60) ** 2 // 7)
    plain, indirect = splines.fit(t, y), splines.fit(t, y, design=np.eye(60))
    assert indirect.lam == pytest.approx(plain.lam, rel=0.05)
    np.testing.assert_allclose(indirect.band(GRID), plain.band(GRID), atol=0.02)


@pytest.mark.parametrize("shape", [None, "increasing"])
@pytest.mark.parametrize("kind", ["totals", "design"])
def test_the_default_finds_the_rate_and_the_band_covers_it(kind, shape):
    rng, covered = np.random.default_rng(1), []
    for _ in range(4):
        start = rng.uniform(0, 3.5, 80)
        end = np.minimum(start + rng.uniform(0.2, 1.5, 80), 4)
        start[0], end[-1], noise = 0, 4, 0.03 * rng.normal(size=80)
        if kind == "totals":
            totals = np.log(np.cosh(end - 2) / np.cosh(start - 2))
            curve = splines.fit_totals(start, end, totals + noise, shape=shape)
        else:
            design = 0.1 * ((start[:, None] <= GRID) & (end[:, None] >= GRID))
            curve = splines.fit(
                GRID, design @ np.tanh(GRID - 2) + noise, design=design, shape=shape
            )
        truth, (low, high) = np.tanh(GRID - 2), curve.band(GRID, draws=40, n_jobs=1)
        assert np.sqrt(np.mean((curve(GRID) - truth) ** 2)) < 0.05 and np.median(high - low) < 0.15
        covered.append((low <= truth) & (truth <= high))
    assert np.mean(covered) > 0.85


def test_totals_on_dates_are_a_rate_per_day():
    months = np.arange("2024-01", "2024-08", dtype="M8[M]").astype("M8[D]")
    rate = splines.fit_totals(months[:-1], months[1:], 2 * np.diff(months).astype(float), lam=1)
    assert rate(np.datetime64("2024-03-15")) == pytest.approx(2)


def test_a_missing_total_is_dropped_on_request():
    totals = np.where(np.arange(16) == 5, np.nan, Y[1:])
    curve = splines.fit_totals(T[:-1], T[1:], totals, lam=0.01, missing="drop")
    kept = splines.fit_totals(*(np.delete(x, 5) for x in (T[:-1], T[1:], totals)), lam=0.01)
    assert curve.dropped == 1 and curve.cost == pytest.approx(kept.cost)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: splines.fit(T, Y, design=np.eye(16)), r"shape \(17, 17\), not \(16, 16\)"),
        (lambda: splines.fit(T, Y, design=np.zeros((17, 17))), "all zero"),
        (lambda: splines.fit(T, Y, design=np.full((17, 17), np.nan)), "design"),
        (lambda: splines.fit(T, Y, design=np.ones((17, 17)), lam=1), "Too few points"),
        (lambda: splines.fit(T, Y[1:], design=np.diff(np.eye(17)).T, lam=1), "Too few points"),
        (lambda: splines.fit_totals(T, T[1:], Y), "one length"),
        (lambda: splines.fit_totals(T, np.where(T == 1, 1, T + 1), Y), "row 4.*does not end"),
        (
            lambda: splines.fit_totals(T, np.where(T == 1, np.nan, T + 1), Y),
            "end is missing.*row 4",
        ),
        (lambda: splines.fit_totals(T, T + 1, 1 + Y**2, loss="poisson"), "not linear"),
        (lambda: splines.fit(T, Y, lam=PPoly([[-1], [3]], [0, 4])), "positive at every t"),
        (lambda: splines.fit(T, Y, lam=PPoly([[1], [-4], [4]], [0, 4])), "positive at every t"),
        (lambda: splines.fit(T, Y, lam=np.exp), "must be a scipy PPoly"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
