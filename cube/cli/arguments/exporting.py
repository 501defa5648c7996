"""The options of `cube export`."""

from cube.cli.arguments.common import STORE, Commands, command, select


def add(commands: Commands) -> None:
    sub = command(commands, "export", "exporting", "write one backbone as CSV, GraphML or GeoJSON")
    sub.add_argument("store", metavar="STORE", help=STORE)
    select(sub, "the backbone (default: the first filter and trajectory)")
    sub.add_argument(
        "--out", required=True, metavar="FILE", help="ends in .csv, .graphml or .geojson"
    )
    sub.add_argument(
        "--merge",
        action="store_true",
        help="write each chain of edges between towns and junctions as one line",
    )
