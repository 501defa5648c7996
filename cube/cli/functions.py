"""What --activation supplies."""

import runpy
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from cube.errors import InputError


def supplied(arguments: Namespace) -> dict[str, Callable[..., Any]]:
    return dict(map(_function, arguments.activation))


def _function(term: str) -> tuple[str, Callable[..., Any]]:
    name, _, rest = term.partition("=")
    path, _, function = rest.rpartition(":")
    if not (name and path and function):
        raise InputError(f"--activation {term}: write NAME=FILE.py:FUNCTION")
    try:
        found = runpy.run_path(path).get(function)
    except Exception as error:
        raise InputError(f"--activation {term}: {type(error).__name__}: {error}") from None
    if not callable(found):
        raise InputError(f"--activation {term}: {path} defines no function {function!r}")
    return name, found
