"""The C as a guest: what it refuses, how it stops, and what it leaves behind."""

import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from splines._native import library
from splines._native.chain import Chain
from splines._native.rows import Aim, Block, BorderArrays, Status, solve_rows


def boxed(stages=5, controls=2, states=1, copies=1, pins=0):
    """Minimise |z - 2|^2 / 2 under z <= 1. The dynamics hold every later state at zero."""
    size = controls + states
    return {
        "hessian": np.tile(np.eye(size), (stages, 1, 1)),
        "gradient": np.full((stages, size), -2.0),
        "step": np.zeros((stages - 1, states, size)),
        "pins": np.zeros((stages, pins, states)),
        "pin_values": np.zeros((stages, pins)),
        "stages": np.arange(stages),
        "matrix": np.tile(np.eye(size), (stages, copies, 1)),
        "limits": np.ones((stages, copies * size)),
    }


def solve(qp, deadline=np.inf, border=None, masses=None, all_rows=True):
    *arrays, stages, matrix, limits = qp.values()
    chain = Chain(*arrays)
    blocks, aim = [Block.dense(stages, matrix, limits, chain.shape)], Aim(1e-12, 10, 0, all_rows)
    return solve_rows(chain, 0.0, blocks, border, (np.zeros(chain.shape), masses), aim, deadline)


@pytest.mark.parametrize(("copies", "all_rows"), [(1, True), (3, True), (3, False)])
@pytest.mark.parametrize("stages", [1, 2, 5])
@pytest.mark.parametrize("states", [0, 1, 2, 3, 4])
@pytest.mark.parametrize("controls", [1, 2, 3, 4, 12])
def test_the_known_optimum_at_every_size(stages, controls, states, copies, all_rows):
    qp = boxed(stages, controls, states, copies)
    before = [array.copy() for array in qp.values()]
    found, expected = solve(qp, all_rows=all_rows), np.ones(qp["gradient"].shape)
    expected[1:, controls:] = 0
    assert found.status == Status.SOLVED
    np.testing.assert_allclose(found.z, expected, atol=1e-9)
    np.testing.assert_allclose(found.dual.reshape(stages, copies, -1).sum(1), expected, atol=1e-9)
    assert all(map(np.array_equal, before, qp.values()))


def test_a_row_that_never_comes_near_is_left_out():
    qp = boxed(copies=3)
    qp["limits"][:, :3], qp["limits"][:, 3:] = -1.0, 50.0
    qp["limits"][1:, 2] = 50.0  # the dynamics hold those states
    dual = solve(qp, all_rows=False).dual.reshape(5, 9)
    assert dual[:, :2] == pytest.approx(3) and not dual[:, 3:].any()


@pytest.mark.parametrize("mass", [0.0, 1e-12, 1e-6, 2.0, 1e9])
def test_any_guess_at_the_multipliers_leads_to_the_optimum(mass):
    qp = boxed()
    qp["limits"][:, :2] = -1.0
    found = solve(qp, masses=np.full(5, mass))
    assert found.status == Status.SOLVED and found.z[:, :2] == pytest.approx(-1)


@pytest.mark.parametrize(
    "fault",
    [
        {},
        {"start": [0, 3, 2]},
        {"start": [1, 2, 3]},
        {"stage": [0, 0, 1]},
        {"stage": [0, 5, 1]},
        {"stage": [-1, 2, 1]},
        {"stage": [2, 3, 1]},
        {"role": [-1, 1]},
        {"role": [-3, 0]},
        {"role": [0, 1]},
    ],
)
def test_a_border_that_the_c_would_misread_is_refused(fault):
    indices = {"start": [0, 2, 3], "stage": [0, 2, 1], "role": [-1, 0]} | fault
    arrays = {name: np.array(x, np.intp) for name, x in indices.items()}
    border = BorderArrays(entries=np.ones((3, 3)), limits=np.ones(1), **arrays)
    with pytest.raises(ValueError) if fault else nullcontext():
        assert solve(boxed(), border=border).z[1].sum() == pytest.approx(1)


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


SPOILED = {
    "short": lambda array: array[:-1],
    "flat or deep": lambda array: array.ravel() if array.ndim > 1 else array[None],
    "single": lambda array: array.astype(f"{array.dtype.kind}4"),
    "swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "strided": lambda array: np.repeat(array, 2, axis=0)[::2],
    "misaligned": misaligned,
    "a list": np.ndarray.tolist,
}


@pytest.mark.parametrize("spoil", SPOILED.values(), ids=SPOILED)
@pytest.mark.parametrize("name", [*boxed(), "masses"])
def test_an_array_that_the_c_would_misread_is_refused(name, spoil):
    arrays = boxed(pins=1) | {"masses": np.ones(5)}
    arrays[name] = spoil(arrays[name])
    masses = arrays.pop("masses")
    with pytest.raises((TypeError, ValueError), match="must"):
        solve(arrays, masses=masses)


@pytest.mark.parametrize("stages", [[0, 2], [-1, 0]])
def test_rows_outside_the_stages_are_refused(stages):
    with pytest.raises(ValueError, match="stages must lie from 0 to 1"):
        solve(boxed(2) | {"stages": np.array(stages, np.intp)})


@pytest.mark.parametrize("bad", [np.nan, -np.inf])
@pytest.mark.parametrize("name", ["hessian", "gradient", "step", "matrix", "limits"])
def test_what_is_not_finite_is_not_solved(name, bad):
    qp = boxed()
    qp[name].flat[0] = bad
    assert solve(qp).status == solve(qp, all_rows=False).status == Status.STALLED


def test_the_loop_stops_at_the_deadline_within_one_iteration():
    threads, found = threading.enumerate(), solve(boxed(300, 30, 10, 3), deadline=0.0)
    assert (found.status, found.iterations) == (Status.STOPPED, 0)
    assert threading.enumerate() == threads


@pytest.mark.skipif(sys.platform == "win32", reason="needs a timer of processor time")
def test_ctrl_c_inside_the_loop_is_raised():
    qp = boxed(1000, 30, 10, 3)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.03)
            solve(qp)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    assert "_answers" in [entry.name for entry in caught.traceback]  # so the C had asked
    assert solve(boxed()).status == Status.SOLVED


def test_threads_share_nothing():
    problems = [boxed(200, 2 + i % 5, 2, 3) for i in range(20)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, problems))
    for qp, found in zip(problems, together, strict=True):
        assert solve(qp).dual.tobytes() == found.dual.tobytes()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_running_out_of_memory_is_a_memory_error():
    code = """
import resource
from test_binding import boxed, solve
qp = boxed(4000, 30, 10)  # the solver needs two more arrays like its Hessian, of 51 MB
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 100_000_000,) * 2)
try:
    solve(qp)
except MemoryError as error:
    print(error, solve(boxed()).status.name)
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, text=True
    )
    assert done.stdout.endswith("could not allocate its work arrays. SOLVED\n"), done.stderr


def test_a_library_that_is_missing_or_stale_is_refused(tmp_path):
    path = tmp_path / library.LIBRARY.name
    with pytest.raises(ImportError, match=r"cannot be loaded.*pip install"):
        library.load(path)
    shutil.copy(library.LIBRARY, path)
    assert library.load(path).splines_source_digest()  # as in a wheel, which has no sources
    (tmp_path / "riccati.c").write_text("/* changed */")
    with pytest.raises(ImportError, match=r"have changed.*pip install"):
        library.load(path)
