"""The build hook that compiles the C, with the machine's compiler or else with Zig's.

The library is written beside its sources. From there a wheel takes it, an editable install uses
it, and Python finds it when it is started in the checkout.
"""

import os
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

_FOLDER = Path(__file__).parent
_LIBRARY_PY = runpy.run_path(str(_FOLDER / "library.py"))  # the package cannot be imported yet
_ZIG_REQUIREMENT = "ziglang>=0.17,<0.18"
_ZIG = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-g0"]

# These come after the user's CFLAGS: the solver relies on IEEE arithmetic in the order written.
_FLAGS = ["-std=c99", "-O3", "-fno-fast-math", "-fno-math-errno", "-ffp-contract=off", "-shared"]
_LIBRARIES: list[str] = []
if sys.platform != "win32":
    _FLAGS += ["-fPIC", "-fvisibility=hidden"]
    _LIBRARIES += ["-lm"]


class NativeHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [] if _find_compiler() else [_ZIG_REQUIREMENT]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        library: Path = _LIBRARY_PY["LIBRARY"]
        compiler = _find_compiler()
        command = [*compiler, *_words("CFLAGS")] if compiler else _ZIG
        digest = f"-DSOURCE_DIGEST={_LIBRARY_PY['source_digest'](_FOLDER)}u"
        with tempfile.TemporaryDirectory() as folder:
            built = Path(folder, library.name)
            done = _compile([*command, digest], sorted(_FOLDER.glob("[a-z]*.c")), built)
            if done.returncode:
                raise RuntimeError(f"The C did not compile: {shlex.join(done.args)}\n{done.stderr}")
            # Renamed into place, since writing over a library crashes a process that has it open.
            os.replace(shutil.copy(built, f"{library}.{os.getpid()}"), library)
        build_data["artifacts"].append(f"/{library.relative_to(self.root).as_posix()}")
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{_platform()}"  # no Python header, so any Python 3


def _find_compiler() -> list[str] | None:
    """The first compiler that has the C headers, and makes a library that this Python can load."""
    candidates = [_words("CC")] if _words("CC") else [["cc"], ["gcc"], ["clang"]]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, _LIBRARY_PY["LIBRARY"].name)
        load = [sys.executable, "-c", "import ctypes, sys; ctypes.CDLL(sys.argv[1])", str(library)]
        for command in candidates:
            if (
                shutil.which(command[0])
                and _compile(command, [_FOLDER / "native.c"], library).returncode == 0
                and subprocess.run(load, capture_output=True).returncode == 0
            ):
                return command
    return None


def _compile(
    command: list[str], sources: list[Path], output: Path
) -> subprocess.CompletedProcess[str]:
    caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), str(output.parent))
    return subprocess.run(
        [*command, *_FLAGS, *map(str, sources), "-o", str(output), *_LIBRARIES],
        env=os.environ | caches,
        capture_output=True,
        text=True,
        errors="replace",
    )


def _words(variable: str) -> list[str]:
    return shlex.split(os.environ.get(variable, ""), posix=sys.platform != "win32")


def _platform() -> str:
    """This machine's tag. The portable Linux tags are for auditwheel to give."""
    return next(tag for tag in platform_tags() if not tag.startswith(("manylinux", "musllinux")))
