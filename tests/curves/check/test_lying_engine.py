"""Each part of the engine lies in turn. The solve may then fail, but what it claims stays true."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from oracles import energy

import sip
import splines
from splines import Bound, Equal, Integral
from splines._check import verdict
from splines._check.bound import LowerBound, Subproblem, _made, of_parts
from splines._check.reading import Reading
from splines._curve.parts import uncoupled
from splines._engine import conflict, discretization, finite, method, multipliers, rows, scaled

MASS, GRID = ([1], [1, 0, 0]), np.linspace(0, 1, 4001)
REST_TO_REST = [Equal([0, 1], [0, 1]), Equal([0, 1], 0, nu=1)]


def move(*limits):
    return lambda: splines.plan(MASS, domain=(0, 1), constraints=[*REST_TO_REST, *limits])


# Each with its optimum, the cost of any curve, and by how much a curve breaks its own requirement.
PROBLEMS = {
    # The speed rises along a parabola to its limit v in the time 3 (v - 1) / (2 v), and stays.
    "top speed": (move(Bound(upper=1.2, nu=1)), 15.36, energy, lambda y: y(GRID, 1).max() - 1.2),
    # The free optimum has an area of 1/2, and 30 t^2 (1 - t)^2 adds 1 for an energy of 720.
    "area": (move(Integral(lower=0.6)), 12 + 7.2, energy, lambda y: 0.6 - y.integrate(0, 1)),
    # Falling totals under a rising curve are best met by their mean.
    "totals": (
        lambda: splines.fit_totals(
            [0, 1 / 3, 2 / 3], [1 / 3, 2 / 3, 1], [3, 2, 1], lam=1, shape="increasing"
        ),
        2.0,
        lambda y: energy(y) + sum((y.integrate(k / 3, (k + 1) / 3) - 3 + k) ** 2 for k in range(3)),
        lambda y: -y(GRID, 1).min(),
    ),
    "too slow": (move(Bound(upper=0.9, nu=1)), np.inf, energy, lambda y: y(GRID, 1).max() - 0.9),
}


def spoil(patch, owner, name, change):
    """Pass what a function returns through ``change``."""
    honest = getattr(owner, name)
    patch.setattr(owner, name, lambda *args, **options: change(honest(*args, **options)))


def honest(patch):
    pass


def doubled_multipliers(patch):
    def doubled(found):
        return found._replace(multipliers=[2 * part for part in found.multipliers])

    spoil(patch, finite.FiniteProblem, "solve", doubled)


def doubled_bound(patch):
    spoil(patch, multipliers, "measure_of", lambda found: replace(found, unit=2 * found.unit))


def point_of_the_wrong_size(patch):
    spoil(patch, finite.FiniteProblem, "solve", lambda found: found._replace(z=1.01 * found.z))


def stale_point(patch):
    first = {}

    def stale(found):
        return found._replace(z=first.setdefault(found.z.shape, found.z), solved=True)

    spoil(patch, finite.FiniteProblem, "solve", stale)
    every_gap_is_closed(patch)


def wrong_dynamics(patch):
    def faster(path):
        return replace(
            path, system=replace(path.system, B=2 * path.system.B), inputs=path.inputs / 2
        )

    spoil(patch, discretization.Discretization, "trajectory", faster)


def wrong_price_of_energy(patch):
    spoil(patch, discretization.Discretization, "_energy_weights", lambda weights: 2 * weights)


def units(factor):
    def lie(patch):
        def change(chosen):
            return replace(chosen[0], scale=factor * chosen[0].scale), factor * chosen[1]

        spoil(patch, scaled, "choose_frame", change)

    return pytest.param(lie, id=f"units times {factor:g}")


def limits_with_room(patch):
    patch.setattr(rows, "ROOM", 1e-3)


def limits_too_tight(patch):
    """Then the mesh's problem costs more than the user's, or has no solution."""
    patch.setattr(rows, "ROOM", -0.3)


def every_gap_is_closed(patch):
    patch.setattr(method.MeshMethod, "_gap", lambda *_: 0.0)


def every_round_ends_the_loop(patch):
    spoil(patch, method.MeshMethod, "solve", lambda x: (x[0], x[1]._replace(gap=0.0)))
    limits_with_room(patch)


def every_mesh_conflicts(patch):
    spoil(patch, finite.FiniteProblem, "solve", lambda found: found._replace(solved=False))
    spoil(patch, conflict, "loosened", lambda found: found and found._replace(amount=1.0))


LIES = [
    honest,
    doubled_multipliers,
    doubled_bound,
    point_of_the_wrong_size,
    stale_point,
    wrong_dynamics,
    wrong_price_of_energy,
    units(1e12),
    units(1e-12),
    limits_with_room,
    limits_too_tight,
    every_gap_is_closed,
    every_round_ends_the_loop,
    every_mesh_conflicts,
]


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("lie", LIES, ids=lambda lie: lie.__name__)
def test_no_false_claim_results(lie, name, monkeypatch):
    solve, optimum, cost_of, excess_of = PROBLEMS[name]
    lie(monkeypatch)
    monkeypatch.setattr("splines._engine.solver._MOST_ROUNDS", 8)
    try:
        curve = solve()
        assert curve.guarantee == "proved" and curve.cost <= optimum * (1 + 1e-6)
    except sip.InfeasibleError:
        assert optimum == np.inf
        return
    except sip.ConvergenceError as error:
        assert lie is not honest
        if (curve := error.best) is None:
            return
    assert curve.lower_bound <= optimum * (1 + 1e-9)
    if curve.guarantee == "proved":
        assert excess_of(curve) <= 2e-9 and optimum * (1 - 1e-7) <= curve.cost
        assert curve.cost == pytest.approx(cost_of(curve), rel=1e-9)


@cache
def claim_on(name):
    curve = PROBLEMS[name][0]()._curve
    return verdict.examined(Reading(curve.problem, curve.frame), curve.trajectory, 0.0)[0]


def test_a_bound_above_a_proved_cost_is_an_error():
    claim = claim_on("area")
    with pytest.raises(sip.ConvergenceError, match="fault in the library"):
        claim.bounded_by(_made(claim.curve.problem, claim.cost * (1 + 1e-7), 0.0))


def test_a_bound_serves_no_looser_problem():
    claim = claim_on("top speed")
    tight = claim.curve.problem
    loose = tight.requiring(tight.pins)
    assert claim.bounded_by(_made(loose, 12.0, 0.0)).lower_bound == 12
    with pytest.raises(RuntimeError, match="another problem"):
        LowerBound(loose).or_better(_made(tight, 15.0, 0.0))
    with pytest.raises(RuntimeError, match="another problem"):
        claim.bounded_by(LowerBound(claim_on("area").curve.problem))


def test_a_part_is_not_counted_twice():
    whole = claim_on("area").curve.problem
    own = Subproblem(whole, *uncoupled(whole))
    bound = _made(own.problem, 1.0, 0.0)
    assert of_parts(whole, [(own, bound)]).value == 1
    with pytest.raises(RuntimeError, match="not independent"):
        of_parts(whole, [(own, bound), (own, bound)])
