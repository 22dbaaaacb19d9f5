"""Spoiled candidates, handed straight to the checker."""

import numpy as np
import pytest
from core.cases import powers

import sip
from sip._check.bound import Bound
from sip._check.conflict import conflict
from sip._check.feasible import Verdict
from sip._check.measure import Measure
from sip._check.ray import Path, unbounded
from sip._problem.family import Atoms
from sip._problem.problem import read

# The line below t^2 on [0, 1] with the most area is the tangent at 1/2, with a multiplier of 1.
BELOW = sip.PolynomialFamily(np.eye(2), [0, 0, 1], (0, 1))
LINEAR = sip.SemiInfiniteQP(None, [-1, -1 / 2], BELOW)
TANGENT, OPTIMUM = np.array([-1 / 4, 1]), -1 / 4
CURVED = sip.SemiInfiniteQP(np.eye(2), LINEAR.q - TANGENT, BELOW)


def measure(t, weight, centre=TANGENT, side=0, **ordinary):
    t, weight = np.reshape(t, (-1, 1)), np.atleast_1d(weight) * 1.0
    atoms = Atoms(0, t, np.full(len(t), side), weight)
    return Measure(np.array(centre, float), (atoms,), ordinary)


def bound(problem, candidate):
    return Bound(read(problem), candidate).value


@pytest.mark.parametrize("nudge", [1e-11, 1e-9, 1e-6, 1.0])
def test_theta_nudged_outwards(nudge):
    assert sip.verify(LINEAR, TANGENT - [nudge, 0]).guarantee == "proved"
    verdict = sip.verify(LINEAR, TANGENT + np.array([nudge, 0]))
    assert verdict.guarantee == "none"
    assert verdict.violation_bound >= nudge * (1 - 1e-4)


@pytest.mark.parametrize("width", [1e-3, 1e-5, 1e-6])
@pytest.mark.parametrize("centre", [0.123456, 0.777001])
def test_a_narrow_bump_between_the_samples(centre, width):
    def rows(t):
        return np.maximum(1 - np.abs(t - centre) / width, 0)[:, None]

    problem = sip.SemiInfiniteQP(None, [1], sip.AffineFamily(rows, 1, lipschitz=2 / width))
    assert sip.verify(problem, [0.5]).guarantee == "proved"
    assert sip.verify(problem, [1.01]).guarantee == "none"


@pytest.mark.parametrize("problem", [LINEAR, CURVED])
def test_the_true_measure_proves_the_optimum(problem):
    optimum = problem.objective(TANGENT)
    assert optimum - 1e-13 <= bound(problem, measure(0.5, 1)) <= optimum


@pytest.mark.parametrize(
    "spoiled",
    [
        measure(0.5, -1),
        measure(0.5, 1.001),
        measure(0.5, 1 - 1e-7),
        measure(0.5 + 1e-6, 1),
        measure(0.5, np.nan),
        measure([0, 0.25], [-1, 2]),  # in balance, but not a measure
        measure([-1, 2], [0.5, 0.5]),  # in balance, but outside the domain
    ],
)
def test_a_spoiled_measure_proves_nothing_of_a_flat_cost(spoiled):
    assert bound(LINEAR, spoiled) == -np.inf


def between_floats(t, offset, centre):
    atoms = Atoms(0, np.array([[t]]), np.zeros(1, int), np.ones(1), offset=np.array([[offset]]))
    return Measure(np.array(centre, float), (atoms,), {})


def test_an_offset_carries_no_atom_past_the_next_float_or_out_of_the_domain():
    highest_at_one = sip.SemiInfiniteQP(None, [-1, -1], BELOW)
    assert bound(highest_at_one, between_floats(1.0, -1e-17, [-1, 2])) == pytest.approx(-1)
    assert bound(highest_at_one, between_floats(1.0, 1e-17, [-1, 2])) == -np.inf
    assert bound(LINEAR, between_floats(0.25, 0.25, TANGENT)) == -np.inf


