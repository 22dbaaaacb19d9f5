"""For each safeguard in the solvers, a problem that is refused, or far dearer, without it.

Those that an ordinary test already needs are listed in docs/contributing.md.
"""

from dataclasses import replace

import numpy as np
import pytest
from core.cases import dense_worst, powers
from numpy.polynomial.chebyshev import chebvander
from soak import campaign, degenerate

import sip
from sip._methods import finite, sqp, tangents
from sip._qp import active_set, backends

# Seeds of the soak's degenerate problems.
REFUSED_WITHOUT = {
    "a fresh solve when projections creep": 4204508,
    "holding the gap against the bound's rounding": 4205378,
    "several clusterings of the atoms": 4202530,
    "atoms between floats": 4207672,
    "leaving a box that gains nothing": 4201352,
    "a box on the step inside": 4202403,
    "keeping rows while the cost is level": 4200753,
    "loosening rows by degrees": 4203386,
    "projecting without a margin": 4215464,
    "accepting an earlier iterate at a stall": 4203386,
    "judging what is known when rows miss each other": 4206258,
    "a limit on stretching a direction": 4200409,
    "rows around a cluster of multipliers": 4201079,
    "a ray towards a far point": 4207462,
    "dropping a ray's noise": 4207844,
    "testing a step inside the tangents on g itself": 27100054,
    "taking a start of the size of rounding for zero": 27100020,
    "weighing families in phase I": 4205754,
    "an early phase I when theta grows huge": 28077983,
    "loosening limits that are all cancellation": 28000323,
    "examining an iterate whose gap is rounding": 27302790,
    "returning the least violated iterate": 4204508,
    "dropping a slope that the equalities balance": 4208466,
    "damping in proportion to the error": 28030888,
    "damping at the cost's own minimum": 28002139,
    "a limit on the SQP's multipliers": 28063502,
    "a start for a ray that is off the boundary": 28033769,
    "no restart once a convex problem is solved to tol": 28074429,
    "a measure without the solver's residue": 29001577,
    "a ray's largest entry alone": 28008198,
}


@pytest.mark.parametrize("safeguard", REFUSED_WITHOUT)
def test_a_random_problem(safeguard):
    trial = campaign.trial("degenerate", REFUSED_WITHOUT[safeguard])
    assert (trial.false_claim, trial.refusal) == (None, None)


@pytest.mark.parametrize("seed", [28090273, 28091612, 28190004])
def test_a_grid_whose_optimum_is_not_unique_keeps_near_its_last_solution(seed):
    case = degenerate.generate(seed)
    result = sip.solve_uniform(case.statements[0][0], epsilon=0.05, r=4)
    assert result.guarantee == "proved" and result.lower_bound <= case.optimum < result.objective


def test_a_fall_inside_a_quartic_is_followed_along_a_curve():
    bowl = sip.NonlinearFamily(lambda x, t: x[0] ** 4 * (1 + t) - x[1], convex=True)
    with pytest.raises(sip.UnboundedError, match="curve"):
        sip.solve_exchange(sip.SemiInfiniteQP(None, [-1, 0], bowl))


@pytest.mark.parametrize("seed", range(8))
def test_a_ray_that_no_row_sees_is_found_in_rotated_coordinates(seed):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    R = axes[:3] * 10 ** rng.uniform(-3, 0, (3, 1))
    band = sip.PolynomialFamily(rng.normal(size=(4, 5)) @ axes[:5], 1, lower=-1)
    with pytest.raises(sip.UnboundedError):
        sip.solve_exchange(sip.SemiInfiniteQP(R.T @ R, axes[0] - axes[5], band))


@pytest.mark.parametrize("n", [2, 3, 5])
def test_a_kink_with_a_jacobian(n):
    def jacobian(x, t):
        return np.tile(np.sign(x) * np.eye(n)[np.abs(x).argmax()], (len(t), 1))

    cube = sip.NonlinearFamily(lambda x, t: np.abs(x).max() - 1 - t, jac=jacobian, convex=True)
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, -np.arange(1, n + 1), cube))
    assert result.objective == pytest.approx(-n * (n + 1) / 2, rel=2e-8)


def test_limits_that_cross_conflict_in_any_basis():
    def lower(t):
        return np.abs(t - 0.3) - 1e-3 + 2e-3 * np.exp(-(((t - 0.7) / 0.01) ** 2))

    band = sip.AffineFamily(lambda t: np.vander(t, 20), lambda t: np.abs(t - 0.3), lower=lower)
    with pytest.raises(sip.InfeasibleError):
        sip.solve_exchange(sip.SemiInfiniteQP(None, np.ones(20), band))


