"""A model goes wherever a problem does, and comes back in the user's names."""

import pickle

import matplotlib
import numpy as np
import pytest
from scipy.special import entr

import sip
from sip._cli import main

TAN = (3 * np.tan(1 / 3) + np.tan(1)) / 4


def above_tan():
    t, x = sip.Index(0, 1, name="angle"), sip.Variable(3, name="gain")
    p = x @ t ** np.arange(3)
    return sip.Model(sip.integral(p), {"above": p >= np.tan(t)}), x, t, p


def nearest_line(scale=1.0):
    t, x = sip.Index(0, 1), sip.Variable(2)
    return sip.Model(scale * sip.sup(abs(x[0] + x[1] * t - t**2) / scale)), x


def largest_entropy():
    """The limit binds at t = 1, where it holds the last probability to 0.1."""
    p, t = sip.Variable(3), sip.Index(0, 1)
    model = sip.Model(-np.sum(entr(p)), [p.sum() == 1, p[2] * np.exp(t) <= 0.1 * np.e])
    return model, -entr([0.45, 0.45, 0.1]).sum()


def test_active_points_have_names_and_true_multipliers():
    model, _, t, p = above_tan()
    result = sip.solve_exchange(model)
    assert [(a.family, a.name, a.side) for a in result.active] == [(0, "above", "lower")] * 2
    found = [(point.t, point.multiplier) for point in result.active]
    np.testing.assert_allclose(found, [(1 / 3, 3 / 4), (1, 1 / 4)], rtol=1e-4)
    assert "above at angle = 1, multiplier 0.25" in str(result.active[1])
    assert "gain=array(" in repr(result) and result.theta.tolist() == result["gain"].tolist()
    assert result.evaluate(p, {t: 1}) == pytest.approx(np.tan(1))
    with pytest.raises(ValueError, match="index angle"):
        result[p]
    with pytest.raises(ValueError, match="other is not in the model"):
        result[sip.Variable(name="other")]


def test_the_points_of_a_sup_alternate():
    result = sip.solve_exchange(nearest_line()[0])
    assert [(a.family, a.side) for a in result.active] == [
        (None, s) for s in ("lower", "upper", "lower")
    ]
    assert result.theta.shape == (2,)


def test_multipliers_are_the_fall_of_the_optimum():
    def solve(room):
        x, z = sip.Variable(4), sip.Variable(complex=True)
        limits = {
            "bounds": 2 * x[:2] <= np.array([1, np.inf]) + room[0],
            "row": x[1] + x[2] >= 9 - room[1],
            "ball": x[3] ** 2 <= 1 + room[2],
            "fixed": z == 1 + 2j + room[3] + 1j * room[4],
            "largest": np.max(x[:2]) <= 3.2 + room[5],
        }
        return sip.solve_exchange(sip.Model(np.sum((x - 3) ** 2) + abs(z) ** 2, limits), tol=1e-11)

    falls = [
        (solve(-1e-4 * step).objective - solve(1e-4 * step).objective) / 2e-4 for step in np.eye(6)
    ]
    found = solve(np.zeros(6)).multipliers
    assert found["bounds"][1] == 0
    own = found["bounds"][0], found["row"], found["ball"], found["fixed"].real, found["fixed"].imag
    np.testing.assert_allclose([*own, found["largest"]], falls, rtol=1e-4)


@pytest.mark.parametrize("constant", [0, 1e6, -TAN + 1e-4])
def test_a_constant_is_in_the_objective_the_bound_and_the_history(constant):
    model, _x, _, _ = above_tan()
    result = sip.solve_exchange(sip.Model(model.objective + constant, model.constraints))
    assert result.lower_bound <= TAN + constant <= result.objective == result.history[-1].objective
    assert result.gap <= 1e-8
    assert result[model.objective] == pytest.approx(TAN, rel=2e-8)


def test_verify_takes_values_in_any_form():
    model, x, _, _ = above_tan()
    result = sip.solve_exchange(model)
    for theta in (result, result.theta, {x: result[x]}):
        assert sip.verify(model, theta).guarantee == "proved"
    found = sip.verify(model, {x: 0})
    assert (found.guarantee, found.constraint, found.t) == ("none", "above", 1)
    assert found.max_violation == pytest.approx(np.tan(1))
    with pytest.raises(ValueError, match="no value for the variable gain"):
        sip.verify(model, {})
    with pytest.raises(ValueError, match=r"gain real numbers of shape \(3,\)"):
        sip.verify(model, {x: [1, 2]})


