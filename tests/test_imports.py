"""What a new process loads, and how the packages live beside others."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import splines

FIT = "splines.fit(range({0}), [abs(i / {0} - 0.3) for i in range({0})], shape='increasing'{1})"


def run(code, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_small_fits_load_nothing_heavy(tmp_path):
    code = f"import sys, splines; {FIT.format(9, '')}; {FIT.format(200, '')}; print(*sys.modules)"
    loaded = set(run(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)).stdout.split())
    assert "piqp" in loaded
    assert not loaded & {"numba", "matplotlib", "networkx", "joblib", "sklearn"}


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


def test_an_install_that_cannot_be_written_to_compiles_once(tmp_path):
    copy = tmp_path / "splines"
    shutil.copytree(
        Path(splines.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    (copy / "_stage/__pycache__").touch()  # unlike permissions, a file in the way stops root too
    where = {
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "HOME": str(tmp_path),
        "NUMBA_CACHE_DIR": "",
    }
    first = run(f"import splines; {FIT.format(20_000, ', lam=1e6')}", tmp_path, **where)
    code = f"import sys, splines; {FIT.format(100, '')}; print('numba' in sys.modules)"
    second = run(code, tmp_path, **where)
    assert first.stderr.count("compiling") == 1
    assert (second.stdout.strip(), second.stderr) == ("True", "")

    for damaged in (tmp_path / "cache").rglob("*.nb?"):
        damaged.write_bytes(b"damaged")
    third = run(f"import splines; print({FIT.format(100, '')}.guarantee)", tmp_path, **where)
    assert (third.stdout.strip(), third.stderr) == ("proved", "")
    assert not list((tmp_path / "cache").rglob("*.nbi"))


def test_a_small_fit_that_piqp_cannot_finish_does_not_compile(tmp_path):
    code = """
import numpy as np, splines
t = np.array([0, 4, 8, 12, 18, 25, 35, 50, 70, 100, 200, 400, 1e3, 2e3, 5e3, 1e4]) * 1e3
options = dict(shape="increasing", lam=1.0, constraints=[splines.Bound(0, 1)])
print(splines.fit(t, t**2 / (t**2 + 48000.0**2), **options).guarantee)
"""
    done = run(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    assert (done.stdout.strip(), done.stderr) == ("proved", "")
