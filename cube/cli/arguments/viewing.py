"""The options of the commands that draw."""

from cube.cli.arguments.common import STORE, Commands, activation, command, select


def add(commands: Commands) -> None:
    sub = command(commands, "explore", "viewing", "explore a cube in the browser")
    sub.add_argument("store", nargs="?", default="sample", metavar="STORE", help=STORE)
    sub.add_argument("--port", type=int, default=0, help="on 127.0.0.1 (default: any free one)")
    sub.add_argument("--no-browser", action="store_true", help="only print the address")

    sub = command(commands, "figures", "viewing", "draw the paper's figures from cubes")
    sub.add_argument("stores", nargs="+", metavar="STORE", help=STORE)
    sub.add_argument("--out", required=True, metavar="DIR")
    select(sub, "the part to draw, which with [vary] must be one member")

    sub = command(commands, "report", "reporting", "test the paper's claims on one or more cubes")
    sub.add_argument("stores", nargs="+", metavar="STORE", help=STORE)
    sub.add_argument("--out", required=True, metavar="DIR")

    sub = command(commands, "animate", "viewing", "simulate a trajectory again, as a film")
    sub.add_argument("store", metavar="STORE", help=STORE)
    select(sub, "the trajectory (default: the first filter and trajectory)")
    sub.add_argument("--out", required=True, metavar="FILE.gif")
    sub.add_argument("--frames", type=int, default=60, metavar="N", help="default: 60")
    activation(sub)
