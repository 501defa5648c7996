"""The commands and their options, a file for each group.

Nothing heavy is imported here, so that --help is quick.
"""

import argparse
import importlib
import pkgutil
import re
from typing import NoReturn

from cube._version import __version__
from cube.errors import unknown


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if found := re.match(
            r"argument (\S+): invalid choice: '(.*)' \(choose from (.*)\)", message
        ):
            choices = found[3].replace("'", "").split(", ")
            message = unknown(found[1].lstrip("-").lower(), found[2], choices)
        self.exit(2, f"error: {message} (see {self.prog} --help)\n")


def parser() -> argparse.ArgumentParser:
    root = _Parser(prog="cube", description="Sweeps of noisy, self-organising transport networks.")
    root.add_argument("--version", action="version", version=f"physarum-cube {__version__}")
    commands = root.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for group in sorted(each.name for each in pkgutil.iter_modules(__path__)):
        if group != "common":
            importlib.import_module(f"{__name__}.{group}").add(commands)
    return root
