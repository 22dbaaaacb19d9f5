"""Run the corpus with the installed packages: ``record.py ANSWERS.json [SAVED_FOLDER...]``.

It also saves some curves beside the answers, and opens those in each of the given folders.
"""

import contextlib
import io
import json
import sys
import tempfile
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import calls
import files
import matplotlib.pyplot as plt
import numpy as np

import splines
from splines import Bound


def save_curves(folder):
    days = np.datetime64("2024-01-01") + np.arange(12)
    curves = {
        "increasing": splines.fit(calls.T, calls.Y, shape="increasing"),
        "dates": splines.fit(days, calls.Y, constraints=[Bound(upper=3)]),
        "plan": splines.plan(calls.MASS, domain=(0, 1), constraints=calls.ENDS, x0=[0, 0]),
    }
    if hasattr(splines, "plan_fastest"):
        curves["poisson"] = splines.fit(calls.T, calls.Y, loss="poisson", t_scale="log")
    for name, curve in curves.items():
        curve.save(folder / f"{name}.curve")


def opened(path):
    curve = splines.load(path)
    return calls.of_curve(curve) | {"lam": curve.lam, "lower_bound": curve.lower_bound}


def outcome(call):
    try:
        with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            return {"answer": call()}
    except (Exception, SystemExit) as error:
        return {"error": f"{type(error).__name__}: {error}"}
    finally:
        plt.close("all")


def main():
    answers, *others = (Path(word).resolve() for word in sys.argv[1:])
    save_curves(answers.parent)
    saved = [path for folder in (answers.parent, *others) for path in folder.glob("*.curve")]
    cases = [(f"saved by {x.parent.name}: {x.stem}", partial(opened, x)) for x in saved]
    cases += [*calls.cases(), *files.cases()]
    repeated = [name for name, count in Counter(name for name, _ in cases).items() if count > 1]
    assert not repeated, repeated
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found = {name: outcome(call) for name, call in cases}
    answers.write_text(json.dumps(found, default=lambda array: array.tolist()))


if __name__ == "__main__":
    main()
