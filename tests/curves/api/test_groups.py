"""Many curves at once, in order, and on a Dask cluster."""

import joblib
import networkx as nx
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster, get_task_stream
from oracles import fine_mesh_cost
from scipy.linalg import block_diag

import splines

RNG = np.random.default_rng(0)
LABELS = np.repeat(["low", "mid", "high"], 9)
T = np.concatenate([np.linspace(0, 2, 9), np.linspace(0.1, 1.7, 9), np.linspace(0.4, 2, 9)])
Y = np.sqrt(T) + np.repeat([0, 0.02, 0.04], 9) + 0.15 * RNG.normal(size=27)
CHAIN = [("low", "mid"), ("mid", "high")]
GRID = np.linspace(0, 2, 20_001)


def fit(y=Y, **options):
    return splines.fit_groups(T, y, LABELS, **{"n_jobs": 1} | options)


def test_each_curve_is_the_single_fit(capsys):
    curves = fit(shape="increasing", n_jobs=2, progress=True)
    assert list(curves) == ["low", "mid", "high"]
    for label, curve in curves.items():
        own = label == LABELS
        np.testing.assert_allclose(
            curve(T[own]), splines.fit(T[own], Y[own], shape="increasing")(T[own]), atol=1e-9
        )
    assert "curves" in capsys.readouterr().err


@pytest.mark.parametrize("order", [None, CHAIN])
def test_one_failing_group_loses_no_other(order):
    y = np.where(np.arange(27) == 12, np.nan, Y - (LABELS == "high"))
    with pytest.warns(UserWarning, match="1 of 3 groups failed"):
        curves = fit(y, order=order, domain=(0, 2))
    assert list(curves) == ["low", "high"]
    assert "row 12" in str(curves.failures["mid"])
    assert ((curves["high"](GRID) - curves["low"](GRID)).min() >= -1e-9) == bool(order)
    with pytest.raises(KeyError, match="row 12"):
        curves["mid"]


def test_ordered_curves_never_cross_and_match_a_fine_mesh():
    free, curves = fit(lam=1e-3, domain=(0, 2)), fit(lam=1e-3, order=CHAIN)
    assert (free["low"](GRID) - free["mid"](GRID)).max() > 0.05
    for lower, upper in CHAIN:
        assert (curves[lower](GRID) - curves[upper](GRID)).max() <= 1e-9
    assert all(curve.guarantee == "proved" for curve in curves.values())
    A, B, e = block_diag(*[np.eye(2, k=1)] * 3), np.eye(6)[:, 1::2], np.eye(9)
    data = [(t, e[2 * (i // 9)], y) for i, (t, y) in enumerate(zip(T, Y, strict=True))]
    below = [(e[0] - e[2], np.zeros_like), (e[2] - e[4], np.zeros_like)]
    assert curves.cost == pytest.approx(
        fine_mesh_cost(A, B, 2, 1600, lam=1e-3, data=data, below=below), 1e-5
    )
    assert 0 <= curves.cost - curves.lower_bound <= 1e-6 * curves.cost


def test_a_graph_with_implied_edges_gives_the_same_curves(tmp_path):
    chain, graph = (
        fit(order=CHAIN, shape="concave"),
        fit(order=nx.DiGraph([*CHAIN, ("low", "high")]), shape="concave"),
    )
    graph["mid"].save(tmp_path / "mid.json")
    np.testing.assert_array_equal(chain["mid"](GRID), splines.load(tmp_path / "mid.json")(GRID))
    assert chain["mid"](GRID, 2).max() <= 1e-9


def test_a_group_outside_the_order_is_fitted_alone():
    curves = fit(order=CHAIN[:1])
    assert curves["high"].domain == (0.4, 2)
    assert curves["high"].cost == fit()["high"].cost


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": [*CHAIN, ("high", "low")]}, "cycle, low <= mid <= high <= low"),
        ({"order": [("low", "top")]}, "order names 'top'"),
        ({"order": ["low", "mid"]}, "pairs"),
        ({"order": nx.Graph(CHAIN)}, "DiGraph"),
        ({"shape": "up"}, "shape 'up' is unknown"),
        ({"lam": -1}, "lam must be"),
    ],
)
def test_a_bad_option_fails_the_call(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options)


def test_the_same_calls_run_on_a_dask_cluster():
    local = fit(shape="increasing")
    band = local["low"].band(T[:9], draws=60, n_jobs=1)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        with get_task_stream() as fits:
            remote = fit(shape="increasing", n_jobs=-1)
        with get_task_stream() as draws:
            remote_band = remote["low"].band(T[:9], draws=60)
    assert fits.data
    assert draws.data
    assert remote.cost == pytest.approx(local.cost, rel=1e-12)
    np.testing.assert_allclose(remote_band, band, atol=1e-9)


def test_groups_that_go_in_batches_keep_their_labels():
    slopes, t = np.arange(1, 68), np.arange(4.0)
    y, labels = np.outer(slopes, t).ravel(), slopes.repeat(4)
    curves = splines.fit_groups(np.tile(t, 67), y, labels, shape="increasing", lam=1, n_jobs=1)
    assert list(curves) == list(slopes)
    np.testing.assert_allclose([curves[slope](1.0) for slope in slopes], slopes)
