"""What every binding shares: the library, and the check of each array that the C will trust.

ctypes releases the GIL for the length of a call.
"""

import ctypes
from typing import Any, Self

import numpy as np

from .library import LIBRARY, load

_library = load(LIBRARY)

ADDRESS, COUNT, INT, REAL = ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int, ctypes.c_double
_FLOAT, _INDEX = np.dtype(np.float64), np.dtype(np.intp)
_from_buffer: Any = ctypes.c_char.from_buffer


class Described:
    """An object that tells the C of some arrays, and keeps the arguments that hold them alive.

    Addresses mean nothing in another process, so it is pickled as those arguments.
    """

    _arguments: tuple[Any, ...]

    def __new__(cls, *arguments: Any) -> Self:
        self = super().__new__(cls)
        self._arguments = arguments
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments


def routine(name: str, returns: Any, *arguments: Any) -> Any:
    """A function of the library, with its C types."""
    function = getattr(_library, f"splines_{name}")
    function.restype, function.argtypes = returns, arguments
    return function


def fields(*groups: tuple[Any, str]) -> tuple[tuple[str, Any], ...]:
    """The fields of a structure, from each C type with its names."""
    return tuple((name, kind) for kind, names in groups for name in names.split())


def address(name: str, array: Any, shape: tuple[int, ...], dtype: Any = _FLOAT) -> int:
    """Where an array of that shape starts. The caller keeps it alive."""
    if not isinstance(array, np.ndarray) or (array.dtype is not dtype and array.dtype != dtype):
        raise TypeError(f"{name} must be an array of {np.dtype(dtype)}.")
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}.")
    start: int | None
    try:  # this is the quickest way, and takes only a contiguous array that may be written
        start = ctypes.addressof(_from_buffer(array))
    except (TypeError, ValueError):
        start = array.ctypes.data if array.flags.c_contiguous else None
    if start is None or start % array.itemsize:
        raise ValueError(f"{name} must be C-contiguous and aligned.")
    return start


def output(name: str, array: Any, shape: tuple[int, ...]) -> int:
    """The same for an array that the C will write to."""
    start = address(name, array, shape)
    if not array.flags.writeable:
        raise ValueError(f"{name} must be writeable.")
    return start


def indices(name: str, array: Any, limit: int) -> int:
    """The same for a list of indices, which must lie from 0 to below ``limit``."""
    start = address(name, array, (len(array),), _INDEX)
    if not _indices_below(start, len(array), limit):
        raise ValueError(f"{name} must lie from 0 to {limit - 1}.")
    return start


_indices_below = routine("indices_below", ctypes.c_bool, ADDRESS, COUNT, COUNT)
