"""The saved form of a spline: versioned JSON with a checksum. docs/curves.md describes it."""

import hashlib
import json
import os
from typing import Any

from sip import Guarantee
from sip.toolkit import replacing

from .._curve.curve import Curve
from .records import KEYS, from_record, to_record

FORMAT = "sip-splines/spline"
VERSION = 3
MAX_BYTES = 2 * 1024**3

Path = str | os.PathLike[str]


def write(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="ascii")


def dumps(curve: Curve, cost: float, lower_bound: float, lam: Any, guarantee: Guarantee) -> str:
    version, body = to_record(curve, cost, lower_bound, lam, guarantee)
    text = _canonical(body)
    head = json.dumps({"format": FORMAT, "version": version, "sha256": _digest(text)})
    return f'{head[:-1]}, "spline": {text}}}\n'


def read(path: Path) -> tuple[Curve, float, float, Any, Guarantee]:
    name = os.fspath(path)
    if os.path.getsize(path) > MAX_BYTES:
        raise ValueError(f"{name} is over the limit of {MAX_BYTES:,} bytes for a saved spline.")
    with open(path, "rb") as file:
        return loads(file.read(), name)


def loads(text: str | bytes, name: str) -> tuple[Curve, float, float, Any, Guarantee]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is damaged or is not a saved spline: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{name} is not a saved spline; expected a file from Spline.save.")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, newer than the {VERSION} that this release "
            "reads; upgrade sip-splines."
        )
    try:
        if version not in (1, 2, 3):
            raise ValueError(f"it has no known version, but {version!r}")
        if _digest(_canonical(document["spline"])) != document["sha256"]:
            raise ValueError("its contents do not match their checksum")
        unknown = sorted(set(document["spline"].get("extras", ())) - set(KEYS))
        if not unknown:
            return from_record(document["spline"], version)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{name} is damaged: {cause}. Restore it or fit again.") from None
    raise ValueError(f"{name} uses {unknown[0]!r}, which this release lacks; upgrade sip-splines.")


def _canonical(body: Any) -> str:
    return json.dumps(
        body, sort_keys=True, separators=(",", ":"), allow_nan=False, default=lambda a: a.tolist()
    )


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("ascii")).hexdigest()
