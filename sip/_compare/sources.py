"""What a comparison or a benchmark can be given, and what other packages offer by name.

A package offers things through entry points, so that `sip` need not know of it.
"""

from collections.abc import Iterable
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from .._problem.problem import Statement
from .library import Example, example, example_names
from .recording import Recording

EXAMPLES, RECORDINGS = "sip.examples", "sip.recordings"  # functions without arguments
STAGE_SOLVERS = "sip.stage_solvers"  # functions of a staged QP and a tolerance


def offered(group: str) -> dict[str, EntryPoint]:
    """Return what installed packages offer in a group, by name."""
    return {point.name: point for point in sorted(entry_points(group=group))}


def as_source(problem: Any) -> Example | Recording:
    """Return the example or the recording that a name or a problem stands for."""
    if isinstance(problem, str):
        if problem in example_names():
            return example(problem)
        if problem not in (others := offered(EXAMPLES) | offered(RECORDINGS)):
            names = ", ".join([*example_names(), *others])
            raise ValueError(f"name {problem!r} is unknown; choose one of {names}.")
        problem = others[problem].load()()
    if isinstance(problem, Statement):
        return Example(problem)
    if not isinstance(problem, Example | Recording):
        raise ValueError(
            "problem must be a SemiInfiniteQP, a Model, an Example or a name from the library, "
            f"not a {type(problem).__name__}."
        )
    return problem


def as_example(problem: Any) -> Example:
    """Return a problem that can be solved, which a recording cannot."""
    if isinstance(source := as_source(problem), Recording):
        raise ValueError(
            "A recording holds only finite QPs, so it can only be replayed: use "
            "benchmark_backends with mode='replay', or sipqp backends --mode replay."
        )
    return source


def listed(values: Any, name: str) -> list[Any]:
    """Return an argument that should be a list, as one."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a list, such as [{values!r}].")
    return list(values)
