"""Loading the compiled solver, and knowing beforehand whether that means waiting."""

import hashlib
import os
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

_SOURCE = Path(__file__).with_name("riccati.py")
_loaded: dict[str, Any] = {}
_absent: set[str] = set()  # kernels that the cache seemed to hold, and did not
_spent: dict[str, float] = {}  # seconds that slower solvers have taken in place of each kernel

_SECONDS_TO_LOAD, _SECONDS_TO_COMPILE = 0.5, 5.0


def charge(name: str, seconds: float) -> None:
    _spent[name] = _spent.get(name, 0.0) + seconds


def has_paid(name: str) -> bool:
    """Whether the time spent without the kernel would have covered loading or compiling it."""
    return _spent.get(name, 0.0) > (_SECONDS_TO_LOAD if is_ready(name) else _SECONDS_TO_COMPILE)


def kernel_name(controls: int, states: int) -> str:
    return "solve_cubic" if controls == states == 2 else "solve_any"


def is_ready(name: str) -> bool:
    """Whether the kernel can run without compiling. This does not import numba."""
    return name in _loaded or (name not in _absent and _is_cached(name))


def run(name: str, *arguments: Any, may_compile: bool) -> Any:
    """Call a kernel. If it would have to be compiled and may not be, Python interprets it."""
    if name not in _loaded:
        module = import_module(".riccati", __package__)
        function = getattr(module, name)
        if not (may_compile or is_ready(name)) or not _load(
            function, module.OPTIONS, arguments, may_compile
        ):
            _absent.add(name)
            with np.errstate(all="ignore"):
                return function(*arguments)
    return _loaded[name](*arguments)


class _WouldCompile(Exception):
    pass


def _load(function: Any, options: dict[str, Any], arguments: Any, may_compile: bool) -> bool:
    """Take a kernel from the cache, or compile it with a word on standard error."""
    import numba
    from numba.core import event

    class Watcher(event.Listener):
        thread, silent = threading.get_ident(), False

        def on_start(self, _: Any) -> None:
            if self.silent or threading.get_ident() != self.thread:
                return
            if not may_compile:
                raise _WouldCompile
            print("splines: compiling the fast solver; this happens once.", file=sys.stderr)
            self.silent = True

        def on_end(self, _: Any) -> None:
            """Nothing is said at the end."""

    types = tuple(map(numba.typeof, arguments))
    with event.install_listener("numba:compile", Watcher()):
        for cached in (True, True, False):  # as it is, once emptied, and without it
            kernel = None
            try:
                kernel = numba.njit(**options, cache=cached)(function)
                kernel.compile(types)
            except _WouldCompile:
                return False
            except Exception:  # a cache that is damaged or cannot be written raises all kinds
                if not cached:
                    raise
                _empty(kernel and kernel.stats.cache_path, function.__name__)
            else:
                break
    _loaded[function.__name__] = kernel
    return True


def _empty(folder: str | None, name: str) -> None:
    for path in Path(folder).glob(f"{_SOURCE.stem}.{name}-*") if folder else ():
        with suppress(OSError):
            path.unlink()


@cache
def _is_cached(name: str) -> bool:
    """Look where numba keeps its cache. A miss only means that a slower backend is used."""
    folder = _SOURCE.parent
    digest = hashlib.sha1(str(folder).encode(), usedforsecurity=False).hexdigest()
    own, beside = f"{folder.name}_{digest}", folder / "__pycache__"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        places = [Path(chosen, own)]
    elif os.access(beside, os.W_OK) and beside.is_dir():
        places = [beside]
    else:
        user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        places = [Path(user, "numba", own), Path(os.path.expanduser("~/Library/Caches/numba"), own)]
    pattern = f"{_SOURCE.stem}.{name}-*.py{sys.version_info.major}{sys.version_info.minor}.nbi"
    try:
        changed = _SOURCE.stat().st_mtime
        return any(i.stat().st_mtime >= changed for place in places for i in place.glob(pattern))
    except OSError:
        return False