def test_without_an_interior_a_small_violation_is_returned_with_a_warning():
    """No rational function of type (4, 4) is within 5e-11 of exp, but one is within 2e-10."""

    def side(sign):
        return lambda t: np.c_[sign * basis(t), (-sign * np.exp(t) - 5e-11)[:, None] * basis(t)]

    def basis(t):
        return chebvander(t, 4)

    families = [sip.AffineFamily(side(sign), 0, (-1, 1)) for sign in (1, -1)]
    families += [sip.AffineFamily(lambda t: np.c_[0 * basis(t), basis(t)], None, (-1, 1), lower=1)]
    with pytest.warns(UserWarning, match="violates a constraint"):
        result = sip.solve_exchange(sip.SemiInfiniteQP(None, np.zeros(10), families))
    assert result.guarantee == "none" and result.max_violation < 1e-8


def test_ordinary_rows_give_alike_so_that_the_stated_relaxation_suffices():
    G, h = np.array([[1.0, 0], [-1, 0], [0, 1e3], [0, -1e3]]), np.array([0, -2.0, 0, -20])
    loose = sip.AffineFamily(powers(2), 1e3)
    with pytest.raises(sip.InfeasibleError) as caught:
        sip.solve_exchange(sip.SemiInfiniteQP(np.eye(2), [0, 0], loose, G, h))
    assert caught.value.relaxation == pytest.approx(10)


@pytest.mark.parametrize("seed", range(12))
def test_a_cost_that_is_constant_on_the_equalities(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(2, 5)) * 10 ** rng.uniform(-3, 3, 5), rng.normal(size=5)
    y, rows = rng.normal(size=2), rng.normal(size=(3, 5))
    family = sip.PolynomialFamily(rows, rows @ x + [1, 0, 0])
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, y @ A, family, A=A, b=A @ x))
    assert result.objective == pytest.approx(y @ A @ x, rel=1e-8)


@pytest.mark.filterwarnings("ignore:Rounding limits the relative gap")
@pytest.mark.parametrize("seed", range(60))
def test_a_singular_cost_whose_own_minimum_is_feasible(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(4, 13)
    R, x = rng.normal(size=(3, n)) * 10 ** rng.uniform(-3, 0, (3, 1)), 100 * rng.normal(size=n)
    mixing, frequencies = rng.normal(size=(n + 2, n - 1)), 3 * rng.normal(size=n + 2)

    def rows(t):
        return np.c_[-np.ones(len(t)), np.cos(np.outer(t, frequencies)) @ mixing]

    family = sip.AffineFamily(rows, lambda t: rows(t) @ x + (t - 0.3) ** 2)
    result = sip.solve_exchange(sip.SemiInfiniteQP(R.T @ R, -R.T @ R @ x, family))
    assert result.objective == pytest.approx(-np.sum((R @ x) ** 2) / 2, rel=max(result.gap, 1e-8))


@pytest.mark.filterwarnings("ignore:The optimum is too near zero")
@pytest.mark.parametrize("seed", range(12))
def test_a_margin_grows_to_the_rounding_of_the_limit(seed):
    """The optimum is zero, at points where the limit is all cancellation."""
    rng = np.random.default_rng(seed)
    touch, rows = rng.uniform(0.3, 0.6, 3), powers(4)

    def limit(t):
        return np.prod(1 - np.cos(t[:, None] - touch), axis=1) + (np.sin(t) + 1) - 1 - np.sin(t)

    problem = sip.SemiInfiniteQP(np.eye(4), -rows(touch).sum(axis=0), sip.AffineFamily(rows, limit))
    result = sip.solve_exchange(problem)
    assert result.guarantee == "checked" and abs(result.objective) < 1e-13
    assert dense_worst(problem, result.theta) < 1e-15


def test_phase_one_starts_from_the_points_that_a_proof_revealed():
    def spike(t):
        return 1 + 2 * np.exp(-(((t - 0.3712) / 1e-5) ** 2))

    floor = sip.AffineFamily(powers(1), None, lower=spike, curvature=4e10)
    with pytest.raises(sip.InfeasibleError):
        sip.solve_exchange(sip.SemiInfiniteQP(None, [1], floor, ub=2))


@pytest.mark.parametrize("seed", range(12))
def test_unknowns_that_end_at_zero_meet_a_row_whose_limit_is_zero(seed):
    rng = np.random.default_rng(seed)
    mixing, G = rng.normal(size=(4, 2)), np.r_[0, rng.normal(size=2)][None]

    def rows(t):
        return np.c_[-np.ones(len(t)), np.cos(np.outer(t, [1, 2, 3, 4])) @ mixing]

    family, q = sip.AffineFamily(rows, lambda t: t * (1 - t)), -rows(np.arange(2)).sum(0) - G[0]
    result = sip.solve_uniform(sip.SemiInfiniteQP(None, q, family, G, [0]), epsilon=0.05, r=1)
    assert result.objective == pytest.approx(2 * 0.05)  # the margin times the two multipliers


def test_a_far_limit_does_not_spoil_the_backend():
    problem = sip.example("tfi2").problem
    far = sip.SemiInfiniteQP(None, problem.q, problem.families, np.eye(3), np.full(3, 1e30))
    assert sip.solve_exchange(far, backend="piqp")._backend_failures == 0


@pytest.mark.parametrize("tiny", [1e-17, 1e-40, 1e-300])
def test_rounding_in_place_of_a_zero_does_not_set_the_units(tiny):
    G = -np.eye(4) - tiny * np.triu(np.ones((4, 4)), 1)
    problem = sip.SemiInfiniteQP(np.eye(4), -np.ones(4), sip.AffineFamily(powers(4), 1), G, [1] * 4)
    assert sip.solve_exchange(problem).objective == pytest.approx(-7 / 8)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Rounding limits the relative gap")
@pytest.mark.parametrize("seed", [0, 1, 4, 9, 11, 12, 27, 31, 34])
def test_a_steep_family_is_surveyed_again_nearer_to_its_solution(seed):
    c = np.random.default_rng(seed).uniform(5, 30, 2)
    steep = sip.NonlinearFamily(lambda x, t: np.exp(c - x).sum() * (1 + t) - 2, convex=True)
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, [1, 1], steep))
    assert result.objective == pytest.approx(c.sum() + 2 * np.log(2), rel=max(result.gap, 1e-8))


