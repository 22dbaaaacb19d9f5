"""Rules for lambda, ECs and derivatives from the command."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import splines

DOSE = np.repeat(10.0 ** np.arange(-2, 2.1, 0.5), 2)
NOISE = np.random.default_rng(0).normal(0, 2, DOSE.size)
RESPONSES = {name: 100 / (1 + DOSE / ic50) + NOISE for name, ic50 in (("a", 0.5), ("b", 3))}
PLATE = "dose,y,drug\n" + "".join(
    f"{t},{y},{name}\n" for name, own in RESPONSES.items() for t, y in zip(DOSE, own, strict=True)
)
FALLING = "--x", "dose", "--y", "y", "--shape", "decreasing,sigmoid", "--t-scale", "log"
FIRST = *FALLING, "--where", "drug=a"


def curve(name, **options):
    shape = ["decreasing", "sigmoid"]
    return splines.fit(DOSE, RESPONSES[name], shape=shape, t_scale="log", **options)


@pytest.mark.parametrize("rule", ["reml", "gcv", "correlated", "adaptive"])
def test_a_rule_by_name(fit, rule):
    (record,) = fit(PLATE, *FIRST, "--lam", rule, "--json").json["fits"]
    lam = curve("a", lam=rule).lam
    if rule == "adaptive":
        assert_allclose(record["lam"]["values"], lam.c[0])
    else:
        assert record["lam"] == pytest.approx(lam)


def test_an_ec_for_each_group(fit):
    words = *FALLING, "--by", "drug", "--ec", 50, "--level", 0.9
    text = fit(PLATE, *words).out
    for record in fit(PLATE, *words, "--json").json["fits"]:
        own, (row,) = curve(record["group"]), record["ec"]
        expected = 50, own.ec(50), *own.ec_interval(50, level=0.9)
        assert_allclose([*row.values()], expected, rtol=1e-6)
        assert f"EC50       {record['group']}: {row['t']:.6g} (90% interval" in text


def test_a_group_without_an_ec_keeps_its_curve(fit):
    rising = PLATE + "".join(f"{t},{t},c\n" for t in DOSE)
    report = fit(rising, *FALLING, "--by", "drug", "--ec", 50, "--json", code=6).json
    assert [len(record["ec"]) for record in report["fits"]] == [1, 1, 0]
    assert "flat" in report["failures"][0]["message"]


def test_a_saved_curve_gives_ecs_and_the_band_of_its_slope(fit, run):
    fit(PLATE, *FIRST, "--save", "a.json")
    own = splines.load("a.json")
    assert_allclose(run("eval", "a.json", "--ec", 20, 80, "--json").json["t"], own.ec([20, 80]))
    header, row = run("eval", "a.json", "--at", 1, "--derivative", 1, "--band").rows
    assert header == ["t", "y'", "y'_lower", "y'_upper"]
    assert_allclose([*map(float, row)], [1, own(1, 1), *own.band(1, nu=1)])
    assert "--ec" in run("eval", "a.json", "--ec", 50, "--derivative", 1, code=2).err


def test_fit_writes_a_derivative(fit):
    fit(PLATE, *FIRST, "--derivative", 1, "--band", "--plot", "slope.png")
    t, slope, lower, upper = np.loadtxt("data-fit.csv", delimiter=",", skiprows=1).T
    assert_allclose(slope, curve("a")(t, 1), atol=1e-6)
    assert (lower - 1e-6 <= slope).all()
    assert (slope <= upper + 1e-6).all()
