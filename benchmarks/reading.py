"""The command's reader beside pandas.read_csv, and at ten times the rows."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import by_turns, check, sample, table

from splines._cli.arguments import build_parser
from splines._cli.messages import Notes
from splines._cli.reading.observations import read_observations

KINDS = "17 digits", "6 decimals", "decimal commas", "a column of labels", "1% missing", "ISO times"


def written(kind, rows, path):
    """The numbers in the file, and the options with which pandas reads them."""
    t, y = sample(rows)
    frame, options = pd.DataFrame({"t": t, "y": y}), {}
    frame = frame if kind == "17 digits" else frame.round(6)
    if kind == "decimal commas":
        options = {"sep": ";", "decimal": ","}
    if kind == "a column of labels":
        frame.insert(0, "site", np.resize(["north", "south"], rows))
    if kind == "1% missing":
        frame.loc[::100, "y"] = np.nan
    if kind == "ISO times":
        frame["t"] = np.datetime64("2020-01-01T00:00:00") + np.arange(rows)
    frame.to_csv(path, index=False, **options)
    return frame["y"].to_numpy(), options | ({"parse_dates": ["t"]} if kind == "ISO times" else {})


def measured(kind, rows, path):
    y, options = written(kind, rows, path)
    words = ["fit", str(path), "--t", "t", "--y", "y", "--drop-missing"]
    read = partial(read_observations, build_parser().parse_args(words), Notes())
    check(np.array_equal(read().y, y, equal_nan=True), kind)
    tracemalloc.start()
    read()
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds, theirs = by_turns(read, partial(pd.read_csv, path, **options), least=3)
    return np.array([seconds, memory]), seconds / theirs


def rows(path):
    for kind in KINDS:
        (small, _), (large, ratio) = measured(kind, 100_000, path), measured(kind, 1_000_000, path)
        yield kind, 1e3 * large[0], ratio, *(large / small)


if __name__ == "__main__":
    header = "File", "ms", "Ours / pandas", "Time / a tenth's", "Memory / a tenth's"
    with tempfile.TemporaryDirectory() as folder:
        table("A million rows", header, rows(Path(folder, "data.csv")))
