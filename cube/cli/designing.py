"""`cube design`."""

from argparse import Namespace
from pathlib import Path

from cube.cli.text import table
from cube.errors import InputError
from cube.search.designing import compete
from cube.sweep.store.location import Location

_PASSED_ON = ("measure", "min_fault_tolerance", "effort", "seed", "workers")


def design(arguments: Namespace) -> None:
    if not arguments.out or "://" in arguments.out:
        raise InputError("--out must be a folder on this machine")
    folder = Path(arguments.out).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out: {folder} is a file, and not a folder")
    Location.of(folder).check_writable()
    files = list(dict.fromkeys(arguments.own))
    names = [Path(file).name for file in files]
    own = dict(zip(names if len(set(names)) == len(names) else files, files, strict=True))
    store = arguments.store or folder / f"runs-{arguments.seed}.zarr"
    options = {key: getattr(arguments, key) for key in _PASSED_ON}
    outcome = compete(
        arguments.network, arguments.budget, own, store, arguments.scheduler, **options
    )

    # Matplotlib loads here, so that bad input is refused without waiting for it.
    from cube.views.design import wording, write_design

    rows = wording.overview(outcome)
    print(table(list(rows), rows.to_numpy().tolist(), left=2))
    print(f"\nThe page is {write_design(outcome, folder)}")
