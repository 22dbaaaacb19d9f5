"""Bad input raises an error that names the argument."""

import control
import numpy as np
import pytest

import sip
import splines
from splines import Bound, Equal

GOOD = {"t": [0, 1, 2, 3], "y": [0, 1, 1, 2], "lam": 0.1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [0, 1, np.inf, 2]}, "y is infinite at row 2"),
        ({"y": [0, 1, 2]}, "y must have one row for each of the 4"),
        ({"y": ["a", "b", "c", "d"]}, "y must be real numbers"),
        ({"y": [0, 1j, 1, 2]}, "y must be real numbers"),
        ({"t": [[0, 1], [2, 3]]}, "t must be a non-empty list"),
        ({"t": [], "y": []}, "t must be a non-empty list"),
        ({"t": [1, 1, 1, 1]}, "too few distinct points to fix x0"),
        ({"t": [1, 1, 1, 1], "domain": (0, 2)}, "Too few points to fix x0"),
        ({"system": ([1], [1, 0, 0, 0, 0, 0])}, "Too few points to fix x0"),
        ({"system": ([1], [1, 0, np.pi**2])}, "Too few points to fix x0"),
        ({"weights": [1, -1, 1, 1]}, "weights is negative at row 1"),
        ({"weights": [1, 1]}, "weights must have one value for each"),
        ({"weights": [0, 0, 0, 0]}, "weights of zero"),
        ({"weights": [1, np.nan, 1, 1]}, "weights is missing"),
        ({"y": [0, 1e200, 2e200, 3e200]}, "range of y is too far from 1"),
        ({"t": [0, 1e120, 2e120, 3e120]}, "range of t.* is too far from 1"),
        ({"lam": 0}, "lam must be a positive number"),
        ({"lam": np.nan}, "lam holds NaN"),
        ({"shape": "rising"}, "shape 'rising' is unknown; choose from increasing"),
        ({"shape": "convex", "system": ([1], [1, 1])}, "above the relative degree, 1"),
        ({"constraints": [Bound(0, nu=3)]}, "nu=3 is above the relative degree, 2"),
        ({"system": ([1, 0], [1, 1])}, "system must be strictly proper"),
        ({"system": ([[0]], [1], [1], [1])}, "system must be strictly proper"),
        ({"system": ([0], [1, 1])}, "numerator is zero"),
        ({"system": ([1], [1, np.nan])}, "system: den holds NaN"),
        ({"system": (np.eye(2), [1, 1, 1], [1, 0])}, "system: B must have shape"),
        ({"system": "cubic"}, "system must be"),
        ({"system": control.tf([1], [1, -1], 0.1)}, "discrete-time"),
        ({"system": ([1], [1] + [0] * 70)}, "70 states and the limit is 64"),
        ({"system": ([1], [1, 1e9, 0])}, "the limit is 300000"),
        ({"y": np.ones((4, 2)), "system": ([1], [1, 0])}, "2 column.*1 output"),
        ({"domain": (3, 0)}, "domain must be"),
        ({"constraints": [Equal(9, 0)]}, "Equal: t = 9 lies outside the domain"),
        ({"constraints": [Equal([0, 1], [1, 2, 3])]}, "Equal: value must be"),
        ({"constraints": [Bound(0, on=(2, 1))]}, "Bound: on must be"),
        ({"constraints": [Bound(0, output=1)]}, "output must be an index below 1"),
        ({"constraints": [Bound(np.sin)]}, "nothing can be proved about an arbitrary function"),
        ({"constraints": ["increasing"]}, "constraints must be a list of Bound and Equal"),
        ({"x0": [0]}, r"x0 must have shape \(2,\)"),
        ({"basis": "bspline"}, "basis must be"),
        ({"backend": "magic"}, "backend 'magic' is unknown.*riccati.*piqp"),
        ({"missing": "zero"}, "missing must be"),
        ({"tol": 0}, "tol must be"),
        (
            {"t": np.broadcast_to(0.0, 10**8), "y": np.broadcast_to(0.0, 10**8)},
            "limit is 20,000,000",
        ),
    ],
)
def test_fit(change, message):
    with pytest.raises(ValueError, match=message):
        splines.fit(**GOOD | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Bound(), "needs lower, upper or both"),
        (lambda: Bound(2, 1), "leave no room"),
        (lambda: Bound(np.nan), "lower must be one number"),
        (lambda: Bound(0, nu=0.5), "nu must be a whole number"),
        (lambda: Bound(0, on=3), "on must be"),
        (lambda: Equal(0, np.nan), "value holds NaN"),
        (lambda: splines.plan(None, domain=(0, 1), constraints=[Equal(0, 1)]), "fix x0"),
        (lambda: splines.fit(**GOOD)(np.nan), "t holds NaN"),
        (lambda: splines.fit(**GOOD)(1, -1), "nu must be"),
        (lambda: splines.fit(**GOOD).band(1, level=95), "level must be"),
    ],
)
def test_other_calls(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_an_unknown_option():
    with pytest.raises(TypeError, match="lambda_"):
        splines.fit(**GOOD, lambda_=1)


@pytest.mark.parametrize("basis", ["full", "representer"])
@pytest.mark.parametrize(
    "constraints",
    [
        [Equal([0, 3], [1, 0])],
        [Bound(upper=1), Bound(lower=1.001, on=(1, 2))],
        [Bound(upper=-1e-3, nu=1)],
    ],
)
def test_conflicting_constraints(constraints, basis):
    with pytest.raises(sip.InfeasibleError):
        splines.fit(**GOOD, shape="increasing", constraints=constraints, basis=basis)
