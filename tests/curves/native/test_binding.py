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
from splines._native.binding import BorderArrays, StageArrays, Status, Tolerances, interior_point

TOLERANCES = Tolerances(cost=0.0, least_cost=1.0, tol=1e-12, dual_tolerance=0.0, wide_gap=1.0)


def boxed(stages=5, controls=2, states=1, copies=1):
    """Minimise |d - 2|^2 / 2 under d <= 1. The dynamics hold every later state at zero."""
    size = controls + states
    rows = np.tile(np.eye(size), (stages * copies, 1))
    return StageArrays(
        hessian=np.tile(np.eye(size), (stages, 1, 1)),
        slope=np.full((stages, size), -2.0),
        step=np.zeros((stages - 1, states, size)),
        pins=np.zeros((stages, 0, states)),
        rows=rows,
        room=np.ones(len(rows)),
        first=np.arange(stages + 1, dtype=np.intp) * size * copies,
    )


def solve(qp, deadline=np.inf):
    ones = np.ones(len(qp.room))
    return interior_point(qp, ones, ones, TOLERANCES, deadline)


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("stages", [1, 2, 5])
@pytest.mark.parametrize("states", [0, 1, 2, 5])
@pytest.mark.parametrize("controls", [1, 2, 3, 4, 12])
def test_the_known_optimum_at_every_size(stages, controls, states, copies):
    qp = boxed(stages, controls, states, copies)
    before = [array.copy() for array in qp]
    found, expected = solve(qp), np.ones(qp.slope.shape)
    expected[1:, controls:] = 0
    assert found.status == Status.SOLVED
    np.testing.assert_allclose(found.point, expected, atol=1e-9)
    np.testing.assert_allclose(found.dual.reshape(stages, copies, -1).sum(1), expected, atol=1e-9)
    assert all(map(np.array_equal, before, qp))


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
    border = BorderArrays(
        entries=np.ones((3, 3)), **{k: np.array(x, np.intp) for k, x in indices.items()}
    )
    ones = np.ones(16)
    with pytest.raises(ValueError) if fault else nullcontext():
        found = interior_point(boxed()._replace(room=ones), ones, ones, TOLERANCES, np.inf, border)
        assert found.point[1].sum() == pytest.approx(1)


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
@pytest.mark.parametrize("name", [*StageArrays._fields, "slack", "dual"])
def test_an_array_that_the_c_would_misread_is_refused(name, spoil):
    arrays = boxed()._replace(pins=np.zeros((5, 1, 1)))._asdict()
    arrays |= {"slack": np.ones(15), "dual": np.ones(15)}
    *qp, slack, dual = (arrays | {name: spoil(arrays[name])}).values()
    with pytest.raises((TypeError, ValueError), match="must"):
        interior_point(StageArrays(*qp), slack, dual, TOLERANCES, np.inf)


@pytest.mark.parametrize("first", [[1, 3, 6], [0, 3, 7], [0, 3, 5], [0, 9, 6], [0, -1, 6]])
def test_rows_outside_their_array_are_refused(first):
    with pytest.raises(ValueError, match="first must rise"):
        solve(boxed(2)._replace(first=np.array(first, np.intp)))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["hessian", "slope", "step", "rows", "room"])
def test_what_is_not_finite_is_not_solved(name, bad):
    qp = boxed()
    getattr(qp, name).flat[0] = bad
    found = solve(qp)
    assert found.status == Status.STALLED or not np.isfinite(found.point).all()


def test_the_loop_stops_at_the_deadline_within_one_iteration():
    threads, found = threading.enumerate(), solve(boxed(300, 30, 10, 3), deadline=0.0)
    assert (found.status, found.iterations) == (Status.STOPPED, 0)
    assert threading.enumerate() == threads


@pytest.mark.skipif(sys.platform == "win32", reason="needs a timer of processor time")
def test_ctrl_c_inside_the_loop_is_raised():
    qp = boxed(1000, 30, 10, 3)
    ones = np.ones(len(qp.room))
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.03)
            interior_point(qp, ones, ones, TOLERANCES, np.inf)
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
resource.setrlimit(resource.RLIMIT_AS, (used + 80_000_000,) * 2)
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
