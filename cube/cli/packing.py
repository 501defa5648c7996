"""`cube pack`."""

import os
from argparse import Namespace

from cube import sweep
from cube.cli import text
from cube.sweep.store.status import status_of


def pack(arguments: Namespace) -> None:
    ds = sweep.pack(arguments.stores, arguments.out, arguments.thin, networks=arguments.networks)
    done, pending, _ = map(sum, zip(*status_of(ds).counts.values(), strict=True))
    size = text.size(os.path.getsize(ds.encoding["source"]))
    remarks = ", few networks" * ("thinned" in ds.attrs) + f", {pending:,} still pending" * bool(
        pending
    )
    print(f"{arguments.out}: {done:,} trajectories in {size}{remarks}")
