"""`cube explore`, `figures` and `animate`. Each imports only its own plotting library."""

import gc
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cube.errors import InputError, notices


@contextmanager
def _importing() -> Iterator[None]:
    """Large imports make no garbage, yet the collector would search them again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def explore(arguments: Namespace) -> None:
    if not 0 <= arguments.port <= 65535:
        raise InputError(f"--port must lie between 0 and 65535, not {arguments.port}")
    with _importing():
        from cube.analysis.recorded import require
        from cube.sweep.store.location import Location
        from cube.sweep.store.reading import read_whole

        # A wrong path should fail here, not in the browser.
        require(read_whole(location := Location.of(arguments.store)), "the explorer", ["r"], [])
        from cube.views.explorer.server import serve

    def announce(address: str) -> None:
        print(address, flush=True)
        notices.info(f"exploring {location}; Ctrl-C stops")

    serve(location, arguments.port, not arguments.no_browser, announce)


def figures(arguments: Namespace) -> None:
    from cube.analysis.ensembles import with_room_for_baseline
    from cube.analysis.members import member_dims
    from cube.analysis.recorded import require
    from cube.cli.selecting import one_member, read_by_name
    from cube.dynamics.labels import DONE
    from cube.views.figures.paper import progress, write_figures

    cubes, folder = list(read_by_name(arguments.stores).values()), Path(arguments.out)
    for each in cubes:
        require(each, "a figure", ["r", "sigma", "c"], [])
    # The main cube is the one with the most results.
    cubes.sort(key=lambda each: -int((each["status"] == DONE).sum()))
    ds = with_room_for_baseline(one_member(cubes[0], arguments.select))
    others = [each for each in cubes[1:] if not member_dims(each)]
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder} is a file; name a folder")
    sections = write_figures(ds, folder, others)
    notices.info(progress(ds))
    for section in sections:
        if section.images:
            print(f"{section.title}: {folder / section.images[0]}")
        if section.badge:
            notices.info(f"{section.title}: {section.badge}. {section.paragraphs[-1]}")
    print(folder / "index.html")


def animate(arguments: Namespace) -> None:
    from cube.cli.functions import supplied
    from cube.cli.selecting import one_run, opened
    from cube.views import film

    one = one_run(opened(arguments.store), arguments.select)
    print(film.animate(one, arguments.out, arguments.frames, activations=supplied(arguments)))
