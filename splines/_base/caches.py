"""Handing what one frozen value has worked out to another that differs from it in little."""

from typing import Any, TypeVar

Value = TypeVar("Value")


def altered(value: Value, stale: str, **fields: Any) -> Value:
    """A copy with other fields, which keeps every cached property but those named as ``stale``."""
    other = object.__new__(type(value))
    (own := vars(other)).update(vars(value))
    for name in stale.split():
        own.pop(name, None)
    own.update(fields)
    return other
