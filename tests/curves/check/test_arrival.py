"""The argument that no time of arrival was skipped, on journeys whose windows are known."""

import numpy as np
import pytest
from scipy.linalg import expm

import sip
from splines import Bound, Norm
from splines._api.plan import planning_system
from splines._check.arrival import Endurance, Excluded, can_rest
from splines._check.barriers import unreachable
from splines._engine.infeasible import refutation_of
from splines._engine.settings import Settings
from splines._model.axis import Axis
from splines._model.data import Data
from splines._model.journey import Journey
from splines._model.stating import state_problem
from splines._model.system import Part
from splines._search.trials import Trials

MASS, FORCE = ([1], [1, 0, 0]), Bound(-1, 1, input=0)
PLANE = np.eye(4, k=2), np.eye(4)[:, 2:], np.eye(2, 4)


def journey(system, x0, x_end, *limits):
    system = planning_system(system, 1.0, None)
    options = {"domain": (0.0, 1.0), "constraints": limits, "x0": x0}
    return Journey.of(
        state_problem(system, Data.none(system.outputs), Axis(), **options), x0, x_end
    )


def trial(problem):
    return Trials(Settings.checked(None, 1e-4, None))(problem, firmly=True)


def refuted(problem):
    error = trial(problem)
    assert isinstance(error, sip.InfeasibleError)
    return refutation_of(error)


# Each can arrive in a first window that ends at the time given, and then not for a while.
WINDOWS = {
    "a mass at speed": (MASS, [0, 3], [1, 3], [FORCE], 6 - 32**0.5),
    "far from the origin": (MASS, [1e4, 3], [1e4 + 1, 3], [FORCE], 6 - 32**0.5),
    "with a free speed": (MASS, [0, 3], [1, None], [FORCE], 3 - 7**0.5),
    "at its least speed": (MASS, [0, 3], [1, 3], [FORCE, Bound(lower=2.9, nu=1)], 0.99 / 2.9),
    "under a norm": (
        PLANE,
        [0, 0, 1.8, 2.4],
        [0.6, 0.8, 1.8, 2.4],
        [Norm(1, input=[0, 1])],
        6 - 32**0.5,
    ),
}


@pytest.mark.parametrize("later", [1.01, 1.5, 10])
@pytest.mark.parametrize("name", WINDOWS)
def test_a_stretch_stops_short_of_a_window_and_comes_near_it(name, later):
    system, x0, x_end, limits, last = WINDOWS[name]
    own = journey(system, x0, x_end, *limits)
    excluded = Excluded(own).extended(own, refuted(own.problem(later * last)))
    assert excluded.time == 0 and last <= excluded.next_start < last * (1 + (later - 1) / 2)


def test_stretches_join_only_where_they_meet():
    own = journey(MASS, [0, 3], [1, 3], FORCE)
    excluded = Excluded(own)
    for end in (2.0, 0.3, 5.0):
        excluded = excluded.extended(own, refuted(own.problem(end)))
    assert excluded.time == 0.3 and 0.34 < excluded.next_start < 0.5
    assert excluded.with_plan(trial(own.problem(12.0))).lower_bound == 0.3


@pytest.mark.parametrize(
    ("x0", "x_end", "limits", "rests"),
    [
        ([0, 0], [1, 1], [FORCE], True),
        ([0, 1], [None, 0], [FORCE], True),
        ([0, 1], [1, None], [FORCE], False),
        ([0, 0], [1, 1], [Bound(0.5, 1, input=0)], False),
        ([0, 1], [None, 0], [Bound(-1, 1, input=0, state=0)], False),
    ],
)
def test_rest_needs_an_input_that_is_allowed_whatever_the_free_states(x0, x_end, limits, rests):
    assert can_rest(journey(MASS, x0, x_end, *limits)) is rests


def test_evidence_for_something_else_is_refused():
    own, harder = (journey(MASS, [0, 0], [x, 0], FORCE) for x in (1, 9))
    conflict, excluded = refuted(harder.problem(3.0)), Excluded(own)
    position = own.of_part(Part(*map(np.array, ([0], [0], [0], [0, 2]))))
    assert not excluded._covers(position)  # it does not move without the speed
    wall = journey(MASS, [0, 2], [1, 0], FORCE, Bound(upper=1.5))
    lasting = Endurance(wall, True, 3.0)
    for claim in (
        lambda: excluded.extended(own, conflict),
        lambda: excluded.extended(harder, conflict),
        lambda: excluded.with_plan(trial(harder.problem(9.0))),
        lambda: Excluded(wall).for_ever(lasting, refuted(lasting.problem), trial(lasting.problem)),
    ):
        with pytest.raises(RuntimeError, match="without evidence"):
            claim()


@pytest.mark.parametrize("seed", range(40))
def test_the_range_of_a_stable_system_holds_all_that_an_input_reaches(seed):
    rng = np.random.default_rng(seed)
    n, step = rng.integers(2, 6), 0.02
    A, B, x0 = rng.normal(size=(n, n)), rng.normal(size=(n, 2)), rng.normal(size=n) * (seed % 4)
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.2, 3)) * np.eye(n)
    sides, sign = np.sort(rng.normal(size=(2, 2)), axis=0), rng.choice([-1, 1])
    flow = expm(step * np.block([[A, B], [np.zeros((2, n + 2))]]))[:n]
    row, pushed, reached = sign * np.eye(n)[0], 0.0, []
    for _ in range(1500):  # the held input that goes furthest in so many steps
        pushed += (sides * (row @ flow[:, n:])).max(axis=0).sum()
        row = row @ flow[:, :n]
        reached.append(row @ x0 + pushed)
    limits = [Bound(*sides[:, j], input=j) for j in range(2)]
    near, far = (
        journey((A, B, np.eye(1, n)), x0, [sign * x] + [None] * (n - 1), *limits)
        for x in (max(reached), 1e4)
    )
    assert unreachable(near) is None and "stays" in str(unreachable(far))
