"""``splines fit``."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from sip import SIPError

from .._api.fit import fit
from .._api.groups import fit_groups
from .._model.axis import Axis
from .._spline.report import summarise
from .._spline.spline import Spline
from . import figures, messages, notation, output
from .evaluate import grid, sampling
from .messages import InputError, Notes, printable, quoted
from .reading.observations import Observations, read_observations

Fits = Mapping[Any, Spline]  # by label, which is None without --by


def run(options: Namespace) -> int:
    notes = Notes()
    _settle(options)
    data = read_observations(options, notes)
    saves = _save_paths(options, data)
    fits, failures = _fit(options, data, notes)
    bands = _bands(options, fits, failures) if options.band else {}
    for label, error in failures.items():
        messages.say(f"group {quoted(label)} failed: {messages.explain(error)}")
    if not fits:
        first = next(iter(failures.values()))
        kind = type(first) if isinstance(first, SIPError) else InputError
        raise kind(f"No group could be fitted. {messages.explain(first)}")

    if options.output:
        header = [data.names[role] for role in ("by", "t", "y") if role in data.names]
        header += [f"{data.names['y']}_{edge}" for edge in ("lower", "upper") if options.band]
        output.write_table(options.output, header, _rows(options, fits, bands))
    saves = {label: path for label, path in saves.items() if label in fits}
    for label, path in saves.items():
        Path(path).parent.mkdir(exist_ok=True)
        fits[label].save(path)
    if options.plot:
        figures.plot_curves(options.plot, fits, bands, data.names, notes)

    if options.json:
        records = [_record(label, spline, saves.get(label)) for label, spline in fits.items()]
        failed = [{"group": label} | messages.as_record(e) for label, e in failures.items()]
        files = {"curve": options.output, "plot": options.plot}
        output.print_json(
            {"columns": data.names, "fits": records, "failures": failed, "files": files}
            | {"notes": notes}
        )
    else:
        stream = sys.stderr if options.output == "-" else sys.stdout
        for line in _report(options, data, fits, len(failures)):
            print(printable(line), file=stream)
    return messages.SOME_GROUPS_FAILED if failures else 0


def _settle(options: Namespace) -> None:
    """Fill in the default file names, and refuse options that do not go together."""
    options.order = [pair for text in options.order for pair in notation.order(text)]
    if options.order and options.by is None:
        raise InputError("--order compares groups; name their column with --by.")
    if options.by is not None and options.basis != "full":
        raise InputError("--by works in the full basis only; leave out --basis.")
    if options.json and options.output == "-":
        raise InputError("--json and --output - both need standard output; name a file.")
    if options.save == "-":
        raise InputError("--save needs a name; it cannot write to standard output.")
    sampling(options)
    stem = "stdin" if options.file == "-" else Path(options.file).stem
    options.output = None if options.no_output else options.output or f"{stem}-fit.csv"
    options.plot = None if options.no_plot else options.plot or f"{stem}-fit.png"
    if options.plot and Path(options.plot).suffix.lower() not in figures.SUFFIXES:
        raise InputError(f"--plot {options.plot} must end in one of {', '.join(figures.SUFFIXES)}.")


def _save_paths(options: Namespace, data: Observations) -> dict[Any, str]:
    """Where each fit is to be saved, once every path to be written has been checked."""
    saves: dict[Any, str] = {None: options.save} if options.save else {}
    checked = list(saves.values())
    if options.save and data.groups is not None:
        names = output.file_names(dict.fromkeys(data.groups), ".json")
        saves = {label: os.path.join(options.save, name) for label, name in names.items()}
        if os.path.isfile(options.save):
            raise InputError(f"--save {options.save} is a file; with --by it must be a folder.")
        checked = [*saves.values()] if os.path.isdir(options.save) else [str(Path(options.save))]
    targets = [("--output", options.output), ("--plot", options.plot)]
    output.check_targets(options.file, targets + [("--save", path) for path in checked])
    return saves


def _fit(
    options: Namespace, data: Observations, notes: Notes
) -> tuple[dict[Any, Spline], dict[Any, Exception]]:
    times = notation.TimeReader(Axis.of(data.t).kind, options.date_format, notes)
    domain = times(options.domain, "--domain") if options.domain else None
    if domain is not None and not (np.isfinite(domain).all() and domain[0] < domain[1]):
        raise InputError(f"--domain {' '.join(options.domain)} must be finite and in order.")
    settings: dict[str, Any] = {
        "shape": [name.strip().lower() for text in options.shape for name in text.split(",")],
        "system": None if options.system is None else notation.system(options.system),
        "constraints": [notation.bound(text, times) for text in options.bound]
        + [notation.equality(text, times) for text in options.equal],
        "domain": domain,
        "weights": data.weights,
        "missing": "drop" if options.drop_missing else "raise",
    }
    passed_on = "lam", "df", "rms", "t_scale", "backend", "tol", "time_limit"
    settings |= {name: getattr(options, name) for name in passed_on}
    if data.groups is None:
        return {None: fit(data.t, data.y, basis=options.basis, **settings)}, {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ of \d+ groups failed")  # each is reported here
        curves = fit_groups(
            data.t,
            data.y,
            data.groups,
            order=options.order or None,
            n_jobs=options.jobs,
            progress=_shows_progress(options),
            **settings,
        )
    return dict(curves), {x: data.faults.get(x, error) for x, error in curves.failures.items()}


def _shows_progress(options: Namespace) -> bool:
    return sys.stderr.isatty() if options.progress is None else options.progress


def _bands(options: Namespace, fits: Fits, failures: dict[Any, Exception]) -> dict[Any, Any]:
    """A group whose band fails keeps its curve, and is added to the failures."""
    bands, quiet = {}, None in fits or not _shows_progress(options)
    for label, spline in tqdm(fits.items(), unit=" bands", disable=quiet, leave=False):
        t = grid(spline, options.points)
        try:
            bands[label] = t, *spline.band(t, **sampling(options))
        except (ValueError, SIPError) as error:
            if label is None:
                raise
            error.args = (f"It has a curve, but no band. {messages.explain(error)}",)
            failures[label] = error
    return bands


def _rows(options: Namespace, fits: Fits, bands: dict[Any, Any]) -> Iterator[list[Any]]:
    for label, spline in fits.items():
        t = grid(spline, options.points)
        columns = [t, spline(t)]
        if options.band:
            columns += bands[label][1:] if label in bands else [np.full(len(t), np.nan)] * 2
        lead = [] if label is None else [output.text_cell(label)]
        yield from ([*lead, *row] for row in zip(*map(output.as_cells, columns), strict=True))


def _record(label: str | None, spline: Spline, saved: str | None) -> dict[str, Any]:
    return {
        "group": label,
        "points": spline._curve.statement.data.count,
        "dropped": spline.dropped,
        "domain": output.as_cells(spline.domain),
        "lam": np.asarray(spline.lam).tolist(),
        "cost": spline.cost,
        "lower_bound": spline.lower_bound,
        "guarantee": str(spline.guarantee),
        "active": [
            dict(zip(("limit", "start", "end"), (name, *output.as_cells(ends)), strict=True))
            for name, *ends in spline.active
        ],
        "saved": saved,
        **{
            key: value if np.isfinite(value) else None
            for key, value in zip(("df", "r_squared", "noise"), spline._quality, strict=True)
        },
        "notes": [note.in_terms(messages.OPTIONS) for note in spline._notes],
    }


def _report(options: Namespace, data: Observations, fits: Fits, failed: int) -> Iterator[str]:
    yield f"{'curve':<10} {data.names['y']} against {data.names['t']}"
    if None in fits:
        yield from summarise(fits[None], fits[None]._curve, messages.OPTIONS).split("\n")
    else:
        yield f"{'groups':<10} {len(fits)} fitted by {data.names['by']}, {failed} failed"
        yield from (f"{'order':<10} {lower} <= {upper}" for lower, upper in options.order)
        width = max(10, *(min(len(label), 40) for label in fits))
        yield f"{'group':<{width}}  points dropped {'lambda':>12} {'cost':>12}  guarantee"
        for label, spline in fits.items():
            yield (
                f"{label:<{width}} {spline._curve.statement.data.count:>7} {spline.dropped:>7} "
                f"{np.max(spline.lam):>12.6g} {spline.cost:>12.6g}  {spline.guarantee}"
            )
    written = [
        path for path in (options.output, options.plot, options.save) if path and path != "-"
    ]
    if written:
        yield f"{'wrote':<10} {', '.join(written)}"
