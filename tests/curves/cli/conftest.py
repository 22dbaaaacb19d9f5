"""Runs the command in this process, in an empty folder."""

import csv
import io
import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from splines._cli import main
from splines._cli.arguments import build_parser
from splines._cli.messages import Notes
from splines._cli.reading.observations import read_observations


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def rows(self):
        return list(csv.reader(io.StringIO(self.out)))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*words, code=0):
        outcome = Outcome(main([str(word) for word in words]), *capsys.readouterr())
        assert outcome.code == code, outcome.err
        return outcome

    return command


@pytest.fixture
def fit(run):
    """Fit this content as ``data.csv``, without a plot unless one is named."""

    def command(content, *words, code=0):
        Path("data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        plot = () if "--plot" in words else ("--no-plot",)
        return run("fit", "data.csv", "--jobs", 1, *plot, *words, code=code)

    return command


@pytest.fixture
def read(tmp_path):
    def reader(content, *words):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_observations(build_parser().parse_args(["fit", str(path), *words]), Notes())

    return reader