@pytest.mark.parametrize(("slope", "label"), [(0.9, "proved"), (1.1, "none")])
def test_verify_works_out_suprema_and_norms(slope, label):
    t, x = sip.Index(0, 1), sip.Variable(2)
    spread = sip.sup(x[0] * np.sin(3 * t)) + sip.sup(-x[0] * t) + np.sum(abs(x))
    assert sip.verify(sip.Model(sip.sup(x * t), [spread <= 2]), [slope, 0]).guarantee == label


def test_verify_shows_what_a_grid_left_out_of_a_sup():
    model, _ = nearest_line()
    on_grid = sip.solve_uniform(model, intervals=3)
    assert (on_grid.objective, sip.verify(model, on_grid).objective) == pytest.approx(
        (1 / 9, 5 / 36)
    )


def test_a_warm_start_may_come_from_another_model():
    model, _x, _t, p = above_tan()
    first = sip.solve_exchange(model)
    assert len(sip.solve_exchange(model, theta0=first).history) < len(first.history)
    other = sip.Model(sip.sup(p), model.constraints)
    assert sip.solve_exchange(other, theta0=first).objective == pytest.approx(np.tan(1))


def test_a_solve_leaves_no_trace_in_the_model():
    model, _ = largest_entropy()
    first = sip.solve_exchange(model)
    sip.verify(model, [5.0, 0, 3])
    sip.solve_exchange(model, theta0=[0.9, 0.05, 0.05], tol=1e-3)
    assert sip.solve_exchange(model).theta.tolist() == first.theta.tolist()


def test_the_guaranteed_grid_needs_no_constant():
    """The slope of g is at most r (1 + 2 t) + sec(t)**2, and greatest at t = 1."""
    result = sip.solve_uniform(above_tan()[0], epsilon=1e-2, r=5)
    least = (5 * 3 + np.cos(1) ** -2) / 1e-2
    assert result.guarantee == "proved" and least < result.grid_points < 1.1 * least
    assert result.lower_bound <= TAN <= result.objective <= TAN + 0.0101


def test_a_spike_sizes_the_grid():
    t, c = sip.Index(0, 1), sip.Variable()
    result = sip.solve_uniform(
        sip.Model(c, [c >= np.exp(-(((t - 0.3137) / 1e-4) ** 2))]), epsilon=0.1, r=2
    )
    least = (2 / np.e) ** 0.5 / 1e-4 / 0.1
    assert result.guarantee == "proved" and least < result.grid_points < 1.2 * least


def test_the_box_is_only_on_the_users_unknowns():
    result = sip.solve_uniform(nearest_line(1e-3)[0], epsilon=1.0, r=2)
    assert result.guarantee == "proved" and 0.125 <= result.objective < 0.127


def _others():
    u, v, w, c = sip.Index(0, 1), sip.Index(0, 1), sip.Index(0, np.inf), sip.Variable()
    z = sip.Variable(complex=True)
    return {
        "entropy": largest_entropy(),
        "region": (sip.Model(c, [(c >= u * v).where(u + v <= 1)]), 0.25),
        "half-line": (sip.Model(c, [c * (1 + w**2) >= w]), 0.5),
        "norm": (sip.Model(sip.sup(abs(z - np.exp(1j * np.pi * u)))), 1.0),
        "root": (sip.Model(c, [c >= np.sqrt(u) - u]), 0.25),
        "black box": (sip.Model(c, [c >= u.map(np.sin)]), np.sin(1)),
    }


@pytest.mark.parametrize("name", _others())
def test_grids_serve_every_kind_of_model(name):
    model, optimum = _others()[name]
    plain, sure = (
        sip.solve_uniform(model, intervals=64),
        sip.solve_uniform(model, epsilon=1e-2, r=2),
    )
    assert plain.guarantee == "none" and plain.objective == pytest.approx(optimum, abs=1e-3)
    assert sure.guarantee == ("checked" if name == "black box" else "proved")
    assert sure.lower_bound <= optimum <= sure.objective < optimum + 0.04


