"""The t axis: numbers, dates or durations outside, plain floats inside."""

import datetime
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from .._base.arrays import Floats, as_floats
from .._base.words import refusal, term

T_ROUNDING = 1e-12  # of the domain: a t this far outside is taken to be at the end

_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Axis:
    """How values of t become floats: dates and durations count days from ``origin``."""

    kind: Literal["number", "date", "duration"] = "number"
    origin: int = 0  # microseconds since 1970, near the data so that fractions of a day survive

    scale: ClassVar[str] = "linear"
    shift: ClassVar[float] = 0.0

    @classmethod
    def of(cls, t: Any) -> "Axis":
        """The axis that suits these values."""
        times = _as_times(t)
        if times is None:
            return cls()
        if times.dtype.kind == "m":
            return cls("duration")
        known = times[~np.isnat(times)]
        return cls("date", int(known.min().astype("M8[us]").astype(np.int64)) if known.size else 0)

    def to_floats(self, t: Any, name: str) -> Floats:
        """Convert values of this axis's kind; missing ones become NaN."""
        times = _as_times(t, text_is_date=self.kind == "date")
        given = "number" if times is None else "date" if times.dtype.kind == "M" else "duration"
        if given != self.kind and np.size(t):
            raise refusal(
                "{} must hold {}s, as the data do, not {}s.", term(name), self.kind, given
            )
        if times is None:
            return as_floats(t, name)
        if self.kind == "date":
            times = times - np.datetime64(self.origin, "us")
        elif np.datetime_data(times.dtype)[0] in "YM":
            raise refusal("{}: months and years have no fixed length; use days.", term(name))
        return np.asarray(times / _DAY)

    def from_floats(self, days: Any) -> Any:
        """The inverse of `to_floats`, to the microsecond."""
        if self.kind == "number":
            return days
        microseconds = np.where(np.isfinite(days), np.rint(np.multiply(days, 86_400e6)), np.nan)
        durations = microseconds.astype("m8[us]")[()]
        return (
            durations if self.kind == "duration" else np.datetime64(self.origin, "us") + durations
        )

    def landmark(self, value: float) -> Any:
        """One value that the user may have typed, such as an end of the domain."""
        return self.from_floats(value)

    def to_plot(self, values: Floats) -> Any:
        """Matplotlib draws dates, but not durations."""
        return self.from_floats(values) if self.kind == "date" else values

    def stretch(self, values: Floats) -> Floats:
        """How much of the user's t there is in a unit of the system's."""
        return np.ones(values.shape)

    def orders_for(self, nu: int) -> range:
        """The derivatives by the system's t that make up derivative nu by the user's."""
        return range(nu, nu + 1)

    def derivative(self, own: list[Floats], values: Floats) -> Floats:
        """That derivative (m, q), from those others at the times ``values``."""
        return own[0]

    def show(self, value: float) -> str:
        """One value, for a message."""
        if self.kind == "date":
            return str(np.datetime_as_string(self.from_floats(value), unit="auto"))
        return f"{value:.10g}" + (" days" if self.kind == "duration" else "")


@dataclass(frozen=True)
class ShiftedAxis(Axis):
    """Numbers that count from a time ``shift``. A controller's steps then all have one domain."""

    shift: float = 0.0  # type: ignore[misc]

    def to_floats(self, t: Any, name: str) -> Floats:
        return np.asarray(super().to_floats(t, name) - self.shift)

    def from_floats(self, days: Any) -> Any:
        return days + self.shift

    def to_plot(self, values: Floats) -> Any:
        return values + self.shift

    def show(self, value: float) -> str:
        return f"{value + self.shift:.{10 if abs(self.shift) < 1e6 else 15}g}"


def wrapped(t: Floats, period: tuple[float, float]) -> Floats:
    """Times brought into one period."""
    start, end = period
    return np.where(
        (start <= t) & (t <= end), t, (start + (t - start) % (end - start)).clip(start, end)
    )


def length_of(t: Floats) -> float:
    """The range of some times, or 1 if they have none: other checks deal with that."""
    length = float(
        np.fmax.reduce(t, None, initial=-np.inf) - np.fmin.reduce(t, None, initial=np.inf)
    )
    return length if 0 < length < np.inf else 1.0


def _as_times(values: Any, text_is_date: bool = False) -> Any:
    """An array of datetime64 or timedelta64, or None if the values are not times."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mM":
            return array
        if array.dtype.kind == "U" and text_is_date:
            return array.astype("M8[us]")
    except ValueError:
        return None
    if array.dtype.kind != "O":
        return None
    first = next((item for item in array.flat if not is_missing(item)), None)
    if isinstance(first, datetime.timedelta | np.timedelta64):
        unit = "m8[us]"
    elif isinstance(first, datetime.date | np.datetime64) or (text_is_date and type(first) is str):
        unit = "M8[us]"
    else:
        return None
    return np.array([_naive(item) for item in array.flat], dtype=unit).reshape(array.shape)


def is_missing(item: Any) -> bool:
    return item is None or type(item).__name__ == "NAType" or bool(item != item)


def _naive(item: Any) -> Any:
    """NumPy has no time zones, so aware times move to UTC."""
    if isinstance(item, np.generic):
        return item
    if is_missing(item):
        return None
    if getattr(item, "tzinfo", None) is not None:
        return item.astimezone(datetime.UTC).replace(tzinfo=None)
    return item


def names_of(t: Any, y: Any) -> tuple[str, str]:
    """The names that pandas columns carry, or "" for none."""

    def name(column: Any) -> str:
        names = list(getattr(column, "columns", ())) or [getattr(column, "name", None)]
        return str(names[0]) if len(names) == 1 and isinstance(names[0], str) else ""

    return name(t), name(y)
