"""The ``splines`` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from sip import SIPError

from . import messages
from .arguments import build_parser
from .output import print_json


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for labels that the terminal lacks
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        arguments = build_parser().parse_args(words)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: messages.say(f"note: {message}")
            code = arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        return messages.BROKEN_PIPE
    except (ValueError, OSError, MemoryError, SIPError) as error:
        messages.say(messages.explain(error))
        if "--json" in words:
            print_json({"error": messages.as_record(error)})
        return messages.exit_code(error)
    except KeyboardInterrupt:
        return messages.INTERRUPTED
    return code
