"""Time limits, signals and threads: a fit as a guest in someone's process."""

import os
import signal
import threading
import time
import warnings
from functools import partial

import joblib
import numpy as np
import pytest

import sip
import splines
from sip._core.threads import interruptibly
from splines import Bound, Equal
from splines._engine.settings import Settings
from splines._search.tolerance import as_fine_as_floats_allow

T = np.tile(np.linspace(0, 1, 12), 12)
Y = T + 0.2 * np.random.default_rng(0).normal(size=144)
GROUPS = np.arange(144) // 12
MASS = [1], [1, 0, 0]


@pytest.mark.parametrize("basis", ["full", "representer"])
def test_a_fit_out_of_time(basis):
    options = {"shape": "increasing", "lam": 1e-4, "basis": basis}
    with pytest.raises(sip.ConvergenceError, match="time limit"):
        splines.fit(T[:12], np.sin(9 * T[:12]) + 3 * T[:12], time_limit=1e-9, **options)
    assert (
        splines.fit(T[:12], np.sin(9 * T[:12]) + 3 * T[:12], time_limit=600, **options).guarantee
        == "proved"
    )


def test_a_plan_and_groups_out_of_time():
    limits = [Equal(1, 1), Bound(upper=1.2, nu=1)]
    with pytest.raises(sip.ConvergenceError, match="time limit"):
        splines.plan(MASS, domain=(0, 1), x0=[0, 0], constraints=limits, time_limit=1e-9)
    with pytest.warns(UserWarning, match="time limit"):
        curves = splines.fit_groups(T, Y, GROUPS, shape="decreasing", time_limit=1e-9, n_jobs=1)
    assert len(curves.failures) == 12


@pytest.mark.parametrize("bad", [0, -1, np.nan, "5", [1, 2], True])
def test_a_bad_time_limit(bad):
    with pytest.raises(ValueError, match="time_limit"):
        splines.fit(T, Y, time_limit=bad)


@pytest.mark.filterwarnings("ignore:tol = .* is finer than floats")
@pytest.mark.parametrize("tol", [1e-14, 1e-16, 1e-300])
def test_a_tolerance_beyond_floats_still_gives_a_curve(tol):
    options = {"shape": "concave", "lam": 1e-3, "tol": tol}
    curve = splines.fit(T, np.sin(9 * T) + Y, **options)
    ordered = splines.fit_groups(T, Y, GROUPS % 2, order=[(0, 1)], n_jobs=1, **options)
    assert curve.guarantee == "proved" and len(curve.to_ppoly().x) < 100_000
    assert curve.cost - curve.lower_bound <= 1e-10 * curve.cost
    assert ordered.cost - ordered.lower_bound <= 1e-10 * ordered.cost


def test_only_a_tolerance_below_1e_10_is_relaxed_and_never_in_silence():
    def reaching(least, settings):
        if settings.tol < least:
            raise sip.ConvergenceError("stalled")
        return settings.tol

    def solved(tol, least):
        return as_fine_as_floats_allow(partial(reaching, least), Settings.checked(None, tol, None))

    with pytest.warns(UserWarning, match="tol = 1e-14 is finer than floats can prove"):
        assert solved(1e-14, least=1e-12) == 1e-10
    for tol in (1e-14, 1e-9):
        with pytest.raises(sip.ConvergenceError):
            solved(tol, least=1e-8)


@pytest.mark.filterwarnings("error")
def test_a_fine_tolerance_that_can_be_met_is_met():
    curve = splines.fit(T, np.sin(9 * T) + Y, shape="increasing", lam=1e-3, tol=1e-11)
    assert curve.cost - curve.lower_bound <= 1e-11 * curve.cost


def test_a_long_plan_out_of_time_leaves_no_thread():
    t, threads = np.arange(20_000.0), threading.enumerate()
    limits = [Equal(t, np.sin(t)), Bound(-0.97, 0.97, nu=1)]
    with pytest.raises(sip.ConvergenceError, match="time limit"):
        splines.plan(MASS, domain=(0, t[-1]), constraints=limits, tol=1e-9, time_limit=0.2)
    assert threading.enumerate() == threads


def test_a_call_that_never_returns_gives_way_to_the_deadline_and_to_ctrl_c():
    release = threading.Event()

    def interrupted():
        os.kill(os.getpid(), signal.SIGINT)
        release.wait()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(TimeoutError):
            interruptibly(release.wait, time.perf_counter())
        with pytest.raises(KeyboardInterrupt):
            interruptibly(interrupted, np.inf)
    finally:
        release.set()
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("backend", ["threading", "multiprocessing", "sequential"])
def test_joblib_backends_agree_and_leave_the_warning_filters_alone(backend):
    options = {"shape": "increasing", "lam": 1e-4, "backend": "piqp"}
    alone, filters = splines.fit_groups(T, Y, GROUPS, n_jobs=1, **options), list(warnings.filters)
    with joblib.parallel_config(backend=backend):
        curves = splines.fit_groups(T, Y, GROUPS, n_jobs=3, **options)
        band = curves[0].band(0.5, draws=300, n_jobs=2)
    assert curves.cost == alone.cost and band == alone[0].band(0.5, draws=300, n_jobs=1)
    assert warnings.filters == filters


@pytest.mark.parametrize(
    ("limits", "amount"),
    [
        ([Equal([1, 3], [1, 0]), Bound(lower=0, nu=1)], 0.5),
        ([Bound(lower=3, on=(1, 2)), Bound(upper=2)], 0.5),
        ([Equal(1, 1), Equal(1, 1.5)], 0.25),
        ([Bound(lower=4, input=0, on=(0, 1)), Bound(upper=1, input=0, on=(1, 2))], 1.5),
    ],
)
def test_the_size_of_a_conflict(limits, amount):
    with pytest.raises(sip.InfeasibleError) as caught:
        splines.fit([0, 1, 2, 3], [0, 7, 20, 30], lam=1, constraints=limits)
    assert caught.value.relaxation == pytest.approx(amount, rel=1e-6)


def test_a_gap_that_a_huge_free_response_blurs_is_not_passed_in_silence():
    t = np.arange(6.0)
    with pytest.warns(UserWarning, match="the free response is so large"):
        curve = splines.interpolate(t, t + 2.0**-28 * t**2, tol=1e-9)
    exact = 2.0**-56 * splines.interpolate(t, t**2, tol=1e-9).cost
    assert curve.lower_bound <= exact == pytest.approx(curve.cost, rel=1e-5, abs=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("start", [0, 1e3, 1.7e9])
def test_a_line_whose_cost_is_all_rounding_does_not_warn(start):
    t = start + np.sort(np.random.default_rng(0).uniform(0, 10, 8))
    assert splines.interpolate(t, 0.3 * t + 1, shape="increasing").cost < 1e-9
