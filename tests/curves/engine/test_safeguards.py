"""Problems that fail if one safeguard of the engine is taken out. The manual lists the others."""

from types import SimpleNamespace

import numpy as np
import pytest
from soak import campaign

import sip
import splines
from splines import Bound, Equal, Integral
from splines._engine import conflict
from splines._engine.settings import Settings
from splines._search.parts import _as_close_as


def test_balancing_the_multipliers_of_a_conflict(monkeypatch):
    exact, rng = conflict.loosened, np.random.default_rng(0)

    def to_an_lps_tolerance(*arguments):
        found = exact(*arguments)
        blurred = [x * rng.normal(1, 1e-7, x.shape) for x in found.multipliers]
        return found._replace(multipliers=blurred)

    monkeypatch.setattr(conflict, "loosened", to_an_lps_tolerance)
    monkeypatch.setattr("splines._engine.solver._MOST_ROUNDS", 3)
    t = np.linspace(0, 5, 30)
    limits = [Equal([1, 2], [0, 1]), Bound(upper=0.1, nu=3), Equal(1, 0, nu=1), Bound(-1, 1.1)]
    with pytest.raises(sip.InfeasibleError):
        splines.fit(t, np.sin(t), system=([1], [1, 5, 7, 3, 0]), lam=1e-3, constraints=limits)


def test_inputs_of_a_high_degree_for_a_conflict_that_lasts(monkeypatch):
    monkeypatch.setattr("splines._engine.solver._MOST_ROUNDS", 3)
    assert campaign.trial("curves", 50750).refusal is None


def test_balancing_the_multipliers_of_a_sparse_lu(monkeypatch):
    monkeypatch.setattr("splines._engine.solver._MOST_ROUNDS", 6)
    start, end = np.arange(300), 900 - 2 * np.arange(300)
    areas = end - start + 5 * (np.cos(start / 5) - np.cos(end / 5))
    limits = [
        Integral((a, b), lower=x - 0.1, upper=x + 0.1)
        for a, b, x in zip(start, end, areas, strict=True)
    ]
    path = splines.plan(None, domain=(0, 900), constraints=[*limits, Bound(0.03)])
    assert path.lower_bound > 0.99999 * path.cost


@pytest.mark.parametrize("best_is_close", [True, False])
def test_settling_for_the_users_gap_where_a_small_output_wants_less(best_is_close):
    best = SimpleNamespace(meets=lambda tol: best_is_close)

    def solve(_, settings):
        if settings.tol < 1e-6:
            raise sip.ConvergenceError("stalled", best)
        return "solved again"

    found = _as_close_as(solve, None, Settings.checked(None, 1e-6, None), 1e-9)
    assert found == (best if best_is_close else "solved again")
