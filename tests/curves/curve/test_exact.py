"""Bounds, direction and signs, with no tolerance at all."""

import pickle
from fractions import Fraction

import numpy as np
import pytest

import splines
from splines import Bound
from splines._native.points import Pieces, piece_values

SYSTEMS = {
    "linear": ([1], [1, 0]),
    "cubic": None,
    "quintic": ([1], [1, 0, 0, 0]),
    "oscillating": ([1], [1, 0.5, 40, 0]),
    "with a zero": ([1, 3], [1, 2, 0, 0]),
}


def close_together(t):
    """Runs of neighbouring floats, beside a dense grid."""
    runs = t[:, None] + np.arange(-8, 9) * np.spacing(t)[:, None]
    return np.unique(np.append(runs, np.linspace(t[0], t[-1], 20_001)).clip(t[0], t[-1]))


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(("offset", "size"), [(0.0, 1.0), (1e6, -0.3)])
def test_a_distribution_function(system, offset, size, tmp_path):
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 1, 80))
    y = offset + size * (np.clip(3 * t - 1, 0, 1) + rng.normal(0, 0.15, 80))
    low, high = sorted([offset, offset + size])
    shape = "increasing" if size > 0 else "decreasing"
    curve = splines.fit(t, y, shape=shape, system=SYSTEMS[system], constraints=[Bound(low, high)])
    breaks = curve.to_ppoly().x
    grid = close_together(np.union1d(breaks, (breaks[1:] + breaks[:-1]) / 2))
    values = curve(grid)
    assert low <= values.min() and values.max() <= high
    assert (size * np.diff(values)).min() >= 0 and (size * curve(grid, nu=1)).min() >= 0
    wider = curve(np.linspace(-1, 2, 3001), extrapolate=True)
    assert low <= wider.min() and wider.max() <= high and (size * np.diff(wider)).min() >= 0

    order = rng.permutation(len(grid))[:300]
    assert (curve(grid[order]) == values[order]).all()
    assert [curve(one) for one in grid[order]] == list(values[order])
    curve.save(tmp_path / "curve.json")
    for copy in (splines.load(tmp_path / "curve.json"), pickle.loads(pickle.dumps(curve))):
        assert (copy(grid) == values).all()


@pytest.mark.parametrize("system", ["cubic", "quintic", "with a zero"])
def test_signs_of_derivatives_and_windows(system):
    t = np.linspace(0, 1, 50)
    limits = [Bound(upper=0.25, nu=1, on=(0.1, 0.7)), Bound(lower=0.3, on=(0.2, 0.4))]
    curve = splines.fit(
        t,
        np.sin(6 * t) + 3 * t**4,
        shape="convex",
        system=SYSTEMS[system],
        lam=1e-7,
        constraints=limits,
    )
    grid = close_together(curve.to_ppoly().x)
    assert curve(grid, nu=2).min() >= 0 and np.diff(curve(grid, nu=1)).min() >= 0
    assert curve(np.linspace(0.1, 0.7, 5001), nu=1).max() <= 0.25
    assert curve(np.linspace(0.2, 0.4, 5001)).min() >= 0.3


def test_a_pickle_holds_the_saved_form_and_no_private_name(tmp_path):
    curve = splines.fit([0, 1, 2, 3], [0, 2, 1, 3], shape="increasing")
    curve.save(tmp_path / "curve.json")
    pickled = pickle.dumps(curve)
    assert (tmp_path / "curve.json").read_bytes() in pickled
    assert b"splines._" not in pickled and b"numpy" not in pickled


@pytest.mark.parametrize("degree", [0, 1, 3, 7])
def test_accurate_values_are_the_exact_ones_rounded_once(degree):
    rng = np.random.default_rng(degree)
    powers, knots = rng.normal(size=(8, degree + 1)), np.arange(9) / 8
    powers[:, 0] *= np.geomspace(0.1, 1e4, 8)
    t = rng.random(3000)
    cell, position = (8 * t).astype(int), 8 * t % 1
    pieces = Pieces((0.0, 1.0), knots, powers, knots, np.outer([-np.inf, np.inf], [1] * 8), True)
    exact = [
        float(sum(Fraction(c) * Fraction(x) ** i for i, c in enumerate(powers[k])))
        for k, x in zip(cell, position, strict=True)
    ]
    assert piece_values([pieces], t)[:, 0].tolist() == exact
    assert [*map(pickle.loads(pickle.dumps(pieces)), t[:20])] == exact[:20]
