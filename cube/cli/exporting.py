"""`cube export`."""

from argparse import Namespace
from pathlib import Path

from cube.cli.selecting import one_run
from cube.sweep import open_cube
from cube.views.export import write_backbone


def export(arguments: Namespace) -> None:
    one = one_run(open_cube(arguments.store), arguments.select)
    count = write_backbone(one, Path(arguments.out), merge=arguments.merge)
    print(f"{arguments.out}: {count:,} {'lines' if arguments.merge else 'edges'}")
