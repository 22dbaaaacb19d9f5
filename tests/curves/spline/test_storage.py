"""Saving, loading and pickling."""

import hashlib
import json
import os
import pickle

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from oracles import DATA
from scipy.interpolate import CubicSpline, PPoly

import sip
import splines
from splines import Bound, Equal, Integral, Norm
from splines._check.price import price
from splines._check.proof import prove
from splines._check.reading import Reading

T = np.linspace(0, 2, 9)
Y = np.array([0.1, 0.5, 0.4, 1.2, 1.1, 1.9, 2.0, 1.9, 2.1])
DATES = np.datetime64("2024-01-01") + np.arange(9) * 7
KINDS = {
    "dates": lambda lam=None: splines.fit(
        DATES, Y, shape="increasing", constraints=[Equal(DATES[0], 0)], lam=lam
    ),
    "outputs": lambda: splines.fit(
        T, np.column_stack([Y, np.where(T == 1, np.nan, -Y)]), lam=[0.01, 0.1],
        constraints=[Bound(upper=CubicSpline([0, 1, 2], [0.5, 1.1, 3]), output=0)],
    ),
    "plan": lambda: splines.plan(
        ([1], [1, 1, 0]), domain=(0, 2), x0=[0, 0],
        constraints=[Equal(2, 1), Bound(upper=1, on=(0, 1), input=0)]
    ),
    "representer": lambda: splines.formulate(T, Y, shape="increasing", lam=1e-3).solve_at_samples(),
}  # fmt: skip
FORMAT_3 = {
    "totals": lambda: splines.fit_totals(
        1 + T, 1.5 + T, Y, lam=0.01, t_scale="log", constraints=Integral((1, 3), upper=5)
    ),
    "design": lambda: splines.fit(
        1 + T, Y, design=np.tri(9) / 4, lam=PPoly([[0.01], [0.001]], [1, 3]), shape="increasing"
    ),
    "cycle": lambda: splines.fit(1 + T, Y, lam=1e-3, periodic=True, domain=(1, 4), shape="peak"),
    "norm": lambda: splines.fit(
        1 + T, np.column_stack([Y, -Y]), lam=0.1, constraints=Norm(Polynomial([1, 0.2]), nu=1)
    ),
}


def through_file(spline, folder):
    spline.save(folder / "curve.json")
    return splines.load(folder / "curve.json")


@pytest.mark.parametrize("copy", [through_file, lambda s, _: pickle.loads(pickle.dumps(s))])
@pytest.mark.parametrize("kind", KINDS)
def test_round_trip_is_exact(kind, copy, tmp_path):
    spline = KINDS[kind]()
    again, t = copy(spline, tmp_path), DATES if kind == "dates" else np.linspace(0, 2, 101)
    for nu in range(3):
        np.testing.assert_array_equal(again(t, nu), spline(t, nu))
    np.testing.assert_array_equal(again.control(t), spline.control(t))
    np.testing.assert_array_equal(again.lam, spline.lam)
    assert (again.cost, again.lower_bound) == (spline.cost, spline.lower_bound)
    assert again.guarantee is spline.guarantee
    assert again.summary() == spline.summary()


def test_bands_survive_saving(tmp_path):
    spline, options = KINDS["dates"](), {"draws": 20, "n_jobs": 1}
    again = through_file(spline, tmp_path)
    np.testing.assert_array_equal(again.band(DATES, **options), spline.band(DATES, **options))


@pytest.mark.parametrize("kind", KINDS)
def test_format_1_still_opens(kind):
    saved = splines.load(DATA / f"format_v1_{kind}.json")
    fresh = KINDS[kind](saved.lam) if kind == "dates" else KINDS[kind]()  # it chose its lambda
    t = DATES if kind == "dates" else T
    np.testing.assert_allclose(saved(t), fresh(t), atol=1e-3)
    assert saved.cost == pytest.approx(fresh.cost, rel=1e-4)
    assert (saved.guarantee, saved.domain) == (fresh.guarantee, fresh.domain)
    assert {name for name, _, _ in saved.active} == {name for name, _, _ in fresh.active}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2].encode(), "damaged"),
        (lambda text: b"", "damaged"),
        (lambda text: pickle.dumps([1]), "not a saved spline"),
        (lambda text: b"[" * 100_000, "not a saved spline"),
        (lambda text: b'{"a": 1}', "not a saved spline"),
        (
            lambda text: text.replace('"cost":', '"cost":1').replace("10.", "11.").encode(),
            "checksum",
        ),
        (lambda text: text.replace('"spline"', '"x"').encode(), "'spline' is missing"),
        (lambda text: text.replace('"version": 1', '"version": 99').encode(), "newer.*upgrade"),
        (lambda text: text.replace('"version": 1', '"version": "x"').encode(), "no known version"),
    ],
)
def test_a_damaged_or_newer_file(damage, message, tmp_path):
    (tmp_path / "bad.json").write_bytes(damage((DATA / "format_v1_dates.json").read_text()))
    with pytest.raises(ValueError, match=message):
        splines.load(tmp_path / "bad.json")


