"""Any number of a file's columns by name, for the commands that take several predictors."""

from argparse import Namespace
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Ints
from .messages import Notes
from .reading.opening import open_table
from .reading.table import Table
from .reading.typed import Kind, Typed, read_typed


class Asked(NamedTuple):
    option: str
    name: str
    kind: Kind


class Read(NamedTuple):
    table: Table
    columns: list[Typed]

    @property
    def values(self) -> list[np.ndarray]:
        return [x.values for x in self.columns]

    @property
    def names(self) -> list[str]:
        """As the file has them, or else their numbers."""
        return [x.column.name or str(x.column.number) for x in self.columns]

    @property
    def lines(self) -> Ints:
        return self.columns[0].column.lines


def read_columns(options: Namespace, asked: Sequence[Asked], notes: Notes) -> Read:
    """A missing value is an error, unless the options say to leave it out."""
    labels = [x.name for x in asked if x.kind == "label"]
    table = open_table(options, [x.name for x in asked if x.kind != "label"], labels, notes)
    places = [(table.find(x.name, x.option), x.kind) for x in asked]
    read = read_typed(table, places, options, notes)
    for own, (option, _, _) in zip(read, asked, strict=True):
        remedy = "make its term a factor" if option == "--term" else "pass it to --missing"
        for rows, complaint in own.faults(options, remedy):
            if rows:
                raise own.column.refusal(rows[0], complaint)
    return Read(table, read)
