"""The options of `cube check`."""

from cube.cli.arguments.common import Commands, activation, command


def add(commands: Commands) -> None:
    summary = "see on a few cells whether solve_every and float32 change a sweep's results"
    sub = command(commands, "check", "checking", summary)
    sub.add_argument("sweep", metavar="SWEEP", help="a catalog name or a file")
    sub.add_argument("--only", choices=["solve_every", "float32"], help="check one of the two")
    sub.add_argument(
        "--solve-every",
        type=int,
        metavar="K",
        help="the value to try (default: the sweep's; if that is 1, half a unit of time)",
    )
    sub.add_argument(
        "--cells", type=int, default=3, metavar="N", help="for each activation (default: 3)"
    )
    sub.add_argument(
        "--trajectories", type=int, default=15, metavar="N", help="for each cell (default: 15)"
    )
    sub.add_argument(
        "--tolerance",
        type=float,
        default=1.0,
        metavar="PERCENT",
        help="the bias of r, sigma and c that is acceptable (default: 1)",
    )
    sub.add_argument(
        "--member",
        type=int,
        default=1,
        metavar="N",
        help="of a sweep with [vary], the one to check (default: the first)",
    )
    sub.add_argument("--workers", type=int, metavar="N", help="threads (default: one a core)")
    activation(sub)
