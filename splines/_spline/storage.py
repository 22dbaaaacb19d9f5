"""The saved form of a spline: versioned JSON with a checksum. docs/curves.md describes it."""

import hashlib
import json
import os
from dataclasses import replace
from typing import Any

import numpy as np

from sip import Guarantee
from sip.toolkit import replacing

from .._base.arrays import Floats
from .._curve.curve import Curve
from .._curve.frame import Frame
from .._curve.trajectory import Trajectory
from .._model.axis import Axis
from .._model.data import Data
from .._model.levels import Level
from .._model.log_axis import LogAxis
from .._model.losses import Huber, Loss, Quantile, as_loss
from .._model.statement import CostTerm, Limit, NormLimit, Pin, Statement
from .._model.system import LinearSystem

FORMAT = "sip-splines/spline"
VERSION = 2
MAX_BYTES = 2 * 1024**3

# Version 2 keeps each later feature under a key of its own, and a reader must know them all.
_EXTRAS = {"log_t", "rows", "losses", "least_noise", "hidden", "periodic", "turning", "turn"}
_EXTRAS |= {"norms", "costs"}

Path = str | os.PathLike[str]


def write(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="ascii")


def dumps(curve: Curve, cost: float, lower_bound: float, lam: Any, guarantee: Guarantee) -> str:
    statement, frame, trajectory = curve.statement, curve.frame, curve.trajectory
    axis, turned = statement.axis, statement.system.basis is not None
    # Keys are spelled out so that renaming an attribute cannot change the format.
    body = {
        "cost": cost,
        "lower_bound": lower_bound if np.isfinite(lower_bound) else None,
        "lam": lam,
        "guarantee": str(guarantee),
        "axis": _fields(statement.axis, "kind origin"),
        "domain": statement.domain,
        "system": _fields(statement.system, "A B C basis blur" if turned else "A B C"),
        "limits": [
            _fields(limit, "name signal sign window nu outputs")
            | {"level": _fields(limit.level, "starts coefficients")}
            for limit in statement.limits
        ],
        "equalities": [_fields(pin, "name signal t value nu outputs") for pin in statement.pins],
        "frame": _fields(frame, "start length offset scale"),
        "trajectory": _fields(trajectory, "knots states inputs degree"),
        "data": _fields(statement.data, "t y weights dropped"),
    }
    extras: dict[str, Any] = {"log_t": {"zero": axis.zero}} if isinstance(axis, LogAxis) else {}
    extras |= {} if statement.data.rows is None else _fields(statement.data, "rows")
    later = _fields(statement, "hidden periodic turning") | _fields(statement.data, "least_noise")
    extras |= {key: value for key, value in later.items() if value}
    extras |= _fields(statement, "turn") if statement.turning else {}
    if statement.data.losses:
        extras["losses"] = [_loss_fields(loss) for loss in statement.data.losses]
    if statement.norms:
        extras["norms"] = [
            _fields(x, "name signals upper window nu outputs") for x in statement.norms
        ]
    if statement.costs:
        extras["costs"] = [_fields(x, "signals target at_end") for x in statement.costs]
    text = _canonical(body | ({"extras": extras} if extras else {}))
    version = 2 if turned or extras else 1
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
        if version not in (1, 2):
            raise ValueError(f"it has no known version, but {version!r}")
        if _digest(_canonical(document["spline"])) != document["sha256"]:
            raise ValueError("its contents do not match their checksum")
        unknown = sorted(set(document["spline"].get("extras", ())) - _EXTRAS)
        if not unknown:
            return _rebuild(document["spline"])
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{name} is damaged: {cause}. Restore it or fit again.") from None
    raise ValueError(f"{name} uses {unknown[0]!r}, which this release lacks; upgrade sip-splines.")


def _fields(item: Any, names: str) -> dict[str, Any]:
    return {name: getattr(item, name) for name in names.split()}


def _loss_fields(loss: Loss) -> dict[str, Any]:
    if isinstance(loss, Huber):
        return {"name": loss.name, "delta": loss.high / 2}
    return {"name": loss.name} | ({"quantile": -loss.low} if isinstance(loss, Quantile) else {})


def _canonical(body: Any) -> str:
    return json.dumps(
        body, sort_keys=True, separators=(",", ":"), allow_nan=False, default=lambda a: a.tolist()
    )


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("ascii")).hexdigest()


def _arrays(item: dict[str, Any]) -> dict[str, Any]:
    return {key: _floats(v) if isinstance(v, list) else v for key, v in item.items()}


def _floats(values: Any) -> Floats:
    return np.array(values, dtype=float)


def _rebuild(body: dict[str, Any]) -> tuple[Curve, float, float, Any, Guarantee]:
    system, frame = LinearSystem(**_arrays(body["system"])), Frame(**_arrays(body["frame"]))
    data = Data(**_arrays(body["data"])) if body["data"]["t"] else Data.none(system.outputs)
    limits = [
        replace(Limit(**_arrays(x)), level=Level(**_arrays(x["level"])), window=tuple(x["window"]))
        for x in body["limits"]
    ]
    pins = [Pin(**_arrays(pin)) for pin in body["equalities"]]
    start, end = body["domain"]
    extras = body.get("extras", {})
    if "rows" in extras:
        data = replace(data, rows=np.array(extras["rows"], np.intp))
    losses = tuple(as_loss(**loss) for loss in extras.get("losses", ()))
    data = replace(data, losses=losses, least_noise=extras.get("least_noise", 0.0))
    later = {key: extras[key] for key in ("hidden", "periodic", "turning", "turn") if key in extras}
    norms = (
        replace(NormLimit(**_arrays(x)), window=tuple(x["window"])) for x in extras.get("norms", ())
    )
    later |= {
        "norms": (*norms,),
        "costs": (*(CostTerm(**_arrays(x)) for x in extras.get("costs", ())),),
    }
    axis = LogAxis(**extras["log_t"]) if "log_t" in extras else Axis(**body["axis"])
    statement = Statement(system, data, axis, (start, end), (*limits,), (*pins,), **later)
    trajectory = Trajectory(frame.scaled_system(system), **_arrays(body["trajectory"]))
    if trajectory.degree > 200:
        raise ValueError("its degree is out of range")
    guarantee = Guarantee(body["guarantee"])
    curve = Curve(statement, frame, trajectory, proved=guarantee is Guarantee.PROVED)
    curve.output_polynomials()  # fails here, not later, if the shapes disagree
    lam = _floats(body["lam"]) if isinstance(body["lam"], list) else float(body["lam"])
    lower_bound = -np.inf if body["lower_bound"] is None else float(body["lower_bound"])
    return curve, float(body["cost"]), lower_bound, lam, guarantee
