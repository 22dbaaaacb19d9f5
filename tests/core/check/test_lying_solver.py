"""Each part of a solver lies in turn. The solve may then fail, but what it claims stays true."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from core.cases import dense_worst, powers

import sip
from sip._check import claims
from sip._check.bound import Bound
from sip._check.feasible import Verdict
from sip._check.measure import Measure
from sip._methods import exchange, finite, phase_one, rays, sqp
from sip._problem.family import Atoms
from sip._problem.objective import Objective
from sip._problem.problem import read
from sip._search import coordinates, survey

# The line below t^2 on [0, 1] with the most area is the tangent at 1/2.
BELOW = sip.PolynomialFamily(np.eye(2), [0, 0, 1], (0, 1))
BLACK_BOX = sip.AffineFamily(powers(2), np.square)
DISC = sip.NonlinearFamily(lambda x, t: x @ x - 2 - (t - 0.3) ** 2, (0, 1), convex=True)
PROBLEMS = {  # each with its optimum
    "linear": (sip.SemiInfiniteQP(None, [-1, -1 / 2], BELOW), -1 / 4),
    "curved": (sip.SemiInfiniteQP(np.eye(2), [-3 / 4, -3 / 2], BLACK_BOX), -25 / 32),
    "nonlinear": (sip.SemiInfiniteQP(None, [1, 1], DISC), -2),
    "infeasible": (sip.SemiInfiniteQP(None, [1, 0], BELOW, G=[[-1, -0.5]], h=[-0.3]), np.inf),
    "unbounded": (sip.SemiInfiniteQP(None, [1, 0], BLACK_BOX), -np.inf),
}


def spoil(patch, owner, name, change):
    """Pass what a function returns through ``change``."""
    honest = getattr(owner, name)
    patch.setattr(owner, name, lambda *args, **options: change(honest(*args, **options)))


def spoil_finite_solves(patch, change):
    for owner in (finite.DenseRelaxation, sqp.NonlinearRelaxation):
        spoil(patch, owner, "minimise", change)


def doubled_multipliers(patch):
    spoil_finite_solves(patch, lambda working: replace(working, z=2 * working.z))


def point_of_the_wrong_size(patch):
    spoil_finite_solves(patch, lambda working: replace(working, u=1.01 * working.u))


def stale_point(patch):
    first = {}
    spoil_finite_solves(patch, lambda w: replace(w, u=first.setdefault(w.u.size, w.u)))


def doubled_cost(patch):
    spoil(patch, coordinates.Coordinates, "value", lambda value: value + abs(value))


def bound_of_another_problem(patch):
    """A true bound, of a cost that is half as steep."""

    def halved(program, measure=None, *rest):
        if measure is None:
            return Bound(program)
        other = replace(
            program, objective=Objective(program.objective.P / 2, program.objective.q / 2)
        )
        atoms = tuple(one._replace(weight=one.weight / 2) for one in measure.atoms)
        return Bound(other, replace(measure, atoms=atoms, ordinary={}))

    patch.setattr(exchange, "Bound", halved)


def huge_units(patch):
    spoil(patch, survey, "column_units", lambda units: 1e12 * units)


def tiny_units(patch):
    spoil(patch, survey, "column_units", lambda units: 1e-12 * units)


def every_gap_is_closed(patch):
    patch.setattr(exchange.Exchange, "gap", lambda *_: 0.0)


def no_violation_is_seen(patch):
    def blind(seen):
        lowered = [p.peaks._replace(value=-1 - np.abs(p.peaks.value)) for p in seen.probes]
        probes = (replace(p, peaks=low) for p, low in zip(seen.probes, lowered, strict=True))
        return replace(seen, probes=tuple(probes))

    spoil(patch, exchange, "inspect", blind)
    patch.setattr(exchange.Exchange, "_examine", lambda self, seen, *_: seen)


def stale_verdict(patch):
    first = []
    spoil(patch, exchange.Exchange, "verdict", lambda found: [first.append(found), first[0]][1])
    every_gap_is_closed(patch)


def every_relaxation_conflicts(patch):
    honest = finite.DenseRelaxation.minimise

    def minimise(self, working, deadline):
        if working.u.size == 2:  # phase I has one more unknown
            raise coordinates.NoCommonPoint
        return honest(self, working, deadline)

    patch.setattr(finite.DenseRelaxation, "minimise", minimise)
    spoil(patch, phase_one, "_least_slack", lambda least: least._replace(amount=1.0))


def every_descent_is_a_ray(patch):
    spoil_finite_solves(patch, lambda working: replace(working, boxed=True))
    patch.setattr(exchange, "is_optimal", lambda *_: False)
    patch.setattr(rays.RaySearch, "_rays", lambda self, *_: [-self.survey.program.objective.q])


LIES = [
    doubled_multipliers,
    point_of_the_wrong_size,
    stale_point,
    doubled_cost,
    bound_of_another_problem,
    huge_units,
    tiny_units,
    every_gap_is_closed,
    no_violation_is_seen,
    stale_verdict,
    every_relaxation_conflicts,
    every_descent_is_a_ray,
]
SOLVERS = {"exchange": sip.solve_exchange, "grid": partial(sip.solve_uniform, intervals=3000)}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("lie", LIES, ids=lambda lie: lie.__name__)
def test_no_false_claim_results(lie, name, solver, monkeypatch):
    problem, optimum = PROBLEMS[name]
    lie(monkeypatch)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            result = SOLVERS[solver](problem, max_rounds=12)
    except sip.InfeasibleError:
        assert optimum == np.inf
        return
    except sip.UnboundedError:
        assert optimum == -np.inf
        return
    except sip.ConvergenceError as error:
        if (result := error.best) is None:
            return
    theta, worst = result.theta, dense_worst(problem, result.theta, 20_001)
    rounding = 1e-12 * (1 + np.abs(theta).sum())
    assert result.lower_bound <= optimum
    assert result.objective == pytest.approx(theta @ (problem.P @ theta / 2 + problem.q))
    assert worst <= min(result.violation_bound, 1.001 * result.max_violation) + rounding
    if result.guarantee != "none":
        assert worst <= rounding and optimum < np.inf
    if abs(optimum) < np.inf and result.objective:
        size = max(abs(result.objective), abs(optimum))
        assert result.gap >= min(result.objective - optimum, size) / size


@pytest.mark.parametrize("part", ["a", "limits"])
def test_no_solver_can_change_the_rows_that_it_shares_with_the_checker(part):
    (chart,) = survey.Survey.of(read(PROBLEMS["curved"][0]), np.zeros(2)).charts
    with pytest.raises(ValueError, match="read-only"):
        getattr(chart.samples()[0], part)[:] = 0


def test_no_solver_can_state_a_bound():
    with pytest.raises(TypeError):
        Bound(read(PROBLEMS["linear"][0]), value=0.0)
    with pytest.raises((TypeError, ValueError), match="init=False"):
        replace(Bound(read(PROBLEMS["linear"][0])), value=0.0)


@pytest.mark.parametrize("size", [0.0, 1e12])
def test_a_huge_point_does_not_excuse_a_contradiction(size):
    twice = sip.PolynomialFamily([[-1.0, 1.0]], 1.0, (0, 1))
    program, atom = read(sip.SemiInfiniteQP(None, [1, -1], twice)), np.zeros((1, 1))
    bound = Bound(
        program, Measure(np.zeros(2), (Atoms(0, atom, np.zeros(1, int), np.ones(1)),), {})
    )
    verdict = Verdict(program, size + np.array([0, 0.5]))
    assert claims.result(program, verdict, bound).lower_bound == pytest.approx(-1)
    vars(bound).update(value=-0.4)
    with pytest.raises(sip.ConvergenceError, match="contradicts"):
        claims.result(program, verdict, bound)


def test_a_bound_above_a_feasible_point_is_an_error_and_no_gap_of_zero(monkeypatch):
    def doubled(bound):
        vars(bound).update(value=bound.value / 2)  # of a negative optimum
        return bound

    spoil(monkeypatch, exchange, "Bound", doubled)
    with pytest.raises(sip.ConvergenceError, match="contradicts a feasible point"):
        sip.solve_exchange(PROBLEMS["linear"][0])
