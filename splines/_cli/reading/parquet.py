"""A Parquet file as a table. Only the columns that are asked for are unpacked."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

from ..._base import arrow
from ..._base.columns import as_column
from ..messages import InputError
from . import files
from .column import STORED, TEXT, Column
from .sheets import ENOUGH, Grid, check_width
from .table import Table
from .workbooks import cell_text


def parquet_table(raw: bytes, source: str) -> Table:
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(
            f'{source} is a Parquet file; to read it, pip install "sip-splines[parquet]" or '
            "pyarrow."
        ) from None

    @contextmanager
    def checked() -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeError, OverflowError) as error:
            raise InputError(f"{source} is a damaged Parquet file ({str(error)[:200]}).") from None

    with checked():
        stored = ParquetFile(pa.BufferReader(raw))
        schema, count = stored.schema_arrow, stored.metadata.num_rows
    check_width(len(schema), source)
    if not 0 < count <= files.MAX_LINES:
        raise InputError(f"{source} has {count:,} rows; the limit is 1 to {files.MAX_LINES:,}.")
    names, places, order = _columns(schema, count)

    def values(index: int, whole: bool) -> Any:
        if isinstance(place := places[index], range):
            return np.array(place if whole else place[:ENOUGH])
        _check_size(stored.metadata, name := schema.names[place], source)
        parts = [stored.read([name])] if whole else stored.iter_batches(ENOUGH, columns=[name])
        if (part := next(iter(parts), None)) is None:
            raise OSError("its rows are missing")
        own = part.schema.get_all_field_indices(name)[schema.names[:place].count(name)]
        return arrow.as_written(arrow.plain(part.column(own), schema.field(place)))

    @cache
    def sample(index: int) -> list[str]:
        with checked():
            first = as_column(values(index, False), names[index], labels=True)
        return [*filter(None, map(cell_text, first))]

    def column(index: int) -> Column:
        own, place = values(index, True), (names[index], index + 1, Grid.address)

        def text(part: Any) -> list[str]:
            return [*map(cell_text, as_column(part, names[index], labels=True))]

        if not (isinstance(own, np.ndarray) or arrow.holds_numbers(own)):
            return Column.of(source, text(own), *place)
        lines = np.arange(len(own)) + 1
        forms = np.where(np.isfinite(numbers := as_column(own, names[index])), STORED, TEXT)
        return Column(source, lambda x: text(arrow.take(own, x - 1)), lines, numbers, forms, *place)

    def read(wanted: list[int]) -> list[Column]:
        with checked():
            columns = [*map(column, wanted)]
        if len({len(one.lines) for one in columns}) > 1:
            raise InputError(f"{source} is a damaged Parquet file: its columns differ in length.")
        return columns

    return Table(source, names, count, "", sample, read, order=order)


def _columns(schema: Any, count: int) -> tuple[list[str], list[int | range], list[int]]:
    """Each column's name, its field or else its values, and the order with the index first."""
    fields, levels = schema.names, []
    with suppress(ValueError, TypeError, KeyError):
        levels = list(schema.pandas_metadata["index_columns"])
    unnamed = [i for i, name in enumerate(fields) if name.startswith("__index_level_")]
    columns: list[tuple[str, Any]] = [(x, i) for i, x in enumerate(fields) if i not in unnamed]
    # Whole numbers without a name are only row names.
    columns += [("", i) for i in unnamed if not arrow.holds_integers(schema.field(i))]
    for level in levels:  # a RangeIndex is described, and not stored
        with suppress(ValueError, TypeError, KeyError, OverflowError):
            steps = range(level["start"], level["stop"], level["step"])
            if level["name"] not in (None, *fields) and len(steps) == count:
                columns.append((str(level["name"]), steps))
    keys = [fields[x] if isinstance(x, int) else levels[0] for _, x in columns]
    order = sorted(range(len(keys)), key=lambda i: [*levels, keys[i]].index(keys[i]))
    return [name for name, _ in columns], [place for _, place in columns], order


def _check_size(metadata: Any, field: str, source: str) -> None:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(i) for group in groups for i in range(group.num_columns))
    own = (x for x in chunks if f"{x.path_in_schema}.".startswith(f"{field}."))
    if sum(x.total_uncompressed_size for x in own) > files.MAX_BYTES:
        raise InputError(f"{source} has a column over the limit of {files.MAX_BYTES / 1e6:g} MB.")
