"""Stand-in backends that are slow, inaccurate, dead, hanging or crashing, and recorded QPs."""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import qpsolvers

import sip
import splines
from sip._cli import main
from sip._compare import isolation
from sip._compare.replay import Score, ranking, times_by_kind

REAL = qpsolvers.solve_problem
FIXTURE = Path(__file__).parents[2] / "data/recording_v1.npz"
MODES = pytest.mark.parametrize("mode", ["solve", "replay"])
PAUSE = 0.05


@pytest.fixture
def with_piqp(monkeypatch):
    """Run a benchmark in which a function alters each of piqp's answers, and HiGHS is itself."""
    if sys.platform != "linux":
        pytest.skip("only a forked process sees the stand-in")

    def run(alter, mode, **options):
        def stand_in(problem, name, **settings):
            solution = REAL(problem, name, **settings)
            if name == "piqp":
                alter(solution)
            return solution

        monkeypatch.setattr(qpsolvers, "solve_problem", stand_in)
        table = sip.benchmark_backends(["tfi2"], backends=["piqp", "highs"], mode=mode, **options)
        assert (table.rows[1]["status"], table.rows[1]["failed_qps"]) == ("solved", 0)
        return table.rows[0]

    return run


def off_by(error):
    def alter(solution):
        solution.x = solution.x - error

    return alter


@MODES
def test_a_slow_backend(with_piqp, mode):
    row = with_piqp(lambda _: time.sleep(PAUSE), mode)
    assert row["status"] == "solved"
    assert row["backend_seconds"] >= PAUSE * row["qps"] > 0


@pytest.mark.parametrize(("mode", "status"), [("solve", "rescued"), ("replay", "inaccurate")])
def test_an_inaccurate_backend(with_piqp, mode, status):
    row = with_piqp(off_by(1e-2), mode)
    assert (row["status"], row["failed_qps"] > 0) == (status, True)
    assert row["error"] < 1e-8 if mode == "solve" else 1e-3 < row["primal_residual"] < 1e-1


def test_the_last_digits_count_only_in_a_replay_that_asks_for_them(with_piqp):
    assert with_piqp(off_by(1e-7), "solve")["status"] == "solved"
    assert with_piqp(off_by(1e-7), "replay", tol=1e-4)["status"] == "solved"
    assert with_piqp(off_by(1e-7), "replay", tol=1e-9)["status"] == "inaccurate"


def test_wrong_multipliers_show_in_a_replay(with_piqp):
    def double(solution):
        solution.z = 2 * solution.z

    row = with_piqp(double, "replay")
    assert row["primal_residual"] < 1e-6 < 0.1 < min(row["dual_residual"], row["duality_gap"])


def test_a_dead_backend(with_piqp):
    solved, replayed = (with_piqp(lambda _: 1 / 0, mode) for mode in ("solve", "replay"))
    assert (solved["status"], replayed["status"]) == ("rescued", "failed")
    assert replayed["failed_qps"] == replayed["qps"] > 0
    assert (replayed["primal_residual"], "ZeroDivisionError" in replayed["message"]) == (None, True)


@MODES
def test_a_hanging_backend(with_piqp, mode):
    assert with_piqp(lambda _: time.sleep(1e4), mode, time_limit=2)["status"] == "time limit"


@MODES
def test_a_crashing_backend(with_piqp, mode):
    row = with_piqp(lambda _: os._exit(11), mode)
    assert (row["status"], "11" in row["message"]) == ("crashed", True)


def test_a_run_needs_no_fork(monkeypatch):
    monkeypatch.setattr(isolation, "_FORKS", False)
    (row,) = sip.benchmark_backends(["oettershagen"], backends=["piqp"]).rows
    assert (row["status"], row["error"] < 1e-8) == ("solved", True)


def test_a_mistake_in_the_problem_is_raised_and_is_no_row():
    problem = sip.SemiInfiniteQP(None, [1], sip.AffineFamily(lambda t: 1 / 0, 1))
    with pytest.raises(ValueError, match="ZeroDivisionError"):
        sip.benchmark_backends([problem], backends=["piqp"])


