"""The ``sipqp`` command."""

import argparse
import runpy
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ._compare.benchmark import benchmark_backends
from ._compare.compare import compare
from ._compare.library import Example, example, example_names
from ._compare.recording import Recording
from ._compare.replay import reference
from ._compare.sources import EXAMPLES, RECORDINGS, as_example, as_source, offered
from ._compare.table import SUFFIXES, Table
from ._core.errors import ConvergenceError, InfeasibleError, SIPError, UnboundedError
from ._methods.solve import solve_exchange
from ._problem.problem import Statement

_BAD_INPUT = 2
_EXIT_CODES = {InfeasibleError: 3, UnboundedError: 4, ConvergenceError: 5}
_INTERRUPTED = 130
_PROBLEM_HELP = (
    "a library name, NAME:SIZE, or FILE.py:NAME of a problem or a function that makes one"
)
_MEASURES = {
    "solve": "Each row is a whole exchange solve, in which our own method does much of the work. "
    "Only 'backend seconds' is spent in the backend, and 'rescued' means that we supplied what it "
    "did not. To choose a backend, use --mode replay.",
    "replay": "Each backend gets the same finite QPs and no help. A QP counts as solved if the "
    "backend says so and its residuals and gap are within the tolerance. The second table ranks "
    "the backends by the shifted geometric mean of their times; a failure costs the time limit.",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    arguments = _parser().parse_args(argv)
    try:
        for path in getattr(arguments, "output", ()):
            _check_output(path)
        arguments.run(arguments)
    except (ValueError, OSError, SIPError) as error:
        print(f"sipqp: {error}", file=sys.stderr)
        return _EXIT_CODES.get(type(error), _BAD_INPUT)
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sipqp",
        description="Solve semi-infinite QPs, and compare methods and backends on them.",
        epilog="Exit codes: 2 bad input, 3 infeasible, 4 unbounded, 5 not converged.",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("list", help="show the library of problems").set_defaults(run=_list)

    solve = commands.add_parser("solve", help="solve one problem by exchange")
    solve.set_defaults(run=_solve)
    solve.add_argument("--tol", type=float, default=1e-8, help="relative gap (default: 1e-8)")

    methods = commands.add_parser("compare", help="uniform grids against exchange on one problem")
    methods.set_defaults(run=_compare)
    methods.add_argument("--intervals", type=int, nargs="+", metavar="M", help="of the plain grids")
    methods.add_argument("--epsilons", type=float, nargs="+", metavar="E", help="margins to try")
    methods.add_argument("--r", type=float, help="box on theta for the guaranteed grids")

    backends = commands.add_parser("backends", help="every installed QP backend on some problems")
    backends.set_defaults(run=_backends)
    recordings = " or ".join(["FILE.npz", *offered(RECORDINGS)])
    problem_help = "; or ".join([_PROBLEM_HELP, *offered(EXAMPLES)])
    backends.add_argument(
        "problems",
        nargs="*",
        help=f"{problem_help}; for a replay also {recordings} (default: the library, and for a "
        "replay the named recordings)",
    )
    backends.add_argument(
        "--mode",
        choices=list(_MEASURES),
        default="solve",
        help="solve: time whole exchange solves (the default); replay: measure the backends alone, "
        "on the same finite QPs",
    )
    backends.add_argument("--tol", type=float, help="residuals asked of a replay (default: 1e-6)")
    backends.add_argument("--backends", nargs="+", metavar="NAME", help="default: all installed")

    record = commands.add_parser("record", help="save the finite QPs that a replay would use")
    record.set_defaults(run=_record)
    record.add_argument("problem", help=problem_help)
    record.add_argument("file", type=Path, help="the .npz file to write")

    for command in (solve, methods):
        command.add_argument("problem", help=problem_help)
        command.add_argument("--backend", metavar="NAME", help="a qpsolvers backend")
    for command, seconds in ((solve, None), (methods, 30.0), (backends, 10.0), (record, 30.0)):
        command.add_argument(
            "--time-limit",
            type=float,
            default=seconds,
            metavar="SECONDS",
            help=f"for each run (default: {seconds or 'none'})",
        )
    for command in (methods, backends):
        command.add_argument(
            "-o",
            "--output",
            type=Path,
            action="append",
            default=[],
            metavar="FILE",
            help="write the table (.csv, .json) or the plot (.png, .pdf, .svg); may be repeated",
        )
    return parser


def _check_output(path: Path) -> None:
    """Refuse a path before the runs rather than after them."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"--output {path} must end in one of {', '.join(SUFFIXES)}.")
    if not path.parent.is_dir():
        raise ValueError(f"--output {path}: the folder {path.parent} does not exist; create it.")


def _load(source: str) -> Example | Recording:
    if source.lower().endswith(".npz"):
        return Recording.load(source)
    head, _, tail = source.rpartition(":")
    if source.endswith(".py"):
        raise ValueError(f"Name the problem inside the file, as in {source}:problem.")
    if head.endswith(".py"):
        found = _from_file(Path(head), tail)
        if isinstance(found, Recording):
            return found
        return replace(found, description=found.description or source)
    if head and not tail.isdecimal():
        raise ValueError(f"{source!r} is not {_PROBLEM_HELP}.")
    return example(head, size=int(tail)) if head else as_source(source)


def _from_file(path: Path, name: str) -> Example | Recording:
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    sys.path.append(str(path.resolve().parent))  # so that it can import its neighbours
    try:
        found = runpy.run_path(str(path)).get(name)
        found = found() if callable(found) else found
    except Exception as error:
        raise ValueError(f"{path} raised {type(error).__name__}: {error}") from error
    if isinstance(found, Statement):
        return Example(found)
    if not isinstance(found, Example | Recording):
        raise ValueError(
            f"{path} must define {name!r} as a Model, a SemiInfiniteQP, an Example, a Recording, "
            "or a function without arguments that returns one."
        )
    return found


def _list(_: argparse.Namespace) -> None:
    for name in example_names():
        print(f"{name:<18}{example(name).description}")


def _solve(arguments: argparse.Namespace) -> None:
    case = as_example(_load(arguments.problem))
    result = solve_exchange(
        case.problem,
        tol=arguments.tol,
        backend=arguments.backend,
        theta0=case.theta0,
        time_limit=arguments.time_limit,
        progress=sys.stderr.isatty(),
    )
    print(f"objective      {result.objective:.12g}")
    print(f"lower bound    {result.lower_bound:.12g}")
    print(f"max violation  {result.max_violation:.3g}")
    print(f"guarantee      {result.guarantee}")
    if result.reason:
        print(f"reason         {result.reason}")
    for heading, value in case.problem._report(result):
        if isinstance(value, np.ndarray):
            value = np.array2string(value, precision=12, prefix=" " * 15)
        print(f"{heading:<14}", value)


def _compare(arguments: argparse.Namespace) -> None:
    table = compare(
        as_example(_load(arguments.problem)),
        intervals=arguments.intervals,
        epsilons=arguments.epsilons,
        r=arguments.r,
        backend=arguments.backend,
        time_limit=arguments.time_limit,
    )
    _report(table, arguments.output)


def _backends(arguments: argparse.Namespace) -> None:
    replays = offered(RECORDINGS) if arguments.mode == "replay" else {}
    sources = arguments.problems or [*example_names(), *replays]
    table = benchmark_backends(
        {source: _load(source) for source in sources},
        backends=arguments.backends,
        time_limit=arguments.time_limit,
        mode=arguments.mode,
        tol=arguments.tol,
        progress=sys.stderr.isatty(),
    )
    _report(table, arguments.output)
    if table.summary:
        print(f"\n{table.summary}")
    print(f"\n{textwrap.fill(_MEASURES[arguments.mode], 100, break_on_hyphens=False)}")


def _record(arguments: argparse.Namespace) -> None:
    source = _load(arguments.problem)
    found = source if isinstance(source, Recording) else reference(source, arguments.time_limit)
    if not isinstance(found, Recording):
        raise ConvergenceError(found["message"])
    found.save(arguments.file)
    print(f"Wrote {len(found)} QPs to {arguments.file}")


def _report(table: Table, paths: list[Path]) -> None:
    print(table)
    for row in table.rows:
        if row["message"]:
            first, second, *_ = row.values()
            print(f"\n{first}, {second}: {row['message']}")
    for path in paths:
        table.save(path)
