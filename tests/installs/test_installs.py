"""Each way to install, with a compiler and without, in a new environment: ``make installs``.

These download packages, so ``make test`` leaves them out.
"""

import json
import os
import shutil
import subprocess
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FILES = "pyproject.toml", "README.md", "LICENSE", ".gitignore"
WAYPOINTS = """
import numpy as np, splines
t = np.arange(100.0)
limits = [splines.Equal(t, np.sin(t)), splines.Bound(-0.97, 0.97, nu=1)]
print(splines.plan(([1], [1, 0, 0, 0, 0]), domain=(0, 99), constraints=limits).guarantee)
"""


class Machine:
    """A new environment whose PATH has git, and a compiler only if it is to have one."""

    def __init__(self, folder, compiler):
        venv.create(folder / "venv", with_pip=True)
        self.folder, self.bin = folder, folder / "venv/bin"
        (self.bin / "git").symlink_to(shutil.which("git"))
        self.environment = {k: x for k, x in os.environ.items() if k not in ("CC", "PYTHONPATH")}
        self.environment["PATH"] = os.pathsep.join(
            [str(self.bin), *[os.environ["PATH"]] * compiler]
        )

    def run(self, program, *words):
        done = subprocess.run(
            [self.bin / program, *words],
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == 0, done.stdout
        return done.stdout


@pytest.fixture
def source(tmp_path):
    """A clean copy of the checkout, which is also a git repository."""
    folder = tmp_path / "a checkout"
    for package in ("sip", "splines"):
        built = shutil.ignore_patterns("__pycache__", "libsplines.*")
        shutil.copytree(ROOT / package, folder / package, ignore=built)
    for name in FILES:
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "A copy"]):
        subprocess.run([*git, *words], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("compiler", [True, False], ids=["compiler", "no compiler"])
@pytest.mark.parametrize("way", ["wheel", "sdist", "git", "editable"])
def test_the_first_calls_work(tmp_path, source, way, compiler):
    machine, log = Machine(tmp_path, compiler), ""
    target = {"git": [f"git+{source.as_uri()}"], "editable": ["-e", source]}.get(way)
    if target is None:
        machine.run("pip", "install", "build")
        log = machine.run("python", "-m", "build", f"--{way}", "--outdir", "dist", source)
        target = list((tmp_path / "dist").iterdir())
        shutil.rmtree(source)
    if way == "wheel":
        assert "-py3-none-" in target[0].name and not target[0].name.endswith("any.whl")
        assert not [x for x in zipfile.ZipFile(target[0]).namelist() if x.endswith((".c", ".h"))]
    log += machine.run("pip", "install", "-v", *target)
    assert ("ziglang" in log) == (not compiler)
    assert "ziglang" not in machine.run("pip", "list")

    data = ROOT / "splines/data/cars.csv"
    machine.run("splines", "fit", data, "--shape", "increasing", "--save", "cars.json")
    values = json.loads(machine.run("splines", "eval", "cars.json", "--json"))["y"]
    assert values == sorted(values) and values[0] < 10 and values[-1] > 80
    assert machine.run("python", "-c", WAYPOINTS) == "proved\n"


def test_the_c_compiles_for_macos_and_windows(tmp_path):
    machine = Machine(tmp_path, compiler=False)
    machine.run("pip", "install", "ziglang")
    machine.environment["ZIG_GLOBAL_CACHE_DIR"] = str(tmp_path / "cache")
    flags = "-std=c99", "-O3", "-shared", "-Wall", "-Wextra", "-Wpedantic", "-Werror"
    sources = sorted((ROOT / "splines/_native").glob("*.c"))
    for target in ("aarch64-macos", "x86_64-macos", "x86_64-windows-gnu", "aarch64-linux-gnu"):
        output = tmp_path / f"{target}.library"
        machine.run(
            "python", "-m", "ziglang", "cc", "-target", target, *flags, *sources, "-o", output
        )
        assert b"splines_solve_rows" in output.read_bytes()