@pytest.mark.parametrize("seed", range(12))
def test_a_nonlinear_problem_without_a_cost_ends_at_its_first_feasible_point(seed):
    rng = np.random.default_rng(seed)
    centre, mixing = 3 * rng.normal(size=3), rng.normal(size=(3, 3))

    def g(x, t):
        return (
            np.cos(np.outer(t, [1, 2, 3])) @ mixing @ (x - centre) + np.sum((x - centre) ** 2) - 0.1
        )

    problem = sip.SemiInfiniteQP(None, np.zeros(3), sip.NonlinearFamily(g, convex=True))
    result = sip.solve_exchange(problem)
    assert result.lower_bound == 0 and dense_worst(problem, result.theta) <= 1e-12
    assert sum(step.max_violation == 0 for step in result.history) <= 1


def test_a_paused_sqp_still_gives_a_bound_every_few_rounds(monkeypatch):
    descend = sqp.NonlinearRelaxation._descend
    monkeypatch.setattr(
        sqp.NonlinearRelaxation, "_descend", lambda *given: replace(descend(*given), paused=True)
    )
    wave = sip.NonlinearFamily(lambda x, t: np.sum(x**4) + np.sin(40 * t) * x[0] - 1, convex=True)
    with pytest.raises(sip.ConvergenceError) as caught:
        sip.solve_exchange(sip.SemiInfiniteQP(np.eye(2), [-50, -70], wave), max_rounds=5)
    assert caught.value.best.lower_bound > -np.inf


def test_accurate_differences_leave_far_rows_alone(monkeypatch):
    shares, take = [], tangents.Tangents._at

    def spy(self, rows, among, u, rough=False):
        shares.extend([] if rough else [among.sum() / len(rows)])
        return take(self, rows, among, u, rough)

    monkeypatch.setattr(tangents.Tangents, "_at", spy)
    disc = sip.NonlinearFamily(lambda x, t: x @ x - 1 - (t - 0.3) ** 2, convex=True)
    assert sip.solve_exchange(sip.SemiInfiniteQP(None, [3, 4], disc)).objective == pytest.approx(-5)
    assert np.median(shares) < 1 / 2


