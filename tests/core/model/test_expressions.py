"""Expressions have NumPy's values and shapes, and mistakes are refused where they are made."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import special
from scipy.interpolate import BSpline

import sip

RNG = np.random.default_rng(0)
VALUES = (
    RNG.uniform(0.2, 0.9, 3),
    RNG.normal(size=(2, 3)),
    RNG.normal(size=3) + 1j * RNG.normal(size=3),
)
M, GRID = RNG.normal(size=(3, 3)), np.array([0.15, 0.4, 0.8])

# Of a positive vector, a matrix, a complex vector and an index.
FORMULAS = """
x + X * t - 2 | (1 - x) / (t + X**2) | -x ** np.arange(3) | t ** np.array([-1, 0.5, 0, 2])
2.0**x | x**t | X @ x | x @ M | M @ (x * t) | X @ M @ X.T | x @ x | z @ z | z @ z.conj()
np.stack([X, X * t]) @ x | x @ np.stack([M, 2 * M]) | X @ np.stack([M * t, M]) | X[1, ::-1]
X[:, None] * x[:, None] | x[[0, 0, 2]] | X[M[:2] > 0] | z * z[::-1] | z / (z + t) | 1 / (1j * t)
z**3 | (t + 1j) ** np.arange(-2, 4) | (1j * t) ** np.arange(5) | np.exp(1j * t) ** -np.arange(4)
abs(z) | abs(z) ** 2 | abs(X) ** 1.5 | z.real - z.imag | x.imag | np.exp(z * t) | np.cos(z)
np.sin(z) | np.cosh(z) | np.sinh(z) | 2 ** (1j * t) | np.exp2(x) | np.log2(x) | np.log10(x)
np.square(z) | np.reciprocal(x) | np.hypot(x, t) | np.radians(t) | np.maximum(X, t)
np.minimum(x, 0.5) | np.clip(X, -0.5, t) | np.clip(X, None, 0) | np.logaddexp(x, X) | np.sum(X)
X.sum(0) | np.sum(X, axis=-1, keepdims=True) | X.mean(axis=1) | np.prod(z) | np.max(X)
np.max(X * t) | X.min(axis=1) | np.max(np.tile(x, 3) * t) | np.linalg.norm(z) | np.linalg.norm(X)
np.linalg.norm(X, axis=0) | np.linalg.norm(z, 1) | np.linalg.norm(x * t, np.inf)
np.linalg.norm(x, 3) | np.dot(X, x) | np.dot(2, x) | np.vdot(z, z * t) | np.inner(X, X)
np.outer(t, x) | np.kron(X, x) | np.tensordot(X, M, 1) | np.multiply.outer(x, X) | np.trace(M * x)
np.diff(X) | np.diff(X, axis=0) | np.diff(x, 2) | np.cumsum(X) | np.cumsum(X, axis=0)
np.convolve(x, z) | np.convolve([1, t], x) | np.polyval(x, t) | np.polyval([1, 2, 3], 1j * t)
np.vander(x, 2) | np.concatenate([x, [1, t], z]) | np.hstack([t, x]) | np.vstack([x, X])
np.column_stack([x, X.T]) | np.append(x, t) | np.pad(x, (1, 2)) | X.reshape(3, 2) | X.ravel()
np.flip(X, 1) | np.roll(x, 1) | np.repeat(x, 2) | np.diag(x) | np.triu(X)
np.array([1, t, t**2]) @ x | x @ [1, t, t * t] | sum(x[k] * t**k for k in range(3))
x * np.log(x) | -x @ np.log(x) | np.polynomial.polynomial.polyval(t, x)
np.polynomial.Polynomial([1, 2, 3])(t) | special.xlogy(x, x) | special.xlogy(x, t)
special.rel_entr(x, t) | special.kl_div(x, t) | special.ndtr(X) | special.log_expit(X)
np.sinc(X) | np.float_power(x, 2) | np.sqrt(x @ x)
z[:, None] @ z.conj()[None] | z * z.conj() | special.xlogy(x[:, None], x[None]) | np.inner(x, 2.0)
np.dot(x, b=M)
"""


@pytest.fixture(scope="module")
def solved():
    variables = sip.Variable(3), sip.Variable((2, 3)), sip.Variable(3, complex=True)
    fixed = [variable == value for variable, value in zip(variables, VALUES, strict=True)]
    return variables, sip.solve_exchange(sip.Model(0, fixed))


@pytest.mark.parametrize(
    "formula", [f.strip() for f in FORMULAS.strip().replace("\n", "|").split("|")]
)
def test_values_and_slopes_are_numpys(formula, solved):
    (variables, result), t = solved, sip.Index(0.1, 1)
    function = eval(f"lambda x, X, z, t: {formula}", {"np": np, "special": special, "M": M})
    expression = function(*variables, t)
    if not isinstance(expression, sip.Expression):
        expression = np.stack([*np.ravel(expression)]).reshape(np.shape(expression))

    def exact(points):
        return np.array([function(*VALUES, point) for point in points])

    assert expression.shape == exact(GRID).shape[1:]
    np.testing.assert_allclose(result.evaluate(expression, {t: GRID}), exact(GRID), 1e-12, 1e-14)
    np.testing.assert_allclose(result[expression.at({t: GRID})], exact(GRID), 1e-12, 1e-14)
    slopes = (exact(GRID + 1e-6) - exact(GRID - 1e-6)) / 2e-6
    np.testing.assert_allclose(result.evaluate(expression.diff(t), {t: GRID}), slopes, 1e-6, 1e-8)


@pytest.mark.parametrize("order", range(4))
def test_bases_are_scipys(order, solved):
    t, grid, result = sip.Index(2, 5), np.linspace(2, 5, 50), solved[1]
    waves, splines = (e.diff(t, order) if order else e for e in (t.chebyshev(6), t.bsplines(7)))
    exact = [np.polynomial.Chebyshev.basis(k, (2, 5)).deriv(order)(grid) for k in range(6)]
    np.testing.assert_allclose(result.evaluate(waves, {t: grid}).T, exact, atol=1e-11)
    exact = BSpline(np.pad(np.linspace(2, 5, 5), 3, "edge"), np.eye(7), 3)(grid, order)
    np.testing.assert_allclose(result.evaluate(splines, {t: grid}), exact, atol=1e-12)
    np.testing.assert_allclose(result[splines.at({t: 5})], exact[-1], atol=1e-12)
    with pytest.raises(ValueError, match="only for t from 2 to 5"):
        result.evaluate(waves, {t: 6})


def test_indices_broadcast_and_come_before_the_entries(solved):
    (x, _, _), result = solved
    u, v = sip.Index(0, 1), sip.Index(0, 1)
    values = result.evaluate(x * u + v, {u: GRID[:, None], v: GRID[:2]})
    np.testing.assert_allclose(values, VALUES[0] * GRID[:, None, None] + GRID[:2, None])
    assert result[sip.sup(x * u - u**2)] == pytest.approx(VALUES[0].max() ** 2 / 4)
    np.testing.assert_allclose(
        result[sip.integral(np.exp(x * u) * v)], np.expm1(VALUES[0]) / VALUES[0] / 2
    )
    mixed = (x[0] * u + sip.sup(x * v)) ** 2 + (u + sip.integral(v)) ** np.arange(2)
    exact = (VALUES[0][0] * GRID[:, None] + VALUES[0].max()) ** 2 + np.vander(GRID + 0.5, 2, True)
    np.testing.assert_allclose(result[mixed.at({u: GRID})], exact)
    np.testing.assert_allclose(result[x @ sp.csr_array(M)], VALUES[0] @ M)


def test_a_black_box_may_be_complex_and_have_a_shape(solved):
    def black_box(points):
        return np.exp(1j * np.multiply.outer(points, M))

    t = sip.Index(0, 1)
    np.testing.assert_allclose(
        solved[1].evaluate((2 * t).map(black_box), {t: GRID}), black_box(2 * GRID)
    )


def test_a_sum_of_thousands_of_terms_is_not_too_deep():
    t, x = sip.Index(0, 1), sip.Variable(3)
    total = sum(x[k % 3] * (t + k / 3000) ** (k % 3) for k in range(3000))
    result = sip.solve_exchange(sip.Model(x[0], [total >= 1000, x[1:] == 0]))
    assert (result.guarantee, result.objective) == ("proved", pytest.approx(1))


t, x = sip.Index(0, 1, name="angle"), sip.Variable(3, name="gain")

MISTAKES = {
    "chained comparison": lambda: 0 <= x[0] * t <= 1,
    "neither true nor false": lambda: max(x[0], t) if x[0] <= t else 0,
    "cannot be strict": lambda: x < 1,
    "be strict": lambda: np.ones(3) > x,
    r"\(3,\) and \(4,\) do not broadcast": lambda: x + np.ones(4),
    r"\(3,\) and \(2,\) do not broadcast": lambda: x <= [1, 2],
    "do not fit a matrix product": lambda: x @ np.ones(4),
    r"gamma is not supported.*map": lambda: special.gamma(t),
    r"interp is not supported.*map": lambda: np.interp(t, [0, 1], [0, 1]),
    r"sum with dtype is not supported": lambda: np.sum(x, dtype=int),
    r"`math`.*map": lambda: math.sin(t),
    "% and //": lambda: t % 1,
    r"a = a \+ e": lambda: np.zeros(3).__iadd__(x),
    "needs a real expression": lambda: np.exp(1j * t) <= 1,
    "log needs a real": lambda: np.log(1j * t),
    "whole powers": lambda: (1j * t) ** 0.5,
    "NaN": lambda: x + np.nan,
    "divided by zero": lambda: x / 0,
    "takes numbers": lambda: x + "1",
    "for every angle": lambda: x[0] == t,
    "Nothing can meet": lambda: x >= np.inf,
    "is used as a number": lambda: (t <= 1) * x,
    "on no variable": lambda: (x[0] >= t).where(x[1] <= t),
    "where takes inequalities": lambda: (x[0] >= t).where(True),
    "diff needs an Index": lambda: (x * t).diff(x),
    "has no derivative": lambda: t.map(np.sin).diff(t),
    "indices alone": lambda: x[0].map(np.sin),
    "np.vectorize": lambda: t.map(math.sin),
    "along the first axis": lambda: t.map(lambda s: np.ones(2)),
    "from 0 to 1": lambda: (x * t).at({t: 2}),
    "finite width": lambda: sip.Index(0, np.inf).chebyshev(3),
    "degree must": lambda: t.bsplines(3),
    "lower <= upper": lambda: sip.Index(1, 0),
    "depends on another index": lambda: sip.Index(0, t),
    "positive integer": lambda: sip.Variable(2.5),
    "20,000 unknowns": lambda: sip.Variable((10**6, 10**6)),
    "50,000,000 entries": lambda: np.tile(x, 3000)[:, None] * np.ones(9000),
    "function trace is not": lambda: np.linalg.trace(np.outer(x, x)),
    "used up": lambda: (sip.sup(x * t) <= 1).where(t <= 0.5),
    "would apply to every entry": lambda: (x * t <= 1).where(t <= np.ones(3)),
    "holds a sup": lambda: sip.Model(sip.integral(t * sip.sup(x * sip.Index(0, 1)))),
    "NaN or infinite": lambda: sip.Model(x @ x + sip.sup(sip.Index(0, np.inf))),
    "leave out angle": lambda: sip.sup(x * t, t),
    r"where\(a, b\)": lambda: (t >= 0.2) & (t <= 0.4),
    "values for every index": lambda: (t * sip.Index(0, 1)).at({t: [0, 1]}),
    "has none": lambda: sip.integral(x),
    "index angle. Take sip.sup": lambda: sip.Model(x[0] * t),
    r"not of shape \(3,\)": lambda: sip.Model(x),
    "objective needs a real": lambda: sip.Model(1j * x[0]),
    "objective comes first": lambda: sip.Model(x[0] >= 0),
    r"constraints\[1\] must be a comparison": lambda: sip.Model(x[0], [x >= 0, x[0] - t]),
    "settled at once": lambda: sip.Model(x[0], [1 <= 2]),
    "from sip.Variable": lambda: sip.Model(1, [t <= 2]),
    "larger sup could be better": lambda: sip.Model(-sip.sup(x * t)),
    "kink that moves": lambda: sip.Model(sip.integral(abs(x[0] - t))),
    "converge near angle = ": lambda: sip.Model(x[0] * sip.integral(1 / t)),
    "No point was found": lambda: sip.Model(x[0], [(x[0] >= t).where(t >= 2)]),
    "limit is 6": lambda: sip.Model(x[0], [x[0] >= sum(sip.Index(0, 1) for _ in range(7))]),
    "2,000 families": lambda: sip.Model(x[0], [x[0] >= t * np.arange(5000)]),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_is_named_at_once(words):
    with pytest.raises(ValueError, match=words):
        MISTAKES[words]()


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (lambda t: np.tan(2 * t), "pole at angle = 0.785398163"),
        (lambda t: -1 / (t - 0.3) ** 2, "pole at angle = 0.3"),
        (lambda t: -1 / (t * t - 0.6 * t + 0.09), r"pole at angle = 0.(3|2999999)"),
        (lambda t: 1 / np.sin(7 * t + 1), "pole at angle = 0.305941808|0.754740758"),
        (lambda t: np.log(t), "pole at angle = 0"),
        (lambda t: np.sin(t) / t, "pole at angle = 0"),
        (lambda t: np.sqrt(0.9 - t), "sqrt is not defined at angle = (1|0.9)"),
        (
            lambda t: np.sqrt((t - 0.3137) ** 2 - 1e-12),
            "sqrt is not defined at angle = 0.313(7|699)",
        ),
        (lambda t: np.arcsin(2 * t), "arcsin is not defined"),
    ],
)
def test_a_pole_or_an_undefined_value_names_its_place(formula, words):
    with pytest.raises(ValueError, match=words):
        sip.Model(x[0], [x[0] >= formula(t)])


@pytest.mark.parametrize(
    ("formula", "greatest"),
    [
        (lambda t: 1 / ((t - 0.3) ** 2 + 1e-12), 1e12),
        (lambda t: 1 / (t * t - 0.6 * t + 0.0901), 1e4),
        (lambda t: np.sqrt(t - t * t), 0.5),
        (lambda t: np.sqrt(np.sin(np.pi * t)), 1),
        (lambda t: -np.log(t + 1e-200), 200 * np.log(10)),
        (lambda t: np.tan(1.57 * t), np.tan(1.57)),
        (lambda t: special.entr(t), 1 / np.e),
        (lambda t: -t * np.log(t), 1 / np.e),
    ],
)
def test_what_only_comes_near_is_no_pole(formula, greatest):
    result = sip.solve_exchange(sip.Model(x[0], [x[0] >= formula(t)]))
    assert (result.guarantee, result.objective) == ("proved", pytest.approx(greatest, rel=1e-7))