def test_reformatting_is_not_damage(tmp_path):
    original = DATA / "format_v1_plan.json"
    (tmp_path / "a.json").write_text(
        json.dumps(json.loads(original.read_text()), indent=2), "utf-8-sig"
    )
    assert splines.load(tmp_path / "a.json").cost == splines.load(original).cost


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space")

    (tmp_path / "curve.json").write_text("precious")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        KINDS["dates"]().save(tmp_path / "curve.json")
    assert [(f.name, f.read_text()) for f in tmp_path.iterdir()] == [("curve.json", "precious")]


def test_errors_pickle():
    with pytest.raises(sip.InfeasibleError) as caught:
        splines.fit(T, Y, shape="increasing", constraints=[Equal([0, 2], [1, 0])])
    again = pickle.loads(pickle.dumps(caught.value))
    assert (str(again), again.conflict) == (str(caught.value), caught.value.conflict)
    assert ("y = 0", 2.0) in again.conflict


def test_a_feature_of_a_later_release_is_not_dropped_in_silence(tmp_path):
    document = json.loads((DATA / "format_v2_log.json").read_text())
    document["spline"]["extras"]["novelty"] = 1
    text = json.dumps(document["spline"], sort_keys=True, separators=(",", ":"))
    document["sha256"] = hashlib.sha256(text.encode()).hexdigest()
    (tmp_path / "curve.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=r"'novelty'.*upgrade"):
        splines.load(tmp_path / "curve.json")


def test_format_2_with_a_loss_a_period_or_a_turn_still_opens():
    peak = splines.load(DATA / "format_v2_counts.json")
    assert "poisson" in peak.summary() and peak.turning_point == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(peak([0, 1, 2]), [1, 9, 1], rtol=1e-3)
    cycle = splines.load(DATA / "format_v2_cycle.json")
    assert "delta 0.5" in cycle.summary() and cycle.state(1).shape == (2,)
    assert cycle.integrate(4, 8) == pytest.approx(6)


def test_format_2_with_a_norm_a_drift_and_costs_still_opens():
    path = splines.load(DATA / "format_v2_regulator.json")
    curve = path._curve
    assert price(Reading(curve.problem, curve.frame), curve) == pytest.approx(path.cost)
    assert "|u| <= 1.5" in path.summary()
    np.testing.assert_allclose(path(0.5, 1), path.control(0.5) + np.array([0, -1]))


def test_format_2_kept_integrals_as_states():
    rain = splines.load(DATA / "format_v2_areas.json")
    np.testing.assert_allclose(rain([0, 2.5, 8]), [4.96726669, 1.27711524, 1.37701648], rtol=1e-8)
    assert rain.state(1).shape == (2,) and rain.cost == pytest.approx(1.3221915038728067)
    assert "from 0 to 6 = 9" in rain.summary() and "from 2 to 7 <= 2.5" in rain.summary()
    curve = rain._curve
    assert prove(Reading(curve.problem, curve.frame), curve.trajectory).curve.proved


@pytest.mark.parametrize("kind", FORMAT_3)
def test_format_3_still_opens(kind, tmp_path):
    path, fresh = DATA / f"format_v3_{kind}.json", FORMAT_3[kind]()
    saved = splines.load(path)
    assert json.loads(path.read_text())["version"] == 3
    np.testing.assert_allclose(saved(1 + T), fresh(1 + T), atol=5e-3)
    np.testing.assert_allclose(saved.residuals, fresh.residuals, atol=5e-3)
    curve = saved._curve
    assert price(reading := Reading(curve.problem, curve.frame), curve) == pytest.approx(
        fresh.cost, rel=2e-6
    )
    assert prove(reading, curve.trajectory).curve.proved
    assert [x.name for x in curve.problem.convex] == [x.name for x in fresh._curve.problem.convex]
    assert through_file(saved, tmp_path).summary() == saved.summary()


def controlled():
    plane, course = (np.eye(4, k=2), np.eye(4)[:, 2:], np.eye(2, 4)), np.outer(T, [1, 2, 0, 0])
    limits = [Norm(2, input=[0, 1], center=[0, -1]), Bound(upper=0.5, nu=1, soft=2)]
    options = {"Q": 1, "R": 0, "fuel": 0.1, "hold": 0.5, "reference": CubicSpline(T + 9, course)}
    return splines.Controller(plane, horizon=2, constraints=limits, **options).step([0, 0, 1, 0], 9)


def test_a_controllers_step_in_format_3_still_opens():
    saved, fresh = splines.load(DATA / "format_v3_step.json"), controlled()
    np.testing.assert_allclose(saved.control(9 + T), fresh.control(9 + T), atol=5e-3)
    curve = saved._curve
    reading = Reading(curve.problem, curve.frame)
    assert price(reading, curve) == pytest.approx(fresh.cost, rel=2e-6)
    assert prove(reading, curve.trajectory).curve.proved and curve.problem.holds
    assert saved.exceeded[0][:2] == ("y[0]' <= 0.5", 9) and saved.domain == (9, 11)
