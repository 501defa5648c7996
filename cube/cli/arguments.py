"""The commands and their options. Nothing heavy is imported here, so that --help is quick."""

import argparse
import re
from typing import NoReturn

from cube._version import __version__
from cube.errors import unknown

_STORE = 'a cube: its folder, an fsspec URL, or "sample"'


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

    def command(name: str, module: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(handler=f"{module}.{name}")
        return sub

    def select(sub: argparse.ArgumentParser, purpose: str) -> None:
        sub.add_argument(
            "--select",
            action="append",
            default=[],
            metavar="NAME=VALUE|NAME=LO:HI",
            help=f"{purpose}, by filter, activation, I0, alpha or trajectory; may be repeated",
        )

    sub = command("build", "building", "compute what a cube lacks of a sweep")
    sub.add_argument(
        "sweep",
        nargs="?",
        metavar="SWEEP",
        help="a catalog name or a file (default: the sweep of an existing --store, else demo)",
    )
    sub.add_argument(
        "--store", metavar="PATH", help="a folder or an fsspec URL (default: SWEEP.zarr)"
    )
    where = sub.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="local workers (default: one a core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this dask.distributed cluster")
    sub.add_argument("--solver", choices=["compiled", "scipy"], default="compiled")
    select(sub, "compute only this part and its baselines")
    sub.add_argument(
        "--activation",
        action="append",
        default=[],
        metavar="NAME=FILE.py:FUNCTION",
        help="supply a custom activation by running this file",
    )
    mode = sub.add_mutually_exclusive_group()
    mode.add_argument("--dry-run", action="store_true", help="estimate the cost, and write nothing")
    mode.add_argument(
        "--verify", action="store_true", help="check every chunk, and redo damaged ones"
    )

    sub = command("status", "inspecting", "count done, pending and failed trajectories")
    sub.add_argument("store", metavar="STORE", help=_STORE)

    sub = command("summary", "inspecting", "list each cell's measures and their Δ")
    sub.add_argument("store", metavar="STORE", help=_STORE)
    sub.add_argument("--csv", metavar="FILE", help="write tidy CSV instead; - is stdout")
    sub.add_argument(
        "--connected-only", action="store_true", help="leave out disconnected backbones"
    )
    select(sub, "list only this part")

    sub = command("catalog", "inspecting", "list the named sweeps and networks")
    sub.add_argument(
        "--intake", metavar="FILE", help="write an Intake catalog of the STOREs instead"
    )
    sub.add_argument("stores", nargs="*", metavar="STORE", help="default: *.zarr in this folder")

    sub = command("explore", "viewing", "explore a cube in the browser")
    sub.add_argument("store", nargs="?", default="sample", metavar="STORE", help=_STORE)
    sub.add_argument("--port", type=int, default=0, help="on 127.0.0.1 (default: any free one)")
    sub.add_argument("--no-browser", action="store_true", help="only print the address")

    sub = command("figures", "viewing", "draw the paper's figures from a cube")
    sub.add_argument("store", metavar="STORE", help=_STORE)
    sub.add_argument("--out", required=True, metavar="DIR")

    sub = command("report", "reporting", "test the paper's claims on one or more cubes")
    sub.add_argument("stores", nargs="+", metavar="STORE", help=_STORE)
    sub.add_argument("--out", required=True, metavar="DIR")

    sub = command("export", "inspecting", "write one backbone as CSV, GraphML or GeoJSON")
    sub.add_argument("store", metavar="STORE", help=_STORE)
    select(sub, "the backbone (default: the first filter and trajectory)")
    sub.add_argument(
        "--out", required=True, metavar="FILE", help="ends in .csv, .graphml or .geojson"
    )
    return root