def test_comparisons_take_a_model():
    model, optimum = largest_entropy()
    rows = sip.compare(model, intervals=[4]).rows
    assert [row["status"] for row in rows] == ["solved"] * 5
    assert rows[-1]["objective"] == pytest.approx(optimum)
    for mode in ("solve", "replay"):
        rows = sip.benchmark_backends([nearest_line()[0], model], backends=["piqp"], mode=mode).rows
        assert [row["status"] for row in rows] == ["solved"] * 2


def test_the_command_prints_names(tmp_path, capsys):
    (path := tmp_path / "mine.py").write_text(
        "import numpy as np, sip\n"
        "w, k = sip.Index(0, 2, name='w'), sip.Variable(name='k')\n"
        "model = sip.Model(k, {'peak': k >= np.sin(w)})\n"
    )
    assert main(["solve", f"{path}:model"]) == 0
    out = capsys.readouterr().out
    assert "k              1.0000" in out and "peak at w = 1.570" in out and "proved" in out


def test_a_conflict_names_constraints_indices_and_entries():
    w, gain = sip.Index(0, 2, name="w"), sip.Variable(2, name="gain")
    model = sip.Model(gain[0], [gain[0] + gain[1] >= np.sin(w), gain <= [0.25, 0.5]])
    with pytest.raises(sip.InfeasibleError, match=r"sin\(w\) at w = 1.57") as caught:
        sip.solve_exchange(model)
    names = [name for name, _ in caught.value.conflict]
    assert names == [
        "gain[0] + gain[1] >= sin(w)",
        "entry 0 of gain <= [...]",
        "entry 1 of gain <= [...]",
    ]
    assert caught.value.relaxation == pytest.approx(0.25, rel=1e-5)


def test_failures_with_a_smooth_objective():
    p, t = sip.Variable(3), sip.Index(0, 1)
    with pytest.raises(sip.InfeasibleError) as caught:
        sip.solve_exchange(
            sip.Model(-np.sum(entr(p)), {"total": p.sum() == 1, "cap": p.sum() * t <= 0.5})
        )
    assert {name for name, _ in caught.value.conflict} == {"total", "cap"}
    with pytest.raises(sip.InfeasibleError, match="the domain of log"):
        sip.solve_exchange(sip.Model(-np.log(p[0]), [p[0] <= -1 - t]))
    with pytest.raises(sip.UnboundedError) as unbounded:
        sip.solve_exchange(sip.Model(np.logaddexp(0, p[0]) + p[1], [p[1] <= t]))
    assert unbounded.value.best[p[1]] <= 0


def test_a_stopped_solve_has_its_best_in_the_users_terms():
    model, x, _, _ = above_tan()
    with pytest.raises(sip.ConvergenceError) as caught:
        sip.solve_exchange(model, max_rounds=1)
    assert caught.value.best[x].shape == (3,)


def test_a_pickle_keeps_the_values():
    t, c = sip.Index(0, 1), sip.Variable(name="c")
    result = pickle.loads(pickle.dumps(sip.solve_exchange(sip.Model(c, [c >= t.map(lambda s: s)]))))
    assert result[2 * c] == pytest.approx(2) and "c=1.0" in repr(result)
    with pytest.raises(ValueError, match="pickled"):
        result.plot()


def test_the_plot_has_the_users_names_as_text():
    matplotlib.use("Agg")
    u, v, w = sip.Index(0, 1, name="$u"), sip.Index(0, 1, name="v$"), sip.Index(0, np.inf, name="w")
    c = sip.Variable(name="_c")
    limits = {"$ and $": (c >= u * v).where(u + v <= 1), "tail": c >= w / (1 + 9 * w**2)}
    figure = sip.solve_exchange(sip.Model(sip.sup(c + u), limits)).plot()
    figure.canvas.draw()
    first, second, third = (ax for ax in figure.axes if ax.get_title())
    assert (first.get_title(), second.get_title()) == (r"sup(_c + \$u)", r"\$ and \$")
    assert (second.get_xlabel(), second.get_ylabel(), third.get_xlabel()) == (r"\$u", r"v\$", "w")
    np.testing.assert_allclose(second.lines[0].get_xydata(), [[0.5, 0.5]], atol=1e-3)
    assert third.lines[1].get_ydata().max() == pytest.approx(1 / 6, rel=1e-3)
    matplotlib.pyplot.close(figure)