def test_the_residuals_are_those_of_qpsolvers():
    qps = sip.Recording.of(sip.solve_exchange, sip.example("kortanek-no").problem)[-1:]
    (row,) = sip.benchmark_backends([qps], backends=["piqp"], mode="replay", tol=1e-3).rows
    loose = {"eps_abs": 1e-3, "eps_duality_gap_abs": 1e-3, "eps_rel": 0, "eps_duality_gap_rel": 0}
    own = REAL(qps[0], "piqp", **loose)
    for key in ("primal_residual", "dual_residual", "duality_gap"):
        assert row[key] == pytest.approx(getattr(own, key)(), rel=1e-6, abs=1e-14)


def test_a_failure_is_charged_the_time_limit():
    times = {"fickle": [0.03, np.inf], "steady": [0.03, 0.08]}
    scores = [Score("dense QP", name, t) for name, own in times.items() for t in own]
    first, second = ranking(times_by_kind(scores), time_limit=0.99)
    assert (first["backend"], first["success_rate"], second["success_rate"]) == ("steady", 1, 0.5)
    assert first["shifted_mean_seconds"] == pytest.approx(0.06 - 0.01)
    assert second["relative_time"] == pytest.approx((0.2 - 0.01) / 0.05)


def test_a_problem_without_a_solution_has_nothing_to_replay(tmp_path):
    table = sip.benchmark_backends([sip.SemiInfiniteQP(None, [1], [])], mode="replay")
    assert {(row["status"], "unbounded" in row["message"]) for row in table.rows} == {
        ("failed", True)
    }
    table.save(tmp_path / "nothing.png")


def test_riccati_competes_on_stage_qps_from_a_file(tmp_path, capsys):
    file = str(tmp_path / "plan.npz")
    assert main(["record", "spline-plan", file]) == 0
    arguments = [file, "tfi2", "--mode", "replay", "--backends", "riccati", "piqp"]
    assert main(["backends", *arguments, "-o", str(tmp_path / "profile.png")]) == 0
    lines = capsys.readouterr().out.splitlines()
    statuses = [line.split("|")[3].strip() for line in lines[3:7]]
    assert statuses == ["solved", "solved", "not applicable", "solved"]
    assert any("stage QP" in line for line in lines)
    assert any("no help" in line for line in lines)


@pytest.mark.parametrize("backend", ["piqp", "riccati"])
def test_any_fit_can_be_recorded(backend):
    options = {"shape": "increasing", "lam": 0.1, "constraints": [splines.Equal(2, 1.5)]}
    qps = sip.Recording.of(splines.fit, range(6), [2, 2, 0, 3, 5, 4], **options, backend=backend)
    table = sip.benchmark_backends([qps], backends=["riccati", "clarabel"], mode="replay")
    assert [(row["status"], row["qps"]) for row in table.rows] == [("solved", len(qps))] * 2
    assert len(qps) > 1


def test_saved_qps_come_back_whole(tmp_path):
    first = sip.Recording.load(FIXTURE)
    first.save(tmp_path / "again.npz")
    assert [qp.has_sparse for qp in first] == [False, True]
    for one, other in zip(first, sip.Recording.load(tmp_path / "again.npz"), strict=True):
        x, y = (REAL(qp, "piqp").x for qp in (one, other))
        np.testing.assert_array_equal(x, y)
    table = sip.benchmark_backends([first[1:]], backends=["riccati"], mode="replay")
    assert table.rows[0]["status"] == "solved"


def test_a_damaged_file_is_named(tmp_path):
    whole, path = FIXTURE.read_bytes(), tmp_path / "qps.npz"
    for content in (b"", b"t,y\n1,2\n", whole[: len(whole) // 2], whole[:900] + whole[990:]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"qps\.npz is not a recording"):
            sip.Recording.load(path)
    np.savez(path, format=99)
    with pytest.raises(ValueError, match="upgrade"):
        sip.Recording.load(path)
