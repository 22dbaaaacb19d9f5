"""Format 2 kept a period and integrals as extra states. Here they become what format 3 has."""

import re
from typing import Any

import numpy as np

from .._model.stating import DRIFT


def without_hidden_states(body: dict[str, Any]) -> dict[str, Any]:
    """The record without those states. They came last: after any drift, the period's first."""
    extras, system = dict(body.get("extras", {})), body["system"]
    drift = any(pin["name"] == DRIFT for pin in body["equalities"])
    states = len(system["A"])
    if (kept := states - extras.get("hidden", 0) + drift) == states:
        return body
    inputs = len(system["B"][0])
    columns = np.append(np.arange(kept), states + np.arange(inputs))

    def cut(items: list[dict[str, Any]], key: str) -> list[dict[str, Any]]:
        own = [x for x in items if not np.array(x[key])[..., kept:states].any()]
        return [x | {key: np.array(x[key])[..., columns].tolist()} for x in own]

    periodic = extras.pop("periodic", False)
    rows = np.pad(np.array(system["A"])[:, :kept], [(0, 0), (0, inputs)])
    totals = range(2 * kept if periodic else kept, states)
    extras |= {"hidden": drift, "period": periodic}
    extras["integrals"] = [_integrals(body, index, rows[index]) for index in totals]
    extras |= {key: cut(extras[key], "signals") for key in ("norms", "costs") if key in extras}
    own, every = slice(kept), slice(None)
    parts = {"A": (own, own), "B": (own,), "C": (every, own), "basis": (own, own), "blur": (own,)}
    frame, path = body["frame"], body["trajectory"]
    return body | {
        "system": {key: np.array(value)[parts[key]].tolist() for key, value in system.items()},
        "limits": cut(body["limits"], "signal"),
        "equalities": cut(body["equalities"], "signal"),
        "frame": frame
        | {key: np.array(frame[key])[columns].tolist() for key in ("offset", "scale")},
        "trajectory": path | {"states": np.array(path["states"])[:, own].tolist()},
        "extras": extras,
    }


def _integrals(body: dict[str, Any], index: int, row: np.ndarray) -> dict[str, Any]:
    """A running total started at zero, and had values or limits at later times."""
    (pin,) = (x for x in body["equalities"] if x["signal"][index])
    table = [(t, value, value) for t, value in zip(pin["t"][1:], pin["value"][1:], strict=True)]
    for limit in (x for x in body["limits"] if x["signal"][index]):
        level = limit["level"]["coefficients"][0][0]
        table.append((limit["window"][0], *((None, level) if limit["sign"] > 0 else (level, None))))
    ends, lower, upper = map(list, zip(*table, strict=True))
    functionals = {
        "count": len(ends),
        "rows": np.arange(len(ends)).repeat(2).tolist(),
        "t": [t for end in ends for t in (pin["t"][0], end)],
        "values": [0, 0] * len(ends),
        "areas": [-1, 1] * len(ends),
    }
    name = re.sub(r"^the integral of (.*) from .*$", r"\1", pin["name"])
    record = {"name": name, "signal": row.tolist(), "nu": 0, "outputs": None}
    return record | {"functionals": functionals, "lower": lower, "upper": upper}
