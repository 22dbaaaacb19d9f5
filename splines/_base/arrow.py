"""Arrow's arrays as NumPy's, from their buffers: ``to_numpy`` imports pandas, which is slow."""

import json
from typing import Any

import numpy as np

from .times import period_starts


def plain(array: Any, field: Any = None) -> Any:
    """One chunk without any encoding. Without pandas, only the ``field`` tells of its periods."""
    import pyarrow as pa

    kind, tags = array.type, getattr(field, "metadata", None) or {}
    if isinstance(array, pa.ChunkedArray):
        parts = [plain(part, field) for part in array.chunks] or [pa.nulls(0)]
        return parts[0] if len(parts) == 1 else pa.concat_arrays(parts)
    if pa.types.is_dictionary(kind):
        values = plain(array.dictionary)
        is_view = pa.types.is_string_view(values.type)  # which `take` does not know
        return (values.cast("large_string") if is_view else values).take(array.indices)
    if pa.types.is_run_end_encoded(kind):
        from pyarrow.compute import run_end_decode

        return plain(run_end_decode(array))
    if tags.get(b"ARROW:extension:name") == b"pandas.period":
        return _periods(array, json.loads(tags[b"ARROW:extension:metadata"])["freq"])
    extension = getattr(kind, "extension_name", None)
    if extension == "pandas.period":
        return _periods(array.storage, kind.freq)
    return array if extension in (None, "arrow.uuid") else plain(array.storage)


def _periods(ordinals: Any, frequency: str) -> Any:
    import pyarrow as pa

    starts = period_starts(_filled(ordinals, "i8", 0), frequency)
    if starts.dtype == "M8[D]":
        return _like(ordinals, starts.astype("i4"), pa.date32())
    return _like(ordinals, starts.astype("M8[us]").view("i8"), pa.timestamp("us"))


def as_written(array: Any) -> Any:
    """Narrow floats as the shortest decimals that give them, which their CSV would hold."""
    import pyarrow as pa

    if pa.types.is_float32(array.type):
        return array.cast("large_string").cast("float64")
    if pa.types.is_float16(array.type):
        distinct, index = np.unique(_filled(array, "f2", 0), return_inverse=True)
        return _like(array, distinct.astype(str).astype(float)[index], pa.float64())
    return array


def take(array: Any, indices: np.ndarray) -> Any:
    """Those entries, in rising order. Arrow would import pandas to look at NumPy's indices."""
    import pyarrow as pa

    if isinstance(array, np.ndarray):
        return array[indices]
    if not len(indices) or indices[-1] - indices[0] == len(indices) - 1:
        return array.slice(next(iter(indices), 0), len(indices))  # it loads no kernels
    buffers = [None, pa.py_buffer(indices.astype("i8"))]
    return array.take(pa.Array.from_buffers(pa.int64(), len(indices), buffers))


def holds_integers(field: Any) -> bool:
    """Plain ones, which do not stand for periods."""
    from pyarrow import types

    return types.is_integer(field.type) and b"ARROW:extension:name" not in (field.metadata or {})


def holds_numbers(array: Any) -> bool:
    from pyarrow import types

    tests = types.is_floating, types.is_integer, types.is_boolean, types.is_decimal
    return any(test(array.type) for test in tests)


def numbers(array: Any) -> np.ndarray | None:
    """A plain array as floats with NaN, or None if it holds no numbers."""
    from pyarrow import types

    if not holds_numbers(array):
        return None
    if types.is_float16(array.type):
        return _filled(array, "f2", np.nan).astype(float)
    if types.is_decimal(array.type):  # the direct cast is not correctly rounded
        array = array.cast("large_string")
    if not types.is_float64(array.type):
        array = array.cast("float64", safe=False)
    return _filled(array, "f8", np.nan)


def times(array: Any) -> np.ndarray | None:
    """A plain array as dates in UTC or as durations, with NaT, or None if it holds neither."""
    from pyarrow import types

    kind = array.type
    if types.is_date(kind):
        array, unit = array.cast("date64"), "M8[ms]"
    elif types.is_timestamp(kind):
        unit = f"M8[{kind.unit}]"
    elif types.is_time(kind):
        array, unit = array.cast("time64[ns]"), "m8[ns]"
    elif types.is_duration(kind):
        unit = f"m8[{kind.unit}]"
    else:
        return None
    return _filled(array, unit, "NaT")


def objects(array: Any) -> list[Any]:
    """A plain array as Python's values, whose times end at the microsecond."""
    import pyarrow as pa

    kind = array.type
    if pa.types.is_float16(kind):
        return list(_filled(array, "f2", np.nan).tolist())
    if pa.types.is_timestamp(kind) and kind.unit == "ns":
        array = array.cast(pa.timestamp("us", kind.tz), safe=False)
    elif getattr(kind, "unit", None) == "ns":
        array = array.cast(str(kind).replace("[ns]", "[us]"), safe=False)
    return list(array.to_pylist())


def _filled(array: Any, dtype: str, gap: Any) -> np.ndarray:
    """A copy of the stored values, with ``gap`` for each null."""
    data = np.frombuffer(array.buffers()[1] or b"", dtype, array.offset + len(array))
    values = data[array.offset :].copy()
    if array.null_count:
        values[~_is_valid(array)] = gap
    return values


def _is_valid(array: Any) -> np.ndarray:
    if not array.null_count:
        return np.ones(len(array), bool)
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], "u1"), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def _like(array: Any, values: np.ndarray, kind: Any) -> Any:
    """An array of these values, with the nulls of another."""
    import pyarrow as pa

    valid = np.packbits(_is_valid(array), bitorder="little")
    return pa.Array.from_buffers(kind, len(array), [pa.py_buffer(valid), pa.py_buffer(values)])
