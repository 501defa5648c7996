"""A design's progress on stderr: bars on a terminal, and now and then a line elsewhere."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TaskID

#: Is given a phase's name, how many of its runs or searches are done, and how many it has.
Report = Callable[[str, int, int], None]

_LOG_SECONDS = 15


@contextlib.contextmanager
def reporter(progress: bool | Report) -> Iterator[Report]:
    console = Console(stderr=True)
    if callable(progress):
        yield progress
    elif not progress:
        yield lambda phase, done, total: None
    elif console.is_terminal:
        with Progress(
            *Progress.get_default_columns(), MofNCompleteColumn(), console=console
        ) as bars:
            tasks: dict[str, TaskID] = {}

            def draw(phase: str, done: int, total: int) -> None:
                if phase not in tasks:
                    tasks[phase] = bars.add_task(phase)
                bars.update(tasks[phase], completed=done, total=total)

            yield draw
    else:
        logged: dict[str, float] = {}

        def log(phase: str, done: int, total: int) -> None:
            now = time.monotonic()
            if phase not in logged or now - logged[phase] > _LOG_SECONDS or done == total:
                print(f"{phase}: {done:,}/{total:,}", file=sys.stderr, flush=True)
                logged[phase] = now

        yield log
