"""``splines demo``: the example of Nagahara and Martin, and a fit of real data."""

from argparse import Namespace
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from sip import solve_uniform
from sip.toolkit import replacing

from .._api.examples import PAPER, PAPER_T, PAPER_Y
from .._api.fit import fit, formulate
from .._model.constraints import Bound
from .._spline.spline import Spline
from . import output
from .evaluate import grid
from .figures import figure_file, plot_curves
from .messages import Notes, printable

_EPSILON, _R = 1e-2, 30
_DENSE = np.linspace(0, 7, 2801)
_DATA_FILES = ("cars.csv", "Puromycin.csv", "DNase.csv", "menarche.csv", "CREDITS.md")


def run(options: Namespace) -> int:
    folder, notes = Path(options.output), Notes()
    folder.mkdir(parents=True, exist_ok=True)
    _paper(folder, notes)
    for name in _DATA_FILES:
        _hand_out(name, folder / name, notes)
    _menarche(folder, notes)
    print(
        printable(f"Wrote paper.png, menarche-fit.png, menarche-fit.csv and the data to {folder}")
    )
    return 0


def _hand_out(name: str, path: Path, notes: Notes) -> None:
    """Copy a shipped file, but never over one of the user's own."""
    content = (files("splines") / "data" / name).read_bytes()
    if not path.exists():
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    elif path.read_bytes() != content:
        notes.add(f"{path} is not the demo's {name}, and was left as it is.")


def _paper(folder: Path, notes: Notes) -> None:
    form = formulate(PAPER_T, PAPER_Y, **PAPER)
    proposed = form.spline(solve_uniform(form.problem, epsilon=_EPSILON, r=_R))
    conventional = form.solve_at_samples()
    methods = {
        "conventional (samples only)": conventional,
        f"proposed (eps {_EPSILON}, r {_R})": proposed,
        "optimum over all inputs": fit(PAPER_T, PAPER_Y, **PAPER),
    }
    print("The paper's example: an increasing curve from 1/(s^2 (s^2 + 1)) near 7 points\n")
    print(f"{'method':<28}{'cost':>10}{'least slope':>13}  guarantee")
    for name, spline in methods.items():
        slope = round(spline(_DENSE, 1).min(), 4) + 0.0  # no negative zero
        print(f"{name:<28}{spline.cost:>10.6f}{slope:>13.4f}  {spline.guarantee}")
    with figure_file(folder / "paper.png", (9.5, 6.6), notes) as figure:
        _draw_paper(figure, proposed, conventional)


def _draw_paper(figure: Any, proposed: Spline, conventional: Spline) -> None:
    curve, slope, enlarged, control = panels = figure.subplots(2, 2).ravel()
    for name, spline, style in (("proposed", proposed, "-"), ("conventional", conventional, "--")):
        curve.plot(_DENSE, spline(_DENSE), style, label=name)
        control.plot(_DENSE, spline.control(_DENSE), style)
        for ax in (slope, enlarged):
            ax.plot(_DENSE, spline(_DENSE, 1), style)
    curve.plot(PAPER_T, PAPER_Y, "ko", mfc="none", label="data")
    falling = np.minimum(conventional(_DENSE, 1), 0)
    for ax in (slope, enlarged):
        ax.axhline(0, color="black", lw=0.6)
        broken = ax.fill_between(_DENSE, falling, color="tab:red", alpha=0.25, lw=0)
    broken.set_label("constraint broken")
    enlarged.set_ylim(1.3 * falling.min(), -1.3 * falling.min())
    titles = {"Fit": "y", "Derivative": "dy/dt", "Derivative, enlarged": "dy/dt", "Input": "u"}
    for ax, (title, label) in zip(panels, titles.items(), strict=True):
        ax.set(title=title, xlabel="t", ylabel=label)
    figure.legend(loc="outside lower center", ncols=4)


def _menarche(folder: Path, notes: Notes) -> None:
    lines = (files("splines") / "data" / "menarche.csv").read_text("ascii").splitlines()
    age, total, reached = np.loadtxt(lines, delimiter=",", skiprows=1).T
    spline = fit(age, reached / total, weights=total, shape="increasing", constraints=[Bound(0, 1)])
    print("\nReal data: the share of girls past menarche by age, increasing and within [0, 1]\n")
    print(f"{spline}\n{'median':<10} {spline.inverse(0.5):.2f} years\n")
    t, names = grid(spline, None), {"t": "Age", "y": "Menarche/Total"}
    rows = zip(t.tolist(), spline(t).tolist(), strict=True)
    output.write_table(str(folder / "menarche-fit.csv"), [*names.values()], rows)
    plot_curves(folder / "menarche-fit.png", {None: spline}, {}, names, notes)
