"""The command line. Results go to stdout, progress and notices to stderr."""

import importlib
import logging
import os
import sys
from collections.abc import Sequence

from cube.cli.arguments import parser
from cube.errors import CubeError, InputError, notices

INTERRUPTED = 130


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, since a progress bar takes it over.
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 2 for bad input, 1 for failed work, 130 on Ctrl-C."""
    arguments = parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):  # Not every terminal has α and Δ.
        getattr(stream, "reconfigure", lambda errors: None)(errors="backslashreplace")
    handler, level = _Notices(), notices.level
    notices.addHandler(handler)
    notices.setLevel(logging.INFO)
    try:
        module, function = arguments.handler.split(".")
        status = getattr(importlib.import_module(f"cube.cli.{module}"), function)(arguments)
        sys.stdout.flush()
        return int(status or 0)
    except CubeError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        kept = "; what is finished is kept, and a rerun goes on" * (
            arguments.command in ("build", "design")
        )
        print(f"interrupted{kept}", file=sys.stderr)
        return INTERRUPTED
    finally:
        notices.removeHandler(handler)
        notices.setLevel(level)
