"""Validation of arguments, and of what users' functions return."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from .clock import check_time
from .linalg import Array, Matrix


class NotFiniteError(ValueError):
    """A user's function gave NaN or infinity; a line search may step back from this."""


def real_array(value: Any, name: str, *, infinite: bool = False) -> Array:
    """Return a float copy of ``value``, which must be real and free of NaN."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a real number or a rectangular array of them.") from None
    if np.isnan(array).any() or (not infinite and np.isinf(array).any()):
        found = "NaN" if infinite else "NaN or infinity"
        raise ValueError(f"{name} holds {found}; remove or replace those entries.")
    return array


def vector(value: Any, name: str, size: int, *, infinite: bool = False) -> Array:
    """Return ``value`` as a float array of shape (size,)."""
    array = np.atleast_1d(real_array(value, name, infinite=infinite))
    if array.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), not {array.shape}.")
    return array


def matrix(value: Any, name: str, columns: int | None) -> Matrix:
    """Return ``value`` as a dense or CSR matrix with that many columns."""
    result: Matrix
    if sp.issparse(value):
        result = sp.csr_array(value, copy=True)
        result.data = real_array(result.data, name)
    else:
        result = np.atleast_2d(real_array(value, name))
    if result.ndim != 2 or columns not in (None, result.shape[1]):
        raise ValueError(
            f"{name} must be a matrix with one column for each of the {columns or 'N'} unknowns; "
            f"its shape is {result.shape}."
        )
    return result


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    """Return ``value`` as a finite positive float."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (number and np.isfinite(value) and (value > 0 or (or_zero and value == 0))):
        kind = "non-negative" if or_zero else "positive"
        raise ValueError(f"{name} must be a finite {kind} number, not {value!r}.")
    return float(value)


def count(value: Any, name: str) -> int:
    """Return ``value`` as a positive int."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise ValueError(f"{name} must be a positive integer, not {value!r}.")
    return int(value)


def show_point(t: Any) -> str:
    """Format a value of t for a message."""
    text = ", ".join(f"{coordinate:.9g}" for coordinate in np.atleast_1d(t))
    return text if np.size(t) == 1 else f"({text})"


def call(function: Callable[[Array], Any], t: Array, shape: tuple[int, ...], what: str) -> Matrix:
    """Return ``function(t)`` as real, finite values of that shape, or say where it went wrong."""
    check_time()
    try:
        with np.errstate(all="ignore"):
            raw = function(t.copy())
            sparse = not isinstance(raw, np.ndarray) and sp.issparse(raw)
            values = sp.csr_array(raw) if sparse else np.asarray(raw)
    except Exception as error:
        raise ValueError(
            f"{what} raised {type(error).__name__} at t = {show_point(_culprit(function, t))}: "
            f"{error}. It must accept an array of t, here of shape {t.shape}, within the domain."
        ) from error
    if values.shape != shape or values.dtype.kind not in "biufc":
        raise ValueError(
            f"{what} returned {values.dtype} values of shape {values.shape} for {len(t)} points "
            f"starting at t = {show_point(t[0])}; it must return real numbers of shape {shape}."
        )
    if values.dtype.kind == "c":
        where = show_point(t[abs(values.imag).reshape(len(t), -1).sum(axis=1).argmax()])
        raise ValueError(
            f"{what} returned complex values at t = {where}; "
            "constrain the real part, the imaginary part or the modulus."
        )
    values = values.astype(float, copy=False)
    if not np.isfinite(values.data if sparse else values).all():
        finite = np.isfinite(abs(values).reshape(len(t), -1).sum(axis=1))
        raise NotFiniteError(
            f"{what} returned NaN or infinity at t = {show_point(t[finite.argmin()])}; "
            "define it there or shrink the domain."
        )
    return values


def _culprit(function: Callable[[Array], Any], t: Array) -> Array:
    """Find by bisection a point at which ``function`` raises."""
    while len(t) > 1:
        half = len(t) // 2
        try:
            with np.errstate(all="ignore"):
                function(t[:half].copy())
            t = t[half:]
        except Exception:
            t = t[:half]
    return t[0]
