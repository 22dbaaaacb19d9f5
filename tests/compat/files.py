"""Ordinary files and options for the `splines` command, made by crossing their features."""

import contextlib
import io
import json
from functools import partial
from importlib.metadata import entry_points
from itertools import product
from pathlib import Path

ROWS = 24
MARKED = "% fat", "%fat", "% ", "%", "! urgent", "!x", "# 3", "#3", "# of eggs", "// a", "//b", "#"
LABELS = *MARKED, "", "Total", "mean", "a b", "1", "-", "---", "NA", "é", "=1+1", "t", "(a)", "<5"
NAMES = *MARKED, "Time (s)", "2023", "a b", "", "x1", "t/s", "[t]", "s"
REMARKS = "warm", "5", "two words", "# hot", "n.d.", "2024-01-01", "3 of 4", "%"
NUMBERS = "%{}", "% {}", "{}%", "{} %", "${}", "€ {}", "+{}", "({})", "{}e0", " {} ", '"{}"', "{}."
WHERE = {
    "first": lambda i: i == 0,
    "early": lambda i: i < 9,
    "most": lambda i: i < 20,
    "late": lambda i: i >= 9,
    "last": lambda i: i == ROWS - 1,
    "middle": lambda i: 5 <= i < 10,
    "every other": lambda i: i % 2 == 0,
    "all": lambda i: True,
}


def command(*words):
    """Run the installed command in this process, and return its JSON."""
    (script,) = entry_points(group="console_scripts", name="splines")
    with contextlib.redirect_stdout(io.StringIO()) as out:
        code = script.load()([*words, "--json"])
    if code:
        raise ValueError(f"exit code {code}: {out.getvalue()}")
    return json.loads(out.getvalue())


def fit(content, *words):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    report = command("fit", "data.csv", "--lam", "1", "--jobs", "1", "--no-plot", *words)
    kept = "group", "points", "dropped", "domain", "cost", "guarantee"
    fits = [{key: one[key] for key in kept} for one in report["fits"]]
    header = Path(report["files"]["curve"]).read_text(encoding="utf-8").splitlines()[0]
    return {"columns": report["columns"], "fits": fits, "header": header}


def table(header, row, gap=",", rows=ROWS):
    """``row`` makes a row's cells from its number, its t and its y."""
    lines = [*([header] if header else []), *(row(i, i + 1, i * i % 17 + 0.5) for i in range(rows))]
    return "".join(gap.join(map(str, line)) + "\n" for line in lines)


def plain(_, t, y):
    return t, y


def labelled():
    for label, gap, (where, chosen) in product(LABELS, ",\t", WHERE.items()):

        def row(i, t, y, label=label, chosen=chosen):
            return label if chosen(i) else "ash", t, y

        title, text = f"label {label!r} in {where} rows, gap {gap!r}", table("gty", row, gap)
        yield title, text, "--t", "t", "--y", "y"
        if where in ("early", "late", "every other", "all"):
            yield f"{title}, by", text, "--by", "g"
            yield f"{title}, no header", table("", row, gap), "--t", "2", "--y", "3"
    for label in MARKED:
        long = table("gty", lambda i, t, y, x=label: (x if i % 3 else "ash", t % 40, y), rows=3000)
        yield f"label {label!r} in a long file", long, "--by", "g"
        gaps = table("gty", lambda i, t, y, x=label: (x, t, y if i % 5 else ""))
        yield f"label {label!r} with gaps", gaps, "--by", "g", "--drop-missing"
        days = table("gty", lambda _, t, y, x=label: (x, f"2024-01-{t:02}", y), ";")
        yield f"label {label!r} with dates", days, "--by", "g"
        quoted = table("gty", lambda _, t, y, x=label: (f'"{x}"', t, y), " ")
        yield f"label {label!r} quoted between spaces", quoted, "--by", "g"


def mixed():
    """Marked labels, optional cells and a marked header together, with text above."""
    above = "", "Title\n", "Run 5, 2024\n\n", "# a note\n"
    for top, name, units, label, where in product(
        above, ("g", "% kind"), ("", "-,(s),(V)\n"), ("% fat", "# 3"), ("early", "late", "all")
    ):

        def row(i, t, y, label=label, chosen=WHERE[where]):
            return (label if chosen(i) else "ash", t, y, "warm")[: 3 + (i % 5 == 0)]

        text = f"{top}{name},t,y,note\n{units}{table('', row)}"
        title = f"label {label!r} in {where} rows with remarks, under {(top, name, units)}"
        yield title, text, "--t", "t", "--y", "y", "--by", name


def named():
    for name, gap in product(NAMES, ",;\t| "):
        if gap == " " and " " in name:
            continue
        title, text = f"name {name!r}, gap {gap!r}", table([name, "y"], plain, gap)
        yield title, text
        yield f"{title}, asked for", text, "--t", name
        yield f"{title}, placed", text, "--header-line", "1"
        yield f"{title}, second", table(["t", name], plain, gap)
        by = table([name, "t", "y"], lambda i, t, y: ("ab"[i % 2], t, y), gap)
        yield f"{title}, of groups", by, "--by", name


