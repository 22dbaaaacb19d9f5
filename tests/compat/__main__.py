"""Check that whatever a release answered, this checkout answers too: ``make compat``.

Each release is taken from git history and installed in an environment of its own under
build/compat. It runs the corpus of calls.py and files.py, and so does this checkout, which then
also runs the examples in that release's manual.
"""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from compat.comparison import breaks

RELEASES = {"0.1.0": "299cf65", "0.2.0": "0e8317a"}
ROOT = Path(__file__).parents[2]
WORK = ROOT / "build/compat"
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "MPLBACKEND": "Agg"}


def run(*command, cwd=WORK):
    subprocess.run(command, cwd=cwd, env=ENVIRONMENT, check=True)


def install(version):
    """Install a release once, and return its Python. Of its sources, the manual and tests stay."""
    folder = WORK / version
    python = folder / "venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not (folder / "installed").exists():
        shutil.rmtree(folder, ignore_errors=True)
        archive = subprocess.check_output(["git", "archive", RELEASES[version]], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "source", filter="data")
        venv.create(folder / "venv", with_pip=True)
        project = f"{folder / 'source'}[backends,sklearn]"
        run(python, "-m", "pip", "install", "-q", "--disable-pip-version-check", project, "pandas")
        for package in ("sip", "splines"):  # so that the manual's tests find this checkout's
            shutil.rmtree(folder / "source" / package)
        (folder / "installed").touch()
    return python


def record(python, folder, *saved):
    folder.mkdir(exist_ok=True)
    run(python, Path(__file__).with_name("record.py"), folder / "answers.json", *saved)
    return json.loads((folder / "answers.json").read_text())


def main():
    for commit in RELEASES.values():
        if subprocess.run(["git", "cat-file", "-e", commit], cwd=ROOT).returncode:
            sys.exit(f"The release {commit} is not in this clone's history; fetch all of it.")
    WORK.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor() as pool:
        answers = pool.map(lambda version: record(install(version), WORK / version), RELEASES)
        released = dict(zip(RELEASES, answers, strict=True))
    now = record(sys.executable, WORK / "now", *(WORK / version for version in RELEASES))
    broken = 0
    for version, before in released.items():
        found = breaks(version, released, now)
        answered = sum("answer" in outcome for outcome in before.values())
        print(*found, f"{version}: {len(found)} breaks in {answered:,} answers", sep="\n")
        broken += len(found)
    for version in RELEASES:
        print(f"The examples in the manual of {version}:", flush=True)
        tests = "tests/test_docs.py::test_python_blocks_run", "tests/test_examples.py"
        # A release's conftest.py patches its private modules.
        pytest = "-m", "pytest", "-q", "-n", "2", "--noconftest"
        run(sys.executable, *pytest, *tests, cwd=WORK / version / "source")
    sys.exit(bool(broken))


if __name__ == "__main__":
    main()