def test_a_jump_between_floats_is_not_interpolated_as_if_smooth():
    """A parabola through these three limits would dip below the least of them."""
    t = 1e9 + 0.5
    step = sip.AffineFamily(powers(1), lambda s: 1.0 + (s < t), (1e9, 1e9 + 1))
    halfway = between_floats(t, np.spacing(t) / 2, [1])
    assert bound(sip.SemiInfiniteQP(None, [-1], step), halfway) == pytest.approx(-1, abs=1e-14)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("problem", [LINEAR, CURVED])
def test_no_measure_proves_more_than_the_optimum(problem, seed):
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(-15, 0)
    t, weight = 0.5 + size * rng.uniform(-0.5, 0.5, 2), 0.5 + size * rng.uniform(-0.5, 0.5, 2)
    centre = TANGENT + 10 ** rng.uniform(-10, 6) * rng.normal(size=2)
    assert bound(problem, measure(t, weight, centre)) <= problem.objective(TANGENT)


@pytest.mark.parametrize("seed", range(20))
def test_a_huge_centre_buys_no_bound_with_its_rounding(seed):
    rng, row = np.random.default_rng(seed), powers(9)(np.array([0.37]))[0]
    q = row + rng.integers(-2, 3, 9) * np.spacing(row)
    problem = sip.SemiInfiniteQP(None, q, sip.AffineFamily(powers(9), None, lower=np.sin))
    centre = 1e8 * np.poly(rng.uniform(0, 1, 8))[::-1]
    assert bound(problem, measure(0.37, 1, centre)) <= np.sin(0.37) + 1e-15


@pytest.mark.parametrize("size", [1e8, 1e10, 1e12, 1e14])
@pytest.mark.parametrize("slope", [1e-4, 1.0])
def test_a_huge_centre_hides_no_slope_where_the_cost_is_flat(slope, size):
    flat = np.array([-1.0, -1.0])  # the line sinks for ever, at no curvature
    problem = sip.SemiInfiniteQP([[1, -1], [-1, 1]], -slope * flat, BELOW)
    assert bound(problem, measure(0.5, 0, size * flat)) == -np.inf


def opposed(limit):
    """The line is also to be at least ``limit`` at t = 1/2."""
    return sip.SemiInfiniteQP(None, LINEAR.q, BELOW, G=[[-1, -0.5]], h=[-limit])


def test_a_farkas_measure_needs_rows_that_cancel_and_limits_that_fall_short():
    def judged(limit, t, weight):
        return conflict(read(opposed(limit)), measure(t, weight, G=np.ones(1)))

    assert judged(0.3, 0.5, 1).relaxation == pytest.approx(0.05)
    assert judged(0.25, 0.5, 1) is None
    assert judged(0.25 + 1e-16, 0.5, 1) is None
    for t, weight in ((0.5, 0.5), (0.5, -1), (0.4, 1), (0.0, 1)):
        assert judged(0.2, t, weight) is None


def test_a_ray_must_keep_every_constraint_and_lower_the_cost():
    def judged(q, start, ray, P=None):
        family = sip.AffineFamily(powers(2), np.square)
        program = read(sip.SemiInfiniteQP(P, q, family))
        return unbounded(program, Path(Verdict(program, np.array(start)), np.array(ray)), "")

    inside, down = [-1.0, 0.0], [-1.0, 0.0]
    assert isinstance(judged([1, 0], inside, down), sip.UnboundedError)
    assert judged([1, 0], [1.0, 0.0], down) is None  # from an infeasible start
    assert judged([1, 0], inside, [-1.0, 1.0 + 1e-9]) is None  # leaves at t = 1
    assert judged([0, 1], inside, down) is None  # level
    assert judged([1, 0], inside, down, P=np.diag([1e-12, 0])) is None  # bends up at last
