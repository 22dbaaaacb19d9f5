"""Bad input, and problems without a solution."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from core.cases import above, powers

import sip

LINE = sip.AffineFamily(powers(2), 1)
ABOVE_TAN = above(np.tan, 3).families


def band(width, scale=1.0):
    """No line is within less than 1/8 of t**2 on [0, 1]."""
    roof = sip.AffineFamily(
        lambda t: scale * powers(2)(t), lambda t: scale * (t * t + width), name="roof"
    )
    floor = sip.AffineFamily(powers(2), None, lower=lambda t: t * t - width, name="floor")
    return sip.SemiInfiniteQP(np.eye(2), [0, 1], [roof, floor])


@pytest.mark.parametrize("short", [0.1, 1e-6])
def test_infeasibility_names_the_conflict_and_the_least_relaxation(short):
    with pytest.raises(sip.InfeasibleError, match="roof at t") as caught:
        sip.solve_exchange(band(1 / 8 - short))
    error = pickle.loads(pickle.dumps(caught.value))
    assert [name for name, _ in error.conflict] == ["roof", "floor", "floor"]
    assert [t for _, t in error.conflict] == pytest.approx([0.5, 0, 1], abs=1e-4)
    assert error.relaxation == pytest.approx(short, rel=1e-6)
    assert sip.solve_exchange(band(1 / 8 - short + 1.001 * error.relaxation)).max_violation == 0


@pytest.mark.parametrize("scale", [1e-10, 1e10])
def test_infeasibility_between_families_of_very_different_sizes(scale):
    with pytest.raises(sip.InfeasibleError) as caught:
        sip.solve_exchange(band(0.1, scale))
    assert caught.value.relaxation == pytest.approx(0.05 * scale / (1 + scale), rel=1e-4)


@pytest.mark.parametrize(
    ("constraints", "names", "relaxation"),
    [
        ({"ub": 0.1}, ["families[0]", "ub[0]", "ub[1]", "ub[2]"], np.tan(1) - 0.3),
        ({"A": [[1, 1, 0], [2, 2, 0]], "b": [1, 3]}, ["A[0]", "A[1]"], 1 / 3),
        ({"lb": 1, "ub": [0, 2, 2]}, ["lb[0]", "ub[0]"], 1 / 2),
        ({"G": [[0, 0, 0]], "h": [-1]}, ["G[0]"], 1),
    ],
)
def test_conflicts_with_ordinary_constraints(constraints, names, relaxation):
    with pytest.raises(sip.InfeasibleError) as caught:
        sip.solve_exchange(sip.SemiInfiniteQP(None, [1, 1 / 2, 1 / 3], ABOVE_TAN, **constraints))
    assert [name for name, _ in caught.value.conflict] == names
    assert caught.value.relaxation == pytest.approx(relaxation)


@pytest.mark.parametrize(
    ("P", "q"),
    [(None, [1, 0.5, 0.2499]), (np.diag([1, 1, 0]), [0, 0, -1e-6]), (np.ones((3, 3)), [0, 1, -1])],
)
def test_unbounded(P, q):
    with pytest.raises(sip.UnboundedError):
        sip.solve_exchange(sip.SemiInfiniteQP(P, q, ABOVE_TAN))


def test_infeasible_is_not_mistaken_for_unbounded():
    family = sip.AffineFamily(
        lambda t: np.outer(t**0, [1, 0]), lambda t: (t - 0.31) ** 2, lower=1e-7
    )
    with pytest.raises(sip.InfeasibleError):
        sip.solve_exchange(sip.SemiInfiniteQP(None, [0, -1], family))


def test_a_distant_optimum_is_not_mistaken_for_unbounded():
    result = sip.solve_exchange(sip.SemiInfiniteQP(1e-14 * np.eye(3), [-1, 0, 0], ABOVE_TAN))
    assert result.objective == pytest.approx(-0.5e14)


def raises_late(t):
    if (t > 0.75).any():
        raise KeyError("no table there")
    return t


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (sip.AffineFamily(lambda t: powers(2)(t).T, 1), r"a\(t\) of families\[1\].*t = 0.*shape"),
        (sip.AffineFamily(powers(3), 1, name="wide"), r"a\(t\) of wide.*shape"),
        (sip.AffineFamily(lambda t: None, 1), "real numbers"),
        (sip.AffineFamily(powers(2), lambda t: t[:, None]), r"b\(t\) of families\[1\]"),
        (sip.AffineFamily(powers(2), lambda t: np.sqrt(0.5 - t)), "NaN or infinity at t = 0.50"),
        (sip.AffineFamily(powers(2), None, lower=np.log), r"lower\(t\).*infinity at t = 0;"),
        (sip.AffineFamily(lambda t: powers(2)(1j * t), 1), "complex values at t = 1"),
        (sip.AffineFamily(powers(2), raises_late), "raised KeyError at t = 0.75"),
        (sip.NonlinearFamily(lambda x, t: x[0]), r"g\(theta, t\) of families\[1\].*shape"),
        (sip.NonlinearFamily(lambda x, t: np.log(x[0] - t)), "NaN or infinity at t = 0"),
    ],
)
@pytest.mark.parametrize(
    "use",
    [
        sip.solve_exchange,
        lambda p: sip.solve_uniform(p, intervals=9),
        lambda p: sip.verify(p, [0, 0]),
    ],
)
def test_a_bad_function_is_named_with_the_point(use, family, message):
    with pytest.raises(ValueError, match=message):
        use(sip.SemiInfiniteQP(np.eye(2), [0, 0], [LINE, family]))


def test_a_bad_jacobian_is_named():
    family = sip.NonlinearFamily(lambda x, t: x[0] - t, jac=lambda x, t: x)
    with pytest.raises(ValueError, match=r"jac\(theta, t\) of families\[0\].*shape"):
        sip.solve_exchange(sip.SemiInfiniteQP(np.eye(2), [0, 0], family))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"P": [[1, 0], [0, -1e-3]]}, "P is not positive semidefinite"),
        ({"P": [[1e-20, 2], [2, 1e20]]}, "P is not positive semidefinite"),
        ({"P": sp.csr_array([[1.0, 2], [2, 1]])}, "P is not positive semidefinite"),
        ({"P": [[1, 1], [0, 1]]}, "P is not symmetric"),
        ({"P": np.eye(3)}, "P must"),
        ({"P": np.ones((3, 2))}, "P must"),
        ({"q": [0, np.nan]}, "q holds NaN"),
        ({"q": [1j, 0]}, "q must be a real"),
        ({"q": [[0, 0]]}, "q must have shape"),
        ({"families": [np.sin]}, "families must"),
        ({"G": [[1, 1]]}, "G and h go together"),
        ({"A": [[1, 1, 1]], "b": [0]}, "A must"),
        ({"A": [[1, 1]], "b": [np.inf]}, "b holds"),
        ({"lb": [0, 0, 0]}, "lb must have shape"),
        ({"ub": -np.inf}, "ub holds -inf"),
    ],
)
def test_bad_problems(change, message):
    with pytest.raises(ValueError, match=message):
        sip.SemiInfiniteQP(**({"P": np.eye(2), "q": [0, 0], "families": [LINE]} | change))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sip.AffineFamily(powers(2), 1, (1, 0)), "low above high"),
        (lambda: sip.AffineFamily(powers(2), 1, (0, np.inf)), "domain holds"),
        (lambda: sip.AffineFamily(powers(2), 1, (0, 1, 2)), "domain must"),
        (lambda: sip.AffineFamily(powers(2), 1, sip.Union((0, 1), [(0, 1)] * 2)), "domain must"),
        (lambda: sip.AffineFamily(powers(2), 1, [(0, 1)] * 12), r"limit is 6.*30\^12"),
        (lambda: sip.AffineFamily(np.eye(2), 1), "a must be a function"),
        (lambda: sip.AffineFamily(powers(2), None), "no limit"),
        (lambda: sip.AffineFamily(powers(2), [1, 2]), "b must"),
        (lambda: sip.AffineFamily(powers(2), 1, lipschitz=-1), "lipschitz"),
        (lambda: sip.NonlinearFamily(np.add, convex="yes"), "convex"),
        (lambda: sip.PolynomialFamily([1, 2], 1), "a must have 2 axes"),
        (lambda: sip.PolynomialFamily(np.eye(2), 1, basis="legendre"), "basis"),
        (lambda: sip.TrigonometricFamily(np.eye(2), np.eye(3), 1), "cos and sin"),
        (lambda: sip.TrigonometricFamily(np.eye(2), None, 1, frequencies=[1]), "frequencies"),
        (lambda: sip.solve_exchange("tfi2"), "problem must"),
        (lambda: sip.solve_exchange(band(1), backend="gurobi?"), "backend.*piqp"),
        (lambda: sip.solve_exchange(band(1), tol=0), "tol"),
        (lambda: sip.solve_exchange(band(1), theta0=[1]), "theta0"),
        (lambda: sip.solve_exchange(band(1), time_limit=-1), "time_limit"),
        (lambda: sip.solve_exchange(band(1), callback=3), "callback"),
        (lambda: sip.verify(band(1), [0, np.nan]), "theta"),
        (lambda: sip.example("nope"), "tfi2"),
        (lambda: sip.example("tfi2", size=3), "size"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_import_is_light_and_survives_the_loss_of_its_name():
    """Importing PyQt5 replaces ``sys.modules["sip"]``."""
    script = """
import pickle, sys, types, sip
assert not {"qpsolvers", "matplotlib", "scipy.optimize"} & set(sys.modules)
sys.modules["sip"] = types.ModuleType("sip")
result = sip.solve_exchange(sip.example("tfi2").problem)
print(pickle.loads(pickle.dumps(result)).guarantee)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout == "proved\n"


def test_a_stall_blames_the_basis_only_if_it_is_ill_conditioned(monkeypatch):
    monkeypatch.setattr("sip._methods.exchange.measures", lambda *_: ())  # so no bound is found
    for terms, cause in ((3, "multipliers prove no closer bound"), (14, "condition number of")):
        family = sip.AffineFamily(lambda t, n=terms: np.vander(t, n), None, lower=np.cos)
        with pytest.raises(sip.ConvergenceError, match=cause):
            sip.solve_exchange(sip.SemiInfiniteQP(None, 1 / np.arange(terms, 0, -1), family))
