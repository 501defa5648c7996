"""The options of `cube design`."""

from cube.cli.arguments.common import Commands, command


def add(commands: Commands) -> None:
    sub = command(commands, "design", "designing", "find the best network for a budget")
    sub.add_argument("network", metavar="NETWORK", help="a catalog name or a network file")
    sub.add_argument(
        "--budget",
        action="append",
        type=float,
        required=True,
        metavar="C",
        help="the most that the edges' lengths may add up to; may be repeated",
    )
    sub.add_argument("--out", required=True, metavar="DIR", help="for the page and its files")
    sub.add_argument(
        "--measure",
        default="r",
        metavar="NAME",
        help="what to maximise: r (default), sigma, r_weighted, sigma_weighted or fault_tolerance",
    )
    sub.add_argument(
        "--min-fault-tolerance",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="the least share of edges whose loss alone cuts no demand off, from 0 to 1",
    )
    sub.add_argument(
        "--own",
        action="append",
        default=[],
        metavar="FILE",
        help="a network of yours to compete, as a table of edges or GIS lines; may be repeated",
    )
    sub.add_argument(
        "--effort", type=float, default=1.0, help="scales the noisy runs and the moves (default: 1)"
    )
    sub.add_argument("--seed", type=int, default=0, help="another seed gives other designs")
    sub.add_argument(
        "--store", metavar="PATH", help="for the cube of runs (default: DIR/runs-SEED.zarr)"
    )
    cluster = sub.add_mutually_exclusive_group()
    cluster.add_argument("--workers", type=int, metavar="N", help="as for cube build")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="as for cube build")
