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
    sub.add_argument(
        "--equal-cost",
        action="store_true",
        help="take Δ against the noiseless runs of the same cost, with its 95 %% interval",
    )
    sub.add_argument(
        "--front",
        action="append",
        default=[],
        metavar="STORE",
        help="a cube whose noiseless runs join them; implies --equal-cost, and may be repeated",
    )
    select(sub, "list only this part")

    sub = command(commands, "catalog", "inspecting", "list the named sweeps and networks")
    sub.add_argument(
        "--intake", metavar="FILE", help="write an Intake catalog of the STOREs instead"
    )
    sub.add_argument(
        "stores", nargs="*", metavar="STORE", help="default: each .zarr in this folder"
    )
