"""What the commands' options share."""

from argparse import ArgumentParser
from typing import Any

#: What `add_subparsers` returns.
Commands = Any

STORE = 'a cube: its folder, a pack, an fsspec URL, or "sample"'


def command(commands: Commands, name: str, module: str, summary: str) -> ArgumentParser:
    """A command that the function `name` of `cube.cli.MODULE` carries out."""
    sub: ArgumentParser = commands.add_parser(
        name, help=summary, description=summary, allow_abbrev=False
    )
    sub.set_defaults(handler=f"{module}.{name}")
    return sub


def select(sub: ArgumentParser, purpose: str) -> None:
    sub.add_argument(
        "--select",
        action="append",
        default=[],
        metavar="NAME=VALUE|NAME=LO:HI",
        help=f"{purpose}, by filter, activation, I0, alpha, trajectory or a dimension of [vary]; "
        "may be repeated",
    )


def activation(sub: ArgumentParser) -> None:
    sub.add_argument(
        "--activation",
        action="append",
        default=[],
        metavar="NAME=FILE.py:FUNCTION",
        help="supply a custom activation by running this file",
    )
