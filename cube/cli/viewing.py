"""`cube explore` and `cube figures`. Each imports only its own plotting library."""

from argparse import Namespace
from pathlib import Path

from cube.errors import InputError, notices
from cube.sweep.location import Location
from cube.sweep.reading import in_order
from cube.sweep.store import CubeStore


def explore(arguments: Namespace) -> None:
    if not 0 <= arguments.port <= 65535:
        raise InputError(f"--port must lie between 0 and 65535, not {arguments.port}")
    location = Location.of(arguments.store)
    CubeStore(location)  # A wrong path should fail here, not in the browser.
    from cube.views.explorer.server import serve

    def announce(address: str) -> None:
        print(address, flush=True)
        notices.info(f"exploring {location}; Ctrl-C stops")

    serve(location, arguments.port, not arguments.no_browser, announce)


def figures(arguments: Namespace) -> None:
    ds, folder = in_order(CubeStore(Location.of(arguments.store))), Path(arguments.out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder} is a file; name a folder")
    from cube.views.figures.paper import progress, write_figures

    sections = write_figures(ds, folder)
    notices.info(progress(ds))
    for section in sections:
        if section.images:
            print(f"{section.title}: {folder / section.images[0]}")
        if section.badge:
            notices.info(f"{section.title}: {section.badge}. {section.paragraphs[-1]}")
    print(folder / "index.html")
