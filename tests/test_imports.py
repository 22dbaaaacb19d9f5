"""What a new process loads, and how the packages live beside others."""

import subprocess
import sys

FIT = "splines.fit(range({0}), [abs(i / {0} - 0.3) for i in range({0})], shape='increasing'{1})"


def run(code, folder):
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_small_fits_load_nothing_heavy(tmp_path):
    code = f"import sys, splines; {FIT.format(9, '')}; {FIT.format(200, '')}; print(*sys.modules)"
    loaded = set(run(code, tmp_path).stdout.split())
    assert "splines._native.rows" in loaded
    assert not loaded & {"qpsolvers", "piqp", "matplotlib", "networkx", "joblib", "sklearn"}


def test_the_first_fit_has_the_bits_of_every_later_one(tmp_path):
    code = f"""
import threading, splines
curves = [{FIT.format(30, "")} for _ in range(200)]
print(len({{(x.cost, x.lower_bound, x.to_ppoly().c.tobytes()) for x in curves}}))
print(threading.active_count())
"""
    done = run(code, tmp_path)
    assert (done.stdout.split(), done.stderr) == (["1", "1"], "")


def test_everything_works_after_pyqt5_takes_the_name_sip(tmp_path):
    code = f"""
import pickle, sys, types
import sip, splines
sys.modules["sip"] = types.ModuleType("sip")
curve = {FIT.format(9, ", backend='riccati'")}
curve = pickle.loads(pickle.dumps(curve))
curve.band(1, draws=20), curve.inverse(0.3), curve.summary()
subspace = {FIT.format(9, ", basis='representer'")}
groups = splines.fit_groups([0, 1, 2] * 2, [0, 1, 3, 1, 2, 2], list("aaabbb"), order=[("a", "b")])
result = pickle.loads(pickle.dumps(sip.solve_exchange(sip.example("tfi2").problem)))
print(curve.guarantee, subspace.guarantee, groups["a"].guarantee, round(result.objective, 4))
"""
    assert run(code, tmp_path).stdout.split() == ["proved", "proved", "proved", "0.649"]


def test_a_saturating_curve_on_skewed_t_says_nothing(tmp_path):
    code = """
import numpy as np, splines
t = np.array([0, 4, 8, 12, 18, 25, 35, 50, 70, 100, 200, 400, 1e3, 2e3, 5e3, 1e4]) * 1e3
options = dict(shape="increasing", lam=1.0, constraints=[splines.Bound(0, 1)])
print(splines.fit(t, t**2 / (t**2 + 48000.0**2), **options).guarantee)
"""
    done = run(code, tmp_path)
    assert (done.stdout.strip(), done.stderr) == ("proved", "")
