"""Which columns play which part in a fit."""

from argparse import Namespace

from ..messages import InputError, Notes
from .cells import named_among
from .opening import open_table
from .table import Table

_ROLES = "t", "end", "divide_by", "weights", "by"


def choose_columns(options: Namespace, notes: Notes) -> tuple[Table, dict[str, int], list[int]]:
    """The table, the place of each role but y, and those of y. Any unnamed one must be obvious."""
    if (stepped := bool(options.t_start or options.t_step)) and options.t:
        raise InputError("--t-start and --t-step take the place of --t; leave that out.")
    names = {role: name for role in _ROLES if (name := getattr(options, role)) is not None}
    numeric = [*(name for role, name in names.items() if role != "by"), *options.y]
    labels = [names["by"]] if "by" in names else []
    table = open_table(options, numeric, labels, notes, stepped or options.t == "row")
    if counted := stepped or (options.t == "row" and not named_among(["row"], table.names)):
        names.pop("t", None)
    roles = {role: table.find(name, "--" + role.replace("_", "-")) for role, name in names.items()}
    where = conditions(table, options.where)
    ranges, used = [table.find_all(text, "--y") for text in options.y], {*roles.values()}
    y = [*dict.fromkeys(i for own in ranges for i in own if len(own) == 1 or i not in used)]
    if unnamed := ["t"] * (not counted and "t" not in roles) + ["y"] * (not y):
        taken = dict(zip(unnamed, _obvious(table, unnamed, {*used, *y, *where}), strict=True))
        y, roles = y or [taken["y"]], ({"t": taken["t"]} if "t" in taken else {}) | roles
        others = {*table.candidates(), *filter(table.holds_times, [*table.order, 0][:1])}
        if others - {*roles.values(), *y, *where}:
            which = " and ".join(f"column {i + 1} as {role}" for role, i in taken.items())
            notes.add(f"Took {which}; to choose, pass --t and --y.")
    if roles.get("t") in y:
        raise InputError(f"--t and --y name the same column. {table.listing()}")
    if options.replicates and len(y) < 2:
        raise InputError("--replicates pools several columns; name them with --y.")
    return table, roles, y


def conditions(table: Table, given: list[str]) -> dict[int, list[str]]:
    """The values that ``--where`` allows in each column."""
    where: dict[int, list[str]] = {}
    for text in given:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where {text} should look like COLUMN=VALUE.")
        where.setdefault(table.find(name, "--where"), []).append(value)
    return where


def _obvious(table: Table, unnamed: list[str], used: set[int]) -> list[int]:
    free = [i for i in table.candidates() if i not in used]
    if len(free) < len(unnamed):
        raise InputError(
            f"A fit needs one column for t and one for y. {table.listing()} If that is wrong, "
            "pass --delimiter or --header-line. To count the rows for t, pass --t row."
        )
    taken = [i for i in free if not table.holds_words(i)] if len(free) > len(unnamed) else free
    if len(taken) != len(unnamed):
        options = " and ".join(f"--{role}" for role in unnamed)
        raise InputError(f"Say which columns to use with {options}. {table.listing()}")
    # Dates can only be t, and a column called y is not.
    return sorted(taken, key=lambda i: (not table.holds_times(i), table.names[i] in ("y", "Y")))
