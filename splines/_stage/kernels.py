"""Loading the compiled solver, and knowing beforehand whether that means waiting."""

import hashlib
import os
import sys
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

_SOURCE = Path(__file__).with_name("riccati.py")
_loaded: dict[str, Any] = {}


def kernel_name(controls: int, states: int) -> str:
    return "solve_cubic" if controls == states == 2 else "solve_any"


def is_ready(name: str) -> bool:
    """Whether the kernel can run without compiling. This does not import numba."""
    return name in _loaded or _is_cached(name)


def run(name: str, *arguments: Any) -> Any:
    """Call a kernel, with a word on standard error if it has to be compiled first."""
    if name in _loaded:
        return _loaded[name](*arguments)
    from numba.core import event

    class Announcer(event.Listener):
        silent = False

        def on_start(self, _: Any) -> None:
            if not self.silent:
                print("splines: compiling the fast solver; this happens once.", file=sys.stderr)
            self.silent = True

        def on_end(self, _: Any) -> None:
            """Nothing is said at the end."""

    kernel = getattr(import_module(".riccati", __package__), name)
    with event.install_listener("numba:compile", Announcer()):
        result = kernel(*arguments)
    _loaded[name] = kernel
    return result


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
