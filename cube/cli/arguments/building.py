"""The options of the commands that write a cube."""

from cube.cli.arguments.common import STORE, Commands, activation, command, select


def add(commands: Commands) -> None:
    sub = command(commands, "build", "building", "compute what a cube lacks of a sweep")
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
    activation(sub)
    mode = sub.add_mutually_exclusive_group()
    mode.add_argument("--dry-run", action="store_true", help="estimate the cost, and write nothing")
    mode.add_argument(
        "--verify", action="store_true", help="check every chunk, and redo damaged ones"
    )
    sub.add_argument(
        "--deep",
        nargs="?",
        type=int,
        const=16,
        default=0,
        metavar="N",
        help="with --verify, which it implies: simulate N random trajectories again (default: 16)",
    )

    sub = command(commands, "pack", "packing", "merge cubes into one sorted, read-only file")
    sub.add_argument("stores", nargs="+", metavar="STORE", help=STORE)
    sub.add_argument("--out", required=True, metavar="FILE.zip")
    sub.add_argument("--thin", action="store_true", help="keep all measures, and few networks")
    sub.add_argument(
        "--networks",
        type=int,
        metavar="N",
        help="with --thin, which it implies: about how many to keep (default: 400)",
    )
