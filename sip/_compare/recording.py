"""The finite QPs of one solve, kept so that any backend can be given the same ones."""

import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.files import replacing
from .._core.linalg import Array, Matrix
from .._qp.calls import as_problem
from .._qp.journal import journal
from .._qp.problem import UnitQP

_FORMAT = 1
_MATRICES, _VECTORS = {"P": "q", "G": "h", "A": "b"}, ("q", "h", "b", "lb", "ub")
_CSR = "data", "indices", "indptr"


@dataclass(frozen=True, eq=False, repr=False)
class Recording(Sequence[Any]):
    """The finite QPs of one solve, for `benchmark_backends` with ``mode="replay"``.

    Make one with `of` or `load`. Each item is a ``qpsolvers.Problem``, with its cost and each row
    scaled to largest entry 1, and a slice is a shorter recording. QPs without a solution are left
    out, since no backend could be faulted on them.

    Examples
    --------
    >>> import qpsolvers
    >>> qps = Recording.of(solve_exchange, example("tfi2").problem)
    >>> qpsolvers.solve_problem(qps[-1], "piqp").found
    True
    """

    _qps: tuple[UnitQP, ...]

    @classmethod
    def of(cls, solve: Callable[..., Any], /, *arguments: Any, **options: Any) -> "Recording":
        """Call ``solve(*arguments, **options)``, and keep the QPs that it poses in this thread.

        Parameters
        ----------
        solve : callable
            Such as `solve_exchange`, `solve_uniform`, ``splines.fit`` or ``splines.plan``.
        """
        if not callable(solve):
            raise ValueError(
                "Give the function first, as in Recording.of(solve_exchange, problem)."
            )
        with journal(keeps_qps=True) as kept:
            solve(*arguments, **options)
        return cls(tuple(kept.qps))

    def __len__(self) -> int:
        return len(self._qps)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._qps[index]
        return Recording(chosen) if isinstance(index, slice) else as_problem(chosen)

    def __repr__(self) -> str:
        return f"<Recording of {len(self)} QPs>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the QPs to a NumPy ``.npz`` file, which holds plain arrays and nothing else."""
        if not os.fspath(path).lower().endswith(".npz"):
            raise ValueError(f"path {os.fspath(path)!r} must end in .npz.")
        arrays: dict[str, Any] = {"format": _FORMAT, "count": len(self)}
        for number, qp in enumerate(self._qps):
            arrays |= {f"{number}/{key}": value for key, value in _arrays(qp)}
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recording":
        """Read a file that `save` wrote. Anything else is a ValueError."""
        with open(path, "rb") as file:
            try:
                arrays = np.lib.npyio.NpzFile(file)
                if (version := int(arrays["format"])) == _FORMAT:
                    return cls(tuple(_qp(arrays, f"{i}/") for i in range(int(arrays["count"]))))
            except (
                zipfile.BadZipFile,
                zlib.error,
                EOFError,
                OSError,
                RuntimeError,
                KeyError,
                TypeError,
                ValueError,
            ) as error:
                raise ValueError(
                    f"{os.fspath(path)} is not a recording of QPs, or is damaged: {error}"
                ) from None
        raise ValueError(f"{os.fspath(path)} has format {version}; upgrade sip-splines to read it.")


def _arrays(qp: UnitQP) -> Iterator[tuple[str, Any]]:
    yield from ((name, getattr(qp, name)) for name in _VECTORS)
    for name in _MATRICES:
        matrix = getattr(qp, name)
        if qp.sparse:
            yield from ((f"{name}.{part}", getattr(matrix, part)) for part in _CSR)
        else:
            yield name, matrix
    if qp.stages:
        yield "stages", qp.stages


def _qp(arrays: Mapping[str, Array], prefix: str) -> UnitQP:
    parts: dict[str, Any] = {name: arrays[prefix + name].astype(float).ravel() for name in _VECTORS}
    n = parts["q"].size
    for name, limits in _MATRICES.items():
        parts[name] = _matrix(arrays, prefix + name, (parts[limits].size, n))
    if not parts["lb"].size == parts["ub"].size == n:
        raise ValueError(f"{prefix}lb or {prefix}ub has the wrong size.")
    if prefix + "stages" in arrays:
        controls, states = map(int, arrays[prefix + "stages"])
        parts["stages"] = controls, states
    return UnitQP(**parts)


def _matrix(arrays: Mapping[str, Array], key: str, shape: tuple[int, int]) -> Matrix:
    if key in arrays:
        return arrays[key].astype(float).reshape(shape)
    matrix = sp.csr_array(tuple(arrays[f"{key}.{part}"] for part in _CSR), shape, dtype=float)
    matrix.check_format()
    return matrix