def ragged():
    headers = ["t", "y", "note"], ["t", "y", "note", "by"], ["t", "y", ""], ["t", "y"], []
    for remark, header, (where, chosen) in product(REMARKS, headers, WHERE.items()):

        def row(i, t, y, remark=remark, chosen=chosen):
            return (t, y, remark) if chosen(i) else (t, y)

        title = f"remark {remark!r} in {where} rows under {header}"
        yield title, table(header, row), "--t", "1", "--y", "2"
        if remark in REMARKS[:2]:
            yield f"{title}, bare", table(header, row)
            yield f"{title}, tabs", table(header, row, "\t"), "--t", "t", "--y", "y"
            yield f"{title}, titled", "Run 5\n\n" + table(header, row, ";"), "--t", "1", "--y", "2"
    for where, chosen in WHERE.items():
        short = table("ty", lambda i, t, y, x=chosen: (t,) if x(i) else (t, y))
        yield f"no y in {where} rows", short, "--drop-missing"
        open_end = table("ty", lambda i, t, y, x=chosen: (t, y, "", "") if x(i) else (t, y))
        yield f"delimiters after {where} rows", open_end
        many = table("tyabc", lambda i, t, y, x=chosen: (t, y, *"pqr"[: x(i) * (1 + i % 3)]))
        yield f"several remarks in {where} rows", many, "--t", "t", "--y", "y"
        for gap in ("", "NA", "-", "?"):
            holes = table("ty", lambda i, t, y, x=chosen, z=gap: (t, z if x(i) else y))
            yield f"y is {gap!r} in {where} rows", holes, "--drop-missing"
            holes = table("ty", lambda i, t, y, x=chosen, z=gap: (z if x(i) else t, y))
            yield f"t is {gap!r} in {where} rows", holes, "--drop-missing"
    late = table("tyn", lambda i, t, y: (t, y, "warm")[: 2 + (i < 300)], rows=1000)
    yield "remarks in the first 300 rows", late, "--t", "t", "--y", "y"


def spelled():
    for form, gap, header in product(NUMBERS, ",;\t", ("ty", "")):
        title = f"{form!r}, gap {gap!r}, header {header!r}"
        yield f"t as {title}", table(header, lambda _, t, y, x=form: (x.format(t), y), gap)
        yield f"y as {title}", table(header, lambda _, t, y, x=form: (t, x.format(y)), gap)
    yield "t as '%5' in a long file", table("ty", lambda _, t, y: (f"%{t}", y), rows=3000)
    dates = "2024-01-{:02}", "{}/01/2024", "1/{}/24", "{}.1.2024", "{} Jan 2024", "{}:30"
    for form, gap in product((*dates, "2024-01-{:02} 10:00", "2024-01-{:02}T10:00Z"), ",;\t "):
        text = table(["day", "y"], lambda _, t, y, x=form: (x.format(t), y), gap)
        yield f"t as {form!r}, gap {gap!r}", text
    text = table(["t", "µg"], plain, ";")
    yield "decimal commas", text.replace(".", ",")
    for encoding in ("utf-8-sig", "utf-16", "utf-32", "cp1252"):
        yield encoding, text.encode(encoding)
    for end in ("\r\n", "\r", "\n\n"):
        yield f"lines end in {end!r}", text.replace("\n", end)


def dressed():
    above = "", "Title\n", "Run 5, 2024\n\n", "# a note\n", "# 1 2\n", "sep=,\n", ",,\n", "% a\n"
    under = "", "(s),(V)\n", "s,mV\n", "\n", "# units\n"
    within = "", "\n", "# pause\n", ",\n", "# a,b\n"
    below = "", "Source: us\n", "# end\n", "\n\nn = 24\n", ",\n", "*\n"
    rows = table("", plain).splitlines(keepends=True)
    for parts in [*product(above, under[1:], [""], [""]), *product(above, [""], within, below)]:
        top, units, middle, end = parts
        text = "".join([top, "t,y\n", units, *rows[:9], middle, *rows[9:], end])
        yield f"dressed in {parts}", text


def options():
    text = table("tywg", lambda i, t, y: (t, y, 1 + i % 3, "ab"[i % 2]))
    for line in (
        "--shape increasing,concave",
        "--shape increasing --shape convex",
        "--bound 0<=y<=9 --bound y'>=-0.5 --equal y(4)=5",
        "--weights w",
        "--divide-by w",
        "--by g --order a<=b",
        "--domain 0 30",
        "--system 1/1,1,0",
        "--basis representer --shape increasing",
        "--backend piqp --shape increasing",
        "--backend riccati --shape increasing",
        "--tol 1e-16",
        "--tol 1e-3 --points 5",
        "--band --level 0.5 --draws 20 --seed 3",
        "--delimiter , --decimal point --encoding utf-8 --header-line 1 --no-progress",
    ):
        yield line, text, "--t", "t", "--y", "y", *line.split()


def evaluate(*words):
    fit(table("ty", plain), "--shape", "increasing", "--save", "curve.json")
    return command("eval", "curve.json", *words)


def cases():
    for source in (labelled, mixed, named, ragged, spelled, dressed, options):
        for title, *arguments in source():
            yield f"file: {title}", partial(fit, *arguments)
    for line in ("--at 4 10", "--points 3", "--at 30 --derivative 1 --extrapolate", "--inverse 5"):
        yield f"eval {line}", partial(evaluate, *line.split())
