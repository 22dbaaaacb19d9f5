"""A Parquet file as a table. Only the columns that are asked for are unpacked."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import IO, Any

import numpy as np

from ..messages import InputError
from . import files
from .body import Wanted
from .column import Column
from .compiled import arrow_floats
from .sheets import ENOUGH, check_width
from .table import Table
from .workbooks import cell_text


def parquet_table(file: IO[bytes], source: str) -> Table:
    try:
        import pyarrow as arrow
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
        except (arrow.ArrowException, OSError, UnicodeError, OverflowError) as error:
            raise InputError(f"{source} is a damaged Parquet file ({str(error)[:200]}).") from None

    with checked():
        stored = ParquetFile(arrow.BufferReader(file.read()))
        fields, count = stored.schema_arrow.names, stored.metadata.num_rows
    check_width(len(fields), source)
    if not 0 < count <= files.MAX_LINES:
        raise InputError(f"{source} has {count:,} rows; the limit is 1 to {files.MAX_LINES:,}.")
    fields = [name for name in fields if not name.startswith("__index_level_")]  # pandas' own

    @cache
    def sample(index: int) -> list[str]:
        _check_size(stored.metadata, fields[index], source)
        with checked():
            first = next(stored.iter_batches(ENOUGH, columns=[fields[index]]), None)
            return [*filter(None, map(cell_text, first.column(0).to_pylist() if first else ()))]

    def column(index: int, numeric: bool) -> Column:
        _check_size(stored.metadata, fields[index], source)
        own, parsed = stored.read([fields[index]]).column(0), None
        kinds = arrow.types.is_floating, arrow.types.is_integer, arrow.types.is_boolean
        if numeric and any(kind(own.type) for kind in (*kinds, arrow.types.is_decimal)):
            parsed = arrow_floats(own.cast("float64", safe=False))
            odd = ~np.isfinite(parsed)
            cells, parsed[odd] = list(map(str, parsed[odd].tolist())), np.nan
        else:
            cells = list(map(cell_text, own.to_pylist()))
        lines, address = np.arange(1, len(own) + 1), "row {}, column {}"
        return Column(source, cells, fields[index], index + 1, lines, parsed, address=address)

    def read(wanted: Sequence[Wanted], quick: bool) -> list[Column]:
        with checked():
            columns = [column(*one) for one in wanted]
        if len({len(one.lines) for one in columns}) > 1:
            raise InputError(f"{source} is a damaged Parquet file: its columns differ in length.")
        return columns

    return Table(source, fields, "", sample, read)


def _check_size(metadata: Any, field: str, source: str) -> None:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(i) for group in groups for i in range(group.num_columns))
    if (
        sum(x.total_uncompressed_size for x in chunks if x.path_in_schema == field)
        > files.MAX_BYTES
    ):
        raise InputError(f"{source} has a column over the limit of {files.MAX_BYTES / 1e6:g} MB.")