def test_highs_is_not_given_a_qp_whose_rows_conflict(monkeypatch):
    """Its QP solver can corrupt the heap on such rows."""
    asked, ask = [], backends._ask

    def spy(name, options, tol, deadline, qp):
        asked.append(name == "highs" and bool(abs(qp.P).max()))
        return ask(name, options, tol, deadline, qp)

    monkeypatch.setattr(backends, "_ask", spy)
    sides = [sip.AffineFamily(powers(3), -1), sip.AffineFamily(powers(3), None, lower=1)]
    with pytest.raises(sip.InfeasibleError):
        sip.solve_exchange(sip.SemiInfiniteQP(np.eye(3), np.ones(3), sides), backend="highs")
    assert not any(asked)
    sip.solve_exchange(sip.SemiInfiniteQP(np.eye(3), np.ones(3), sides[1]), backend="highs")
    assert any(asked)


def test_a_grid_projects_where_its_optimum_is_not_unique(monkeypatch):
    def rounds():
        seeds = 32200228, 32200310, 32200782
        problems = (degenerate.generate(seed).statements[0][0] for seed in seeds)
        return sum(len(sip.solve_uniform(one, intervals=20_000).history) for one in problems)

    projected = rounds()
    monkeypatch.setattr(finite.DenseRelaxation, "projection", lambda *_: None)
    assert projected < rounds()


def test_a_backend_that_fails_at_a_tight_tolerance_is_asked_for_less(monkeypatch):
    ask = backends._ask

    def fussy(name, options, tol, deadline, qp):
        return ask(name, options, tol, deadline, qp) if tol > 1e-10 else qp.nothing()

    monkeypatch.setattr(backends, "_ask", fussy)
    qp = sip.toolkit.FiniteQP(np.eye(2), -np.ones(2), G=np.ones((1, 2)), h=np.ones(1))
    found = backends.solve_qp(qp, backends.Backend("piqp"), tol=1e-11)
    assert found.solved and found.x == pytest.approx(0.5)


@pytest.fixture
def work(monkeypatch):
    """Count the steps of the active-set method and the values of nonlinear families."""
    calls = []

    def counted(function):
        return lambda *arguments: calls.append(None) or function(*arguments)

    for owner, name in ((active_set._Face, "_admit"), (finite, "polish"), (sip.Family, "_sides")):
        monkeypatch.setattr(owner, name, counted(getattr(owner, name)))
    return calls


# A seed, and a limit midway between the work with the safeguard and without it.
DEARER_WITHOUT = {
    "projecting once the bound has settled": (4207097, 2000),
    "seeking a ray before the point on the box is feasible": (4207109, 1400),
    "not widening a box whose gain is rounding": (4208344, 6000),
    "not stretching a direction that nothing sees": (28010111, 560),
    "ending phase I once its amount is known": (28080442, 6000),
    "starting the SQP within the box": (28060277, 4500),
    "ending the SQP early on the box": (28060378, 7600),
    "ending the SQP when it drifts": (32109310, 7000),
    "pausing the SQP for more rows": (32109225, 16_000),
    "reusing a sampled Hessian": (32109225, 19_000),
    "correcting that Hessian by secants": (32000715, 30_000),
    "cheap differences for long steps": (28060743, 590),
    "fitting differences to the curvature of g": (32000715, 30_000),
    "a penalty that falls with the error": (32214974, 3000),
    "a smaller margin where g is curved": (32103253, 2650),
    "seeking a conflict when multipliers grow": (32005340, 8800),
    "starting phase I from the last iterate": (32007698, 7900),
    "no pause once the bound has settled": (28060400, 5130),
    "projecting onto tangents": (28060400, 9000),
}


@pytest.mark.parametrize("safeguard", DEARER_WITHOUT)
def test_the_work_of_a_random_problem(safeguard, work):
    seed, most = DEARER_WITHOUT[safeguard]
    trial = campaign.trial("degenerate", seed)
    assert (trial.false_claim, trial.refusal) == (None, None)
    assert len(work) < most


@pytest.mark.parametrize("q", [[4, 2, 4], [4, 5, 2]])
def test_steps_that_keep_failing_beside_a_kink_give_way_to_cuts(q, work):
    cube = sip.NonlinearFamily(lambda x, t: np.abs(x).max() - 1 - (t - 0.3) ** 2, convex=True)
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, q, cube))
    assert result.objective == pytest.approx(-sum(q), rel=2e-8)
    assert len(work) < 9000  # 15,000 without
