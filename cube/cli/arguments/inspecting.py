"""The options of the commands that list what there is."""

from cube.cli.arguments.common import STORE, Commands, command, select


def add(commands: Commands) -> None:
    sub = command(commands, "status", "inspecting", "count done, pending and failed trajectories")
    sub.add_argument("store", metavar="STORE", help=STORE)

    sub = command(commands, "summary", "inspecting", "list each cell's measures and their Δ")
    sub.add_argument("store", metavar="STORE", help=STORE)
    sub.add_argument("--csv", metavar="FILE", help="write tidy CSV instead; - is stdout")
    sub.add_argument(
        "--connected-only", action="store_true", help="leave out disconnected backbones"
    )
    select(sub, "list only this part")

    sub = command(commands, "catalog", "inspecting", "list the named sweeps and networks")
    sub.add_argument(
        "--intake", metavar="FILE", help="write an Intake catalog of the STOREs instead"
    )
    sub.add_argument("stores", nargs="*", metavar="STORE", help="default: *.zarr in this folder")
